"""The twin of ``pq_joint``: an extended Kalman filter over harmonic phasors and frequency.

Time is in nominal cycles. The states `x` are, for each channel, two weights an order and the DC
level; then the offset from nominal frequency in radians a cycle, and its rate of change.
Measurements are linearised about `x` and move `correction`. While tracking, that is added to `x`
after each sample. In the fit that follows a change, it is added after each pass over the stored
samples, which makes a pass one Gauss-Newton step.
"""

from collections.abc import Iterator
from dataclasses import astuple, dataclass

import numpy as np

from pyembedpq.kernels import joint
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import (
    F32,
    ONE,
    PI,
    TWO_PI,
    ZERO,
    flush,
    flush_all,
    maximum,
    total,
)
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.kalman.phasors import DEAD_PU, LARGEST_STATE_PU, per_unit
from pyembedpq.reference.kalman.ud import Covariance
from pyembedpq.results import Flag

_MISSING = F32(1e30)
_WINDOW_CYCLES = 1.32
_REPLAY = 8
_OFFSET_PRIOR, _ROCOF_PRIOR = F32(0.15), F32(0.0025)
_FIRST_NOISE, _LEAST_NOISE = F32(0.01), F32(1e-10)
_CHANGE_RATIO = F32(4)
_TRUSTED_ERROR, _TRUST_CYCLES = F32(6.28e-4), 25
_PATIENCE_PERIODS = 32


@dataclass
class _Channel:
    """``pq_joint_channel``."""

    sum: F32 = ZERO
    noise: F32 = ZERO
    recent: F32 = ZERO
    usual: F32 = ZERO
    highest: F32 = ZERO
    taken: F32 = ZERO


def _bounded(values: np.ndarray) -> np.ndarray:
    return np.clip(flush_all(values), -LARGEST_STATE_PU, LARGEST_STATE_PU)


