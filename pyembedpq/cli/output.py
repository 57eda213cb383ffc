"""Results to stdout; warnings and progress to stderr. A user's text is never markup."""

import errno
import json
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from pyembedpq.io.files import write_error
from pyembedpq.io.table import Table
from pyembedpq.report.terminal import printable, table_lines


@contextmanager
def _writing_stdout() -> Iterator[None]:
    try:
        yield
    except OSError as cause:
        # What is still in the buffer would fail again as Python exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if isinstance(cause, BrokenPipeError):  # `| head` has seen enough
            raise
        if sys.platform == "win32" and cause.errno == errno.EINVAL:  # a closed pipe there
            raise BrokenPipeError from None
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


def show(parts: Iterable[str | Table]) -> None:
    """Print lines of text and tables, with an empty line before each table."""
    for part in parts:
        for line in [part] if isinstance(part, str) else ["", *table_lines(part)]:
            say(line)


@contextmanager
def progress(label: str) -> Iterator[Callable[[float, float | None], None]]:
    """Yield ``update(done, total)``, which draws a bar if stderr is a terminal.

    While the total is None, the bar only shows that work goes on.
    """
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(printable(label)), total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
