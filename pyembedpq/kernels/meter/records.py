"""The records of ``pq_record.h``, and how they become a `MeterResult`."""

import enum
from typing import Any, NamedTuple

import numpy as np

from pyembedpq.config import Config
from pyembedpq.kernels.events import EVENT_RECORD, NEVER, to_event
from pyembedpq.kernels.layout import UINT16, UINT32, UINT64, layout, pack
from pyembedpq.kernels.meter.results import (
    Intervals,
    MeterFlag,
    MeterResult,
    Phasors,
    RapidChange,
    Readings,
)
from pyembedpq.results import Event

HEADER = layout("pq_record", start=UINT64, end=UINT64, kind=UINT16, flags=UINT16, count=UINT32)

# Where a window's values are: first those that the channels have in common, then each channel's.
WINDOW_FREQUENCY_HZ = 0
WINDOW_UNBALANCE_PERCENT = 1
WINDOW_ZERO_UNBALANCE_PERCENT = 2
WINDOW_POSITIVE_RMS = 3
WINDOW_NEGATIVE_RMS = 4
WINDOW_ZERO_RMS = 5
WINDOW_COMMON_VALUES = 6
WINDOW_THD_PERCENT, WINDOW_RMS, WINDOW_SUBGROUPS = range(3)
WINDOW_DEAD_PU = 0.01  # the meter gives no ratio to anything weaker

PHASOR_COMMON_VALUES = 2  # frequency and ROCOF; a magnitude and an angle a channel follow
RAPID_CHANGE_VALUES = 2
VOLTAGE_EVENT_VALUES = 3


def window_subgroup_count(orders: int) -> int:
    """The harmonic subgroups from order 0, and the interharmonic ones between them."""
    return 2 * orders + 1


def window_channel_values(orders: int) -> int:
    return WINDOW_SUBGROUPS + window_subgroup_count(orders)


def window_values(orders: int, channels: int) -> int:
    return WINDOW_COMMON_VALUES + channels * window_channel_values(orders)


class RecordKind(enum.IntEnum):
    """The fields of `MeterResult` are in this order."""

    WINDOW = 0
    THREE_SECONDS = 1
    TEN_MINUTES = 2
    TWO_HOURS = 3
    FREQUENCY = 4
    PINST = 5
    PST = 6
    PLT = 7
    PHASORS = 8
    RAPID_CHANGE = 9
    VOLTAGE_EVENT = 10


class Records(NamedTuple):
    """The records of one kind. `values` has a row for each."""

    start: np.ndarray
    end: np.ndarray
    flags: np.ndarray
    values: np.ndarray

    @property
    def unmeasured(self) -> np.ndarray:
        return self.flags & MeterFlag.UNMEASURED.value != 0


