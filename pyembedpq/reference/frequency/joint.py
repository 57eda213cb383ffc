"""The twin of ``pq_joint``: it tracks, looks for a change or a lost lock, and reports.

`joint_filter` has the states and their units, and `joint_fit` the fit that follows a change.
"""

from collections.abc import Iterator
from dataclasses import astuple

import numpy as np

from pyembedpq.kernels import joint
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, PI, TWO_PI, ZERO, flush, flush_all, maximum
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.frequency.joint_filter import (
    JOINT_CHANGE_RATIO,
    JOINT_MISSING,
    JointFilter,
)
from pyembedpq.reference.frequency.joint_fit import JointFit
from pyembedpq.reference.kalman.phasors import PHASORS_DEAD_PU, per_unit
from pyembedpq.results import Flag

# The input is averaged down, but not below either of these.
MIN_CYCLE_SAMPLES = 64
MIN_SAMPLES_PER_ORDER = 4  # in a period of the highest order

# The length of a fit: 26 ms at 50 Hz, within the 28 ms of Zhang et al. (2015).
FIT_CYCLES = 1.32
# A noise period is just over a cycle, or this many samples if that is more.
MIN_NOISE_PERIOD = 32

# The recent power of the innovation and the baseline, which show a change.
RECENT_POWER_GAIN = 0.25  # a mean over about four samples
BASELINE_DECAY = 0.7  # the baseline keeps at least this share through a noise period
MIN_BASELINE_RATIO = 2  # to the noise's variance

# A filter that falls behind takes its own lag for noise, trusts new samples ever less, and drifts
# away. So a lag of the fundamental of over 0.05 radians, at six deviations, is no lock.
# These are (0.05 / 2)^2 and 6^2 / 4; see _is_lagging().
MAX_HALF_LAG_SQUARED = F32(6.25e-4)
LAG_NOISE_RATIO = 9

# The frequency is reported while its standard error is under MAX_ERROR_PER_CYCLE for each cycle
# since the change, up to MAX_ERROR_CYCLES of them.
MAX_ERROR_PER_CYCLE = F32(6.28e-4)  # 0.01 % of nominal, in radians a cycle
MAX_ERROR_CYCLES = 25
REFIT_PERIODS = 32  # after this many noise periods with no frequency, a new fit begins


