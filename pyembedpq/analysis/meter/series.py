"""One kind of the meter's results as CSV, a row for each, written as the blocks go by."""

from collections.abc import Iterator, Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from pyembedpq.analysis.meter.json_values import utc_texts
from pyembedpq.io.csv_writer import CsvWriter
from pyembedpq.io.table import Cell, Field
from pyembedpq.kernels.meter.results import MeterResult, flag_names
from pyembedpq.results import PowerResult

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
    "signalling": ("signalling", "signalling_rms"),
    "reference": ("sliding_reference", "sliding_reference_pu"),
    "power": ("", ""),  # which is the power kernel's
}


class Names(NamedTuple):
    """What heads the columns, and which of those that may be empty are written."""

    voltages: Sequence[str]
    currents: Sequence[str]
    phases: Sequence[str]
    has_clock: bool


class _Column(NamedTuple):
    """`values` has a row for each line of the file; a second axis goes by the `channels`."""

    name: str
    values: np.ndarray
    channels: Sequence[str] = ()

    def headings(self) -> list[str]:
        """The quantity comes first, so that no channel's name can make a cell a formula."""
        name, shape = self.name, self.values.shape
        if len(shape) == 3:
            kind = name.removesuffix("_subgroups")
            return [f"{kind}_{order}:{one}" for one in self.channels for order in range(shape[2])]
        return [f"{name}:{one}" for one in self.channels] if len(shape) == 2 else [name]

    def fields(self) -> list[Field]:
        """Times go to a microsecond, running totals to 12 digits, and the rest to float32's."""
        spec: str | None = ".12g" if self.values.dtype == np.float64 else ".7g"
        if self.name in ("start_s", "end_s", "time_s"):
            spec = ".6f"
        elif self.name.endswith(("flags", "_utc")):
            spec = None
        return [Field(heading, spec) for heading in self.headings()]

    def cells(self) -> list[list[Cell]]:
        if self.name.endswith("flags"):
            return [[" ".join(flag_names(flags))] for flags in self.values.tolist()]
        if self.name.endswith("_utc"):
            return [[text] for text in utc_texts(self.values)]
        return self.values.reshape(len(self.values), -1).tolist()


def _meter_columns(part: Any, values_name: str, names: Names) -> Iterator[_Column]:
    for name, values in vars(part).items():
        if name == "currents" and values:
            for figure, own in vars(values).items():
                yield _Column(figure if own.ndim > 1 else f"current_{figure}", own, names.currents)
        elif name == "power" and values:
            phases = [*names.phases, "total"]
            yield from (_Column(figure, own, phases) for figure, own in vars(values).items())
        elif values is not None and (names.has_clock or not name.endswith("_utc")):
            yield _Column(values_name if name == "values" else name, values, names.voltages)


class SeriesWriter:
    """Set `names`, then give it all the meter's and the power kernel's results."""

    names = Names((), (), (), False)

    def __init__(self, writer: CsvWriter, series: str) -> None:
        self._writer, (self._attribute, self._values_name) = writer, SERIES[series]
        self.name, self._energy_wh = series, np.zeros(2)

    def take(self, result: MeterResult, measured: Sequence[int]) -> None:
        if self._attribute:
            names = self.names._replace(voltages=[self.names.voltages[c] for c in measured])
            part = getattr(result, self._attribute)
            self._write(list(_meter_columns(part, self._values_name, names)))

    def take_power(self, windows: PowerResult) -> None:
        """The energy runs on from row to row, by the sign of each window's power."""
        if self._attribute:
            return
        phases = self.names.phases
        wh = windows.total.active_w * (windows.end_s - windows.start_s) / 3600
        steps = np.vstack([self._energy_wh, np.maximum(np.transpose([wh, -wh]), 0)])
        imported, exported = steps.cumsum(axis=0)[1:].T
        self._energy_wh = steps.sum(axis=0)
        powers = (
            _Column(name, np.column_stack([getattr(windows, name), total]), [*phases, "total"])
            for name, total in vars(windows.total).items()
        )
        self._write(
            [
                *(_Column(k, getattr(windows, k)) for k in ("start_s", "end_s", "frequency_hz")),
                _Column("voltage_rms", windows.voltage_rms, phases),
                _Column("current_rms", windows.current_rms[:, : len(phases)], phases),
                *powers,
                _Column("imported_wh", imported),
                _Column("exported_wh", exported),
            ]
        )

    def _write(self, columns: list[_Column]) -> None:
        if not self._writer.has_header:
            self._writer.write_header([field for column in columns for field in column.fields()])
        if len(columns[0].values):
            pieces = zip(*(column.cells() for column in columns), strict=True)
            self._writer.write_rows(map(chain.from_iterable, pieces))
