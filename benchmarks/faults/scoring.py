"""How the faults that `analyze` finds compare with those that were simulated."""

from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pyembedpq as pq
from benchmarks.faults import cases
from benchmarks.faults.circuit import SECONDS, VOLTS
from pyembedpq.analysis.faults.result import Fault

VERDICTS = ("right", "right but for earth", "wrong", "not named", "fault not found")


class Record(NamedTuple):
    seed: int
    case: cases.Case
    rate: float
    samples: np.ndarray

    def faults(self, view: str) -> tuple[Fault, ...]:
        columns = cases.view(view, self.case, self.rate, self.samples)
        return pq.analyze(columns, self.rate).faults

    def _rms(self, waves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """In the record's first cycle, and in the fault's second."""
        cycle = round(self.rate / self.case.grid.hz)
        first = round(self.case.spans[0][0] * self.rate) + cycle
        return waves[:cycle].std(axis=0), waves[first : first + cycle].std(axis=0)

    def residual_pu(self) -> float:
        """The lowest phase or line voltage that the fault leaves."""
        volts = self.samples[:, :3]
        before, during = self._rms(np.column_stack([volts, volts - np.roll(volts, 1, axis=1)]))
        return float((during / before).min())

    def leaves_a_mark(self) -> bool:
        """A sag to 0.88 pu, a current of twice the load, or a neutral at 0.2 pu."""
        load, amps = self._rms(self.samples[:, 3:])
        _, neutral = self._rms(self.samples[:, :3].mean(axis=1))
        return bool(
            self.residual_pu() < 0.88 or amps.max() > 2 * load.max() or neutral > 0.2 * VOLTS
        )


def _record(case: cases.Case, seed: int, keep: Path | None) -> Record:
    path = keep / f"{case.kind} {seed}.npz" if keep else None
    if path and path.exists():
        with np.load(path) as kept:
            return Record(seed, case, float(kept["rate"]), kept["samples"])
    rate, samples = cases.recorded(case, seed)
    if path:
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(path, rate=rate, samples=samples)
    return Record(seed, case, rate, samples)


def fault_records(number: int, first: int = 0, keep: Path | None = None) -> Iterator[Record]:
    """That many which leave a mark at the relay."""
    records = (_record(cases.fault(seed), seed, keep) for seed in count(first))
    return islice(filter(Record.leaves_a_mark, records), number)


def other_records(number: int, first: int = 0, keep: Path | None = None) -> Iterator[Record]:
    return (_record(cases.other(seed), seed, keep) for seed in range(first, first + number))


def verdict(record: Record, faults: tuple[Fault, ...]) -> str:
    """Every fault of the record must be there, with the right phases and earth, and no other."""
    kind, phases = record.case.kind, [fault.phases for fault in faults]
    if phases == [kind] * len(record.case.spans):
        return "right"
    if len(phases) > len(record.case.spans):
        return "wrong"
    if any(found and found.removesuffix("G") != kind.removesuffix("G") for found in phases):
        return "wrong"
    if any(found and found != kind for found in phases):
        return "right but for earth"
    return "not named" if None in phases else "fault not found"


def timing_errors_s(record: Record, faults: tuple[Fault, ...]) -> Iterator[tuple[float, float]]:
    """Of the start and the end of each fault that ends."""
    for (start, end), fault in zip(record.case.spans, faults, strict=True):
        if end < SECONDS:
            yield (
                abs(fault.start_s - start),
                np.inf if fault.end_s is None else abs(fault.end_s - end),
            )
