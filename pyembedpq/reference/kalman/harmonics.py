"""The twin of ``pq_harmonics``: the square-root Kalman harmonic estimator."""

from collections.abc import Iterable, Iterator

import numpy as np

from pyembedpq.config import QUANTITIES, Model
from pyembedpq.kernels import harmonics
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.kernels.model import LEAST_DEVIATION_PU
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, SQRT2, ZERO, flush, flush_all, squared_length, total
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.kalman import factor
from pyembedpq.reference.kalman.harmonics_gain import (
    adopt_gain,
    find_steady_gain,
    reset_shared_factor,
    step_shared_factor,
)
from pyembedpq.reference.kalman.harmonics_internal import (
    CLOSED,
    GUARD_SEGMENTS,
    MEAN_KNOWN,
    MIN_VARIANCE,
    REPORT_DFT,
    REPORT_EARLIER,
    REPORT_MEAN,
    REPORT_STATES,
)
from pyembedpq.reference.kalman.harmonics_rotations import (
    renew_rotations,
    rotations_in_a_slice,
    set_fundamental_rotation,
)
from pyembedpq.reference.kalman.harmonics_startup import count_fit, plan_learning, startup_is_over
from pyembedpq.reference.kalman.harmonics_step import HarmonicsChannel
from pyembedpq.reference.kalman.model import model_process

# A sample beyond this many nominal peaks is bad. It leaves room for volts with nominal_rms = 1.
HARMONICS_LIMIT_PU = F32(1e8)
# The innovation variance is averaged over a cycle, or over this many samples if that is more.
MIN_VARIANCE_SAMPLES = F32(32.0)
# At more samples a cycle than this, neighbouring errors are seldom independent: they are notches
# and high orders. The extra samples are not counted as evidence.
INDEPENDENT_CYCLE_SAMPLES = F32(256.0)
# A DFT that is 10 % off the signal's frequency is 7 % out.
HELD_FREQUENCY_SPAN = F32(0.1)


