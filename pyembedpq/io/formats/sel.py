"""SEL relays' compressed event reports, ``.cev``.

Lines of names alternate with lines of values, down to the names of the channels. Then come the
samples, each row with the relay's status bits in hexadecimal, and last the settings. Each line
ends in the sum of its bytes.
"""

import math
import re
import unicodedata
from array import array
from collections.abc import Iterator, Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import NamedTuple

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.binary_rows import cut_warning
from pyembedpq.io.channels import names
from pyembedpq.io.formats.text.cells import quantity
from pyembedpq.io.recording import Ratio, Side
from pyembedpq.io.source import (
    MAX_CHANNELS,
    MAX_STATUS_CHANNELS,
    Column,
    Options,
    Source,
    Status,
    even_timeline,
)
from pyembedpq.io.text_encoding import file_encoding, read_text
from pyembedpq.io.wording import counted, listed

MAX_BYTES = 1 << 25  # it is loaded whole; the longest reports, of 300 cycles, take a third of it
_MAX_CELLS = 1 << 23
_MAX_HEADER_LINES = 500  # the names of the status bits may take many
_NO_VALUE = -99999.0
_FEWEST_RAW_SAMPLES_A_CYCLE, _MOST_SAMPLES_A_CYCLE = 16, 4096
_TRACKED_HZ = 15, 80  # the relay samples in step with the frequency that it measures
_SCALE_TOLERANCE = 0.1
_STATUS_ROWS_AT_ONCE = 256
_UNITS = {unit.lower(): unit for unit in ("V", "kV", "A", "kA")}
_CELL = re.compile(r'(?:^|,)[ \t]*(?:"([^"]*)"?[^,]*|([^,]*))')
_CHECKSUM = re.compile(r'(.*,)"([0-9A-Fa-f]{4})"')
_ANALOG_NAME = re.compile(r"(?i)[IV]([ABCNGS]|AB|BC|CA|DC)( ?\(\w+\))?|FREQ")
_SETTING = re.compile(r"\b(CTR|PTR[Y]?|VNOM|NFREQ)[ \t]*:?=[ \t]*([\d.]+)")

Lines = Iterator[tuple[int, str]]


class _Rows(NamedTuple):
    """`words` has each row's status bits, and `trigger` is the row whose time the header gives."""

    table: np.ndarray
    words: list[str]
    trigger: int
    warnings: list[str]


def _lines(path: Path, encoding: str | None) -> Lines:
    """Numbered, without the empty ones and the control characters that frame a message."""
    texts = read_text(path, file_encoding(path, encoding))
    lines = (line.strip("\x02\x03\x11\x13\t") for text in texts for line in text.split("\n"))
    separator = ""
    for number, line in enumerate(lines, 1):
        if not separator and (found := re.search(r'FID"?([,;\t])', line)):
            separator = found[1]
        if separator not in ("", ","):  # saved from a spreadsheet, perhaps with decimal commas
            line = line.translate({ord(","): ".", ord(separator): ","})
        if line.strip(" ,"):
            yield number, line


def _cells(line: str) -> list[str]:
    return [(quoted or plain).strip() for quoted, plain in _CELL.findall(line)]


def _number(text: str | None) -> float:
    try:
        number = float(text or "")
    except ValueError:
        number = quantity(text or "", ".")[0]
    return number if abs(number) < 1e30 and number != _NO_VALUE else math.nan


def _header(lines: Lines, name: str) -> tuple[dict[str, str], list[str], list[str]]:
    """The summary's fields, and the names of the analog and the status channels."""
    fields: dict[str, str] = {}
    above: list[str] = []
    line = ""
    for _, (_, part) in zip(range(_MAX_HEADER_LINES), lines, strict=False):
        if (line := line + part).count('"') % 2 and "TRIG" in line:
            continue
        cells, line = _cells(line), ""
        keys = [cell.upper() for cell in cells]
        if "TRIG" in keys and not any(key.startswith("SAM/CYC") for key in above + keys):
            at = keys.index("TRIG")
            if late := [cell for cell in cells[at + 1 :] if _ANALOG_NAME.fullmatch(cell)]:
                raise InputError(
                    f"{name} has {listed(late)} after TRIG, so its columns were moved; take the"
                    " event as the relay gave it"
                )
            bits = cells[at + 1].split() if cells[at + 2 :] else []
            if not 0 < at <= MAX_CHANNELS or len(bits) > MAX_STATUS_CHANNELS:
                raise InputError(
                    f"{name} claims {at} analog and {len(bits)} status channels; the limits are"
                    f" {MAX_CHANNELS} and {MAX_STATUS_CHANNELS}"
                )
            return fields, cells[:at], bits
        fields = dict(zip(above, cells, strict=False)) | fields
        above = keys
    raise InputError(
        f"{name} has no line of channel names with TRIG; fetch the event again with the relay's"
        " CEV command"
    )


