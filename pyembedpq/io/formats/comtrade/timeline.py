"""The time axis of a COMTRADE record, from its rates and its timestamps together."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.formats.comtrade.configuration import Configuration
from pyembedpq.io.source import MIN_SAMPLES_A_CYCLE, Run, Timeline, even_timeline
from pyembedpq.io.timing.timestamps import MAX_RUNS, StampError, find_gaps, stamped_timeline, unwrap
from pyembedpq.io.wording import counted

_PERIODS = (2**16, 2**31, 2**32)  # at which recorders' counters wrap
# Shares by which the stamps' pace may differ from the rate. Beyond the second, they are no times.
_SAME_PACE, _MEANINGLESS_PACE = 0.005, 0.3

Stamps = Callable[[], Iterable[np.ndarray]]


def _segments(config: Configuration, rows: int) -> list[Run]:
    """One run for each rate, not yet placed in time. The last takes any rows beyond its count."""
    runs: list[Run] = []
    row = 0
    for index, (rate, last) in enumerate(config.rates):
        stop = rows if index == len(config.rates) - 1 else min(last, rows)
        if stop > row:
            step = 1 / (rate or config.rates[0][0])
            runs.append(Run(row, stop - row, 0.0, step))
            row = stop
    return runs


def _steps_match_rate(steps: np.ndarray, expected: float) -> bool:
    """The quick test that most chunks pass."""
    return not (np.fmin.reduce(steps) < 0.6 * expected or np.fmax.reduce(steps) > 1.4 * expected)


def _irregular_steps(
    segments: list[Run], stamps: Stamps, tick_s: float
) -> tuple[dict[int, float], int]:
    """The seconds before each row that follows a gap or starts a segment; and the steps back.

    Stamps count only where they otherwise keep pace with the declared rate.
    """
    firsts = np.array([run.row for run in segments])
    declared = np.array([run.step for run in segments]) / tick_s
    found: dict[int, float] = {}
    row, previous, backwards = 0, np.nan, 0
    for chunk in stamps():
        steps = np.diff(chunk, prepend=previous)
        low, high = np.searchsorted(firsts, [row, row + len(chunk)])
        seams = firsts[low:high] - row
        if len(seams) or not _steps_match_rate(steps, declared[low - 1]):
            expected = declared[np.searchsorted(firsts, row + np.arange(len(chunk)), "right") - 1]
            excess = steps - expected
            wraps = (excess < -(2**15)) | (excess > 2**31)  # and by a multiple of 16 bits' range:
            wraps &= np.abs((excess + 2**15) % 2**16 - 2**15) < 2 + 0.01 * expected
            pace = np.where(wraps | np.isnan(steps), 1.0, steps / expected)
            gaps = find_gaps(pace)
            usual = np.delete(pace, np.concatenate([gaps, seams]))
            if (usual >= 0).any() and abs(usual[usual >= 0].mean() - 1) < 0.2:
                odd = np.union1d(gaps, seams[pace[seams] > 0])
                odd = odd[np.append(pace, 1)[odd + 1] >= 0]  # not one wild stamp
                odd = odd[pace[odd - 1] >= 0]
                found.update(
                    zip((row + odd).tolist(), (pace * expected)[odd] * tick_s, strict=True)
                )
                backwards += int(np.count_nonzero(pace < 0))
        if len(found) > MAX_RUNS:
            raise StampError(f"has over {MAX_RUNS} gaps", row)
        row, previous = row + len(chunk), chunk[-1]
    return found, backwards


def _runs_in_time(segments: list[Run], odd: dict[int, float]) -> Iterator[Run]:
    cuts = sorted({*odd, *(run.row for run in segments)})
    stops = [*cuts[1:], segments[-1].row + segments[-1].rows]
    steps = {run.row: run.step for run in segments}
    before = Run(0, stops[0], 0.0, steps[0])
    yield before
    for row, stop in zip(cuts[1:], stops[1:], strict=True):
        step = steps.get(row, before.step)
        seen = odd.get(row, step)
        joined = seen < 1.45 * max(step, before.step)
        if joined:  # recorders differ on which of the two rates spans a seam
            seen = step if abs(seen - step) <= abs(seen - before.step) else before.step
        before = Run(row, stop - row, before.end + seen, step, joined)
        yield before


def _from_rates(segments: list[Run], stamps: Stamps, tick_s: float, nominal_hz: float) -> Timeline:
    odd, backwards = _irregular_steps(segments, stamps, tick_s)
    runs = list(_runs_in_time(segments, odd))
    timeline = Timeline([])
    if backwards:
        timeline.warnings.append(
            f"timestamps run backwards in {counted(backwards, 'place')}; the rate gives the time,"
            " so check the recorder's clock before you compare times with another record"
        )
    slow = [run.step * nominal_hz * MIN_SAMPLES_A_CYCLE > 1 for run in runs]
    if all(slow) or not any(slow):
        timeline.runs = runs
        return timeline
    for run, skipped, after_skipped in zip(runs, slow, [False, *slow], strict=False):
        if not skipped:
            timeline.runs.append(run._replace(joined=run.joined and not after_skipped))
        else:
            timeline.skipped.append(run)
    rows = sum(run.rows for run in timeline.skipped)
    timeline.warnings.append(
        f"skipped {counted(sum(slow), 'segment')} ({counted(rows, 'row')}) with under 6 samples a"
        " cycle, where recorders keep magnitudes and no waveform; to analyse that time, export it"
        " at the full rate"
    )
    return timeline


def _pace_warnings(stamped: float, declared: float, tick_s: float) -> Iterator[str]:
    """Both steps are in ticks. Some recorders add up a step that they have rounded to a tick."""
    if 1 + _SAME_PACE * declared < abs(stamped - declared) < _MEANINGLESS_PACE * declared:
        yield (
            f"the timestamps show {1 / (stamped * tick_s):.5g} Hz, but the declared"
            f" {1 / (declared * tick_s):.6g} Hz was used; if they are right, give --rate"
        )


def comtrade_timeline(
    config: Configuration,
    rows: int,
    stamps: Stamps,
    ticks_spanned: float,
    head: Callable[[], np.ndarray],
    nominal_hz: float | None,
    rate: float | None,
    name: str,
) -> Timeline:
    """``stamps()`` yields ticks, NaN where missing. `rate` serves if the record has no time."""
    try:
        if config.rates and config.rates[0][0]:
            segments = _segments(config, rows)
            step = segments[0].step / config.tick_s
            spare = (ticks_spanned - (rows - 1) * step + 2**31) % 2**32 - 2**31
            if len(segments) == 1 and abs(spare) < step / 4:
                return Timeline(segments)  # the two ends leave no room for a gap
            timeline = _from_rates(segments, stamps, config.tick_s, nominal_hz or 50)
            if len(timeline.runs) == len(segments) == 1 and rows > 1 and rate is None:
                timeline.warnings += _pace_warnings(ticks_spanned / (rows - 1), step, config.tick_s)
            return timeline
        first = np.nan_to_num(next(iter(stamps()))[0])
        return stamped_timeline(
            lambda: ((ticks - first) * config.tick_s for ticks in unwrap(stamps(), _PERIODS)),
            head(),
            nominal_hz,
        )
    except StampError as fault:
        where = "" if fault.row is None else f" at sample {fault.row + 1}"
        if rate is None:
            raise InputError(f"{name} {fault}{where}; give the rate with --rate") from None
        timeline = even_timeline(rows, rate)
        timeline.warnings.append(
            f"the record {fault}{where}; --rate gives the time, so check that it is the true rate"
        )
        return timeline
