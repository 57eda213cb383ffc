"""Times that a PC stamped as the samples reached it, in bursts, and not as they were taken."""

from collections.abc import Iterable

import numpy as np

from pyembedpq.config import FREQUENCY_SPAN
from pyembedpq.io.source import Run

_LEAST_BURSTS = 4
# Steps, over the mean step: within a burst, and between two.
_QUICK_STEP, _PAUSE_STEP = 0.5, 1.5
_EQUAL_TICKS = 0.02  # pauses this alike, with no time between them, are a coarse clock's ticks
_MOST_BEND_AT_PAUSES = 2.5  # over the RMS of the wave's other bends; a whole sine gives under 1.42
_JUDGED_PAUSES = 0.75  # at the others an event may begin or end
_MOST_ENDS = 1000  # of bursts, that one window of stamps gives to the fit
# A burst may be this late, in seconds or in bursts, before samples must have been lost.
_LATEST_S, _LATEST_BURSTS = 0.1, 3


def _rms(values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(values**2, axis=0))


def come_in_bursts(times: np.ndarray, head: np.ndarray, nominal_hz: float | None) -> bool:
    """Whether most rows follow each other at once, and the wave runs on across the pauses."""
    rows = min(len(times), len(head))
    steps, values = np.diff(times[:rows]), np.nan_to_num(head[:rows, :16])
    if rows < 4 * _LEAST_BURSTS or steps.min() < 0:
        return False
    quick, pauses = steps < _QUICK_STEP * steps.mean(), steps > _PAUSE_STEP * steps.mean()
    if quick.mean() < 0.5 or pauses[1:].sum() < _LEAST_BURSTS:
        return False
    if not steps[quick].any() and np.ptp(steps[~quick]) <= _EQUAL_TICKS * steps.max():
        return False
    values = values - values.mean(axis=0)
    bends = np.diff(values, 2, axis=0)
    usual = _rms(bends[quick[1:] & quick[:-1]]) if (quick[1:] & quick[:-1]).any() else _rms(bends)
    waves = usual < _rms(values)
    at_pauses = np.quantile(np.abs(bends[pauses[1:]]), _JUDGED_PAUSES, axis=0)
    if not waves.any() or (at_pauses > _MOST_BEND_AT_PAUSES * usual)[waves].any():
        return False
    # Snapshots that lie whole cycles apart join smoothly too, but their own stamps are right.
    spectrum = np.abs(np.fft.rfft(values[:, waves] / _rms(values[:, waves]), axis=0)).sum(axis=1)
    turns, cycle_turns = spectrum.argmax() / rows, (nominal_hz or 55) * np.median(steps[quick])
    return bool(abs(turns - cycle_turns) > FREQUENCY_SPAN * cycle_turns)


def run_through_bursts(windows: Iterable[np.ndarray]) -> tuple[Run, int | None]:
    """All the rows as evenly spaced, and the row at which samples seem to be lost, if any.

    The last row of a burst waited least, so the rate is fitted to those.
    """
    rows, ends, times, periods = 0, [], [], []
    for window in windows:
        steps = np.diff(window)
        last = np.flatnonzero(steps > _PAUSE_STEP * steps.mean())
        periods.append(np.ptp(window) / max(len(last), 1))
        last = last[:: len(last) // _MOST_ENDS + 1]
        ends.append(rows + last)
        times.append(window[last])
        rows += len(window)
    end, time = np.concatenate(ends), np.concatenate(times)
    step, start = np.polyfit(end, time - time[0], 1)
    late = time - time[0] - (start + step * end)
    lost = np.ptp(late) > max(_LATEST_S, _LATEST_BURSTS * min(periods))
    run = Run(0, rows, 0.0, float(step), slack=float(np.ptp(late)))
    return run, int(end[np.abs(np.diff(late)).argmax()]) + 1 if lost else None
