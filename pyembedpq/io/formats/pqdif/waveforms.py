"""The logical layer: from an observation and the records that define it to waveforms."""

import math
from collections.abc import Iterator
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pyembedpq.io.arrays import as_floats
from pyembedpq.io.formats.pqdif import tags
from pyembedpq.io.formats.pqdif.records import Collection, DamageError, seconds_since
from pyembedpq.io.overloads import as_missing
from pyembedpq.io.recording import Ratio
from pyembedpq.io.source import MAX_CHANNELS, SLOWEST_STEP_S, Column

MAX_SAMPLES = 1 << 24  # of an observation, which is loaded whole
_MAX_SHARES = 16  # of a series that is shared from one that is shared in turn


class Series(NamedTuple):
    is_time: bool
    units: float
    method: int
    nominal: float


class Definition(NamedTuple):
    """A channel of the instrument. Only that of a waveform has a `column`."""

    column: Column | None
    series: list[Series]


class Settings(NamedTuple):
    """By the number of a definition: the `ratios` to apply, and those that are `uncalibrated`."""

    nominal_hz: float | None
    ratios: dict[float, Ratio]
    uncalibrated: set[float]


NO_SETTINGS = Settings(None, {}, set())


class Waveform(NamedTuple):
    """One channel, at rising `times` from the observation's start. `nominal` is 0 if not stated."""

    column: Column
    times: np.ndarray
    samples: np.ndarray
    nominal: float
    is_uncalibrated: bool

    @property
    def step_s(self) -> float:
        return float(np.median(np.diff(self.times[:4096])))


def _whole(number: float, default: int = -1) -> int:
    return int(number) if math.isfinite(number) else default


def _series(stored: Collection) -> Series:
    return Series(
        stored.guid(tags.VALUE_TYPE) == tags.TIME,
        stored.number(tags.UNITS),
        _whole(stored.number(tags.STORAGE_METHOD), 0),
        stored.number(tags.NOMINAL_QUANTITY),
    )


def definitions_of(data_source: Collection, encoding: str | None) -> list[Definition]:
    found: list[Definition] = []
    for channel in data_source.members(tags.CHANNEL_DEFINITIONS):
        series, column = list(map(_series, channel.members(tags.SERIES_DEFINITIONS))), None
        measured = [one for one in series if not one.is_time]
        if channel.guid(tags.QUANTITY_TYPE) == tags.WAVEFORM and 0 < len(measured) < len(series):
            unit = tags.UNIT_NAMES.get(_whole(measured[0].units), "")
            usual = tags.UNIT_OF_QUANTITY.get(_whole(channel.number(tags.QUANTITY_MEASURED)), "")
            phase = tags.PHASES.get(_whole(channel.number(tags.PHASE)), "")
            letter = {"V": "V", "A": "I"}.get(usual or unit)
            unnamed = f"{letter}{phase}" if letter else f"ch{len(found)}"
            column = Column(
                channel.text(tags.CHANNEL_NAME, encoding) or unnamed, unit or usual, phase
            )
        found.append(Definition(column, series))
    return found


def settings_of(record: Collection) -> Settings:
    hz = record.number(tags.NOMINAL_FREQUENCY)
    settings = Settings(hz if 10 <= hz <= 1000 else None, {}, set())
    for channel in record.members(tags.CHANNEL_SETTINGS):
        number = channel.number(tags.DEFINITION_INDEX)
        ratio = Ratio(channel.number(tags.SYSTEM_SIDE), channel.number(tags.MONITOR_SIDE))
        if record.number(tags.USE_TRANSDUCER) and all(0 < side < math.inf for side in ratio):
            settings.ratios[number] = ratio
        errors = channel.number(tags.CALIBRATION_OFFSET), channel.number(tags.CALIBRATION_RATIO)
        if record.number(tags.USE_CALIBRATION) and errors not in ((0, 0), (0, 1)):
            settings.uncalibrated.add(number)
    return settings


