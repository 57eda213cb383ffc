"""The root mean square of every figure over a recording's windows, in fixed memory."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from pyembedpq.analysis.meter.summaries import OF_CHANNEL, OF_SYSTEM
from pyembedpq.kernels.meter.results import Currents, Intervals, MeterFlag

FIGURES = ("frequency_hz", *OF_CHANNEL, *OF_SYSTEM)
CURRENT_FIGURES = ("tdd_percent", *OF_CHANNEL, *OF_SYSTEM)


class _Squares:
    """By combination of flags, each figure's count and sum of squares; and the RMS's range."""

    def __init__(self, empty: Intervals | Currents, names: Sequence[str]) -> None:
        self._zeros = {name: np.zeros((2, *getattr(empty, name).shape[1:])) for name in names}
        self._sums: dict[int, dict[str, np.ndarray]] = {}
        self.min_rms = self.max_rms = np.full(empty.rms.shape[1], np.nan)

    def add(self, part: Intervals | Currents, flags: np.ndarray) -> None:
        for kind in np.unique(flags).tolist():
            sums = self._sums.setdefault(kind, dict(self._zeros))
            for name in sums:
                squares = getattr(part, name)[flags == kind].astype(float) ** 2
                known = ~np.isnan(squares)
                sums[name] = sums[name] + [known.sum(axis=0), squares.sum(axis=0, where=known)]
        self.min_rms = np.fmin.reduce(np.vstack([self.min_rms, part.rms]))
        self.max_rms = np.fmax.reduce(np.vstack([self.max_rms, part.rms]))

    def root_means(self, kinds: Sequence[int]) -> dict[str, np.ndarray]:
        """As one row."""
        figures = {}
        for name, zeros in self._zeros.items():
            count, total = sum((self._sums[flags][name] for flags in kinds), zeros)
            figures[name] = np.sqrt(total / np.where(count, count, np.nan))[None]
        return figures


def _with_ratios_of_means(figures: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A mean of the windows' own ratios would be that of the noise, if the load is often off."""
    subgroups = figures["harmonic_subgroups"]
    ratios = {
        "thd_percent": (np.sqrt((subgroups[..., 2:] ** 2).sum(axis=-1)), subgroups[..., 1]),
        "unbalance_percent": (figures["negative_rms"], figures["positive_rms"]),
        "zero_unbalance_percent": (figures["zero_rms"], figures["positive_rms"]),
    }
    return figures | {
        name: 100 * part / np.where(np.isnan(figures[name]), np.nan, whole)
        for name, (part, whole) in ratios.items()
    }


class WindowTotals:
    """The currents are summed over the same windows as the voltages."""

    def __init__(self, empty: Intervals) -> None:
        self.voltages = _Squares(empty, FIGURES)
        self.currents = _Squares(empty.currents, CURRENT_FIGURES) if empty.currents else None
        self.counts: Counter[int] = Counter()
        self.start_s = self.end_s = np.nan

    def add(self, windows: Intervals) -> None:
        self.voltages.add(windows, windows.flags)
        if self.currents and windows.currents:
            self.currents.add(windows.currents, windows.flags)
        self.counts.update(windows.flags.tolist())
        self.start_s = np.fmin.reduce(windows.start_s, initial=self.start_s)
        self.end_s = np.fmax.reduce(windows.end_s, initial=self.end_s)

    def count(self, kinds: Sequence[int]) -> int:
        return sum(self.counts[flags] for flags in kinds)

    def chosen(self) -> list[int]:
        """The flags of the windows that the summary uses."""
        every = list(self.counts)
        event_free = [flags for flags in every if not flags & MeterFlag.EVENT] or every
        locked = [flags for flags in event_free if not flags & MeterFlag.UNSYNCHRONISED]
        return locked if 2 * self.count(locked) > self.count(event_free) else event_free

    def overall(self, dead: Sequence[int] = ()) -> Intervals:
        """The `dead` channels get no figures, nor does the system if they are all there are."""
        kinds = self.chosen()
        figures = self.voltages.root_means(kinds)
        for figure in figures.values():
            if figure.ndim > 1:
                figure[:, list(dead)] = np.nan
            elif len(dead) == len(self.voltages.min_rms):
                figure[:] = np.nan
        flags = np.bitwise_or.reduce(np.array(kinds, np.uint16), keepdims=True)
        currents = None
        if self.currents:
            currents = Currents(flags, **_with_ratios_of_means(self.currents.root_means(kinds)))
        times = np.array([self.start_s]), np.array([self.end_s])
        return Intervals(*times, flags, currents=currents, power=None, **figures)
