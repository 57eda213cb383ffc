"""From a timestamp on each row to runs of even rows, in bounded memory.

Stamps are rounded, jitter, drift, change their rate and leave gaps. Rounding and jitter must not
reach the waveform, and the others must not be smoothed away.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.source import MIN_SAMPLES_A_CYCLE, Run, Timeline
from pyembedpq.io.timing.bursts import come_in_bursts, run_through_bursts
from pyembedpq.io.timing.interpolation import lagrange_weights
from pyembedpq.io.wording import counted

MAX_RUNS = 100_000
GAP_STEPS = 1.4  # a step this many times the usual may be a lost sample; jitter stays below it
_WINDOW = 1 << 18
_ODD_STEP = 0.02  # a step that differs from the usual by this share is odd
_UNEVEN_SHARE = 0.05  # of the steps; if more are odd, and truly so, the sampling is uneven
_MOST_ROUNDING_TICKS = 0.56  # from the fitted line: half a tick, and the error of the fit
_NEIGHBOURS = 24  # steps on each side, with which a step is compared
_SMOOTHER = 0.7  # the share of the error that the stamps must get under, to be believed


class StampError(InputError):
    """The stamps make no time axis. `row` is where, if one row is at fault."""

    def __init__(self, message: str, row: int | None = None) -> None:
        super().__init__(message)
        self.row = row


class _Clock(NamedTuple):
    """A step over `slow` seconds cannot carry a waveform.

    The stamps are `exact` if the waveform shows that their odd steps are real, and the sampling
    is `uneven` if such steps are common.
    """

    slow: float
    exact: bool
    uneven: bool


def unwrap(chunks: Iterable[np.ndarray], periods: tuple[float, ...]) -> Iterator[np.ndarray]:
    """Undo the wrapping of a counter or a clock: a fall by most of one of the `periods`."""
    previous, carried = math.nan, 0.0
    for chunk in chunks:
        if len(chunk) and not chunk[0] < previous and (chunk[1:] >= chunk[:-1]).all():
            previous = previous if math.isnan(chunk[-1]) else chunk[-1]
            chunk = chunk + carried
        elif len(known := np.flatnonzero(~np.isnan(chunk))):
            falls = -np.diff(chunk[known], prepend=previous)
            added = np.zeros(len(known))
            for period in periods:
                added[(falls > 0.75 * period) & (falls <= period)] = period
            previous, chunk = chunk[known[-1]], chunk.copy()
            chunk[known] += carried + np.cumsum(added)
            carried += added.sum()
        yield chunk


def _interpolated_times(rows: np.ndarray, times: np.ndarray, count: int) -> np.ndarray:
    """The times of rows 0 to `count`, from those of some of them."""
    every = np.arange(count)
    step = np.median(np.diff(times) / np.diff(rows))
    return np.interp(every, rows, times) + step * (every - np.clip(every, rows[0], rows[-1]))


def _windows(chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Long windows, the last one too, with missing stamps filled in."""

    def filled(times: np.ndarray) -> np.ndarray:
        known = np.flatnonzero(np.isfinite(times))
        if len(known) < 2:
            raise StampError("has fewer than two timestamps")
        return (
            times
            if len(known) == len(times)
            else _interpolated_times(known, times[known], len(times))
        )

    held: list[np.ndarray] = []
    count = 0
    for chunk in chunks:
        held.append(chunk)
        count += len(chunk)
        while count >= 2 * _WINDOW:
            times = np.concatenate(held) if len(held) > 1 else held[0]
            yield filled(times[:_WINDOW])
            held, count = [times[_WINDOW:]], count - _WINDOW
    if count:
        yield filled(np.concatenate(held))


def _fit_line(times: np.ndarray) -> tuple[float, float, float]:
    """Start, step and largest residual of the least-squares line."""
    rows = np.arange(len(times)) - (len(times) - 1) / 2
    middle = times.mean()
    step = (rows * (times - middle)).sum() / (rows * rows).sum()
    return middle + rows[0] * step, step, np.abs(times - middle - rows * step).max()


