"""The twin of ``pq_fixed_alarm``. Values are levels: per unit of the nominal peak, Q13."""

from collections.abc import Iterator
from typing import Any

from pyembedpq.reference.base.state import Field
from pyembedpq.reference.fixed.integer import (
    LEVEL_BITS,
    MOST_LEVEL,
    Pair,
    level_of,
    limit,
    q,
    words,
)

FIXED_QUARTERS = 4
# Evidence is a tick that lies inside the expected wave shrunk to EVIDENCE_SHARE of the threshold,
# or to MOST_RATIO of itself if that is less. It is the distance inside times the wave's size, which
# is the log-likelihood ratio of a sag in white noise.
EVIDENCE_SHARE = q(0.945, 15)
MOST_RATIO = q(0.88, 15)
# The alarm needs 0.00045 pu^2 of evidence for a cycle, here for each tick of a quarter. A sag to
# 0.7 pu gives 0.0016 in the 54 degrees around a zero crossing.
THRESHOLD_A_TICK = q(4 * 0.00045, 16)
# A departure of d on one side of a crossing gives up to 1.2 d^3, so the threshold is at least twice
# the cube of the usual one. That passes the figure above at 0.06 pu.
USUAL_WEIGHT = 2
MOST_USUAL_DEPARTURE = level_of(1)
# One wrong sample can lie in two ticks, so a tick gives at most 13/32 of the threshold.
MOST_TICK_SHARE = 13
TICK_SHARE_BITS = 5
# A change is a departure of half as much again as usual, and this.
CHANGE_MARGIN = level_of(0.04)
# The distortion is a running mean over four cycles, of departures that count up to this.
LEARNING_BITS = 2
MOST_LEARNED = level_of(0.08)
# The first distortion is one cycle's, noise and all, which can double the next departures. That,
# and the frequency's first steps, take some cycles to pass. So a usual departure of up to this size
# fades by only a sixteenth in a quarter.
FIRST_DEPARTURE = level_of(0.1)
FADING_BITS = 4
# A steady quarter moves the fundamental by less than this. Ripple control stays under it.
STEADY_CHANGE = level_of(0.03)
LEARNING_QUARTERS = 2  # so many of those in a row, and the distortion is learned
# Arming waits until every tick has been learned against a steady fundamental.
ARMING_QUARTERS = FIXED_QUARTERS + 1
# A distortion that has been this far out for three steady cycles is learned afresh. One from an
# overload, or from the DC on a tripped line, could otherwise hold the alarm on for seconds.
MISFIT_DEPARTURE = level_of(0.16)
MISFIT_QUARTERS = 12
# A whole cycle's fundamental under this share of the threshold is a sag even if the supply has
# never been steady, as when the frequency is not yet known.
CERTAIN_SAG_SHARE = q(0.85, 15)
# The square of a level under 2.83 pu fits the table.
MOST_SQUARED_LEVEL = 23170
SQUARE_SHIFT = 14
# From a threshold in per unit, Q16, to a level.
PU_SHIFT = 16 - LEVEL_BITS