def _rows(lines: Lines, width: int, name: str) -> _Rows:
    """Up to the settings. A row without status bits keeps those of the row before."""
    values, word = array("d"), ""
    words: list[str] = []
    marks: dict[str, int] = {}
    failed, short = {}, []
    for number, line in lines:
        cells = [cell.strip('" ') for cell in line.split(",", width + 2)]
        if cells[0] in ("SETTINGS", "FID") or cells[0].startswith("="):
            break
        if not re.search(r"\d", "".join(cells[:width])):
            continue
        if (len(words) + 1) * width > _MAX_CELLS:
            raise InputError(f"{name} has over {_MAX_CELLS} values, which no relay writes")
        summed = _CHECKSUM.fullmatch(line.rstrip())
        if summed and sum(map(ord, summed[1])) & 0xFFFF != int(summed[2], 16):
            failed[len(words)] = number
        if len(cells) <= width:
            short.append((len(words), number))
            cells = [""] * (width + 1)
        marks.setdefault(cells[width], len(words))
        if cells[width + 2 :] and re.fullmatch(r"[0-9A-Fa-f]+", cells[width + 1]):
            word = word if cells[width + 1] == word else cells[width + 1]
        values.extend(map(_number, cells[:width]))
        words.append(word)
    while short and short[-1][0] == len(words) - 1:  # cut short, or no row at all
        del short[-1], words[-1], values[-width:]
    table, warnings = np.array(values).reshape(-1, width), []
    damaged = dict(short)
    if len(failed) > len(table) / 2:
        warnings.append(
            "the checksums do not match, as when a file was edited, and it was read as it is; if"
            " nobody edited it, fetch it from the relay again"
        )
    else:
        damaged |= {row: number for row, number in failed.items() if row < len(table)}
    if damaged:
        table[list(damaged)] = np.nan
        warnings.append(
            f"took {counted(len(damaged), 'row')} as missing, for a wrong checksum or too few"
            f" values: line {listed(sorted(damaged.values()))}; fetch the event from the relay"
            " again"
        )
    return _Rows(table, words, marks.get(">", marks.get("*", 0)), warnings)  # * may hide the >


def _column(label: str, fields: dict[str, str]) -> Column:
    found = re.fullmatch(r"(.*?) ?\(([\w ]+)\)", unicodedata.normalize("NFKC", label[:200]))
    name, unit = (found[1].upper(), found[2].replace(" ", "")) if found else (label.upper(), "")
    unit = _UNITS.get(unit.lower(), unit)
    unit = unit or ("Hz" if name == "FREQ" else "A" if name.startswith("I") else "")
    is_current = unit in ("A", "kA")
    if "DC" in name or not (is_current or name.startswith("V")):
        return Column(name, unit, "X", label)
    prefix = "CTR" if is_current else "PTR"
    turns = _number(fields.get(f"{prefix}_{name}"))
    side: Side = "secondary" if fields.get("PRIM_VAL") == "NO" else "primary"
    phase = re.fullmatch(r"[IV](AB|BC|CA|[ABC])\w?", name)
    ratio = Ratio(turns, 1.0) if turns > 0 else None
    return Column(name, unit, phase[1] if phase else "", label, ratio, side)


def _amplitudes(samples: np.ndarray, per_cycle: int) -> np.ndarray:
    """The fundamental's peak over each cycle."""
    turned = np.nan_to_num(samples) * np.exp(2j * np.pi * np.arange(len(samples)) / per_cycle)
    sums = np.cumsum(turned)
    return 2 / per_cycle * np.abs(sums[per_cycle:] - sums[:-per_cycle])


def _stated_over_peak(
    columns: list[Column], table: np.ndarray, per_cycle: int, fields: dict[str, str]
) -> Iterator[float]:
    """An RMS value that the report states, over the peak of the samples that it is of."""
    if len(table) <= per_cycle:
        return
    stated = [
        (rms, place)
        for place, one in enumerate(columns)
        if one.unit == "A" and one.phase
        if (rms := _number(fields.get(one.heading.upper()) or fields.get(one.name))) > 0
    ]
    if stated:  # the summary has the currents at the height of the fault
        rms, place = max(stated)
        yield rms / _amplitudes(table[:, place], per_cycle).max()
    turns = _number(fields.get("PTRY") or fields.get("PTR"))
    for place, one in enumerate(columns):
        if one.unit in ("V", "kV") and one.phase:
            nominal = _number(fields.get("VNOM")) * (turns if one.side == "primary" else 1)
            peak = _amplitudes(table[:, place], per_cycle)[0] * names.base_units_in(one.unit)
            yield from (nominal / peak, nominal / peak / math.sqrt(3))  # either voltage is set
            return


