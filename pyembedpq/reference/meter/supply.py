"""The twin of ``pq_supply``: the half-cycle RMS, and the events that are read from it."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import MAX_PHASES, Config
from pyembedpq.kernels.meter.records import RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32
from pyembedpq.reference.base.state import Field, nested
from pyembedpq.reference.meter.grid import Grid
from pyembedpq.reference.meter.parts import Send, size_of
from pyembedpq.reference.meter.rapid import Rapid
from pyembedpq.reference.meter.synchrophasor import LIVE_PU
from pyembedpq.reference.monitor.events import Events
from pyembedpq.reference.monitor.rms import Rms


class Supply:
    def __init__(self, config: Config, rapid_pu: float, grid: Grid) -> None:
        limits = (config.sag_pu, config.swell_pu, config.interruption_pu, config.hysteresis_pu)
        self.grid = grid
        self.events = Events(*limits, config.channels)
        self.rms = [Rms(self._cycle_samples, find_offset=False) for _ in range(config.channels)]
        self.rapid = Rapid(int(config.nominal_hz), rapid_pu, config.channels)

    @property
    def _cycle_samples(self) -> F32:
        return self.grid.phasor.rate_hz / self.grid.sync.grid_hz

    def _end_half_cycle(self, c: int, send: Send) -> None:
        grid, rms, cycle = self.grid, self.rms[c], self._cycle_samples
        steer = grid.phasor.measured and grid.phasor.magnitude[c] >= LIVE_PU
        if not rms.close(cycle, grid.phase(c), steer):
            return
        ended = self.events.update(c, rms.value, grid.samples)
        for kind, event in enumerate(self.events.event):
            if ended >> kind & 1:
                values = np.array([kind, event.channels, event.extreme_pu], F32)
                send(RecordKind.VOLTAGE_EVENT, MeterFlag.EVENT, event.start, event.end, values)
        if self.events.open:
            self.rapid.cancel()
        else:
            span = int(0.5 * cycle * (self.rapid.length - 1))
            self.rapid.step(c, rms.value, grid.samples, span, send)

    def step(self, sample: np.ndarray, send: Send) -> int:
        if self.grid.gap:
            self.rapid.cancel()
        for c, rms in enumerate(self.rms):
            if self.grid.gap:
                rms.restart(self._cycle_samples)
            elif rms.add(sample[c], valid=True):
                self._end_half_cycle(c, send)
        return MeterFlag.EVENT if self.events.open else 0

    def fields(self) -> Iterator[Field]:
        yield from nested("events", self.events.fields())
        for c, rms in enumerate(self.rms):
            yield from nested(f"rms[{c}]", rms.fields())
        idle = (MAX_PHASES - len(self.rms)) * size_of(self.rms[0].fields())
        yield "unused", np.zeros(idle, np.uint8)
        yield from nested("rapid", self.rapid.fields())
