"""The fixed-point monitor's part of the scorecard, on the samples of a 12-bit ADC."""

from collections.abc import Iterator, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

import pyembedpq as pq
from benchmarks.grid import scenarios
from benchmarks.grid.scenarios import Case
from benchmarks.grid.score_alarm import (
    harmless_trials,
    on_both_systems,
    rises,
    steps,
    worst_delays_ms,
)
from benchmarks.grid.scoring import SYSTEMS_HZ, nominal_hz_of, settled_ms
from benchmarks.markdown import print_table

NOMINAL_COUNTS = 1024 / np.sqrt(2)  # a range of two peaks either way
BIAS = 2048
SETTLED_S = 1.0
RATES = {
    "from 3.2 to 192 kHz": (3200, 4000, 12800, 44100, 192_000),
    "at 1.6 kHz": (1600,),
    "at 800 Hz": (800,),
}
COLUMNS = {  # each with its decimal places
    "Error of the fundamental, %": 2,
    "Of its mean, %": 3,
    "Of the frequency, mHz": 1,
    "Of a sag's depth, pu": 3,
    "Of the energy, %": 3,
    "Alarm, ms": 1,
    "Confirmed, ms": 1,
    "False alarms and events": 0,
}
LOAD_ORDERS = {1: 1, 3: 0.3, 5: 0.2, 7: 0.1}  # 37 % THD


def counts_of(per_unit: np.ndarray, bias: int = BIAS) -> np.ndarray:
    return (np.round(per_unit * NOMINAL_COUNTS).clip(-2048, 2047) + bias).astype(np.int16)


def config_for(case: Case, currents: int | None = None) -> pq.Config:
    shape = {"channels": case.samples.shape[1], "currents": currents}
    return pq.Config(case.rate, nominal_hz_of(case), nominal_rms=NOMINAL_COUNTS, **shape)


def fixed(case: Case, bias: int = BIAS) -> pq.FixedResult:
    """What a new fixed-point monitor makes of a case. It is not told the bias."""
    return pq.FixedMonitor(config_for(case)).process(counts_of(case.samples, bias))


class Steady(NamedTuple):
    """The worst errors once settled. The fundamental's are from its true mean over that time."""

    fundamental_percent: float
    mean_percent: float
    frequency_mhz: float
    energy_percent: float
    alarms: int
    events: int


def steady(case: Case, lag_deg: float = 60, load_pu: float = 0.5) -> Steady:
    """The supply feeds a distorted load. The true energy is that of the samples before the ADC."""
    volts, hz = case.samples, case.truth["hz"]
    angle, settled = 2 * np.pi * np.cumsum(hz) / case.rate, round(SETTLED_S * case.rate)
    window = np.hanning(len(volts) - settled)
    phasors = np.sqrt(2) * (window * np.exp(-1j * angle[settled:])) @ volts[settled:] / window.sum()
    phases = angle[:, None] + np.angle(phasors) - np.radians(lag_deg)
    carried = {k: size for k, size in LOAD_ORDERS.items() if k * hz[0] < 0.45 * case.rate}
    amps = load_pu * np.sqrt(2) * sum(size * np.cos(k * phases) for k, size in carried.items())
    monitor = pq.FixedMonitor(config_for(case, currents=volts.shape[1]))
    result = monitor.process(counts_of(volts), counts_of(amps))
    true_wh = np.sum(volts * amps) * NOMINAL_COUNTS**2 / case.rate / 3600
    fundamental = result.fundamental_rms[settled:] / NOMINAL_COUNTS
    return Steady(
        100 * np.abs(fundamental / np.abs(phasors) - 1).max(),
        100 * np.abs(np.average(fundamental, axis=0, weights=window) / np.abs(phasors) - 1).max(),
        1000 * np.abs(result.frequency_hz - hz)[settled:].max(),
        100 * abs(monitor.energy.imported_wh / true_wh - 1),
        int(rises(result.alarm).sum()),
        len(result.events + monitor.open_events()),
    )


