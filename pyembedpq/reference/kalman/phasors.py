"""The twin of ``pq_phasors``: the signal model of Ray and Subudhi (2012, eq. 15-18)."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.kernel import Arrays
from pyembedpq.kernels.phasors import PhasorEstimator, PhasorModel
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, SQRT2, ZERO, flush, flush_all, total
from pyembedpq.reference.base.state import Field, aligned, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.results import Flag

PHASORS_LARGEST_PU = F32(1e8)  # a sample beyond this is a bad sample
PHASORS_LARGEST_STATE_PU = F32(1e10)  # states are clamped to this, so their squares stay finite
PHASORS_DEAD_PU = F32(0.02)  # a fundamental below this is dead
# The range of the model's frequency over the nominal one.
PHASORS_MIN_FREQUENCY_RATIO = 0.5
PHASORS_MAX_FREQUENCY_RATIO = 2
MIN_ORDER = 0.01  # it also bounds the settling time, by standing in for any smaller spacing
TURN = 2**32  # a phase's whole turn
HALF_TURN = F32(TURN // 2)
PHASE_BITS = 24  # the top bits of a phase, which a float32 holds exactly


def per_unit(samples: np.ndarray, scale: F32) -> tuple[np.ndarray, np.ndarray]:
    """The samples in per unit, and which of them are good."""
    scaled = maths.scaled(samples, scale)
    return scaled, np.abs(scaled) <= PHASORS_LARGEST_PU


def basis_row(phases: list[int]) -> np.ndarray:
    """The row H of eq. 16: a pair for each phase, then the DC level's 1 and its slope's 0."""
    angles = [
        maths.sincos(F32(phase % TURN >> (32 - PHASE_BITS)) / 2**PHASE_BITS) for phase in phases
    ]
    return np.array([part for cos, sin in angles for part in (cos, -sin)] + [1, 0], F32)


class Phasors:
    """Each channel's estimate: two weights an order, the DC level, and its change in a cycle."""

    def __init__(self, model: PhasorModel) -> None:
        self.rate_hz, self.nominal_hz, self.nominal_rms = (F32(value) for value in model[:3])
        self.orders = np.array(model.orders, F32)
        self.channels, self.order_count = model.channels, len(model.orders)
        self.states = 2 * self.order_count + 2
        cycle = self.rate_hz / self.nominal_hz
        # Settling takes one beat of the two nearest orders, with DC as order 0, and a cycle more.
        order_spacing = np.diff(np.sort(self.orders), prepend=ZERO).min()
        self.settling_samples = int(cycle * (1 + 1 / maths.maximum(order_spacing, MIN_ORDER)))
        self.cycle_samples, self.cycle_position = int(cycle + 0.5), 0
        self.pu_scale = 1 / (SQRT2 * self.nominal_rms)
        self.cycles_per_sample = self.nominal_hz / self.rate_hz
        self.offset_sum_hz, self.measured_hz = ZERO, self.nominal_hz
        self.phase = [0] * self.order_count
        self.basis = np.eye(1, self.states, self.states - 2, F32)[0]
        self.estimate = np.zeros((self.channels, self.states), F32)
        self.last_fundamental = np.zeros((self.channels, 2), F32)
        self.set_frequency(self.nominal_hz)

    def half_step(self, order: F32) -> int:
        return int(order * (self.model_hz / self.rate_hz) * HALF_TURN + 0.5)

    def set_frequency(self, hz: F32) -> None:
        self.model_hz = maths.clamp(
            hz,
            PHASORS_MIN_FREQUENCY_RATIO * self.nominal_hz,
            PHASORS_MAX_FREQUENCY_RATIO * self.nominal_hz,
        )
        self.step = [2 * self.half_step(order) % TURN for order in self.orders]

    def predict(self) -> None:
        self.basis = basis_row(self.phase)
        level, slope = self.estimate[:, -2], self.estimate[:, -1]
        level[:] = flush_all(level + self.cycles_per_sample * slope)

    def fitted(self, channel: int) -> F32:
        """The sample that a channel's estimate predicts (eq. 20)."""
        return flush(total(self.basis * self.estimate[channel]))

    def correct(self, gain: np.ndarray, samples: np.ndarray) -> np.ndarray:
        """Eq. 19 for each channel's estimate. Returns which samples were good."""
        values, good = per_unit(samples, self.pu_scale)
        for channel, x in enumerate(self.estimate):
            if good[channel]:
                moved = flush_all(x + gain * flush(values[channel] - self.fitted(channel)))
                x[:] = np.clip(moved, -PHASORS_LARGEST_STATE_PU, PHASORS_LARGEST_STATE_PU)
            else:
                x[-1] = 0
        return good

    def report(self, good: np.ndarray, row: int, out: Arrays) -> None:
        rms, peak = self.nominal_rms, SQRT2 * self.nominal_rms
        cos, minus_sin = self.basis[0:-2:2], self.basis[1:-2:2]
        for channel, x in enumerate(self.estimate):
            amplitude = maths.sqrt(x[0] * x[0] + x[1] * x[1])  # eq. 22
            out.fitted[row, channel] = peak * self.fitted(channel)
            out.fundamental_rms[row, channel] = rms * amplitude
            out.flags[row, channel] = (
                Flag.BAD_SAMPLE * (not good[channel])
                + Flag.SETTLING * (self.settling_samples > 0)
                + Flag.DEAD * bool(amplitude < PHASORS_DEAD_PU)
            )
            if out.phasors is not None and out.dc is not None:
                real, imag = x[0:-2:2], x[1:-2:2]
                out.phasors[row, channel].real = rms * flush_all(real * cos + imag * minus_sin)
                out.phasors[row, channel].imag = rms * flush_all(imag * cos - real * minus_sin)
                out.dc[row, channel] = peak * x[-2]

    def advance(self) -> None:
        self.phase = [(a + b) % TURN for a, b in zip(self.phase, self.step, strict=True)]
        self.settling_samples = max(self.settling_samples - 1, 0)
        self.offset_sum_hz += self.model_hz - self.nominal_hz
        self.cycle_position += 1
        if self.cycle_position == self.cycle_samples:
            self._measure_frequency()

    def _measure_frequency(self) -> None:
        """From the angle between each fundamental and itself a cycle ago, weighted by power."""
        now, last = self.estimate[:, :2].T, self.last_fundamental.T
        dot = total(now[0] * last[0] + now[1] * last[1])
        cross = total(now[1] * last[0] - now[0] * last[1])
        last[:] = 0 if self.settling_samples else now
        if abs(dot) + abs(cross) >= PHASORS_DEAD_PU * PHASORS_DEAD_PU:
            slip_sum_hz = self.rate_hz * (maths.atan2(cross, dot) / maths.TWO_PI)
            self.measured_hz = self.nominal_hz + (self.offset_sum_hz + slip_sum_hz) / F32(
                self.cycle_samples
            )
        self.offset_sum_hz, self.cycle_position = ZERO, 0

    def _fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "channels order_count settling_samples")
        yield from scalars(self, np.uint32, "cycle_samples cycle_position")
        yield from scalars(self, F32, "rate_hz nominal_hz nominal_rms pu_scale cycles_per_sample")
        yield from scalars(self, F32, "model_hz offset_sum_hz measured_hz")
        yield "padding", np.zeros(1, np.uint32)
        yield "orders", self.orders
        yield from scalars(self, np.uint32, "phase step")
        yield from scalars(self, F32, "basis estimate last_fundamental")

    def fields(self) -> Iterator[Field]:
        return aligned(self._fields())


class EstimatorTwin(Twin, PhasorEstimator):
    """What the estimators' twins share. Each one defines `_step`."""

    model: Phasors

    def _step(self, samples: np.ndarray) -> np.ndarray:
        """Move the estimates, and return which samples were good."""
        raise NotImplementedError

    def _set_frequency(self, hz: float) -> None:
        self.model.set_frequency(F32(hz))

    @property
    def frequency_hz(self) -> float:
        return float(self.model.measured_hz)

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        for row, values in enumerate(samples):
            self.model.report(self._step(values), row, out)
            self.model.advance()
