"""The twin of ``pq_fixed_tracker``. Frequencies are shares of the nominal one, Q28."""

from collections.abc import Iterator

from pyembedpq.config import MAX_PHASES
from pyembedpq.reference.base.state import Field, nested
from pyembedpq.reference.fixed.integer import limit, product, q, signed, words

FREQUENCY_BITS = 28
NOMINAL_FREQUENCY = 1 << FREQUENCY_BITS
# Just under a quarter, so that a tick is always longer than a sample.
MOST_DEVIATION = NOMINAL_FREQUENCY // 4 - (NOMINAL_FREQUENCY >> 12)
# A reading further from the frequency than the tolerance is a phase jump, unless OUTLIERS_IN_A_ROW
# are alike, which is one more than a jump can spoil. Ripple control of 4 % gives half of the least
# tolerance.
LEAST_TOLERANCE = q(0.0075, FREQUENCY_BITS)
OUTLIERS_IN_A_ROW = 4
# A phasor whose size moves by over a sixteenth in half a cycle has a disturbed angle too.
SIZE_JUMP_BITS = 4
# The filter's memory, in half cycles. The longest keeps an arc furnace's swings of phase out of the
# frequency, which is not reported as measured until LOCKED_MEMORY. Under the shortest, a reading is
# taken as it is: the filter would overshoot from a start that is far out.
FIRST_MEMORY = 3
SHORTEST_MEMORY = 5
LOCKED_MEMORY = 10
LONGEST_MEMORY = 108
# A phase error is no noise if it is over QUIET_ERROR, 0.2 degrees, and so many times the roughness,
# or else over the tolerance. It then shortens the memory by a quarter.
QUIET_ERROR = q(0.001, FREQUENCY_BITS)
ROUGHNESS_WEIGHT = 3
# With no reading, the frequency keeps its slope for this long, and then stands still.
COASTING_HALVES = 8
GAIN_BITS = 30  # the filter's gains are Q30


class Reading:
    """One channel's phasor, and the frequencies that its last two turns gave."""

    def __init__(self) -> None:
        self.size = self.turns = self.reading = self.earlier_reading = 0
        self.is_disturbed = False


class Tracker:
    def __init__(self, frequency: int, step: int) -> None:
        self.frequency = NOMINAL_FREQUENCY + limit(frequency - NOMINAL_FREQUENCY, MOST_DEVIATION)
        self.tolerance = max(product(step, step, 64 - FREQUENCY_BITS - 1), LEAST_TOLERANCE)
        self.roughness = 0
        self.channels = [Reading() for _ in range(MAX_PHASES)]
        self.restart()

    def restart(self) -> None:
        self.slope = self.phase_error = self.outlier = self.last_reading = 0
        self.oscillator = [self.frequency] * 3
        self.memory, self.is_held = FIRST_MEMORY, True
        self.outliers = self.held_halves = 0
        for channel in self.channels:
            channel.size = channel.reading = channel.earlier_reading = 0

    @property
    def present(self) -> int:
        """The filter is two half cycles behind, and its result stands for a third."""
        return self.frequency + (5 * self.slope >> 1)

    def _is_clean(self, channel: Reading) -> bool:
        return not channel.is_disturbed and abs(channel.reading - self.frequency) < self.tolerance

    def read(self, c: int, size: int, turns: int) -> None:
        channel = self.channels[c]
        latest, middle, earliest = self.oscillator
        oscillator = (latest + 2 * middle + earliest) >> 2
        reading = oscillator + product(oscillator, signed(turns - channel.turns), 31)
        channel.earlier_reading = channel.reading if self._is_clean(channel) else 0
        channel.reading = reading if size and channel.size else 0
        channel.is_disturbed = abs(size - channel.size) > size >> SIZE_JUMP_BITS
        channel.size, channel.turns = size, turns

    def _mean_reading(self, clean: bool) -> int:
        """A clean reading is used only once the next is clean too."""
        largest = max(channel.size for channel in self.channels)
        strong = [channel for channel in self.channels if 2 * channel.size >= largest]
        if clean:
            readings = [channel.earlier_reading for channel in strong if self._is_clean(channel)]
        else:
            readings = [channel.reading for channel in strong]
        count = len(readings) - readings.count(0)
        return sum(readings) // count if count else 0

    def _filter(self, reading: int) -> None:
        """The least-squares parabola through the last n phases (Morrison 1969)."""
        error = self.phase_error + reading - (self.frequency - (self.slope >> 1))
        if abs(error) > min(QUIET_ERROR + ROUGHNESS_WEIGHT * self.roughness, self.tolerance):
            n = self.memory = max(self.memory - self.memory // 4, SHORTEST_MEMORY)
        else:
            n = self.memory = min(self.memory + 1, LONGEST_MEMORY)
        unit = (1 << GAIN_BITS) // (n * (n + 1) * (n + 2))
        self.phase_error = error - product(error, 3 * (3 * n * (n - 1) + 2) * unit, GAIN_BITS)
        self.frequency += product(error, 18 * (2 * n - 1) * unit, GAIN_BITS)
        self.slope = limit(self.slope + product(error, 60 * unit, GAIN_BITS), LEAST_TOLERANCE)

    def _acquire(self, reading: int) -> None:
        """Start again from a reading far from the frequency, if such readings have lasted."""
        deviation = reading - self.frequency if reading else 0
        if abs(deviation) <= self.tolerance >> 1:
            self.outliers = self.outlier = 0
            return
        is_alike = abs(deviation - self.outlier) < abs(deviation) >> 1
        self.outliers, self.outlier = self.outliers + 1 if is_alike else 1, deviation
        if self.outliers >= OUTLIERS_IN_A_ROW:
            self.frequency, self.memory = reading, FIRST_MEMORY
            self.slope = self.phase_error = self.outliers = 0

    def update(self, oscillator: int) -> None:
        reading = self._mean_reading(clean=True)
        self.oscillator = [oscillator, *self.oscillator[:2]]
        self.frequency += self.slope
        self.roughness -= self.roughness // self.memory
        if reading and self.last_reading:
            self.roughness = max(self.roughness, abs(reading - self.last_reading))
        self.last_reading = reading
        if reading:
            if self.memory < SHORTEST_MEMORY:  # the filter would overshoot from far out
                self.frequency, self.memory = reading, self.memory + 1
            else:
                self._filter(reading)
            self.held_halves = self.outliers = 0
        else:
            self._acquire(self._mean_reading(clean=False))
            self.held_halves = min(self.held_halves + 1, COASTING_HALVES)
            if self.held_halves == COASTING_HALVES:
                self.slope = 0
        deviation = limit(self.frequency - NOMINAL_FREQUENCY, MOST_DEVIATION)
        self.frequency = NOMINAL_FREQUENCY + deviation
        self.is_held = (
            not reading or self.memory < LOCKED_MEMORY or abs(deviation) == MOST_DEVIATION
        )

    def fields(self) -> Iterator[Field]:
        yield from words(self, "frequency slope tolerance phase_error oscillator last_reading")
        yield from words(self, "roughness memory outlier outliers held_halves")
        for c, channel in enumerate(self.channels):
            names = "size turns reading earlier_reading is_disturbed"
            yield from nested(f"channel[{c}]", words(channel, names))
        yield from words(self, "is_held")
