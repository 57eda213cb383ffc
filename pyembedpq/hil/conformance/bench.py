"""Where the test points run: in this process, or on a board."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from pyembedpq.config import Config
from pyembedpq.hil.conformance.points import Point
from pyembedpq.hil.protocol import unexpected
from pyembedpq.kernels.meter.kernel import Meter, SourcedMeter
from pyembedpq.kernels.meter.results import MeterResult

if TYPE_CHECKING:
    from pyembedpq.hil.board import Board

RATE = 12800
BOARD_LONG_CYCLE = 32  # samples a cycle of the long points on a board
SLOW_CYCLE = 8  # and of the points that last hours, anywhere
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

    def frequencies(self) -> list[float]:
        """Both ends of the Class A range, the nominal, and one that is only just off it."""
        return [round(share * self.nominal_hz, 3) for share in (0.85, 1, 1.0074, 1.15)]

    def point(self, test: str, conditions: str, error: float, limit: float, unit: str) -> Point:
        return Point(test, conditions, self.nominal_hz, error, limit, unit)

    def _config(self, rate: int, channels: int) -> Config:
        return Config(rate, self.nominal_hz, nominal_rms=self.volts, channels=channels)

    def measure(self, per_unit: np.ndarray, rate: int = RATE, report_rate: int = 0) -> MeterResult:
        """Run a signal of shape (n, channels) through a new meter."""
        self.heartbeat()
        meter = Meter(self._config(rate, per_unit.shape[1]), report_rate=report_rate)
        if self.board is None:
            return meter.process(self.volts * per_unit)
        self.board.start(meter, block=256)
        return _result(meter, [self.board.process(self.volts * per_unit).outputs])

    def generate(
        self, hertz: float, seconds: np.ndarray, rate: int, highest_order: int = 1
    ) -> MeterResult:
        """Have the signal made beside the meter, which then gives only its slowest records.

        `seconds` has shape (n, channels, 3): each second's RMS, and the peak-to-peak depth and the
        frequency of its rectangular modulation.
        """
        meter = SourcedMeter(
            self._config(rate, seconds.shape[1]), highest_order=highest_order, report_rate=0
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
