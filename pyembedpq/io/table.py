"""The one table type. CSV, the terminal and the HTML report all take it."""

from collections.abc import Sequence
from itertools import chain, repeat
from typing import NamedTuple

Cell = str | float | None


class Field(NamedTuple):
    """A table's column. It holds numbers, written with the format `spec`, or without one, text.

    In any column a string stays as it is, and None is a value that is not known. So a `spec` of
    "" makes a column of strings that is set right, as numbers are.
    """

    heading: str
    spec: str | None = None


class Table(NamedTuple):
    title: str
    fields: Sequence[Field]
    rows: Sequence[Sequence[Cell]]

    @property
    def header(self) -> list[str]:
        return [field.heading for field in self.fields]

    def text_rows(self) -> list[list[str]]:
        """The cells as a person reads them."""
        specs = [field.spec or "" for field in self.fields]
        return [list(map(cell_text, row, chain(specs, repeat("")))) for row in self.rows]


def cell_text(value: Cell, spec: str) -> str:
    """A dash stands for what is not known."""
    return "-" if value is None else value if isinstance(value, str) else format(value, spec)
