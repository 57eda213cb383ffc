"""Sags and interruptions."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from benchmarks.grid.scenarios.supplies import (
    BALANCED,
    RATE,
    Array,
    Case,
    Stage,
    on_supply,
    running_angle,
    starting_angle,
    steady_course,
)


def _sag_phasors(kind: str, v: complex) -> Array:
    """Bollen's types A to G, for the complex characteristic voltage `v`."""
    root = 1j * np.sqrt(3) / 2
    a, real, imag = {
        "A": (v, -v / 2, root * v), "B": (v, -0.5, root), "C": (1, -0.5, root * v),
        "D": (v, -v / 2, root), "E": (1, -v / 2, root * v), "F": (v, -v / 2, root * (2 + v) / 3),
        "G": ((2 + v) / 3, -(2 + v) / 6, root * v),
    }[kind]  # fmt: skip
    return np.array([a, real - imag, real + imag])


def staged_sag(
    stages: Sequence[Stage],
    degrees: float = 0.0,
    supply: str = "typical",
    seed: int = 0,
    rate: float = RATE,
    seconds: float = 1.0,
) -> Case:
    """Stages are (start_s, duration_s, type, pu, jump_deg)."""
    dice, (time, hz) = np.random.default_rng(seed), steady_course(seconds, rate)
    phasors = np.tile(BALANCED, (len(time), 1))
    for start_s, duration_s, kind, pu, jump_deg in stages:
        inside = (time >= start_s - 1e-9) & (time < start_s + duration_s - 1e-9)
        phasors[inside] = _sag_phasors(kind, pu * np.exp(1j * np.radians(jump_deg)))
    start = starting_angle(degrees, stages[0][0], hz)
    samples = on_supply(supply, time, hz, rate, dice, phasors, start)
    return Case(samples, rate, {"onset_s": stages[0][0], "end_s": sum(stages[-1][:2]), "hz": hz})


def sag(
    kind: str = "A",
    pu: float = 0.5,
    jump_deg: float = -20.0,
    duration_s: float = 0.1,
    **options: Any,
) -> Case:
    return staged_sag([(0.5, duration_s, kind, pu, jump_deg)], **options)


def transformer_energising(
    depth: float = 0.45,
    degrees: float = 0.0,
    seed: int = 0,
    rate: float = RATE,
    nominal_hz: float = 50,
) -> Case:
    """One-sided saturation: each cycle has a bite out of it, rich in even harmonics."""
    dice, (time, hz) = np.random.default_rng(seed), steady_course(2.0, rate, nominal_hz)
    start = starting_angle(degrees, 0.5, hz)
    angle = running_angle(hz, rate)[:, None] + start + np.angle(BALANCED)
    bias = np.array([1.4, -1.0, -0.6]) * ((time >= 0.5) * np.exp(-(time - 0.5) / 0.6))[:, None]
    saturated = 0.5 + 0.5 * np.tanh((np.abs(np.sin(angle) + bias) - 1.15) / 0.05)
    bite = -depth * np.cos(angle) * saturated * (time >= 0.5)[:, None]
    samples = on_supply("typical", time, hz, rate, dice, BALANCED, start, bite)
    return Case(samples, rate, {"onset_s": 0.5, "hz": hz})


def back_emf(
    decay_s: float = 0.3, hz_per_s: float = -10.0, seed: int = 0, rate: float = RATE
) -> Case:
    """The supply opens at 0.5 s, motors hold the bus up as they slow, and it returns at 2 s."""
    dice, (time, hz) = np.random.default_rng(seed), steady_course(3.0, rate)
    since, off = time - 0.5, (time >= 0.5) & (time < 2)
    emf = 0.88 * np.exp(-since / decay_s + 1j * (np.pi * hz_per_s * since**2 - 0.17))
    change = np.where(off, emf, 1)
    samples = on_supply("typical", time, hz, rate, dice, change[:, None] * BALANCED)
    return Case(samples, rate, {"onset_s": 0.5, "hz": hz + off * hz_per_s * since})
