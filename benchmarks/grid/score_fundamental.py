"""The fundamental on currents, returning supplies, foreign orders and every rate."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import product

import numpy as np
from numpy.typing import ArrayLike

import pyembedpq as pq
from benchmarks.grid import scenarios
from benchmarks.grid.scenarios import Array, Case
from benchmarks.grid.scoring import SYSTEMS_HZ, beyond, settled_ms
from benchmarks.markdown import print_table, two_digits

# Takes a case and the nominal frequency, and gives the fundamental's RMS as (n, channels).
Estimator = Callable[[Case, float], Array]

DECAYS_S = (0.015, 0.03, 0.06, 0.12)
MIMIC_DECAY_S = 0.04
RATES = (800, 1600, 6400, 44_100, 192_000, 1_000_000)
LOAD_AMPS = 100
AS_CURRENT = {"nominal_rms": LOAD_AMPS, "quantity": "current"}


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


def _with(**settings: object) -> list[Estimator]:
    """Both of our kernels."""
    return [partial(kernel, **settings) for kernel in (monitor, harmonic_filter)]


def _percent(errors: Iterable[ArrayLike]) -> list[str]:
    """The worst of each column."""
    return [two_digits(100 * error, least=0) for error in np.max(list(errors), axis=0)]


def _changes() -> Iterator[list[str]]:
    inrush = partial(scenarios.inrush_current, noise=0.5)
    for name, estimators, scenario, change_s in (
        ("An inrush current, given as a voltage", _with(nominal_rms=LOAD_AMPS), inrush, 0.2),
        ("An inrush current", _with(**AS_CURRENT), inrush, 0.2),
        ("The supply returns to motors that have run down", _with(), scenarios.back_emf, 2.0),
    ):
        cases = {hz: at(hz, scenarios.RATE, scenario) for hz in SYSTEMS_HZ}
        errors = (
            [distance_from_dft(one, case, hz, change_s) for one in estimators]
            for hz, case in cases.items()
        )
        yield [name, *_percent(errors)]


def _fault_cell(estimator: Estimator, decays_s: Iterable[float], *off_nominal: float) -> str:
    """With `off_nominal`, the estimator is told those multiples of the true frequency."""
    errors = (
        fault_errors(lambda case, hz, k=k: estimator(case, k * hz), hz, scenarios.RATE, decay_s)
        for hz, decay_s, k in product(SYSTEMS_HZ, decays_s, off_nominal or [1])
    )
    return " / ".join(_percent(errors))


def _faults() -> Iterator[list[str]]:
    estimators = [*_with(**AS_CURRENT), dft, mimic_dft]
    for decay_s in DECAYS_S:
        yield [f"{1000 * decay_s:g} ms", *(_fault_cell(one, [decay_s]) for one in estimators)]
    cells = (_fault_cell(one, DECAYS_S, 0.97, 1.03) for one in estimators)
    yield ["Any of those, 3 % off the nominal frequency", *cells]
    cells = (_fault_cell(one, DECAYS_S) for one in _with(nominal_rms=LOAD_AMPS))
    yield ["Any of those, wrongly given as a voltage", *cells, "", ""]


def _far_wrong_cycles(estimator: Estimator) -> float:
    """The longest time from the start of an inrush until it stays within 20 % of the DFT."""
    found = []
    for hz, rate, load, noise in product(SYSTEMS_HZ, (960, 3200, 6400), (0, 10, 40), (0.02, 0.5)):
        case = at(hz, rate, scenarios.inrush_current, load=load, noise=noise)
        exact = dft(case, hz)
        is_out = beyond(estimator(case, hz) - exact, 0.2 * exact)
        found.append(settled_ms(case, is_out, 0.2 * 50 / hz) * hz / 1000)
    return max(found)


def _foreign() -> Iterator[list[str]]:
    for order, share in ((2, 0.05), (4, 0.02), (15, 0.03), (2, 0.01)):
        errors = (foreign_errors(hz, order, share) for hz in SYSTEMS_HZ)
        yield [f"{100 * share:.0f} % of order {order}", *_percent(errors)]


def _steady() -> Iterator[list[str]]:
    periodic, ripples = ("8% THD", "notches", "pwm"), ("ripple 175", "ripple 283")
    for name, supplies, rates in (
        ("8 % THD, notches or PWM, at 800 Hz", periodic, RATES[:1]),
        ("The same, from 1.6 kHz to 1 MHz", periodic, RATES[1:]),
        ("Ripple control of 4 %, from 800 Hz to 44.1 kHz", ripples, RATES[:4]),
        ("An arc furnace, at the same rates", ("arc furnace",), RATES[:4]),
    ):
        trials = product(SYSTEMS_HZ, rates, supplies, range(2))
        errors = ([steady_error(one, *trial) for one in (*_with(), dft)] for trial in trials)
        yield [name, *_percent(errors)]


def main() -> None:
    ours = ["`Monitor`", "`HarmonicFilter`"]
    print_table(
        "The fundamental: the worst error in percent, at 50 and 60 Hz",
        ["Signal", *ours],
        _changes(),
    )
    cycles = (f"{_far_wrong_cycles(one):.1f}" for one in _with(nominal_rms=LOAD_AMPS))
    print("Cycles to come within 20 % of the DFT, on inrush as a voltage:", " and ".join(cycles))
    print()
    print_table(
        "A fault current: the overshoot / the error from 25 ms on",
        ["DC time constant", *ours, "DFT", "DFT with a mimic filter"],
        _faults(),
    )
    print_table(
        "An order that the model lacks",
        [
            "The harmonic that the model lacks",
            *ours,
            "`HarmonicFilter` with no guard (`settle=False`)",
        ],
        _foreign(),
    )
    print_table("Dirty supplies", ["Supply", *ours, "DFT"], _steady())
