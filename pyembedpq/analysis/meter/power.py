"""A recording's power and energy, from `PowerMeter` as a consumer of the pass."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from pyembedpq.analysis.damage import Damage
from pyembedpq.analysis.meter.circuit import Circuit
from pyembedpq.analysis.meter.json_values import json_numbers
from pyembedpq.analysis.single_pass import Consumer
from pyembedpq.io.recording import Block, Recording
from pyembedpq.io.wording import listed
from pyembedpq.kernels.energy import Energy
from pyembedpq.kernels.power import PowerMeter
from pyembedpq.results import PowerResult

POWERS = ("active_w", "reactive_var", "apparent_va")
_ENERGIES = ("imported_wh", "exported_wh", "imported_varh", "exported_varh")
_MOST_POINTS = 2000  # of the course; beyond them, neighbours are merged

EachPower = Callable[[PowerResult], object]


def power_factor(active_w: np.ndarray, apparent_va: np.ndarray) -> np.ndarray:
    return np.clip(active_w / np.where(apparent_va > 0, apparent_va, np.nan), -1, 1)


def power_figures(powers: np.ndarray) -> dict[str, Any]:
    """`powers` has the `POWERS` of one phase, or of all."""
    figures = dict(zip(POWERS, json_numbers(powers), strict=True))
    return {**figures, "power_factor": json_numbers(power_factor(powers[0], powers[2]))}


@dataclass(frozen=True, eq=False)
class PowerSummary:
    """Means over all of a recording's whole cycles, events included, and its energy.

    Values are in volts, amperes and watts, where the recording has units.

    Attributes
    ----------
    wiring : str
    phases : tuple of str
    seconds : float
        That the whole cycles cover.
    active_w, reactive_var, apparent_va : array of shape (phases + 1,)
        The total is last. Its apparent power is the sum of the phases'.
    voltage_rms, current_rms : array of shape (phases,)
        The voltages of a three-wire circuit are from their own star point.
    energy : Energy
        From the first sample to the last.
    course : array of shape (n, 6)
        For charts: a start and an end in seconds, the lowest and highest total active power of the
        windows between them, and the same of the reactive power.
    warnings : tuple of str
    """

    wiring: str
    phases: tuple[str, ...]
    seconds: float
    active_w: np.ndarray
    reactive_var: np.ndarray
    apparent_va: np.ndarray
    voltage_rms: np.ndarray
    current_rms: np.ndarray
    energy: Energy
    course: np.ndarray
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        *phases, total = map(power_figures, np.transpose([getattr(self, name) for name in POWERS]))
        volts, amps = json_numbers([self.voltage_rms, self.current_rms])
        return {
            "wiring": self.wiring,
            "seconds": self.seconds,
            "phases": [
                {"name": name, "voltage_rms": volts[at], "current_rms": amps[at], **phases[at]}
                for at, name in enumerate(self.phases)
            ],
            "total": total,
            **{name: getattr(self.energy, name) for name in _ENERGIES},
        }


def _merged(course: np.ndarray, width_s: float) -> np.ndarray:
    """Rows that start in the same stretch of `width_s` become one."""
    starts = np.flatnonzero(np.diff(course[:, 0] // width_s, prepend=-np.inf))
    merged = np.maximum.reduceat(course, starts)
    merged[:, ::2] = np.minimum.reduceat(course[:, ::2], starts)
    return merged


class _Sums:
    """Of windows, each times its seconds."""

    def __init__(self, phases: int) -> None:
        self.seconds = 0.0
        self.powers = np.zeros((len(POWERS), phases))
        self.squares = np.zeros((2, phases))  # of the RMS voltages and currents

    def add(self, windows: PowerResult, seconds: np.ndarray) -> None:
        currents = windows.current_rms[:, : self.powers.shape[1]]
        self.seconds += float(seconds.sum())
        self.powers += seconds @ np.array([getattr(windows, name) for name in POWERS], float)
        self.squares += seconds @ np.array([windows.voltage_rms, currents], float) ** 2


class PowerConsumer(Consumer[PowerSummary]):
    """`each` is given every block's windows."""

    def __init__(self, circuit: Circuit, each: EachPower | None = None) -> None:
        config = circuit.config
        self._circuit, self._each, self._meter = circuit, each, PowerMeter(config)
        self.columns, self._voltages = circuit.columns, len(circuit.pairing.voltages)
        hz = config.start_hz or config.nominal_hz
        self._damage = Damage(len(self.columns) - self._voltages, config.rate, hz)
        self._holes = Damage(1, config.rate, hz)  # in any phase's voltage or current
        self._course, self._course_step_s = np.empty((0, 6)), 1 / hz
        # The kernel takes a hole for zeros, so its windows count only if there are no others.
        self._whole, self._holed = _Sums(config.channels), _Sums(config.channels)
        self._rows, self._missing_rows = 0, np.zeros(config.channels, int)  # of each phase

    def take(self, block: Block) -> None:
        self._damage.add(Block(block.first, block.samples[:, self._voltages :]))
        rows = self._circuit.rows(block.samples)
        self._rows += len(rows)
        if not np.isfinite(rows).all():
            volts, amps = np.hsplit(np.isfinite(rows[:, : 2 * self._circuit.config.channels]), 2)
            self._missing_rows += (~(volts & amps)).sum(axis=0)
            is_known = (volts & amps).all(axis=1)
            self._holes.add(Block(block.first, np.where(is_known, 0, np.nan)[:, None]))
        self._gather(self._meter.process(rows))

    def gap(self, first: int, rows: int) -> None:
        self._meter.skip(rows)

    def _gather(self, windows: PowerResult) -> None:
        if self._each:
            self._each(windows)
        seconds = windows.end_s - windows.start_s
        has_hole = self._holes.touches_hole(0, windows.start_s, windows.end_s)
        self._whole.add(windows, seconds * ~has_hole)
        self._holed.add(windows, seconds * has_hole)
        totals = [windows.total.active_w] * 2 + [windows.total.reactive_var] * 2
        self._course = np.vstack(
            [self._course, np.transpose([windows.start_s, windows.end_s, *totals])]
        )
        while len(self._course) > _MOST_POINTS:
            self._course_step_s *= 2
            self._course = _merged(self._course, self._course_step_s)

    def finish(self, recording: Recording) -> PowerSummary:
        self._gather(self._meter.open_window())
        sums = self._whole if self._whole.seconds else self._holed
        seconds, currents = sums.seconds or np.nan, recording.channels[self._voltages :]
        is_unknown = (2 * self._missing_rows > self._rows) & (sums is self._holed)
        by_phase = np.where(is_unknown, np.nan, sums.powers)
        powers = np.column_stack([by_phase, by_phase.sum(axis=1)]) / seconds
        voltage_rms, current_rms = np.sqrt(np.where(is_unknown, np.nan, sums.squares) / seconds)
        warnings = list(self._damage.warnings(currents, range(len(currents))))
        if unknown := list(compress(self._circuit.wiring.phases, is_unknown)):
            warnings.append(
                f"there is no mean power of {listed(unknown)}, and no total, as most of the samples"
                " are missing; the energy counts only those that are known"
            )
        return PowerSummary(
            wiring=self._circuit.wiring.name,
            phases=self._circuit.wiring.phases,
            seconds=sums.seconds,
            **dict(zip(POWERS, powers, strict=True)),
            voltage_rms=voltage_rms,
            current_rms=current_rms,
            energy=self._meter.energy,
            course=self._course,
            warnings=tuple(warnings),
        )
