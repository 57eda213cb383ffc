"""COMTRADE records: a ``.cfg`` with its ``.dat``, or both in one ``.cff``."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyembedpq import _core
from pyembedpq.errors import InputError
from pyembedpq.io.binary_rows import cut_warning, read_records
from pyembedpq.io.formats import other_half
from pyembedpq.io.formats.comtrade.configuration import (
    SAMPLE_TYPES,
    Analog,
    Configuration,
    parse_configuration,
)
from pyembedpq.io.formats.comtrade.timeline import comtrade_timeline
from pyembedpq.io.formats.text.cells import parse_numbers
from pyembedpq.io.formats.text.last_row import WholeRows
from pyembedpq.io.overloads import OVERLOAD, as_missing, held_at_limits
from pyembedpq.io.source import Options, Source, Status
from pyembedpq.io.text_encoding import file_encoding, guess_encoding, read_text
from pyembedpq.io.wording import counted

MAX_HEADER_BYTES = 1 << 24
_NO_TIMESTAMP = 0xFFFFFFFF
_LONGEST_PADDING = 4096  # of end-of-file characters after binary data
_FEWEST_TELLING_WORDS = 256
_USUAL_FLOAT_OCTAVES = 40  # a measured value lies between about 1e-12 and 1e12
_MISSING_MARKERS = {
    "ASCII": (99999, 999999),
    "BINARY": (-32768,),
    "BINARY32": (-(2**31),),
    "FLOAT32": (),
}
_SECTION = r"(?i)(?<!-)-+\s*file\s*type[\s:]*(CFG|INF|HDR|DAT)([^\r\n]{0,80})(?:\r\n|\n|\r|$)"
_UTF16_BY_MARK = {b"\xff\xfe": "utf-16-le", b"\xfe\xff": "utf-16-be"}


class _Part(NamedTuple):
    """A file or a section of one. `encoding` is set where only the file's start shows it."""

    path: Path
    offset: int
    size: int
    encoding: str | None = None


def _pair(path: Path) -> tuple[_Part, _Part]:
    other = other_half(path)
    config, data = (path, other) if path.suffix.lower() == ".cfg" else (other, path)
    return _Part(config, 0, config.stat().st_size), _Part(data, 0, data.stat().st_size)


def _sections(path: Path) -> tuple[_Part, _Part]:
    with path.open("rb") as file:
        head = file.read(MAX_HEADER_BYTES)
    wide = _UTF16_BY_MARK.get(head[:2])
    text, config = head.decode(wide or "latin-1", "replace"), None
    for marker in islice(re.finditer(_SECTION, text), 16):
        start, end = (len(text[:at].encode(wide)) if wide else at for at in marker.span())
        if config and not config.size:
            config = config._replace(size=start - config.offset)
        if marker[1].upper() == "CFG":
            config = _Part(path, end, 0, wide)
        elif marker[1].upper() == "DAT" and config:
            size = path.stat().st_size - end
            declared = re.search(r"(?ai)(?:BINARY|FLOAT)(?:32)?[ :]+(\d+)", marker[2])
            if declared and 0 <= size - int(declared[1]) <= 2:  # a line end may follow the data
                size = int(declared[1])
            return config, _Part(path, end, size, wide)
    raise InputError(
        f"{path.name} lacks the line '--- file type: {'DAT' if config else 'CFG'} ---';"
        " it is cut short or not a COMTRADE .cff file"
    )


def _configuration(part: _Part, encoding: str | None) -> Configuration:
    if part.size > MAX_HEADER_BYTES:
        raise InputError(f"{part.path.name} is too large to be a COMTRADE configuration")
    with part.path.open("rb") as file:
        file.seek(part.offset)
        encoding = part.encoding or encoding or guess_encoding(file.read(part.size))
    text = "\n".join(read_text(part.path, encoding, part.offset, part.size))
    return parse_configuration("\n" * bool(part.offset) + text, part.path.name)


def _other_32_bit_type(stored: np.ndarray) -> str | None:
    """FLOAT32 and BINARY32 rows have one size, so only the bits can show a wrong declaration."""
    if stored.dtype.itemsize != 4:
        return None
    words = np.ascontiguousarray(stored).view("<i4")
    words = words[(words << 1) != 0]  # without zeros, and BINARY32's missing marker
    if len(words) < _FEWEST_TELLING_WORDS or not words.min() < 0 < words.max():
        return None
    exponents = (words >> 23) & 0xFF
    usual = np.mean(np.abs(exponents - 127) < _USUAL_FLOAT_OCTAVES)
    if stored.dtype.kind == "i":
        return "FLOAT32" if usual > 0.95 else None
    return "BINARY32" if usual < 0.05 and np.mean(exponents == 0) > 0.2 else None


