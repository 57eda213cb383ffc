"""Each bus's sags, found in its estimated waveform by the same monitor that `analyze` uses."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pyembedpq.config import Config
from pyembedpq.kernels.monitor import Monitor
from pyembedpq.results import Event


@dataclass(frozen=True)
class BusResult:
    """What one bus went through. Magnitudes are one-cycle RMS, per unit of the nominal voltage.

    Attributes
    ----------
    bus : int
    metered : bool
        Whether its voltage was measured.
    before_pu, min_pu : float
        Its undisturbed and its lowest voltage.
    uncertainty_pu : float
        One standard deviation of its voltage during the events.
    sags : tuple of Event
        Their threshold and `extreme_pu` are shares of `before_pu`, and their times are seconds
        from the first sample.
    """

    bus: int
    metered: bool
    before_pu: float
    min_pu: float
    uncertainty_pu: float
    sags: tuple[Event, ...]

    @property
    def depth_pu(self) -> float:
        """How far the voltage fell, whether or not that was a sag."""
        return max(self.before_pu - self.min_pu, 0.0)


def monitor_buses(
    voltages: np.ndarray, before_pu: np.ndarray, rate: float, hertz: float, sag_pu: float
) -> Iterator[tuple[np.ndarray, tuple[Event, ...]]]:
    """For each bus, its half-cycle RMS at each sample, NaN before the first, and its sags."""
    fresh = Monitor(Config(rate, hertz, nominal_rms=math.sqrt(0.5), offset=0.0, sag_pu=sag_pu))
    for voltage, before in zip(voltages.T, before_pu, strict=True):
        monitor = copy.copy(fresh)  # quicker than converging its gain again
        result = monitor.process(voltage / before)
        rms = np.where(np.cumsum(result.rms) > 0, result.rms * (math.sqrt(2) * before), np.nan)
        events = result.events + monitor.open_events()
        yield rms, tuple(event for event in events if event.type == "sag")
