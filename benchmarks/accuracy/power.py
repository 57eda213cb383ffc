"""The cases in which the power kernel exceeds its limit, and its search for the period."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from benchmarks.markdown import print_table, two_digits
from tests.kernels.power.circuits import RECTIFIER, SINE, SUPPLY, measure, powers, turns, wave

RATE = 6400
FREQUENCIES_HZ = np.linspace(42.5, 57.5, 41)
LAGS_DEG = (0, 60, -36.87)
STARTS = np.arange(8) / 8  # points on the wave, in turns
TOP = 0.45  # the highest frequency in a signal, as a share of the rate
Orders = dict[int, complex]


class Trial(NamedTuple):
    """One phase, and its true active, reactive and apparent power."""

    volts: np.ndarray
    amps: np.ndarray
    true: tuple[float, float, float]
    rate: int = RATE


def circuit(
    angle: np.ndarray, supply: Orders, load: Orders, lag_deg: float, rate: int = RATE
) -> Trial:
    true = powers(supply, load, lag_deg)
    return Trial(wave(angle, supply), wave(angle, load, lag_deg), true, rate)


def rectifier(cycle: int) -> Iterator[Trial]:
    rate = 50 * cycle
    for hz, lag_deg in itertools.product(FREQUENCIES_HZ, LAGS_DEG):
        supply, load = (
            {h: phasor for h, phasor in orders.items() if h * hz < TOP * rate}
            for orders in (SUPPLY, RECTIFIER)
        )
        yield circuit(turns(rate, 1, hz), supply, load, lag_deg, rate)


def high_harmonic(cycle: int) -> Iterator[Trial]:
    rate = 50 * cycle
    for hz, lag_deg in itertools.product(FREQUENCIES_HZ, LAGS_DEG):
        yield circuit(turns(rate, 1, hz), SINE, {1: 1, int(TOP * rate / hz): 0.5}, lag_deg, rate)


def ramp(hz_per_s: float) -> Iterator[Trial]:
    """It begins anywhere in a window."""
    time = np.arange(2 * RATE)[:, None] / RATE
    for sign, begin_s, start in itertools.product((-1, 1), np.arange(0.6, 0.8, 0.025), STARTS):
        angle = 50 * time + start + sign * hz_per_s * np.maximum(time - begin_s, 0) ** 2 / 2
        yield circuit(angle, SINE, SINE, 60)


def noise(snr_db: float) -> Iterator[Trial]:
    """On the voltage and on the current."""
    random = np.random.default_rng(0)
    for hz in FREQUENCIES_HZ:
        clean = circuit(turns(RATE, 1, hz), SINE, SINE, 60)
        on_volts, on_amps = random.normal(0, 10 ** (-snr_db / 20), (2, *clean.volts.shape))
        yield clean._replace(volts=clean.volts + on_volts, amps=clean.amps + on_amps)


def half_wave(seconds: float) -> Iterator[Trial]:
    for hz, start in itertools.product(FREQUENCIES_HZ[::3], STARTS):
        volts = wave(turns(RATE, seconds, hz, start=start))
        yield Trial(volts, np.maximum(volts, 0), (0.5, 0, np.sqrt(0.5)))


def short_record() -> Iterator[Trial]:
    for hz, cycles, start in itertools.product(FREQUENCIES_HZ[::3], np.arange(2, 6.1, 0.4), STARTS):
        yield circuit(turns(RATE, cycles / hz, hz, start=start), SINE, SINE, 60)


def errors(trial: Trial) -> np.ndarray:
    """The worst window's three powers, and the two energies, in % of the apparent power."""
    result, energy = measure(trial.volts, trial.amps, trial.rate)
    read = np.hstack([result.active_w, result.reactive_var, result.apparent_va])
    in_windows = abs(read - trial.true).max(axis=0) if len(read) else np.full(3, np.nan)
    hours = len(trial.volts) / trial.rate / 3600
    active = (energy.imported_wh - energy.exported_wh) / hours - np.mean(trial.volts * trial.amps)
    reactive = (energy.imported_varh - energy.exported_varh) / hours - trial.true[1]
    return 100 * np.r_[in_windows, abs(active), abs(reactive)] / trial.true[2]


def error_rows() -> Iterator[list[str]]:
    for name, trials in (
        ("A rectifier, 32 samples a cycle", rectifier(32)),
        ("A rectifier, 16 samples a cycle", rectifier(16)),
        ("One high harmonic, 128 samples a cycle", high_harmonic(128)),
        ("One high harmonic, 32 samples a cycle", high_harmonic(32)),
        ("A ramp of 1 Hz/s begins", ramp(1)),
        ("Noise at 40 dB", noise(40)),
        ("A half-wave load, for 1 s", half_wave(1)),
        ("A half-wave load, for 10 s", half_wave(10)),
    ):
        yield [name, *map(two_digits, np.max([errors(trial) for trial in trials], axis=0))]
    energies = np.max([errors(trial)[3:] for trial in short_record()], axis=0)
    yield ["A record of 2 to 6 cycles", "", "", "", *map(two_digits, energies)]


def search_cycles(percent: float, snr_db: float) -> float:
    """The longest wait for a window to start, up to `percent` either side of 50 Hz."""
    random, waits = np.random.default_rng(0), []
    for hz, start in itertools.product(50 + np.linspace(-percent, percent, 21) / 2, STARTS):
        volts = wave(turns(RATE, 0.7, hz, start=start), SUPPLY)
        volts += random.normal(0, 10 ** (-snr_db / 20), volts.shape)
        waits.append(measure(volts, volts)[0].start_s[0] * hz)
    return max(waits)


def search_rows() -> Iterator[list[str]]:
    for percent in (0.005, 1, 15):
        yield [f"{percent:g} %", *(f"{search_cycles(percent, db):.0f}" for db in (np.inf, 40, 20))]


def main() -> None:
    print_table(
        "The worst errors, in % of the apparent power or energy:",
        ("Case", "Active", "Reactive", "Apparent", "Active energy", "Reactive energy"),
        error_rows(),
    )
    print_table(
        "The cycles before the first window starts, while the period is searched for:",
        ("Off `start_hz` by up to", "No noise", "40 dB", "20 dB"),
        search_rows(),
    )
