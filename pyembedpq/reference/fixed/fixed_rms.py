"""The twin of ``pq_fixed_rms``. Counts are Q8, and per unit is of the nominal RMS, Q16."""

from collections.abc import Iterator
from typing import NamedTuple

from pyembedpq.reference.base.state import Field, nested
from pyembedpq.reference.fixed.fixed_events import Events
from pyembedpq.reference.fixed.integer import (
    HALF_TURN,
    QUARTER_TURN,
    SHARE_BITS,
    WHOLE_SHARE,
    fixed_pu,
    limit,
    longs,
    quotient,
    ratio_of,
    root,
    signed,
    words,
)

FINDING_CROSSING, FIRST_HALF, WHOLE_WINDOWS = range(3)
# monitor/rms.py gives the reasons for these. Its levels are of the peak, and these of the RMS.
OFFSET_WINDOWS = 16
STEADY_MEAN = fixed_pu(0.014)
NEW_OFFSET = fixed_pu(2.8)
WRONG_FIRST_MEAN = fixed_pu(0.028)
LASTING_EVENT_WINDOWS = 300
MOST_STEERED_DC = fixed_pu(0.14)
# An edge moves by STEERING_TURNS / sin^2 of its angle from the crossing. Here angles are Q12, in
# which that sine is about the angle over RADIAN.
STEERING_TURNS = 2147484  # 0.0005
RADIAN = 652
LEAST_STEERING_ANGLE = 103


