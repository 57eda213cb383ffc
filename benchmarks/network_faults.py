"""``python -m benchmarks.network_faults [COUNT]`` scores three-phase estimates against OpenDSS."""

import sys
import time
from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.markdown import print_table
from pyembedpq import network
from tests.network.scoring import TEN_METERS, is_unsure
from tests.network.three_phase.trials import errors, record, trial

FIRST_SEED = 1000  # the estimator was developed on the seeds below 50
# How the network is wound, whether it is the feeder, and how it is recorded.
SETUPS: dict[str, tuple[str, bool, dict[str, Any]]] = {
    "IEEE 30, all stars earthed": ("stars", False, {}),
    "IEEE 30, Dyn1, loads in delta": ("Dyn1", False, {}),
    "IEEE 30, Dzn0, dirty 50 Hz supply": ("Dzn0", False, {"dirty": True, "hertz": 49.9}),
    "IEEE 30, Dyn11, half the meters on line voltages": (
        "Dyn11",
        False,
        {"lines": TEN_METERS[::2]},
    ),
    "33-bus feeder": ("stars", True, {}),
}


def _scores(
    seeds: range, earthing: str, on_feeder: bool, options: dict[str, Any]
) -> Iterator[list[float]]:
    for seed in seeds:
        drawn = trial(seed, earthing, on_feeder)
        made, began = record(drawn.truth, drawn.meters, seed, **options), time.process_time()
        result = network.estimate_records(made.records, drawn.case)
        error, deviation = errors(result, made.lowest)
        yield [
            error.max(),
            is_unsure(result),
            np.mean(error < 2 * deviation),
            result.faulted_bus == drawn.bus,
            drawn.is_near(result.faulted_bus),
            result.fault_type == drawn.phases,
            time.process_time() - began,
        ]


def _rows(count: int) -> Iterator[list[str]]:
    for place, (name, setup) in enumerate(SETUPS.items()):
        seeds = range(FIRST_SEED + place * count, FIRST_SEED + (place + 1) * count)
        error, warned, within, *right, seconds = np.transpose(list(_scores(seeds, *setup)))
        cells = [f"{np.median(error):.3f}", f"{error.max():.3f}", f"{warned.sum():.0f}"]
        cells += [
            "" if warned.all() else f"{error[warned == 0].max():.3f}",
            f"{100 * within.mean():.1f} %",
        ]
        cells += [*(f"{one.sum():.0f}" for one in right), f"{np.median(seconds):.1f}"]
        yield [name, *cells]


def main(count: int) -> None:
    header = ["Network", "Median error", "Worst error", "Warned", "Worst unwarned", "Within 2σ"]
    header += ["Right bus", "That or the next", "Right type", "Seconds"]
    print_table(f"{count} faults in each row", header, _rows(count))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40)
