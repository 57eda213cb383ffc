"""What the soak notes of each kernel."""

import numpy as np
from numpy.typing import ArrayLike

import pyembedpq as pq
from benchmarks.grid.scenarios import Array
from pyembedpq.kernels.energy import FRACTION_BITS

# A float32 register that held this much would no longer move for an hour of the soak's load.
LIFETIME_WH = 10**12
LIFETIME_ENERGY = pq.Energy((LIFETIME_WH << FRACTION_BITS,) * 4)


Figures = dict[str, float]  # counts and worst errors, by name


def add_count(figures: Figures, name: str, count: int) -> None:
    figures[name] = figures.get(name, 0) + count


def keep_worst(figures: Figures, name: str, errors: ArrayLike) -> None:
    """A NaN among the errors stays in the figure."""
    figures[name] = np.maximum(figures.get(name, 0), np.abs(errors).max())


def energy_errors(registers: pq.Energy, true_energy: Array) -> Figures:
    """Of the worse of import and export, for registers that began at `LIFETIME_ENERGY`."""
    pairs = zip(registers.counts, LIFETIME_ENERGY.counts, strict=True)
    counted = np.array([(now - before) / 2**FRACTION_BITS for now, before in pairs])
    figures, percent = Figures(), 100 * (counted / true_energy - 1)
    keep_worst(figures, "Active energy, %", percent[:2])
    keep_worst(figures, "Reactive energy, %", percent[2:])
    return figures
