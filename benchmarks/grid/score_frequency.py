"""The frequency and its rate of change (ROCOF) from three phases, beside textbook trackers."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

import pyembedpq as pq
from benchmarks.grid import baselines, scenarios
from benchmarks.grid.scenarios import Array, Case
from benchmarks.grid.scoring import beyond, monitor, rounded, settled_ms, with_least_bold
from benchmarks.markdown import print_table

RAMP_HZ_S = -2.0
ROCOF_SPAN_CYCLES = 3  # a baseline's ROCOF is the change of its frequency over this long
SHIFT_S = 0.00073  # each seed starts this much later, so that onsets fall anywhere in a window
SEEDS = range(3)

Track = tuple[Array, Array]  # the frequency and the ROCOF


def _error_mhz(case: Case, track: Track, from_s: float) -> Array:
    return 1000 * np.abs(track[0] - case.truth["hz"])[round(from_s * case.rate) :]


def rms_mhz(case: Case, track: Track) -> float:
    return float(np.sqrt(np.mean(_error_mhz(case, track, 1) ** 2)))


def worst_mhz(case: Case, track: Track) -> float:
    return float(_error_mhz(case, track, case.truth["onset_s"] - 0.02).max())


def worst_rocof(case: Case, track: Track) -> float:
    """In hertz a second, where the truth is 0."""
    return float(np.abs(track[1][round(case.truth["onset_s"] * case.rate) :]).max())


def step_ms(case: Case, track: Track) -> float:
    return settled_ms(case, beyond(_error_mhz(case, track, 0), 50))


def rocof_ms(case: Case, track: Track) -> float:
    return settled_ms(case, beyond(track[1] / RAMP_HZ_S - 1, 0.1))


FIGURES = {
    step_ms: "ms until within 50 mHz",
    rocof_ms: "ms until the ROCOF is within 10 %",
    rms_mhz: "RMS mHz",
    worst_mhz: "Worst mHz",
    worst_rocof: "Worst ROCOF, Hz/s",
}


class Row(NamedTuple):
    """`make` takes the nominal frequency over 50 Hz, and then a scenario's own options.

    The tests hold the monitor's figure to `bound`.
    """

    make: Callable[..., Case]
    measure: Callable[[Case, Track], float]
    bound: float | None = None


def _ramp(pu: float = 1, jump_deg: float = 0, sag_s: float = 9) -> Callable[..., Case]:
    return lambda k, **more: scenarios.ramp(RAMP_HZ_S / k**2, pu, jump_deg, sag_s * k, **more)


def _steady(**fixed: object) -> Callable[..., Case]:
    return lambda k, **more: scenarios.healthy(seconds=3 * k, **(more | fixed))


def _swing(mode_hz: float) -> Callable[..., Case]:
    return lambda k, **more: scenarios.oscillation(0.1 / k, mode_hz / k, **more)


def _sag(k: float, seed: int, **more: object) -> Case:
    return scenarios.sag("A", duration_s=0.1 * k, degrees=37 * seed, seed=seed, **more)


def _small_jump(k: float, seed: int, **more: object) -> Case:
    return scenarios.step(1, 0.3, 37 * seed, seed=seed, channels=3, seconds=1, snr_db=45, **more)


ROWS = {
    "Step of 0.5 Hz": Row(lambda k, **more: scenarios.frequency_step(0.5 / k, **more), step_ms, 70),
    "Ramp of -2 Hz/s": Row(_ramp(), rocof_ms, 120),
    "Islanding: that ramp, 0.95 pu, -6 degrees": Row(_ramp(0.95, -6), rocof_ms, 150),
    "That ramp with a fault of 120 ms": Row(_ramp(0.5, -20, 0.12), rocof_ms, 270),
    "Generator set dipping 4 Hz": Row(
        lambda k, **more: scenarios.genset(4 / k, **more), worst_mhz, 700
    ),
    "Noise at 40 dB": Row(_steady(snr_db=40), rms_mhz, 2),
    "Interharmonics": Row(_steady(supply="interharmonics"), rms_mhz, 8),
    "Type A sag to 0.5 pu, -20 degrees": Row(_sag, worst_mhz, 10),
    "Arc furnace": Row(_steady(supply="arc furnace"), rms_mhz),
    "Ripple control at 217 Hz": Row(_steady(supply="ripple 217"), rms_mhz),
    "Step of 0.5 Hz at 40 dB": Row(
        lambda k, **more: scenarios.frequency_step(0.5 / k, snr_db=40, **more), step_ms
    ),
    "Swing of ±0.1 Hz, 0.7 times a second": Row(_swing(0.7), rms_mhz),
    "Swing of ±0.1 Hz, twice a second": Row(_swing(2), rms_mhz),
    "Ramp of 0.5 Hz/s at 30 dB": Row(
        lambda k, **more: scenarios.ramp(0.5 / k**2, snr_db=30, **more), worst_mhz
    ),
    "Jump of 0.3 degrees at 45 dB": Row(_small_jump, worst_rocof),
}


def make_case(
    row: Row, nominal_hz: float = 50, rate: float = scenarios.RATE, seed: int = 0, **more: object
) -> Case:
    """The scenarios are of a 50 Hz grid, so for another they are played faster."""
    k, first = nominal_hz / 50, round(seed * SHIFT_S * rate)
    case = row.make(k, rate=rate / k, seed=seed, **more)
    truth = {"hz": k * case.truth["hz"][first:], "nominal_hz": nominal_hz}
    truth["onset_s"] = case.truth.get("onset_s", 0) / k - first / rate
    return Case(case.samples[first:], rate, truth)


def by_monitor(case: Case) -> Track:
    result = monitor(case)
    return result.frequency_hz, result.rocof_hz_s


def by_tracker(kind: type[pq.FrequencyTracker | pq.JointTracker], case: Case) -> Track:
    tracker = kind(case.rate, case.truth["nominal_hz"], channels=case.samples.shape[1])
    result = tracker.process(case.samples)
    return result.frequency_hz, result.rocof_hz_s


def _by_baseline(baseline: Callable[..., Array], case: Case) -> Track:
    hz = baseline(case.samples, case.rate, case.truth["nominal_hz"])
    span = round(ROCOF_SPAN_CYCLES * case.rate / case.truth["nominal_hz"])
    return hz, (hz - np.roll(hz, span)) * case.rate / span


TRACKERS: dict[str, Callable[[Case], Track]] = {
    "Monitor": by_monitor,
    "`joint`": partial(by_tracker, pq.JointTracker),
    "SOGI-FLL": partial(_by_baseline, baselines.sogi_fll),
    "DDSRF PLL": partial(_by_baseline, baselines.ddsrf_pll),
    "Two-cycle DFT": partial(_by_baseline, baselines.two_cycle_dft),
    "Interpolated DFT": partial(_by_baseline, baselines.interpolated_dft),
    "Zero crossings": partial(_by_baseline, baselines.zero_crossings),
}
# The nominal frequency, the rate and the number of phases.
SETTINGS = {
    "60 Hz": (60, 6400, 3),
    "50 Hz, sampled at 800 Hz": (50, 800, 3),
    "60 Hz, sampled at 800 Hz": (60, 800, 3),
    "50 Hz, sampled at 51.2 kHz": (50, 51200, 3),
    "50 Hz, one phase": (50, 6400, 1),
}


def _worst(row: Row, track: Callable[[Case], Track], cases: list[Case]) -> float:
    return np.max([row.measure(case, track(case)) for case in cases])


def _by_trackers(row: Row) -> list[str]:
    cases = [make_case(row, seed=seed) for seed in SEEDS]
    values = [_worst(row, track, cases) for track in TRACKERS.values()]
    return with_least_bold(values, [rounded(value) for value in values])


def _by_settings(row: Row) -> Iterator[str]:
    for nominal_hz, rate, phases in SETTINGS.values():
        cases = [make_case(row, nominal_hz, rate, seed).first_phases(phases) for seed in SEEDS]
        yield rounded(_worst(row, by_monitor, cases))


def main() -> None:
    for title, columns, cells in (
        (f"Frequency: the worst of {len(SEEDS)} seeds", TRACKERS, _by_trackers),
        ("The monitor at other rates and frequencies", SETTINGS, _by_settings),
    ):
        rows = ([name, FIGURES[row.measure], *cells(row)] for name, row in ROWS.items())
        print_table(title, ["Signal", "Figure", *columns], rows, labels=2)
