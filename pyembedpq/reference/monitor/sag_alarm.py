"""The twin of ``pq_sag_alarm``: the sag alarm and its confirmed level.

The samples are averaged into ticks, a fixed number to a tracked cycle. A channel expects the last
cycle's fundamental plus the distortion, a running mean of whatever else recurs at each tick. A
CUSUM adds up evidence that the ticks lie well inside that wave. Beside it, the level is the RMS of
the last half cycle less its distortion. An energy is a sum of squared ticks over half a cycle.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.base.maths import F32, ONE, ZERO, clamp, flush, maximum, minimum, sqrt
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.monitor.rms import Rms
from pyembedpq.reference.monitor.ticks import QUARTERS, Ticks

# The sums over a quarter of a cycle, and its greatest departure from the expected wave.
QUARTER = np.dtype([("real", F32), ("imag", F32), ("departure", F32)])
# A tick counts as no more than this, so that a spike cannot pass for a change of fundamental.
MAX_TICK_PU = F32(2.0)
# A tick this near to the expected wave is no evidence of anything.
QUIET_PU = F32(0.015)
# Evidence is a tick that lies inside the expected wave shrunk to EVIDENCE_SHARE of the threshold:
# 0.85 pu, midway between a healthy supply and a sag to 0.7. A supply that is already low is shrunk
# to MAX_RATIO of itself at least. Shallower sags are left to the level.
EVIDENCE_SHARE = F32(0.945)
MAX_RATIO = F32(0.88)
# A tick's evidence is its distance inside that shrunk wave, times a weight. As a share of the wave,
# the distance counts up to that of a sag to 0.7 pu, since a ring or a shift of phase gives far more
# near a zero crossing. The weight is the size of the wave. Where harmonics flatten a crossing it is
# the fundamental's, up to MAX_WEIGHT_RATIO times as much.
MAX_INSIDE_SHARE = F32(0.16)
MAX_WEIGHT_RATIO = F32(3.0)
# The evidence is less an allowance: the most that the last cycle's departures could give, times
# this margin. So ripple, noise and whatever recurs give none.
ALLOWANCE_MARGIN = F32(1.3)
# It counts up to this limit, which a sag to 0.7 pu reaches 20 degrees from a zero crossing. So the
# CUSUM measures how long a sag has lasted, and its thresholds are in cycles of full evidence.
FULL_EVIDENCE = F32(0.0166)
# The alarm needs this much, from a tick that is itself DEEP_INSIDE_SHARE inside: 0.75 pu. A shift
# of phase gives it on one side of a zero crossing, from about 4 degrees.
RAISE_CYCLES = F32(0.013)
DEEP_INSIDE_SHARE = F32(0.1)
# A sag that begins just before a zero crossing gives little evidence, but on both sides of the
# crossing, which neither a shift of phase nor an offset does. The lesser side counts this many
# times more.
BOTH_SIDES_WEIGHT = F32(6.0)
# A ring or a load step may look like a sag at a zero crossing, but has mostly left the wave on its
# outer side just before. For UNSETTLED_QUARTERS after an unusual departure there, the alarm
# needs more evidence.
UNSETTLED_DEPARTURES = F32(1.6)
UNSETTLED_QUARTERS = 2
UNSETTLED_RAISE_CYCLES = F32(0.03)
# One wrong sample can lie in two ticks, so the alarm needs three.
MIN_EVIDENCE_TICKS = 3
# To confirm the alarm, the lesser side counts twice, and the level counts too: FALL_WEIGHT times
# the fall of its square below FALLEN_SHARE of the expected one. A jump of 10 degrees brings it
# about that low, and gives evidence for 0.14 cycles; a ring gives less of both. The DC on a tripped
# line can hold the level up, so LONG_CYCLES of evidence suffice alone.
CONFIRM_CYCLES = F32(0.165)
FALLEN_SHARE = F32(0.88)
FALL_WEIGHT = F32(2.0)
LONG_CYCLES = F32(0.3)
# A ring of 0.1 pu departs from the expected wave by less than this.
LARGE_DEPARTURE_PU = F32(0.11)
# The start of a sag must not become what is expected while it is still being judged, nor must a
# large departure before it counts as usual.
MAX_HELD_QUARTERS = 2
# The distortion is a running mean over four cycles. A tick's departure counts as no more than
# MAX_LEARNED_PU, so a single disturbance leaves at most 0.02 pu in it.
LEARNING_GAIN = F32(0.25)
MAX_LEARNED_PU = F32(0.08)
# The supply is steady when STEADY_QUARTERS in a row have each moved the fundamental by less than
# 0.03 pu, squared here. Ripple control stays under that, and an error of 2 % in the tracked
# frequency does not.
STEADY_CHANGE_SQUARED = F32(9e-4)
STEADY_QUARTERS = 2
# The tests are armed once the supply is steady and the offset is known this well. Its error moves
# the level by 1.3 times as much.
MAX_OFFSET_ERROR_PU = F32(0.02)
# The fundamental is known after a part of a quarter and four whole ones.
FIRST_CYCLE_QUARTERS = 5
# A whole cycle's fundamental under this share of the threshold is a sag even if the supply has
# never been steady, as when the frequency is not yet known.
CERTAIN_SAG_SHARE = F32(0.85)
# DC d under a healthy wave lowers every other half cycle's square by 2.55 d, as a line's does for
# a while after a fault. The level is forgiven DC_WEIGHT times d, since the mean lags, and the
# whole cycle's fundamental judges instead. Only DC of MIN_DC_PU in two windows in a row counts:
# the mean that a sag's own start gives does not keep its sign for so long.
DC_WEIGHT = F32(4.0)
MIN_DC_PU = F32(0.02)
# A saturating transformer takes a bite out of each cycle. So that they make one alarm, it clears
# only after a whole cycle with no sign of a sag, or when the level's energy has risen to
# RECOVERY_RISE times its highest of a cycle before: 1.1^2.
CALM_QUARTERS = 5
RECOVERY_RISE = F32(1.21)
# Nothing is learned while the alarm is on, so a new even harmonic or offset could hold the level
# down for ever. Learning resumes once the fundamental has been healthy for five cycles.
LINGERING_QUARTERS = 20
# Stands for an energy or a departure that is not known, and is beyond any real one.
UNKNOWN = F32(1e6)


class SagAlarm:
    """One channel. Values are per unit of the nominal peak."""

    def __init__(self, ticks: Ticks) -> None:
        self.ticks = ticks
        self.distortion = np.zeros(QUARTERS * ticks.quarter_ticks, F32)
        self.energy_up_to = np.zeros(len(self.distortion) // 2, F32)  # each tick of a half cycle
        self.present, self.quarters = np.zeros(1, QUARTER)[0], np.zeros(QUARTERS, QUARTER)
        self.sum = self.real = self.imag = self.energy = self.last_energy = ZERO
        self.fallen_energy = self.usual_departure = self.ratio = self.allowance = ZERO
        self.is_on = self.is_confirmed = self.has_bad_samples = self.was_negative = False
        self.held_quarters = self.unsettled_quarters = self.lingering_quarters = 0
        self.earlier_dc, self.dc_energy, self.dc_quarters = np.zeros(2, F32), ZERO, 0
        self.restart()

    def restart(self) -> None:
        """Forget the expected wave. The alarm stays on or off until it is armed again."""
        self.age_quarters = self.steady_quarters = 0
        self.is_armed = self.is_quiet = False  # the second only lets the C take its shortcut
        self.calm_quarters = 0 if self.is_on else CALM_QUARTERS
        self.learning_gain = ZERO
        self._reset_evidence()
        self._forget_highest_energy()

    def _reset_evidence(self) -> None:
        self.evidence = self.before_crossing = ZERO
        self.evidence_ticks = 0

    def _forget_highest_energy(self) -> None:
        self.highest_energy = np.array([0, UNKNOWN, UNKNOWN, UNKNOWN], F32)

    def note_bad_sample(self) -> None:
        self.has_bad_samples, self.is_quiet = True, False

    def raise_alarm(self) -> None:
        self.is_on, self.is_quiet, self.calm_quarters, self.learning_gain = True, False, 0, ZERO

    def _confirm(self) -> None:
        self.raise_alarm()
        self.is_confirmed = True
        self._reset_evidence()
        self._forget_highest_energy()

    def _end_tick(self, last: F32) -> F32:
        """End the present tick within the `last` sample, and return its value."""
        after_end = -self.ticks.samples_to_end * last
        value, self.sum = (self.sum - after_end) * self.ticks.scale, after_end
        return clamp(flush(value), -MAX_TICK_PU, MAX_TICK_PU)

    def tick(self, last: F32) -> bool:
        """Take the tick that ends within the `last` sample.

        Returns whether the alarm is off although the tick is far from the expected wave.
        """
        value, ticks, at = self._end_tick(last), self.ticks, self.ticks.index
        if self.age_quarters < FIRST_CYCLE_QUARTERS:
            self.distortion[at] = 0
        fundamental = self.real * ticks.angle.cos + self.imag * ticks.angle.sin
        undistorted = value - self.distortion[at]
        # Rounded to a multiple of 2^-24, so that the distortion never decays to a subnormal number.
        departure = ((undistorted - fundamental) + 1) - 1
        level_energy = self._add_energy(undistorted)
        self.present["real"] += value * ticks.angle.cos
        self.present["imag"] += value * ticks.angle.sin
        if self.has_bad_samples:
            self.has_bad_samples = False
            return False
        self.present["departure"] = maximum(self.present["departure"], abs(departure))
        if not self.is_armed:
            return False

        if self.is_confirmed:
            self._watch_for_recovery(level_energy)
        elif level_energy + self.dc_energy < ticks.sag_energy:
            self._confirm()
        else:
            if self.evidence_ticks or abs(departure) > self.usual_departure:
                expected = fundamental + self.distortion[at]
                self._add_evidence(value, fundamental, expected, level_energy + self.dc_energy)
            self.is_quiet = not self.is_on and not self.evidence_ticks
        self.distortion[at] += self.learning_gain * clamp(
            departure, -MAX_LEARNED_PU, MAX_LEARNED_PU
        )
        return not self.is_on and bool(abs(departure) > LARGE_DEPARTURE_PU + self.usual_departure)

    def _add_energy(self, undistorted: F32) -> F32:
        """Returns the energy of the half cycle that ends with this tick."""
        at = self.ticks.index % len(self.energy_up_to)
        self.energy += undistorted * undistorted
        level_energy = (self.last_energy - self.energy_up_to[at]) + self.energy
        self.energy_up_to[at] = self.energy
        if at == len(self.energy_up_to) - 1:
            self.last_energy, self.energy = self.energy, ZERO
        return level_energy

    def _add_evidence(self, value: F32, fundamental: F32, expected: F32, level_energy: F32) -> None:
        """Add a tick to the CUSUM, and judge that if it has grown."""
        is_negative, size = bool(expected < 0), abs(expected)
        weight = clamp(abs(fundamental), size, MAX_WEIGHT_RATIO * size)
        along = -value if is_negative else value
        inside = self.ratio * size - along
        evidence = flush(weight * minimum(inside, MAX_INSIDE_SHARE * size)) - self.allowance
        if along - size > UNSETTLED_DEPARTURES * self.usual_departure:
            self.unsettled_quarters = UNSETTLED_QUARTERS
        if is_negative != self.was_negative:
            self.before_crossing = self.evidence
        self.was_negative = is_negative
        self.evidence += minimum(evidence * (1 / FULL_EVIDENCE), 1) * self.ticks.cycles
        if self.evidence <= 0:
            self._reset_evidence()
        elif evidence > 0:
            self.evidence_ticks += 1
            if self.evidence_ticks >= MIN_EVIDENCE_TICKS:
                self._judge_evidence(bool(inside > DEEP_INSIDE_SHARE * size), level_energy)

    def _judge_evidence(self, is_deep: bool, level_energy: F32) -> None:
        lesser_side = minimum(self.before_crossing, self.evidence - self.before_crossing)
        fall = (self.fallen_energy - level_energy) / self.ticks.quarter_ticks
        if (
            self.evidence > LONG_CYCLES
            or (self.evidence + lesser_side) + FALL_WEIGHT * fall > CONFIRM_CYCLES
        ):
            self._confirm()
        elif is_deep and self._is_enough(lesser_side):
            self.raise_alarm()

    def _is_enough(self, lesser_side: F32) -> bool:
        if self.unsettled_quarters:
            return bool(self.evidence > UNSETTLED_RAISE_CYCLES)
        return bool(self.evidence + BOTH_SIDES_WEIGHT * lesser_side > RAISE_CYCLES)

    def _watch_for_recovery(self, level_energy: F32) -> None:
        """Hold a confirmed alarm while the level is low, and clear it if the level leaps back."""
        self.highest_energy[0] = maximum(self.highest_energy[0], level_energy)
        if level_energy < self.ticks.release_energy:
            if level_energy + self.dc_energy < self.ticks.release_energy:
                self.calm_quarters = 0
        elif level_energy > RECOVERY_RISE * self.highest_energy[2:].max():
            self.is_on = self.is_confirmed = False
            self.calm_quarters = 0
            # The expected wave is still that of the sag.
            self.usual_departure = self.allowance = self.quarters["departure"] = UNKNOWN

    def _store_quarter(self) -> None:
        """Store the present quarter over the one a cycle older, and note if they are alike."""
        older = self.quarters[self.ticks.quarter]
        real, imag = (
            flush(2 * self.ticks.cycles * total)
            for total in (self.present["real"], self.present["imag"])
        )
        real_change, imag_change = real - older["real"], imag - older["imag"]
        self.quarters[self.ticks.quarter] = real, imag, self.present["departure"]
        self.present = np.array([(0, 0, QUIET_PU)], QUARTER)[0]
        if self.age_quarters < FIRST_CYCLE_QUARTERS:
            self.age_quarters += 1
            older["departure"] = QUIET_PU  # there was no wave to depart from
        elif real_change * real_change + imag_change * imag_change < STEADY_CHANGE_SQUARED:
            self.steady_quarters = min(self.steady_quarters + 1, STEADY_QUARTERS)
        else:
            self.steady_quarters = 0

    def _expect(self, real: F32, imag: F32, amplitude: F32, usual: F32) -> None:
        """Set the wave to expect, and what counts as evidence against it."""
        self.real, self.imag, self.usual_departure = real, imag, usual
        self.fallen_energy = FALLEN_SHARE * self.ticks.quarter_ticks * (amplitude * amplitude)
        evidence_pu = EVIDENCE_SHARE * self.ticks.sag_pu
        self.ratio = evidence_pu / amplitude if evidence_pu < MAX_RATIO * amplitude else MAX_RATIO
        # On a wave w, a departure d gives the evidence d w - (1 - ratio) w^2. This is its peak,
        # less that of a quiet supply.
        excess = usual * usual - QUIET_PU * QUIET_PU
        self.allowance = ALLOWANCE_MARGIN * excess / (4 * (1 - self.ratio))

    def end_quarter(self, rms: Rms) -> None:
        """Renew the expected wave. Nothing is decided until `rms` has found the offset."""
        # The present quarter may hold the start of a sag, so its departures count only at first.
        usual = self.quarters["departure"].max()
        if not self.is_armed:
            usual = maximum(usual, self.present["departure"])
        is_disturbed = self.evidence_ticks or self.present["departure"] > LARGE_DEPARTURE_PU + usual
        self._store_quarter()
        self.unsettled_quarters = max(self.unsettled_quarters - 1, 0)
        if self.age_quarters < FIRST_CYCLE_QUARTERS:
            return
        parts = self.quarters["real"], self.quarters["imag"]
        real, imag = (flush((q[0] + q[1]) + (q[2] + q[3])) for q in parts)
        amplitude = sqrt(real * real + imag * imag)
        if is_disturbed and self.held_quarters < MAX_HELD_QUARTERS:
            self.held_quarters += 1
        else:
            self.held_quarters = 0
            self._expect(real, imag, amplitude, usual)
        if rms.offset_windows:
            self._judge_quarter(amplitude, rms.window_mean - rms.offset)

    def _note_dc(self, dc: F32) -> None:
        """Set `dc_energy` and `dc_quarters` from the latest window's DC."""
        earlier = -self.earlier_dc[1] if dc < 0 else self.earlier_dc[1]
        has_lasted = bool(minimum(abs(dc), earlier) > MIN_DC_PU)
        self.earlier_dc[:] = dc, self.earlier_dc[0]
        self.dc_energy = DC_WEIGHT * self.ticks.quarter_ticks * abs(dc) if has_lasted else ZERO
        self.dc_quarters = self.dc_quarters + 1 if has_lasted else 0

    def _judge_quarter(self, amplitude: F32, dc: F32) -> None:
        is_steady = self.steady_quarters == STEADY_QUARTERS
        self.is_armed |= is_steady and bool(abs(dc) < MAX_OFFSET_ERROR_PU)
        self._note_dc(dc)
        # A spike is in two windows too, and spoils the fundamental for a cycle.
        has_dc = self.is_armed and self.dc_quarters > QUARTERS
        self.calm_quarters = min(self.calm_quarters + 1, CALM_QUARTERS)
        is_calm = self.calm_quarters == CALM_QUARTERS
        if self.is_confirmed and self.ticks.quarter % 2:
            self.highest_energy[:] = 0, *self.highest_energy[:-1]
        if amplitude < (ONE if has_dc else CERTAIN_SAG_SHARE) * self.ticks.sag_pu:
            # For a cycle after a recovery, the fundamental is still partly that of the sag.
            if is_calm and not self.is_confirmed:
                self._confirm()
        elif is_calm and (not self.is_confirmed or amplitude >= self.ticks.release_pu):
            self.is_on = self.is_confirmed = False
        is_lingering = self.is_on and amplitude >= self.ticks.release_pu
        self.lingering_quarters = self.lingering_quarters + 1 if is_lingering else 0
        may_learn = not self.is_on or self.lingering_quarters > LINGERING_QUARTERS
        self.learning_gain = LEARNING_GAIN if is_steady and may_learn else ZERO

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "sum")
        yield from scalars(self, np.uint32, "is_on is_confirmed is_quiet has_bad_samples")
        yield from scalars(self, F32, "real imag energy last_energy learning_gain")
        yield "present", np.asarray(self.present)
        yield "quarters", self.quarters
        yield from scalars(self, F32, "fallen_energy usual_departure ratio allowance evidence")
        yield from scalars(self, F32, "before_crossing highest_energy earlier_dc dc_energy")
        yield from scalars(self, np.uint32, "dc_quarters")
        yield from scalars(
            self, np.uint32, "was_negative evidence_ticks age_quarters steady_quarters"
        )
        yield from scalars(self, np.uint32, "calm_quarters unsettled_quarters is_armed")
        yield from scalars(self, np.uint32, "lingering_quarters held_quarters")
