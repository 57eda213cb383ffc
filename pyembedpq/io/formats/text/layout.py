"""Finds the table in a text file: its separator, decimal mark, columns, header and first row.

The rules come from the body of the table, where rows are alike, and then work upwards.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from pyembedpq.errors import InputError
from pyembedpq.io.channels import names
from pyembedpq.io.channels.headings import among_neighbours
from pyembedpq.io.formats.text.alignment import aligned
from pyembedpq.io.formats.text.cells import quantity, split_cells
from pyembedpq.io.formats.text.datetimes import match_datetime
from pyembedpq.io.formats.text.file_top import (
    MAX_PREAMBLE,
    MISSING,
    MOST_SETTINGS,
    FileTop,
    cell_at,
    is_blank,
    is_number,
    is_value,
)
from pyembedpq.io.formats.text.labels import LabelledRows, find_labels, in_first_order
from pyembedpq.io.formats.text.unit_columns import column_unit, owners
from pyembedpq.io.source import MAX_CHANNELS, Column

_BODY_CELLS = 1500
_GOLDEN_RATIO = 0.6180339887  # its multiples spread evenly, and fall in with no pattern of rows
_NUMERAL = re.compile(r"[-+(]?\d*[.,]?\d[\d.,]*")
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LABELLED_BODY_LINES = 60
_LINES_ABOVE, _LINES_BESIDE = 500, 40  # the table, that may hold its settings


@dataclass(frozen=True)
class Layout:
    """`numbers` and `datetimes` are places in a row. `columns` describes the `numbers`.

    A typical row has `cells` cells. `settings` holds the cells above and beside the table, as rows.
    `unit_places` gives, for some of the `columns`, the place of a cell with each row's unit.
    `other_columns` has a typical cell of each column that is not read, by its heading. If there
    are `labels`, the places are those of the rows that `LabelledRows` writes. The last `sparse` of
    the `numbers` are mostly missing. They come last so that they move no other channel's number.
    """

    separator: str | None
    decimal: str
    first_line: int
    cells: int
    numbers: list[int]
    datetimes: list[int]
    columns: list[Column]
    settings: list[list[str]]
    unit_places: dict[int, int] = field(default_factory=dict)
    other_columns: dict[str, str] = field(default_factory=dict)
    labels: list[str] = field(default_factory=list)
    sparse: int = 0


def _body(lines: Sequence[str]) -> list[str]:
    """Lines spread over the later half, where there is no preamble."""
    stride = len(lines) // 4000 | 1
    later = [line for line in lines[len(lines) // 2 :: stride] if not is_blank(line)]
    later = later or [line for line in lines if not is_blank(line)]
    if not later:
        return []
    cells = len(re.findall(r"[^,;\s|]+", later[len(later) // 2]))
    wanted = min(max(_BODY_CELLS // max(cells, 1), 5), 120, len(later))
    return [later[int(index * _GOLDEN_RATIO % 1 * len(later))] for index in range(wanted)]


def _one_column_of_decimal_commas(body: list[str], title: str) -> bool:
    """Whether lines like ``24,05`` are one number each. Two integers would not be padded."""
    pairs = [re.fullmatch(r"\s*[-+]?\d+(?:,(\d+(?:[eE][-+]?\d+)?))?\s*", line) for line in body]
    after = [pair[1] for pair in pairs if pair and pair[1]]
    if not after or sum(pair is not None for pair in pairs) < 0.9 * len(body):
        return False
    padded = any(len(digits) > 1 and digits[0] == "0" for digits in after)
    return "," not in title if title else padded


def _separator(lines: Sequence[str], body: list[str], decimal: str | None) -> str | None:
    def share_of_values(separator: str | None) -> float:
        cells = [cell for line in body[:20] for cell in split_cells(line, separator)[:64] if cell]
        return sum(map(is_value, cells)) / max(len(cells), 1)

    for separator in ";\t|":
        if sum(separator in line.strip(" ") for line in body) > len(body) / 2:
            is_aligned = separator == "\t" and share_of_values(None) > share_of_values("\t") + 0.2
            return None if is_aligned else separator
    title = next((line for line in lines if line.strip()), "")
    if not (re.search(r"[^\W\deE]", title) and is_number(lines[min(1, len(lines) - 1)].strip())):
        title = ""
    if decimal != "." and _one_column_of_decimal_commas(body, "-" if decimal else title):
        return ";"
    if not any("," in line for line in body):
        return "," if share_of_values(",") >= max(share_of_values(None), 0.5) else None
    spaced = all(re.search(r"\d\s+[-+]?\d", line) and not re.search(r",\s", line) for line in body)
    return None if spaced and share_of_values(None) > share_of_values(",") else ","


def _decimal(rows: list[list[str]], name: str) -> str:
    votes: Counter[str] = Counter()
    unclear = []
    for cell in (cell for row in rows for cell in row if _NUMERAL.match(cell)):
        marks = [mark for mark in ".," if is_number(cell, mark)]
        if _MAYBE_GROUPED.fullmatch(cell):
            unclear.append(cell)
        elif len(marks) == 1:
            votes[marks[0]] += 1
    if not unclear:
        return "," if votes[","] > votes["."] else "."
    if votes:
        return votes.most_common(1)[0][0]
    for column in zip(*rows, strict=False):
        marked = sum(bool(_MAYBE_GROUPED.fullmatch(cell)) for cell in column)
        plain = sum(bool(re.fullmatch(r"[-+]?\d{2,3}", cell)) for cell in column)
        if marked and plain > len(column) / 50:
            raise InputError(
                f"in {name}, {unclear[0]!r} may have a decimal mark or a thousands separator;"
                " give the decimal mark with --decimal"
            )
    return unclear[0][-4]


def _typed_unit(rows: list[list[str]], place: int, decimal: str) -> str:
    return Counter(quantity(cell_at(row, place), decimal)[1] for row in rows).most_common(1)[0][0]


def _labelled_layout(lines: Sequence[str], labels: list[str]) -> Layout:
    top = lines[:MAX_PREAMBLE]
    labels = in_first_order(labels, top)
    rows = [row.split(";") for row in LabelledRows(labels).as_table("\n".join(top)).split("\n")]
    first_line = next((at for at, row in enumerate(rows) if row[1:] and "?" not in row), 0)
    while first_line and rows[first_line - 1] == [""]:  # the row's earlier lines
        first_line -= 1
    body = [row for row in rows if row[1:]][-_LABELLED_BODY_LINES:] or [[]]
    numbers = list(range(1, len(labels) + 1))
    columns = [
        names.column_from(label, _typed_unit(body, place, "."))
        for place, label in zip(numbers, labels, strict=True)
    ]
    datetimes = [0] * bool(match_datetime(cell_at(body[-1], 0)))
    settings = [[line] for line in lines[max(first_line - MOST_SETTINGS, 0) : first_line]]
    cells = len(labels) + 1
    return Layout(";", ".", first_line, cells, numbers, datetimes, columns, settings, labels=labels)


def _is_named_wave(column: Column) -> bool:
    return names.quantity_of(column) != "unknown" or names.may_be_neutral_current(column)


def _value_places(rows: list[list[str]], decimal: str) -> tuple[list[int], list[int]]:
    """Those of the columns of numbers, and of the columns of dates or times."""
    numbers, datetimes = [], []
    for place in range(max(map(len, rows))):
        cells = [cell for row in rows if (cell := cell_at(row, place))]
        if sum(is_number(cell, decimal) for cell in cells) > len(rows) / 4:
            numbers.append(place)
        elif sum(match_datetime(cell) is not None for cell in cells) > len(rows) / 2:
            datetimes.append(place)
    return numbers, datetimes


def _empty_places(
    table: FileTop, rows: list[list[str]], headings: list[str], cells: int, decimal: str
) -> tuple[list[int], list[int]]:
    """Of named waves with few numbers in `rows`: voltages that start late, and sparse columns."""
    late, sparse = [], []
    for place, heading in enumerate(headings[: max(map(len, rows))]):
        column = names.column_from(heading)
        if place in table.places or not _is_named_wave(column):
            continue
        known = [cell for row in rows if not MISSING.fullmatch(cell := cell_at(row, place))]
        if not known and names.kind(column) == "voltage":
            late.append(place)
        elif place < cells and all(is_number(cell, decimal) for cell in known):
            sparse.append(place)
    return late, sparse


def _column(heading: str, unit: str) -> Column:
    """With no heading, a word such as "Sequence" in the row of units names it."""
    unit = unit.strip("()[] ")
    column = names.column_from(heading, unit if names.is_unit(unit) else "")
    return column if column.name or not names.is_index(Column(unit)) else Column(unit)


def _settings(table: FileTop, first_line: int, lines: int) -> list[list[str]]:
    settings = [table.row(at) for at in range(max(first_line - _LINES_ABOVE, 0), first_line)]
    for index in range(first_line, min(first_line + _LINES_BESIDE, lines)):
        beside = enumerate(table.row(index))
        settings.append(["" if place in table.places else cell for place, cell in beside])
    return settings


def _with_other_columns(layout: Layout, rows: list[list[str]], headings: list[str]) -> Layout:
    """With what the columns of words say."""
    columns, unit_places, others = list(layout.columns), {}, {}
    for place in sorted(set(range(layout.cells)) - {*layout.numbers, *layout.datetimes}):
        cells, heading = [cell_at(row, place) for row in rows], cell_at(headings, place)
        others[heading or f"column {place + 1}"] = cells[0]
        if unit := column_unit(cells, heading):
            for at in owners(place, unit, layout.numbers, columns):
                if at not in unit_places:
                    columns[at] = columns[at]._replace(unit=columns[at].unit or unit)
                    unit_places[at] = place
    return replace(layout, columns=columns, unit_places=unit_places, other_columns=others)


def find_layout(lines: Sequence[str], decimal: str | None, name: str) -> Layout:
    """`lines` are the first lines of the file."""
    body = _body(lines)
    if not body:
        raise InputError(f"{name} is empty; export it again")
    later = [line for line in lines[len(lines) // 2 :][:_LABELLED_BODY_LINES] if line.strip()]
    if labels := find_labels(later):
        return _labelled_layout(lines, labels)
    separator = _separator(lines, body, decimal)
    rows = [split_cells(line, separator) for line in body]
    width = max(map(len, rows))
    if width > MAX_CHANNELS or (width > 64 and len(lines) < width / 4):
        raise InputError(f"{name} has {width} columns; save it with one row for each sample")
    decimal = decimal or _decimal(rows, name)
    numbers, datetimes = _value_places(rows, decimal)
    typical = sorted(rows, key=lambda row: sum(map(bool, row)))[len(rows) // 2]
    table = FileTop(lines, separator, decimal, sorted(numbers + datetimes), typical)
    first_line = table.first_line() if numbers else None
    if first_line is None:
        raise InputError(
            f"{name} has no column of samples (a typical line is {body[0][:60]!r});"
            " export the waveform as columns of numbers"
        )
    headings, units = aligned(table, first_line, name)
    late, sparse = _empty_places(table, rows, headings, len(typical), decimal)
    numbers = sorted(numbers + late) + sparse
    columns = [
        _column(cell_at(headings, at), _typed_unit(rows, at, decimal) or cell_at(units, at))
        for at in numbers
    ]
    layout = Layout(
        separator,
        decimal,
        first_line,
        max(len(typical), max(numbers + datetimes) + 1),
        numbers,
        datetimes,
        among_neighbours(columns),
        _settings(table, first_line, len(lines)),
        sparse=len(sparse),
    )
    return _with_other_columns(layout, rows, headings)
