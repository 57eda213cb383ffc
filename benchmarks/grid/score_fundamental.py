"""The fundamental on currents, returning supplies, foreign orders and every rate."""

from collections.abc import Callable
from functools import partial

import numpy as np

import pyembedpq as pq
from benchmarks.grid import scenarios
from benchmarks.grid.scenarios import Array, Case
from benchmarks.grid.scoring import show

# Takes a case and the nominal frequency, and gives the fundamental's RMS as (n, channels).
Estimator = Callable[[Case, float], Array]

DECAYS_S = (0.015, 0.03, 0.06, 0.12)
MIMIC_DECAY_S = 0.04
RATES = (800, 1600, 6400, 44_100, 192_000, 1_000_000)
LOAD_AMPS = 100


def at(hz: float, rate: float, scenario: Callable[..., Case], **options: object) -> Case:
    """A 50 Hz scenario, played faster so that it is one of a system at `hz`."""
    return scenario(rate=rate * 50 / hz, **options)._replace(rate=rate)


def row_at(case: Case, hz: float, seconds: float) -> int:
    """The row of a case from `at`, at a time of its 50 Hz scenario."""
    return int(np.ceil(seconds * 50 / hz * case.rate))


def monitor(case: Case, hz: float, **settings: object) -> Array:
    config = pq.Config(case.rate, hz, channels=case.samples.shape[1], **settings)
    return pq.Monitor(config).process(case.samples).fundamental_rms


def harmonic_filter(case: Case, hz: float, **settings: object) -> Array:
    kernel = pq.HarmonicFilter(case.rate, hz, channels=case.samples.shape[1], **settings)
    return kernel.process(case.samples).fundamental_rms


def dft(case: Case, hz: float) -> Array:
    """The sliding DFT over one nominal cycle, which need not be whole samples."""
    cycle, rows = case.rate / hz, np.arange(len(case.samples))
    sums = np.cumsum(case.samples * np.exp(-2j * np.pi * rows / cycle)[:, None], axis=0)
    earlier = np.column_stack([np.interp(rows - cycle, rows, column) for column in sums.T])
    return np.abs(sums - earlier) * np.sqrt(2) / cycle


def mimic_dft(case: Case, hz: float) -> Array:
    """The relay's textbook estimate: the DFT behind a filter that cancels one decay rate."""
    fade = np.exp(-1 / case.rate / MIMIC_DECAY_S)
    gain = abs(1 - fade * np.exp(-2j * np.pi * hz / case.rate))
    filtered = (case.samples - fade * np.roll(case.samples, 1, axis=0)) / gain
    return dft(case._replace(samples=filtered), hz)


def distance_from_dft(estimator: Estimator, case: Case, hz: float, change_s: float) -> float:
    """The largest relative one, from two cycles after the change."""
    later = slice(row_at(case, hz, change_s + 2 / 50), None)
    return float(np.abs(estimator(case, hz)[later] / dft(case, hz)[later] - 1).max())


def fault_errors(estimator: Estimator, hz: float, rate: float, decay_s: float) -> Array:
    """The overshoot, and the largest error from 25 ms, over six points on the wave."""
    errors = []
    for degrees in range(0, 180, 30):
        case = at(hz, rate, scenarios.fault_current, decay_s=decay_s * hz / 50, degrees=degrees)
        share = estimator(case, hz)[row_at(case, hz, 0.5) :] / case.truth["rms"] - 1
        steady = share[round(0.025 * rate) : row_at(case, hz, 0.1) - 1]
        errors.append([share.max(), np.abs(steady).max()])
    return np.max(errors, axis=0)


def steady_error(estimator: Estimator, hz: float, rate: float, supply: str, seed: int) -> float:
    """The largest departure from 1 per unit, after the first two cycles."""
    seconds = 0.6 if rate < 100_000 else 0.16
    case = at(
        hz, rate, scenarios.step, supply=supply, seed=seed, degrees=50 * seed, seconds=seconds
    )
    return float(np.abs(estimator(case, hz)[row_at(case, hz, 2 / 50) :] - 1).max())


def foreign_errors(hz: float, order: int, share: float) -> list[float]:
    """The largest error of any phasor's size: the monitor, the harmonic filter, the recursion."""
    harmonics = {3: 0.02, 5: 0.04, order: share}
    samples = pq.signals.waveform(6400, 0.6, hz=1.0006 * hz, harmonics=harmonics)
    truth = [1, 0.02, 0.04, 0, 0, 0, 0]
    kernels = (
        pq.Monitor(pq.Config(6400, hz)),
        pq.HarmonicFilter(6400, hz),
        pq.HarmonicFilter(6400, hz, settle=False),
    )
    found = (kernel.process(samples, phasors=True).phasors[2560:] for kernel in kernels)
    return [float(np.abs(np.abs(phasors) - truth).max()) for phasors in found]


def _show_worst(name: str, errors: list[list[float]]) -> None:
    show(name, *(f"{100 * error:.2g}" for error in np.max(errors, axis=0)))


def main() -> None:
    systems, ours = (50, 60), (monitor, harmonic_filter)
    amps = [partial(one, nominal_rms=LOAD_AMPS) for one in ours]
    currents = [partial(one, quantity="current") for one in amps]
    print("\nThe fundamental: the worst error in percent, at 50 and 60 Hz")
    show("From a DFT, after two cycles", "Monitor", "HarmonicFilter")
    for name, estimators, scenario, change_s in (
        ("inrush, as a voltage", amps, partial(scenarios.inrush_current, noise=0.5), 0.2),
        ("inrush, as a current", currents, partial(scenarios.inrush_current, noise=0.5), 0.2),
        ("supply returns to motors", ours, scenarios.back_emf, 2.0),
    ):
        cases = {hz: at(hz, 6400, scenario) for hz in systems}
        _show_worst(
            name,
            [
                [distance_from_dft(one, cases[hz], hz, change_s) for one in estimators]
                for hz in systems
            ],
        )
    show("Fault current", "Monitor", "HarmonicFilter", "DFT", "mimic DFT")
    for decay_s in DECAYS_S:
        errors = np.array(
            [
                [fault_errors(one, hz, 6400, decay_s) for one in (*currents, dft, mimic_dft)]
                for hz in systems
            ]
        )
        _show_worst(f"DC {1000 * decay_s:g} ms, overshoot", errors[..., 0].tolist())
        _show_worst(f"DC {1000 * decay_s:g} ms, from 25 ms", errors[..., 1].tolist())
    show("Any order, beside a foreign one", "Monitor", "HarmonicFilter", "settle=False")
    for order, share in ((2, 0.05), (4, 0.02), (15, 0.03), (2, 0.01)):
        _show_worst(
            f"{share:.0%} of order {order}", [foreign_errors(hz, order, share) for hz in systems]
        )
    show("Steady supply", "Monitor", "HarmonicFilter", "DFT")
    for name, supplies in (
        ("periodic", ("8% THD", "notches", "pwm")),
        ("ripple control", ("ripple 175", "ripple 283")),
        ("arc furnace", ("arc furnace",)),
    ):
        for rate in RATES if name == "periodic" else RATES[:4]:
            trials = [
                (hz, rate, supply, seed)
                for hz in systems
                for supply in supplies
                for seed in range(2)
            ]
            _show_worst(
                f"{name}, {rate:,} Hz",
                [[steady_error(one, *trial) for one in (*ours, dft)] for trial in trials],
            )
