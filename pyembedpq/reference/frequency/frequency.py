"""The twin of ``pq_frequency``: the harmonic estimator and the tracker, each feeding the other."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import Model
from pyembedpq.kernels import frequency
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base.maths import F32, SQRT2, ZERO, flush, scaled
from pyembedpq.reference.base.state import Field, aligned, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.frequency.tracker import Tracker
from pyembedpq.reference.kalman.harmonics import HARMONICS_LIMIT_PU, Harmonics
from pyembedpq.reference.kalman.harmonics_step import HarmonicsSample
from pyembedpq.results import Flag

# If the first lock is further than this share of the nominal frequency from the start, the
# harmonics were found at the wrong frequency. Finding them again is quicker than waiting for that
# error to fade.
RESTART_SHARE = F32(0.01)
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
        # The demodulator rejects whole orders by itself. Others must be taken out for it.
        self.tracker.reads_run = not self.harmonics.whole_orders
        self.start_hz = self.tracker.frequency_hz  # 0 once the tracker has locked

    def step(self, c: int, value: F32, valid: bool) -> HarmonicsSample:
        """One sample of channel `c`."""
        harmonics, tracker = self.harmonics, self.tracker
        channel = harmonics.channels[c]
        result = channel.step(value, valid)
        harmonics_unknown = (
            harmonics.starting
            and harmonics.startup_samples < harmonics.cycle_samples + harmonics.states
        )
        if harmonics_unknown:
            result = result._replace(fundamental_sample=value if valid else ZERO)
        too_many_bad = BAD_CYCLE_DIVISOR * channel.recent_bad_samples > harmonics.cycle_samples
        if (harmonics_unknown and tracker.reads_run) or too_many_bad:
            tracker.demodulator.phases[c].is_unreliable = True
        tracker.put(c, value if valid else flush(result.fitted), result.fundamental_sample)
        return result

    def end_run(self) -> None:
        """Set the estimator's rotations to the tracker's frequency."""
        tracker = self.tracker
        if not tracker.locked:
            self.harmonics.hold_frequency()
            return
        self.harmonics.follow_frequency(tracker.frequency_hz)
        # Only a first lock restarts the estimator, since its estimates then take a cycle.
        far_off = abs(tracker.frequency_hz - self.start_hz) > RESTART_SHARE * tracker.nominal_hz
        if self.start_hz and far_off:
            self.harmonics.restart(clear_states=False)
        self.start_hz = ZERO

    def restart(self) -> None:
        self.harmonics.restart(clear_states=True)
        self.tracker.restart()
        self.start_hz = self.tracker.frequency_hz

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "tracker_byte_offset")
        yield from scalars(self, F32, "start_hz")
        yield from nested("harmonics", self.harmonics.fields())
        yield from nested("tracker", aligned(self.tracker.fields()))


class FrequencyTracker(Twin, frequency.FrequencyTracker):
    """The twin of `pyembedpq.FrequencyTracker`.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> twin = pq.reference.FrequencyTracker(800, orders=[1])
    >>> kernel = pq.FrequencyTracker(800, orders=[1])
    >>> block = pq.signals.waveform(800, 0.02)
    >>> results = twin.process(block), kernel.process(block)
    >>> twin.snapshot() == kernel.snapshot()
    True
    """

    def _begin(self) -> None:
        self._kernel = Frequency(self._model, self.channels, self._nominal_rms, self._dead_pu)
        self._kernel.tracker.has_bank = False

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        kernel, tracker = self._kernel, self._kernel.tracker
        for k, frame in enumerate(scaled(samples, 1 / (SQRT2 * F32(self._nominal_rms)))):
            kernel.harmonics.begin_frame()
            flags = 0
            for c, value in enumerate(frame):
                flags |= kernel.step(c, flush(value), abs(value) <= HARMONICS_LIMIT_PU).flags
            out.frequency_hz[k], out.rocof_hz_s[k] = tracker.frequency_hz, tracker.rocof_hz_s
            out.flags[k] = flags | (0 if tracker.locked else Flag.HELD)
            if tracker.step():
                kernel.end_run()

    def fields(self) -> Iterator[Field]:
        return self._kernel.fields()