class Harmonics:
    """What all channels share: the model, the covariance and the gain.

    Unless it is an `exact_start`, the start-up is a one-cycle fit where the model allows that.
    """

    def __init__(
        self,
        model: Model,
        channels: int,
        nominal_rms: float,
        reopen_all: bool,
        exact_start: bool = False,
    ) -> None:
        self.order_count = len(model._orders)
        self.settle, self.dc, self.reopen_all = model.settle, model.dc, reopen_all
        self.states = 2 * (self.order_count + self.dc)
        self.stride = -(-self.states // 8) * 8  # padded for vector code
        self.rate_hz, self.nominal_hz = F32(model.rate), F32(model.nominal_hz)
        self.nominal_rms, self.noise_pu = F32(nominal_rms), F32(model.noise_pu)
        self.cycle_samples = int(self.rate_hz / self.nominal_hz + 0.5)
        self.settling_samples = self.cycle_samples * 3 // 2
        self.variance_weight = 1 / maths.maximum(self.cycle_samples, MIN_VARIANCE_SAMPLES)
        self.sample_weight = maths.minimum(INDEPENDENT_CYCLE_SAMPLES / self.cycle_samples, 1)
        self.quantity = QUANTITIES.index("voltage")
        self.fit_samples = self.renewed_order = 0
        self.learning_samples = 0
        self.turns_per_sample = self.segments_per_sample = ZERO
        self.gain_sum = self.turned_gain_sum = ZERO
        plan_learning(self, self.cycle_samples)
        self._set_model(model)
        initial = flush_all(self._padded(model.initial_pu or ()))
        self.channels = [HarmonicsChannel(self, initial.copy()) for _ in range(channels)]
        if self.settle:
            find_steady_gain(self)
        adopt_gain(self, self.steady_gain)
        # A cycle's DFT is the least-squares fit only of whole orders, and only from a wide prior.
        is_wide = (self.initial_deviation[: self.states] == 1).all()
        if not exact_start and self.settle and self.whole_orders and is_wide:
            self.fit_samples = self.cycle_samples
        self.restart(clear_states=False)

    def _set_model(self, model: Model) -> None:
        dc_index = 2 * self.order_count
        self.rotation_cos, self.rotation_sin, self.gain, self.turned_gain, self.steady_gain = (
            np.zeros((5, self.stride), F32)
        )
        self.u = np.zeros((self.states, self.stride), F32)
        self.fit_gain = self._padded([2, 0] * self.order_count + [1, 0] * self.dc)
        self.process_deviation = self._padded(model_process(model))
        self.orders = self._padded(model._orders)
        self.whole_orders = bool((self.orders == np.round(self.orders)).all())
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

    def _padded(self, values: object) -> np.ndarray:
        given = np.array(values, F32)
        return np.pad(given, (0, self.stride - len(given)))

    @property
    def is_current(self) -> bool:
        return QUANTITIES[self.quantity] == "current"

    @property
    def rotation(self) -> maths.Rotation:
        """The fundamental's, in a sample."""
        return maths.Rotation(self.rotation_cos[0], self.rotation_sin[1])

    def turn(self, x: np.ndarray, gain: np.ndarray, innovation: F32) -> F32:
        """x <- F x + gain * innovation. Returns H F x, from before the gain is added."""
        turned = factor.transition(x, self.rotation_cos, self.rotation_sin)
        x[:] = turned + gain * innovation
        parts = total(turned[::2].reshape(-1, 4))  # in the order that a vector unit gives
        return (parts[0] + parts[2]) + (parts[1] + parts[3])

    def turned_back(self, x: np.ndarray) -> np.ndarray:
        """The phasors of the last sample, from the states of the next."""
        return factor.transition(x, self.rotation_cos, -self.rotation_sin)[: 2 * self.order_count]

    def set_frequency(self, hz: F32) -> None:
        set_fundamental_rotation(self, hz)
        renew_rotations(self, self.order_count - 1)

    def follow_frequency(self, hz: F32) -> None:
        """`set_frequency` in slices: the fundamental's rotation, and a sixth of the others."""
        set_fundamental_rotation(self, hz)
        renew_rotations(self, rotations_in_a_slice(self))

    def hold_frequency(self) -> None:
        """Keep the guards' cycle near the nominal one, at which a lost supply will return."""
        nominal = GUARD_SEGMENTS * self.nominal_hz / self.rate_hz
        low, high = (1 - HELD_FREQUENCY_SPAN) * nominal, (1 + HELD_FREQUENCY_SPAN) * nominal
        self.segments_per_sample = maths.clamp(self.segments_per_sample, low, high)

    def restart(self, clear_states: bool) -> None:
        if not self.fit_samples:
            reset_shared_factor(self)
        self.startup_samples, self.starting = 0, True
        for channel in self.channels:
            channel.samples_since_change = self.settling_samples
            channel.reopened, channel.needs_full_step = CLOSED, True
            channel.reset_cusum()
            if self.settle:
                channel.guard.restart(forget=clear_states)
            if clear_states:
                channel.predicted, channel.amplitude_squared, channel.x[:] = ZERO, ZERO, 0

    @property
    def is_learning_noise(self) -> bool:
        """Whether the start-up is still learning the noise, with the change detector off."""
        return self.starting and self.startup_samples < self.learning_samples

    def begin_frame(self) -> None:
        """Bring the gain up to date for the next frame."""
        if self.settle and not self.starting:
            return
        if self.fit_samples:
            count_fit(self)
            return
        self.starting = self.starting and not startup_is_over(self)
        if self.starting or not self.settle:
            step_shared_factor(
                self, predict=self.startup_samples > 0, process_noise=not self.settle
            )
            self.startup_samples += self.starting
        else:
            adopt_gain(self, self.steady_gain)

    def read_phasors(self, channel: HarmonicsChannel, nominal_rms: F32) -> np.ndarray:
        guard, phasors = channel.guard, self.turned_back(channel.x)
        if guard.report != REPORT_STATES and guard.mean_stage == MEAN_KNOWN:
            turns = (F32(guard.mean_age_samples) - 1) * self.turns_per_sample
            for i in range(guard.report != REPORT_MEAN, self.order_count):
                step = maths.sincos(self.orders[i] * turns)
                phasors[2 * i : 2 * i + 2] = maths.rotate(
                    guard.mean[2 * i], guard.mean[2 * i + 1], step
                )
        if guard.report in (REPORT_DFT, REPORT_EARLIER):  # that amplitude, at the states' phase
            length = maths.sqrt(squared_length(channel.x) + MIN_VARIANCE)
            phasors[:2] *= maths.sqrt(channel.amplitude_squared) / length
        return (flush_all(phasors) * nominal_rms).view(np.complex64)

    def read_dc(self, channel: HarmonicsChannel) -> F32:
        if not self.dc:
            return ZERO
        dc_index, slope = self.states - 2, self.states - 1
        return flush(
            channel.x[dc_index]
            - self.rotation_sin[dc_index] * channel.x[slope] / self.rotation_cos[slope]
        )

    def fields(self) -> Iterator[Field]:
        vectors = [
            *scalars(self, F32, "rotation_cos rotation_sin turned_gain gain steady_gain fit_gain"),
            *scalars(self, F32, "process_deviation initial_deviation orders"),
            ("factor", self.u),
        ]
        # The guards lie in the factor's scratch matrix, which is zero between steps.
        guard_bytes = _bytes(self.channels[0].guard.fields())
        spare_bytes = max(self.u.nbytes - len(self.channels) * guard_bytes, 0)
        work_at = _bytes([*self._struct(0, 0), *vectors])
        channels_at = work_at + len(self.channels) * guard_bytes + spare_bytes
        yield from self._struct(channels_at, _bytes(self.channels[0].fields(0)))
        yield from vectors
        for c, channel in enumerate(self.channels):
            yield from nested(f"guard[{c}]", channel.guard.fields())
        yield "work", np.zeros(spare_bytes // F32().nbytes, F32)
        for c, channel in enumerate(self.channels):
            yield from nested(f"channel[{c}]", channel.fields(work_at + c * guard_bytes))

    def _struct(self, first_channel_byte_offset: int, channel_bytes: int) -> Iterator[Field]:
        yield "channels", np.array(len(self.channels), np.uint32)
        yield from scalars(self, np.uint32, "order_count states stride settle dc")
        yield from scalars(self, np.uint32, "cycle_samples settling_samples startup_samples")
        yield from scalars(self, np.uint32, "starting fit_samples learning_samples")
        yield "first_channel_byte_offset", np.array(first_channel_byte_offset, np.uint32)
        yield "channel_bytes", np.array(channel_bytes, np.uint32)
        yield from scalars(self, np.uint32, "reopen_all whole_orders renewed_order quantity")
        yield from scalars(self, F32, "turns_per_sample segments_per_sample rate_hz nominal_hz")
        yield from scalars(self, F32, "nominal_rms noise_pu variance_weight sample_weight")
        yield from scalars(self, F32, "gain_sum turned_gain_sum")
        yield "reserved", np.zeros(4, np.uint32)


def _bytes(fields: Iterable[Field]) -> int:
    return sum(value.nbytes for _, value in fields)


class HarmonicFilter(Twin, harmonics.HarmonicFilter):
    """The twin of `pyembedpq.HarmonicFilter`.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> twin = pq.reference.HarmonicFilter(800, orders=[1])
    >>> kernel = pq.HarmonicFilter(800, orders=[1])
    >>> block = pq.signals.waveform(800, 0.02)
    >>> results = twin.process(block), kernel.process(block)
    >>> twin.snapshot() == kernel.snapshot()
    True
    """

    def _begin(self) -> None:
        self._kernel = Harmonics(
            self._model, self.channels, self._nominal_rms, self._reopen_all, exact_start=True
        )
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
