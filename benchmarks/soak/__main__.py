"""``python -m benchmarks.soak [HOURS]`` prints the counts and worst errors of each trial."""

import argparse

from benchmarks.soak import meters, monitors
from benchmarks.soak.day import ROUND_S, Day

TRIALS = {
    "monitor": monitors.monitor,
    "currents": monitors.current_monitor,
    "rounding": monitors.rounding,
    "fixed": monitors.fixed_monitor,
    "power": meters.power,
    "meter": meters.meter,
}
FIRST_SAMPLE = 2**32 - 10**7  # so that the counters pass 2^32 in the first hour


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.soak")
    parser.add_argument("hours", type=float, nargs="?", default=24)
    parser.add_argument("--only", nargs="+", choices=TRIALS, default=list(TRIALS))
    args = parser.parse_args()
    day = Day(max(round(args.hours * 3600 / ROUND_S), 1), FIRST_SAMPLE)
    print("| Trial | Count, or worst error of | Result |\n|---|---|--:|")
    for trial in args.only:
        for name, value in TRIALS[trial](day).items():
            figure = f"{value:,.0f}" if value >= 10 else f"{value:.2g}"
            print(f"| `{trial}` | {name} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
