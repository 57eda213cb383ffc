"""The whole record: each set of channels through its own monitor, in one pass."""

import dataclasses
from collections.abc import Sequence
from itertools import islice
from typing import Any

from pyembedpq.analysis.monitor.consumer import MonitorConsumer
from pyembedpq.analysis.monitor.result import Analysis
from pyembedpq.analysis.monitor.trace import Write
from pyembedpq.analysis.opening import Opening, OpeningSearch
from pyembedpq.analysis.single_pass import Consumer, SinglePass
from pyembedpq.io.recording import Recording, StatusChange
from pyembedpq.kernels.methods import METHODS, TRACKERS

_MOST_STATUS_CHANGES = 10_000  # a chattering contact or a clock's pulse would fill the memory


def _with_quantity(opening: Opening, recording: Recording, is_first: bool) -> Opening:
    """Channels that do not say what they measure are what the configuration says."""
    quantities = {recording.channels[c].quantity for c in opening.columns}
    if quantities == {"current"} or not is_first:
        quantity = "current" if quantities == {"current"} else "voltage"
        config = dataclasses.replace(opening.config, quantity=quantity)
        return dataclasses.replace(opening, config=config)
    return opening


def survey_sets(
    blocks: SinglePass, nominal_rms: float | Sequence[float] | None = None, **choices: Any
) -> list[Opening]:
    """The opening of each set. `nominal_rms` is the first's; `choices` are as for `prepare`."""
    recording = blocks.recording
    first, *others = recording.sets or [None]
    openings = blocks.look_ahead(
        OpeningSearch(recording, first, nominal_rms=nominal_rms, **choices),
        *(OpeningSearch(recording, columns, **choices) for columns in others),
    )
    return [_with_quantity(one, recording, one is openings[0]) for one in openings]


def _status(recording: Recording) -> tuple[list[StatusChange], list[str]]:
    changes = list(islice(recording.status(), _MOST_STATUS_CHANGES + 1) if recording.status else ())
    if len(changes) <= _MOST_STATUS_CHANGES:
        return changes, []
    return changes[:-1], [
        f"the status channels change over {_MOST_STATUS_CHANGES:,} times; the changes from"
        f" {changes[-1].time_s:.4f} s on are left out"
    ]


class RecordAnalysis:
    """The `consumers` that an analysis needs, and what is made of their results."""

    def __init__(
        self,
        recording: Recording,
        openings: Sequence[Opening],
        method: str = METHODS[0],
        tracker: str = TRACKERS[0],
        write_trace: Write | None = None,
    ) -> None:
        first, *others = openings
        self.consumers: list[Consumer[Any]] = [
            MonitorConsumer(first, recording.length, method, tracker, write_trace),
            *(
                MonitorConsumer(opening, recording.length, method, tracker, first=False)
                for opening in others
                if opening.referenced
            ),
        ]

    def combine(self, results: Sequence[Any]) -> Analysis:
        sets: list[Analysis] = list(results)
        status, cut_short = _status(sets[0].recording)
        warnings = [warning for one in sets for warning in one.warnings]
        return dataclasses.replace(
            sets[0],
            sets=tuple(one for one in sets if any(c.reference_rms for c in one.channels)),
            status=tuple(status),
            warnings=tuple(dict.fromkeys([*warnings, *cut_short])),
        )
