"""The configuration of a COMTRADE record (IEEE C37.111-1991, -1999 and -2013)."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from typing import NamedTuple

from pyembedpq.errors import InputError
from pyembedpq.io.recording import Ratio, Side
from pyembedpq.io.source import MAX_CHANNELS, MAX_STATUS_CHANNELS, Column

MAX_RATES = 10_000
MAX_ROWS = 2**32
SAMPLE_TYPES = {"ASCII": "", "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
_MOST_ZONE_HOURS = 14
_SIDES: dict[str, Side] = {"P": "primary", "S": "secondary"}


class Analog(NamedTuple):
    """A value is ``gain * stored + offset``; `low` and `high` bound what is stored."""

    column: Column
    gain: float
    offset: float
    low: float
    high: float

    @property
    def declared_range(self) -> list[float]:
        return sorted(self.gain * stored + self.offset for stored in (self.low, self.high))


@dataclass(frozen=True)
class Configuration:
    """`rates` pairs each rate with the number of its last row; `tick_s` is a timestamp's unit."""

    is_1991: bool
    analogs: list[Analog]
    status_names: list[str]
    nominal_hz: float | None
    rates: list[tuple[float, int]]
    start: datetime | None
    file_type: str
    tick_s: float


class _Lines:
    def __init__(self, text: str, name: str) -> None:
        lines = list(enumerate(text.split("\n"), 1))
        self._left = [(number, line) for number, line in reversed(lines) if line.strip()]
        self._name, self._number, self._line = name, 0, ""

    def peek(self, ahead: int = 0) -> str:
        return self._left[-1 - ahead][1] if len(self._left) > ahead else ""

    def take(self, what: str) -> list[str]:
        if not self._left:
            raise InputError(f"{self._name} ends before {what}; it is cut short or not COMTRADE")
        self._number, self._line = self._left.pop()
        return [field.strip().strip('"') for field in self._line.split(",")]

    def error(self, message: str) -> InputError:
        return InputError(f"{self._name}, line {self._number} ({self._line[:60]!r}): {message}")

    def number(self, field: str, what: str, default: float | None = None) -> float:
        if not field and default is not None:
            return default
        if not abs(value := _float(field)) < 1e100:
            raise self.error(f"expected {what}")
        return value

    def count(self, field: str, what: str, most: int) -> int:
        value = self.number(field, f"the number of {what}")
        if not 0 <= value <= most or value % 1:
            raise self.error(f"it claims {value:.12g} {what}; the limit is {most}")
        return int(value)


def _float(field: str) -> float:
    try:
        return float(field.lower().replace("d", "e"))
    except ValueError:
        return math.nan


def _channel_counts(lines: _Lines) -> tuple[int, int]:
    fields = lines.take("the channel counts")
    counts = {field[-1].upper(): field[:-1] for field in fields[1:] if field}
    if "A" not in counts:
        raise lines.error("expected channel counts such as 12,4A,8D")
    analog = lines.count(counts["A"], "analog channels", MAX_CHANNELS)
    if not analog:
        raise lines.error("the record has no analog channel, so no waveform")
    return analog, lines.count(counts.get("D", "0"), "status channels", MAX_STATUS_CHANNELS)


def _ratio(primary: str, secondary: str) -> Ratio | None:
    """None unless both ratings are positive: recorders that know none write zeros or nothing."""
    ratio = Ratio(_float(primary), _float(secondary))
    return ratio if 0 < ratio.primary < math.inf and 0 < ratio.secondary < math.inf else None


def _analog(lines: _Lines, number: int) -> Analog:
    fields = lines.take(f"analog channel {number}")
    if len(fields) < 7:
        raise lines.error(f"expected analog channel {number}; check the channel counts")
    scaled = [at for at, field in enumerate(fields) if at > 11 and field.upper() in _SIDES]
    if extra := scaled[-1] - 12 if scaled else 0:  # commas in the name
        fields[1 : 2 + extra] = [",".join(fields[1 : 2 + extra])]
        if math.isfinite(_float(fields[4])):  # the unit's place
            raise lines.error("it has too many fields; write its numbers with decimal points")
    fields += [""] * 6  # those after the offset may be left out, and 1991 has no ratio
    skew_us = _float(fields[7])
    column = Column(
        fields[1] or f"channel {number}",
        unit=fields[4],
        phase=fields[2],
        ratio=_ratio(fields[10], fields[11]),
        side=_SIDES.get(fields[12].upper()),
        skew_s=skew_us / 1e6 if math.isfinite(skew_us) else 0.0,
    )
    return Analog(
        column,
        lines.number(fields[5], "a multiplier in field 6"),
        lines.number(fields[6], "an offset in field 7", default=0.0),
        _float(fields[8]),
        _float(fields[9]),
    )


