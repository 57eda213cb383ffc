"""The twin of ``pq_tracker``: the demodulator and the filter, each feeding the other.

The samples come in "runs" of ``2**levels``, between 6 and 12 a cycle, and the work is spread over a
run. Beside it a db4 bank gives the details in which the monitor looks for transients.
"""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels.wavelet import MAX_LEVELS
from pyembedpq.reference.base.maths import F32, TWO_PI, ZERO
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.frequency.demodulator import CYCLE_BINS, Demodulator
from pyembedpq.reference.frequency.frequency_filter import FrequencyFilter
from pyembedpq.reference.wavelet.detail_bank import DetailBank

# The last samples of a run, which the demodulator takes with the first of the next.
TRACKER_CARRIED = 2
# The slices of a bin's work, by the number that are left.
FILTER_SLICE, COMBINE_SLICE, MEASURE_SLICE = range(1, 4)
# The demodulator takes this many samples at a time.
BATCH_SAMPLES = 2 * TRACKER_CARRIED
# From a bin's edge to the end of its last slice, on average.
SLICED_DELAY_SAMPLES = 7
# With fewer samples a cycle, that delay would be most of a bin. The samples are then far enough
# apart for all the work to be done at once.
MIN_SLICED_CYCLE_SAMPLES = F32(96.0)
# A smooth reading is of the time five bins before its edge. The filter has it until the next edge,
# which is half a bin more on average.
READING_DELAY_CYCLES = F32(5.5) / CYCLE_BINS


class TrackerChannel:
    """One channel's samples and details of a run."""

    def __init__(self, levels: int) -> None:
        # As they came, and less their estimated harmonics and DC. Each starts with those carried.
        self.input, self.run = np.zeros((2, TRACKER_CARRIED + 2**levels), F32)
        self.two_details = np.zeros((2, 2**levels), F32)  # the runs take turns
        self.details = self.two_details[0]  # of the latest full run, finest level first
        self.bank = DetailBank(levels)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "input run two_details")
        yield "levels", self.bank.levels


