"""IEC 61000-4-15 (2010): the rectangular changes that give Pst = 1, for ten minutes each."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.hil.conformance.bench import Bench
from pyembedpq.hil.conformance.points import Point, worst

# The peak-to-peak depth in percent, by changes a minute.
DEPTHS = {
    50: {1: 2.715, 2: 2.191, 7: 1.450, 39: 0.894, 110: 0.722, 1620: 0.407, 4000: 2.343},
    60: {1: 3.181, 2: 2.564, 7: 1.694, 39: 1.040, 110: 0.844, 1620: 0.548, 4800: 4.837},
}


def severity(bench: Bench) -> Iterator[Point]:
    """Each channel has a flickermeter of its own, so one run serves three points."""
    nominal = bench.nominal_hz
    points = [(nominal, *point) for point in DEPTHS[nominal].items()]
    off_nominal = [(nominal + 0.25, *point[1:]) for point in points]
    for group in (
        row[at : at + 3] for row in (points, off_nominal) for at in range(0, len(row), 3)
    ):
        second = [(1, depth / 100, changes / 120) for _, changes, depth in group]
        pst = bench.generate(group[0][0], np.tile(second, (600, 1, 1)), bench.long_rate).pst.values
        for channel, (hertz, changes, depth) in enumerate(group):
            conditions = f"{hertz:g} Hz, {changes} changes a minute of {depth} %"
            error = 100 * worst(pst[:, channel] - 1)
            yield bench.point("Pst, rectangular changes", conditions, error, 5, "%")
