"""The twin of ``pq_currents``: the currents' way from samples to points, and their bias."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import MAX_CURRENTS, Config
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32, ZERO, flush_all, scaled
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.meter.resampling_clock import ResamplingClock
from pyembedpq.reference.meter.span import SPAN_CURRENT_MISSING
from pyembedpq.reference.meter.struct_fields import by_channel
from pyembedpq.reference.meter.window_values import CROSS_PRODUCTS, WindowSums

LARGEST_CURRENT_PU = F32(4e9)  # a current beyond this is missing
CURRENT_SAMPLE_WORK = 60  # for one current; see slices.py
STEADY_MEAN_RATIO = 1e-3  # two blocks' means agree if within this share of the peak
NEW_BIAS_RATIO = 1e-2  # a steady mean this far from the bias replaces it at once
BIAS_GAIN = 0.125  # and a nearer one moves it by this share of the way


class Currents:
    def __init__(self, config: Config, rated_amps: float, clock: ResamplingClock) -> None:
        self.clock, self.resampler, self.count = clock, clock.resampler, config.currents or 0
        self.finds_bias, self.has_bias = bool(self.count) and config.current_offset is None, False
        self.block_cycles = self.bridged_samples = 0
        self.missing_samples_left = self.gap_samples_left = 0
        self.cycle_has_gap = False
        self.wiring = bool(self.count) and config.wiring == "three-wire"
        self.scale = 1 / F32(rated_amps) if self.count else ZERO
        self.cross = np.zeros(2, F32)  # with three wires: the voltages' product, and the currents'
        self.offset = np.array(config._current_offsets[: self.count], F32)
        self.bias, self.energy, self.product = np.zeros((3, self.count), F32)
        self.sum, self.falling_sum, self.earlier_sum = np.zeros((3, self.count), F32)
        self.block_peak, self.last_block_mean = np.zeros((2, self.count), F32)
        self.history = np.zeros((self.count, 2 * self.resampler.taps), F32)

    @property
    def lack_bias(self) -> bool:
        return self.finds_bias and not self.has_bias

    def _terms(self, volts: np.ndarray, amps: np.ndarray) -> tuple[np.ndarray, ...]:
        """Of these samples, less their bias: the currents' squares, the powers, and the crosses."""
        volts, amps = volts - self.resampler.bias, flush_all(amps - self.bias)
        crosses = [pair[..., 0] * pair[..., -1] for pair in (volts, amps)]
        return amps * amps, amps[..., : volts.shape[-1]] * volts, np.stack(crosses, axis=-1)

    def _update_flags(self, is_missing: bool, max_bridged: int) -> int:
        if not is_missing:
            self.bridged_samples = 0
            self.missing_samples_left = max(self.missing_samples_left - 1, 0)
            self.gap_samples_left = max(self.gap_samples_left - 1, 0)
        elif self.bridged_samples <= max_bridged:
            self.bridged_samples += 1
            self.missing_samples_left = self.resampler.taps
        else:
            self.gap_samples_left = self.missing_samples_left = self.resampler.taps
        if not self.gap_samples_left:
            return SPAN_CURRENT_MISSING if self.missing_samples_left else 0
        self.cycle_has_gap = True
        return SPAN_CURRENT_MISSING | MeterFlag.CURRENT_GAP

    def push(self, row: np.ndarray, last_cycle: np.ndarray, max_bridged: int) -> int:
        """Take the currents of the row that the clock takes next, and return their flags."""
        resampler = self.resampler
        squares, powers, crosses = self._terms(
            *map(resampler.middle, (resampler.history, self.history))
        )
        self.energy += squares
        self.product[: len(powers)] += powers
        if self.wiring:
            self.cross += crosses
        sample = scaled(row, self.scale, self.offset)
        if (missing := ~(abs(sample) <= LARGEST_CURRENT_PU)).any():
            point = int(self.clock.next_sample_point + 0.5) % self.clock.points
            stand_in = np.clip(
                last_cycle[:, point] + self.bias, -LARGEST_CURRENT_PU, LARGEST_CURRENT_PU
            )
            sample[missing] = stand_in[missing]
        resampler.write(self.history, flush_all(sample))
        return self._update_flags(bool(missing.any()), max_bridged)

    def pull(self) -> np.ndarray:
        """Each one's point that is due."""
        point = flush_all(self.resampler.interpolate(self.history) - self.bias)
        self.sum += point
        self.falling_sum += self.sum
        return point

    def take_integrals(self, sums: WindowSums) -> None:
        """Write those that concern a current, from the last call to the point that is due."""
        resampler, phases = self.resampler, self.resampler.channels
        squares, powers, crosses = self._terms(
            *map(resampler.around_point, (resampler.history, self.history))
        )
        sums.square[phases:][: self.count] = resampler.cut(self.energy, squares)
        sums.product[:phases] = resampler.cut(self.product[:phases], powers)
        if self.wiring:
            sums.product[CROSS_PRODUCTS:] = resampler.cut(self.cross, crosses)

    def _seek_bias(self, is_last: bool) -> None:
        """The first bias is the mean under a triangle of this cycle and the one before."""
        points = F32(self.clock.points)
        if is_last:
            self.bias[:] = flush_all((self.earlier_sum + self.falling_sum) / (points * points))
            self.last_block_mean[:] = self.bias
        self.earlier_sum[:] = 0 if is_last else flush_all(points * self.sum - self.falling_sum)

    def _end_block(self, points: int) -> None:
        """The bias follows the mean of a window's length, while two in a row agree."""
        error = flush_all(self.earlier_sum / F32(points))
        mean = self.bias + error
        is_steady = abs(mean - self.last_block_mean) <= STEADY_MEAN_RATIO * self.block_peak
        is_new = abs(error) > NEW_BIAS_RATIO * self.block_peak
        followed = flush_all(np.where(is_new, mean, self.bias + BIAS_GAIN * error))
        self.bias[is_steady], self.last_block_mean[:] = followed[is_steady], mean

    def end_cycle(self, peak: np.ndarray) -> None:
        """Follow the bias, once the clock has begun its next cycle."""
        lock = self.clock.lock
        cycles = self.block_cycles + 1 if self.finds_bias and not self.cycle_has_gap else 0
        if self.lack_bias:
            is_last = cycles >= 2 and lock.locked_cycles > 0
            self._seek_bias(is_last)
        else:
            is_last = cycles == lock.window_cycles
            self.earlier_sum += self.sum
            self.block_peak[:] = np.maximum(self.block_peak, peak)
            if is_last:
                self._end_block(cycles * self.clock.points)
            if is_last or not cycles:
                self.earlier_sum[:] = self.block_peak[:] = 0
        self.sum[:] = self.falling_sum[:] = 0
        self.has_bias |= is_last
        self.block_cycles, self.cycle_has_gap = 0 if is_last else cycles, self.gap_samples_left > 0

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "count finds_bias has_bias block_cycles cycle_has_gap")
        yield from scalars(self, np.uint32, "bridged_samples missing_samples_left gap_samples_left")
        yield from scalars(self, np.uint32, "wiring")
        yield from scalars(self, F32, "scale cross")
        names = "offset bias energy product sum falling_sum earlier_sum block_peak last_block_mean"
        columns = dict(by_channel(self, names, MAX_CURRENTS), padding=np.zeros(MAX_CURRENTS, F32))
        for c in range(MAX_CURRENTS):
            yield from ((f"channel[{c}].{name}", column[c]) for name, column in columns.items())
        yield "history", self.history
