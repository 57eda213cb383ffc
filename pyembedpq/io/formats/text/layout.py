"""Finds the table in a text file: its separator, decimal mark, columns, header and first row.

The rules come from the body of the table, where rows are alike, and then work upwards.
"""

import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from pyembedpq.errors import InputError
from pyembedpq.io.channels import names
from pyembedpq.io.formats.text.cells import quantity, split_cells
from pyembedpq.io.formats.text.datetimes import match_datetime
from pyembedpq.io.source import MAX_CHANNELS, Column

_BODY_CELLS = 1500
_MAX_PREAMBLE = 5000
_GOLDEN_RATIO = 0.6180339887  # its multiples spread evenly, and fall in with no pattern of rows
_MISSING = re.compile(
    r"(?i)|-+|\?|[-+]?(nan|inf\w*)|n/?a|null|none|#.*[!?]|#n/a|ov(er|f|ld)\w*|err\w*"
)
_NUMERAL = re.compile(r"[-+(]?\d*[.,]?\d[\d.,]*")
_MAYBE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_NAMING = re.compile("(?i)name|title|label|channel(?!s)|signal|^x.?value$")
_COMMENT = re.compile(r"^\s*(#|%|//)\s*(?=\S)")


@dataclass(frozen=True)
class Layout:
    """`numbers` and `datetimes` are places in a row. `columns` describes the `numbers`.

    A typical row has `cells` cells. `settings` holds the cells above and beside the table, as rows.
    """

    separator: str | None
    decimal: str
    first_line: int
    cells: int
    numbers: list[int]
    datetimes: list[int]
    columns: list[Column]
    settings: list[list[str]]


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0') and line.strip() != '""'


def _is_number(cell: str, decimal: str | None = None) -> bool:
    return any(not math.isnan(quantity(cell, mark)[0]) for mark in decimal or ".,")


def _is_value(cell: str, decimal: str | None = None) -> bool:
    return _is_number(cell, decimal) or match_datetime(cell) is not None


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
        return sum(map(_is_value, cells)) / max(len(cells), 1)

    for separator in ";\t|":
        if sum(separator in line.strip(" ") for line in body) > len(body) / 2:
            aligned = separator == "\t" and share_of_values(None) > share_of_values("\t") + 0.2
            return None if aligned else separator
    title = next((line for line in lines if line.strip()), "")
    if not (re.search(r"[^\W\deE]", title) and _is_number(lines[min(1, len(lines) - 1)].strip())):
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
        marks = [mark for mark in ".," if _is_number(cell, mark)]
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


def _cell(row: Sequence[str], place: int) -> str:
    return row[place] if 0 <= place < len(row) else ""


def _are_names(cells: list[str], texts: list[str], above_units: bool, first: bool) -> bool:
    """Names are words, as a rule. Numbered channels must not be taken for ``Points,1500``."""
    if re.fullmatch(r"[-=`*~_ ]{3,}\w*", cells[0]):
        return False
    if len(texts) > len(cells) / 2 or (len(texts) > 1 and names.is_time(Column(texts[0]))):
        return True
    numbered = all(cells) and re.fullmatch(r"\d\d?", cells[-1]) is not None
    return numbered and (above_units or (first and len(cells) != 2))


class _FileTop:
    """The top of the file, seen through the places where the body has values."""

    def __init__(
        self,
        lines: Sequence[str],
        separator: str | None,
        decimal: str,
        places: list[int],
        typical: list[str],
    ) -> None:
        self._typical = typical
        self._lines, self._separator, self._decimal, self.places = lines, separator, decimal, places
        self._filled = [
            index for index, line in enumerate(lines[:_MAX_PREAMBLE]) if not is_blank(line)
        ]

    def row(self, index: int) -> list[str]:
        return split_cells(self._lines[index], self._separator)

    def _values(self, index: int) -> list[bool]:
        row = self.row(index)
        return [_is_value(_cell(row, place), self._decimal) for place in self.places[:32]]

    def _is_labelled(self, index: int) -> bool:
        """A setting, such as ``Offset,0.5``, whose value happens to stand in a data column."""
        label = _cell(self.row(index), self.places[0] - 1)
        typical = self._typical
        if self._separator is None:
            row = self.row(index)
            return len(row) != len(typical) and any(map(_is_value, row)) and not _is_value(row[0])
        return bool(label) and not _is_value(label) and not _cell(typical, self.places[0] - 1)

    def _is_numbered_header(self, index: int, following: int) -> bool:
        """Columns named 0, 1, 2, as a frame with no names is saved."""
        cells = [cell for cell in self.row(index) if cell]
        counting = cells == [str(number) for number in range(len(cells))]
        return index == 0 and counting and len(cells) > 1 and "." in self._lines[following]

    def _is_damaged_row(self, index: int) -> bool:
        """A row of samples with a bad cell, as against a header or a setting."""
        row, values = self.row(index), self._values(index)
        bad = [_cell(row, p) for p, good in zip(self.places, values, strict=False) if not good]
        if self._is_labelled(index) or self._lines[index].lstrip().startswith(("# ", "%", "//")):
            return False
        if len(self.places) == 1:
            return all(_MISSING.fullmatch(cell) for cell in bad) and any(bad)
        marked = all(_MISSING.fullmatch(cell) or re.search(r"\d[.,:]\d", cell) for cell in bad)
        full = len(row) > self.places[-1]
        return full and any(values) and (marked or (values[0] and "." in row[self.places[0]]))

    def first_line(self) -> int | None:
        filled = self._filled
        for at, index in enumerate(filled):
            values = self._values(index)
            if sum(values) <= len(values) * 0.75 or self._is_labelled(index):
                continue
            following = [any(self._values(later)) for later in filled[at + 1 : at + 7]]
            if len(values) > 1 and not all(following[:2]):
                continue
            if sum(following) >= len(following) / 2:
                break
        else:
            return None
        while at and self._is_damaged_row(filled[at - 1]):
            at -= 1
        if at + 1 < len(filled) and self._is_numbered_header(filled[at], filled[at + 1]):
            at += 1
        return filled[at]

    def headings(self, first_line: int) -> tuple[list[str], list[str]]:
        """The row of names and the row of units, either of which may be empty."""
        units: list[str] = []
        for index in reversed([index for index in self._filled if index < first_line][-24:]):
            row = self._heading_row(index, first_line)
            if self._is_labelled(index) and not _NAMING.search(_cell(row, self.places[0] - 1)):
                continue
            cells = [_cell(row, place) for place in self.places]
            bare = [cell.strip("()[] ") for cell in cells]
            texts = [cell for cell in bare if cell and not _is_value(cell)]
            named = [text for text in texts if text != "-" and not names.is_index(Column(text))]
            is_units = sum(map(names.is_unit, named)) > len(named) / 2
            if is_units and not units and not self._names_only(index, cells):
                units = [*row, ""]
            elif _are_names(cells, texts, above_units=bool(units), first=index == 0):
                return row, units
        return [], units

    def _names_only(self, index: int, cells: list[str]) -> bool:
        """A lone header of ``t,V`` or ``A,B,C`` holds names, though they look like units."""
        return index == self._filled[0] and not any(cell[:1] in "([" for cell in cells if cell)

    def _heading_row(self, index: int, first_line: int) -> list[str]:
        line = self._lines[index]
        if not re.match(r"\s*#\s*[,;\t]", line):
            line = _COMMENT.sub("", line)
        if self._separator is not None:
            return split_cells(line, self._separator)
        width = len(self.row(first_line))
        joined = re.findall(r'"[^"]*"|\S+(?:\s[(\[][^\s()\[\]]+[)\]])?', line)
        for row in (split_cells(line, None), joined, re.split(r"\s{2,}|\t", line.strip())):
            if len(row) == width:
                return [cell.strip('"') for cell in row]
        dated = [bool(match_datetime(cell)) for cell in self.row(first_line)[:2]]
        return ["", *joined] if dated == [True, True] and len(joined) == width - 1 else []


