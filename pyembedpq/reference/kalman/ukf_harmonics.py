"""The twin of ``pq_ukf_harmonics``: a frequency offset, turning phasors and a DC level."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import ukf_harmonics
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, ONE, SQRT2, ZERO, flush, maximum, minimum, total
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.kalman.phasors import (
    PHASORS_DEAD_PU,
    PHASORS_MAX_FREQUENCY_RATIO,
    PHASORS_MIN_FREQUENCY_RATIO,
    per_unit,
)
from pyembedpq.reference.kalman.ukf import Ukf
from pyembedpq.results import Flag

OFFSET, REAL, IMAGINARY = range(3)  # the first states; the other orders and the DC level follow
MAX_OFFSET = F32(0.2)  # as a share of the frequency

# The sigma points: the widest spread, which float32 resolves best, and a Gaussian's beta.
ALPHA = 1
BETA = 2
KAPPA = 0

CYCLE_NOISE_PU = 0.002  # of the mean of a cycle's samples, so that every rate acts alike
OFFSET_NOISE_RATIO = 0.04  # makes the offset follow at half a phasor's speed

# The deviations at the start, and how long the estimates then take to settle.
INITIAL_OFFSET_DEVIATION = 0.01
INITIAL_FUNDAMENTAL_DEVIATION_PU = 1
INITIAL_HARMONIC_DEVIATION_PU = 0.05  # and the DC level's
INITIAL_PEAK_ERROR_PU = F32(0.2)  # stands for the last cycle's, during the first
INITIAL_SETTLING_CYCLES = 2

# An outlier's error is over OUTLIER_RATIO times the last cycle's peak, plus OUTLIER_MARGIN_PU.
OUTLIER_RATIO = 1.5
OUTLIER_MARGIN_PU = 0.02  # of the fundamental, if that is over 1 per unit
OUTLIERS_IN_A_CHANGE = 2  # in a row
CHANGE_DEVIATION_PU = F32(0.5)  # the fundamental's process noise in the step after a change


def amplitude_of(x: np.ndarray) -> F32:
    return maths.sqrt(x[REAL] * x[REAL] + x[IMAGINARY] * x[IMAGINARY])


def predicted_sample(points: np.ndarray) -> np.ndarray:
    """For each row, the sum of the phasors' real parts and the DC level."""
    return maths.flush_all(total(points[:, REAL::2].T))[:, None]


def rotation_by(turns: F32) -> tuple[F32, F32]:
    """The versine, 1 - cos, which stays precise at a small angle, and the sine."""
    half = maths.sincos(0.5 * turns)
    return flush(2 * half.sin * half.sin), 2 * half.sin * half.cos


class UkfHarmonicsChannel:
    """One channel's filter, and its detector of outliers and changes."""

    def __init__(self, states: int, cycle_samples: int) -> None:
        self.ukf = Ukf(states, measurements=1, alpha=ALPHA, beta=BETA, kappa=KAPPA)
        deviations = np.full(states, INITIAL_HARMONIC_DEVIATION_PU, F32)
        deviations[OFFSET] = INITIAL_OFFSET_DEVIATION
        deviations[[REAL, IMAGINARY]] = INITIAL_FUNDAMENTAL_DEVIATION_PU
        self.ukf.root = np.diag(deviations)
        self.cycle_samples = self.cycle_samples_left = cycle_samples
        self.settling_samples = INITIAL_SETTLING_CYCLES * cycle_samples
        self.last_peak_error_pu, self.peak_error_pu = INITIAL_PEAK_ERROR_PU, ZERO
        self.outliers = self.change_pending = 0

    def accept_sample(self, sample: F32) -> bool:
        """Compare the prediction's error with the last cycle's largest. False for an outlier."""
        error = abs(flush(sample) - predicted_sample(self.ukf.state[None])[0, 0])
        limit = OUTLIER_RATIO * self.last_peak_error_pu + OUTLIER_MARGIN_PU * maximum(
            amplitude_of(self.ukf.state), 1
        )
        detecting = self.settling_samples <= self.cycle_samples // 2
        self.outliers = min(self.outliers + 1, OUTLIERS_IN_A_CHANGE) if error > limit else 0
        self.peak_error_pu = maximum(self.peak_error_pu, minimum(error, limit))
        self.cycle_samples_left -= 1
        if not self.cycle_samples_left:
            self.last_peak_error_pu, self.peak_error_pu = self.peak_error_pu, ZERO
            self.cycle_samples_left = self.cycle_samples
        if detecting and self.outliers == OUTLIERS_IN_A_CHANGE:
            self.change_pending, self.settling_samples = 1, self.cycle_samples
        return not (detecting and self.outliers)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "last_peak_error_pu peak_error_pu")
        yield from scalars(self, np.uint32, "cycle_samples_left settling_samples")
        yield from scalars(self, np.uint32, "outliers change_pending")
        yield from nested("ukf", self.ukf.fields())