def _peak_is_rms(per_cycle: float, ratios: Iterator[float]) -> bool | None:
    """Filtered reports are scaled so, and some relays' raw ones. None if nothing tells."""
    if per_cycle < _FEWEST_RAW_SAMPLES_A_CYCLE:
        return True
    for ratio in ratios:
        for is_rms, expected in ((True, 1.0), (False, math.sqrt(0.5))):
            if abs(ratio / expected - 1) < _SCALE_TOLERANCE:
                return is_rms
    return None


def _status(bits: list[str], words: list[str]) -> Status | None:
    """The first name is the highest bit of the first digit. An asterisk is an unused bit."""
    used = [at for at, name in enumerate(bits) if name != "*"]
    first, digits = next(filter(None, words), ""), 2 * math.ceil(len(bits) / 8)

    def states() -> Iterator[np.ndarray]:
        for row in range(0, len(words), _STATUS_ROWS_AT_ONCE):
            some = words[row : row + _STATUS_ROWS_AT_ONCE]
            text = "".join((word or first)[:digits].ljust(digits, "0") for word in some)
            packed = np.frombuffer(bytes.fromhex(text), np.uint8).reshape(len(some), -1)
            yield np.unpackbits(packed, axis=1)[:, used].astype(bool)

    return Status([bits[at] for at in used], states) if used and first else None


def _start(fields: dict[str, str], before_trigger_s: float) -> datetime | None:
    try:
        year, month, day, hour, minute = (
            int(fields[key]) for key in ("YEAR", "MONTH", "DAY", "HOUR", "MIN")
        )
        year = year if year > 99 else 1980 + (year + 20) % 100
        seconds = float(fields["SEC"]) + float(fields.get("MSEC", 0)) / 1000 - before_trigger_s
        return datetime(year, month, day, hour, minute) + timedelta(seconds=seconds)
    except (KeyError, ValueError, OverflowError):
        return None


def _frequencies(fields: dict[str, str], options: Options) -> tuple[float, float | None]:
    """That which the samples follow, or NaN, and the nominal one."""
    measured, nominal = (_number(fields.get(key)) for key in ("FREQ", "NFREQ"))
    if not _TRACKED_HZ[0] < measured < _TRACKED_HZ[1]:
        measured = nominal if nominal in (50, 60) else options.nominal_hz or math.nan
    return measured, nominal if nominal in (50, 60) else None


def open_cev(path: Path, options: Options) -> Source:
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path.name} is over {MAX_BYTES} bytes, which no relay's event is")
    lines = _lines(path, options.encoding)
    fields, labels, bits = _header(lines, path.name)
    table, words, trigger, warnings = _rows(lines, len(labels), path.name)
    for number, line in lines:
        if "SAM/CYC" in line:
            warnings.append(f"ignored another event near line {number}; give each its own file")
            break
        for key, value in _SETTING.findall(line):
            fields.setdefault(key, value)
    per_cycle = _number(fields.get("SAM/CYC_A") or fields.get("SAM/CYC"))
    hz, nominal_hz = _frequencies(fields, options)
    is_stated = 1 <= per_cycle <= _MOST_SAMPLES_A_CYCLE
    rate = round(per_cycle * hz, 6) if is_stated and hz > 0 else options.rate
    if not rate:
        raise InputError(f"{path.name} lacks its SAM/CYC_A or its FREQ; give the rate with --rate")
    per_cycle = per_cycle if is_stated else rate / (nominal_hz or 60)
    if len(table) + 1 < (declared := _number(fields.get("NUM_OF_CYC")) * per_cycle):
        warnings.append(cut_warning(round(declared), len(table)))
    places = [place for place, label in enumerate(labels) if label.strip("*")]
    columns, table = [_column(labels[place], fields) for place in places], table[:, places]
    if not columns:
        raise InputError(f"{path.name} names no analog channel; fetch the event again")
    is_rms = _peak_is_rms(per_cycle, _stated_over_peak(columns, table, round(per_cycle), fields))
    if is_rms:
        table[:, [one.side is not None for one in columns]] *= math.sqrt(2)
    elif is_rms is None:
        warnings.append(
            "took the samples as instantaneous values, as in a raw report; if the relay scaled"
            " them to RMS, as in a filtered one, all levels are 1.414 times those given, so fetch"
            " the raw report to be sure"
        )

    def values(wanted: Sequence[int]) -> Iterator[np.ndarray]:
        yield table.take(wanted, axis=1)

    timeline, start = even_timeline(len(table), rate), _start(fields, trigger / rate)
    notes = {
        place: [
            f"channel {columns[place].name} has {counted(count, 'missing sample')}; fetch the event"
            " from the relay again"
        ]
        for place, count in enumerate(np.isnan(table).sum(axis=0))
        if count
    }
    status = _status(bits, words)
    return Source(columns, values, timeline, nominal_hz, start, warnings, notes, status=status)
