"""What a source or a recorder does as it starts: a ramp, a settling bias, a bad first sample."""

from typing import NamedTuple

import numpy as np

from pyembedpq.analysis.cycle_fit import CycleFit
from pyembedpq.analysis.cycle_levels import STRETCH_WINDOWS, CycleLevels

_LEAST_SETTLING = 0.1  # of the RMS; a smaller bias adds under 0.5 % to it
_FEWEST_SETTLING_WINDOWS = 7  # four cycles
_SETTLING_MISFIT = 0.05  # of the bias, in nine windows of ten
_TIME_CONSTANTS_TRIED, _REFINEMENTS = 24, 3  # which finds one to 0.1 %

_NOTHING, _SAGGED, _ARRIVED = 0.1, 0.9, 0.95  # per unit
_LONGEST_DEAD_WINDOWS = 3  # a source that comes on at once, but later, was interrupted
_RAMP_START_PEAKS, _RAMP_START_CYCLES = 0.35, 1 / 8
_LEAST_RISING = 0.9  # of a ramp's windows
_MOST_OVERSHOOT = 1.4  # of a ramp, on all phases alike
_AT_REST = 0.3  # of what steady cycles may vary by
_MOST_CREEP = 0.08  # a level that moves more after it looked steady does so in an event

_BAD_START_CYCLES, _BAD_START_PEAKS = 0.25, 0.3
_FIRST_CONVERSIONS = 3  # a bad sample that comes later is a transient like any other
_NO_WAVE_PEAKS = 2  # no swell goes so far from the offset, so the bias itself was not there yet


class Settling(NamedTuple):
    """A bias of `size` at the row `first`, which falls to 1/e of it in `rows`.

    One that only `drifts` settles too slowly for its end to be known, so it counts from its start.
    """

    size: float
    rows: float
    drifts: bool
    first: int = 0

    def at(self, rows: np.ndarray) -> np.ndarray:
        return self.size * (np.exp((self.first - rows) / self.rows) - self.drifts)


def _best_decay(
    rows: np.ndarray, means: np.ndarray, shortest: float, longest: float
) -> tuple[float, float, float]:
    """The size, time constant and final value of the exponential that fits best."""
    for _ in range(_REFINEMENTS):
        tried = np.geomspace(shortest, longest, _TIME_CONSTANTS_TRIED)
        decays = np.exp(-rows / tried[:, None])
        centred = decays - decays.mean(axis=1, keepdims=True)
        sizes = centred @ means / np.maximum((centred**2).sum(axis=1), 1e-30)
        best = int(np.argmax(sizes * (centred @ means)))
        shortest, longest = tried[max(best - 1, 0)], tried[min(best + 1, len(tried) - 1)]
    return sizes[best], tried[best], means.mean() - sizes[best] * decays[best].mean()


