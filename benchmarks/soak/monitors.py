"""The soak of the monitor, on voltages and on currents, and of the fixed-point monitor."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_discrete_are

import pyembedpq as pq
from benchmarks import peers
from benchmarks.grid.scenarios import Array
from benchmarks.grid.score_alarm import rises
from benchmarks.grid.score_fixed import NOMINAL_COUNTS, counts_of
from benchmarks.soak.day import (
    DISTURBANCES,
    GAP,
    HZ,
    NOMINAL_VOLTS,
    RATE,
    RATED_AMPS,
    Day,
    calm,
    currents,
    metering_config,
)
from benchmarks.soak.figures import LIFETIME_ENERGY, Figures, add_count, energy_errors, keep_worst
from tests.kernels.oracles import default_process_variances, matrices

PEAK_VOLTS = np.sqrt(2) * NOMINAL_VOLTS
AMPS_PER_PU = 30  # for the 12-bit ADC, which then has room for the fault
SAME_EVENT_S = 0.05
FULL_DECIMATION = 8  # the full recursion is slow, so it takes every eighth sample


def _steady(rate: float, orders: tuple[float, ...]) -> tuple[Array, Array]:
    """The float64 steady-state gain and covariance of the default model."""
    transition, row = matrices(rate, orders, dc=True)
    process = np.diag(default_process_variances(rate, orders))
    prior = solve_discrete_are(transition.T, row[:, None], process, 1e-4)
    gain = prior @ row / (row @ prior @ row + 1e-4)
    return gain, prior - np.outer(gain, row @ prior)


def _score_events(figures: Figures, events: Sequence[pq.Event], round_s: float) -> None:
    left = list(events)
    for one in DISTURBANCES:
        start_s = round_s + one.start_s
        found = [event for event in left if abs(event.start_s - start_s) < SAME_EVENT_S]
        left = [event for event in left if event not in found]
        surplus = Counter(event.type for event in found)
        surplus.subtract(one.types)
        add_count(figures, "Events missed or invented", sum(map(abs, surplus.values())))
        onsets = [np.nan if event.onset_s is None else event.onset_s for event in found]
        keep_worst(figures, "An event's onset, ms", 1000 * (np.array(onsets or np.nan) - start_s))
    add_count(figures, "Events missed or invented", len(left))


def _score_calm(figures: Figures, result: pq.MonitorResult, part: slice = slice(None)) -> None:
    chosen = calm()[part]
    add_count(figures, "Alarms with no event", rises(result.alarm[chosen]).sum())
    keep_worst(figures, "Frequency, mHz", 1000 * (result.frequency_hz - HZ[part])[chosen])


def monitor(day: Day) -> Figures:
    kernel, figures = pq.Monitor(pq.Config(RATE, nominal_rms=NOMINAL_VOLTS, channels=3)), Figures()
    kernel.skip(day.first_sample)
    for one in day:
        result = kernel.process(one.volts)
        assert np.isfinite(result.fitted).all()
        _score_events(figures, result.events, one.start_s)
        _score_calm(figures, result)
    return figures


def current_monitor(day: Day) -> Figures:
    config = pq.Config(RATE, nominal_rms=RATED_AMPS, channels=3, quantity="current")
    kernel, figures = pq.Monitor(config), Figures()
    kernel.skip(day.first_sample)
    for one in day:
        error = (kernel.process(one.amps).fundamental_rms - currents().fundamental_rms)[calm()]
        keep_worst(figures, "Fundamental, % of the rating", 100 * error / RATED_AMPS)
    assert kernel.samples == day.end_sample
    return figures


def fixed_monitor(day: Day) -> Figures:
    config = metering_config(NOMINAL_COUNTS, NOMINAL_COUNTS * RATED_AMPS / AMPS_PER_PU)
    kernel, figures = pq.FixedMonitor(config, energy=LIFETIME_ENERGY), Figures()
    kernel.skip(day.first_sample)
    true_energy = np.zeros(4)
    for one in day:
        events: list[pq.Event] = []
        for part, lost in ((slice(GAP.start), GAP.stop - GAP.start), (slice(GAP.stop, None), 0)):
            volts, amps = one.volts[part] / NOMINAL_VOLTS, one.amps[part] / AMPS_PER_PU
            result = kernel.process(counts_of(volts), counts_of(amps))
            kernel.skip(lost)
            events += result.events
            _score_calm(figures, result, part)
        _score_events(figures, events, one.start_s)
        true_energy += one.true_energy * NOMINAL_COUNTS**2 / (NOMINAL_VOLTS * AMPS_PER_PU)
    figures.update(energy_errors(kernel.energy, true_energy))
    return figures


def rounding(day: Day) -> Figures:
    """Whether float32 drifts from float64, on a supply that the filter's model holds."""
    day = Day(day.rounds, day.first_sample, ["clean"])
    kernel = pq.Monitor(pq.Config(RATE, nominal_rms=NOMINAL_VOLTS, channels=3))
    kernel.skip(day.first_sample)
    full, figures = pq.HarmonicFilter(RATE / FULL_DECIMATION, settle=False), Figures()
    orders = kernel.config.orders
    gain, state, amplitude = _steady(RATE, orders)[0], np.zeros(2 * len(orders) + 2), 0 * HZ
    model = (len(orders), float(RATE), 50 / RATE, float(np.exp(-10 / RATE)), gain, state)
    for one in day:
        result, phase_a = kernel.process(one.volts), one.volts[:, 0] / np.float32(PEAK_VOLTS)
        full.process(phase_a[::FULL_DECIMATION])
        peers.call("float64_filter", *model, phase_a, result.frequency_hz, len(HZ), amplitude)
        distance = result.fundamental_rms[:, 0] / NOMINAL_VOLTS - amplitude
        keep_worst(figures, "Fundamental, pu", distance[calm()])
    exact = _steady(RATE / FULL_DECIMATION, full.orders)[1]
    distance = (full.covariance - exact) / np.abs(exact).max()
    keep_worst(figures, "The last covariance, as a share of its largest entry", distance)
    return figures
