"""The top of a text file: where its table starts, and the rows of names and units above it."""

import math
import re
from collections.abc import Sequence
from itertools import accumulate, pairwise

from pyembedpq.io.channels import names
from pyembedpq.io.formats.text.cells import PREFIXES, quantity, split_cells
from pyembedpq.io.formats.text.datetimes import match_datetime
from pyembedpq.io.source import Column

MAX_PREAMBLE = 5000
MOST_SETTINGS = 100  # lines above the table that may name its channels
_MOST_HEADING_ROWS = 24
_CLOCK_ROWS = 100  # that show whether a column is a clock
_WAVE_ROWS = 2000  # that show whether it is a wave
_MOST_FALLS = 0.05  # of a clock's steps, as where it wraps round
_NAMING = re.compile("(?i)name|title|label|channel(?!s)|signal|^x.?value$")
_SOURCE = re.compile(r"(?i)source|(trace|channel|signal) ?(name)?|name|label")
_NO_UNIT = re.compile(r"(?i)[-–—_.?/*]{1,2}|n/?a")
_COMMENT = re.compile(r"^\s*(#|%|//)\s*(?=\S)")
MISSING = re.compile(
    r"(?i)|-+|\?|[-+]?(nan|inf\w*)|n/?a|null|none|#.*[!?]|#n/a|ov(er|f|ld)\w*|err\w*"
)


def is_blank(line: str) -> bool:
    return not line.strip(' \t,;|"\xa0') and line.strip() != '""'


def is_number(cell: str, decimal: str | None = None) -> bool:
    return any(not math.isnan(quantity(cell, mark)[0]) for mark in decimal or ".,")


def is_value(cell: str, decimal: str | None = None) -> bool:
    return is_number(cell, decimal) or match_datetime(cell) is not None


def cell_at(row: Sequence[str], place: int) -> str:
    return row[place] if 0 <= place < len(row) else ""


def is_time(heading: str) -> bool:
    return names.is_time(names.column_from(heading))


def _texts(cells: list[str]) -> list[str]:
    bare = (cell.strip("()[] ") for cell in cells)
    return [cell for cell in bare if cell and not is_value(cell)]


def _or_left(left: str, cell: str) -> str:
    return cell or left


def _are_units(texts: list[str]) -> bool:
    named = [one for one in texts if not (_NO_UNIT.fullmatch(one) or names.is_index(Column(one)))]
    return sum(map(names.is_unit, named)) > len(named) / 2


def _are_names(cells: list[str], texts: list[str], above_units: bool, first: bool) -> bool:
    """Names are words, as a rule. Numbered channels must not be taken for ``Points,1500``."""
    if re.fullmatch(r"[-=`*~_ ]{3,}\w*", cells[0]):
        return False
    if len(texts) > len(cells) / 2 or (len(texts) > 1 and names.is_time(Column(texts[0]))):
        return True
    numbered = all(cells) and re.fullmatch(r"\d\d?", cells[-1]) is not None
    return numbered and (above_units or (first and len(cells) != 2))


