"""A healthy supply, and disturbances that are no sag."""

import numpy as np

from benchmarks.grid.scenarios.supplies import (
    BALANCED,
    RATE,
    TURN,
    Case,
    on_supply,
    starting_angle,
    steady_course,
    time_axis,
)


def healthy(
    supply: str = "typical",
    seconds: float = 20,
    seed: int = 0,
    rate: float = RATE,
    level: float = 1.0,
    snr_db: float = 60,
    nominal_hz: float = 50,
    channels: int = 3,
) -> Case:
    """No event. The frequency wanders by 50 mHz."""
    dice, time = np.random.default_rng(seed), time_axis(seconds, rate)
    hz = nominal_hz + 0.04 * np.sin(TURN * time / 23) + 0.01 * np.sin(TURN * time / 4.1)
    start = dice.uniform(0, TURN)
    phasors = level * BALANCED[:channels]
    samples = on_supply(supply, time, hz, rate, dice, phasors, start, snr_db=snr_db)
    return Case(samples, rate, {"hz": hz})


def step(
    pu: float = 1.0,
    jump_deg: float = 0.0,
    degrees: float = 0.0,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
    channels: int = 1,
    at_s: float = 0.5,
    seconds: float = 0.6,
    nominal_hz: float = 50,
    level: float = 1.0,
    snr_db: float = 60,
) -> Case:
    """A lasting step from `level`: a load step, a pure phase jump, or the front of a sag."""
    dice, (time, hz) = np.random.default_rng(seed), steady_course(seconds, rate, nominal_hz)
    change = np.where(time >= at_s, pu * np.exp(1j * np.radians(jump_deg)), level)
    phasors = change[:, None] * BALANCED[:channels]
    samples = on_supply(
        supply, time, hz, rate, dice, phasors, starting_angle(degrees, at_s, hz), snr_db=snr_db
    )
    return Case(samples, rate, {"onset_s": at_s, "hz": hz})


def capacitor_switching(
    size: float = 0.5,
    ring_hz: float = 600,
    decay_s: float = 0.004,
    degrees: float = 0.0,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
    nominal_hz: float = 50,
) -> Case:
    """Each phase is pulled toward zero by `size` of its value, rings, and ends 1.5 % higher."""
    dice, (time, hz) = np.random.default_rng(seed), steady_course(0.7, rate, nominal_hz)
    since, on = np.maximum(time - 0.5, 0)[:, None], (time >= 0.5)[:, None]
    value = np.cos(np.radians(degrees) + np.angle(BALANCED))
    ring = -size * value * on * np.exp(-since / decay_s) * np.cos(TURN * ring_hz * since)
    phasors, start = (1 + 0.015 * on) * BALANCED, starting_angle(degrees, 0.5, hz)
    samples = on_supply(supply, time, hz, rate, dice, phasors, start, ring)
    return Case(samples, rate, {"onset_s": 0.5, "hz": hz})
