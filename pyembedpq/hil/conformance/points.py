"""One test point's outcome, and the waveforms that the points are made of."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

THIRDS = -np.arange(3) / 3  # the phases of a balanced set, in turns
DISTORTION = {3: 0.05, 5: 0.06, 7: 0.05, 11: 0.035}  # by order, as a share of the fundamental


@dataclass(frozen=True)
class Point:
    """A measured error beside its limit.

    Attributes
    ----------
    test, conditions : str
    nominal_hz : int
    error : float
        The worst over all channels and readings; infinite if a reading is missing.
    limit : float
    unit : str
    """

    test: str
    conditions: str
    nominal_hz: int
    error: float
    limit: float
    unit: str

    @property
    def passed(self) -> bool:
        return self.error <= self.limit


def worst(errors: ArrayLike, least: int = 1) -> float:
    """The largest size. A meter that gives NaN, or under `least` rows of readings, cannot pass."""
    sizes = np.abs(np.atleast_1d(np.asarray(errors, float)))
    enough = len(sizes) >= least and sizes.size and not np.isnan(sizes).any()
    return float(sizes.max()) if enough else math.inf


def cosine(turns: np.ndarray) -> np.ndarray:
    """A cosine of unit RMS."""
    return math.sqrt(2) * np.cos(2 * np.pi * turns)


def distorted(turns: np.ndarray) -> np.ndarray:
    """A fundamental of unit RMS, and `DISTORTION`."""
    return cosine(turns) + sum(share * cosine(h * turns + h / 7) for h, share in DISTORTION.items())
