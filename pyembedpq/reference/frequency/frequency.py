"""The twin of ``pq_frequency``: the harmonic estimator and the tracker, each feeding the other."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import Model
from pyembedpq.kernels import frequency
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base.maths import F32, SQRT2, ZERO, flush, scaled
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.frequency.tracker import SMALL, Tracker
from pyembedpq.reference.kalman.harmonic_channel import Sample
from pyembedpq.reference.kalman.harmonics import LIMIT_PU, Harmonics
from pyembedpq.results import Flag

NEVER_LOCKED, RETUNED, LOCKED = range(3)


class Frequency:
    def __init__(self, model: Model, channels: int, nominal_rms: float, dead_pu: float) -> None:
        rate, nominal = F32(model.rate), F32(model.nominal_hz)
        self.harmonics = Harmonics(model, channels, nominal_rms, reopen_all=False)
        self.tracker = Tracker(
            rate, nominal, F32(model.start_hz or nominal), channels, F32(dead_pu)
        )
        self.tracker_at = 8 + sum(value.nbytes for _, value in self.harmonics.fields())
        self.lock = NEVER_LOCKED

    def step(self, c: int, value: F32, valid: bool) -> Sample:
        """One sample of channel `c`."""
        harmonics, phase = self.harmonics, self.tracker.phases[c]
        predicted, power = harmonics.channels[c].predicted, harmonics.channels[c].power
        seen = harmonics.channels[c].step(value, valid)
        early = harmonics.starting and harmonics.steps < harmonics.cycle_samples + harmonics.states
        if early:  # the harmonics are not known yet
            seen = seen._replace(cleaned=value if valid else ZERO)
        if early or 4 * harmonics.channels[c].missing > harmonics.cycle_samples:
            phase.disturbed |= Flag.BAD_SAMPLE
        if seen.flags & Flag.CHANGE:  # on a clean signal, a small frequency error shows as one too
            large = (value - predicted) * (value - predicted) > SMALL * power
            phase.disturbed |= Flag.CHANGE if large else Flag.SETTLING
            phase.disturbed |= Flag.DEAD * bool(power < 0.04)
        self.tracker.banks[c].run[self.tracker.filled] = seen.cleaned
        return seen

    def end_frame(self) -> bool:
        """Returns whether the run was full, so that there are new details and a new frequency."""
        self.tracker.filled += 1
        if self.tracker.filled < 2**self.tracker.levels:
            return False
        self._update()
        return True

    def _update(self) -> None:
        tracker, before_hz = self.tracker, self.tracker.frequency_hz
        tracker.update()
        if not tracker.locked:
            return
        self.harmonics.set_frequency(tracker.frequency_hz)
        far_off = abs(tracker.frequency_hz - before_hz) > 0.01 * tracker.nominal_hz
        if self.lock == RETUNED or not far_off:
            self.lock = LOCKED
            return
        # The harmonics were taken out at the wrong frequency, so lock once more.
        if self.lock == NEVER_LOCKED:
            self.harmonics.restart(forget=False)
        tracker.restart()
        self.lock = RETUNED

    def restart(self) -> None:
        self.harmonics.restart(forget=True)
        self.tracker.restart()
        self.lock = NEVER_LOCKED

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "tracker_at lock")
        yield from nested("harmonics", self.harmonics.fields())
        yield from nested("tracker", self.tracker.fields())


class FrequencyTracker(Twin, frequency.FrequencyTracker):
    """The twin of `pyembedpq.FrequencyTracker`."""

    def _begin(self) -> None:
        self._kernel = Frequency(self._model, self.channels, self._nominal_rms, self._dead_pu)

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        kernel, tracker = self._kernel, self._kernel.tracker
        for k, frame in enumerate(scaled(samples, 1 / (SQRT2 * F32(self._nominal_rms)))):
            kernel.harmonics.begin()
            flags = 0
            for c, value in enumerate(frame):
                flags |= kernel.step(c, flush(value), abs(value) <= LIMIT_PU).flags
            out.frequency_hz[k], out.rocof_hz_s[k] = tracker.frequency_hz, tracker.rocof_hz_s
            out.flags[k] = flags | (0 if tracker.locked else Flag.HELD)
            kernel.end_frame()

    def fields(self) -> Iterator[Field]:
        return self._kernel.fields()
