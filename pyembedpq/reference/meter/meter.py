"""The twin of ``pq_meter`` itself: the samples' way through the parts, and the clocks."""

from collections.abc import Iterable, Iterator
from dataclasses import astuple

import numpy as np

from pyembedpq.kernels import meter
from pyembedpq.kernels.events import EVENT_RECORD
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.kernels.meter.kernel import cycle_samples
from pyembedpq.kernels.meter.records import HEADER, RecordKind
from pyembedpq.kernels.meter.results import MeterFlag
from pyembedpq.reference.base.maths import F32, SQRT2, flush_all, minimum, scaled, sincos
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.meter.flicker import Flicker
from pyembedpq.reference.meter.grid import Grid
from pyembedpq.reference.meter.parts import by_channel, size_of
from pyembedpq.reference.meter.severity import Severity
from pyembedpq.reference.meter.supply import Supply
from pyembedpq.reference.meter.ticks import TICK, ticks_of, wrapped

LARGEST_PU = 1e4


class Meter(Twin, meter.Meter):
    """`pyembedpq.Meter`, restated in NumPy."""

    def _begin(self) -> None:
        config = self.config
        self.rate, nominal_hz, self.channels = (
            F32(config.rate),
            int(config.nominal_hz),
            config.channels,
        )
        unit = np.array(config._by_channel("nominal_rms"), F32)
        self.scale, self.offset = 1 / unit, np.array(config._by_channel("offset"), F32)
        self.next_second, self.cycle = ticks_of(self.rate), cycle_samples(config)
        self.second = self.interval_flags = self.missing = self.blind = 0
        self.flicker = Flicker(self.rate, nominal_hz, self.lamp or 230, self.channels)
        self.severity = Severity(self.channels)
        self.grid = Grid(self.rate, nominal_hz, self.highest_order, self.report_rate, unit)
        self.supply = Supply(config, self.rapid_pu, self.grid)
        self.supply_at = self.grid_at = 0
        self.supply_at = size_of(self._own_fields()) + size_of(self.severity.fields())
        self.grid_at = self.supply_at + size_of(self.supply.fields())

    def _send(self, kind: int, flags: int, start: int, end: int, values: Iterable[F32]) -> None:
        body = list(values)
        self._headers.append((start, end, kind, flags, len(body)))
        self._values += body

    def _condition(self, sample: np.ndarray) -> int:
        """The fundamental stands in for what is missing."""
        missing = np.flatnonzero(~(abs(sample) <= LARGEST_PU))
        for c in missing.tolist():
            peak = SQRT2 * minimum(self.grid.phasor.magnitude[c], LARGEST_PU)
            sample[c] = peak * sincos(self.grid.phase(c)).cos
        sample[:] = flush_all(sample)
        return MeterFlag.MISSING if len(missing) else 0

    def _watch_for_gaps(self, flags: int) -> None:
        if not flags:
            self.missing, self.blind = 0, max(self.blind - 1, 0)
        elif self.missing <= self.cycle // 8 and self.grid.phasor.ready:
            self.missing += 1
        else:
            self.blind, self.flicker.age = self.grid.resampler.taps, 0
        self.grid.gap = self.blind > 0

    def _end_second(self) -> None:
        self.next_second += ticks_of(self.rate)
        self.second = (self.second + 1) % (120 * self.interval_s)
        if self.second % 10 == 0:
            self.grid.end_count(self._send)
        if self.second % self.interval_s:
            return
        now, flags = self.grid.samples, self.interval_flags
        twelfth = self.second % (12 * self.interval_s) == 0
        self.grid.window.end_interval(now, flags, twelfth, self._send)
        if self.lamp:
            self.severity.end_interval(now, flags, 50 * self.interval_s, twelfth, self._send)
        self.interval_flags = 0

    def _step(self, sample: np.ndarray) -> None:
        flags = self._condition(sample)
        self._watch_for_gaps(flags)
        flags |= self.supply.step(sample, self._send)
        self.interval_flags |= flags
        self.grid.step(sample, flags, self._send)
        now = self.grid.samples
        if self.lamp and self.flicker.step(sample):
            self.severity.add(self.flicker.pinst)
            self._send(RecordKind.PINST, flags, now, now, self.flicker.pinst)
        if now * TICK + TICK // 2 >= self.next_second:
            self._end_second()

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        self._headers: list[tuple[int, ...]] = []
        self._values: list[F32] = []
        for sample in scaled(samples, self.scale, self.offset):
            self._step(sample)
        out.records, out.values = np.array(self._headers, HEADER), np.array(self._values, F32)

    def _open_records(self) -> np.ndarray:
        events = self.supply.events
        held = [event for kind, event in enumerate(events.event) if events.open >> kind & 1]
        return np.array([astuple(event) for event in held], EVENT_RECORD)

    def _own_fields(self) -> Iterator[Field]:
        yield from wrapped("next_second", [self.next_second])
        yield from scalars(self, np.uint32, "channels interval_s lamp cycle supply_at grid_at")
        yield from scalars(self, np.uint32, "second interval_flags missing blind")
        yield from by_channel(self, "scale offset")
        for name, value in nested("flicker", self.flicker.fields()):
            yield name, value if self.lamp else np.zeros_like(value)

    def fields(self) -> Iterator[Field]:
        yield from self._own_fields()
        for name in ("severity", "supply", "grid"):
            yield from nested(name, getattr(self, name).fields())