def _nan_where(unknown: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(unknown, np.float32("nan"), values)


class RecordReader:
    """Reads the records of one meter, whether it runs here or on a board."""

    def __init__(self, config: Config, orders: int, report_rate: int) -> None:
        self.config, self.orders, self.report_rate = config, orders, report_rate
        channels = config.channels
        window = window_values(orders, channels)
        counts = {
            RecordKind.WINDOW: window,
            RecordKind.THREE_SECONDS: window,
            RecordKind.TEN_MINUTES: window,
            RecordKind.TWO_HOURS: window,
            RecordKind.FREQUENCY: 1,
            RecordKind.PINST: channels,
            RecordKind.PST: channels,
            RecordKind.PLT: channels,
            RecordKind.PHASORS: PHASOR_COMMON_VALUES + 2 * channels,
            RecordKind.RAPID_CHANGE: RAPID_CHANGE_VALUES,
            RecordKind.VOLTAGE_EVENT: VOLTAGE_EVENT_VALUES,
        }
        self._counts = np.array([counts[kind] for kind in RecordKind])
        none = np.empty(0, HEADER), np.empty(0, np.float32), np.empty(0, int)
        self._empty = [self._read_kind(kind, *none) for kind in RecordKind]

    def result(self, records: np.ndarray, values: np.ndarray) -> MeterResult:
        """`records` has the headers, and `values` all their values, one record after another."""
        parts = self._empty.copy()  # most blocks complete no record of most kinds
        if len(records):
            kinds = records["kind"]
            counts = self._counts[kinds]
            if (counts != records["count"]).any():
                raise ValueError("a record has another number of values than its kind")
            firsts = counts.cumsum() - counts
            for kind in np.bincount(kinds).nonzero()[0].tolist():
                (chosen,) = (kinds == kind).nonzero()
                parts[kind] = self._read_kind(kind, records.take(chosen), values, firsts[chosen])
        return MeterResult(*parts)

    def _read_kind(
        self, kind: int, headers: np.ndarray, values: np.ndarray, firsts: np.ndarray
    ) -> Any:
        rows = values[firsts[:, None] + np.arange(self._counts[kind])]
        records = Records(headers["start"], headers["end"], headers["flags"].copy(), rows)
        if kind <= RecordKind.TWO_HOURS:
            return self._intervals(records)
        if kind <= RecordKind.PLT:
            return self._readings(records, 0 if kind == RecordKind.FREQUENCY else slice(None))
        if kind == RecordKind.PHASORS:
            return self._phasors(records)
        read = self._rapid_change if kind == RecordKind.RAPID_CHANGE else self._event
        return tuple(map(read, records.start.tolist(), records.end.tolist(), rows.tolist()))

    def _rapid_change(self, start: int, end: int, values: list[float]) -> RapidChange:
        return RapidChange(start / self.config.rate, (end - start) / self.config.rate, *values)

    def _event(self, start: int, end: int, values: list[float]) -> Event:
        kind, channels, extreme_pu = values
        record = pack(
            EVENT_RECORD,
            start=start,
            end=end,
            onset=NEVER,
            alarm=NEVER,
            extreme_pu=extreme_pu,
            type=int(kind),
            channels=int(channels),
        )
        return to_event(record, self.config)

    def _times(self, records: Records) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rate = self.config.rate
        return records.start / rate, records.end / rate, records.flags

    def _readings(self, records: Records, column: int | slice) -> Readings:
        values = _nan_where(records.unmeasured[:, None], records.values)
        return Readings(*self._times(records), values[:, column])

    def _phasors(self, records: Records) -> Phasors:
        values = records.values
        values[records.unmeasured, :PHASOR_COMMON_VALUES] = np.nan
        time_s = records.start / max(self.report_rate, 1)
        frequency, rocof = values[:, :PHASOR_COMMON_VALUES].T
        pairs = values[:, PHASOR_COMMON_VALUES:]
        return Phasors(time_s, records.flags, frequency, rocof, pairs[:, 0::2], pairs[:, 1::2])

    def _intervals(self, records: Records) -> Intervals:
        channels, orders = self.config.channels, self.orders
        dead = WINDOW_DEAD_PU * np.array(self.config._by_channel("nominal_rms"))
        values = records.values
        own = values[:, WINDOW_COMMON_VALUES:].reshape(
            len(values), channels, window_channel_values(orders)
        )
        harmonics = own[..., WINDOW_SUBGROUPS : WINDOW_SUBGROUPS + orders + 1]
        if channels == 3:
            no_positive = values[:, WINDOW_POSITIVE_RMS] < dead.max()
            values[no_positive, WINDOW_UNBALANCE_PERCENT:WINDOW_POSITIVE_RMS] = np.nan
        else:
            values[:, WINDOW_UNBALANCE_PERCENT:WINDOW_COMMON_VALUES] = np.nan
        return Intervals(
            *self._times(records),
            frequency_hz=_nan_where(records.unmeasured, values[:, WINDOW_FREQUENCY_HZ]),
            rms=own[..., WINDOW_RMS],
            thd_percent=_nan_where(
                (harmonics[..., 1] < dead) | (orders < 2), own[..., WINDOW_THD_PERCENT]
            ),
            harmonic_subgroups=harmonics,
            interharmonic_subgroups=own[..., WINDOW_SUBGROUPS + orders + 1 :],
            positive_rms=values[:, WINDOW_POSITIVE_RMS],
            negative_rms=values[:, WINDOW_NEGATIVE_RMS],
            zero_rms=values[:, WINDOW_ZERO_RMS],
            unbalance_percent=values[:, WINDOW_UNBALANCE_PERCENT],
            zero_unbalance_percent=values[:, WINDOW_ZERO_UNBALANCE_PERCENT],
        )