def _status_name(lines: _Lines, number: int) -> str:
    fields = lines.take(f"status channel {number}")
    if len(fields) < 2:
        raise lines.error(f"expected status channel {number}; check the channel counts")
    return " ".join(fields[1].split()) or f"status {number}"


def _line_frequency(lines: _Lines) -> float:
    """Its line may be blank, and then the line after next holds a rate and a sample number."""
    if "," not in lines.peek().rstrip(", ") and "," in lines.peek(1).rstrip(", "):
        return 0.0
    fields = lines.take("the line frequency")
    if any(fields[1:]):
        raise lines.error("expected the line frequency; check the channel counts")
    return lines.number(fields[0], "the line frequency", default=0.0)


def _rates(lines: _Lines) -> list[tuple[float, int]]:
    count = lines.count(lines.take("the number of rates")[0], "rates", MAX_RATES)
    rates = []
    for _ in range(count or "/" not in lines.peek()):
        fields = [*lines.take("the rates"), ""]
        rate = lines.number(fields[0], "a rate and a last sample number")
        if rate and not 1e-6 <= rate <= 1e12:
            raise lines.error(f"it claims a rate of {rate:g} Hz")
        rates.append((rate, lines.count(fields[1], "samples", MAX_ROWS)))
    return rates


def _date_and_time(line: str, month_first: bool) -> datetime | None:
    match = re.match(r"(\d{1,4})\D(\d\d?)\D(\d{1,4})\D+(\d\d?):(\d\d?):(\d\d?(?:\.\d*)?)", line)
    if not match:
        return None
    day, month, year, hour, minute = map(int, match.groups()[:5])
    if len(match[1]) == 4:
        day, year = year, day
    elif month > 12 or (month_first and day <= 12):
        day, month = month, day
    if year < 100:
        year += 1900 if year >= 70 else 2000
    try:
        return datetime(year, month, day, hour, minute) + timedelta(seconds=float(match[6]))
    except (ValueError, OverflowError):
        return None


def _zone(time_code: str) -> timezone | None:
    """How far the record's times are ahead of UTC, as in ``-5h30``, ``+10`` or ``0``."""
    match = re.fullmatch(r"(?ai)([-+]?)(\d\d?)(?:[h:](\d\d?)?)?t?", time_code.strip())
    if not match or int(match[2]) > _MOST_ZONE_HOURS or int(match[3] or 0) >= 60:
        return None
    ahead = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
    return timezone(-ahead if match[1] == "-" else ahead)


def parse_configuration(text: str, name: str) -> Configuration:
    lines = _Lines(text, name)
    station = [] if re.match(r"(?i)[\d ]+,[\d ]+A *,", lines.peek()) else lines.take("its title")
    is_1991 = not any(re.fullmatch(r"199[2-9]|20\d\d", field) for field in station[2:])
    analog_count, status_count = _channel_counts(lines)
    analogs = [_analog(lines, number) for number in range(1, analog_count + 1)]
    status_names = [_status_name(lines, number) for number in range(1, status_count + 1)]
    nominal_hz = _line_frequency(lines)
    rates = _rates(lines)
    date_lines: list[str] = []
    while lines.peek().strip(", \t").upper() not in SAMPLE_TYPES and len(date_lines) < 3:
        date_lines.append(",".join(lines.take("the file type")))
    if len(date_lines) == 3:
        raise lines.error(f"expected the file type, one of {', '.join(SAMPLE_TYPES)}")
    file_type = lines.take("the file type")[0].upper()
    multiplier = _float(lines.peek().split(",")[0])
    if multiplier > 0 and not 1e-12 <= multiplier <= 1e12:
        lines.take("the time multiplier")
        raise lines.error(f"it claims a time multiplier of {multiplier:g}")
    start = date_lines[0] if date_lines else ""
    start_time = _date_and_time(start, is_1991)
    if start_time and "," in lines.peek(1):  # the time code and the local code, since 2013
        start_time = start_time.replace(tzinfo=_zone(lines.peek(1).split(",")[0]))
    return Configuration(
        is_1991,
        analogs,
        status_names,
        nominal_hz if 10 <= nominal_hz <= 1000 else None,
        rates,
        start_time,
        file_type,
        (1e-9 if re.search(r"\.\d{7}", start) else 1e-6) * (multiplier if multiplier > 0 else 1),
    )
