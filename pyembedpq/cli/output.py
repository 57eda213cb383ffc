"""Results to stdout; warnings and progress to stderr. A user's text is never markup."""

import json
import os
import sys
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager

from pyembedpq.io.files import write_error


def printable(text: str) -> str:
    """Spell out control characters, which a terminal would otherwise obey."""
    return "".join(
        ascii(letter)[1:-1] if unicodedata.category(letter) in ("Cc", "Cf", "Cs") else letter
        for letter in text
    )


@contextmanager
def _writing_stdout() -> Iterator[None]:
    try:
        yield
    except OSError as cause:
        # What is still in the buffer would fail again as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(cause, BrokenPipeError):  # `| head` has seen enough
            raise
        raise write_error("standard output", cause) from None


def flush() -> None:
    with _writing_stdout():
        sys.stdout.flush()


def say(text: str = "") -> None:
    with _writing_stdout():
        print(printable(text))


def complain(kind: str, message: str) -> None:
    print(f"{kind}: {printable(message)}", file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        complain("warning", warning)


def print_json(document: object) -> None:
    """Strict JSON: a value that cannot be known must already be None."""
    with _writing_stdout():
        print(json.dumps(document, indent=2, allow_nan=False))


def figure(value: float | None, spec: str) -> str:
    """A number for a table, or a dash where it is not known."""
    return "-" if value is None else format(value, spec)


def print_table(
    title: str, header: Sequence[str], rows: Iterable[Sequence[str]], text_columns: int = 1
) -> None:
    """The first `text_columns` columns are set left, the others right. No cell is ever cut."""
    # Laying the table out with rich would add a fifth to the time that a small file takes.
    from rich.cells import cell_len

    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    say()
    say(title)
    for line in lines:
        gaps = (" " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=True))
        cells = (
            cell + gap if column < text_columns else gap + cell
            for column, (cell, gap) in enumerate(zip(line, gaps, strict=True))
        )
        say(" " + "  ".join(cells).rstrip())


@contextmanager
def progress(label: str) -> Iterator[Callable[[float, float], None]]:
    """Yield ``update(done, total)``, which draws a bar if stderr is a terminal."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(label)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
