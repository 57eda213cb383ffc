"""The twin of ``pq_rms``: one channel's half-cycle RMS (IEC 61000-4-30)."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyembedpq.reference.base.maths import F32, ONE, ZERO, clamp, flush, maximum, nearest, sqrt
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.monitor.events import Events

FINDING_CROSSING, FIRST_HALF, RUNNING = range(3)

# The offset is a running mean over this many windows, which is eight cycles.
OFFSET_WINDOWS = 16
# A window's mean counts as offset only if it is this close to the last one's. The decaying DC of a
# fault is not, and so it stays in the RMS.
STEADY_MEAN_PU = F32(0.01)
# A steady mean this far from the offset is beyond any trapped charge on a line. It can only be a
# new bias, and replaces the offset at once.
NEW_OFFSET_PU = F32(2.0)
# Off the nominal frequency, the first window is no whole cycle and its mean is wrong. A steady mean
# this far from it replaces it.
WRONG_FIRST_MEAN_PU = F32(0.02)
# An event that has lasted this many windows, 150 cycles, is a state such as a blown fuse. It no
# longer keeps the healthy channels from following their offsets.
LASTING_EVENT_WINDOWS = 300
# A window gives no RMS if over a quarter of its samples are bad.
BAD_WINDOW_DIVISOR = F32(4.0)
# A cosine crosses zero at this phase, and every half turn from it.
ZERO_CROSSING_TURNS = F32(0.25)
# Moving an edge by d turns, at an angle a from the zero crossing, changes a window's mean square by
# a share 2 d sin^2(a). Keeping d sin^2(a) under STEERING_TURNS holds that to 0.1 %. sin^2(a) is
# taken as a^2, which is (2 pi)^2 times the squared turns, up to 1. Its floor limits a move to 0.02
# turns.
STEERING_TURNS = F32(0.0005)
TWO_PI_SQUARED = F32(39.5)
MIN_SINE_SQUARED = F32(0.025)
# With more DC than this the samples are far from zero at a crossing, and no edge is moved.
MAX_STEERED_DC_PU = F32(0.1)


@dataclass
class RmsHalf:
    """Sums over half a cycle of the samples less the offset."""

    sum_squares: F32
    sum: F32
    length_samples: F32
    bad_samples: int = 0

    def subtract_offset(self, amount: F32) -> None:
        """Make the sums what they would be if every sample had been lower by `amount`."""
        self.sum_squares -= amount * (2 * self.sum - amount * self.length_samples)
        self.sum -= amount * self.length_samples

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "sum_squares sum length_samples")
        yield from scalars(self, np.uint32, "bad_samples")


def _edge_correction(phase_turns: F32) -> F32:
    """How far to move an edge at this phase toward a zero crossing, in turns."""
    late_turns = phase_turns - ZERO_CROSSING_TURNS
    late_turns -= 0.5 * nearest(2 * late_turns)
    max_turns = STEERING_TURNS / clamp(
        TWO_PI_SQUARED * late_turns * late_turns, MIN_SINE_SQUARED, 1
    )
    return clamp(-late_turns, -max_turns, max_turns)


class Rms:
    def __init__(self, cycle_samples: F32, unit_square: F32, find_offset: bool) -> None:
        """`unit_square` is the mean square of a wave of 1 pu."""
        self.unit_square, self.has_been_healthy = unit_square, not find_offset
        self.value = self.offset = self.window_mean = ZERO
        self.offset_windows = 0 if find_offset else OFFSET_WINDOWS
        self.event_windows = 0
        self.restart(cycle_samples)

    def restart(self, cycle_samples: F32) -> None:
        self.last_sample, self.samples_to_edge = ZERO, ONE
        self.stage, self.search_samples = FINDING_CROSSING, 0
        self.current = self._begin_half(ZERO, 0.5 * cycle_samples)
        self.previous = replace(self.current)

    def _begin_half(self, share: F32, length_samples: F32) -> RmsHalf:
        """A half cycle that holds only the given share of the last sample."""
        return RmsHalf(
            share * (self.last_sample * self.last_sample), share * self.last_sample, length_samples
        )

    def add(self, value: F32) -> bool:
        """Returns whether `close` must be called before the next sample."""
        self.last_sample = value - self.offset
        self.samples_to_edge -= 1
        if self.samples_to_edge <= 0:
            return True
        self.current.sum_squares += self.last_sample * self.last_sample
        self.current.sum += self.last_sample
        return False

    def close(self, events: Events | None, cycle_samples: F32) -> bool:
        """End a half cycle inside the latest sample. Returns whether `value` is new.

        `events` says what is healthy. It is None for a current, which always is.
        """
        half, share_after_edge = 0.5 * cycle_samples, abs(self.samples_to_edge)
        if self.stage == FINDING_CROSSING:
            self._look_for_crossing(half)
            return False
        inside = self._begin_half(1 - share_after_edge, half)
        self.current.sum_squares += inside.sum_squares
        self.current.sum += inside.sum
        length_samples = self.previous.length_samples + self.current.length_samples
        has_value = self.stage == RUNNING and bool(
            BAD_WINDOW_DIVISOR * F32(self.previous.bad_samples + self.current.bad_samples)
            <= length_samples
        )
        if has_value:
            self._end_window(events, length_samples)
        self.stage, self.previous = RUNNING, self.current
        self.current = self._begin_half(share_after_edge, half)
        self.samples_to_edge = half - share_after_edge
        return has_value

    def steer(self, cycle_samples: F32, phase_turns: F32) -> None:
        """Move the next edge toward a zero crossing. The phase is that at the latest sample."""
        if self.stage == RUNNING and abs(self.window_mean - self.offset) < MAX_STEERED_DC_PU:
            edge_turns = phase_turns + (self.samples_to_edge + 0.5) / cycle_samples
            self.samples_to_edge += cycle_samples * _edge_correction(edge_turns)

    def _look_for_crossing(self, half: F32) -> None:
        """Start the first window where the samples change sign, or else after half a cycle.

        Until then, ``current.sum`` holds the sample before the last.
        """
        earlier, last_sample = self.current.sum, flush(self.last_sample)
        crossed = self.search_samples and (
            last_sample >= 0 if earlier < 0 else last_sample < 0 or earlier == 0
        )
        self.samples_to_edge, self.current.sum = ONE, last_sample
        if not crossed:
            self.search_samples += 1
            if self.search_samples - 1 <= half:
                return
        self.stage, self.samples_to_edge = FIRST_HALF, half - 1
        if crossed and earlier != last_sample:
            self.samples_to_edge += earlier / (earlier - last_sample) - 0.5
        self.current = self._begin_half(F32(1), half)

    def _may_learn_offset(self, events: Events, square: F32, wave_square: F32) -> bool:
        """Whether a window's steady mean may be taken for offset.

        A tripped line holds DC with no wave on it, so the wave must be healthy, unless it never has
        been. Nor is anything learned during another channel's event, unless that lasts, or the
        offset is still a first guess, or so wrong as to make a swell of its own.
        """
        limits = events.sag_pu, events.swell_pu, events.swell_pu - events.hysteresis_pu
        low, high, recovered = (self.unit_square * (pu * pu) for pu in limits)
        self.event_windows = self.event_windows + 1 if events.open else 0
        # The offset then catches up slowly enough for the sag alarm to follow, however young it is.
        if self.event_windows == LASTING_EVENT_WINDOWS:
            self.offset_windows = OFFSET_WINDOWS
        if not low <= wave_square <= high:
            return not self.has_been_healthy
        self.has_been_healthy = True
        is_in_event = events.open and self.event_windows <= LASTING_EVENT_WINDOWS
        return not is_in_event or self.offset_windows == 1 or bool(square > recovered)

    def _mean_square(self, length_samples: F32) -> F32:
        return (self.previous.sum_squares + self.current.sum_squares) / length_samples

    def _end_window(self, events: Events | None, length_samples: F32) -> None:
        """Update the offset from the window's mean, and then take the window's RMS."""
        offset_error = flush((self.previous.sum + self.current.sum) / length_samples)
        window_mean, size = self.offset + offset_error, abs(offset_error)
        square = self._mean_square(length_samples)
        wave_square = square - size * size
        may_learn = events is None or self._may_learn_offset(events, square, wave_square)
        # A spike is in two windows, and would pass for a steady mean.
        is_new = size > NEW_OFFSET_PU and size * size > wave_square
        is_steady = abs(window_mean - self.window_mean) < STEADY_MEAN_PU
        if not self.offset_windows or (is_steady and (may_learn or is_new)):
            if is_new or (self.offset_windows == 1 and size > WRONG_FIRST_MEAN_PU):
                self.offset_windows = 0
            self.offset_windows = min(self.offset_windows + 1, OFFSET_WINDOWS)
            offset_error /= F32(self.offset_windows)
            self.offset += offset_error
            self.last_sample -= offset_error
            self.previous.subtract_offset(offset_error)
            self.current.subtract_offset(offset_error)
        self.window_mean = window_mean
        self.value = flush(sqrt(maximum(self._mean_square(length_samples), 0)))

    def fields(self) -> Iterator[Field]:
        yield from nested("current", self.current.fields())
        yield from nested("previous", self.previous.fields())
        yield "samples_left", np.array(np.ceil(self.samples_to_edge), np.uint32)
        yield "share_after_edge", np.array(np.ceil(self.samples_to_edge) - self.samples_to_edge)
        yield from scalars(self, F32, "last_sample value offset window_mean")
        yield from scalars(self, np.uint32, "offset_windows search_samples stage has_been_healthy")
        yield from scalars(self, F32, "unit_square")
        yield from scalars(self, np.uint32, "event_windows")