def find_settling(levels: CycleLevels, channel: int) -> Settling | None:
    """The decay of a channel's bias, as a coupling capacitor or a DC filter gives it."""
    known = np.flatnonzero(levels.rms[:, channel])
    if len(known) < _FEWEST_SETTLING_WINDOWS or known[0]:
        return None
    means, cycle = levels.mean[known, channel], levels.cycle_rows
    least = _LEAST_SETTLING * np.median(levels.rms[known, channel])
    moved = means[:STRETCH_WINDOWS] - np.median(means[-max(len(means) // 4, 1) :])
    if not ((moved > least / 2).all() or (moved < -least / 2).all()) or abs(moved[0]) < least:
        return None
    rows = known * cycle / 2
    kept = np.ones(len(rows), bool)
    for _ in range(2):  # the second time without the edges of any event
        size, time, final = _best_decay(rows[kept], means[kept], cycle / 2, 4 * rows[-1])
        misfit = np.abs(means - final - size * np.exp(-rows / time))
        kept = (misfit <= np.quantile(misfit, 0.9)) | (known < STRETCH_WINDOWS)
    if misfit[kept].max() > _SETTLING_MISFIT * abs(moved[0]):
        return None
    window_gain = time / cycle * -np.expm1(-cycle / time)  # a window's mean over its first value
    return Settling(float(size / window_gain), float(time), bool(time > rows[-1]))


def rises_from_nothing(samples: np.ndarray, levels: CycleLevels, steady: int) -> bool:
    """Whether all channels ramp up to the window `steady`, or come on within two cycles."""
    if not levels.rms[steady].all():
        return False
    per_unit = levels.rms[: steady + 1] / levels.rms[steady]
    first = samples[: max(round(_RAMP_START_CYCLES * levels.cycle_rows), 1)] - levels.mean[steady]
    is_low = np.abs(first) <= _RAMP_START_PEAKS * np.sqrt(2) * levels.rms[steady]  # not if missing
    if (per_unit[0] >= _SAGGED).any() or not is_low.all():
        return False
    level = per_unit.mean(axis=1)
    begun, risen = int(np.argmax(level > _NOTHING)), int(np.argmax(level > _SAGGED))
    if risen - begun < STRETCH_WINDOWS:  # a step, which a window spreads over two
        return begun <= _LONGEST_DEAD_WINDOWS
    return bool(np.mean(np.diff(level[begun : risen + 1]) > 0) >= _LEAST_RISING)


def top_of_ramp(levels: CycleLevels, steady: int) -> int:
    """A slow approach, or a swing, looks steady before it is over: the window at which it rests."""
    windows = np.flatnonzero(np.all(levels.steady, axis=1))
    while len(windows := windows[windows >= steady + max(steady // 4, 2)]):
        moved = np.abs(levels.rms[windows[0]] / levels.rms[steady] - 1)
        if (moved < _AT_REST * levels.tolerance).all() or moved.max() > _MOST_CREEP:
            break
        steady = int(windows[0])
    return steady


def top_before_fault(levels: CycleLevels, steady: int) -> int | None:
    """The ramp's last window, if a lasting fault came before it could be steady."""
    top = int(levels.rms[: steady + 1].min(axis=1).argmax())
    fallen = levels.rms[steady:].max(axis=0) / np.maximum(levels.rms[top], 1e-100)
    is_fault = fallen.min() < _SAGGED * min(fallen.max(), 1) or fallen.min() < 1 / _MOST_OVERSHOOT
    return top if is_fault else None


def end_of_ramp(levels: CycleLevels, rms: np.ndarray) -> int:
    """The window from which events count: past any overshoot, but before any sag."""
    per_unit = levels.rms / rms
    lowest, level = per_unit.min(axis=1), per_unit.mean(axis=1)
    falls = np.r_[level[1:] < _ARRIVED * level[:-1], False] & (level > _SAGGED / 2)
    arrived = int(np.argmax((lowest >= _ARRIVED) | falls))
    steady = arrived + int(np.argmax(levels.steady[arrived:].all(axis=1)))
    return steady if lowest[arrived : steady + 1].min() >= _SAGGED else arrived


def bad_first_rows(samples: np.ndarray, rate: float, fit: CycleFit, fit_row: int) -> int:
    """How many rows at the very start lie far from a wave that all the next ones follow."""
    cycle, peak = rate / fit.hz, np.sqrt(2) * fit.rms
    rows = np.arange(min(max(round(cycle), fit_row), len(samples)))
    misfit = np.abs(samples[rows] - fit.wave((rows - fit_row) / rate))
    far = np.flatnonzero((misfit > _BAD_START_PEAKS * peak).any(axis=1))
    if not len(far) or far[0] >= _FIRST_CONVERSIONS:
        return 0
    if far[-1] < _BAD_START_CYCLES * cycle:
        return int(far[-1]) + 1
    return fit_row if (np.abs(samples[0] - fit.offset) > _NO_WAVE_PEAKS * peak).any() else 0
