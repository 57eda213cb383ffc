"""The course of a disturbance in one circuit: how long it lasts, and how it ends."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from pyembedpq.analysis.faults.circuits import Circuit
from pyembedpq.analysis.faults.frames import CYCLE, HOP, SAMPLES, Frames

EARLY = 2 * CYCLE + 1  # the frames by which a disturbance is judged
# Shares of the severity. A breaker takes it from the first to the second within _ABRUPT frames.
_STILL_ON, _MOSTLY_OFF, _ABRUPT = 0.7, 0.25, CYCLE + 1
_OFF = 0.08  # a motor that has run up still takes more than this of its starting current
_ESCALATION = 2.5  # so much worse later on is another disturbance

Severity = Callable[[np.ndarray], np.ndarray]  # of each frame of phasors; 0 when all is well
Seen = TypeVar("Seen", bound=Circuit)
_Seen = TypeVar("_Seen", bound=Circuit, covariant=True)


def find_end(severity: np.ndarray, peak: float = 0.0) -> tuple[int | None, bool]:
    """The first frame in which it is over, and whether it ends abruptly there."""
    highest = np.maximum(np.maximum.accumulate(severity), peak)
    for frame in np.flatnonzero(severity < _MOSTLY_OFF * highest).tolist():
        recent = severity[max(frame - 2 * CYCLE, 0) : frame + 1]
        fell_in = int(np.argmax(recent[::-1] >= _STILL_ON * recent.max()))
        is_abrupt = fell_in <= _ABRUPT and severity[frame] < _MOSTLY_OFF * recent.max()
        if is_abrupt or severity[frame] < _OFF * highest[frame]:
            return frame, bool(is_abrupt)
    return None, False


def known_part(severity: np.ndarray) -> np.ndarray:
    """Up to where samples are missing."""
    missing = np.isnan(severity)
    return severity[: missing.argmax()] if missing.any() else severity


@dataclass(frozen=True, eq=False)
class Course(Generic[_Seen]):
    """Frames and samples count within one `Frames`.

    Attributes
    ----------
    onset, end : int
        Samples. `end` is None if it lasts as far as can be seen.
    inside : range
        The frames that lie wholly within it, or else the one that has most of it.
    values : array
        The severity in those.
    after : int
        The frame from which the search may go on.
    cleared : bool
        It ends abruptly and wholly, as when a breaker or a fuse opens.
    fades : bool
        It dies away by degrees, or settles at a new level.
    cut_short : bool
        The data ends first.
    """

    circuit: _Seen
    severity: Severity
    onset: int
    end: int | None
    inside: range
    values: np.ndarray
    after: int
    cleared: bool
    fades: bool
    cut_short: bool

    @property
    def early(self) -> range:
        return self.inside[:EARLY]

    @property
    def cycles(self) -> float:
        return ((self.end or HOP * (self.after - 1) + SAMPLES) - self.onset) / SAMPLES

    @property
    def starts_late(self) -> bool:
        return bool(self.values[0] < _MOSTLY_OFF * self.values[:EARLY].max())

    @property
    def escalates(self) -> bool:
        return bool(self.values.max() > _ESCALATION * self.values[: EARLY + CYCLE].max())


def follow(
    frames: Frames, circuit: Seen, severity: Severity, onset: int, horizon: int
) -> Course[Seen] | None:
    """From the sample `onset`, for at most `horizon` frames. None if nothing is there."""
    full = -(-onset // HOP)
    first = max(full - CYCLE // 2, 0)
    values = known_part(severity(frames.phasors[first : first + horizon]))
    if len(values) <= full - first or not values[:EARLY].max() > 0:
        return None
    rise = int(np.argmax(values > values[:EARLY].max() / 2))
    found, is_abrupt = find_end(values[rise:])
    end, after, is_off = None, first + len(values), False
    inside = range(full, after)
    if found is not None:
        found += rise
        end, after = frames.ending(circuit.inputs, first + found), first + found + CYCLE
        inside = range(full, min((end - SAMPLES) // HOP + 1, first + found - CYCLE // 2))
        is_off = values[found : found + 2 * CYCLE].min() < _OFF * values[: found + 1].max()
    if not inside:
        worst = first + int(values[: after - first].argmax())
        inside = range(worst, worst + 1)
    own = values[inside.start - first : inside.stop - first]
    cleared = is_abrupt and is_off
    sinks = bool(own[-1] < _STILL_ON * own[:EARLY].max())
    return Course(
        circuit,
        severity,
        onset,
        end,
        inside,
        own,
        after,
        bool(cleared),
        fades=not cleared and (end is not None or sinks),
        cut_short=end is None and len(values) < horizon,
    )
