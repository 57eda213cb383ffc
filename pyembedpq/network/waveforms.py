"""Named voltages and currents against time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from pyembedpq.errors import InputError


@dataclass(frozen=True, eq=False)
class Waveforms:
    """Synchronised samples in peak per unit. ``waveforms["V4"]`` gives one column.

    Attributes
    ----------
    time_s : array, (samples,)
    columns : tuple of str
        ``V4`` is the voltage of bus 4, and ``I4_6`` the series current of the branch from 4 to 6
        (``I4_6_2`` that of a second one). At a bus, ``IG`` is the generator's current, ``IL`` the
        load's, ``IS`` a saturable inductor's, ``IT`` a thyristor reactor's and ``IF`` an arc
        furnace's; ``PF`` is the power in the arc.
    values : array, (samples, columns)
        NaN marks a missing sample.
    """

    time_s: np.ndarray
    columns: tuple[str, ...]
    values: np.ndarray

    def __post_init__(self) -> None:
        object.__setattr__(self, "columns", tuple(map(str, self.columns)))
        for name in ("time_s", "values"):
            try:
                array = np.asarray(getattr(self, name)).astype(float, "K", "same_kind", copy=False)
            except (TypeError, ValueError) as cause:
                raise InputError(f"{name} must be an array of real numbers: {cause}") from None
            object.__setattr__(self, name, array)
        if self.values.shape != (*self.time_s.shape, len(self.columns)) or self.time_s.ndim != 1:
            raise InputError(
                f"values has shape {self.values.shape}; it needs a row for each of"
                f" {self.time_s.size} times and a column for each of {len(self.columns)} names"
            )
        for name in self.columns:
            if self.columns.count(name) > 1:
                raise InputError(f"column {name} is there twice; keep one")

    def __getitem__(self, name: str) -> np.ndarray:
        return self.select([name]).values[:, 0]

    def select(self, names: Iterable[str]) -> "Waveforms":
        """These columns alone."""
        names = tuple(names)
        if absent := [name for name in names if name not in self.columns]:
            raise InputError(f"there is no column {absent[0]}; see `columns` for those there are")
        places = [self.columns.index(name) for name in names]
        return Waveforms(self.time_s, names, self.values[:, places])
