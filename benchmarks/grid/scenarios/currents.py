"""Currents, in amperes."""

from typing import Any

import numpy as np

from benchmarks.grid.scenarios.supplies import RATE, TURN, Array, Case, steady_course


def _current(
    wave: Array, dice: np.random.Generator, rate: float, truth: dict[str, Any], noise: float
) -> Case:
    return Case((wave + dice.normal(0, noise, len(wave)))[:, None], rate, truth)


def inrush_current(
    load: float = 0.0, noise: float = 0.02, seed: int = 0, rate: float = RATE
) -> Case:
    """`load` until 0.2 s, then one-sided pulses of 500 A that decay on to 5 A more."""
    dice, (time, hz) = np.random.default_rng(seed), steady_course(2.0, rate)
    since = np.maximum(time - 0.2, 0)
    angle = TURN * hz * since
    pulses = 500 * np.maximum(1.2 * np.exp(-since / 0.8) - np.cos(angle) - 1.2, 0)
    wave = (time >= 0.2) * (pulses + 5 * np.sqrt(2) * np.sin(angle))
    wave += load * np.sqrt(2) * np.sin(TURN * hz * (time - 0.2))
    return _current(wave, dice, rate, {"onset_s": 0.2, "hz": hz}, noise)


def fault_current(
    decay_s: float = 0.04, degrees: float = 0.0, seed: int = 0, rate: float = RATE
) -> Case:
    """100 A of load, then 2 kA for 0.1 s from 0.5 s, then none. Full offset at 0 degrees."""
    dice, (time, hz) = np.random.default_rng(seed), steady_course(1.0, rate)
    since, start = np.maximum(time - 0.5, 0), np.radians(degrees)
    angle = TURN * hz * (time - 0.5) + start
    offset = (100 * np.cos(start + 0.9) - 2000 * np.cos(start)) * np.exp(-since / decay_s)
    wave = np.where(time < 0.5, 100 * np.cos(angle + 0.9), 2000 * np.cos(angle) + offset)
    zero = np.flatnonzero((time[1:] > 0.6) & (wave[1:] * wave[:-1] < 0))[0] + 1
    wave[zero:] = 0
    truth = {"onset_s": 0.5, "rms": 2000.0, "hz": hz}
    return _current(np.sqrt(2) * wave, dice, rate, truth, noise=0.5)
