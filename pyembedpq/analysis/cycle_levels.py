"""The level of each cycle of some channels, every half cycle, and where it holds steady."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

# Two cycles are steady if their levels agree within the first of these. A noisy or flickering
# channel is allowed so many times its usual jitter, up to the second.
_STEADY_TOLERANCES, _JITTERS = (0.01, 0.15), 4
_LEAST_FUNDAMENTAL = 0.3  # of the RMS; a rectifier's current has 0.5
_LEAST_LEVEL = 0.002  # of a channel's highest; the kernels take no more than 1000 references
_LEAST_PRESENT = 0.75  # of a cycle's samples, as in the kernels' RMS
STRETCH_WINDOWS = 3  # two cycles


@dataclass(frozen=True, eq=False)
class CycleLevels:
    """Arrays of shape (windows, channels). Window k is the cycle from k half cycles on.

    `rms` is about the window's own mean, and 0 if too much of the window is missing. `phasors` is
    the fundamental's RMS phasor, which stands still at exactly `hz`.
    """

    hz: float
    cycle_rows: float
    mean: np.ndarray
    rms: np.ndarray
    phasors: np.ndarray

    def row(self, window: int) -> int:
        return round(window * self.cycle_rows / 2)

    @cached_property
    def waving(self) -> np.ndarray:
        """Where there is a fundamental."""
        loud = self.rms > _LEAST_LEVEL * self.rms.max(axis=0)
        return loud & (np.abs(self.phasors) > _LEAST_FUNDAMENTAL * self.rms)

    @cached_property
    def tolerance(self) -> np.ndarray:
        """By channel. Jitter is a second difference, so that a ramp has none."""
        jitter = np.zeros(self.rms.shape[1])
        for c, (level, waving) in enumerate(
            zip(np.abs(self.phasors.T), self.waving.T, strict=True)
        ):
            inside = waving[:-2] & waving[1:-1] & waving[2:]
            if inside.sum() > 2 * STRETCH_WINDOWS:
                jitter[c] = np.median(np.abs(np.diff(level, 2))[inside] / level[1:-1][inside])
        return np.clip(_JITTERS * jitter, *_STEADY_TOLERANCES)

    @cached_property
    def change(self) -> np.ndarray:
        """By what share the wave varies in the two cycles from each window; inf if no wave."""
        change = np.full(self.rms.shape, np.inf)
        count = len(change) - STRETCH_WINDOWS + 1
        if count > 0:
            both = np.stack([self.rms, np.abs(self.phasors)])
            levels = np.stack([both[:, k : k + count] for k in range(STRETCH_WINDOWS)])
            waving = np.all([self.waving[k : k + count] for k in range(STRETCH_WINDOWS)], axis=0)
            spread = np.ptp(levels, axis=0).max(axis=0)
            # At any steady frequency the phasor turns evenly, and at a phase jump it does not.
            first, middle, last = (self.phasors[k : k + count] for k in range(STRETCH_WINDOWS))
            swerve = np.abs(first * last - middle**2) / np.maximum(np.abs(middle), 1e-100)
            spread = np.maximum(spread, swerve / 2)
            np.divide(spread, self.rms[:count], out=change[:count], where=waving)
        return change

    @cached_property
    def steady(self) -> np.ndarray:
        return self.change <= self.tolerance

    def turning_hz(self, windows: int) -> float:
        """The frequency at which the phasors turn in the first windows that have a wave.

        It is a median, over steady cycles if there are enough, so that phase jumps do not count.
        """
        turns = np.angle(self.phasors[2:] * self.phasors[:-2].conj()) / (2 * np.pi)
        usable = np.isfinite(self.change[:-2])
        usable &= usable.cumsum(axis=0) <= windows
        if (usable & self.steady[:-2]).sum() >= STRETCH_WINDOWS * usable.shape[1]:
            usable &= self.steady[:-2]
        return self.hz * (1 + float(np.median(turns[usable]))) if usable.any() else self.hz


def _window_sums(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Over each pair of the spans between `edges`, which cut rows into fractions."""
    rows = np.minimum(edges.astype(int), values.shape[1] - 1)
    spans = np.add.reduceat(values, rows, axis=1)[:, :-1]
    spans += np.diff((edges - rows) * values[:, rows])
    return (spans[:, 1:] + spans[:, :-1]).T


def cycle_levels(samples: np.ndarray, rate: float, hz: float) -> CycleLevels:
    """`samples` must hold about a cycle at least, with NaN for what is missing."""
    cycle, values = rate / hz, samples.T.copy()
    halves = max(int((2 * len(samples) + 1) / cycle), 2)
    edges = np.minimum(np.arange(halves + 1) * cycle / 2, len(samples))
    known = np.isfinite(values)
    centre = values[np.arange(len(values)), known.argmax(axis=1)][:, None]  # or squares lose digits
    values = np.where(known, values - centre, 0)
    present = _window_sums(known.astype(float), edges)
    enough, present = present >= _LEAST_PRESENT * cycle, np.maximum(present, 1)
    mean = _window_sums(values, edges) / present
    power = np.maximum(_window_sums(values**2, edges) / present - mean**2, 0)
    rotation = rotations(len(samples), -1 / cycle)
    phasors = _window_sums(values * rotation, edges)
    phasors -= mean * _window_sums(rotation * (known if not known.all() else known[:1]), edges)
    power[power < 1e-12 * mean**2] = 0  # a constant, to rounding
    return CycleLevels(
        hz, cycle, mean + centre.T, np.sqrt(power) * enough, np.sqrt(2) * phasors / present
    )


def rotations(rows: int, turns: float) -> np.ndarray:
    """exp(2 pi j `turns` n) for n up to `rows`, from two short tables."""
    side = int(np.sqrt(rows)) + 1
    angles = 2j * np.pi * turns * np.arange(side)
    return np.outer(np.exp(side * angles), np.exp(angles)).ravel()[:rows]