class _BinaryRows:
    """Rows of a binary data file. `stray` counts the bytes after the last whole row."""

    def __init__(self, part: _Part, config: Configuration) -> None:
        self._part, self._status_count = part, len(config.status_names)
        self._record = np.dtype(
            [
                ("number", "<u4"),
                ("stamp", "<u4"),
                ("analog", SAMPLE_TYPES[config.file_type], (len(config.analogs),)),
                ("status", "<u2", (-(-len(config.status_names) // 16),)),
            ]
        )
        self.rows, self.stray = divmod(part.size, self._record.itemsize)
        with part.path.open("rb") as file:
            file.seek(part.offset + max(part.size - _LONGEST_PADDING, 0))
            tail = file.read(min(part.size, _LONGEST_PADDING))
        padding = len(tail) - len(tail.rstrip(b"\x1a"))
        if padding >= self.stray:
            self.rows -= (padding - self.stray) // self._record.itemsize
            self.stray = 0
        self.warnings: list[str] = []
        self._check_layout()

    def _check_layout(self) -> None:
        """Rows of another size than declared would be read as noise."""
        first = next(self._records(), np.empty(0, self._record))
        steps = np.diff(first["number"][:64].astype(np.int64))
        if len(steps) and np.mean((steps >= 0) & (steps <= 1024)) < 0.75:
            raise InputError(
                f"{self._part.path.name} does not have the rows of {self._record.itemsize} bytes"
                " that its configuration describes; check the file type and the channel counts"
            )
        if true_type := _other_32_bit_type(first["analog"]):
            raise InputError(
                f"the samples in {self._part.path.name} are {true_type}, which is not what its"
                f" configuration says; change the file type there to {true_type}"
            )

    def _records(self) -> Iterator[np.ndarray]:
        return read_records(self._part.path, self._part.offset, self._record, self.rows)

    def ticks_spanned(self) -> float:
        last = self._part.offset + (self.rows - 1) * self._record.itemsize
        ends = (
            next(read_records(self._part.path, at, self._record, 1))
            for at in (self._part.offset, last)
        )
        first_stamp, last_stamp = (float(records["stamp"][0]) for records in ends)
        return last_stamp - first_stamp

    def stamps(self) -> Iterator[np.ndarray]:
        for records in self._records():
            ticks = records["stamp"].astype(float)
            ticks[ticks == _NO_TIMESTAMP] = np.nan
            yield ticks

    def stored(self, columns: Sequence[int]) -> tuple[Iterator[np.ndarray], Sequence[int]]:
        """Chunks of rows, and the places of these columns in them."""
        return (records["analog"] for records in self._records()), columns

    def states(self) -> Iterator[np.ndarray]:
        for records in self._records():
            packed = np.ascontiguousarray(records["status"]).view(np.uint8)
            yield np.unpackbits(packed, 1, self._status_count, "little").view(bool)


class _AsciiRows:
    """As `_BinaryRows`. A line that lacks fields keeps its place in time, unless it is the last."""

    def __init__(self, part: _Part, config: Configuration, options: Options) -> None:
        self._part, fields = part, 2 + len(config.analogs)
        described = fields + len(config.status_names)
        self._status_fields = range(fields, described)
        self._encoding = part.encoding or "latin-1"
        if not part.offset and (found := file_encoding(part.path)).startswith("utf"):
            self._encoding = found
        self.rows = self.stray = seen = width = 0
        self._ends, self.warnings = ["", ""], list[str]()
        whole_rows = WholeRows(",")
        chunks = read_text(part.path, self._encoding, part.offset, part.size, options.progress)
        for text in chunks if config.status_names else whole_rows(chunks):  # a state has one digit
            lines = _non_blank_lines(text)
            if lines and not width:
                width = int(np.median([_width(line) for line in lines[:21]]))
                self._ends[0] = lines[0]
            whole = len(lines)
            while whole and _width(lines[whole - 1]) < min(width, described):
                whole -= 1
            if whole:
                self.rows, self.stray, self._ends[1] = seen + whole, 0, lines[whole - 1]
            self.stray += sum(map(len, lines[whole:]))
            seen += len(lines)
        self.stray += len(whole_rows.cut or "")
        if seen and width < fields - 1:
            raise InputError(
                f"{part.path.name} has {counted(width, 'field')} in a row, but its"
                f" configuration describes ASCII rows of {fields}; check the file type"
            )
        if seen and described not in (width, self._ends[0].count(",") + 1):
            self.warnings.append(
                f"the rows have {width} fields, but the configuration describes {described}, so"
                " values may be under the wrong names; check its channels against the data"
            )

    def ticks_spanned(self) -> float:
        return float(np.diff(parse_numbers(self._ends, ",", [1])[:, 0])[0])

    def _table(self, fields: Sequence[int]) -> Iterator[np.ndarray]:
        left = self.rows
        for text in read_text(self._part.path, self._encoding, self._part.offset, self._part.size):
            if lines := _non_blank_lines(text)[:left]:
                left -= len(lines)
                yield parse_numbers(lines, ",", fields)

    def stamps(self) -> Iterator[np.ndarray]:
        for table in self._table([1]):
            yield np.where(table[:, 0] == _NO_TIMESTAMP, np.nan, table[:, 0])

    def stored(self, columns: Sequence[int]) -> tuple[Iterator[np.ndarray], Sequence[int]]:
        fields = sorted({2 + column for column in columns})
        return self._table(fields), [fields.index(2 + column) for column in columns]

    def states(self) -> Iterator[np.ndarray]:
        """A state that is missing, or neither 0 nor 1, stays as it was."""
        last = None
        for table in self._table(self._status_fields):
            table = np.concatenate([table[:1] if last is None else last, table])
            if not (known := (table == 0) | (table == 1)).all():
                rows = np.where(known, np.arange(len(table))[:, None], known.argmax(axis=0))
                table = np.take_along_axis(table, np.maximum.accumulate(rows), axis=0)
            last = table[-1:]
            yield table[1:] == 1


def _non_blank_lines(text: str) -> list[str]:
    return [line for line in text.split("\n") if line.strip(", \t")]


def _width(line: str) -> int:
    return line.rstrip().removesuffix(",").count(",") + 1


def _is_missing(stored: np.ndarray, marker: int, analog: Analog) -> np.ndarray:
    """Where a missing-value marker stands.

    A marker inside the channel's declared range may be a true sample, as 1991's 0xFFFF nearly
    always is. It is kept where the samples on both sides lead to it.
    """
    marked = stored == marker
    if (marker == -1 or analog.low <= marker <= analog.high) and marked.any():
        others = np.flatnonzero(~marked & ~np.isnan(stored))
        if len(others):
            around = stored[others].astype(float)
            between = np.interp(np.flatnonzero(marked), others, around)
            marked[marked] = np.abs(between - marker) > 0.1 * np.abs(around).max() + 8
    return marked


class _Scaled:
    """Some columns' values, in chunks. `marked` turns true with the first that may be infinite.

    A marker becomes infinite, as recorders also write it where the signal left their range.
    """

    def __init__(
        self, data: _BinaryRows | _AsciiRows, columns: Sequence[int], config: Configuration
    ) -> None:
        self._chunks, self._places = data.stored(columns)
        self._analogs = [config.analogs[at] for at in columns]
        is_old_binary = config.is_1991 and config.file_type == "BINARY"
        self._markers = _MISSING_MARKERS[config.file_type] + (-1,) * is_old_binary
        self.marked = False

    def __iter__(self) -> Iterator[np.ndarray]:
        places, analogs = self._places, self._analogs
        gains, offsets = [one.gain for one in analogs], [one.offset for one in analogs]
        gain, offset = max(map(abs, gains)), max(map(abs, offsets))
        for stored, values, low, high in _core.rows.scaled(self._chunks, places, gains, offsets):
            if not max(-low, high) * max(gain, 1) + offset < OVERLOAD:
                self.marked = True
                with np.errstate(invalid="ignore"):
                    values[np.abs(stored.take(places, axis=1)) >= OVERLOAD] = np.inf
            for marker in self._markers:
                if low <= marker <= high and (stored == marker).any():
                    self.marked = True
                    for at, (place, analog) in enumerate(zip(places, analogs, strict=True)):
                        values[_is_missing(stored[:, place], marker, analog), at] = np.inf
            yield values


def _size_warnings(config: Configuration, data: _BinaryRows | _AsciiRows, name: str) -> list[str]:
    declared = max((last for _, last in config.rates), default=0)
    if not data.rows:
        raise InputError(f"{name} holds no whole row of samples; it is empty or cut short")
    if declared > max(10**8, 1000 * data.rows):
        raise InputError(
            f"{name} holds {data.rows} rows but its configuration claims {declared};"
            " correct the last sample number there"
        )
    found = list(data.warnings)
    if declared and declared != data.rows:
        found.append(cut_warning(declared, data.rows))
    if data.stray:
        found.append(
            f"ignored {counted(data.stray, 'stray byte')} after the last whole row; if the file"
            " was cut short, copy it again"
        )
    return found


def open_comtrade(path: Path, options: Options) -> Source:
    config_part, part = _pair(path) if path.suffix.lower() in (".cfg", ".dat") else _sections(path)
    config = _configuration(config_part, options.encoding)
    data = (
        _AsciiRows(part, config, options)
        if config.file_type == "ASCII"
        else _BinaryRows(part, config)
    )
    warnings = _size_warnings(config, data, part.path.name)

    def values(columns: Sequence[int]) -> Iterator[np.ndarray]:
        ranges = np.array([config.analogs[at].declared_range for at in columns])
        scaled, step_s = _Scaled(data, columns, config), timeline.step_s(options.rate)
        return held_at_limits(iter(scaled), lambda: ranges, step_s, lambda: scaled.marked)

    timeline = comtrade_timeline(
        config,
        data.rows,
        data.stamps,
        data.ticks_spanned(),
        lambda: as_missing(next(iter(_Scaled(data, range(min(len(config.analogs), 16)), config)))),
        options.nominal_hz or config.nominal_hz,
        options.rate,
        path.name,
    )
    columns = [analog.column for analog in config.analogs]
    status = Status(config.status_names, data.states) if config.status_names else None
    return Source(
        columns, values, timeline, config.nominal_hz, config.start, warnings, status=status
    )
