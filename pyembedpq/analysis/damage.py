"""What a recorder did to the samples, as a pass finds it: clipping, wrapping, missing stretches."""

import dataclasses
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from pyembedpq.io.recording import Block, Channel
from pyembedpq.io.wording import listed
from pyembedpq.results import Event

_FLAT_ROWS = 3  # a wave in step with the sampling has two equal samples astride its peak
_LEAST_CUT = 0.01  # of the peak: what a sine would rise within the flat stretch
_LONGEST_FLAT_CYCLES = 0.6  # a longer flat stretch is a channel at rest, or stuck
# A quarter of its length beyond a flat top, rounding alone leaves the wave 2.25 converter steps
# lower, or 5 if harmonics flatten it. A step that the samples hide is at most this share.
_LEAST_DROP_STEPS, _COARSEST_HIDDEN_STEP = 6, 0.02
_RUNS_JUDGED = 16  # in a block
_NEAR_ZERO = 0.02  # of a current's range; a probe's offset

_WRAP_JUMP, _WRAP_SLOPE = 0.7, 0.3  # of the range: a jump across it, and the steps beside that
_WRAP_BEND = 0.12  # of the range: the usual change of step in a wave of 12 samples a cycle
_WRAP_ROWS_A_CYCLE = 32  # between closer rows, noise hides which way the wave is going
_FEWEST_WRAPS = 4  # two peaks; noise on a square wave may give fewer by chance
_LEAST_WRAPPING = 0.75  # of such jumps run against the wave's slope; a square wave's do not

_FIRST_RMS_CYCLES = 3  # after a hole, by when the RMS shows what happened in it
_MOST_HOLES = 100_000


def true_runs(marked: np.ndarray) -> np.ndarray:
    """The start and the stop of each stretch of true values."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def _converter_step(values: np.ndarray, levels: np.ndarray, peak: float) -> float:
    """`levels` are the distinct values. A wave in step with the sampling skips most of them."""
    gaps = np.diff(levels)
    inside = (values > levels[0]) & (values < levels[-1])
    if (inside[1:] & (values[1:] == values[:-1])).any():
        return float(gaps.min())
    finer = np.diff(np.sort(gaps), prepend=0)
    step = finer[finer > 1e-6 * gaps.min()].min()
    with np.errstate(over="ignore", invalid="ignore"):  # two levels may be next to equal
        divides_all = np.allclose(gaps / step, np.rint(gaps / step), atol=0.01)
    return float(step if divides_all else min(gaps.min(), _COARSEST_HIDDEN_STEP * peak))


def _is_cut_off(values: np.ndarray, start: int, stop: int, peak: float, cycle: float) -> bool:
    """Whether these equal rows are flatter, and end more sharply, than a rounded peak."""
    length, beyond = stop - start, max((stop - start) // 4, 1)
    if length > _LONGEST_FLAT_CYCLES * cycle or start < beyond or stop + beyond > len(values):
        return False
    if 1 - np.cos(np.pi * (length - 1) / cycle) < _LEAST_CUT:
        return False
    around = values[max(start - round(cycle), 0) : stop + round(cycle)]
    levels = np.unique(around[np.isfinite(around)])
    if len(levels) <= _FLAT_ROWS:  # a square or a stepped wave
        return False
    drops = np.abs(values[[start - beyond, stop + beyond - 1]] - values[start])
    return bool(drops.mean() > _LEAST_DROP_STEPS * _converter_step(around, levels, peak))


class _Rail:
    """A channel's highest or lowest value so far, the rows at it, and when it first cut a peak."""

    def __init__(self, sign: int) -> None:
        self._sign, self.level, self.rows = sign, -sign * np.inf, 0
        self.first_cut: int | None = None

    def add(self, first: int, values: np.ndarray, level: float, peak: float, cycle: float) -> None:
        if self._sign * level > self._sign * self.level:
            self.level, self.rows, self.first_cut = level, 0, None
        if level != self.level:
            return
        at_rail = values == level
        self.rows += (count := int(np.count_nonzero(at_rail)))
        if self.first_cut is None and count >= _FLAT_ROWS:
            runs = true_runs(at_rail)
            lengths = runs[:, 1] - runs[:, 0]
            # Noise breaks the ends of a flat top into short runs, which tell nothing.
            longest = lengths[lengths <= _LONGEST_FLAT_CYCLES * cycle].max(initial=0)
            runs = runs[lengths >= max(_FLAT_ROWS, longest / 2)][:_RUNS_JUDGED]
            cut = [start for start, stop in runs if _is_cut_off(values, start, stop, peak, cycle)]
            if 2 * len(cut) >= len(runs) > 0:
                self.first_cut = first + int(runs[0, 0])


