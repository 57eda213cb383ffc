"""The twin of ``pq_record``: where the meter's parts send their records."""

from collections.abc import Callable, Iterable

import numpy as np

# Takes a record's kind, flags, start, end and values.
RecordSink = Callable[[int, int, int, int, Iterable[np.float32]], None]
