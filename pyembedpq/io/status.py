"""When a source's status channels, such as trips and breaker contacts, change."""

from collections.abc import Callable, Iterator

import numpy as np

from pyembedpq.io.recording import StatusChange
from pyembedpq.io.source import Source, Timeline
from pyembedpq.io.wording import told_apart


class _RowTimes:
    """The source's own time of its rows, which must be asked for in order."""

    def __init__(self, timeline: Timeline) -> None:
        self._runs = sorted([*timeline.runs, *timeline.skipped])
        self._firsts = [run.row for run in self._runs]
        self._chunks = timeline.stamps() if timeline.stamps else iter(())
        self._stamps, self._first_stamp = np.empty(0), 0

    def __call__(self, row: int) -> float:
        run = self._runs[max(int(np.searchsorted(self._firsts, row, "right")) - 1, 0)]
        while run.stamped and row >= self._first_stamp + len(self._stamps):
            self._first_stamp += len(self._stamps)
            self._stamps = next(self._chunks)
        stamp = self._stamps[row - self._first_stamp] if run.stamped else np.nan
        return float(stamp if np.isfinite(stamp) else run.start + (row - run.row) * run.step)


def status_changes(source: Source, seconds: Callable[[float], float]) -> Iterator[StatusChange]:
    """In time order. `seconds` turns the source's own time into that of the recording.

    The state in the first row is no change. Namesakes are told apart by their numbers.
    """
    if source.status is None:
        return
    names = told_apart(source.status.names)
    time_of, first, last = _RowTimes(source.timeline), 0, None
    for states in source.status.states():
        before = np.concatenate([states[:1] if last is None else last, states[:-1]])
        for row, column in zip(*np.nonzero(states != before), strict=True):
            time_s = float(seconds(time_of(first + int(row))))
            yield StatusChange(names[column], time_s, int(states[row, column]))
        first, last = first + len(states), states[-1:]
