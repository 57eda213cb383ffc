"""The twin of ``pq_ticks``, which cuts each tracked cycle into the sag alarm's ticks."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.base.maths import F32, ONE, PI, ZERO, Rotation, flush, rotate, sincos
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.monitor.events import Events

QUARTERS = 4
MAX_QUARTER_TICKS = 16  # at higher rates a tick has more samples, so that the tables do not grow


def _average_gain(cycles: F32) -> F32:
    """The gain of an average over this many cycles."""
    return sincos(0.5 * cycles).sin / (PI * cycles)


class Ticks:
    """What the channels share: the present tick, and the thresholds."""

    def __init__(self, nominal_samples: F32, cycle_samples: F32, limits: Events) -> None:
        # A tick is at least a sample long at 5/4 of the nominal frequency.
        self.quarter_ticks = min(int(nominal_samples) // 5, MAX_QUARTER_TICKS)
        self.quarter = self.in_quarter = 0
        self.cycles = 1 / F32(QUARTERS * self.quarter_ticks)
        self.step, self.angle = sincos(self.cycles), Rotation(ONE, ZERO)
        self.inverse_gain = 1 / (_average_gain(self.cycles) * _average_gain(1 / nominal_samples))
        self.samples_to_end = self.cycles * cycle_samples
        self.scale = self.inverse_gain / self.samples_to_end
        self.sag_pu, self.release_pu = limits.sag_pu, limits.sag_pu + limits.hysteresis_pu
        self.sag_energy = flush(self.quarter_ticks * (self.sag_pu * self.sag_pu))
        self.release_energy = flush(self.quarter_ticks * (self.release_pu * self.release_pu))

    @property
    def index(self) -> int:
        """Of the present tick in its cycle."""
        return self.quarter * self.quarter_ticks + self.in_quarter

    def count_sample(self) -> bool:
        """Returns whether the present tick ends within the frame that was just added."""
        self.samples_to_end -= 1
        return bool(self.samples_to_end <= 0)

    def advance(self, cycle_samples: F32) -> None:
        length_samples = self.cycles * cycle_samples
        self.samples_to_end += length_samples
        self.scale = self.inverse_gain / length_samples
        following = (self.index + 1) % (QUARTERS * self.quarter_ticks)
        self.quarter, self.in_quarter = divmod(following, self.quarter_ticks)
        self.angle = Rotation(*rotate(*self.angle, self.step)) if following else Rotation(ONE, ZERO)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "samples_to_end scale angle step cycles inverse_gain")
        yield from scalars(self, F32, "sag_pu release_pu sag_energy release_energy")
        yield from scalars(self, np.uint32, "quarter_ticks index quarter in_quarter")
