"""One kind of the meter's results as CSV, a row for each, written as the blocks go by."""

import csv
from collections.abc import Sequence
from typing import TextIO

import numpy as np

from pyembedpq.kernels.meter.results import MeterResult, flag_names

# By the name that --series takes: the field of MeterResult, and the name of its `values`.
SERIES = {
    "windows": ("windows", ""),
    "3s": ("three_seconds", ""),
    "10min": ("ten_minutes", ""),
    "2h": ("two_hours", ""),
    "frequency": ("frequency", "frequency_hz"),
    "pinst": ("pinst", "pinst"),
    "pst": ("pst", "pst"),
    "plt": ("plt", "plt"),
    "phasors": ("phasors", ""),
}


def _headings(name: str, shape: tuple[int, ...], channels: Sequence[str]) -> list[str]:
    """The quantity comes first, so that no channel's name can make a cell a formula."""
    if len(shape) == 2:
        kind = name.removesuffix("_subgroups")
        return [f"{kind}_{order}:{channel}" for channel in channels for order in range(shape[1])]
    return [f"{name}:{channel}" for channel in channels] if shape else [name]


def _cells(name: str, column: np.ndarray) -> list[list[str]]:
    if name == "flags":
        return [[" ".join(flag_names(flags))] for flags in column.tolist()]
    spec = ".6f" if column.dtype == np.float64 else ".7g"
    rows = column.reshape(len(column), -1).tolist()
    return [["" if value != value else format(value, spec) for value in row] for row in rows]


class SeriesWriter:
    def __init__(self, file: TextIO, series: str, names: Sequence[str]) -> None:
        self._writer = csv.writer(file, lineterminator="\n")
        self._field, self._values = SERIES[series]
        self._names = names
        self._headed = False
        self.rows = 0

    def write(self, result: MeterResult, channels: Sequence[int]) -> None:
        part = getattr(result, self._field)
        columns = {self._values if k == "values" else k: column for k, column in vars(part).items()}
        if not self._headed:
            names = [self._names[c] for c in channels]
            self._writer.writerow(
                heading
                for name, column in columns.items()
                for heading in _headings(name, column.shape[1:], names)
            )
            self._headed = True
        if len(part.flags):
            for pieces in zip(*(_cells(*pair) for pair in columns.items()), strict=True):
                self._writer.writerow(cell for piece in pieces for cell in piece)
            self.rows += len(part.flags)
