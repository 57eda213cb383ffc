"""Supplies whose frequency moves."""

import numpy as np

from benchmarks.grid.scenarios.supplies import (
    BALANCED,
    RATE,
    TURN,
    Array,
    Case,
    Course,
    on_supply,
    time_axis,
)


def _moving(
    hz_of: Course,
    seconds: float,
    supply: str,
    seed: int,
    rate: float,
    change: Course | None = None,
    snr_db: float = 60,
) -> Case:
    dice, time = np.random.default_rng(seed), time_axis(seconds, rate)
    hz = hz_of(time)
    phasors = BALANCED * (change(time)[:, None] if change else 1)
    start = dice.uniform(0, TURN)
    samples = on_supply(supply, time, hz, rate, dice, phasors, start, snr_db=snr_db)
    return Case(samples, rate, {"hz": hz, "onset_s": 1.0})


def frequency_step(
    step_hz: float = 0.5,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
    snr_db: float = 60,
) -> Case:
    return _moving(lambda t: 50 + step_hz * (t >= 1), 2, supply, seed, rate, snr_db=snr_db)


def ramp(
    hz_per_s: float = -2.0,
    pu: float = 1.0,
    jump_deg: float = 0.0,
    sag_s: float = 9.0,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
    snr_db: float = 60,
) -> Case:
    """From 1 s to 2 s. With `pu` and `jump_deg` it is a loss of mains, or a fault and a trip."""

    def change(t: Array) -> Array:
        return np.where((t >= 1) & (t < 1 + sag_s), pu * np.exp(1j * np.radians(jump_deg)), 1)

    def hz(t: Array) -> Array:
        return 50 + hz_per_s * np.maximum(t - 1, 0)

    return _moving(hz, 2, supply, seed, rate, change, snr_db)


def oscillation(
    swing_hz: float = 0.1,
    mode_hz: float = 0.7,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
) -> Case:
    return _moving(lambda t: 50 + swing_hz * np.sin(TURN * mode_hz * t), 5, supply, seed, rate)


def genset(dip_hz: float = 4.0, supply: str = "typical", seed: int = 0, rate: float = RATE) -> Case:
    """A block load at 1 s: the speed dips and swings back, and the voltage dips 15 %."""

    def hz(t: Array) -> Array:
        since = np.maximum(t - 1, 0)
        return 50 - dip_hz / 0.55 * np.exp(-1.5 * since) * np.sin(3.2 * since)

    def change(t: Array) -> Array:
        return (1 - 0.15 * (t >= 1) * np.exp(-(t - 1) / 0.3)) * np.exp(-0.14j * (t >= 1))

    return _moving(hz, 4, supply, seed, rate, change)
