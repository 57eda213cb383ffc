"""A recording: chosen channels on one even time grid, read in blocks."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, Literal, NamedTuple

import numpy as np

from pyembedpq.calibration import Correction

Quantity = Literal["voltage", "current", "unknown"]
Side = Literal["primary", "secondary"]


class Ratio(NamedTuple):
    """An instrument transformer's rated values."""

    primary: float
    secondary: float


@dataclass(frozen=True)
class Channel:
    """What a source says of one channel. Two are equal if their names and units are.

    Attributes
    ----------
    name : str
    unit : str
        As stored; empty if the file gives none.
    quantity : {"voltage", "current", "unknown"}
    phase : {"A", "B", "C", "AB", "BC", "CA", "N"} or None
        However the file spells it. "N" is a neutral or a residual.
    ratio : Ratio or None
    side : {"primary", "secondary"} or None
        Which side of the transformer the values are of.
    skew_s : float
        How long after a row's time this channel was sampled. The blocks are corrected for it.
    column : int or None
        Its place among the source's channels, from 0.
    correction : Correction or None
        What a calibration has applied to the blocks.
    usual_rms : float or None
        Its RMS between events, if the file's other observations or its nominal value show it.
        It is then 1 pu, unless `nominal_rms` is given.
    """

    name: str
    unit: str = ""
    quantity: Quantity = field(default="unknown", compare=False)
    phase: str | None = field(default=None, compare=False)
    ratio: Ratio | None = field(default=None, compare=False)
    side: Side | None = field(default=None, compare=False)
    skew_s: float = field(default=0.0, compare=False)
    column: int | None = field(default=None, compare=False, kw_only=True)
    correction: Correction | None = field(default=None, compare=False, kw_only=True)
    usual_rms: float | None = field(default=None, compare=False, kw_only=True)


class Observation(NamedTuple):
    """One of the recordings that a file holds, numbered from 1.

    `extreme_pu` is the one-cycle RMS of any voltage that is farthest from 1 pu. What the format
    does not give is None.
    """

    number: int
    name: str
    start: datetime | None = None
    duration_s: float | None = None
    extreme_pu: float | None = None

    @property
    def severity(self) -> float:
        return -1.0 if self.extreme_pu is None else abs(self.extreme_pu - 1)


class Block(NamedTuple):
    """Consecutive rows. Row k of the grid is at k / rate seconds.

    A block whose `first` is not where the last one ended follows a gap.
    `samples` is float64 of shape (n, channels), with NaN for a missing sample.
    """

    first: int
    samples: np.ndarray


@dataclass(frozen=True)
class StatusChange:
    """A status channel, such as a trip or a breaker's contact, takes a new `value`, 0 or 1."""

    name: str
    time_s: float
    value: int