def only_rounded(times: np.ndarray, steps: np.ndarray) -> bool:
    """Whether the rare odd steps are the regular beat of a rate against a decimal tick."""
    tick = np.ptp(steps)
    if tick <= 0 or abs(math.log10(tick) - round(math.log10(tick))) > 0.01:
        return False
    odd = np.count_nonzero(np.abs(steps - np.median(steps)) > tick / 2)
    return bool(odd >= 3 and _fit_line(times)[2] <= _MOST_ROUNDING_TICKS * tick)


def find_gaps(steps: np.ndarray) -> np.ndarray:
    """The places of the steps that stand out from those around, and are not made up for."""
    moving = np.flatnonzero(steps > 0)
    ticks = steps[moving]
    if len(ticks) < 3 or ticks.max() < GAP_STEPS * ticks.min():
        return moving[:0]
    usual = np.quantile(ticks, 0.1)
    suspects = np.flatnonzero(ticks > GAP_STEPS * usual)
    found, sides = [moving[:0]], np.delete(np.arange(2 * _NEIGHBOURS + 1), _NEIGHBOURS)
    for some in np.array_split(suspects, len(suspects) // 4096 + 1):
        around = np.pad(ticks, _NEIGHBOURS, "reflect")[some[:, None] + sides]
        middle, high = np.sort(around)[:, [_NEIGHBOURS, -5]].T  # the median, and the top tenth
        # A late stamp makes the next step short, and the pair two steps. A lost row makes three.
        pair = ticks[some] + np.minimum(np.append(steps, np.inf)[moving[some] + 1], middle)
        lasting = (pair > 2.4 * middle) | (len(moving) < 0.9 * len(steps))
        found.append(moving[some[(ticks[some] > high + 0.45 * middle) & lasting]])
    return np.concatenate(found)


def _waveform_follows_stamps(times: np.ndarray, values: np.ndarray) -> bool:
    """Whether the waveform is smoother against its uneven stamps than against the row number."""
    rows = np.arange(2, min(len(times), len(values), 8192) - 2)
    steps = np.diff(times[rows[:, None] + np.arange(-2, 3)])
    rising = (steps > 0).all(axis=1)
    rows = rows[rising & (np.ptp(steps, axis=1) > _ODD_STEP * steps.max(axis=1))]
    if len(rows) < 8 or rising.mean() < 0.9:
        return False
    around, values = rows[:, None] + [-2, -1, 1, 2], np.nan_to_num(values[:, :16])
    errors = []
    for axis in (times, np.arange(len(times), dtype=float)):
        weights = lagrange_weights(axis[around] - axis[rows, None])
        guesses = np.einsum("nk,nkc->nc", weights, values[around])
        errors.append(np.abs(guesses - values[rows]).mean(axis=0))
    waves = errors[1] > 1e-9 * np.abs(values).max(axis=0)
    return bool((errors[0] < _SMOOTHER * errors[1])[waves].any())


def _linear_runs(times: np.ndarray, row: int, noise: float) -> Iterator[Run]:
    """Split at corners until each piece is a line, to within the unevenness of its own steps."""
    todo = [(0, len(times))]
    while todo:
        low, high = todo.pop()
        piece = times[low:high]
        start, step, residual = _fit_line(piece)
        steps = np.diff(piece)
        allowed = max(np.ptp(steps), 1e-3 * step, noise)
        if residual <= allowed or len(piece) < 4:
            yield Run(row + low, len(piece), start, step, low > 0, max(residual, noise))
            continue
        corner = np.abs(piece - np.linspace(piece[0], piece[-1], len(piece))).argmax() + 1
        corner = low + int(np.clip(corner, 2, len(piece) - 2))
        todo += [(corner, high), (low, corner)]


def _gapless_runs(times: np.ndarray, row: int, uneven: bool) -> Iterable[Run]:
    """The runs of rows that have no gap between them."""
    steps = np.diff(times)
    changes = np.flatnonzero(steps > 0) + 1
    if len(changes) < len(steps) / 2:  # a coarse clock is right only where it ticks
        if len(changes) < 2:
            raise StampError("has timestamps too coarse to give the rate", row)
        if steps.max() > 5 * steps[changes - 1].min():  # a fixed count of digits, not a clock
            return _linear_runs(times, row, 0.0)
        times = _interpolated_times(changes, times[changes], len(times))
        return _linear_runs(times, row, (times[-1] - times[0]) / len(steps))
    usual = float(np.median(steps))
    repeats = 0 < len(steps) - len(changes) <= max(2, len(steps) // 100)
    if (uneven and np.ptp(steps) > _ODD_STEP * usual) or (
        repeats and np.ptp(steps) < 1.1 * usual and not only_rounded(times, steps)
    ):
        usual = max(usual, float(steps.mean()) / 8)
        return [Run(row, len(times), times[0], usual, slack=1e-3 * usual, last=times[-1])]
    return _linear_runs(times, row, 0.0)


def _window_runs(times: np.ndarray, row: int, clock: _Clock) -> Iterator[Run]:
    steps = np.diff(times)
    if steps.min() < 0:
        raise StampError("has a time that runs backwards", row + int((steps < 0).argmax()) + 1)
    if steps.max() == 0:
        raise StampError("has timestamps too coarse to give the rate", row)
    if not 1e-15 < steps.max() < 1e15:
        raise StampError("has timestamps beyond any clock's range", row + int(steps.argmax()) + 1)
    breaks = np.zeros(len(steps), bool)
    if np.ptp(steps) > 0.3 * steps.max() and (clock.exact or not only_rounded(times, steps)):
        breaks = steps > max(clock.slow, 2.5 * np.quantile(steps[steps > 0], 0.1))
        gaps = find_gaps(steps)
        breaks[gaps[steps[gaps] > clock.slow] if clock.uneven else gaps] = True
    for low, high in pairwise([0, *(np.flatnonzero(breaks) + 1).tolist(), len(times)]):
        # The row beside a series of slow ones may hold a magnitude too.
        low += int(low > 3 and steps[low - 3 : low].min() > clock.slow)
        high -= int(high + 2 < len(times) and steps[high - 1 : high + 2].min() > clock.slow)
        if high > low and times[high - 1] > times[low]:
            yield from _gapless_runs(times[low:high], row + low, clock.uneven)


def _burst_timeline(windows: Iterable[np.ndarray]) -> Timeline:
    run, lost_at = run_through_bursts(windows)
    if lost_at is not None:
        raise StampError("has timestamps that come in bursts, and samples seem lost", lost_at)
    warning = (
        "the timestamps come in bursts, as when a PC stamps what it receives; took the rows as"
        f" evenly spaced at their mean rate, {1 / run.step:.5g} Hz; --rate gives the exact one"
    )
    return Timeline([run], warnings=[warning])


def stamped_timeline(
    stamps: Callable[[], Iterable[np.ndarray]], head: np.ndarray, nominal_hz: float | None
) -> Timeline:
    """``stamps()`` yields seconds, NaN where missing. `head` holds the first rows' samples."""
    clock = _Clock(1 / (MIN_SAMPLES_A_CYCLE * (nominal_hz or 50)), False, False)
    runs: list[Run] = []
    rows, previous = 0, np.empty(0)
    for window in _windows(stamps()):
        if not rows:
            if come_in_bursts(window, head, nominal_hz):
                return _burst_timeline(_windows(stamps()))
            opening = np.diff(window[: max(len(head), 2)])
            odd = np.abs(opening - np.median(opening)) > _ODD_STEP * np.median(opening)
            exact = odd.any() and _waveform_follows_stamps(window, head)
            clock = _Clock(clock.slow, exact, exact and odd.mean() > _UNEVEN_SHARE)
        times = np.concatenate([previous, window])  # one row is shared, to judge the seam
        for run in _window_runs(times, rows - len(previous), clock):
            if runs and run.row < runs[-1].row + runs[-1].rows:
                start = window[0] if run.stamped else run.start + run.step
                run = run._replace(row=rows, rows=run.rows - 1, start=start, joined=True)
            runs.append(run)
            if len(runs) > MAX_RUNS:
                raise StampError(f"has over {MAX_RUNS} gaps or changes of rate", run.row)
        rows, previous = rows + len(window), window[-1:]
    timeline = Timeline(runs, lambda: _windows(stamps()))
    if lone := rows - sum(run.rows for run in runs):
        timeline.warnings.append(
            f"skipped {counted(lone, 'row')} too far from any other to hold a waveform; if they"
            " belong to it, correct their times"
        )
    return timeline