class FileTop:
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
            index for index, line in enumerate(lines[:MAX_PREAMBLE]) if not is_blank(line)
        ]

    def row(self, index: int) -> list[str]:
        return split_cells(self._lines[index], self._separator)

    def _values(self, index: int) -> list[bool]:
        row = self.row(index)
        return [is_value(cell_at(row, place), self._decimal) for place in self.places[:32]]

    def _is_labelled(self, index: int) -> bool:
        """A setting, such as ``Offset,0.5``, whose value happens to stand in a data column."""
        label = cell_at(self.row(index), self.places[0] - 1)
        typical = self._typical
        if self._separator is None:
            row = self.row(index)
            return len(row) != len(typical) and any(map(is_value, row)) and not is_value(row[0])
        return bool(label) and not is_value(label) and not cell_at(typical, self.places[0] - 1)

    def _is_numbered_header(self, index: int, following: int) -> bool:
        """Columns named 0, 1, 2, as a frame with no names is saved."""
        cells = [cell for cell in self.row(index) if cell]
        counting = cells == [str(number) for number in range(len(cells))]
        return index == 0 and counting and len(cells) > 1 and "." in self._lines[following]

    def _is_damaged_row(self, index: int) -> bool:
        """A row of samples with a bad cell, as against a header or a setting."""
        row, values = self.row(index), self._values(index)
        bad = [cell_at(row, p) for p, good in zip(self.places, values, strict=False) if not good]
        if self._is_labelled(index) or self._lines[index].lstrip().startswith(("# ", "%", "//")):
            return False
        if len(self.places) == 1:
            return all(MISSING.fullmatch(cell) for cell in bad) and any(bad)
        marked = all(MISSING.fullmatch(cell) or re.search(r"\d[.,:]\d", cell) for cell in bad)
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

    def _numbers(self, place: int, rows: range) -> list[float]:
        cells = (quantity(cell_at(self.row(index), place), self._decimal) for index in rows)
        return [number * PREFIXES[unit[:-1]] for number, unit in cells]

    def swings(self, place: int, first_line: int) -> bool:
        """Whether a column both rises and falls, as not even a coarse or a stopped clock does."""
        values = self._numbers(place, range(first_line, len(self._lines))[:_WAVE_ROWS])
        rises = sum(later > value for value, later in pairwise(values))
        falls = sum(later < value for value, later in pairwise(values))
        return min(rises, falls) > max(_MOST_FALLS * (rises + falls), 1)

    def is_clock(self, place: int, first_line: int) -> bool:
        """Whether a column has dates or times, or rises both from row to row and over the table."""
        rows = range(first_line, len(self._lines))
        if match_datetime(cell_at(self.row(first_line), place)):
            return True
        for some in (rows[:_CLOCK_ROWS], rows[:: len(rows) // _CLOCK_ROWS + 1]):
            values = self._numbers(place, some)
            falls = sum(later < value for value, later in pairwise(values))
            if falls > _MOST_FALLS * len(values):
                return False
        return len(set(filter(math.isfinite, values))) > len(values) / 2

    def headings(self, first_line: int) -> tuple[list[str], list[str]]:
        """The row of names and the row of units, either of which may be empty."""
        units: list[str] = []
        above = [index for index in self._filled if index < first_line]
        is_next_to_table = True
        for index in reversed(above[-_MOST_HEADING_ROWS:]):
            row = self._heading_row(index, first_line)
            if self._is_labelled(index) and not _NAMING.search(cell_at(row, self.places[0] - 1)):
                continue
            cells = [cell_at(row, place) for place in self.places]
            texts = _texts(cells)
            if texts and all(map(_NO_UNIT.fullmatch, texts)):  # a dash for each unit
                continue
            if _are_units(texts) and not units and not self._names_only(index, cells):
                units = [*row, ""]
            elif _are_names(cells, texts, above_units=bool(units), first=index == 0):
                if is_next_to_table or not self._is_setting(row, above):
                    return self._with_rows_above(
                        row, units, above[: above.index(index)], first_line
                    )
                return self._names_in_settings(above), []
            else:
                is_next_to_table = False
        return [], units

    def _with_rows_above(
        self, row: list[str], units: list[str], above: list[int], first_line: int
    ) -> tuple[list[str], list[str]]:
        """Where names repeat, as in ``L1,L2,L1,L2`` or ``float,float``, the rows above say more."""

        def texts_in(cells: list[str]) -> list[str]:
            return _texts([cell_at(cells, place) for place in self.places])

        own = [text for text in texts_in(row) if not is_time(text)]
        is_told = any(names.quantity_of(names.column_from(text)) != "unknown" for text in own)
        if is_told or len(set(own)) == len(own):
            return row, units
        for index in reversed(above[-2:]):
            upper = self._heading_row(index, first_line)
            texts = texts_in(upper)
            if len(upper) != len(row) or not texts_in(["", *upper[1:]]):
                break
            if _are_units(texts):
                units = units or upper
                continue
            if len(set(texts)) < len(self.places):  # a merged cell leaves empty ones to its right
                groups = accumulate(upper, _or_left)
                upper = [" ".join(pair).strip() for pair in zip(groups, row, strict=True)]
            if len(set(texts_in(upper))) < len(texts_in(row)):  # a setting, which tells none apart
                break
            pairs = zip(upper, row, strict=True)
            return [lower if is_time(lower) else higher for higher, lower in pairs], units
        return row, units

    def _is_setting(self, row: list[str], above: list[int]) -> bool:
        """Whether a row such as ``Mode,Detail`` is one of a list of labels with their values."""
        first = self.places[0]
        labels = {cell_at(row, place) for place in self.places[::2]}
        label = names.column_from(cell_at(row, first))
        kinds = {names.kind(names.column_from(cell_at(row, place))) for place in self.places}
        if len(self.places) % 2 or len(labels) > 1 or kinds != {"unknown"}:
            return False
        pairs = [self.row(index)[first : first + 2] for index in above[-MOST_SETTINGS:]]
        numbered = sum([is_value(cell) for cell in pair] == [False, True] for pair in pairs)
        return numbered > 0 and not (names.is_time(label) or names.is_index(label))

    def _names_in_settings(self, above: list[int]) -> list[str]:
        """From a setting such as ``Source,CH1``, whose value stands above its channel."""
        for row in map(self.row, above[-MOST_SETTINGS:]):
            label = cell_at(row, self.places[0])
            if _SOURCE.fullmatch(label) and cell_at(row, self.places[1]):
                return ["" if cell == label else cell for cell in row]
        return []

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
