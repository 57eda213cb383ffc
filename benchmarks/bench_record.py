"""A recorder's 96 channels in one analysis, against its 32 sets one by one."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import pyembedpq as pq
from benchmarks.long_records import Recorder, write_comtrade
from benchmarks.timing import Comparison, best_seconds

WIDE = Recorder(rate=3200, buses=8, feeders=24)


def rows(seconds: int = 30) -> Iterator[Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        path = write_comtrade(Path(folder), WIDE, seconds)

        def together() -> None:
            analysis = pq.analyze(path)
            assert (len(analysis.sets), len(analysis.faults)) == (WIDE.buses + WIDE.feeders, 1)

        def alone() -> None:
            for first in range(1, WIDE.channels, 3):
                pq.analyze(path, channels=range(first, first + 3))

        times = best_seconds(together, alone, rounds=2)
    ours, peer = (time / (WIDE.rate * seconds) * 1e9 for time in times)
    yield Comparison(
        f"`analyze` of {WIDE.channels} channels", "row", ours, "its sets one by one", peer
    )