class JointTracker(Twin, joint.JointTracker):
    """The twin of `pyembedpq.JointTracker`.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> twin = pq.reference.JointTracker(800, orders=[1])
    >>> kernel = pq.JointTracker(800, orders=[1])
    >>> block = pq.signals.waveform(800, 0.02)
    >>> results = twin.process(block), kernel.process(block)
    >>> twin.snapshot() == kernel.snapshot()
    True
    """

    def _begin(self) -> None:
        model, orders = self._model, np.array(self._model.orders, F32)
        self.nominal_hz = self.frequency_hz = F32(model.nominal_hz)
        rows = F32(model.rate_hz) / self.nominal_hz
        min_cycle = maximum(MIN_CYCLE_SAMPLES, MIN_SAMPLES_PER_ORDER * orders.max())
        self.decimation = max(int(rows / min_cycle), 1)
        # A fit or the memory spans at least twice the unknowns of one channel.
        cycle, min_samples = rows / F32(self.decimation), 4 * len(orders) + 6
        self.noise_period = int(maximum(cycle + 1, MIN_NOISE_PERIOD))
        self.rows_summed = self.unmeasured_samples = 0
        self.flags, self.rocof_hz_s = Flag.HELD + Flag.SETTLING, ZERO
        self.pu_scale = 1 / (maths.SQRT2 * F32(model.nominal_rms))
        covariance_growth = 1 + 1 / maximum(F32(self._memory_cycles) * cycle, min_samples)
        self.ekf = JointFilter(orders, model.channels, 1 / cycle, covariance_growth)
        self.fit = JointFit(self.ekf, int(maximum(FIT_CYCLES * cycle, min_samples)))

    def _update_lag(self, index: int, innovation: F32) -> None:
        ekf = self.ekf
        x, h = ekf.states_of(ekf.x, index), ekf.states_of(ekf.h, index)
        channel, product = ekf.channel[index], innovation * (x[0] * h[1] - x[1] * h[0])
        channel.lag = flush(channel.lag + (product - channel.lag) / F32(self.noise_period))

    def _is_lagging(self) -> bool:
        """With an amplitude A and a lag of L radians, a channel's `lag` is A^2 L / 2.

        Noise of variance R gives it a variance of A^2 R / 4, over the samples of a noise period.
        """
        ekf = self.ekf
        for index, channel in enumerate(ekf.channel):
            real, imag = ekf.states_of(ekf.x, index)[:2]
            square = real * real + imag * imag
            noise = LAG_NOISE_RATIO * channel.noise_variance / F32(self.noise_period)
            if square < PHASORS_DEAD_PU * PHASORS_DEAD_PU:
                continue
            if channel.lag * channel.lag > square * maximum(MAX_HALF_LAG_SQUARED * square, noise):
                return True
        return False

    def _track(self, samples: np.ndarray) -> bool:
        """One step of the extended filter. Returns whether the signal has changed."""
        ekf, fit = self.ekf, self.fit
        fit.age_samples += 1
        periods, into_period = divmod(fit.age_samples - fit.fit_samples, self.noise_period)
        if periods == REFIT_PERIODS:
            fit.age_samples -= self.noise_period
        ekf.time_update(ekf.cycles_per_sample)
        changed = False
        for index, channel in enumerate(ekf.channel):
            if samples[index] < JOINT_MISSING:
                innovation, power = ekf.measurement_update(index, samples[index], ZERO)
                self._update_lag(index, innovation)
                channel.recent_power = flush(
                    channel.recent_power + RECENT_POWER_GAIN * (power - channel.recent_power)
                )
                change = (power - channel.noise_variance) / F32(self.noise_period)
                noise_variance = channel.noise_variance + change
                channel.noise_variance = maximum(noise_variance, ekf.min_noise_variance())
                channel.peak_power = maximum(channel.peak_power, channel.recent_power)
                changed |= bool(channel.recent_power > JOINT_CHANGE_RATIO * channel.baseline_power)
            if not into_period:
                channel.baseline_power = max(
                    channel.peak_power,
                    BASELINE_DECAY * channel.baseline_power,
                    MIN_BASELINE_RATIO * channel.noise_variance,
                )
                channel.peak_power = ZERO
        ekf.apply_correction()
        return changed

    def _report_frequency(self, samples: np.ndarray) -> int:
        """Update the reported frequency and return 0, or the flags that say why it is held."""
        ekf = self.ekf
        if self.fit.pass_end:
            return Flag.HELD + Flag.SETTLING
        real, imag = ekf.x[0 : -2 : ekf.channel_states], ekf.x[1 : -2 : ekf.channel_states]
        min_square = [
            maximum(PHASORS_DEAD_PU * PHASORS_DEAD_PU, channel.noise_variance)
            for channel in ekf.channel
        ]
        live = real * real + imag * imag >= min_square
        if not live.any():
            return Flag.HELD + Flag.DEAD
        if not (samples[live] < JOINT_MISSING).any():
            return Flag.HELD
        d, offset_by_rocof, (offset, rocof) = ekf.ud.d, ekf.ud.u[-2, -1], ekf.x[-2:]
        age_cycles = F32(self.fit.age_samples) * ekf.cycles_per_sample
        max_error = MAX_ERROR_PER_CYCLE * maths.minimum(age_cycles, MAX_ERROR_CYCLES)
        variance = d[-2] + offset_by_rocof * (offset_by_rocof * d[-1])
        if variance > max_error * max_error or not -PI < offset < TWO_PI:
            return Flag.HELD + Flag.SETTLING
        self.fit.held_offset, self.unmeasured_samples = offset, 0
        if self._is_lagging():  # a new fit begins with the next sample, from this estimate
            self.unmeasured_samples = REFIT_PERIODS * self.noise_period
            return Flag.HELD + Flag.SETTLING
        self.frequency_hz = self.nominal_hz + self.nominal_hz * (offset / TWO_PI)
        self.rocof_hz_s = self.nominal_hz * self.nominal_hz * (rocof / TWO_PI)
        return 0

    def _step(self) -> int:
        sums = np.array([channel.sum for channel in self.ekf.channel])
        samples = np.where(
            sums < JOINT_MISSING, flush_all(sums / F32(self.decimation)), JOINT_MISSING
        )
        changed = False
        if not self.fit.pass_end:
            changed = self._track(samples)
            self.unmeasured_samples += 1
            if changed or self.unmeasured_samples > REFIT_PERIODS * self.noise_period:
                self.unmeasured_samples = 0
                self.fit.begin()
        if self.fit.pass_end:
            self.fit.step(samples)
        self.rocof_hz_s = ZERO
        self.flags = self._report_frequency(samples)
        for channel in self.ekf.channel:
            channel.sum = ZERO
        self.rows_summed = 0
        return Flag.CHANGE * changed

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        for row, (values, good) in enumerate(zip(*per_unit(samples, self.pu_scale), strict=True)):
            for index, channel in enumerate(self.ekf.channel):
                channel.sum = channel.sum + flush(values[index]) if good[index] else JOINT_MISSING
            self.rows_summed += 1
            changed = self._step() if self.rows_summed == self.decimation else 0
            out.frequency_hz[row], out.rocof_hz_s[row] = self.frequency_hz, self.rocof_hz_s
            out.flags[row] = self.flags + changed + Flag.BAD_SAMPLE * (not good.all())

    def fields(self) -> Iterator[Field]:
        yield from scalars(self.ekf, np.uint32, "channels order_count states")
        yield from scalars(self, np.uint32, "decimation rows_summed")
        yield from scalars(self.fit, np.uint32, "fit_samples")
        yield from scalars(self, np.uint32, "noise_period")
        yield from scalars(self.fit, np.uint32, "age_samples replayed pass_end")
        yield from scalars(self, np.uint32, "unmeasured_samples flags")
        yield from scalars(self, F32, "nominal_hz pu_scale")
        yield from scalars(self.ekf, F32, "cycles_per_sample covariance_growth largest_pu")
        yield from scalars(self.fit, F32, "held_offset")
        yield from scalars(self, F32, "frequency_hz rocof_hz_s")
        yield "channel", np.array([astuple(channel) for channel in self.ekf.channel], F32)
        yield from scalars(self.ekf, F32, "orders turns x correction h")
        yield from self.ekf.ud.fields()
        yield "stored", self.fit.stored
