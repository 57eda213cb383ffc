"""The meter, in C."""

import numpy as np

from pyembedpq._core import meter as core
from pyembedpq._front.meter import MeterFront
from pyembedpq._kernel import Kernel, pieces
from pyembedpq.meter.records import Kind


class Meter(MeterFront, Kernel):
    """The standard measurements of one to three voltages, block by block in fixed memory.

    Parameters
    ----------
    config : Config
        Gives the rate, the nominal frequency (50 or 60 Hz) and RMS, the channels, the offset and
        the event thresholds. DC beyond the given offset counts in the magnitude.
    highest_order : int, optional
        By default 50, or the highest that the rate carries.
    lamp : {230, 120, 0}, optional
        The flickermeter's lamp, or 0 for none. By default 230 V at 50 Hz and 120 V at 60 Hz, and
        none under 15 samples a cycle.
    rapid_pu : float
        The threshold of a rapid voltage change.
    report_rate : int
        Phasor reports a second.
    interval_s : int
        Of Pst and of `MeterResult.ten_minutes`. Plt and `MeterResult.two_hours` take 12.
    """

    def _begin(self) -> None:
        self._start(self._struct(), core.size, core.init)

    def _run(self, samples: np.ndarray) -> list[bytes]:
        with self._lock:
            parts = [
                core.process(self._memory, samples[rows].ravel())
                for rows in pieces(len(samples), 1000)
            ]
        return [b"".join(part[kind] for part in parts) for kind in Kind]

    def _open(self) -> list[tuple[int, int, float, int]]:
        with self._lock:
            return core.open_events(self._memory)


class SourcedMeter(Meter):
    """On a board, its rows are orders for the source in ``firmware_sim/kernels/meter_source.c``."""