class JointTracker(Twin, joint.JointTracker):
    """`pyembedpq.JointTracker` in NumPy."""

    x: np.ndarray

    def _begin(self) -> None:
        model = self._model
        self.orders = np.array(model.orders, F32)
        self.channels, self.order_count = model.channels, len(model.orders)
        self.width = 2 * self.order_count + 1
        self.states = self.channels * self.width + 2
        self.nominal_hz = self.frequency_hz = F32(model.nominal_hz)
        rows = F32(model.rate_hz) / self.nominal_hz
        self.averaged = max(int(rows / maximum(64, 4 * self.orders.max())), 1)
        cycle, fewest = rows / F32(self.averaged), 4 * self.order_count + 6
        self.window = int(maximum(_WINDOW_CYCLES * cycle, fewest))
        self.period = int(maximum(cycle + 1, 32))
        self.gathered, self.flags = 0, Flag.HELD + Flag.SETTLING
        self.per_unit = 1 / (maths.SQRT2 * F32(model.nominal_rms))
        self.sample_cycles = 1 / cycle
        self.growth = 1 + 1 / maximum(F32(self._memory_cycles) * cycle, fewest)
        self.held_offset = self.rocof_hz_s = ZERO
        self.channel = [_Channel() for _ in range(self.channels)]
        self.turns = np.zeros(self.order_count, F32)
        self.correction, self.h = np.zeros((2, self.states), F32)
        self.covariance = Covariance(np.zeros(self.states))
        self.stored = np.zeros((self.window, self.channels), F32)
        self._begin_fit()

    def _of(self, vector: np.ndarray, channel: int) -> np.ndarray:
        return vector[channel * self.width : (channel + 1) * self.width]

    def _prior_mean(self) -> np.ndarray:
        return np.array([0] * (self.states - 2) + [self.held_offset, 0], F32)

    def _prior_variances(self) -> np.ndarray:
        phasors = np.full(self.states - 2, self.largest * self.largest)
        return np.append(phasors, [_OFFSET_PRIOR, _ROCOF_PRIOR])

    def _least_noise(self) -> F32:
        return _LEAST_NOISE * (self.largest * self.largest)

    def _turns_after(self, cycles: F32) -> np.ndarray:
        offset, rocof = self.x[-2:]
        return self.turns + self.orders * (cycles * (1 + (offset + 0.5 * cycles * rocof) / TWO_PI))

    def _measure(self, channel: int, sample: F32, cycles: F32) -> F32:
        """Take in a sample from `cycles` after the state's time. Returns the innovation's power."""
        x, noise = self._of(self.x, channel), self.channel[channel].noise
        real, imag = x[0:-1:2], x[1::2]
        cos, sin = np.array([maths.sincos(turns) for turns in self._turns_after(cycles)]).T
        fitted = total(np.append(x[-1], real * cos - imag * sin))
        slope = -total(self.orders * (real * sin + imag * cos))  # by the fundamental's phase
        self.h[:] = 0
        self._of(self.h, channel)[:] = np.append(np.column_stack([cos, -sin]), ONE)
        self.h[-2:] = flush(slope * cycles), flush(slope * cycles * (0.5 * cycles))

        innovation = flush(sample - fitted - total(self.h * self.correction))
        variance = self.covariance.update(self.h, noise)
        self.correction = _bounded(self.correction + self.covariance.gain * innovation)
        return flush(innovation * (innovation * (noise / variance)))

    def _apply_correction(self) -> None:
        self.x, self.correction = _bounded(self.x + self.correction), np.zeros_like(self.x)
        self.x[-2:] = maths.clamp(self.x[-2], -PI, TWO_PI), maths.clamp(self.x[-1], -1, 1)

    def _advance(self, cycles: F32) -> None:
        """An error in frequency turns every phasor, which shears the last two columns of U."""
        turns, u = self._turns_after(cycles), self.covariance.u
        self.turns = np.array([each - maths.nearest(each) for each in turns])
        lever = u[-2, -1] + 0.5 * cycles
        for channel in range(self.channels):
            x = self._of(self.x, channel)
            angles = self.orders * cycles
            turned = np.column_stack([-(angles * x[1::2]), angles * x[0:-1:2]]).ravel()
            self._of(u[:, -2], channel)[:-1] += turned
            self._of(u[:, -1], channel)[:-1] += turned * lever
        u[-2, -1] += cycles
        self.x[-2] = flush(self.x[-2] + cycles * self.x[-1])
        self.covariance.d = np.minimum(self.covariance.d * self.growth, self._prior_variances())

    def _next_pass_end(self, age: int) -> int:
        """Each pass just catches up with the input, and the last ends with the window."""
        end = self.window
        while (start := end - (end + _REPLAY - 1) // _REPLAY) > age:
            end = start
        return end

    def _begin_fit(self) -> None:
        """The first pass replays nothing: under half a cycle fits many a wrong frequency."""
        self.age = self.unmeasured = 0
        self.largest = ONE
        self.replayed = self.pass_end = self._next_pass_end(self.window // 3)
        self.x = self._prior_mean()
        for channel in self.channel:
            channel.taken = ZERO

    def _begin_pass(self) -> None:
        self.pass_end, self.replayed = self._next_pass_end(self.age), 0
        self.covariance.u[:] = 0
        self.covariance.d = self._prior_variances()
        self.correction = self._prior_mean() - self.x
        for channel in self.channel:
            channel.recent = channel.highest = channel.taken = ZERO

    def _end_pass(self) -> None:
        self._apply_correction()
        for channel in self.channel:
            noise = _FIRST_NOISE * (self.largest * self.largest)
            if channel.taken > 0:
                noise = maximum(channel.recent / channel.taken, 0.01 * channel.noise)
            channel.noise = channel.recent = maximum(noise, self._least_noise())
            channel.usual = maximum(channel.highest, _CHANGE_RATIO * channel.noise)
            channel.highest = ZERO
        if self.age < self.window:
            self._begin_pass()
        else:
            self.pass_end = 0
            self._advance(F32(self.window - 1) * self.sample_cycles)

    def _fit(self, samples: np.ndarray) -> None:
        self.stored[self.age] = samples
        self.largest = np.abs(samples[samples < _MISSING]).max(initial=self.largest)
        self.age += 1
        for replayed in range(self.replayed, min(self.replayed + _REPLAY, self.age)):
            for index in np.flatnonzero(self.stored[replayed] < _MISSING).tolist():
                cycles, channel = F32(replayed) * self.sample_cycles, self.channel[index]
                power = self._measure(index, self.stored[replayed, index], cycles)
                channel.recent += power
                channel.highest = maximum(channel.highest, power)
                channel.taken += 1
            self.replayed += 1
        if self.age == self.pass_end:
            self._end_pass()

    def _track(self, samples: np.ndarray) -> bool:
        """One step of the extended filter. Returns whether the signal has changed."""
        self.age += 1
        periods, into_period = divmod(self.age - self.window, self.period)
        if periods == _PATIENCE_PERIODS:
            self.age -= self.period
        self._advance(self.sample_cycles)
        changed = False
        for index, channel in enumerate(self.channel):
            if samples[index] < _MISSING:
                power = self._measure(index, samples[index], ZERO)
                channel.recent = flush(channel.recent + 0.25 * (power - channel.recent))
                noise = channel.noise + (power - channel.noise) / F32(self.period)
                channel.noise = maximum(noise, self._least_noise())
                channel.highest = maximum(channel.highest, channel.recent)
                changed |= bool(channel.recent > _CHANGE_RATIO * channel.usual)
            if not into_period:
                channel.usual = max(channel.highest, 0.7 * channel.usual, 2 * channel.noise)
                channel.highest = ZERO
        self._apply_correction()
        return changed

    def _judge(self, samples: np.ndarray) -> int:
        """The flags that say why the frequency is not measured. With none, it is reported."""
        if self.pass_end:
            return Flag.HELD + Flag.SETTLING
        real, imag = self.x[0 : -2 : self.width], self.x[1 : -2 : self.width]
        least = [maximum(DEAD_PU * DEAD_PU, channel.noise) for channel in self.channel]
        live = real * real + imag * imag >= least
        if not live.any():
            return Flag.HELD + Flag.DEAD
        if not (samples[live] < _MISSING).any():
            return Flag.HELD
        d, shear, (offset, rocof) = self.covariance.d, self.covariance.u[-2, -1], self.x[-2:]
        trusted = _TRUSTED_ERROR * maths.minimum(F32(self.age) * self.sample_cycles, _TRUST_CYCLES)
        if d[-2] + shear * (shear * d[-1]) > trusted * trusted or not -PI < offset < TWO_PI:
            return Flag.HELD + Flag.SETTLING
        self.held_offset, self.unmeasured = offset, 0
        self.frequency_hz = self.nominal_hz + self.nominal_hz * (offset / TWO_PI)
        self.rocof_hz_s = self.nominal_hz * self.nominal_hz * (rocof / TWO_PI)
        return 0

    def _step(self) -> int:
        sums = np.array([channel.sum for channel in self.channel])
        samples = np.where(sums < _MISSING, flush_all(sums / F32(self.averaged)), _MISSING)
        changed = False
        if not self.pass_end:
            changed = self._track(samples)
            self.unmeasured += 1
            if changed or self.unmeasured > _PATIENCE_PERIODS * self.period:
                self._begin_fit()
        if self.pass_end:
            self._fit(samples)
        self.rocof_hz_s = ZERO
        self.flags = self._judge(samples)
        for channel in self.channel:
            channel.sum = ZERO
        self.gathered = 0
        return Flag.CHANGE * changed

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        for row, (values, good) in enumerate(zip(*per_unit(samples, self.per_unit), strict=True)):
            for index, channel in enumerate(self.channel):
                channel.sum = channel.sum + flush(values[index]) if good[index] else _MISSING
            self.gathered += 1
            changed = self._step() if self.gathered == self.averaged else 0
            out.frequency_hz[row], out.rocof_hz_s[row] = self.frequency_hz, self.rocof_hz_s
            out.flags[row] = self.flags + changed + Flag.BAD_SAMPLE * (not good.all())

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "channels order_count states averaged gathered window")
        yield from scalars(self, np.uint32, "period age replayed pass_end unmeasured flags")
        yield from scalars(self, F32, "nominal_hz per_unit sample_cycles growth largest")
        yield from scalars(self, F32, "held_offset frequency_hz rocof_hz_s")
        yield "channel", np.array([astuple(channel) for channel in self.channel], F32)
        yield from scalars(self, F32, "orders turns x correction h")
        yield from self.covariance.fields()
        yield "stored", self.stored