def _wraps(values: np.ndarray, span: float) -> np.ndarray:
    """The rows after which the wave leaves one end of its range and comes in at the other."""
    top = int(np.fmax(values, -np.inf).argmax())  # which passes over NaN
    if not np.ptp(values[max(top - 1, 0) : top + 2]) > _WRAP_JUMP * span:
        return np.empty(0, int)  # a wave that wraps is highest beside a wrap
    steps = np.diff(values)
    jumps = np.flatnonzero(np.abs(steps[1:-1]) > _WRAP_JUMP * span) + 1
    beside = -np.sign(steps[jumps]) * np.stack([steps[jumps - 1], steps[jumps + 1]])
    wrapping = (beside.max(axis=0) < _WRAP_SLOPE * span) & (beside.min(axis=0) > 0)
    if wrapping.sum() < _FEWEST_WRAPS or not np.ptp(np.sign(steps[jumps[wrapping]])):
        return jumps[:0]  # a sawtooth jumps one way only
    if np.mean(np.abs(np.diff(steps)) < _WRAP_BEND * span) < 0.5:
        return jumps[:0]  # noise
    slow = np.abs(beside).max(axis=0) < _WRAP_SLOPE * span
    return jumps[wrapping] if wrapping[slow].mean() >= _LEAST_WRAPPING else jumps[:0]


