"""The twin of ``pq_harmonics_step``: one channel's phasors, change detector and reopening."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyembedpq.reference import maths
from pyembedpq.reference.factor import transition
from pyembedpq.reference.maths import F32, ZERO, flush, flush_all, maximum, minimum, sqrt, total
from pyembedpq.reference.state import Field, scalars
from pyembedpq.results import Flag

if TYPE_CHECKING:
    from pyembedpq.reference.harmonics import Harmonics

# The CUSUM's constants, in variances of the innovation.
CLIP, DRIFT, THRESHOLD = 25.0, 5.0, 30.0
VARIANCE_LEAST = F32(1e-24)
COAST_CYCLES = 16


class Sample(NamedTuple):
    fitted: F32
    cleaned: F32  # the sample less the predicted harmonics and DC
    flags: int
    lead: int  # with Flag.CHANGE, how many samples ago the change began


class Channel:
    def __init__(self, shared: "Harmonics", x: np.ndarray) -> None:
        self.shared = shared
        self.x = x  # as predicted for the next sample
        self.predicted = total(x[::2])
        self.variance = self.cusum = self.first = ZERO
        self.open = np.zeros((2, 2), F32)  # a root of the fundamental's covariance / variance
        self.age = self.suspect = self.missing = self.reserved = 0

    @property
    def power(self) -> F32:
        return self.x[0] * self.x[0] + self.x[1] * self.x[1]

    @property
    def changing(self) -> bool:
        return self.age < self.shared.open_samples

    def step(self, value: F32, valid: bool) -> Sample:
        shared = self.shared
        innovation = trusted = flush(value - self.predicted) if valid else ZERO
        cleaned, lead = self.x[0] + innovation, None
        if valid:
            self.missing = 0
            innovation, trusted, lead = self._judge(innovation)
        elif self.missing < COAST_CYCLES * shared.cycle_samples:
            self.missing += 1
        else:
            self.x[:] = 0
        flags = Flag.SETTLING * (shared.starting or self.changing) + Flag.BAD_SAMPLE * (not valid)

        taken = trusted
        if self.changing:
            self.age += 1
            if shared.settle:  # the fundamental takes its own gain; the rest get what it leaves
                taken = trusted * self._noise_share()
                extra = self._update_open() * trusted - shared.gain[:2] * taken
                self._turn_open(maths.Rotation(shared.same[0], shared.cross[1]))
                self.x[:2] += extra
                self.predicted += extra[0]
        fitted = self.predicted + shared.gain_sum * taken
        if trusted != innovation:  # what was clipped is far above the noise, so it is waveform
            fitted += innovation - trusted

        self.x = transition(self.x + shared.gain * taken, shared.same, shared.cross)
        parts = total(self.x[::2].reshape(-1, 4))
        self.predicted = (parts[0] + parts[2]) + (parts[1] + parts[3])
        self.x[shared.states - 1] = flush(self.x[shared.states - 1])
        return Sample(fitted, cleaned, flags + Flag.CHANGE * (lead is not None), lead or 0)

    def acquit(self) -> None:
        self.cusum = self.first = ZERO
        self.suspect = 0

    def _judge(self, innovation: F32) -> tuple[F32, F32, int | None]:
        """Learn the variance and look for a change.

        Returns the innovation, the part of it to trust, and how long ago a change began.
        """
        shared = self.shared
        square, forget = innovation * innovation, shared.forget
        self.variance = maximum(self.variance, 4e-6 * self.power + VARIANCE_LEAST)
        if shared.starting:
            forget = maximum(forget, 1 / F32(shared.steps))
            self.variance += forget * (square * (1 - shared.gain_sum) - self.variance)
            return innovation, innovation, None
        is_open = shared.settle and self.changing
        if is_open:
            square *= self._noise_share()
            forget = maximum(forget, 1 / F32(self.age + 16))
        limit = CLIP * self.variance
        if not self._detect(innovation, minimum(square, limit)):
            self.variance += forget * (minimum(square, limit) - self.variance)
            clip = square > limit and shared.settle
            return innovation, innovation * sqrt(limit / square) if clip else innovation, None
        lead, self.age = self.suspect, 0
        if shared.settle:
            self._reopen(innovation)
            if not is_open and square < 4 * limit:
                innovation -= self._replay()
        self.acquit()
        return innovation, innovation, lead

    def _detect(self, innovation: F32, square: F32) -> bool:
        self.cusum = maximum(self.cusum + (square - DRIFT * self.variance), 0)
        if self.cusum > THRESHOLD * self.variance:
            return True
        if not self.suspect:
            self.first = innovation
        self.suspect += 1
        if self.cusum == 0:
            self.acquit()
        return False

    def _reopen(self, innovation: F32) -> None:
        """Widen the fundamental's covariance. A change in the harmonics counts as noise."""
        spread = 0.25 * self.power + innovation * innovation
        harmonics = total(self.x[2 : 2 * self.shared.order_count] ** 2)
        self.variance = maximum(self.variance + 0.01 * harmonics, 1e-6 * spread)
        self.open = np.eye(2, dtype=F32) * sqrt(spread / self.variance)

    def _replay(self) -> F32:
        """Start the open filter from the first suspect sample of a slowly growing change."""
        since = maths.sincos(F32(self.suspect) * self.shared.turns)
        step = self._update_open()[0] * self.first
        self._turn_open(since)
        self.x[:2] += np.array(since) * step
        self.predicted += since.cos * step
        self.age = 1
        return since.cos * step

    def _noise_share(self) -> F32:
        return 1 / (1 + total(self.open[0] ** 2))

    def _update_open(self) -> np.ndarray:
        """Potter's square-root update. Returns the fundamental's gain."""
        share, seen = self._noise_share(), self.open[0]
        gain = (self.open[:, 0] * seen[0] + self.open[:, 1] * seen[1]) * share
        self.open = self.open - np.outer(gain, 1 / (1 + sqrt(share)) * seen)
        return gain

    def _turn_open(self, turn: maths.Rotation) -> None:
        real, imag = self.open
        self.open = flush_all(np.array(maths.rotate(real, imag, turn)))

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "predicted variance cusum first open")
        yield from scalars(self, np.uint32, "age suspect missing reserved")
        yield "x", self.x
