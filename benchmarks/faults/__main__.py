"""``python -m benchmarks.faults`` scores the search for faults on ngspice's waveforms."""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np

from benchmarks.faults.cases import VIEWS
from benchmarks.faults.scoring import fault_records, other_records, timing_errors_s, verdict

_VERDICTS = ("right", "earth wrong", "wrong", "null", "missed")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("--faults", type=int, default=300, metavar="N")
    parser.add_argument("--others", type=int, default=100, metavar="N")
    parser.add_argument("--seed", type=int, default=5000, help="the first")
    parser.add_argument("--views", type=int, nargs="+", default=range(len(VIEWS)), metavar="N")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for the waveforms, to use again")
    parser.add_argument("--list", action="store_true", help="name each case that is not right")
    args = parser.parse_args()
    faults = list(fault_records(args.faults, args.seed, args.keep))
    others = list(other_records(args.others, args.seed, args.keep))
    unmarked = faults[-1].seed + 1 - args.seed - len(faults)
    print(f"{len(faults)} faults and {len(others)} others; {unmarked} more faults left no mark\n")
    headings = ["Record", *map(str.capitalize, _VERDICTS), "False faults", "Start, ms", "End, ms"]
    print(f"| {' | '.join(headings)} |\n|{'---|' * len(headings)}")
    for view in (VIEWS[number] for number in args.views):
        counts: Counter[str] = Counter()
        errors = []
        for record in faults + others:
            found = record.faults(view)
            outcome = verdict(record, found)
            if record.case.spans:
                counts[outcome] += 1
                errors += timing_errors_s(record, found) if outcome == "right" else []
            counts["false"] += bool(found and not record.case.spans)
            if args.list and outcome != "right":
                given = [(fault.phases, round(fault.start_s, 3)) for fault in found]
                print(f"  {record.seed} {record.case.kind}, {record.case.label}: {given}")
        late = [f"{1000 * s:.1f}" for s in np.quantile(errors, 0.95, axis=0, method="higher")]
        cells = [view.capitalize(), *(str(counts[key]) for key in (*_VERDICTS, "false")), *late]
        print(f"| {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