class Ticks:
    """What the channels share. An energy is a sum of squared levels over half a cycle."""

    def __init__(self, cycle_samples: int, limits: Any) -> None:
        self.quarter_ticks, self.index = min(cycle_samples // 5, 16), 0
        self.cycle_ticks = FIXED_QUARTERS * self.quarter_ticks
        self.sag_level = limits.sag_pu >> PU_SHIFT
        self.release_level = self.sag_level + (limits.hysteresis_pu >> PU_SHIFT)
        self.sag_energy = self.quarter_ticks * (self.sag_level**2 >> SQUARE_SHIFT)
        self.release_energy = self.quarter_ticks * (self.release_level**2 >> SQUARE_SHIFT)

    def fields(self) -> Iterator[Field]:
        return words(self, "quarter_ticks index sag_level release_level sag_energy release_energy")


class Alarm:
    def __init__(self, ticks: Ticks) -> None:
        self._ticks = ticks
        self.distortion, self.squares = [0] * ticks.cycle_ticks, [0] * (ticks.cycle_ticks // 2)
        self.departure = [0] * (FIXED_QUARTERS + 1)
        self.energy = self.ratio = self.threshold = self.usual_departure = self.calm_ticks = 0
        self.misfit_quarters = 0
        self.is_on = self.is_confirmed = False
        self.restart()

    def restart(self) -> None:
        self.fundamental, self.is_armed = (0, 0), False
        self.steady_quarters = self.amplitude = self.evidence = 0

    def _add_evidence(self, level: int, expected: int) -> None:
        """A CUSUM of the distance inside the shrunk wave, times the wave's size."""
        size = min(abs(expected), MOST_LEVEL)
        inside = (self.ratio * size >> 15) - (-level if expected < 0 else level)
        most = MOST_TICK_SHARE * self.threshold >> TICK_SHARE_BITS
        evidence = min(size * inside >> 2 * LEVEL_BITS - 16, most)
        self.evidence = max(self.evidence + evidence, 0)
        if self.evidence >= self.threshold:
            self.evidence, self.is_on, self.calm_ticks = self.threshold, True, 0

    def _add_square(self, level: int) -> None:
        square = min(abs(level), MOST_SQUARED_LEVEL) ** 2 >> SQUARE_SHIFT
        self.squares[self._ticks.index % len(self.squares)] = square
        self.energy = sum(self.squares)

    def tick(self, level: int, unit: Pair) -> bool:
        """Whether the tick shows a change."""
        ticks, (real, imag) = self._ticks, self.fundamental
        fundamental = (real * unit[0] - imag * unit[1]) >> 15
        if not self.is_armed:
            self.distortion[ticks.index] = limit(level - fundamental, MOST_LEVEL)
            self._add_square(fundamental)
            return False
        distortion = self.distortion[ticks.index]
        departure = level - fundamental - distortion
        self._add_square(level - distortion)
        self.calm_ticks = min(self.calm_ticks + 1, ticks.cycle_ticks)
        self._add_evidence(level, fundamental + distortion)
        if self.energy < (ticks.release_energy if self.is_confirmed else ticks.sag_energy):
            self.is_on, self.is_confirmed, self.calm_ticks = True, True, 0
        if self.steady_quarters >= LEARNING_QUARTERS:
            learned = (limit(departure, MOST_LEARNED) + 2) >> LEARNING_BITS
            self.distortion[ticks.index] = limit(distortion + learned, MOST_LEVEL)
        self.departure[0] = max(self.departure[0], abs(departure))
        return abs(departure) > CHANGE_MARGIN + self.usual_departure + (self.usual_departure >> 1)

    def _renew_threshold(self) -> None:
        """The usual departure leaves out the latest quarter, where a sag may have begun."""
        latest, *earlier = self.departure
        lingering = min(self.usual_departure, FIRST_DEPARTURE)
        self.usual_departure = max(lingering - (lingering >> FADING_BITS), *earlier)
        self.departure = [0, latest if self.is_armed else FIRST_DEPARTURE, *earlier[:-1]]
        usual = min(self.usual_departure, MOST_USUAL_DEPARTURE)
        cube = (usual * usual >> 10) * usual >> LEVEL_BITS
        a_tick = max(THRESHOLD_A_TICK, FIXED_QUARTERS * USUAL_WEIGHT * cube)
        self.threshold = self._ticks.quarter_ticks * a_tick

    def end_quarter(self, real: int, imag: int, amplitude: int) -> None:
        ticks = self._ticks
        change = max(abs(real - self.fundamental[0]), abs(imag - self.fundamental[1]))
        self.steady_quarters = min(self.steady_quarters + 1, ARMING_QUARTERS)
        if change >= STEADY_CHANGE:
            self.steady_quarters = 0
        self.fundamental, self.amplitude = (real, imag), amplitude
        self.ratio = min(EVIDENCE_SHARE * ticks.sag_level // max(amplitude, 1), MOST_RATIO)
        self._renew_threshold()
        misfits = self.steady_quarters and self.usual_departure >= MISFIT_DEPARTURE
        self.misfit_quarters = self.misfit_quarters + 1 if misfits else 0
        if self.misfit_quarters == MISFIT_QUARTERS:  # the distortion is learned afresh
            self.is_armed, self.steady_quarters = False, 0
        self.is_armed |= self.steady_quarters == ARMING_QUARTERS
        may_clear = self.calm_ticks == ticks.cycle_ticks or not self.is_armed
        healthy = ticks.release_level if self.is_confirmed else ticks.sag_level
        if amplitude < CERTAIN_SAG_SHARE * ticks.sag_level >> 15:
            self.is_on = self.is_confirmed = True
        elif may_clear and amplitude >= healthy:
            self.is_on = self.is_confirmed = False

    def fields(self) -> Iterator[Field]:
        yield from words(self, "fundamental amplitude energy ratio evidence threshold")
        yield from words(self, "usual_departure departure steady_quarters misfit_quarters")
        yield from words(self, "calm_ticks is_armed is_on is_confirmed")
