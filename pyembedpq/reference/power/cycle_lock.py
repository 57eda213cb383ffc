"""The twin of ``pq_cycle_lock``: the length of each cycle, from how far the voltages turn."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyembedpq.reference.base.maths import F32, TWO_PI, ZERO, atan2, clamp, flush
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.results import Flag

# The frequency is followed this far either side of nominal.
CYCLE_LOCK_SPAN = F32(0.25)
# A live voltage is mostly fundamental: 0.8 of it even 25 % off frequency, or for a square wave.
LIVE_SHARE = F32(0.5)
# Under this share of an offset's square, a fundamental may be its rounding error.
ROUNDING_SHARE = F32(1e-5)
# Each pass over an estimate leaves a sixth of the error that a wrong length made in it.
PASSES = 2

# The tolerances below are shares of the period.
# A cycle of the search this near the period starts the first window.
WHOLE_TOLERANCE = F32(1e-4)
# A clean wave is found in this many cycles. Each further one doubles the tolerance, for noise.
STRICT_CYCLES = 5
MOST_SEARCH_CYCLES = 12
# A search gives up after so many dead cycles in a row. The first may hold the end of a wave and the
# last the start of one, but the middle one holds neither.
DEAD_SEARCH_CYCLES = 3
# From a cycle further off than this, the harmonics leak into the estimate.
LEAKAGE_TOLERANCE = F32(0.01)
# The squared correlation of two cycles' fundamentals, when they differ by 3 %.
STEADY_CORRELATION = F32(0.999)
# From a cycle further off than this, the current's harmonics leak into the reactive power.
FAR_OFF = F32(0.002)
# A larger change in one cycle, 12 Hz/s at 50 Hz, is no drift of the frequency.
DRIFT_TOLERANCE = F32(0.005)
# A phase jump within a cycle spoils two estimates alike, so a new frequency needs three.
AGREEING_ESTIMATES = 3
AGREEING_TOLERANCE = F32(0.02)
# The share of the slip that each cycle makes up, which keeps the cycles whole during a ramp of
# frequency. Above 0.34 it would overshoot.
SLIP_GAIN = F32(0.25)
MOST_SLIP = F32(0.04)

# The "verdict" of `CycleLock.update` has Flag.DEAD, Flag.HELD and Flag.SETTLING, and
# the bits above them. The first three of those say how a search has just ended.
CYCLE_FLAGS = 0xFF
CYCLE_LAST_WAS_WHOLE = 0x100  # the cycle before had the right length too
CYCLE_BEGAN_FAR_OFF = 0x200  # far from the period at which it began
CYCLE_FOUND_NOTHING = 0x400  # there is no voltage
CYCLE_SEARCHED = 0x800  # the cycle was part of a search


class Evidence(NamedTuple):
    """Summed over the voltages: this cycle's fundamental times the last one's, and its levels."""

    cos_cos: F32
    sin_sin: F32
    cos_sin: F32
    sin_cos: F32
    level: F32
    total: F32
    offset: F32


class Estimate(NamedTuple):
    period: F32
    turns_gained: F32
    correlation: F32


def is_near(value: F32, period: F32, tolerance: F32) -> bool:
    return bool(abs(value - period) <= tolerance * period)


class CycleLock:
    def __init__(self, nominal_period: F32, first_period: F32) -> None:
        self.shortest = nominal_period / (1 + CYCLE_LOCK_SPAN)
        self.longest = nominal_period / (1 - CYCLE_LOCK_SPAN)
        self.period = clamp(first_period, self.shortest, self.longest)
        self.last_estimate = ZERO
        self.start_search()
        self.break_off()

    def start_search(self) -> None:
        self.is_searching, self.first_period = True, self.period
        self.searched = self.dead_cycles = 0

    def break_off(self) -> None:
        """The next cycle does not follow on from the last."""
        self.length = self.period
        self.last_length = self.last_level = self.slip = ZERO
        self.agreeing = 0

    def _estimate(self, cycle: Evidence) -> Estimate:
        """Over r periods a wave's sine part reads r times too low, so each pass corrects that."""
        scale = 2 / (cycle.level + self.last_level)
        between_centres = 0.5 * (self.length + self.last_length)
        period = self.period
        for _ in range(PASSES):
            now, last = self.length / period, self.last_length / period
            real = flush(scale * (cycle.cos_cos + now * last * cycle.sin_sin))
            imag = flush(scale * (last * cycle.cos_sin - now * cycle.sin_cos))
            turns_gained = atan2(imag, real) / TWO_PI
            period = between_centres / (1 + turns_gained)
        return Estimate(period, turns_gained, real * real + imag * imag)

    def _search(self, found: Estimate) -> int:
        tolerance = WHOLE_TOLERANCE * F32(1 << max(self.searched - STRICT_CYCLES, 0))
        self.period = clamp(found.period, self.shortest, self.longest)
        if (
            found.correlation < STEADY_CORRELATION
            or not is_near(self.length, found.period, tolerance)
            or not is_near(self.last_length, found.period, LEAKAGE_TOLERANCE)
        ):
            return Flag.SETTLING
        self.is_searching = False
        last_was_whole = is_near(self.last_length, self.period, tolerance)
        began_far_off = not is_near(self.first_period, self.period, FAR_OFF)
        return CYCLE_LAST_WAS_WHOLE * last_was_whole | CYCLE_BEGAN_FAR_OFF * began_far_off

    def _follow(self, found: Estimate) -> int:
        is_in_range = self.shortest <= found.period <= self.longest
        if is_in_range and is_near(found.period, self.period, DRIFT_TOLERANCE):
            self.period, self.agreeing = found.period, 0
            self.slip = flush(clamp(self.slip + found.turns_gained, -MOST_SLIP, MOST_SLIP))
            return 0
        if not is_near(found.period, self.last_estimate, AGREEING_TOLERANCE):
            self.agreeing = 0
        self.agreeing = min(self.agreeing + 1, AGREEING_ESTIMATES)
        if self.agreeing == AGREEING_ESTIMATES:
            self.period = clamp(found.period, self.shortest, self.longest)
        self.last_estimate = found.period
        return Flag.HELD

    def update(self, cycle: Evidence) -> int:
        """Take the cycle that has ended, set the next one's length, and give a verdict."""
        is_live = (
            cycle.level > LIVE_SHARE * (cycle.total - cycle.offset)
            and cycle.level > ROUNDING_SHARE * cycle.offset
        )
        searched = CYCLE_SEARCHED * self.is_searching
        verdict = 0 if is_live else int(Flag.DEAD)
        if searched:
            self.searched += 1
            self.dead_cycles = 0 if is_live else self.dead_cycles + 1
        if is_live and self.last_level > 0:
            found = self._estimate(cycle)
            verdict = self._search(found) if self.is_searching else self._follow(found)
        elif not self.is_searching:
            verdict |= Flag.HELD
            self.agreeing = 0
        elif self.dead_cycles == DEAD_SEARCH_CYCLES:
            verdict |= Flag.HELD | CYCLE_FOUND_NOTHING
            self.is_searching = False
        else:
            verdict |= Flag.SETTLING
        if self.searched >= MOST_SEARCH_CYCLES:
            self.is_searching = False
        if verdict:
            self.slip = ZERO
        self.last_level = cycle.level if is_live else ZERO
        self.last_length, self.length = self.length, self.period * (1 - SLIP_GAIN * self.slip)
        return verdict | searched

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "period shortest longest length last_length first_period")
        yield from scalars(self, F32, "last_estimate last_level slip")
        yield from scalars(self, np.uint32, "agreeing searched dead_cycles is_searching")
