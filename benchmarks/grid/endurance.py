"""``python -m benchmarks.grid.endurance`` counts false alarms in an hour of each dirty supply.

Every minute is drawn afresh: its noise, the phases of its harmonics, its notches' firing angle and
the timing of its ripple. The minutes take turns at 50 and 60 Hz, and each has a new monitor.
"""

import argparse

import numpy as np

from benchmarks.grid import scenarios
from benchmarks.grid.score_alarm import alarms, rises
from benchmarks.grid.scoring import SYSTEMS_HZ
from benchmarks.markdown import print_table

LOW_PU = 0.94


def false_alarms(supply: str, minutes: int, channels: int = 1) -> np.ndarray:
    """How often the alarm and the confirmed level rose at 1 pu, and then both at `LOW_PU`."""
    counts = np.zeros(4, int)
    for minute in range(minutes):
        nominal_hz = SYSTEMS_HZ[minute % len(SYSTEMS_HZ)]
        case = scenarios.healthy(supply, 60, minute, nominal_hz=nominal_hz, channels=channels)
        low = case._replace(samples=LOW_PU * case.samples)
        counts += [rises(level).sum() for level in (*alarms(case), *alarms(low))]
    return counts


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.grid.endurance")
    parser.add_argument(
        "--supply", action="append", choices=scenarios.SUPPLIES, help="(default: all)"
    )
    parser.add_argument("--minutes", type=int, default=60)
    parser.add_argument("--channels", type=int, choices=(1, 2, 3), default=1)
    args = parser.parse_args()
    counts = {
        supply: false_alarms(supply, args.minutes, args.channels)
        for supply in args.supply or scenarios.SUPPLIES
    }
    rows = [[supply.capitalize(), *row] for supply, row in counts.items() if row.any()]
    if quiet := len(counts) - len(rows):
        rows.append([f"{'The other' if rows else 'All'} {quiet}", 0, 0, 0, 0])
    print_table(
        f"How often each level rose in {args.minutes} minutes",
        ["Supply", "Alarms", "Confirmed", f"Alarms at {LOW_PU} pu", f"Confirmed at {LOW_PU} pu"],
        rows,
    )


if __name__ == "__main__":
    main()