def share_of(beyond: int, step: int) -> int:
    """The share of a sample that lies `beyond` an edge."""
    return min(beyond // (step >> SHARE_BITS), WHOLE_SHARE)


class Sums(NamedTuple):
    """Of the whole samples between two edges."""

    squares: int = 0
    sum: int = 0
    samples: int = 0


class Half(NamedTuple):
    """Over half a cycle, with each sample weighted by its share."""

    squares: int = 0
    sum: int = 0
    length: int = 0
    stretch: int = 0


class Rms:
    def __init__(self, nominal_rms: int, offset: int, find_offset: bool) -> None:
        self.to_pu = ratio_of(fixed_pu(1), nominal_rms)
        self.offset = self.mean = offset
        self.offset_windows = 0 if find_offset else OFFSET_WINDOWS
        self.has_been_healthy = not find_offset
        self.present = self.ended = Sums()
        self.earlier = Half()
        self.edge = (0, 0, 0)  # its sample's count, the turn beyond it, and the oscillator's step
        self.first_count = self.first_share = self.stretch = self.event_windows = 0
        self.earlier_mean = self.wave = self.dc_pu = self.value_pu = 0
        self.restart()

    def restart(self) -> None:
        self.stage = FINDING_CROSSING
        self.last_level = self.to_edge = self.searched_turns = 0

    def _find_crossing(self, count: int, level: int, step: int) -> None:
        last, self.last_level, share = self.last_level, level, WHOLE_SHARE // 2
        if last < 0 <= level or level <= 0 < last:
            share += abs(level) * WHOLE_SHARE // abs(level - last)
        else:
            self.searched_turns += step
            if self.searched_turns < HALF_TURN:
                return
        self.stage, self.stretch = FIRST_HALF, 0
        self.first_count, self.first_share = count, share
        self.to_edge = HALF_TURN - (step >> SHARE_BITS) * share

    def add(self, count: int, level: int, step: int) -> bool:
        """Whether a half cycle has ended."""
        if self.to_edge > step:
            self.to_edge -= step
            squares, total, samples = self.present
            self.present = Sums(squares + count * count, total + count, samples + 1)
            return False
        self.ended, self.present = self.present, Sums()
        if self.stage == FINDING_CROSSING:
            self._find_crossing(count, level, step)
            return False
        beyond = step - self.to_edge
        self.edge, self.to_edge = (count, beyond, step), HALF_TURN - beyond
        return True

    def _end_window(self, a: Half, b: Half) -> None:
        to_mean = ratio_of(1 << 16, a.length + b.length)
        mean = to_mean.times(a.sum + b.sum)
        variance = to_mean.times(a.squares + b.squares) - (mean * mean >> 16)
        self.earlier_mean, self.mean = self.mean, mean >> 8
        # What steering adds to a window lies near a zero crossing, and must not dilute it.
        self.wave = root(variance + ((variance >> 16) * (a.stretch + b.stretch) >> 16))

    def measure(self) -> bool:
        """Whether the half cycle that ended completes a window."""
        count, beyond, step = self.edge
        share = WHOLE_SHARE - share_of(beyond, step)
        first, last = self.first_count * self.first_share, count * share
        half = Half(
            self.ended.squares * WHOLE_SHARE + first * self.first_count + last * count,
            self.ended.sum * WHOLE_SHARE + first + last,
            self.ended.samples * WHOLE_SHARE + self.first_share + share,
            self.stretch,
        )
        if is_whole := self.stage == WHOLE_WINDOWS:
            self._end_window(self.earlier, half)
        self.earlier, self.stretch, self.stage = half, 0, WHOLE_WINDOWS
        self.first_count, self.first_share = count, WHOLE_SHARE - share
        return is_whole

    def _may_learn_offset(self, events: Events, wave_pu: int) -> bool:
        limits = events.limits
        self.event_windows = min(self.event_windows + 1, LASTING_EVENT_WINDOWS + 1)
        if not events.open:
            self.event_windows = 0
        if self.event_windows == LASTING_EVENT_WINDOWS:
            self.offset_windows = OFFSET_WINDOWS
        if not limits.sag_pu <= wave_pu <= limits.swell_pu:
            return not self.has_been_healthy
        self.has_been_healthy = True
        return (
            not events.open
            or self.event_windows > LASTING_EVENT_WINDOWS
            or self.offset_windows == 1
            or self.value_pu > limits.swell_pu - limits.hysteresis_pu
        )

    def judge(self, events: Events) -> int:
        """Set `value_pu` and follow the offset. Returns how far that moved."""
        in_pu, moved_pu = self.to_pu.times, 0
        dc_pu, wave_pu = in_pu(self.mean - self.offset), in_pu(self.wave)
        is_new = abs(dc_pu) > max(NEW_OFFSET, wave_pu)
        may_learn = self._may_learn_offset(events, wave_pu)
        is_steady = in_pu(abs(self.mean - self.earlier_mean)) < STEADY_MEAN
        if not self.offset_windows or (is_steady and (may_learn or is_new)):
            if is_new or (self.offset_windows == 1 and abs(dc_pu) > WRONG_FIRST_MEAN):
                self.offset_windows = 0
            self.offset_windows = min(self.offset_windows + 1, OFFSET_WINDOWS)
            self.offset += quotient(self.mean - self.offset, self.offset_windows)
            moved_pu = quotient(dc_pu, self.offset_windows)
        self.dc_pu = dc_pu - moved_pu
        self.value_pu = root(wave_pu**2 + self.dc_pu**2)
        return abs(moved_pu)

    def steer(self, turns: int) -> None:
        """Move the next edge toward a zero crossing, more slowly the further it is from one."""
        late = signed(2 * (turns + self.to_edge - QUARTER_TURN)) >> 1
        angle = max(min(abs(late) >> 20, RADIAN), LEAST_STEERING_ANGLE)
        if abs(self.dc_pu) < MOST_STEERED_DC:
            self.stretch = limit(-late, STEERING_TURNS * (RADIAN**2 // angle**2))
            self.to_edge += self.stretch

    def fields(self) -> Iterator[Field]:
        yield from nested("present", longs(self.present, "squares"))
        yield from nested("present", words(self.present, "sum samples"))
        yield from words(self, "to_edge stage")
        yield from nested("ended", longs(self.ended, "squares"))
        yield from nested("ended", words(self.ended, "sum samples"))
        yield from words(self, "edge first_count first_share last_level")
        yield from nested("earlier", longs(self.earlier, "squares sum"))
        yield from nested("earlier", words(self.earlier, "length stretch"))
        yield from words(self, "to_pu offset mean earlier_mean stretch wave dc_pu value_pu")
        yield from words(self, "offset_windows has_been_healthy event_windows searched_turns")
        yield from words(self, "reserved")
