"""The twin of ``pq_demodulator``: readings of the frequency from the turn of a one-cycle phasor.

Each sample is multiplied by an oscillator at the tracked frequency, and summed into a "bin" of an
eighth of its turn. The last eight bins make a phasor, which no DC or whole order disturbs.

Time is in nominal cycles. An "offset" is a frequency above nominal, in radians a cycle. A complex
number is an array of its two parts, so that it rounds as the C's does.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import (
    F32,
    ONE,
    TWO_PI,
    ZERO,
    Rotation,
    flush_all,
    rotate,
    squared_length,
)
from pyembedpq.reference.base.state import Field, nested, scalars

CYCLE_BINS = 8
BIN_TURNS = F32(1.0) / CYCLE_BINS
# A phase counts after this many good bins: eight fill the window, and four more give a smooth step
# and the one before it.
READY_BINS = 12
# The roughness is a running mean over this many bins.
ROUGHNESS_BINS = 32
# A bin is no good if the step is over 0.63, which no frequency within the span gives. This is the
# square of half that.
MAX_HALF_STEP_SQUARED = F32(0.1)
# Nor is it if the smooth step changes by over 0.15. Noise alone does, nearly every time.
MAX_ROUGHNESS = F32(0.0225)
# Nor is it if the phasor is under 1 % of what its last bin alone would give. It is then only the
# leakage of DC or of some other frequency. This is (0.01 CYCLE_BINS)^2.
MIN_PHASOR_TO_BIN_SQUARED = F32(0.0064)
# Phases whose roughness is within this factor of the least have equal weights, so that their
# ripples cancel. A rougher one has less in proportion.
EQUAL_WEIGHT_RATIO = F32(10.0)
# About the roughness that noise at 60 dB gives. Cleaner phases than that are equal too.
MIN_ROUGHNESS = F32(4e-9)


def times_conjugate(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.array([a[0] * b[0] + a[1] * b[1], a[1] * b[0] - a[0] * b[1]])


class Bins:
    def __init__(self) -> None:
        self.open = np.zeros(2, F32)  # the sum of the present bin so far
        self.closed = np.zeros((CYCLE_BINS, 2), F32)  # a ring of the last cycle's

    def close(self, place: int, late_part: np.ndarray, scale: F32) -> None:
        """`late_part` is what the last sample added after the edge, and starts the next bin."""
        self.closed[place], self.open = (self.open - late_part) * scale, late_part

    def sum(self) -> np.ndarray:
        return np.add.accumulate(self.closed)[-1]


class Phase:
    """A "step" is the logarithm of a phasor over the one before: its growth and its turn."""

    def __init__(self) -> None:
        self.bins = Bins()
        self.phasor, self.smooth_step = np.zeros((2, 2), F32)
        self.steps = np.zeros((2, 2), F32)  # the last, and the one before
        # The mean square of the changes in smooth_step; and the same with the last bin, which may
        # yet prove to hold a change.
        self.roughness = self.proposed_roughness = ZERO
        self.good_bins, self.is_unreliable = 0, False

    def measure(self, image: np.ndarray, last_bin: int, dead_squared: F32) -> bool:
        """Update the phasor, steps and roughness. Returns whether the bin was good.

        `image` is the share of a phasor's conjugate that comes through the window.
        """
        binned, before = self.bins.sum(), self.phasor
        self.phasor = flush_all(binned - times_conjugate(image, binned))
        leakage = MIN_PHASOR_TO_BIN_SQUARED * squared_length(self.bins.closed[last_bin])
        if squared_length(self.phasor) < max(dead_squared, leakage):
            return False
        # log(a / b) is 2 (a - b) / (a + b), to the second order.
        change, total = self.phasor - before, self.phasor + before
        if squared_length(change) >= MAX_HALF_STEP_SQUARED * squared_length(total):
            return False
        step = flush_all(times_conjugate(change, total) * (2 / squared_length(total)))
        smooth = 0.5 * (step + self.steps[1])
        roughness = MIN_ROUGHNESS + squared_length(smooth - self.smooth_step)
        self.steps, self.smooth_step = np.array([step, self.steps[0]]), smooth
        if self.good_bins < READY_BINS:
            self.roughness = self.proposed_roughness = roughness
        else:
            learnt_bins = F32(self.good_bins - READY_BINS + 2)
            self.proposed_roughness = self.roughness + (roughness - self.roughness) / learnt_bins
        return bool(roughness < MAX_ROUGHNESS)

    def fields(self) -> Iterator[Field]:
        yield from nested("bins", scalars(self.bins, F32, "open closed"))
        yield from scalars(self, F32, "phasor steps smooth_step roughness proposed_roughness")
        yield from scalars(self, np.uint32, "good_bins is_unreliable")


class Reading:
    """The real parts are the relative growth a cycle, and the imaginary parts the offset."""

    def __init__(self) -> None:
        # The first ripples while the oscillator is off frequency, unless the phases are balanced.
        # The second is a bin later, and does not.
        self.prompt, self.smooth = np.zeros((2, 2), F32)
        self.cycles, self.is_usable = ZERO, False


def per_cycle(step: np.ndarray, stretch: F32) -> np.ndarray:
    """The reading for a step, which took `stretch` more than a bin's nominal time."""
    return flush_all(np.array([step[0], step[1] - TWO_PI * stretch]) * (1 / (BIN_TURNS + stretch)))


