"""The twin of ``pq_dft``: the sliding discrete Fourier transform."""

import math
from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import dft
from pyembedpq.reference.base.maths import F32, clamp, flush_all, maximum
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.kalman.phasors import (
    LARGEST_PU,
    TURN,
    EstimatorTwin,
    Phasors,
    per_unit,
    sinusoids,
)

_WINDOW_SPAN = 2**31


def _share(span: int) -> F32:
    return F32(span) / F32(_WINDOW_SPAN)


class SlidingDft(EstimatorTwin, dft.SlidingDft):
    """`pyembedpq.baselines.SlidingDft` in NumPy.

    A sample weighs as much as the share of the window that the fundamental turns through in it.
    Samples join the sums in `newer` and leave those in `older`. Once all of those have left,
    `newer` takes its place, which throws away the rounding errors of a running sum.
    After the channels, a unit cosine and sine go through the window to show how it leaks.
    """

    def _begin(self) -> None:
        model = self.model = Phasors(self._model)
        self.cycles = self._cycles
        window = model.settling = math.ceil(F32(self.cycles) * (model.rate_hz / model.nominal_hz))
        self.capacity = 2 * window + window // 512 + 2
        self.oldest = self.count = self.older_count = self.phase = self.span = 0
        self.bin = [round(order * self.cycles) for order in self.orders]
        self.ring_step = [0] * self.capacity
        self.ring = np.zeros((self.capacity, model.channels), F32)
        self.edge_basis, self.edge = model.basis.copy(), np.zeros(model.channels + 2, F32)
        self.older, self.newer = np.zeros((2, model.channels + 2, model.states), F32)
        self.leak = np.zeros((2, model.states), F32)

    def _add_newest(self, samples: np.ndarray) -> np.ndarray:
        model, slot = self.model, (self.oldest + self.count) % self.capacity
        step = self.ring_step[slot] = model.half_step(1 / F32(self.cycles))
        self.phase = (self.phase + 2 * step) % TURN
        model.phase = [number * self.phase % TURN for number in self.bin]
        model.predict()
        values, good = per_unit(samples, model.per_unit)
        for channel in np.flatnonzero(~good).tolist():
            values[channel] = clamp(model.fitted(channel), -LARGEST_PU, LARGEST_PU)
        self.ring[slot] = flush_all(values)
        inputs = np.append(self.ring[slot], model.basis[:2])
        self.newer = flush_all(self.newer + np.outer(_share(step) * inputs, model.basis))
        self.span += step
        self.count += 1
        return good

    def _drop_oldest(self) -> None:
        if not self.older_count:
            self.older, self.newer = self.newer, np.zeros_like(self.newer)
            self.older_count = self.count
        step = self.ring_step[self.oldest]
        self.span -= step
        self.edge_basis = sinusoids([number * (self.phase - 2 * self.span) for number in self.bin])
        self.edge = np.append(self.ring[self.oldest], self.edge_basis[:2])
        self.older = flush_all(self.older - np.outer(_share(step) * self.edge, self.edge_basis))
        self.oldest = (self.oldest + 1) % self.capacity
        self.older_count -= 1
        self.count -= 1

    def _remove_leak(self, x: np.ndarray) -> None:
        """Find the fundamental whose transform is the first pair, and take the rest of that out."""
        cosine, sine = self.leak
        determinant = maximum(cosine[0] * sine[1] - cosine[1] * sine[0], 0.25)
        real = flush_all((x[:, 0] * sine[1] - x[:, 1] * sine[0]) / determinant)
        imag = flush_all((x[:, 1] * cosine[0] - x[:, 0] * cosine[1]) / determinant)
        x[:] = flush_all(x - (np.outer(real, cosine) + np.outer(imag, sine)))
        x[:, 0], x[:, 1] = real, imag

    def _take(self, samples: np.ndarray) -> np.ndarray:
        good = self._add_newest(samples)
        while self.span > _WINDOW_SPAN:
            self._drop_oldest()
        edge = np.outer(_share(_WINDOW_SPAN - self.span) * self.edge, self.edge_basis)
        transforms = flush_all(self.older + self.newer + edge)
        transforms[:, :-2] *= 2
        self.model.estimate, self.leak = transforms[:-2], transforms[-2:]
        if not self.model.settling:
            self._remove_leak(self.model.estimate)
        return good

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "capacity oldest count older_count phase span cycles")
        yield "spare", np.zeros(1, np.uint32)
        yield from nested("model", self.model.fields())
        yield from scalars(self, np.uint32, "bin ring_step")
        yield from scalars(self, F32, "edge_basis edge older newer leak ring")