class Tracker:
    def __init__(self, rate: F32, nominal: F32, start_hz: F32, channels: int, dead_pu: F32) -> None:
        cycle_samples, offset = rate / nominal, TWO_PI * (start_hz - nominal) / nominal
        self.frequency_hz, self.rocof_hz_s, self.nominal_hz = start_hz, ZERO, nominal
        # PQ_TRACKER_LEVELS: halve the rate for as long as it has 12 samples a cycle or more.
        self.levels = sum(bool(cycle_samples >= 12 << level) for level in range(MAX_LEVELS))
        self.locked = self.awaits_lock = self.reads_run = self.is_crowded = False
        self.has_bank, self.is_sliced = True, bool(cycle_samples >= MIN_SLICED_CYCLE_SAMPLES)
        self.run_samples = self.slices_left = self.full_details = 0
        wait_samples = 2**self.levels // 2 + SLICED_DELAY_SAMPLES * self.is_sliced
        self.lead_cycles = READING_DELAY_CYCLES + F32(wait_samples) / cycle_samples
        self.filter = FrequencyFilter(offset)
        self.demodulator = Demodulator(cycle_samples, offset, channels, dead_pu)
        self.banks = [TrackerChannel(self.levels) for _ in range(channels)]

    def restart(self) -> None:
        """Hold the frequency until the window has filled again, as after a gap."""
        for phase in self.demodulator.phases:
            phase.good_bins = 0
        self.locked = self.filter.is_locked = False
        self.slices_left, self.rocof_hz_s = 0, ZERO

    def put(self, c: int, sample: F32, fundamental_sample: F32) -> None:
        at = TRACKER_CARRIED + self.run_samples
        self.banks[c].input[at], self.banks[c].run[at] = sample, fundamental_sample

    def step(self) -> bool:
        """Take the sample that was put for each channel. Returns whether that ends the run."""
        self.run_samples = number = self.run_samples + 1
        if not self.is_sliced:
            self._demodulate(1)
        elif number % BATCH_SAMPLES == TRACKER_CARRIED:
            self._demodulate(BATCH_SAMPLES)
        elif number % 2 and self.slices_left and not (self.is_crowded and self._slice_may_wait()):
            self._do_slice()
        if number % 2 == 0 and self.has_bank and not self.is_crowded:
            self._find_details(number, self.full_details)
        if number < 2**self.levels:
            return False
        self._end_run()
        return True

    def catch_up(self) -> bool:
        """Take the pair that a crowded step left out. Returns whether there was one."""
        number, size, self.is_crowded = self.run_samples, 2**self.levels, False
        if number % 2:
            return False
        self._find_details(number or size, self.full_details ^ (0 if number else size))
        return True

    def _slice_may_wait(self) -> bool:
        """Whether the slices would still be done before the next bin closes."""
        return bool(self.demodulator.samples_to_edge > 2 * self.slices_left + TRACKER_CARRIED)

    def _find_details(self, number: int, other_details: int) -> None:
        """Take the pair that ends with sample `number` of its run through each bank."""
        for channel in self.banks:
            older, newer = channel.run[TRACKER_CARRIED:][number - 2 : number]
            details = channel.two_details[0 if other_details else 1]
            channel.bank.step(older, newer, number // 2 - 1, details)

    def _demodulator_inputs(self) -> list[np.ndarray]:
        return [channel.run if self.reads_run else channel.input for channel in self.banks]

    def _demodulate(self, count: int) -> None:
        end = TRACKER_CARRIED + self.run_samples
        for frame in np.array([each[end - count : end] for each in self._demodulator_inputs()]).T:
            self.demodulator.add(frame)
            while self.demodulator.samples_to_edge <= 0:  # at the lowest rates, maybe twice
                self.demodulator.close(frame)
                self.slices_left = MEASURE_SLICE
                while self.slices_left and not self.is_sliced:
                    self._do_slice()

    def _do_slice(self) -> None:
        if self.slices_left == MEASURE_SLICE:
            self.demodulator.measure()
        elif self.slices_left == COMBINE_SLICE:
            self.demodulator.combine()
        else:
            if self.filter.step(self.demodulator.reading):
                self.demodulator.learn()
            self.demodulator.tune(self.filter.ahead(self.lead_cycles))
            if self.awaits_lock:
                self._publish()
        self.slices_left -= 1

    def _end_run(self) -> None:
        for phase in self.demodulator.phases:
            if phase.is_unreliable:
                phase.good_bins, phase.is_unreliable = 0, False
        for samples in self._demodulator_inputs():
            samples[:TRACKER_CARRIED] = samples[-TRACKER_CARRIED:]
        self.full_details, self.run_samples = self.full_details ^ self.run_samples, 0
        for channel in self.banks:
            channel.details = channel.two_details[1 if self.full_details else 0]
        self.awaits_lock = self.filter.awaits_lock()
        self._publish()

    def _publish(self) -> None:
        hz_per_radian = self.nominal_hz * (1 / TWO_PI)
        self.locked = self.filter.is_locked
        if self.locked:
            self.rocof_hz_s = self.nominal_hz * hz_per_radian * self.filter.rocof
            self.frequency_hz = self.nominal_hz + hz_per_radian * self.filter.ahead(
                self.lead_cycles
            )
        elif not self.filter.is_bridging():
            self.rocof_hz_s = ZERO

    def fields(self) -> Iterator[Field]:
        rest = [*scalars(self, np.uint32, "reads_run has_bank is_sliced is_crowded slices_left")]
        rest += scalars(self, np.uint32, "full_details awaits_lock")
        rest += scalars(self, F32, "nominal_hz lead_cycles")
        rest += nested("filter", self.filter.fields())
        rest += nested("demodulator", self.demodulator.fields())
        words = 7 + sum(value.size for _, value in rest)  # with the seven that come before them
        channel_floats = sum(value.size for _, value in self.banks[0].fields())
        yield from scalars(self, F32, "frequency_hz rocof_hz_s")
        yield from scalars(self, np.uint32, "locked run_samples levels")
        yield "channel_floats", np.array(channel_floats, np.uint32)
        yield "input_byte_offset", np.array(F32().nbytes * (words + TRACKER_CARRIED), np.uint32)
        yield from rest
        for c, channel in enumerate(self.banks):
            yield from nested(f"channel[{c}]", channel.fields())
