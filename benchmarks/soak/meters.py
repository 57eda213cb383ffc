"""The soak of the power kernel and the meter."""

import numpy as np

import pyembedpq as pq
from benchmarks.grid.scenarios import Array
from benchmarks.soak.day import (
    GAP,
    HZ,
    NOMINAL_VOLTS,
    RATE,
    RATED_AMPS,
    TIME,
    Day,
    calm,
    metering_config,
)
from benchmarks.soak.figures import LIFETIME_ENERGY, Figures, add_count, energy_errors, keep_worst
from pyembedpq.kernels.meter.results import Intervals, Readings

RESTART_S = 0.2  # the windows begin again within this of the lost samples
CONFIG = metering_config(NOMINAL_VOLTS, RATED_AMPS)


def power(day: Day) -> Figures:
    meter, true_energy = pq.PowerMeter(CONFIG, energy=LIFETIME_ENERGY), np.zeros(4)
    meter.skip(day.first_sample)
    for one in day:
        meter.process(one.volts, one.amps)
        true_energy += one.true_energy
    assert meter.samples == day.end_sample
    return energy_errors(meter.energy, true_energy)


def _means(values: Array, start_s: Array, end_s: Array) -> Array:
    """Of one round's values, between times that need not fall on samples."""
    edges, total = TIME + 0.5 / RATE, np.cumsum(np.nan_to_num(values), dtype=float) / RATE
    return (np.interp(end_s, edges, total) - np.interp(start_s, edges, total)) / (end_s - start_s)


def _calm_spans(spans: Intervals | Readings, round_s: float) -> tuple[Array, Array, Array]:
    """Which spans lie in calm stretches of the round that starts then, and their times in it."""
    start_s, end_s = spans.start_s - round_s, spans.end_s - round_s
    chosen = _means(~calm(), start_s, end_s) == 0
    chosen &= (start_s > 0) & (end_s < TIME[-1])
    return chosen, start_s[chosen], end_s[chosen]


def meter(day: Day) -> Figures:
    kernel, figures = pq.Meter(CONFIG, start_time=0), Figures()
    kernel.skip(day.first_sample)
    last_end_s = np.inf
    for one in day:
        result = kernel.process(one.volts, one.amps)
        windows = result.windows
        assert windows.power is not None
        holes_s = windows.start_s - np.append(last_end_s, windows.end_s[:-1])
        last_end_s = windows.end_s[-1]
        after_gap = np.abs(windows.start_s - one.start_s - GAP.stop / RATE) < RESTART_S
        add_count(figures, "Gaps between windows", np.sum(holes_s[~after_gap] > 1 / RATE))

        chosen, *span = _calm_spans(windows, one.start_s)
        true_volts = np.sqrt(_means(one.volts[:, 0] ** 2, *span))
        error = (windows.rms[chosen, 0] - true_volts) / NOMINAL_VOLTS
        keep_worst(figures, "A window's magnitude, %", 100 * error)
        true_watts = _means(np.sum(one.volts * one.amps, axis=1), *span)
        error = (windows.power.active_w[chosen, -1] - true_watts) / (3 * NOMINAL_VOLTS * RATED_AMPS)
        keep_worst(figures, "A window's active power, % of the rating", 100 * error)

        chosen, *span = _calm_spans(result.frequency, one.start_s)
        error = result.frequency.values[chosen] - _means(HZ, *span)
        keep_worst(figures, "10 s frequency, mHz", 1000 * error)
    return figures
