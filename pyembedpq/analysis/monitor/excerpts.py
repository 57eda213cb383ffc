"""Every whole order of a record of any length, from a bounded number of excerpts of it.

The monitor's cost grows with its orders, so it models few. The others are only summed up, and for
that a Hann-windowed transform of some excerpts is enough.
"""

from collections.abc import Callable, Sequence

import numpy as np

from pyembedpq.analysis.fundamental import WINDOW_CYCLES
from pyembedpq.io.recording import Block

_MOST_EXCERPTS, _FEWEST_EXCERPTS, _MOST_ROWS = 32, 8, 1 << 16
_FEWEST_CYCLES = 4  # two in each half, so that the window keeps the orders apart
_SPARE_ROWS = 1.02  # so that the last cycle is whole at a slightly lower frequency
_STEADY_HALVES = 0.05  # the fundamentals of an excerpt's halves agree this well


def _hann_phasors(samples: np.ndarray, rows: float, turns: np.ndarray) -> np.ndarray:
    """RMS phasors at the first row, by `turns` a row and by channel, over the first `rows`.

    The rows are folded into a square, which takes two short tables of sines and not a long one.
    """
    count = int(np.ceil(rows))
    side = int(np.sqrt(count)) + 1
    window = np.sin(np.pi * np.arange(count) / rows) ** 2
    folded = np.zeros((samples.shape[1], side * side))
    folded[:, :count] = (samples[:count] - samples[:count].mean(axis=0)).T * window
    angles = -2j * np.pi * np.outer(np.arange(side), turns)
    within = (folded.reshape(-1, side) @ np.exp(angles).view(float)).view(complex)
    sums = (within.reshape(-1, side, len(turns)) * np.exp(side * angles)).sum(axis=1)
    return np.sqrt(2) * sums.T / window.sum()


def _steady_phasors(samples: np.ndarray, turns: float, orders: Sequence[float]) -> np.ndarray:
    """At the excerpt's own frequency, which is near `turns` a row. NaN for an unsteady channel."""
    half = round(len(samples) * turns) // 2 / turns
    shift = len(samples) - int(np.ceil(half))
    halves = np.hstack([samples[: len(samples) - shift], samples[shift:]])
    first, second = _hann_phasors(halves, half, np.array([turns])).reshape(2, -1)
    steady = np.abs(np.abs(second) - np.abs(first)) < _STEADY_HALVES * np.abs(first)
    turned = (second * first.conj())[steady].sum() * np.exp(-2j * np.pi * turns * shift)
    turns += np.angle(turned) / (2 * np.pi * shift)
    phasors = _hann_phasors(samples, int(len(samples) * turns) / turns, turns * np.array(orders))
    return np.where(steady, phasors, np.nan)


class Excerpts:
    """Stretches of ten cycles, spread evenly: when there are too many, every other one goes."""

    def __init__(self, rate: float, hz: float) -> None:
        self._rate, self._hz, cycle = rate, hz, rate / hz
        cycles = np.clip(_MOST_ROWS // (_FEWEST_EXCERPTS * cycle), _FEWEST_CYCLES, WINDOW_CYCLES)
        self._rows = int(np.ceil(_SPARE_ROWS * cycles * cycle))
        self._most = int(np.clip(_MOST_ROWS // self._rows, _FEWEST_EXCERPTS, _MOST_EXCERPTS))
        self._spacing = self._rows
        self._kept: dict[int, np.ndarray] = {}  # by first row

    def add(self, block: Block) -> None:
        first, samples = block
        start, stop = first - first % self._spacing, first + len(samples)
        while start < stop:
            low, high = max(start, first), min(start + self._rows, stop)
            if start >= first:
                self._kept[start] = np.full((self._rows, samples.shape[1]), np.nan, np.float32)
            if start in self._kept and high > low:
                shared = samples[low - first : high - first]
                with np.errstate(over="ignore"):
                    self._kept[start][low - start : high - start] = shared
            while len(self._kept) > self._most:
                self._spacing *= 2
                self._kept = {at: one for at, one in self._kept.items() if at % self._spacing == 0}
            start += self._spacing - start % self._spacing

    def phasors(
        self, orders: Sequence[float], is_clear: Callable[[float, float], bool]
    ) -> list[np.ndarray]:
        """By order and channel, for each excerpt whose start and end in seconds are clear."""
        found = []
        for start, samples in self._kept.items():
            whole = np.isfinite(samples).all(axis=0)
            if whole.any() and is_clear(start / self._rate, (start + self._rows) / self._rate):
                samples = np.where(whole, samples, 0).astype(float)
                found.append(_steady_phasors(samples, self._hz / self._rate, orders))
        return found
