"""Tables in the form that docs/validation.md shows, so that they can be pasted there."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np


def _lines(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int) -> Iterator[str]:
    yield f"| {' | '.join(header)} |"
    yield "|" + "---|" * labels + "--:|" * (len(header) - labels)
    for row in rows:
        yield f"| {' | '.join(map(str, row))} |"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1) -> str:
    """The first `labels` columns are words, and the rest figures."""
    return "\n".join(_lines(header, rows, labels))


def print_table(
    caption: str, header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1
) -> None:
    """Print a `table`, each row as it comes."""
    print(f"{caption}\n")
    for line in _lines(header, rows, labels):
        print(line, flush=True)
    print()


def two_digits(value: float, least: float = 0.001) -> str:
    """A figure to two significant digits, or "< least" if it is too small to matter."""
    if abs(value) < least:
        return f"< {least:g}"
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")