class UnscentedHarmonicFilter(Twin, ukf_harmonics.UnscentedHarmonicFilter):
    """The twin of `pyembedpq.UnscentedHarmonicFilter`.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> twin = pq.reference.UnscentedHarmonicFilter(800, orders=[1])
    >>> kernel = pq.UnscentedHarmonicFilter(800, orders=[1])
    >>> block = pq.signals.waveform(800, 0.02)
    >>> results = twin.process(block), kernel.process(block)
    >>> twin.snapshot() == kernel.snapshot()
    True
    """

    def _begin(self) -> None:
        self._rate_hz, self._nominal_hz, self._nominal_rms = np.array(self._model[:3], F32)
        self._orders = np.array(self.orders, F32)
        self._states = 2 * len(self.orders) + 2
        cycle, memory = self._rate_hz / self._nominal_hz, F32(self._memory_cycles)
        self._cycle_samples = int(cycle + 0.5)
        self._noise_pu = CYCLE_NOISE_PU * maths.sqrt(cycle)
        process_deviation = SQRT2 * self._noise_pu / (memory * cycle)
        self._process_root = np.diag(
            [OFFSET_NOISE_RATIO * process_deviation / memory]
            + [process_deviation] * (self._states - 1)
        )
        self._channels = [
            UkfHarmonicsChannel(self._states, self._cycle_samples)
            for _ in range(self._model.channels)
        ]
        self._set_frequency(self._model.nominal_hz)

    def _set_frequency(self, hz: float) -> None:
        bounded = maths.clamp(
            F32(hz),
            PHASORS_MIN_FREQUENCY_RATIO * self._nominal_hz,
            PHASORS_MAX_FREQUENCY_RATIO * self._nominal_hz,
        )
        self._turns_per_sample = bounded / self._rate_hz
        for channel in self._channels:
            channel.ukf.state[OFFSET] = 0

    def _transition(self, points: np.ndarray) -> np.ndarray:
        """Turn each phasor at its order times the point's own frequency."""
        amplitude = amplitude_of(points[0])
        offset_scale = maximum(amplitude, 1)  # the offset is stored times this
        decay = 1 - self._turns_per_sample if amplitude < PHASORS_DEAD_PU else ONE
        points[:, OFFSET] = decay * np.clip(
            points[:, OFFSET], -MAX_OFFSET * offset_scale, MAX_OFFSET * offset_scale
        )
        offsets, which = np.unique(
            maths.flush_all(points[:, OFFSET] / offset_scale), return_inverse=True
        )
        steps = self._orders * self._turns_per_sample
        table = np.array([[rotation_by(step + step * at) for step in steps] for at in offsets])
        versine, sin = table[which, :, 0], table[which, :, 1]
        real, imag = points[:, REAL:-1:2], points[:, IMAGINARY:-1:2]
        real[:], imag[:] = (
            real - (versine * real + sin * imag),
            imag - (versine * imag - sin * real),
        )
        return points

    def _step(self, index: int, sample: F32, good: bool) -> int:
        channel, process_root = self._channels[index], self._process_root.copy()
        if channel.change_pending:
            process_root[REAL, REAL] = process_root[IMAGINARY, IMAGINARY] = CHANGE_DEVIATION_PU
        flags, channel.change_pending = channel.ukf.predict(self._transition, process_root), 0
        if not good:
            flags |= Flag.BAD_SAMPLE
        elif channel.accept_sample(sample):
            flags |= channel.ukf.update(
                predicted_sample, np.array([[self._noise_pu]]), np.array([sample])
            )[0]
        if flags & Flag.HELD:
            channel = self._channels[index] = UkfHarmonicsChannel(self._states, self._cycle_samples)
            flags = Flag.BAD_SAMPLE
        flags |= Flag.CHANGE * channel.change_pending
        flags |= Flag.SETTLING * (channel.settling_samples > 0)
        if channel.settling_samples and not flags & Flag.BAD_SAMPLE:
            channel.settling_samples -= 1
        return flags | Flag.DEAD * bool(amplitude_of(channel.ukf.state) < PHASORS_DEAD_PU)

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        rms, peak = self._nominal_rms, SQRT2 * self._nominal_rms
        scaled, good = per_unit(samples, 1 / peak)
        for at, sample in np.ndenumerate(scaled):
            out.flags[at] = self._step(at[1], sample, bool(good[at]))
            x = self._channels[at[1]].ukf.state
            out.fitted[at] = peak * predicted_sample(x[None])[0, 0]
            out.fundamental_rms[at] = rms * amplitude_of(x)
            if out.phasors is not None and out.dc is not None:
                out.phasors[at], out.dc[at] = (rms * x[REAL:-1]).view(np.complex64), peak * x[-1]

    def fields(self) -> Iterator[Field]:
        yield "channels", np.array(len(self._channels), np.uint32)
        yield "order_count", np.array(len(self.orders), np.uint32)
        yield from scalars(self, np.uint32, "_cycle_samples")
        yield from scalars(
            self, F32, "_rate_hz _nominal_hz _nominal_rms _turns_per_sample _noise_pu"
        )
        for index, channel in enumerate(self._channels):
            yield from nested(f"channel[{index}]", channel.fields())
        yield from scalars(self, F32, "_orders _process_root")
        # PQ_UKF_WORK_FLOATS for one measurement. The C clears them after each block.
        yield "work", np.zeros((3 * self._states + 2) * (self._states + 1) + 2, F32)
