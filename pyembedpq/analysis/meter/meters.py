"""The meter of a recording's voltages and currents, whatever their wiring.

The kernel measures power between each voltage and its current. Where the recorded voltages are not
the phases', as in a three-wire circuit, a second meter takes the phases' voltages and the currents,
and its figures join the first meter's windows.
"""

import dataclasses
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyembedpq.analysis.meter.circuit import Circuit
from pyembedpq.analysis.meter.parts import joined, rows_at, shifted
from pyembedpq.analysis.opening import Opening
from pyembedpq.config import Config
from pyembedpq.io.recording import Block
from pyembedpq.kernels.meter.kernel import LAMPS, Meter
from pyembedpq.kernels.meter.results import Currents, Intervals, MeterFlag, MeterResult

_SYSTEM_SPAN = 0.05  # a nominal frequency this near to 50 or 60 Hz is that system's
_SETTINGS = (
    *("channels", "nominal_rms", "offset"),
    *("sag_pu", "swell_pu", "interruption_pu", "hysteresis_pu"),
)
_OF_CURRENTS = ("currents", "rated_amps", "current_offset")
_SHARED_OPTIONS = ("highest_order", "interval_s", "start_time", "demand_amps")
_INTERVALS = ("windows", "three_seconds", "ten_minutes", "two_hours")


def meter_config(opening: Opening) -> Config:
    """For the voltages that have a reference."""
    config = opening.referenced_config()
    found, declared = (
        next((system for system in LAMPS if abs(hertz / system - 1) < _SYSTEM_SPAN), None)
        for hertz in (config.nominal_hz, opening.nominal_hz)
    )
    system = found or declared or config.nominal_hz
    return Config(config.rate, system, **{name: getattr(config, name) for name in _SETTINGS})


def _as_recorded(currents: Currents, circuit: Circuit) -> Currents:
    """Those that have a sensor, in the recording's order and units."""
    places, amperes = circuit.sensors()
    columns = {}
    for name, column in vars(currents).items():
        own = column[:, places] if column.ndim > 1 else column
        if name.endswith(("rms", "subgroups")):
            unit = amperes[0] if own.ndim == 1 else amperes.reshape(-1, *[1] * (own.ndim - 2))
            own = (own / unit).astype(np.float32)
        columns[name] = own
    return Currents(**columns)


def _with_load(part: Intervals, load: Intervals) -> Intervals:
    """Each row gets the currents and power of the row of `load` that shares most of its time."""
    places = np.full(len(part.flags), -1)
    if len(load.flags):
        own, theirs = ((one.start_s + one.end_s) / 2 for one in (part, load))
        nearest = np.searchsorted((theirs[1:] + theirs[:-1]) / 2, own)
        places = np.where(
            abs(theirs[nearest] - own) <= (part.end_s - part.start_s) / 2, nearest, -1
        )
    currents, power = (
        rows_at(one, places, MeterFlag.CURRENT_GAP) for one in (load.currents, load.power)
    )
    return dataclasses.replace(part, currents=currents, power=power)


class Meters:
    """Takes blocks of the voltages and then the circuit's currents, from the opening's start row.

    Results have their times from the recording's first sample, and may come a block late.
    """

    def __init__(self, opening: Opening, circuit: Circuit | None, options: dict[str, Any]) -> None:
        self._opening, self._circuit, self.config = opening, circuit, meter_config(opening)
        self._of_phases: Meter | None = None
        config = self.config
        if circuit and _is_direct(circuit, opening):
            settings = {name: getattr(circuit.config, name) for name in _OF_CURRENTS}
            config = dataclasses.replace(config, **settings)
        elif circuit:
            shared = {name: options[name] for name in _SHARED_OPTIONS if name in options}
            self._of_phases = Meter(circuit.config, lamp=0, report_rate=0, **shared)
            options = options | {"demand_amps": None}
        self.meter = Meter(config, **options)
        self._waiting: list[MeterResult] = []
        # The second meter's results: before, with and after the one that waits.
        self._loads: deque[MeterResult] = deque(maxlen=3)

    def empty(self) -> MeterResult:
        own, *loads = (
            meter.process(np.empty((0, meter.config.channels + (meter.config.currents or 0))))
            for meter in filter(None, (self.meter, self._of_phases))
        )
        return self._finished(own, loads)

    def process(self, block: Block) -> Iterator[MeterResult]:
        early = max(self._opening.start_row - block.first, 0)
        yield from self._ready(*self._results(Block(block.first + early, block.samples[early:])))

    def skip(self, rows: int) -> None:
        for meter in filter(None, (self.meter, self._of_phases)):
            meter.skip(rows)

    def finish(self) -> Iterator[MeterResult]:
        """What is still being worked out, and the events left open."""
        last = self.meter.finish()
        last = dataclasses.replace(last, events=last.events + self.meter.open_events())
        yield from self._ready(last, [self._of_phases.finish()] if self._of_phases else [])
        yield from (self._finished(result, list(self._loads)) for result in self._waiting)

    def _results(self, block: Block) -> tuple[MeterResult, list[MeterResult]]:
        count = len(self._opening.columns)
        volts = self._opening.measured(Block(block.first, block.samples[:, :count])).samples
        if not self._circuit:
            return self.meter.process(volts), []
        rows = self._circuit.rows(block.samples)
        if self._of_phases:
            return self.meter.process(volts), [self._of_phases.process(rows)]
        return self.meter.process(volts, rows[:, count:]), []

    def _ready(self, result: MeterResult, loads: list[MeterResult]) -> Iterator[MeterResult]:
        """The two meters may end the same window either side of a block's end."""
        self._loads.extend(loads)
        ready, self._waiting = (self._waiting, [result]) if loads else ([result], [])
        yield from (self._finished(one, list(self._loads)) for one in ready)

    def _finished(self, result: MeterResult, loads: list[MeterResult]) -> MeterResult:
        parts = dict(vars(result))
        for name in _INTERVALS:
            if loads:
                parts[name] = _with_load(parts[name], joined([vars(one)[name] for one in loads]))
            if self._circuit:
                currents = _as_recorded(parts[name].currents, self._circuit)
                parts[name] = dataclasses.replace(parts[name], currents=currents)
        origin_s = self._opening.start_row / self.config.rate
        return MeterResult(**{name: shifted(part, origin_s) for name, part in parts.items()})


def _is_direct(circuit: Circuit, opening: Opening) -> bool:
    """Whether the voltages that are measured are the phases', in volts."""
    return np.array_equal(circuit.wiring.to_volts, np.eye(len(opening.referenced)))
