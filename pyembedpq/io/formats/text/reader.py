"""Tables of samples as text, from scopes, loggers and spreadsheets."""

import math
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.channels import names
from pyembedpq.io.formats.text.cells import load_clean, parse_numbers, quantity, split_cells
from pyembedpq.io.formats.text.datetimes import CELL_BYTES, DateTimeParser, match_datetime
from pyembedpq.io.formats.text.last_row import WholeRows
from pyembedpq.io.formats.text.layout import Layout, find_layout, is_blank
from pyembedpq.io.formats.text.metadata import stated_rate, stated_units
from pyembedpq.io.overloads import as_missing, held_at_limits
from pyembedpq.io.source import Column, Options, Source
from pyembedpq.io.text_encoding import file_encoding, read_text
from pyembedpq.io.timing.time_column import Axis, axis_timeline, find_axis
from pyembedpq.io.timing.timestamps import unwrap
from pyembedpq.io.wording import counted, listed

_KEPT_CELLS = 1 << 22  # a table up to this size is parsed only once
_LONGEST_FOOTER = 1000  # lines
_CLOCK_PERIODS_S = (3600.0, 43200.0, 86400.0)  # a time of day may lack its hours, a.m. or date
_COUNTER_PERIODS = (2.0**32,)  # as a microcontroller's timer wraps


class _Chunk(NamedTuple):
    """Rows of the table, and the number of the line that each came from."""

    table: np.ndarray
    lines: np.ndarray


class _LineCount:
    """How many lines have some fault, and the first of them."""

    def __init__(self) -> None:
        self.count = 0
        self._first: list[int] = []

    def add(self, lines: np.ndarray) -> None:
        self.count += len(lines)
        self._first = sorted(self._first + lines[:5].tolist())[:5]

    def __str__(self) -> str:
        return f"line{'s' * (self.count > 1)} {listed(self._first, self.count)}"