def _aligned(headings: list[str], table: _FileTop, first_line: int, name: str) -> list[str]:
    """A header with too few names leaves out the row numbers', or the rows are split wrongly."""
    if not headings or len(headings) > table.places[-1]:
        return headings
    if len(headings) == table.places[-1] and table.row(first_line)[0] in ("0", "1"):
        return ["index", *headings]
    if any(names.is_time(names.column_from(heading)) for heading in headings):
        raise InputError(
            f"{name} names {len(headings)} columns but has rows of {table.places[-1] + 1};"
            " if its numbers hold commas, save it with semicolons or quotes"
        )
    return headings


def _typed_unit(rows: list[list[str]], place: int, decimal: str) -> str:
    return Counter(quantity(_cell(row, place), decimal)[1] for row in rows).most_common(1)[0][0]


def find_layout(lines: Sequence[str], decimal: str | None, name: str) -> Layout:
    """`lines` are the first lines of the file."""
    body = _body(lines)
    if not body:
        raise InputError(f"{name} is empty; export it again")
    separator = _separator(lines, body, decimal)
    rows = [split_cells(line, separator) for line in body]
    width = max(map(len, rows))
    if width > MAX_CHANNELS or (width > 64 and len(lines) < width / 4):
        raise InputError(f"{name} has {width} columns; save it with one row for each sample")
    decimal = decimal or _decimal(rows, name)
    numbers, datetimes = [], []
    for place in range(width):
        cells = [cell for row in rows if (cell := _cell(row, place))]
        if sum(_is_number(cell, decimal) for cell in cells) > len(rows) / 4:
            numbers.append(place)
        elif sum(match_datetime(cell) is not None for cell in cells) > len(rows) / 2:
            datetimes.append(place)
    typical = sorted(rows, key=lambda row: sum(map(bool, row)))[len(rows) // 2]
    table = _FileTop(lines, separator, decimal, sorted(numbers + datetimes), typical)
    first_line = table.first_line() if numbers else None
    if first_line is None:
        raise InputError(
            f"{name} has no column of samples (a typical line is {body[0][:60]!r});"
            " export the waveform as columns of numbers"
        )
    headings, units = table.headings(first_line)
    headings = _aligned(headings, table, first_line, name)
    for place, heading in enumerate(headings[:width]):  # a phase whose samples start late
        column = names.column_from(heading)
        if place not in table.places and names.kind(column) == "voltage":
            unused = all(_MISSING.fullmatch(_cell(row, place)) for row in rows)
            numbers += [place] if unused else []
    numbers.sort()
    columns = []
    for place in numbers:
        unit = _typed_unit(rows, place, decimal) or _cell(units, place).strip("()[] ")
        column = names.column_from(_cell(headings, place), unit if names.is_unit(unit) else "")
        columns.append(column if column.name or not names.is_index(Column(unit)) else Column(unit))
    settings = [table.row(index) for index in range(max(first_line - 500, 0), first_line)]
    for index in range(first_line, min(first_line + 40, len(lines))):
        beside = enumerate(table.row(index))
        settings.append(["" if place in table.places else cell for place, cell in beside])
    row_cells = max(len(typical), max(numbers + datetimes) + 1)
    return Layout(separator, decimal, first_line, row_cells, numbers, datetimes, columns, settings)