class Damage:
    """Takes the blocks and gaps of some channels in order."""

    def __init__(self, channels: int, rate: float, hz: float) -> None:
        self._rate, self._cycle, self._rows = rate, rate / hz, 0
        self._rails = [(_Rail(-1), _Rail(1)) for _ in range(channels)]
        self._first_wraps: dict[int, int] = {}
        self._holes: list[list[list[int]]] = [[] for _ in range(channels)]
        self._gaps: list[list[int]] = []

    def gap(self, first: int, rows: int) -> None:
        if rows >= self._cycle:
            self._gaps.append([first, first + rows])

    def add(self, block: Block) -> None:
        self._rows += len(block.samples)
        for c, values in enumerate(block.samples.T.copy()):
            low, high = values.min(), values.max()
            if not np.isfinite(high - low):
                values[~np.isfinite(values)] = np.nan
                self._add_holes(self._holes[c], block.first, values)
                low, high = np.fmin.reduce(values), np.fmax.reduce(values)
            if not high > low:
                continue
            for rail, level in zip(self._rails[c], (low, high), strict=True):
                rail.add(block.first, values, level, (high - low) / 2, self._cycle)
            stride = max(int(self._cycle // _WRAP_ROWS_A_CYCLE), 1)
            if c not in self._first_wraps and len(wraps := _wraps(values[::stride], high - low)):
                self._first_wraps[c] = block.first + stride * int(wraps[0])

    def _add_holes(self, holes: list[list[int]], first: int, values: np.ndarray) -> None:
        """A short one at the block's end is kept for now, as the next block may carry it on."""
        runs = true_runs(np.isnan(values))
        kept = (runs[:, 1] - runs[:, 0] >= self._cycle) | (runs[:, 1] == len(values))
        for start, stop in (first + runs[kept | (runs[:, 0] == 0)]).tolist():
            if holes and holes[-1][1] == start:
                holes[-1][1] = stop
            elif holes and holes[-1][1] - holes[-1][0] < self._cycle:
                holes[-1] = [start, stop]
            elif len(holes) < _MOST_HOLES:
                holes.append([start, stop])

    def _long_holes(self, channel: int) -> list[list[int]]:
        return [hole for hole in self._holes[channel] if hole[1] - hole[0] >= self._cycle]

    def touches_hole(self, channel: int, start_s: np.ndarray, end_s: np.ndarray) -> np.ndarray:
        """Whether each span overlaps a cycle or more of missing samples."""
        starts, stops = np.reshape(self._long_holes(channel), (-1, 2)).T / self._rate
        return np.searchsorted(starts, end_s) > np.searchsorted(stops, start_s, "right")

    def with_known_ends(
        self, events: Sequence[Event], channels: Sequence[int]
    ) -> tuple[Event, ...]:
        """An event that is over when the data comes back has no duration.

        `channels` gives the place here of each channel that the events count.
        """
        spans = {c: sorted(self._gaps + self._long_holes(c)) for c in channels}
        holes = {c: np.array(own).T / self._rate for c, own in spans.items() if own}
        lag_s = _FIRST_RMS_CYCLES * self._cycle / self._rate

        def ends_unseen(event: Event) -> bool:
            if event.duration_s is None or event.type == "transient":
                return False
            end_s = event.start_s + event.duration_s
            for starts, stops in (
                holes[channels[c]] for c in event.channels if channels[c] in holes
            ):
                last = int(np.searchsorted(starts, end_s)) - 1
                if last >= 0 and event.start_s < stops[last] and end_s < stops[last] + lag_s:
                    return True
            return False

        return tuple(
            dataclasses.replace(event, duration_s=None, category=None)
            if ends_unseen(event)
            else event
            for event in events
        )

    def range_warnings(
        self, channels: Sequence[Channel], live: Sequence[int], biases: Sequence[float] = ()
    ) -> Iterator[str]:
        """Of clipping and wrapping. A corrected channel's were judged before its correction."""
        for c in (c for c in live if not channels[c].correction):
            name, rate = channels[c].name, self._rate
            rails = [rail for rail in self._rails[c] if rail.first_cut is not None]
            if channels[c].quantity == "current":  # a rectifier's rests at zero
                span = self._rails[c][1].level - self._rails[c][0].level
                zero = biases[c] if biases else 0
                rails = [rail for rail in rails if abs(rail.level - zero) > _NEAR_ZERO * span]
            if cuts := [rail.first_cut or 0 for rail in rails]:
                share = 100 * sum(rail.rows for rail in rails) / self._rows
                yield (
                    f"{name} is clipped at {' and '.join(f'{rail.level:.6g}' for rail in rails)} in"
                    f" {share:.2g} % of its samples, first at {min(cuts) / rate:.4g} s; there its"
                    " RMS reads low, its harmonics are false and a swell may be missed; record it"
                    " with a wider range"
                )
        for c, row in sorted(self._first_wraps.items()):  # which may leave no fundamental
            if channels[c].correction:
                continue
            yield (
                f"{channels[c].name} wraps round from one end of its range to the other, first at"
                f" {row / self._rate:.4g} s, so its figures are wrong there; store its counts with"
                " the right sign and enough bits"
            )

    def warnings(self, channels: Sequence[Channel], live: Sequence[int]) -> Iterator[str]:
        yield from self.range_warnings(channels, live)
        alike = defaultdict(list)
        for c in live:
            spans = (
                f"{a / self._rate:.4g} to {b / self._rate:.4g} s" for a, b in self._long_holes(c)
            )
            alike[tuple(spans)].append(channels[c].name)
        for holes, names in alike.items():
            if holes:
                yield (
                    f"the samples of {listed(names)} are missing from"
                    f" {listed(holes)}; nothing is known of that time, so look for another record"
                    " of it"
                )
