"""The twin of ``pq_harmonics``: the square-root Kalman harmonic estimator."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import FREQUENCY_SPAN, QUANTITIES, Model
from pyembedpq.kernels import harmonics
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.kernels.model import LEAST_DEVIATION_PU
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, SQRT2, ZERO, flush, flush_all, total
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.kalman import factor
from pyembedpq.reference.kalman.harmonics_step import HarmonicsChannel
from pyembedpq.reference.kalman.model import model_process

# A sample beyond this many nominal peaks is bad. It leaves room for volts with nominal_rms = 1.
HARMONICS_LIMIT_PU = F32(1e8)
# The gain has converged when a cycle changes it by under 0.1 %: 0.001^2, as squares are compared.
GAIN_TOLERANCE_SQUARED = F32(1e-6)
# Neither the search for the steady-state gain nor the start-up runs for longer than this.
MAX_CONVERGENCE_CYCLES = 100
# A channel stays reopened for a time within these bounds, whatever the steady-state gain.
MIN_SETTLING_CYCLES = F32(0.5)
MAX_SETTLING_CYCLES = F32(8.0)
# This keeps a model with no process noise from dividing by a gain of zero.
MIN_GAIN = F32(1e-9)
# The innovation variance is averaged over a cycle, or over this many samples if that is more.
MIN_VARIANCE_SAMPLES = F32(32.0)
# The start-up learns the noise for a cycle, a sample for each state, and this many more.
NOISE_LEARNING_SAMPLES = 16


class Harmonics:
    """What all channels share: the model, the covariance and the gain."""

    def __init__(self, model: Model, channels: int, nominal_rms: float, reopen_all: bool) -> None:
        self.order_count = len(model._orders)
        self.settle, self.dc = model.settle, model.dc
        self.states = 2 * (self.order_count + self.dc)
        self.stride = -(-self.states // 8) * 8  # padded for vector code
        self.rate_hz, self.nominal_hz = F32(model.rate), F32(model.nominal_hz)
        self.nominal_rms, self.noise_pu = F32(nominal_rms), F32(model.noise_pu)
        self.cycle_samples = int(self.rate_hz / self.nominal_hz + 0.5)
        self.settling_samples = self.cycle_samples * 3 // 2
        self.variance_weight = 1 / maths.maximum(self.cycle_samples, MIN_VARIANCE_SAMPLES)
        self.gain_sum, self.reopen_all = ZERO, reopen_all
        self.quantity = QUANTITIES.index("voltage")
        self.channel_floats = self.stride * (2 + self.states if reopen_all else 1)

        dc_index = 2 * self.order_count
        self.rotation_cos, self.rotation_sin, self.gain, self.steady_gain = np.zeros(
            (4, self.stride), F32
        )
        self.process_deviation = self._padded(model_process(model))
        self.orders = self._padded(model._orders)
        self.initial_deviation = self._padded(np.ones(self.states))
        if model.initial_deviation_pu:
            self.initial_deviation[:dc_index] = np.maximum(
                model.initial_deviation_pu, LEAST_DEVIATION_PU
            )
        if self.dc:  # level += slope * step; slope *= decay
            decay = maths.exp(-F32(model.dc_decay_per_s) / self.rate_hz)
            self.rotation_cos[dc_index : dc_index + 2] = 1, decay
            self.rotation_sin[dc_index] = self.nominal_hz / self.rate_hz
        self.set_frequency(F32(model.start_hz or model.nominal_hz))
        initial = flush_all(self._padded(model.initial_pu or ()))
        self.channels = [HarmonicsChannel(self, initial.copy()) for _ in range(channels)]
        if self.settle:
            self._converge()
        self.restart(clear_states=False)

    def _padded(self, values: object) -> np.ndarray:
        given = np.array(values, F32)
        return np.pad(given, (0, self.stride - len(given)))

    def set_frequency(self, hz: F32) -> None:
        """Each phasor's transition is a rotation (Xi et al. 2017, eq. 4)."""
        low, high = (1 - FREQUENCY_SPAN) * self.nominal_hz, (1 + FREQUENCY_SPAN) * self.nominal_hz
        self.turns_per_sample = maths.clamp(hz, low, high) / self.rate_hz
        for i in range(self.order_count):
            step = maths.sincos(self.orders[i] * self.turns_per_sample)
            self.rotation_cos[2 * i : 2 * i + 2] = step.cos
            self.rotation_sin[2 * i : 2 * i + 2] = -step.sin, step.sin

    def _reset_factor(self) -> None:
        self.u = np.diag(self.initial_deviation)[: self.states].copy()

    def _factor_step(self, predict: bool, process_noise: bool) -> None:
        if predict:
            factor.apply_transition(self.u, self.rotation_cos, self.rotation_sin)
            if process_noise:
                factor.add_process_noise(self.u, self.process_deviation)
        self.gain, _ = factor.measurement_update(self.u, self.noise_pu)

    def _converge(self) -> None:
        """Run the full recursion until the gain is steady, and set the settling time from it."""
        self._reset_factor()
        for cycles in range(MAX_CONVERGENCE_CYCLES):
            for k in range(self.cycle_samples):
                self._factor_step(predict=cycles + k > 0, process_noise=True)
            change_squared, self.steady_gain = total((self.gain - self.steady_gain) ** 2), self.gain
            if change_squared <= GAIN_TOLERANCE_SQUARED * total(self.gain**2):
                break
        # After n samples a reopened phasor's gain is about 2 / n. The channel has settled when that
        # has fallen to the steady-state gain.
        cycle, samples = F32(self.cycle_samples), 2 / maths.maximum(self.gain[0], MIN_GAIN)
        self.settling_samples = int(
            maths.clamp(samples, MIN_SETTLING_CYCLES * cycle, MAX_SETTLING_CYCLES * cycle)
        )

    def restart(self, clear_states: bool) -> None:
        self._reset_factor()
        self.startup_samples, self.starting = 0, True
        for channel in self.channels:
            channel.samples_since_change = self.settling_samples
            channel.reset_cusum()
            if clear_states:
                channel.predicted, channel.x[:] = ZERO, 0

    @property
    def is_learning_noise(self) -> bool:
        """Whether the start-up is still learning the noise, with the change detector off."""
        return (
            self.starting
            and self.startup_samples < self.cycle_samples + self.states + NOISE_LEARNING_SAMPLES
        )

    def _startup_is_over(self) -> bool:
        if not self.settle:
            return self.startup_samples >= self.settling_samples
        return self.startup_samples >= self.cycle_samples and bool(
            total(self.gain**2) <= total(self.steady_gain**2)
            or self.startup_samples >= MAX_CONVERGENCE_CYCLES * self.cycle_samples
        )

    def begin_frame(self) -> None:
        """Bring the gain up to date for the next frame."""
        if self.settle and not self.starting:
            return
        self.starting = self.starting and not self._startup_is_over()
        if self.starting or not self.settle:
            self._factor_step(predict=self.startup_samples > 0, process_noise=not self.settle)
            self.startup_samples += self.starting
        else:
            self.gain = self.steady_gain
        self.gain_sum = total(self.gain[::2])

    def read_phasors(self, channel: HarmonicsChannel, nominal_rms: F32) -> np.ndarray:
        """The states are already turned to the next sample: turn them back."""
        back = factor.transition(channel.x, self.rotation_cos, -self.rotation_sin)[
            : 2 * self.order_count
        ]
        return (flush_all(back) * nominal_rms).view(np.complex64)

    def read_dc(self, channel: HarmonicsChannel) -> F32:
        if not self.dc:
            return ZERO
        dc_index, slope = self.states - 2, self.states - 1
        return flush(
            channel.x[dc_index]
            - self.rotation_sin[dc_index] * channel.x[slope] / self.rotation_cos[slope]
        )

    def fields(self) -> Iterator[Field]:
        yield "channels", np.array(len(self.channels), np.uint32)
        yield from scalars(self, np.uint32, "order_count states stride settle dc")
        yield from scalars(self, np.uint32, "cycle_samples settling_samples startup_samples")
        yield from scalars(self, np.uint32, "starting channel_floats")
        yield from scalars(self, F32, "turns_per_sample rate_hz nominal_hz nominal_rms noise_pu")
        yield from scalars(self, F32, "variance_weight gain_sum")
        yield from scalars(self, np.uint32, "quantity")
        yield "reserved", np.zeros(5, np.uint32)
        yield from scalars(self, F32, "rotation_cos rotation_sin gain steady_gain")
        yield from scalars(self, F32, "process_deviation initial_deviation orders")
        yield "factor", self.u
        yield "work", np.zeros_like(self.u)
        for c, channel in enumerate(self.channels):
            yield from nested(f"channel[{c}]", channel.fields())


