"""A table of hard cases, with the floating-point and the fixed-point monitor side by side."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

import pyembedpq as pq
from benchmarks.grid.scenarios import Case
from benchmarks.grid.score_fixed import fixed
from benchmarks.grid.scoring import monitor, rounded
from benchmarks.markdown import print_table


def worst(values: Sequence[float]) -> str:
    return rounded(np.max(values))


def span(values: Sequence[float]) -> str:
    return f"{rounded(np.min(values))} to {rounded(np.max(values))}"


def count(values: Sequence[float]) -> str:
    return f"{sum(values)} of {len(values)}"


class Figure(NamedTuple):
    """What is measured on each case, and how the cases are summed up in one cell."""

    name: str
    measure: Callable[[Case, pq.MonitorResult], float]
    summary: Callable[[Sequence[float]], str] = worst


class Trial(NamedTuple):
    name: str
    cases: Iterable[Case]
    figures: Sequence[Figure]


def _rows(trial: Trial) -> Iterator[list[str]]:
    results = [(case, monitor(case), fixed(case)) for case in trial.cases]
    for index, figure in enumerate(trial.figures):
        values = ([figure.measure(case, result) for result in both] for case, *both in results)
        cells = map(figure.summary, zip(*values, strict=True))
        yield ["" if index else trial.name, figure.name, *cells]


def print_trials(title: str, trials: Iterable[Trial]) -> None:
    rows = (row for trial in trials for row in _rows(trial))
    print_table(title, ["Signal", "Figure", "`Monitor`", "`FixedMonitor`"], rows, labels=2)
