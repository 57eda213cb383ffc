"""Where the test points run: in this process, or on a board."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from pyembedpq.config import Config
from pyembedpq.hil.conformance.points import Point
from pyembedpq.hil.protocol import unexpected
from pyembedpq.kernels.meter.kernel import Meter, SourcedMeter
from pyembedpq.kernels.meter.results import MeterResult

if TYPE_CHECKING:
    from pyembedpq.hil.board import Board

RATE = 12800
RATED_AMPS = 5
BOARD_LONG_CYCLE = 32  # samples a cycle of the long points on a board
SLOW_CYCLE = 8  # and of the points that last hours, anywhere
WINDOW_S = 0.2  # at the nominal frequency
BOARD_BLOCK = 256  # samples in a request
_SECONDS_A_CALL = 200
_SECONDS_A_REQUEST = 4


def _result(meter: Meter, outputs: list[dict[str, np.ndarray]]) -> MeterResult:
    joined = (np.concatenate([part[name] for part in outputs]) for name in ("records", "values"))
    try:
        return meter._reader.result(*joined)
    except (IndexError, ValueError):
        raise unexpected("records that the meter does not make") from None


@dataclass(frozen=True)
class Bench:
    """A meter for one mains system. Signals go in as per unit, and results come out in volts."""

    nominal_hz: int
    board: "Board | None"
    heartbeat: Callable[[], object]

    @property
    def volts(self) -> int:
        return 230 if self.nominal_hz == 50 else 120

    @property
    def long_rate(self) -> int:
        """For points of many seconds. A link, or an emulator, would take hours at the full rate."""
        return RATE if self.board is None else BOARD_LONG_CYCLE * self.nominal_hz

    @property
    def window_cycles(self) -> int:
        return round(WINDOW_S * self.nominal_hz)

    @property
    def off_nominal_hz(self) -> float:
        """Only just off, so that a cycle is no whole number of samples."""
        return round(1.0074 * self.nominal_hz, 3)

    def frequencies(self) -> list[float]:
        """Both ends of the Class A range, the nominal, and one that is only just off it."""
        low, high = (round(share * self.nominal_hz, 3) for share in (0.85, 1.15))
        return [low, self.nominal_hz, self.off_nominal_hz, high]

    def point(self, test: str, conditions: str, error: float, limit: float, unit: str) -> Point:
        return Point(test, conditions, self.nominal_hz, float(error), limit, unit)

    def config(self, rate: int, channels: int, **settings: Any) -> Config:
        return Config(rate, self.nominal_hz, nominal_rms=self.volts, channels=channels, **settings)

    def _meter(self, rate: int, channels: int, **options: Any) -> Meter:
        """The `options` are those of `Meter`, and `currents` and `wiring`."""
        settings = {name: options.pop(name, None) for name in ("currents", "wiring")}
        config = self.config(rate, channels, rated_amps=RATED_AMPS, **settings)
        return Meter(config, report_rate=options.pop("report_rate", 0), **options)

    def measure(
        self, per_unit: np.ndarray, rate: int = RATE, amps: np.ndarray | None = None, **options: Any
    ) -> MeterResult:
        """Run voltages of shape (n, channels), and any currents, through a new `_meter`."""
        self.heartbeat()
        rows, currents = self.volts * per_unit, None
        if amps is not None:
            rows, currents = np.hstack([rows, RATED_AMPS * amps]), amps.shape[1]
        meter = self._meter(rate, per_unit.shape[1], currents=currents, **options)
        if self.board is None:
            return meter.process(rows)
        self.board.start(meter, block=BOARD_BLOCK)
        return _result(meter, [self.board.process(rows).outputs])

    def step_clock(
        self, per_unit: np.ndarray, rate: int, start: np.datetime64, middle: np.datetime64
    ) -> tuple[MeterResult, MeterResult]:
        """The results of a signal's two halves, with the clock set at the start of each."""
        self.heartbeat()
        meter = self._meter(rate, per_unit.shape[1], start_time=start)
        first, second = np.split(self.volts * per_unit, 2)
        if self.board is None:
            before = meter.process(first)
            meter.set_time(middle)
            return before, meter.process(second)
        self.board.start(meter, block=BOARD_BLOCK)
        parts = self.board.process(first), self.board.set_time(middle), self.board.process(second)
        outputs = [part.outputs for part in parts]
        return _result(meter, outputs[:1]), _result(meter, outputs[1:])

    def generate(
        self, hertz: float, seconds: np.ndarray, rate: int, highest_order: int = 1
    ) -> MeterResult:
        """Have the signal made beside the meter, which then gives only its slowest records.

        `seconds` has shape (n, channels, 3): each second's RMS, and the peak-to-peak depth and the
        frequency of its rectangular modulation.
        """
        meter = SourcedMeter(
            self.config(rate, seconds.shape[1]), highest_order=highest_order, report_rate=0
        )
        rows = np.insert(seconds.reshape(len(seconds), -1), 0, hertz, axis=1).astype(np.float32)
        if self.board is not None:
            self.board.start(meter, block=_SECONDS_A_REQUEST)
        parts = []
        for first in range(0, len(rows), _SECONDS_A_CALL):
            self.heartbeat()
            piece = rows[first : first + _SECONDS_A_CALL]
            if self.board is None:
                parts.append(meter._process(piece))
            else:
                parts.append(self.board.process(piece).outputs)
        return _result(meter, parts)


def clock(seconds: float, rate: int = RATE) -> np.ndarray:
    """The times of the samples, as a column."""
    return np.arange(round(seconds * rate))[:, None] / rate