def _from_increments(stored: np.ndarray, most: int) -> np.ndarray:
    """`stored` has the number of rates, and for each a count and a step."""
    rates = stored[1 : 1 + 2 * max(_whole(stored[0]), 0)]
    counts, steps = rates[: len(rates) // 2 * 2].reshape(-1, 2).T
    if not (counts >= 0).all():
        raise DamageError("has a time series with a wrong count")
    ends = np.minimum(np.cumsum(counts.round()), most).astype(int)
    counts = np.diff(ends, prepend=0)
    starts = np.cumsum(counts * steps) - counts * steps
    within = np.arange(counts.sum()) - np.repeat(ends - counts, counts)
    return np.repeat(starts, counts) + within * np.repeat(steps, counts)


class _Channels:
    """An observation's channel instances, whose series may be shared between them."""

    def __init__(self, observation: Collection, definitions: list[Definition]) -> None:
        self._instances = observation.members(tags.CHANNEL_INSTANCES)
        self.numbers = [_whole(one.number(tags.DEFINITION_INDEX, -1)) for one in self._instances]
        unknown = Definition(None, [])
        self.definitions = [
            definitions[number] if 0 <= number < len(definitions) else unknown
            for number in self.numbers
        ]
        self._series: dict[int, list[tuple[Series, Collection]]] = {}
        self.start: datetime | None = observation.time(tags.TIME_START)

    def series(self, channel: int) -> list[tuple[Series, Collection]]:
        if channel not in self._series and 0 <= channel < len(self._instances):
            stored = self._instances[channel].members(tags.SERIES_INSTANCES)
            defined = self.definitions[channel].series
            self._series[channel] = list(zip(defined, stored, strict=False))
        return self._series.get(channel, [])

    def values(self, series: Series, stored: Collection, most: int) -> np.ndarray:
        """Up to `most`. A series that shares another's values may have a scale of its own."""
        owners, method = [stored], series.method
        while (vector := owners[-1].values(tags.VALUES)) is None:
            shared = self.series(_whole(owners[-1].number(tags.SHARED_CHANNEL, -1)))
            at = _whole(owners[-1].number(tags.SHARED_SERIES, -1))
            if not 0 <= at < len(shared):
                return np.empty(0)
            if len(owners) > _MAX_SHARES:
                raise DamageError("has series that are shared in a circle")
            method = shared[at][0].method | series.method & tags.SCALED
            owners.append(shared[at][1])
        if vector.dtype.names:
            return seconds_since(vector[:most], self.start)
        if vector.dtype.kind not in "iuf":
            return np.empty(0)
        scale, offset = 1.0, 0.0
        for owner in reversed(owners):
            scale, offset = owner.number(tags.SCALE, scale), owner.number(tags.OFFSET, offset)
        if method & tags.INCREMENTS:
            values = _from_increments(vector[: 2 * most + 1].astype(float), most)
            return values * (scale if method & tags.SCALED else 1) + offset
        values = as_missing(as_floats(vector[:most]))
        return values * scale + offset if method & tags.SCALED else values


def _pieces(channels: _Channels, settings: Settings, most: int) -> Iterator[tuple[int, Waveform]]:
    """Each instance of a waveform, with the number of its definition."""
    left = most
    for at, (number, definition) in enumerate(
        zip(channels.numbers, channels.definitions, strict=True)
    ):
        if definition.column is None:
            continue
        time = next((one for one in channels.series(at) if one[0].is_time), None)
        value = next((one for one in channels.series(at) if not one[0].is_time), None)
        if not (time and value):
            continue
        if value[0].method & tags.INCREMENTS:  # a ramp or a constant, which is no wave
            continue
        samples = channels.values(*value, left + 1)
        if (left := left - len(samples)) < 0:
            raise DamageError(f"has over {most} samples, the limit for a record of its size")
        times = channels.values(*time, len(samples))
        if time[0].units == tags.CYCLES:
            if not settings.nominal_hz:
                raise DamageError("has its times in cycles, and no frequency: give --nominal-hz")
            times = times / settings.nominal_hz
        column, gain = definition.column, 1.0
        if ratio := settings.ratios.get(number):
            column, gain = column._replace(ratio=ratio, side="primary"), ratio[0] / ratio[1]
        nominal = value[1].number(tags.BASE_QUANTITY) or value[0].nominal
        samples = as_missing(as_floats(samples[: len(times)] * gain))
        if len(times) > 1:
            yield number, Waveform(column, times, samples, nominal, number in settings.uncalibrated)


def _joined(pieces: list[Waveform]) -> Waveform:
    """A monitor may keep a channel in pieces, such as the cycles around an event's two ends."""
    pieces.sort(key=lambda piece: piece.times[0])
    if not all((np.abs(piece.times) < 1e12).all() for piece in pieces):
        raise DamageError("has times that are no numbers")
    times = np.concatenate([piece.times for piece in pieces])
    samples = np.concatenate([piece.samples for piece in pieces])
    least_step = abs(pieces[0].step_s) / 1000
    later = np.append(True, times[1:] > np.maximum.accumulate(times)[:-1] + least_step)
    if len(pieces) == 1 and later.mean() < 0.5:
        raise DamageError("has times that do not rise")
    return pieces[0]._replace(times=times[later], samples=samples[later])


def waveforms_of(
    observation: Collection, definitions: list[Definition], settings: Settings, most: int
) -> list[Waveform]:
    """With at `most` so many samples in all. Some files call a trend a waveform; it is too slow."""
    pieces: dict[int, list[Waveform]] = {}
    for number, piece in _pieces(_Channels(observation, definitions), settings, most):
        pieces.setdefault(number, []).append(piece)
    if len(pieces) > MAX_CHANNELS:
        raise DamageError(f"has over {MAX_CHANNELS} channels")
    found = map(_joined, pieces.values())
    return [one for one in found if len(one.times) > 1 and one.step_s < SLOWEST_STEP_S]
