"""The twin of ``pq_harmonics``: the square-root Kalman harmonic estimator."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import FREQUENCY_SPAN, Model
from pyembedpq.kernels import harmonics
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, SQRT2, ZERO, flush, flush_all, total
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.kalman import factor
from pyembedpq.reference.kalman.harmonic_channel import Channel

LIMIT_PU = F32(1e8)
MOST_CYCLES = 100


def _process_noise(model: Model) -> np.ndarray:
    """The root of Q's diagonal. A lone phasor's error shrinks by root(Q / 2R) a sample."""
    noise, memory = F32(model.noise_pu), F32(model.memory_cycles if not model.process_pu else 1.5)
    shrink = 1 / (memory * (F32(model.rate) / F32(model.nominal_hz)))
    phasors = np.full(2 * len(model._orders), SQRT2 * shrink * noise)
    if model.process_pu:
        phasors = flush_all(np.array(model.process_pu, F32))
    given = flush_all(np.array(model.dc_process_pu or (0, 0), F32))
    dc = np.where(given > 0, given, np.array([shrink, shrink / memory]) * SQRT2 * noise)
    return np.concatenate([phasors, dc]) if model.dc else phasors


class Harmonics:
    """What all channels share: the model, the covariance and the gain."""

    def __init__(self, model: Model, channels: int, nominal_rms: float, reopen_all: bool) -> None:
        self.channel_count, self.order_count = channels, len(model._orders)
        self.settle, self.dc = model.settle, model.dc
        self.states = 2 * (self.order_count + self.dc)
        self.stride = -(-self.states // 8) * 8
        self.rate_hz, self.nominal_hz = F32(model.rate), F32(model.nominal_hz)
        self.nominal_rms, self.noise_pu = F32(nominal_rms), F32(model.noise_pu)
        self.cycle_samples = int(self.rate_hz / self.nominal_hz + 0.5)
        self.open_samples = self.cycle_samples * 3 // 2
        self.forget = 1 / maths.maximum(self.cycle_samples, 32)
        self.gain_sum, self.reopen_all = ZERO, reopen_all
        self.channel_floats = self.stride * (2 + self.states if reopen_all else 1)

        level = 2 * self.order_count
        self.same, self.cross, self.gain, self.converged = np.zeros((4, self.stride), F32)
        self.process = self._padded(_process_noise(model))
        self.orders = self._padded(model._orders)
        self.deviation = self._padded(np.ones(self.states))
        if model.initial_deviation_pu:
            self.deviation[:level] = np.maximum(model.initial_deviation_pu, 1e-12)
        if self.dc:  # level += slope * step; slope *= decay
            self.same[level : level + 2] = 1, maths.exp(-F32(model.dc_decay_per_s) / self.rate_hz)
            self.cross[level] = self.nominal_hz / self.rate_hz
        self.set_frequency(F32(model.start_hz or model.nominal_hz))
        initial = flush_all(self._padded(model.initial_pu or ()))
        self.channels = [Channel(self, initial.copy()) for _ in range(channels)]
        if self.settle:
            self._converge()
        self.restart(forget=False)

    def _padded(self, values: object) -> np.ndarray:
        given = np.array(values, F32)
        return np.pad(given, (0, self.stride - len(given)))

    def set_frequency(self, hz: F32) -> None:
        """Each phasor's transition is a rotation (Xi et al. 2017, eq. 4)."""
        low, high = (1 - FREQUENCY_SPAN) * self.nominal_hz, (1 + FREQUENCY_SPAN) * self.nominal_hz
        self.turns = maths.clamp(hz, low, high) / self.rate_hz
        for i in range(self.order_count):
            step = maths.sincos(self.orders[i] * self.turns)
            self.same[2 * i : 2 * i + 2] = step.cos
            self.cross[2 * i : 2 * i + 2] = -step.sin, step.sin

    def _reset_factor(self) -> None:
        self.u = np.diag(self.deviation)[: self.states].copy()

    def _recurse(self, predict: bool, process_noise: bool) -> None:
        if predict:
            factor.rotate(self.u, self.same, self.cross)
            if process_noise:
                factor.add_noise(self.u, self.process)
        self.gain, _ = factor.measure(self.u, self.noise_pu)

    def _converge(self) -> None:
        """Run the full recursion until a cycle moves the gain by under 0.1 %."""
        self._reset_factor()
        for cycles in range(MOST_CYCLES):
            for k in range(self.cycle_samples):
                self._recurse(predict=cycles + k > 0, process_noise=True)
            moved, self.converged = total((self.gain - self.converged) ** 2), self.gain
            if moved <= 1e-6 * total(self.gain**2):
                break
        cycle, samples = F32(self.cycle_samples), 2 / maths.maximum(self.gain[0], 1e-9)
        self.open_samples = int(maths.clamp(samples, 0.5 * cycle, 8 * cycle))

    def restart(self, forget: bool) -> None:
        self._reset_factor()
        self.steps, self.starting = 0, True
        for channel in self.channels:
            channel.age = self.open_samples
            channel.acquit()
            if forget:
                channel.predicted, channel.x[:] = ZERO, 0

    @property
    def learning(self) -> bool:
        """Whether the start-up is still too young to tell a change from its own errors."""
        return self.starting and self.steps < self.cycle_samples + self.states + 16

    def _start_is_over(self) -> bool:
        if not self.settle:
            return self.steps >= self.open_samples
        return self.steps >= self.cycle_samples and bool(
            total(self.gain**2) <= total(self.converged**2)
            or self.steps >= MOST_CYCLES * self.cycle_samples
        )

    def begin(self) -> None:
        """Bring the gain up to date for the next frame."""
        if self.settle and not self.starting:
            return
        self.starting = self.starting and not self._start_is_over()
        if self.starting or not self.settle:
            self._recurse(predict=self.steps > 0, process_noise=not self.settle)
            self.steps += self.starting
        else:
            self.gain = self.converged
        self.gain_sum = total(self.gain[::2])

    def phasors(self, channel: Channel, nominal_rms: F32) -> np.ndarray:
        """The states are already turned to the next sample: turn them back."""
        back = factor.transition(channel.x, self.same, -self.cross)[: 2 * self.order_count]
        return (flush_all(back) * nominal_rms).view(np.complex64)

    def dc_level(self, channel: Channel) -> F32:
        if not self.dc:
            return ZERO
        level, slope = self.states - 2, self.states - 1
        return flush(channel.x[level] - self.cross[level] * channel.x[slope] / self.same[slope])

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "channel_count order_count states stride settle dc")
        yield from scalars(self, np.uint32, "cycle_samples open_samples steps starting")
        yield from scalars(self, np.uint32, "channel_floats")
        yield from scalars(self, F32, "turns rate_hz nominal_hz nominal_rms noise_pu forget")
        yield from scalars(self, F32, "gain_sum")
        yield "reserved", np.zeros(6, np.uint32)
        yield from scalars(self, F32, "same cross gain converged process deviation orders")
        yield "factor", self.u
        yield "work", np.zeros_like(self.u)
        for c, channel in enumerate(self.channels):
            yield from nested(f"channel[{c}]", channel.fields())


