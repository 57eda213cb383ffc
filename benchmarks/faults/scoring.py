"""How the faults that `analyze` finds compare with those that were simulated."""

from collections.abc import Iterator
from itertools import count, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

import pyembedpq as pq
from benchmarks.faults import cases
from pyembedpq.analysis.faults.result import Fault


class Record(NamedTuple):
    seed: int
    case: cases.Case
    rate: float
    samples: np.ndarray

    def faults(self, view: str) -> tuple[Fault, ...]:
        columns = cases.view(view, self.case, self.rate, self.samples)
        return pq.analyze(columns, self.rate).faults


def _record(case: cases.Case, seed: int, keep: Path | None) -> Record:
    path = keep / f"{case.kind} {seed}.npz" if keep else None
    if path and path.exists():
        with np.load(path) as kept:
            return Record(seed, case, float(kept["rate"]), kept["samples"])
    rate, samples = cases.recorded(case, seed)
    if path:
        np.savez(path, rate=rate, samples=samples)
    return Record(seed, case, rate, samples)


def fault_records(number: int, first: int = 0, keep: Path | None = None) -> Iterator[Record]:
    """That many which leave a mark at the relay."""
    records = (_record(cases.fault(seed), seed, keep) for seed in count(first))
    return islice((one for one in records if cases.leaves_a_mark(*one[1:])), number)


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
        return "earth wrong"
    return "null" if None in phases else "missed"


def timing_errors_s(record: Record, faults: tuple[Fault, ...]) -> Iterator[tuple[float, float]]:
    """Of the start and the end of each fault that ends."""
    for (start, end), fault in zip(record.case.spans, faults, strict=True):
        if end < cases.SECONDS:
            yield (
                abs(fault.start_s - start),
                np.inf if fault.end_s is None else abs(fault.end_s - end),
            )
