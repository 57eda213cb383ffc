"""Puts each name above its own column, where a header has more or fewer cells than the rows."""

import re
from collections.abc import Callable

from pyembedpq.errors import InputError
from pyembedpq.io.channels import names
from pyembedpq.io.formats.text.file_top import FileTop, is_time


def _length(cells: list[str]) -> int:
    """Without the empty cells at the end."""
    return max((place + 1 for place, cell in enumerate(cells) if cell), default=0)


def _is_unit_of(heading: str, cell: str) -> bool:
    column = names.column_from(heading)
    if heading in ("", cell) or column.unit or not names.is_unit(cell):
        return False
    return bool(names.time_unit(cell)) or not (names.is_time(column) or names.is_index(column))


def _rejoined(headings: list[str]) -> list[str]:
    """Names that hold a comma and have no quotes, such as ``U(L1,N)`` and ``Ua, kV``."""
    joined: list[str] = []
    units = 0
    for cell in headings:
        if joined and re.search(r"[(\[][^)\]]*$", joined[-1]):
            joined[-1] += f",{cell}"
        elif joined and _is_unit_of(joined[-1], cell):
            joined[-1] += f", {cell}"
            units += 1
        else:
            joined.append(cell)
    is_lone = units == 1 and _length(joined) > 3  # as is phase A in Time,Mode,A,B,C
    return headings if is_lone else joined


def _without_surplus(
    headings: list[str], units: list[str], width: int, swings: Callable[[int], bool]
) -> tuple[list[str], list[str]]:
    """A surplus at the end, such as a column of comments that no row has, does no harm."""
    has_surplus_units = _length(units) > width
    if _length(joined := _rejoined(headings)) == width:
        return joined, [] if has_surplus_units else units

    def times_a_wave(row: list[str]) -> bool:
        return any(swings(at) for at, one in enumerate(row[:width]) if one[1:] and is_time(one))

    surplus = _length(headings) - width  # as from Date,Time above one cell with both
    if times_a_wave(headings) and not times_a_wave(headings[surplus:]):
        return headings[surplus:], units[surplus:] if has_surplus_units else units
    return headings, units


def _starts_with_a_wave(headings: list[str]) -> bool:
    """As ``Va``, ``Bus A`` or ``CH1,CH2`` do. A name such as ``Tick`` may be the clock's own."""
    first = names.column_from(headings[0])
    if not first.name or names.is_time(first) or names.is_index(first) or names.is_us(first.name):
        return False
    is_numbered = len({re.sub(r"\d", "", heading) for heading in headings[:2]}) == 1
    return (
        is_numbered or names.quantity_of(first) != "unknown" or any(names.phases_of([first], [0]))
    )


def aligned(table: FileTop, first_line: int, name: str) -> tuple[list[str], list[str]]:
    """The row of names and the row of units, with a cell for each column."""
    headings, units = table.headings(first_line)
    width, count = table.places[-1] + 1, _length(headings)
    if count > (cells := max(width, _length(table.row(first_line)))):
        return _without_surplus(headings, units, cells, lambda at: table.swings(at, first_line))
    if not 0 < count < width:
        return headings, units

    if len(headings) == width - 1 and table.row(first_line)[0] in ("0", "1"):
        lacking = ["index"]
    elif _starts_with_a_wave(headings):
        are_clocks = all(table.is_clock(place, first_line) for place in range(width - count))
        lacking = [""] * (width - count) if are_clocks else []
    else:
        lacking = []
    if not lacking and len(headings) < width and any(map(is_time, headings)):
        raise InputError(
            f"{name} names {len(headings)} columns but has rows of {width};"
            " if its numbers hold commas, save it with semicolons or quotes"
        )
    return lacking + headings, [""] * len(lacking) * (_length(units) < width) + units