class _Parser:
    """Parses chunks of lines. The date and time columns become one column, after the numbers.

    An overload marker becomes infinite.
    """

    def __init__(self, path: Path, encoding: str, layout: Layout, options: Options) -> None:
        self._path, self._encoding, self._layout, self._options = path, encoding, layout, options
        self.datetimes = DateTimeParser(options.date_order)
        self.whole_rows = WholeRows(layout.separator, layout.decimal)
        self._datetime_places: list[int] = []
        self.width = len(layout.numbers) + bool(layout.datetimes)

    def _clock_and_date(self, lines: list[str]) -> list[int]:
        """The column with the finest time of day, and one with the date if that lacks it."""
        row = split_cells(lines[len(lines) // 2], self._layout.separator)
        fields = {
            place: match.groupdict()
            for place in self._layout.datetimes
            if place < len(row) and (match := match_datetime(row[place]))
        }
        clocks = [place for place, found in fields.items() if found["second"]]
        if not clocks:
            return self._layout.datetimes[:1]
        clock = max(clocks, key=lambda place: len(fields[place]["fraction"] or ""))
        dates = [place for place in fields if place not in clocks]
        return [clock] if fields[clock].get("year") else [clock, *dates[:1]]

    def _seconds(self, lines: list[str]) -> np.ndarray:
        self._datetime_places = self._datetime_places or self._clock_and_date(lines)
        separator, places = self._layout.separator, self._datetime_places
        cells = load_clean(lines, separator, places, f"S{CELL_BYTES}")
        if cells is None:
            rows = (split_cells(line, separator) + [""] * (max(places) + 1) for line in lines)
            texts = [[row[place].encode("ascii", "replace") for place in places] for row in rows]
            cells = np.array(texts, f"S{CELL_BYTES}")
        return np.sum([self.datetimes.seconds(column) for column in cells.T], axis=0)

    def _parse(self, lines: list[str]) -> np.ndarray:
        layout = self._layout
        units = [column.unit for column in layout.columns]
        table = parse_numbers(
            lines, layout.separator, layout.numbers, layout.decimal, units, np.inf
        )
        return np.column_stack([table, self._seconds(lines)]) if layout.datetimes else table

    def _rows_with_extra_number(self, text: str, lines: list[str]) -> list[int]:
        """Rows with a number too many, whose cells may have slipped out of their columns."""
        separator, cells = self._layout.separator, self._layout.cells
        if separator is None or text.count(separator) == (cells - 1) * len(lines):
            return []
        after = max(self._layout.numbers + self._layout.datetimes) + 1
        longer = (
            (index, split_cells(line, separator))
            for index, line in enumerate(lines)
            if line.count(separator) >= cells
        )
        return [
            index
            for index, row in longer
            if len(row) > cells and not math.isnan(quantity(row[after], self._layout.decimal)[0])
        ]

    def chunks(self, scanning: bool = False) -> Iterator[_Chunk]:
        """Every line from the first row on that is not blank."""
        done = 0
        progress = self._options.progress if scanning else None
        for text in self.whole_rows(read_text(self._path, self._encoding, progress=progress)):
            lines = text.split("\n")
            skipped = min(max(self._layout.first_line - done, 0), len(lines))
            numbers = np.arange(done + skipped, done + len(lines)) + 1
            done, lines = done + len(lines), lines[skipped:]
            if re.search(r'\n[ \t,;|"\xa0]*\n', f"\n{text}\n"):
                filled = [not is_blank(line) for line in lines]
                lines = [line for line, kept in zip(lines, filled, strict=True) if kept]
                numbers = numbers[np.array(filled, bool)]
            if lines:
                table = self._parse(lines)
                table[self._rows_with_extra_number(text, lines), : len(self._layout.numbers)] = (
                    np.nan
                )
                yield _Chunk(table, numbers)


def _fits_better_apart(before: np.ndarray, after: np.ndarray, missing: int) -> bool:
    """Whether the wave is smoother with `missing` samples between these rows than with none."""
    values = np.nan_to_num(np.vstack([before, after]), posinf=0)
    errors = []
    for gap in (0, missing):
        rows = np.concatenate([np.arange(-len(before), 0), np.arange(len(after)) + gap])
        basis = np.vander(rows / rows.max(), 5)
        errors.append(np.abs(basis @ np.linalg.lstsq(basis, values)[0] - values).sum())
    return bool(errors[1] < 0.7 * errors[0])


class _Rows:
    """The table's rows. One scan counts them and notes the faults; later passes only yield."""

    def __init__(self, parser: _Parser, axis: Axis) -> None:
        self._parser, self._axis = parser, axis
        self._kept: list[_Chunk] | None = None
        self.count: int | None = None
        self.missing = [_LineCount() for _ in range(parser.width)]
        self.over_range = [_LineCount() for _ in range(parser.width)]
        self.limits = np.full((parser.width, 2), np.nan)  # each column's lowest and highest number
        self.text, self.blank = _LineCount(), _LineCount()

    def _with_blanks(self, chunk: _Chunk, previous: int, blank: _LineCount) -> _Chunk:
        """With no time column, an empty row is a lost sample unless the wave runs smoothly on."""
        jumps = np.diff(chunk.lines, prepend=previous or chunk.lines[0] - 1) - 1
        places = np.flatnonzero(jumps)
        if not len(places) or len(places) > len(jumps) / 2:  # every other line: the file's spacing
            return chunk
        table, rows, lines = chunk.table, [], []
        for place in places.tolist():
            empty = np.arange(chunk.lines[place] - jumps[place], chunk.lines[place])
            low = min(max(place - 5, 0), max(len(table) - 10, 0))
            before, after = table[low:place], table[place : low + 10]
            if len(empty) > 10 or (
                len(before) and len(after) > 1 and _fits_better_apart(before, after, len(empty))
            ):
                rows += [place] * len(empty)
                lines += empty.tolist()
            else:
                blank.add(empty)
        return _Chunk(np.insert(table, rows, np.nan, axis=0), np.insert(chunk.lines, rows, lines))

    def _cleaned(self, text: _LineCount, blank: _LineCount) -> Iterator[_Chunk]:
        """Rows that lack the time, or every value, are held back: they may be a footer."""
        place, previous = self._axis.place, 0
        held = _Chunk(np.empty((0, self._parser.width)), np.empty(0, int))
        for chunk in self._parser.chunks(scanning=self.count is None):
            if place is None:
                chunk, previous = self._with_blanks(chunk, previous, blank), chunk.lines[-1]
            else:
                chunk.table[np.isinf(chunk.table[:, place]), place] = np.nan
            if not len(held.lines) and not np.isnan(chunk.table).any():
                yield chunk
                continue
            table, lines = (np.concatenate(parts) for parts in zip(held, chunk, strict=True))
            empty = np.isnan(table).all(axis=1)
            if place is not None:
                text.add(lines[empty])
                table, lines = table[~empty], lines[~empty]
                empty = np.isnan(table[:, place])
            stop = max(np.flatnonzero(~empty).max(initial=-1) + 1, len(lines) - _LONGEST_FOOTER)
            held = _Chunk(table[stop:], lines[stop:])
            if stop:
                yield _Chunk(table[:stop], lines[:stop])
        text.add(held.lines)

    def _scan(self) -> Iterator[_Chunk]:
        self.missing = [_LineCount() for _ in self.missing]
        self.over_range = [_LineCount() for _ in self.missing]
        self.text, self.blank = _LineCount(), _LineCount()
        kept: list[_Chunk] = []
        count = 0
        for chunk in self._cleaned(self.text, self.blank):
            for place, values in enumerate(chunk.table.T.copy()):
                if not (known := np.isfinite(values)).all():
                    self.missing[place].add(chunk.lines[np.isnan(values)])
                    self.over_range[place].add(chunk.lines[np.isinf(values)])
                    values = values[known]
                low, high = self.limits[place]
                self.limits[place] = (
                    np.fmin.reduce(values, initial=low),
                    np.fmax.reduce(values, initial=high),
                )
            count += len(chunk.lines)
            kept = [*kept, chunk] if count * (len(self.missing) + 1) <= _KEPT_CELLS else []
            yield chunk
        self.count, self._kept = count, kept or None

    def chunks(self) -> Iterator[_Chunk]:
        if self.count is None:
            return self._scan()
        return iter(self._kept) if self._kept else self._cleaned(_LineCount(), _LineCount())

    def counted(self) -> int:
        return (
            sum(len(chunk.lines) for chunk in self.chunks()) if self.count is None else self.count
        )

    def locate(self, row: int) -> str:
        for chunk in self.chunks():
            if row < len(chunk.lines):
                return f"line {chunk.lines[row]}"
            row -= len(chunk.lines)
        return "its end"


def _warnings(rows: _Rows, parser: _Parser, axis: Axis) -> list[str]:
    found = []
    if rows.text.count:
        found.append(f"ignored {rows.text}: not a row of samples")
    if rows.blank.count:
        found.append(f"ignored empty {rows.blank}, since the waveform runs on without a break")
    if axis.place is not None and rows.missing[axis.place].count:
        found.append(f"no time at {rows.missing[axis.place]}; took it from the rows around")
    if parser.whole_rows.cut:
        found.append(
            "ignored the last row, which is cut short; stop a logger before copying its file"
        )
    if parser.datetimes.ambiguous:
        found.append("the date may have its day or its month first; say which with --date-order")
    return found


def _column_warnings(rows: _Rows, place: int, name: str) -> Iterator[str]:
    if (lost := rows.missing[place]).count:
        yield (
            f"channel {name} has {counted(lost.count, 'missing sample')} (empty or not a number)"
            f" at {lost}"
        )
    if (over := rows.over_range[place]).count:
        yield (
            f"channel {name} has {counted(over.count, 'missing sample')} where it was over range,"
            f" at {over}; a peak that they cut off is held at the end of the range, so its RMS"
            " reads low; record it with a wider range"
        )


def _named(layout: Layout, axis: Axis, unit: str) -> list[Column]:
    columns = [layout.columns[place] for place in axis.channels if place < len(layout.columns)]
    return [
        column._replace(
            name=column.name or f"ch{index}",
            unit=column.unit or (unit if names.kind(column) != "other" else ""),
        )
        for index, column in enumerate(columns)
    ]


def open_text(path: Path, options: Options) -> Source:
    encoding = file_encoding(path, options.encoding)
    opening = "\n".join(islice(read_text(path, encoding), 2)).rstrip("\n")
    layout = find_layout(opening.split("\n"), options.decimal, path.name)
    parser = _Parser(path, encoding, layout, options)
    head = as_missing(next(parser.chunks()).table)
    time_unit, sample_unit = stated_units(layout.settings)
    columns = layout.columns + [Column("time", "s")] * bool(layout.datetimes)
    axis = find_axis(
        columns,
        head,
        options,
        lambda: stated_rate(layout.settings, layout.decimal, path.name),
        path.name,
    )
    if axis.assumed and (unit := names.time_unit(time_unit)):
        axis = axis._replace(scale=names.SECONDS[unit], assumed=False)
    axis = axis._replace(channels=[place for place in axis.channels if place < len(layout.columns)])
    is_datetime = axis.place == len(layout.columns)
    rows = _Rows(parser, axis)

    def times() -> Iterator[np.ndarray]:
        stamps = (chunk.table[:, axis.place] for chunk in rows.chunks())
        return unwrap(stamps, _CLOCK_PERIODS_S if is_datetime else _COUNTER_PERIODS)

    def values(places: Sequence[int]) -> Iterator[np.ndarray]:
        wanted = [axis.channels[place] for place in places]
        chunks = (chunk.table.take(wanted, axis=1) for chunk in rows.chunks())
        return held_at_limits(chunks, lambda: rows.limits[wanted], timeline.step_s(options.rate))

    timeline = axis_timeline(axis, times, rows.counted, head, options, path.name, rows.locate)
    if np.isnan(rows.limits[axis.channels]).all():
        raise InputError(f"{path.name} has no column of samples with a value; export it again")
    source = Source(_named(layout, axis, sample_unit), values, timeline)
    source.start = parser.datetimes.to_datetime(head[0, -1]) if layout.datetimes else axis.start
    source.warnings = _warnings(rows, parser, axis)
    for index, place in enumerate(axis.channels):
        name = source.columns[index].name
        source.column_warnings[index] = list(_column_warnings(rows, place, name))
    return source
