"""What each format's reader hands over: columns as stored, and the time of every row."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from pyembedpq.io.recording import Observation, Ratio, Side

MAX_CHANNELS, MAX_STATUS_CHANNELS = 4096, 65536
MIN_SAMPLES_A_CYCLE = 5.9  # six, less what a clock that follows the grid may lose
FEWEST_SAMPLES_A_CYCLE = 3.9  # likewise four, which is how relays keep a whole record's fundamental
SLOWEST_STEP_S = 1 / (FEWEST_SAMPLES_A_CYCLE * 50)  # beyond it, a channel is a trend


@dataclass(frozen=True)
class Options:
    """The arguments of `read` that say how to understand a file."""

    rate: float | None = None
    nominal_hz: float | None = None
    encoding: str | None = None
    time_column: str | int | None = None
    time_unit: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    progress: Callable[[float, float], None] | None = None
    observation: int | None = None


class Column(NamedTuple):
    """A column as the file gives it.

    `heading` is another name that it answers to, such as the whole of one that includes the unit.
    `matrix` names the array, if the column has just a number within it: V for ``V[0]``.
    """

    name: str
    unit: str = ""
    phase: str = ""
    heading: str = ""
    ratio: Ratio | None = None
    side: Side | None = None
    skew_s: float = 0.0
    usual_rms: float | None = None
    matrix: str = ""


class Run(NamedTuple):
    """`rows` rows from `row` on, the first at `start` seconds and the others `step` apart.

    A run is `joined` unless a gap comes before it. Its times are known to within `slack` seconds.
    The rows of a `stamped` run are uneven: `step` is only typical, and `last` is when it ends.
    """

    row: int
    rows: int
    start: float
    step: float
    joined: bool = False
    slack: float = 0.0
    last: float | None = None

    @property
    def stamped(self) -> bool:
        return self.last is not None

    @property
    def end(self) -> float:
        return self.start + (self.rows - 1) * self.step if self.last is None else self.last


@dataclass
class Timeline:
    """Rows in no run are skipped. `stamps` yields every row's time, for the stamped runs.

    The `skipped` runs hold no waveform, but their status channels count.
    """

    runs: list[Run]
    stamps: Callable[[], Iterator[np.ndarray]] | None = None
    warnings: list[str] = field(default_factory=list)
    skipped: list[Run] = field(default_factory=list)

    def step_s(self, rate: float | None) -> float:
        """Between the first rows, unless the user gives the `rate`."""
        return 1 / rate if rate else self.runs[0].step if self.runs else np.inf


class Status(NamedTuple):
    """Channels that are on or off. ``states()`` yields their rows as bool, in chunks."""

    names: list[str]
    states: Callable[[], Iterator[np.ndarray]]


@dataclass
class Source:
    """``values(columns)`` yields those columns as float64, in chunks of any length.

    `column_warnings` holds what matters only if that column is chosen. A source that is
    `all_phases` was put together by the caller, so up to three columns are taken as they are.
    It may be one `observation` among a file's `observations`; ``other(number)`` opens another.
    """

    columns: list[Column]
    values: Callable[[Sequence[int]], Iterator[np.ndarray]]
    timeline: Timeline
    nominal_hz: float | None = None
    start: datetime | None = None
    warnings: list[str] = field(default_factory=list)
    column_warnings: dict[int, list[str]] = field(default_factory=dict)
    all_phases: bool = False
    holds: object = None  # what must live as long as the source, such as a temporary copy
    status: Status | None = None
    observations: tuple[Observation, ...] = ()
    observation: int | None = None
    other: Callable[[int], "Source"] | None = None


def even_timeline(rows: int, rate: float) -> Timeline:
    return Timeline([Run(0, rows, 0.0, 1 / rate)] if rows else [])