def residual_error_pu(supply: str, nominal_hz: float, rate: float = scenarios.RATE) -> float:
    """The worst over sags of five cycles, against the RMS of the same wave over those cycles."""
    errors = []
    for seed, pu in enumerate((0.85, 0.7, 0.5, 0.2)):
        seconds = 0.3 + 5 / nominal_hz
        case = scenarios.step(pu, -10, 50 * seed, supply, seed, rate, 1, 0.3, seconds, nominal_hz)
        monitor = pq.FixedMonitor(config_for(case))
        monitor.process(counts_of(case.samples))
        true_pu = np.sqrt(np.mean(case.samples[round(0.3 * rate) :] ** 2))
        [sag] = monitor.open_events()
        errors.append(abs(sag.extreme_pu - true_pu))
    return max(errors)


def at_low_rates() -> Iterator[Case]:
    """One phase at 7 to 10 samples a cycle, within 4 % of the nominal frequency.

    Of the supply's harmonics these rates carry only orders 2 to 4, which make 3.2 % THD.
    """
    for seed, (hz, cycle, share) in enumerate(
        product(SYSTEMS_HZ, np.arange(70, 101) / 10, (0.96, 0.98, 1, 1.02, 1.04))
    ):
        yield scenarios.healthy("8% THD", 2, seed, hz * cycle, nominal_hz=share * hz, channels=1)


def _figures(supply: str, rate: float, seconds: float, points: int) -> list[float]:
    """In the order of `COLUMNS`."""
    errors = [
        steady(scenarios.healthy(supply, seconds, seed, rate, nominal_hz=hz))
        for seed, hz in enumerate(SYSTEMS_HZ)
    ]
    worst = Steady(*np.max(errors, axis=0))
    residual_pu = max(residual_error_pu(supply, hz, rate) for hz in SYSTEMS_HZ)
    delays = worst_delays_ms(
        on_both_systems(steps, 0.7, 0, supply, points=points, rate=rate), fixed
    )
    return [*worst[:3], residual_pu, worst.energy_percent, *delays, worst.alarms + worst.events]


def _accuracy() -> Iterator[list[str]]:
    def row(name: str, figures: Sequence[list[float]]) -> list[str]:
        worst = zip(np.max(figures, axis=0), COLUMNS.values(), strict=True)
        return [name, *(f"{value:.{places}f}" for value, places in worst)]

    by_supply = {one: _figures(one, scenarios.RATE, 20, 36) for one in scenarios.SUPPLIES}
    yield row("Flicker", [by_supply.pop("flicker")])
    yield row("Arc furnace", [by_supply.pop("arc furnace")])
    yield row(f"The other {len(by_supply)}", list(by_supply.values()))
    for name, rates in RATES.items():
        yield row(f"Typical, {name}", [_figures("typical", rate, 3, 12) for rate in rates])


def _false_alarms() -> Iterator[list[object]]:
    for name, cases in harmless_trials():
        raised = [(result.alarm.any(), result.confirmed.any()) for result in map(fixed, cases)]
        yield [name, *(f"{100 * share:.0f}" for share in np.mean(raised, axis=0))]


def _step_cycles() -> float:
    """The longest time that the fundamental takes to come within 0.01 pu of a step's new level."""
    found = []
    for seed, (hz, (pu, jump_deg), share) in enumerate(
        product(SYSTEMS_HZ, ((0.2, 0), (0.5, -20), (0.9, 0), (1.3, 0)), np.arange(12) / 12)
    ):
        at_s = 0.3 + share / hz
        case = scenarios.step(pu, jump_deg, 37 * seed, seed=seed, at_s=at_s, nominal_hz=hz)
        is_out = np.abs(fixed(case).fundamental_rms / NOMINAL_COUNTS - pu) > 0.01
        found.append(settled_ms(case, is_out) * hz / 1000)
    return max(found)


def main() -> None:
    print_table("The fixed-point monitor on 12 bits", ["Supplies", *COLUMNS], _accuracy())
    print_table("Its false alarms", ["No sag", "Alarm, %", "Confirmed, %"], _false_alarms())
    low_rate_percent = max(steady(case).fundamental_percent for case in at_low_rates())
    print(f"The fundamental at 7 to 10 samples a cycle: up to {low_rate_percent:.2f} % out")
    print(f"The fundamental after a step: within 0.01 pu in {_step_cycles():.1f} cycles\n")
