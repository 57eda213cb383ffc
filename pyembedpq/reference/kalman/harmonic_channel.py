"""The twin of ``pq_harmonics_step``: one channel's phasors, change detector and reopening."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import (
    F32,
    ONE,
    ZERO,
    flush,
    flush_all,
    maximum,
    minimum,
    sqrt,
    total,
)
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.kalman import factor
from pyembedpq.results import Flag

if TYPE_CHECKING:
    from pyembedpq.reference.kalman.harmonics import Harmonics

# The CUSUM's constants, in variances of the innovation.
CLIP, LEARNING_CLIP, DRIFT, THRESHOLD = 25.0, 9.0, 5.0, 30.0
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
        self.tolerated = (
            ZERO  # variance that the open fundamental may leave; 0: all orders are open
        )
        self.share = ONE  # of the innovation's variance that is noise; under 1 while open
        self.gain = np.zeros_like(x)
        self.u = np.zeros((shared.states, shared.stride), F32)  # the factor when all are open
        self.open = np.zeros((2, 2), F32)  # a root of the fundamental's covariance / variance
        self.age = self.suspect = self.missing = 0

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
        self.share = ONE
        if shared.settle and self.changing:
            self.share = self._noise_share() if self.tolerated else self._step_all(predict=True)
        if valid:
            self.missing = max(min(self.missing, shared.cycle_samples) - 1, 0)
            innovation, trusted, lead = self._judge(innovation)
        elif self.missing < COAST_CYCLES * shared.cycle_samples:
            self.missing += 1
        else:  # let the phasors fade, or rounding might grow them
            self.x = flush_all(0.999999 * self.x)
        flags = Flag.SETTLING * (shared.starting or self.changing) + Flag.BAD_SAMPLE * (not valid)

        taken = trusted * self.share
        if self.changing:
            self.age += 1
            if shared.settle:
                self._correct_open(trusted, taken)
        fitted = self.predicted + shared.gain_sum * taken
        if trusted != innovation:  # what was clipped is far above the noise, so it is waveform
            fitted += innovation - trusted

        self.x = factor.transition(self.x + shared.gain * taken, shared.same, shared.cross)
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
        square, forget = innovation * innovation * self.share, shared.forget
        self.variance = maximum(self.variance, 4e-6 * self.power + VARIANCE_LEAST)
        if shared.starting:
            square *= 1 - shared.gain_sum
        if shared.learning:
            self.variance += (square - self.variance) / F32(shared.steps)
            return innovation, innovation, None
        is_open, limit = shared.settle and self.changing, CLIP * self.variance
        if self._detect(innovation, minimum(square, limit)) or (is_open and self._has_drifted()):
            lead, self.age = self.suspect, 0
            if shared.settle:
                innovation = self._reopen(innovation, is_open)
            self.acquit()
            return innovation, innovation, lead
        if is_open:  # a fault's first ringing must be forgotten before the fault clears
            forget = 1 / F32(8 + shared.cycle_samples // 8 + self.age // 3)
        self.variance += forget * (minimum(square, LEARNING_CLIP * self.variance) - self.variance)
        if is_open and shared.reopen_all and 0 < self.tolerated < self.variance:
            self._open_all(innovation)
        elif square > limit and shared.settle:
            return innovation, innovation * sqrt(limit / square), None
        return innovation, innovation, None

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

    def _has_drifted(self) -> bool:
        """A second change can hide in the noise of the first: start afresh while a misfit lasts."""
        old = 2 * self.age >= self.shared.cycle_samples and self.age >= 8
        if not (old and 0 < self.tolerated < self.variance):
            return False
        self.tolerated = maximum(2 * self.tolerated, 0.5 * self.variance)
        return True

    def _width(self, innovation: F32) -> F32:
        """The prior deviation of a reopened state, over the noise's."""
        spread = 0.25 * self.power + innovation * innovation
        self.variance = maximum(self.variance, 1e-6 * spread)
        return sqrt(spread / self.variance)

    def _reopen(self, innovation: F32, was_open: bool) -> F32:
        """Widen the covariance for a change. Returns the innovation as it then stands."""
        if was_open and not self.tolerated:
            self._open_all(innovation)
            return innovation
        is_slow = innovation * innovation < 4 * CLIP * self.variance
        if not was_open:
            self.tolerated = 2 * self.variance + 1e-3 * self.power
        # The harmonics may have changed too. Until they are learnt again, that is noise.
        self.variance += 0.01 * total(self.x[2 : 2 * self.shared.order_count] ** 2)
        self.open = np.eye(2, dtype=F32) * self._width(innovation)
        if is_slow and not was_open:
            innovation -= self._replay()
        self.share = self._noise_share()
        return innovation

    def _open_all(self, innovation: F32) -> None:
        self.u[:] = 0
        np.fill_diagonal(self.u[: 2 * self.shared.order_count], self._width(innovation))
        self.tolerated, self.age = ZERO, 0
        self.share = self._step_all(predict=False)

    def _step_all(self, predict: bool) -> F32:
        if predict:
            factor.rotate(self.u, self.shared.same, self.shared.cross)
        self.gain, variance = factor.measure(self.u, ONE)
        return 1 / variance

    def _correct_open(self, trusted: F32, taken: F32) -> None:
        """The open states take their own gain, and the others learn from what those leave."""
        shared, gain = self.shared, self.gain[: 2 * self.shared.order_count]
        if self.tolerated:
            gain = self._update_open()
            self._turn_open(maths.Rotation(shared.same[0], shared.cross[1]))
        extra = gain * trusted - shared.gain[: len(gain)] * taken
        self.x[: len(gain)] += extra
        for part in extra[::2]:
            self.predicted += part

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
        yield from scalars(self, np.uint32, "age suspect missing")
        yield from scalars(
            self, F32, "tolerated x gain u" if self.shared.reopen_all else "tolerated x"
        )
