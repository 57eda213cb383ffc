"""The twin of ``pq_frequency``: the harmonic estimator and the tracker, each feeding the other."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import Model
from pyembedpq.kernels import frequency
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base.maths import F32, SQRT2, ZERO, flush, scaled
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.frequency.tracker import TRACKER_SMALL_CHANGE_SQUARED, Tracker
from pyembedpq.reference.kalman.harmonics import HARMONICS_LIMIT_PU, Harmonics
from pyembedpq.reference.kalman.harmonics_step import HarmonicsSample
from pyembedpq.results import Flag

# The stages of locking. RELOCKING follows a lock far from the held frequency, and the next lock is
# then accepted wherever it is.
NEVER_LOCKED, RELOCKING, LOCKED = range(3)
# A lock further than this share of the nominal frequency from the held one was made while the
# harmonics were taken out at the wrong frequency. Locking once more is quicker than waiting for
# that error to fade.
RELOCK_SHARE = F32(0.01)
# A change on a phase under 0.2 per unit does not restart the other phases: 0.2^2.
WEAK_AMPLITUDE_SQUARED = F32(0.04)
# The tracker drops a phase whose recent bad samples amount to over a quarter of a cycle.
BAD_CYCLE_DIVISOR = 4


class Frequency:
    def __init__(self, model: Model, channels: int, nominal_rms: float, dead_pu: float) -> None:
        rate, nominal = F32(model.rate), F32(model.nominal_hz)
        self.harmonics = Harmonics(model, channels, nominal_rms, reopen_all=False)
        self.tracker = Tracker(
            rate, nominal, F32(model.start_hz or nominal), channels, F32(dead_pu)
        )
        own_bytes = 2 * np.uint32().nbytes
        self.tracker_byte_offset = own_bytes + sum(
            value.nbytes for _, value in self.harmonics.fields()
        )
        self.lock_stage = NEVER_LOCKED

    def step(self, c: int, value: F32, valid: bool) -> HarmonicsSample:
        """One sample of channel `c`."""
        harmonics, phase = self.harmonics, self.tracker.phases[c]
        channel = harmonics.channels[c]
        predicted, amplitude_squared = channel.predicted, channel.amplitude_squared
        result = channel.step(value, valid)
        harmonics_unknown = (
            harmonics.starting
            and harmonics.startup_samples < harmonics.cycle_samples + harmonics.states
        )
        if harmonics_unknown:
            result = result._replace(fundamental_sample=value if valid else ZERO)
        too_many_bad = BAD_CYCLE_DIVISOR * channel.recent_bad_samples > harmonics.cycle_samples
        if harmonics_unknown or too_many_bad:
            phase.disturbance_flags |= Flag.BAD_SAMPLE
        if result.flags & Flag.CHANGE:
            # On a clean signal even a small error in the frequency shows as a change, again and
            # again. So only a large change restarts the tracker at once.
            innovation = value - predicted
            large = innovation * innovation > TRACKER_SMALL_CHANGE_SQUARED * amplitude_squared
            phase.disturbance_flags |= Flag.CHANGE if large else Flag.SETTLING
            phase.disturbance_flags |= Flag.DEAD * bool(amplitude_squared < WEAK_AMPLITUDE_SQUARED)
        self.tracker.banks[c].run[self.tracker.run_samples] = result.fundamental_sample
        return result

    def end_frame(self) -> bool:
        """Returns whether the run was full, so that there are new details and a new frequency."""
        self.tracker.run_samples += 1
        if self.tracker.run_samples < 2**self.tracker.levels:
            return False
        self._update()
        return True

    def _update(self) -> None:
        tracker, previous_hz = self.tracker, self.tracker.frequency_hz
        tracker.update()
        if not tracker.locked:
            return
        self.harmonics.set_frequency(tracker.frequency_hz)
        far_off = abs(tracker.frequency_hz - previous_hz) > RELOCK_SHARE * tracker.nominal_hz
        if self.lock_stage == RELOCKING or not far_off:
            self.lock_stage = LOCKED
            return
        # Only a first lock restarts the estimator, since that blinds the sag alarm for a cycle.
        if self.lock_stage == NEVER_LOCKED:
            self.harmonics.restart(clear_states=False)
        tracker.restart()
        self.lock_stage = RELOCKING

    def restart(self) -> None:
        self.harmonics.restart(clear_states=True)
        self.tracker.restart()
        self.lock_stage = NEVER_LOCKED

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "tracker_byte_offset lock_stage")
        yield from nested("harmonics", self.harmonics.fields())
        yield from nested("tracker", self.tracker.fields())


class FrequencyTracker(Twin, frequency.FrequencyTracker):
    """The twin of `pyembedpq.FrequencyTracker`."""

    def _begin(self) -> None:
        self._kernel = Frequency(self._model, self.channels, self._nominal_rms, self._dead_pu)

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        kernel, tracker = self._kernel, self._kernel.tracker
        for k, frame in enumerate(scaled(samples, 1 / (SQRT2 * F32(self._nominal_rms)))):
            kernel.harmonics.begin_frame()
            flags = 0
            for c, value in enumerate(frame):
                flags |= kernel.step(c, flush(value), abs(value) <= HARMONICS_LIMIT_PU).flags
            out.frequency_hz[k], out.rocof_hz_s[k] = tracker.frequency_hz, tracker.rocof_hz_s
            out.flags[k] = flags | (0 if tracker.locked else Flag.HELD)
            kernel.end_frame()

    def fields(self) -> Iterator[Field]:
        return self._kernel.fields()
