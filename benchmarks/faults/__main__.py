"""``python -m benchmarks.faults`` scores the search for faults on ngspice's waveforms."""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.faults.cases import VIEWS
from benchmarks.faults.scoring import (
    VERDICTS,
    Record,
    fault_records,
    other_records,
    timing_errors_s,
    verdict,
)
from benchmarks.markdown import print_table

SAG_PU = 0.9
HEADINGS = (
    "Channels in the record",
    *map(str.capitalize, VERDICTS),
    "False faults",
    "Error of the start, ms",
    "Of the end, ms",
)


def _score(view: str, records: list[Record], lists: bool) -> tuple[list[object], int]:
    """The table's row, and how many of the faults not found leave no sag."""
    counts: Counter[str] = Counter()
    errors: list[tuple[float, float]] = []
    for record in records:
        found = record.faults(view)
        outcome = verdict(record, found)
        if record.case.spans:
            counts[outcome] += 1
            counts["no sag"] += outcome == "fault not found" and record.residual_pu() > SAG_PU
            errors += timing_errors_s(record, found) if outcome == "right" else []
        else:
            counts["false"] += bool(found)
        if lists and outcome != "right":
            given = [(fault.phases, round(fault.start_s, 3)) for fault in found]
            print(f"  {record.seed} {record.case.kind}, {record.case.label}: {given}")
    late_s = np.quantile(errors, 0.95, axis=0, method="higher") if errors else [np.nan] * 2
    cells = [counts[key] for key in (*VERDICTS, "false")]
    return [view.capitalize(), *cells, *(f"{1000 * each:.1f}" for each in late_s)], counts["no sag"]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    views = range(len(VIEWS))
    parser.add_argument("--faults", type=int, default=300, metavar="N")
    parser.add_argument("--others", type=int, default=100, metavar="N")
    parser.add_argument("--seed", type=int, default=5000, help="the first")
    parser.add_argument(
        "--views", type=int, nargs="+", default=views, choices=views, help="the rows"
    )
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the waveforms, to use again")
    parser.add_argument("--list", action="store_true", help="name each case that is not right")
    args = parser.parse_args()
    faults = list(fault_records(args.faults, args.seed, args.keep))
    others = list(other_records(args.others, args.seed, args.keep))
    unmarked = faults[-1].seed + 1 - args.seed - len(faults) if faults else 0
    scores = {VIEWS[view]: _score(VIEWS[view], faults + others, args.list) for view in args.views}
    print_table(
        f"{len(faults)} faults and {len(others)} others; {unmarked} more faults left no mark",
        HEADINGS,
        (row for row, _ in scores.values()),
    )
    print(f"Faults not found that leave every voltage over {SAG_PU} pu:")
    for view, (_, count) in scores.items():
        print(f"  {view}: {count}")


if __name__ == "__main__":
    main()
