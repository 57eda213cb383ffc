"""The twin of ``pq_synchrophasor``: a two-cycle window, and a Kalman filter of the common phase."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyembedpq.config import MAX_PHASES
from pyembedpq.kernels.meter.records import RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import (
    F32,
    SQRT2,
    TWO_PI,
    ZERO,
    atan2,
    flush,
    flush_all,
    nearest,
    total,
)
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.meter.parts import UNUSED, Send, by_channel
from pyembedpq.reference.meter.ticks import TICK, ticks_of, value_of, wrapped

STEPS = 8  # in a cycle
SPAN = 2 * STEPS - 1
TRIANGLE = [*range(1, STEPS), *range(STEPS, 0, -1)]
LIVE_PU = F32(0.05)

# The converged gain for phase, frequency and ROCOF, with time in steps.
_KEPT = F32(0.5)
PHASE_GAIN = 1 - _KEPT * _KEPT
FREQUENCY_GAIN = 2 * (1 - _KEPT) * (1 - _KEPT)
ROCOF_GAIN = FREQUENCY_GAIN * FREQUENCY_GAIN / (2 * PHASE_GAIN)


class Mark(NamedTuple):
    """A point on the track of the fundamental, or a stretch of it, in ticks."""

    time: int = 0
    turns: int = 0

    def since(self, earlier: "Mark") -> "Mark":
        return Mark(self.time - earlier.time, self.turns - earlier.turns)


def wrap(turns: F32) -> F32:
    return turns - nearest(turns)


class Phasor:
    def __init__(self, rate: F32, nominal_hz: int, report_rate: int, channels: int) -> None:
        self.rate_hz, self.nominal_hz = rate, nominal_hz
        self.report_rate, self.channels = report_rate, channels
        self.middles, self.centre = [0] * SPAN, Mark()
        self.report_second = self.report_number = self.report_in_second = 0
        self.oldest, self.filled, self.measured = 0, 0, False
        self.step_s, self.lead, self.frequency_hz, self.rocof_hz_s = (
            ZERO,
            ZERO,
            F32(nominal_hz),
            ZERO,
        )
        self.magnitude, self.growth, self.angle = np.zeros((3, channels), F32)
        self.segments = np.zeros((SPAN, MAX_PHASES, 2), F32)

    @property
    def ready(self) -> bool:
        return self.filled > SPAN

    def mean_hz(self, stretch: Mark) -> F32:
        return self.rate_hz * value_of(stretch.turns) / value_of(stretch.time)

    def _common_slip(self, points: int) -> F32 | None:
        """Measure the phasors, and give the mean turns by which the strong ones moved."""
        window = np.roll(self.segments[:, : self.channels], -self.oldest, axis=0)
        sums = total(np.array(TRIANGLE, F32)[:, None, None] * window).T
        real, imag = flush_all(SQRT2 / (STEPS * points) * sums)
        magnitude = np.sqrt(real * real + imag * imag)
        angle = np.array([atan2(y, x) / TWO_PI for y, x in zip(imag, real, strict=True)])
        slips = np.array([wrap(turns) for turns in angle - self.angle])
        self.growth, self.magnitude, self.angle = magnitude - self.magnitude, magnitude, angle
        strong = slips[magnitude >= max(LIVE_PU, 0.5 * magnitude.max())]
        return total(strong) / len(strong) if len(strong) else None

    def _filter(self, advance: F32) -> None:
        """Predict and update. `lead` is the estimated phase less the measured one."""
        dt = self.step_s
        innovation = advance - (self.lead + dt * (self.frequency_hz + 0.5 * dt * self.rocof_hz_s))
        self.lead = flush((PHASE_GAIN - 1) * innovation)
        change = dt * self.rocof_hz_s + FREQUENCY_GAIN * innovation / dt
        self.frequency_hz = flush(self.frequency_hz + change)
        self.rocof_hz_s = flush(self.rocof_hz_s + ROCOF_GAIN * innovation / (dt * dt))

    def step(self, sums: np.ndarray | None, points: int, middle: int) -> None:
        if sums is None:
            self.filled = 0
        else:
            self.segments[self.oldest, : self.channels] = sums
            self.filled += not self.ready
        self.middles[self.oldest] = middle
        self.oldest = (self.oldest + 1) % SPAN
        ages = (middle - self.middles[(self.oldest + k) % SPAN] for k in range(SPAN))
        centre = middle - sum(w * age for w, age in zip(TRIANGLE, ages, strict=True)) // STEPS**2
        self.step_s = value_of(centre - self.centre.time) / self.rate_hz

        slip = self._common_slip(points) if self.filled >= SPAN else None
        self.measured = slip is not None and self.ready
        turns = self.centre.turns + TICK // STEPS
        if slip is not None and self.ready:
            turns += ticks_of(slip)
            self._filter(1 / STEPS + slip)
        else:
            self.lead = self.rocof_hz_s = ZERO
        self.centre = Mark(centre, turns)

    def _values(self, ahead_s: F32, grid_turns: F32, unit: np.ndarray) -> Iterator[F32]:
        nominal = F32(self.report_in_second * self.nominal_hz % self.report_rate) / self.report_rate
        carried = ahead_s * (self.frequency_hz + 0.5 * ahead_s * self.rocof_hz_s)
        turns = grid_turns + self.lead + carried - nominal
        yield self.frequency_hz + ahead_s * self.rocof_hz_s if self.measured else ZERO
        yield self.rocof_hz_s
        for c, magnitude in enumerate(self.magnitude + self.growth * (ahead_s / self.step_s)):
            yield unit[c] * flush(max(magnitude, ZERO))
            yield TWO_PI * wrap(self.angle[c] + turns)

    def report(self, grid_turns: F32, unit: np.ndarray, flags: int, send: Send | None) -> None:
        flags |= 0 if self.measured else MeterFlag.UNMEASURED
        while self.report_rate:
            into_second = F32(self.report_in_second) * self.rate_hz / self.report_rate
            time = self.report_second + ticks_of(into_second)
            ahead_s = value_of(time - self.centre.time) / self.rate_hz
            if ahead_s > 0:
                return
            if send and self.ready:
                values = self._values(ahead_s, grid_turns, unit)
                send(RecordKind.PHASORS, flags, self.report_number, self.report_number, values)
            self.report_number += 1
            seconds, self.report_in_second = divmod(self.report_number, self.report_rate)
            self.report_second = seconds * ticks_of(self.rate_hz)

    def fields(self) -> Iterator[Field]:
        yield from wrapped("middles", self.middles)
        yield from wrapped("centre", self.centre)
        yield from wrapped("report", (self.report_second, self.report_number))
        yield from scalars(self, np.uint32, "channels nominal_hz report_rate report_in_second")
        yield from scalars(self, np.uint32, "oldest filled measured")
        yield from scalars(self, F32, "rate_hz step_s lead frequency_hz rocof_hz_s")
        yield from by_channel(self, "magnitude growth angle")
        yield UNUSED
        yield "segments", self.segments