class HarmonicFilter(Twin, harmonics.HarmonicFilter):
    """The twin of `pyembedpq.HarmonicFilter`."""

    def _begin(self) -> None:
        self._kernel = Harmonics(self._model, self.channels, self._nominal_rms, self._reopen_all)

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        kernel = self._kernel
        rms, peak = kernel.nominal_rms, SQRT2 * kernel.nominal_rms
        for at, value in enumerate(maths.scaled(samples, 1 / peak).flat):
            channel = kernel.channels[at % self.channels]
            if at % self.channels == 0:
                kernel.begin()
            seen = channel.step(value, abs(value) <= LIMIT_PU)
            out.fitted.flat[at] = flush(seen.fitted) * peak
            out.fundamental_rms.flat[at] = flush(maths.sqrt(channel.power)) * rms
            out.flags.flat[at] = seen.flags
            if out.phasors is not None and out.dc is not None:
                out.phasors.reshape(-1, len(self.orders))[at] = kernel.phasors(channel, rms)
                out.dc.flat[at] = kernel.dc_level(channel) * peak

    def _set_frequency(self, hz: float) -> None:
        self._kernel.set_frequency(F32(hz))

    def _gain_and_factor(self) -> tuple[np.ndarray, np.ndarray]:
        states = self._kernel.states
        return self._kernel.gain[:states].copy(), self._kernel.u[:, :states]

    def fields(self) -> Iterator[Field]:
        return self._kernel.fields()
