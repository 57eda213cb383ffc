"""``python -m benchmarks [NAME ...]`` prints what ``rows()`` of each ``bench_NAME.py`` gives."""

import argparse
import importlib
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import median
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every contender gets one core

from benchmarks.markdown import print_table
from benchmarks.timing import Comparison, Limit, Row, operation_ns


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def ratio_cells(runs: Sequence[Row]) -> list[str]:
    row, ratios = runs[0], [run.peer_ns / run.ours_ns for run in runs]
    ours = figure(median(run.ours_ns for run in runs))
    spread = f"{figure(min(ratios))} to {figure(max(ratios))}" if len(runs) > 1 else ""
    return [row.work, row.unit, row.peer, ours, figure(median(ratios)), spread]


def limit_cells(runs: Sequence[Limit]) -> list[str]:
    work, unit, _, operations = runs[0]
    ours = median(run.ours_ns for run in runs)
    times_the_limit = f"{ours / operations / operation_ns():.0f}"
    return [work, unit, figure(ours), f"{operations:,.0f}", times_the_limit]


def print_ratios(caption: str, other: str, rows: Iterable[Sequence[Row]]) -> None:
    header = ["Work", "Per", other, "Ours, ns", "Times faster", "Range"]
    print_table(caption, header, map(ratio_cells, rows), labels=3)


def print_results(results: Sequence[tuple[Any, ...]]) -> None:
    """Each of the results is one row from every run."""
    rows, comparisons, limits = (
        [runs for runs in results if type(runs[0]) is kind] for kind in (Row, Comparison, Limit)
    )
    slowest_first = sorted(rows, key=lambda runs: -median(run.peer_ns for run in runs))
    fastest = {runs[0].work: runs for runs in slowest_first}.values()
    print_ratios("Against the fastest peers", "Peer", (runs for runs in rows if runs in fastest))
    print_ratios("Against slower peers", "Peer", (runs for runs in rows if runs not in fastest))
    print_ratios("Against real time and our own code", "Compared with", comparisons)
    print_table(
        f"Against the arithmetic limit of {1 / operation_ns():.0f} operations a nanosecond",
        ["Work", "Per", "Ours, ns", "Operations", "Our time over the limit"],
        map(limit_cells, limits),
        labels=2,
    )


def main() -> None:
    known = sorted(p.stem.removeprefix("bench_") for p in Path(__file__).parent.glob("bench_*.py"))
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(known)}")
    parser.add_argument("--runs", type=int, default=1, help="give the median of this many")
    args = parser.parse_args()
    modules = [importlib.import_module(f"benchmarks.bench_{name}") for name in args.names or known]
    runs = [[row for module in modules for row in module.rows()] for _ in range(args.runs)]
    print_results(list(zip(*runs, strict=True)))


if __name__ == "__main__":
    main()
