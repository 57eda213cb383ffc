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
COMMON_VALUES = 6  # of a window, before those of its channels
DEAD_PU = 0.01  # the meter gives no ratio to anything weaker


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
    """Those of one kind. `values` has a row for each."""

    start: np.ndarray
    end: np.ndarray
    flags: np.ndarray
    values: np.ndarray

    @property
    def unmeasured(self) -> np.ndarray:
        return self.flags & MeterFlag.UNMEASURED.value != 0


def _unless(unknown: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(unknown, np.float32("nan"), values)


class RecordReader:
    """Reads the records of one meter, whether it runs here or on a board."""

    def __init__(self, config: Config, orders: int, report_rate: int) -> None:
        self.config, self.orders, self.report_rate = config, orders, report_rate
        channels = config.channels
        window = COMMON_VALUES + channels * (2 * orders + 3)
        self._counts = np.array([*[window] * 4, 1, *[channels] * 3, 2 + 2 * channels, 2, 3])
        none = np.empty(0, HEADER), np.empty(0, np.float32), np.empty(0, int)
        self._empty = [self._part(kind, *none) for kind in RecordKind]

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
                parts[kind] = self._part(kind, records.take(chosen), values, firsts[chosen])
        return MeterResult(*parts)

    def _part(self, kind: int, headers: np.ndarray, values: np.ndarray, firsts: np.ndarray) -> Any:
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
        values = _unless(records.unmeasured[:, None], records.values)
        return Readings(*self._times(records), values[:, column])

    def _phasors(self, records: Records) -> Phasors:
        values = records.values
        values[records.unmeasured, :2] = np.nan
        time_s = records.start / max(self.report_rate, 1)
        frequency, rocof, rms, angle = values[:, 0], values[:, 1], values[:, 2::2], values[:, 3::2]
        return Phasors(time_s, records.flags, frequency, rocof, rms, angle)

    def _intervals(self, records: Records) -> Intervals:
        channels, orders = self.config.channels, self.orders
        dead = DEAD_PU * np.array(self.config._by_channel("nominal_rms"))
        values = records.values
        own = values[:, COMMON_VALUES:].reshape(len(values), channels, 2 * orders + 3)
        if channels == 3:
            values[values[:, 3] < dead.max(), 1:3] = np.nan
        else:
            values[:, 1:COMMON_VALUES] = np.nan
        return Intervals(
            *self._times(records),
            frequency_hz=_unless(records.unmeasured, values[:, 0]),
            rms=own[..., 1],
            thd_percent=_unless((own[..., 3] < dead) | (orders < 2), own[..., 0]),
            harmonic_subgroups=own[..., 2 : orders + 3],
            interharmonic_subgroups=own[..., orders + 3 :],
            positive_rms=values[:, 3],
            negative_rms=values[:, 4],
            zero_rms=values[:, 5],
            unbalance_percent=values[:, 1],
            zero_unbalance_percent=values[:, 2],
        )
