"""Tables in the form that docs/validation.md shows, so that they can be pasted there."""

from collections.abc import Iterable, Sequence

import numpy as np


def print_table(
    caption: str, header: Sequence[str], rows: Iterable[Sequence[object]], labels: int = 1
) -> None:
    """Print each row as it comes. The first `labels` columns are words, and the rest figures."""
    print(f"{caption}\n\n| {' | '.join(header)} |")
    print("|" + "---|" * labels + "--:|" * (len(header) - labels))
    for row in rows:
        print(f"| {' | '.join(map(str, row))} |", flush=True)
    print()


def two_digits(value: float, least: float = 0.001) -> str:
    """A figure to two significant digits, or "< least" if it is too small to matter."""
    if abs(value) < least:
        return f"< {least:g}"
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")
