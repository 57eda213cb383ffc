"""Each bus's sags, found in its estimated waveform by the same monitor that `analyze` uses."""

import copy
import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyembedpq._arguments import number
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


def check_threshold(sag_pu: float) -> None:
    number("the sag threshold", sag_pu, 0.2, 0.995)


def _later(event: Event, seconds: float) -> Event:
    times = {name: getattr(event, name) for name in ("start_s", "onset_s", "alarm_s")}
    return replace(event, **{name: at + seconds for name, at in times.items() if at is not None})


def monitor_buses(
    shares: np.ndarray, rate: float, hertz: float, sag_pu: float, first_s: float = 0.0
) -> Iterator[tuple[np.ndarray, tuple[Event, ...]]]:
    """For each bus, its phases' half-cycle RMS at each sample, NaN before the first, and its sags.

    `shares` is of shape (samples, buses, phases), with a peak of 1 before the event, and so is the
    RMS. The first sample is at `first_s`.
    """
    nominal_rms, phases = math.sqrt(0.5), shares.shape[2]
    fresh = Monitor(
        Config(rate, hertz, nominal_rms=nominal_rms, channels=phases, offset=0.0, sag_pu=sag_pu)
    )
    for waves in shares.transpose(1, 0, 2):
        monitor = copy.copy(fresh)  # quicker than converging its gain again
        result = monitor.process(waves)
        rms = np.where(np.cumsum(result.rms, axis=0) > 0, result.rms / nominal_rms, np.nan)
        events = result.events + monitor.open_events()
        yield rms, tuple(_later(event, first_s) for event in events if event.type == "sag")
