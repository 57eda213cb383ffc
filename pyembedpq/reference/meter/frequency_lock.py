"""The twin of ``pq_frequency_lock``: the clock's frequency, from that measured in each cycle."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.base.maths import F32, ZERO, clamp, flush, total
from pyembedpq.reference.base.state import Field, scalars

MAX_WINDOW_CYCLES = 12  # at 60 Hz
MAX_UNLOCKED_CYCLES = 8  # then the lock is declared anyway, so that windows can begin
OUTLIER_DEVIATIONS = 4  # in median absolute deviations from the median
LOCK_TOLERANCE = 0.01  # before the lock, a larger relative error makes the clock jump
CYCLES_SKIPPED_AFTER_JUMP = 2  # the length of the phasors' window
# The clock's range over the nominal frequency. IEC 61000-4-30 needs 0.85 to 1.15.
MIN_CLOCK_RATIO = 0.8
MAX_CLOCK_RATIO = 1.2

# The trend is an alpha-beta filter. It follows a swing of up to 1.5 Hz, but is too slow to predict
# a beat of 5 Hz, which is that of the nearest bin.
LEVEL_GAIN = 0.7
SLOPE_GAIN = 0.35
LEAD_CYCLES = 2  # from the middle of the last measured cycle to that of the clock's next
ERROR_GAIN = 0.125  # the errors' memory spans such a beat
TREND_ADVANTAGE = 6  # the trend is used while its squared error is smaller by this factor
# An interharmonic's slow beat looks like a swing, but moves the magnitude as much as the phase. So
# the magnitude's relative distance from its running mean, times BEAT_HZ, counts against the trend.
MAGNITUDE_GAIN = 0.35
BEAT_HZ = 2.6


def mean_without_outliers(values: np.ndarray) -> F32:
    """The mean of the values near their median. A jump of phase makes the others."""
    median = np.sort(values)[len(values) // 2]
    deviations = values - median
    limit = OUTLIER_DEVIATIONS * np.sort(abs(deviations))[len(values) // 2]
    kept = deviations[abs(deviations) <= limit]
    return median + total(kept) / len(kept)


class FrequencyLock:
    def __init__(self, nominal_hz: int, window_cycles: int) -> None:
        self.window_cycles = window_cycles
        self.count = self.next = self.cycles_to_skip = self.unlocked_cycles = self.locked_cycles = 0
        self.nominal_hz = self.clock_hz = F32(nominal_hz)
        self.recent_hz = np.zeros(MAX_WINDOW_CYCLES, F32)
        self.mean_hz = self.level_hz = self.slope_hz = self.mean_error = self.trend_error = ZERO
        self.magnitude_pu = ZERO

    def _within_range(self, hz: F32) -> F32:
        return clamp(hz, MIN_CLOCK_RATIO * self.nominal_hz, MAX_CLOCK_RATIO * self.nominal_hz)

    def _sign_of_a_beat(self, magnitude_pu: F32) -> F32:
        change_pu = magnitude_pu - self.magnitude_pu
        self.magnitude_pu += MAGNITUDE_GAIN * change_pu
        return BEAT_HZ * change_pu / magnitude_pu

    def _predict(self, hz: F32, magnitude_pu: F32) -> F32:
        """Score both predictions of a cycle, update them, and give the better one's next."""
        if not self.count:
            self.mean_hz = self.level_hz = hz
            self.magnitude_pu = magnitude_pu
        self.level_hz += self.slope_hz
        mean_miss, trend_miss = hz - self.mean_hz, hz - self.level_hz
        beat_hz = self._sign_of_a_beat(magnitude_pu)
        squares = mean_miss * mean_miss, trend_miss * trend_miss + beat_hz * beat_hz
        self.mean_error, self.trend_error = (
            flush(error + ERROR_GAIN * (square - error))
            for error, square in zip((self.mean_error, self.trend_error), squares, strict=True)
        )
        self.level_hz += LEVEL_GAIN * trend_miss
        self.slope_hz = flush(self.slope_hz + SLOPE_GAIN * trend_miss)
        self.recent_hz[self.next] = hz
        self.next = (self.next + 1) % self.window_cycles
        self.count = min(self.count + 1, self.window_cycles)
        self.mean_hz = mean_without_outliers(self.recent_hz[: self.count])
        if TREND_ADVANTAGE * self.trend_error < self.mean_error:
            return self.level_hz + LEAD_CYCLES * self.slope_hz
        return self.mean_hz

    def step(self, cycle_hz: F32, magnitude_pu: F32, measured: bool) -> None:
        frequency_hz = self._within_range(cycle_hz)
        if self.cycles_to_skip:
            self.cycles_to_skip -= 1
        elif (
            measured
            and not self.locked_cycles
            and abs(frequency_hz - self.clock_hz) > LOCK_TOLERANCE * frequency_hz
        ):
            self.clock_hz, self.cycles_to_skip = frequency_hz, CYCLES_SKIPPED_AFTER_JUMP
        elif measured:
            self.clock_hz = self._within_range(self._predict(frequency_hz, magnitude_pu))
        if not self.count and self.unlocked_cycles < MAX_UNLOCKED_CYCLES:
            self.unlocked_cycles += 1
        else:
            self.locked_cycles = min(self.locked_cycles + 1, self.window_cycles)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "window_cycles count next cycles_to_skip")
        yield from scalars(self, np.uint32, "unlocked_cycles locked_cycles")
        yield from scalars(self, F32, "nominal_hz clock_hz mean_hz level_hz slope_hz")
        yield from scalars(self, F32, "mean_error trend_error magnitude_pu")
        yield "recent_hz", self.recent_hz
        in_use, unused = np.split(self.recent_hz, [self.count])
        yield "sorted_hz", np.concatenate([np.sort(in_use), unused])
