"""``python -m benchmarks.grid.recordings FOLDER`` compares the two monitors' events.

Every recording under the folder goes through the floating-point monitor as it is, and through the
fixed-point monitor as a 12-bit ADC would give it. Transients are left out: only the first has them.
"""

import argparse
import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

import pyembedpq as pq
from benchmarks.grid.scenarios import Array
from benchmarks.grid.score_fixed import BIAS, NOMINAL_COUNTS, counts_of
from benchmarks.markdown import print_table
from pyembedpq.analysis import prepare
from pyembedpq.io.formats import recordings_among

SLACK_CYCLES = 0.55  # one RMS window's step, on a supply that may be under its nominal frequency
SLACK_PU = 0.01


def events_of(
    monitor: pq.Monitor | pq.FixedMonitor,
    recording: pq.Recording,
    convert: Callable[[Array], Array] = np.asarray,
) -> list[pq.Event]:
    """The sags, swells and interruptions, with any that is open at the end."""
    found: tuple[pq.Event, ...] = ()
    for first, samples in recording.blocks():
        monitor.skip(first - monitor.samples)
        found += monitor.process(convert(samples)).events
    return [event for event in found + monitor.open_events() if event.type != "transient"]


def fixed_events(recording: pq.Recording, config: pq.Config) -> list[pq.Event]:
    per_unit = 1 / np.broadcast_to(config.nominal_rms, config.channels)
    offset = tuple(BIAS + NOMINAL_COUNTS * per_unit * config.offset)
    in_counts = dataclasses.replace(config, nominal_rms=NOMINAL_COUNTS, offset=offset)
    return events_of(
        pq.FixedMonitor(in_counts), recording, lambda samples: counts_of(per_unit * samples)
    )


def _are_alike(one: pq.Event, other: pq.Event, slack_s: float) -> bool:
    return (
        one.type == other.type
        and abs(one.extreme_pu - other.extreme_pu) <= SLACK_PU
        and abs(one.start_s - other.start_s) <= slack_s
        and (one.duration_s is None) == (other.duration_s is None)
        and abs((one.duration_s or 0) - (other.duration_s or 0)) <= slack_s
    )


def count_alike(found: Sequence[pq.Event], expected: Sequence[pq.Event], nominal_hz: float) -> int:
    """How many of `found` pair off with one of `expected`."""
    unpaired = list(expected)
    for event in found:
        alike = [one for one in unpaired if _are_alike(event, one, SLACK_CYCLES / nominal_hz)]
        if alike:
            unpaired.remove(alike[0])
    return len(expected) - len(unpaired)


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.grid.recordings", description=__doc__
    )
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    folder = parser.parse_args().folder
    if not folder.is_dir():
        parser.error(f"{folder} is not a folder")
    counts = {}
    files = sorted(path for path in folder.rglob("*") if path.is_file())
    for path, *_ in recordings_among(files):
        name = path.relative_to(folder).as_posix()
        try:
            recording = pq.read(path)
            config = prepare(recording)
            found = fixed_events(recording, config)
        except pq.Error as error:
            print(f"{name} is left out: {error}")
            continue
        expected = events_of(pq.Monitor(config), recording)
        counts[name] = [len(expected), len(found), count_alike(found, expected, config.nominal_hz)]
    if not counts:
        parser.error(f"{folder} has no recording that both monitors take")
    counts[f"All {len(counts)}"] = np.sum(list(counts.values()), axis=0)
    print_table(
        f"Sags, swells and interruptions. Alike is within {SLACK_CYCLES} cycle and {SLACK_PU} pu",
        ["Recording", "`Monitor`", "`FixedMonitor`", "Alike"],
        ([name, *row] for name, row in counts.items()),
    )


if __name__ == "__main__":
    main()
