"""What the meter and its twin share: their arguments, and the results made of their records."""

import functools
import struct
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._arguments import as_block, number, whole
from pyembedpq._front.monitor import EVENT_RECORD, NEVER, to_event
from pyembedpq.config import MAX_PHASES, Config
from pyembedpq.errors import ConfigError
from pyembedpq.meter.records import COMMON_VALUES, DEAD_PU, Kind, layouts
from pyembedpq.meter.results import (
    Intervals,
    MeterFlag,
    MeterResult,
    Phasors,
    RapidChange,
    Readings,
)
from pyembedpq.results import Event

LAMPS = {50: 230, 60: 120}
HIGHEST_ORDER = 50
FLICKER_LEAST_CYCLE = 15


def cycle_samples(config: Config) -> int:
    """The whole samples in a nominal cycle, as the C counts them."""
    return int(np.float32(config.rate)) // int(config.nominal_hz)


def most_orders(config: Config) -> int:
    return min(41 * cycle_samples(config) // 100, HIGHEST_ORDER)


def _check_order(config: Config, given: int | None) -> int:
    most = most_orders(config)
    order = most if given is None else whole("highest_order", given, 1, HIGHEST_ORDER)
    if order > most:
        raise ConfigError(
            f"highest_order is {order}, but a rate of {config.rate:g} Hz carries orders to {most}"
        )
    return order


def _check_lamp(config: Config, given: int | None) -> int:
    fast_enough = cycle_samples(config) >= FLICKER_LEAST_CYCLE
    if given is None:
        return LAMPS[int(config.nominal_hz)] if fast_enough else 0
    if whole("lamp", given, 0, 230) not in (0, *LAMPS.values()):
        raise ConfigError(f"lamp is {given}; it must be 230 or 120, or 0 for no flickermeter")
    if given and not fast_enough:
        raise ConfigError(
            f"flicker needs {FLICKER_LEAST_CYCLE} samples a cycle, and a rate of {config.rate:g} Hz"
            f" gives {cycle_samples(config)}; leave the lamp out"
        )
    return int(given)


def _unless(unknown: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.where(unknown, np.float32("nan"), values)


def _unmeasured(records: np.ndarray) -> np.ndarray:
    return records["flags"] & np.uint16(MeterFlag.UNMEASURED) != 0


class MeterFront:
    def __init__(
        self,
        config: Config,
        *,
        highest_order: int | None = None,
        lamp: int | None = None,
        rapid_pu: float = 0.03,
        report_rate: int = 50,
        interval_s: int = 600,
    ) -> None:
        if not isinstance(config, Config):
            raise ConfigError(f"Meter takes a Config, not {type(config).__name__}")
        if config.nominal_hz not in LAMPS:
            raise ConfigError(
                f"nominal_hz is {config.nominal_hz:g}, but the standard measurements are defined"
                " for 50 and 60 Hz only; give one of those"
            )
        self.config = config
        self.highest_order = _check_order(config, highest_order)
        self.lamp = _check_lamp(config, lamp)
        self.rapid_pu = number("rapid_pu", rapid_pu, 0.001, 0.1)
        self.report_rate = whole("report_rate", report_rate, 0, 1000)
        self.interval_s = whole("interval_s", interval_s, 10, 600)
        self._begin()

    def _begin(self) -> None:
        raise NotImplementedError

    def _run(self, samples: np.ndarray) -> list[bytes]:
        """The records of each kind."""
        raise NotImplementedError

    def _open(self) -> list[tuple[int, int, float, int]]:
        """The type, channels, extreme and start of each open event."""
        raise NotImplementedError

    def process(self, block: ArrayLike) -> MeterResult:
        """Take samples of shape (n,) or (n, channels), with NaN for a missing one.

        State carries over, and any split into blocks gives the same records.
        """
        return self._result(self._run(as_block(block, self.config.channels)[0]))

    def open_events(self) -> tuple[Event, ...]:
        """The sags, swells and interruptions that have not ended."""
        return tuple(self._event(*fields, NEVER) for fields in self._open())

    def _struct(self) -> bytes:
        """The bytes of ``pq_meter_config``."""
        config = self.config
        unused = (0.0,) * (MAX_PHASES - config.channels)
        return struct.pack(
            "<f6I11f",
            *(config.rate, int(config.nominal_hz), config.channels, self.highest_order),
            *(self.lamp, self.interval_s, self.report_rate, self.rapid_pu),
            *(config.sag_pu, config.swell_pu, config.interruption_pu, config.hysteresis_pu),
            *(*config._by_channel("nominal_rms"), *unused, *config._by_channel("offset"), *unused),
        )

    def _result(self, piles: Sequence[bytes]) -> MeterResult:
        """The fields of `MeterResult` are in the order of the kinds."""
        parts = zip(Kind, piles, strict=True)
        return MeterResult(*(self._part(k, pile) if pile else self._empty[k] for k, pile in parts))

    @functools.cached_property
    def _empty(self) -> list[Any]:
        """Most blocks complete no record of most kinds."""
        return [self._part(kind, b"") for kind in Kind]

    def _part(self, kind: Kind, pile: bytes) -> Any:
        records = np.frombuffer(pile, layouts(self.config.channels, self.highest_order)[kind])
        if kind <= Kind.TWO_HOURS:
            return self._intervals(records)
        if kind <= Kind.PLT:
            return self._readings(records, 0 if kind == Kind.FREQUENCY else slice(None))
        if kind == Kind.PHASORS:
            return self._phasors(records)
        rate, rows = self.config.rate, records.tolist()
        if kind == Kind.RAPID_CHANGE:
            return tuple(
                RapidChange(start / rate, (end - start) / rate, *values.tolist())
                for start, end, *_, values in rows
            )
        return tuple(
            self._event(int(values[0]), int(values[1]), float(values[2]), start, end)
            for start, end, *_, values in rows
        )

    def _event(self, kind: int, bits: int, extreme: float, start: int, end: int) -> Event:
        record = np.array([(start, end, NEVER, NEVER, extreme, 0, 0, kind, bits, 0)], EVENT_RECORD)
        return to_event(record[0], self.config.rate, self.config.nominal_hz)

    def _times(self, records: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rate = self.config.rate
        return records["start"] / rate, records["end"] / rate, records["flags"].copy()

    def _readings(self, records: np.ndarray, column: int | slice) -> Readings:
        values = _unless(_unmeasured(records)[:, None], records["values"])
        return Readings(*self._times(records), values[:, column])

    def _phasors(self, records: np.ndarray) -> Phasors:
        values = records["values"].copy()
        values[_unmeasured(records), :2] = np.nan
        time_s = records["start"] / max(self.report_rate, 1)
        frequency, rocof, rms, angle = values[:, 0], values[:, 1], values[:, 2::2], values[:, 3::2]
        return Phasors(time_s, records["flags"].copy(), frequency, rocof, rms, angle)

    def _intervals(self, records: np.ndarray) -> Intervals:
        channels, orders = self.config.channels, self.highest_order
        dead = DEAD_PU * np.array(self.config._by_channel("nominal_rms"))
        values = records["values"].copy()
        own = values[:, COMMON_VALUES:].reshape(len(records), channels, 2 * orders + 3)
        if channels == 3:
            values[values[:, 3] < dead.max(), 1:3] = np.nan
        else:
            values[:, 1:COMMON_VALUES] = np.nan
        return Intervals(
            *self._times(records),
            frequency_hz=_unless(_unmeasured(records), values[:, 0]),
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
