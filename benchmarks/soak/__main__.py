"""``python -m benchmarks.soak [HOURS]`` prints the counts and worst errors of each trial."""

import argparse
from collections.abc import Iterable, Iterator

from benchmarks.markdown import print_table
from benchmarks.soak import meters, monitors
from benchmarks.soak.day import ROUND_S, Day

TRIALS = {
    "monitor": ("Monitor", monitors.monitor),
    "currents": ("Monitor, on currents", monitors.current_monitor),
    "rounding": ("The Kalman filter, against float64", monitors.rounding),
    "fixed": ("Fixed-point monitor", monitors.fixed_monitor),
    "power": ("Power kernel", meters.power),
    "meter": ("Meter", meters.meter),
}
FIRST_SAMPLE = 2**32 - 10**7  # so that the counters pass 2^32 in the first hour


def rows(day: Day, trials: Iterable[str]) -> Iterator[list[str]]:
    for trial in trials:
        kernel, run = TRIALS[trial]
        for index, (name, value) in enumerate(run(day).items()):
            yield [
                "" if index else kernel,
                name,
                f"{value:,.0f}" if value >= 10 else f"{value:.2g}",
            ]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak")
    parser.add_argument("hours", type=float, nargs="?", default=24)
    parser.add_argument("--only", nargs="+", choices=TRIALS, default=list(TRIALS))
    args = parser.parse_args()
    day = Day(max(round(args.hours * 3600 / ROUND_S), 1), FIRST_SAMPLE)
    header = ["Kernel", "Count, or worst error", "Result"]
    print_table(f"{args.hours:g} hours", header, rows(day, args.only), labels=2)


if __name__ == "__main__":
    main()