class HarmonicFilter(Twin, harmonics.HarmonicFilter):
    """The twin of `pyembedpq.HarmonicFilter`."""

    def _begin(self) -> None:
        self._kernel = Harmonics(self._model, self.channels, self._nominal_rms, self._reopen_all)
        self._kernel.quantity = QUANTITIES.index(self._quantity)

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        kernel = self._kernel
        rms, peak = kernel.nominal_rms, SQRT2 * kernel.nominal_rms
        for at, value in enumerate(maths.scaled(samples, 1 / peak).flat):
            channel = kernel.channels[at % self.channels]
            if at % self.channels == 0:
                kernel.begin_frame()
            result = channel.step(value, abs(value) <= HARMONICS_LIMIT_PU)
            out.fitted.flat[at] = flush(result.fitted) * peak
            out.fundamental_rms.flat[at] = flush(maths.sqrt(channel.amplitude_squared)) * rms
            out.flags.flat[at] = result.flags
            if out.phasors is not None and out.dc is not None:
                out.phasors.reshape(-1, len(self.orders))[at] = kernel.read_phasors(channel, rms)
                out.dc.flat[at] = kernel.read_dc(channel) * peak

    def _set_frequency(self, hz: float) -> None:
        self._kernel.set_frequency(F32(hz))

    def _gain_and_factor(self) -> tuple[np.ndarray, np.ndarray]:
        states = self._kernel.states
        return self._kernel.gain[:states].copy(), self._kernel.u[:, :states]

    def fields(self) -> Iterator[Field]:
        return self._kernel.fields()