@dataclass(frozen=True, eq=False)
class Recording:
    """What `read` returns. The samples stay on disk until they are asked for.

    Attributes
    ----------
    path : str or None
    rate : float
        Samples a second. The blocks are evenly spaced at this rate, even if the file is not.
    length : int or None
        Rows that the blocks hold in all; gaps do not count. None for a stream of unknown length.
    channels : tuple of Channel
    nominal_hz : float or None
        As the file declares it.
    start : datetime or None
        The time of the first sample, if the file gives it.
    warnings : tuple of str
    late_warnings : callable or None
        ``late_warnings()`` gives the warnings that came up while the blocks were read.
    blocks : callable
        ``blocks()`` iterates over the recording: as often as it is called if `can_reread`,
        else once.
    files : tuple of str
        The absolute paths of all that it reads, such as both halves of a COMTRADE pair. No output
        made from the recording may replace one.
    one_shot : bool
        The samples can be read only once, though their number is known.
    status : callable or None
        ``status()`` iterates over the changes of the status channels, in time order.
    sets : tuple of tuples of int
        Which channels belong together, as the phases of one bus or line do. Empty if not known.
    stored : (float, int or None) or None
        The source's own rate and length, where an analysis had to resample it.
    observations : tuple of Observation
        All that its file holds, if that is a PQDIF file or has several.
    observation : int or None
        The number of this one.
    other : callable or None
        ``other(number)`` opens another of them, with the same options.
    currents_named : bool
        The user chose the currents, so their order says which voltage each goes with.

    Notes
    -----
    A stream's blocks are read only once. `analyze`, `measure` and `tune` give their result at its
    end, and their memory grows only with the results. A `progress` callback gets a total of None.
    The results are the same as for a file, with three differences:

    - The stream's first 10 s, or 2^19 samples of all channels together, are kept while the settings
      are found. A channel that shows no wave in that time is left out with a warning, unless
      `nominal_rms` is given.
    - In a stream of over 7,600 cycles, the plotted envelope and the summaries of frequency and
      harmonics are gathered over different intervals, so their last digits differ.
    - The report has no close-ups.

    Examples
    --------
    A stream of your own. Each block has the number of its first row, and the samples.

    >>> import numpy as np
    >>> import pyembedpq as pq
    >>> parts = np.split(pq.signals.fault(), 50)
    >>> blocks = (pq.io.Block(128 * k, part) for k, part in enumerate(parts))
    >>> channels = tuple(pq.io.Channel(name, "V") for name in ("Va", "Vb", "Vc"))
    >>> stream = pq.Recording(
    ...     path=None, rate=6400, length=None, channels=channels,
    ...     nominal_hz=50, start=None, warnings=(), blocks=lambda: blocks,
    ... )
    >>> [event.type for event in pq.analyze(stream).events]
    ['sag', 'transient']
    """

    path: str | None
    rate: float
    length: int | None
    channels: tuple[Channel, ...]
    nominal_hz: float | None
    start: datetime | None
    warnings: tuple[str, ...]
    late_warnings: Callable[[], Iterable[str]] | None = field(default=None, kw_only=True)
    blocks: Callable[[], Iterator[Block]]
    files: tuple[str, ...] = ()
    one_shot: bool = False
    status: Callable[[], Iterator[StatusChange]] | None = None
    sets: tuple[tuple[int, ...], ...] = ()
    stored: tuple[float, int | None] | None = None
    observations: tuple[Observation, ...] = ()
    observation: int | None = None
    other: Callable[[int], "Recording"] | None = None
    currents_named: bool = False

    @property
    def can_reread(self) -> bool:
        """False for a stream: a recording that is `one_shot`, or has no `length`."""
        return self.length is not None and not self.one_shot

    @property
    def is_upsampled(self) -> bool:
        """Whether it was interpolated from a rate so low that it carries the fundamental alone."""
        return self.stored is not None and self.stored[0] < self.rate


def first_set(recording: Recording) -> tuple[int, ...]:
    """The channels of its first set, or all of them if the sets are not known."""
    return recording.sets[0] if recording.sets else tuple(range(len(recording.channels)))


def with_channels(recording: Recording, columns: Sequence[int]) -> Recording:
    """These of its channels, counted from 0, in this order."""
    if list(columns) == list(range(len(recording.channels))):
        return recording

    def blocks() -> Iterator[Block]:
        for first, samples in recording.blocks():
            yield Block(first, samples.take(columns, axis=1))

    channels = tuple(recording.channels[c] for c in columns)
    return replace(recording, channels=channels, blocks=blocks, sets=())


def first_rows(recording: Recording, limit: int) -> Recording:
    """At most `limit` of its rows."""

    def blocks() -> Iterator[Block]:
        left = limit
        for first, samples in recording.blocks():
            yield Block(first, samples[:left])
            if (left := left - len(samples)) <= 0:
                return

    length = None if recording.length is None else min(recording.length, limit)
    return replace(recording, length=length, blocks=blocks)


def describe(recording: Recording, nominal_hz: float) -> dict[str, Any]:
    """The "source" object of a command's JSON."""
    rate, length = recording.stored or (recording.rate, recording.length)
    if length is None and recording.length is not None:  # a stream, counted after its resampling
        length = math.ceil(recording.length * rate / recording.rate)
    sides = {channel.side for channel in recording.channels}
    listed = [
        one._asdict() | {"start": one.start.isoformat() if one.start else None}
        for one in recording.observations
    ]
    return {
        "path": recording.path,
        "rate_hz": rate,
        "samples": length,
        "nominal_hz": nominal_hz,
        "start": recording.start.isoformat() if recording.start else None,
        "side": sides.pop() if len(sides) == 1 else "mixed",
        **({"observation": recording.observation, "observations": listed} if listed else {}),
    }
