"""Frequency, harmonics and THD over the time that is settled, live and free of events."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pyembedpq._arguments import DEFAULT_ORDERS
from pyembedpq.analysis.cycle_fit import CycleFit, fit_cycles
from pyembedpq.analysis.fundamental import WINDOW_CYCLES
from pyembedpq.analysis.monitor.history import History
from pyembedpq.analysis.monitor.result import FrequencySummary, Harmonic
from pyembedpq.analysis.opening import LEAST_CYCLES, Opening
from pyembedpq.results import Event, Flag

# The RMS shows an event up to 1.5 cycles late, and the harmonics take some 6 to recover from it.
RMS_LAG_CYCLES = 1.5
CYCLES_BEFORE, CYCLES_AFTER = 2, 6
FIRST_RMS_CYCLES = 1.6  # an event that starts by then was there from the first sample
LEAST_SUMMARY_CYCLES = 2
MOST_FIT_ROWS = 20_000


@dataclass(frozen=True)
class Summary:
    frequency: FrequencySummary
    harmonics: dict[int, tuple[Harmonic, ...]]  # by channel of the recording
    warnings: tuple[str, ...] = ()


def thd_percent(harmonics: Sequence[Harmonic]) -> float | None:
    if len(harmonics) < 2 or not harmonics[0].rms:
        return None
    return float(100 * np.linalg.norm([one.rms for one in harmonics[1:]]) / harmonics[0].rms)


def _fit_opening(opening: Opening, events: Sequence[Event]) -> CycleFit | None:
    """Least squares on the cycles before the first event, for the channels that are live there."""
    config, first = opening.config, opening.first
    if first is None or not opening.live_at_first or not config.start_hz:
        return None
    cycle = config.rate / config.start_hz
    cycles = min(len(first.samples) / cycle, WINDOW_CYCLES, max(MOST_FIT_ROWS / cycle, 2))
    for event in events:
        lag = 0 if event.onset_s is not None else RMS_LAG_CYCLES * cycle
        began = (event.start_s if event.onset_s is None else event.onset_s) * config.rate - lag
        if (
            began - first.first > -cycle / 2
            and event.start_s * config.rate - first.first > FIRST_RMS_CYCLES * cycle
        ):
            cycles = min(cycles, max((began - first.first) / cycle - 0.1, 2))
    samples = first.samples[:, opening.live_at_first]
    if cycles < 0.9 * LEAST_CYCLES:
        return None
    orders = tuple(dict.fromkeys([*config._orders, *DEFAULT_ORDERS]))
    return fit_cycles(samples, config.rate, config.start_hz, cycles, orders)


def _clear_of(events: Sequence[Event], time_s: np.ndarray, step_s: float, hz: float) -> np.ndarray:
    clear = np.ones(len(time_s), bool)
    for event in events:
        end_s = np.inf if event.duration_s is None else event.start_s + event.duration_s
        span = event.start_s - CYCLES_BEFORE / hz - step_s, end_s + CYCLES_AFTER / hz
        clear[slice(*np.searchsorted(time_s, span))] = False
    return clear


def _harmonic(order: float, rms: float, angle: float | None) -> Harmonic:
    phase_deg = None if angle is None else float((np.degrees(angle) + 180) % 360 - 180)
    return Harmonic(int(order) if order == int(order) else order, float(rms), phase_deg)


def _tracked_harmonics(
    phasors: np.ndarray, orders: Sequence[float], opening: dict[float, complex]
) -> tuple[Harmonic, ...]:
    """A whole order's phase is tracked against the fundamental's, which `opening` anchors."""
    harmonics = []
    for order, series in zip(orders, phasors.T, strict=True):
        angle = float(np.angle(opening[order])) if order in opening else None
        if opening and order == int(order):
            turned = np.angle(series) - order * (np.angle(phasors[:, 0]) - np.angle(opening[1]))
            angle = float(np.angle(np.exp(1j * turned).sum()))
        harmonics.append(_harmonic(order, np.median(np.abs(series)), angle))
    return tuple(harmonics)


def summarise(
    opening: Opening, history: History, time_s: np.ndarray, step: int, events: Sequence[Event]
) -> Summary:
    config, fit = opening.config, _fit_opening(opening, events)
    orders, step_s = config._orders, step / config.rate
    fitted: dict[int, dict[float, complex]] = {}
    if fit:
        for c, phasors in zip(opening.live_at_first, fit.phasors.T, strict=True):
            fitted[c] = dict(zip(fit.orders, phasors, strict=True))
    harmonics = {
        c: tuple(_harmonic(o, abs(p[o]), float(np.angle(p[o]))) for o in orders if o in p)
        for c, p in fitted.items()
    }

    def enough(rows: np.ndarray | np.bool_) -> bool:
        return bool(rows.sum() * step_s * config.nominal_hz >= LEAST_SUMMARY_CYCLES)

    def without(flags: int) -> np.ndarray:
        return history.flags & np.uint8(flags) == 0

    # In long intervals a stray bad sample is common, and it disturbs nothing.
    usable = without(Flag.SETTLING | Flag.DEAD | Flag.HELD)
    usable &= np.isfinite(history.rms[..., 0]) | without(Flag.BAD_SAMPLE)
    clear = _clear_of(events, time_s, step_s, config.nominal_hz)[:, None]
    quiet = usable & without(Flag.EVENT) & clear
    warnings: tuple[str, ...] = ()
    if not enough(quiet.any(axis=1)):
        starts_in_event = any(
            event.type != "transient"
            and event.start_s <= time_s[0] + FIRST_RMS_CYCLES / config.nominal_hz
            for event in events
        )
        if starts_in_event:
            warnings = ("no part of the record is free of events; the summaries include them",)
        if fit and not (starts_in_event and enough(usable.any(axis=1))):
            return Summary(FrequencySummary(fit.hz, fit.hz, fit.hz), harmonics, warnings)
        quiet = usable
    rows = quiet.any(axis=1)
    if not enough(rows):
        return Summary(FrequencySummary(), {}, ("no settled, live stretch gives a frequency",))
    span = history.hz_extremes[rows]
    return Summary(
        FrequencySummary(float(np.median(history.hz[rows])), float(span.min()), float(span.max())),
        harmonics  # for a channel that has not settled as the others have
        | {
            c: _tracked_harmonics(history.phasors[quiet[:, k], k], orders, fitted.get(c, {}))
            for k, c in enumerate(opening.referenced)
            if enough(quiet[:, k])
        },
        warnings,
    )