class Demodulator:
    def __init__(self, cycle_samples: F32, offset: F32, channels: int, dead_pu: F32) -> None:
        self.channels, self.dead_squared = channels, dead_pu * dead_pu
        self.nominal_turns_per_sample = 1 / cycle_samples
        self.tune(offset)
        self.turns_per_sample, self.rotation = self.next_turns_per_sample, self.next_rotation
        self.oscillator = maths.sincos(0.5 * self.turns_per_sample)  # at the next sample
        self.samples_to_edge = BIN_TURNS / self.turns_per_sample
        self.phases, self.reading, self.bin = [Phase() for _ in range(channels)], Reading(), 0
        # The oscillator's own cosine, binned as a phase is. It shows how much of a real signal's
        # negative frequency the shared samples let through.
        self.cosine = Bins()
        # How much longer than nominal the last bins were, the one that left, and the last two
        # times between phasors.
        self.stretch, self.left_stretch = np.zeros(CYCLE_BINS, F32), ZERO
        self.window_stretch = ZERO, ZERO

    def tune(self, offset: F32) -> None:
        """Set the oscillator's frequency, from the next bin on."""
        nominal = self.nominal_turns_per_sample
        self.next_turns_per_sample = nominal + nominal * (offset * (1 / TWO_PI))
        self.next_rotation = maths.sincos(self.next_turns_per_sample)

    def _with_bins(self, cosine: F32, frame: np.ndarray) -> Iterator[tuple[F32, Bins]]:
        yield cosine, self.cosine
        yield from zip(frame, (phase.bins for phase in self.phases), strict=True)

    def add(self, frame: np.ndarray) -> None:
        """Add one sample of each phase to the open bins."""
        now = self.oscillator
        conjugate = np.array([now.cos, -now.sin])
        for sample, bins in self._with_bins(now.cos, frame):
            bins.open = bins.open + sample * conjugate
        self.oscillator = Rotation(*rotate(*now, self.rotation))
        self.samples_to_edge -= 1

    def close(self, frame: np.ndarray) -> None:
        """Close the bins at an edge within `frame`, which has been added."""
        late_share, turns = -self.samples_to_edge, self.turns_per_sample
        then = times_conjugate(np.array(self.oscillator), np.array(self.rotation))
        late = flush_all(late_share * then) * np.array([1, -1], F32)
        for sample, bins in self._with_bins(then[0], frame):
            bins.close(self.bin, sample * late, 2 * turns)
        self.left_stretch = self.stretch[self.bin]
        self.stretch[self.bin] = BIN_TURNS * (self.nominal_turns_per_sample - turns) / turns

        self.bin = (self.bin + 1) % CYCLE_BINS
        self.turns_per_sample, self.rotation = self.next_turns_per_sample, self.next_rotation
        self.samples_to_edge += BIN_TURNS / self.turns_per_sample
        # A sample stands for the time from half a step before it to half a step after.
        self.oscillator = maths.sincos(
            F32(self.bin) * BIN_TURNS + (late_share + 0.5) * self.turns_per_sample
        )

    def measure(self) -> None:
        """Turn the closed bins into each phase's step."""
        image = self.cosine.sum() - np.array([1, 0], F32)
        for phase in self.phases:
            is_good = phase.measure(image, self.bin - 1, self.dead_squared)
            most = READY_BINS + ROUGHNESS_BINS - 2
            phase.good_bins = min(phase.good_bins + 1, most) if is_good else 0

    def combine(self) -> None:
        """Turn the steps into a reading."""
        # The window's middle has moved by an eighth of the time between the middles of the bin
        # that came and the bin that left.
        ends = 0.5 * (self.left_stretch - self.stretch[self.bin - 1])
        stretch = sum(self.stretch, ends) * BIN_TURNS
        smooth_stretch = 0.5 * (stretch + self.window_stretch[1])
        self.window_stretch = stretch, self.window_stretch[0]

        reading, ready = self.reading, [p for p in self.phases if p.good_bins >= READY_BINS]
        reading.cycles, reading.is_usable = BIN_TURNS + smooth_stretch, bool(ready)
        equal = EQUAL_WEIGHT_RATIO * min([MAX_ROUGHNESS, *(phase.roughness for phase in ready)])
        (prompt, smooth), weights = np.zeros((2, 2), F32), ZERO
        for phase in ready:
            weight = equal / phase.roughness if phase.roughness > equal else ONE
            weights += weight
            prompt += weight * phase.steps[0]
            smooth += weight * phase.smooth_step
        if ready:
            prompt = per_cycle(prompt * (1 / weights), stretch)
            smooth = per_cycle(smooth * (1 / weights), smooth_stretch)
        reading.prompt, reading.smooth = prompt, smooth

    def learn(self) -> None:
        """Let the last bin count toward each phase's weight."""
        for phase in self.phases:
            phase.roughness = phase.proposed_roughness

    def fields(self) -> Iterator[Field]:
        yield from nested("reading", scalars(self.reading, F32, "prompt smooth cycles"))
        yield from nested("reading", scalars(self.reading, np.uint32, "is_usable"))
        yield from scalars(self, F32, "oscillator rotation next_rotation")
        yield from scalars(self, F32, "turns_per_sample next_turns_per_sample samples_to_edge")
        yield from scalars(self, F32, "nominal_turns_per_sample dead_squared")
        yield from scalars(self, F32, "stretch left_stretch window_stretch")
        yield from nested("cosine", scalars(self.cosine, F32, "open closed"))
        yield from scalars(self, np.uint32, "channels bin")
        for c, phase in enumerate(self.phases):
            yield from nested(f"phase[{c}]", phase.fields())
