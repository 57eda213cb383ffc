"""Puts each name above its own column, where a header has more or fewer cells than the rows."""

import re
from collections.abc import Callable

from pyembedpq.errors import InputError
from pyembedpq.io.channels import names
from pyembedpq.io.formats.text.file_top import FileTop


def _length(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _is_time(heading: str) -> bool:
    return names.is_time(names.column_from(heading))


def _rejoined(headings: list[str]) -> list[str]:
    """Names that hold a comma and have no quotes, such as ``U(L1,N)`` and ``Ua, kV``."""
    joined: list[str] = []
    for cell in headings:
        if joined and re.search(r"[(\[][^)\]]*$", joined[-1]):
            joined[-1] += f",{cell}"
        elif joined and names.is_unit(cell) and not names.column_from(joined[-1]).unit:
            joined[-1] += f", {cell}"
        else:
            joined.append(cell)
    return joined


def _without_surplus(headings: list[str], width: int, is_clock: Callable[[int], bool]) -> list[str]:
    """A surplus at the end, such as a column of comments that no row has, does no harm."""
    if _length(joined := _rejoined(headings)) == width:
        return joined

    def times_a_wave(row: list[str]) -> bool:
        named = (at for at, one in enumerate(row[:width]) if len(one) > 1 and _is_time(one))
        return not all(map(is_clock, named))

    later = headings[_length(headings) - width :]  # as from Date,Time above one cell with both
    return later if times_a_wave(headings) and not times_a_wave(later) else headings


def aligned(table: FileTop, first_line: int, name: str) -> tuple[list[str], list[str]]:
    """The row of names and the row of units, with a cell for each column."""
    headings, units = table.headings(first_line)
    width, count = table.places[-1] + 1, _length(headings)

    def is_clock(place: int) -> bool:
        return table.is_clock(place, first_line)

    if count > (cells := max(width, _length(table.row(first_line)))):
        headings = _without_surplus(headings, cells, is_clock)
        return headings, [] if _length(headings) < count and _length(units) > cells else units
    if not 0 < count < width:
        return headings, units

    first = names.column_from(headings[0])
    if len(headings) == width - 1 and table.row(first_line)[0] in ("0", "1"):
        lacking = ["index"]
    elif first.name and not (names.is_time(first) or names.is_index(first)):
        lacking = [""] * (width - count) if all(map(is_clock, range(width - count))) else []
    else:
        lacking = []
    if not lacking and len(headings) < width and any(map(_is_time, headings)):
        raise InputError(
            f"{name} names {len(headings)} columns but has rows of {width};"
            " if its numbers hold commas, save it with semicolons or quotes"
        )
    return lacking + headings, [""] * len(lacking) * (_length(units) < width) + units
