"""The soak's signal: rounds of two minutes that join up, with their truth."""

import functools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

import pyembedpq as pq
from benchmarks.grid.scenarios import SUPPLIES, TURN, Array
from benchmarks.grid.scenarios.supplies import BALANCED, on_supply, running_angle
from benchmarks.grid.score_fixed import LOAD_ORDERS

RATE, ROUND_S = 6400, 120
NOMINAL_VOLTS, RATED_AMPS = 230, 10
NOISE_PU = 0.003  # 50 dB, with the supply's own 60 dB
NO_LOAD_PU = 0.002  # of a phase's rated power: above a cycle's noise, which the default is not
SETTLING_S = 1  # after each change, before the errors count


class Disturbance(NamedTuple):
    types: tuple[str, ...]  # of the events that it must give
    start_s: float
    end_s: float
    level_pu: float | tuple[float, ...]
    jump_deg: float = 0


class Load(NamedTuple):
    start_s: float
    end_s: float
    amps: float
    lag_deg: float


DISTURBANCES = (
    Disturbance(("sag",), 20.003, 20.083, (0.5, 0.7, 1.0), -10),
    Disturbance(("swell",), 45.011, 45.311, 1.25),
    Disturbance(("interruption", "sag"), 70.007, 74.007, 0.0),
)
LOADS = (
    Load(0.0, 20.003, 10, 30),
    Load(20.003, 20.083, 30, 70),  # the fault that makes the sag
    Load(20.083, 70.007, 2, 60),
    Load(80.0, 100.0, 8, 200),  # a generator, which exports both kinds of energy
)
# Samples are lost while there is no load, so that the true energy is not a matter of opinion.
GAP = slice(110 * RATE, 110 * RATE + 320)
# The supply changes while it is out, since a sudden new wave would rightly raise the alarm.
HANDOVER = 72 * RATE

TIME = np.arange(ROUND_S * RATE) / RATE
HZ = 50 + 0.3 * np.sin(TURN * TIME / ROUND_S) + 0.02 * np.sin(TURN * TIME / 8)


def during(start_s: float, end_s: float) -> slice:
    return slice(*np.searchsorted(TIME, (start_s, end_s)))


def metering_config(nominal_rms: float, rated_amps: float) -> pq.Config:
    """Three voltages and three currents, with both levels in the units of the samples."""
    return pq.Config(
        RATE,
        channels=3,
        currents=3,
        nominal_rms=nominal_rms,
        rated_amps=rated_amps,
        no_load_w=NO_LOAD_PU * nominal_rms * rated_amps,
    )


@functools.cache
def calm() -> Array:
    """Which samples of a round lie clear of every disturbance and change of load."""
    spans = [(one.start_s, one.end_s) for one in DISTURBANCES]
    spans += [(edge, edge) for load in LOADS for edge in (load.start_s, load.end_s)]
    spans.append((GAP.start / RATE, GAP.stop / RATE))
    clear = np.ones(len(TIME), bool)
    for start_s, end_s in spans:
        clear[during(start_s, end_s + SETTLING_S)] = False
    return clear


class Currents(NamedTuple):
    samples: Array
    fundamental_rms: Array
    quadrature: Array  # the fundamental, 90 degrees ahead: times the voltage, it gives the var


@functools.cache
def currents() -> Currents:
    rms, lag = np.zeros((2, len(TIME), 1))
    for load in LOADS:
        span = during(load.start_s, load.end_s)
        rms[span], lag[span] = load.amps, np.radians(load.lag_deg)
    angle = running_angle(HZ, RATE)[:, None] + np.angle(BALANCED) - lag
    peak = np.sqrt(2) * rms
    wave = sum(share * np.cos(order * angle) for order, share in LOAD_ORDERS.items())
    return Currents((peak * wave).astype(np.float32), rms, -peak * np.sin(angle))


@functools.cache
def _voltages(supply: str) -> Array:
    """The levels scale the finished wave, so that a supply that clips can still swell."""
    level, jump = np.ones((len(TIME), 3)), np.zeros((len(TIME), 1))
    for one in DISTURBANCES:
        span = during(one.start_s, one.end_s)
        level[span], jump[span] = one.level_pu, np.radians(one.jump_deg)
    dice = np.random.default_rng(SUPPLIES.index(supply))
    wave = on_supply(supply, TIME, HZ, RATE, dice, BALANCED * np.exp(1j * jump))
    return (NOMINAL_VOLTS * level * wave).astype(np.float32)


def _joined(before: str, after: str) -> Array:
    return np.concatenate([_voltages(before)[:HANDOVER], _voltages(after)[HANDOVER:]])


@functools.cache
def _true_energy(before: str, after: str) -> Array:
    """Imported and exported Wh, then varh, in float64 and before `NOISE_PU` is added."""
    volts, amps, registers = _joined(before, after).astype(float), currents(), np.zeros(4)
    for load in LOADS:
        span = during(load.start_s, load.end_s)
        for first, factor in ((0, amps.samples), (2, amps.quadrature)):
            energy = np.sum(volts[span] * factor[span]) / RATE / 3600
            registers[first + (energy < 0)] += abs(energy)
    return registers


class Round(NamedTuple):
    start_s: float
    volts: Array
    amps: Array
    true_energy: Array


@dataclass(frozen=True)
class Day:
    """Rounds on each supply in turn. `first_sample` is the number of the first sample.

    A supply's wave is the same each time, under a random stretch of four minutes of noise.
    """

    rounds: int
    first_sample: int = 0
    supplies: Sequence[str] = SUPPLIES

    @property
    def end_sample(self) -> int:
        return self.first_sample + self.rounds * len(TIME)

    def __iter__(self) -> Iterator[Round]:
        dice, length = np.random.default_rng(0), len(TIME)
        noise = NOISE_PU * dice.standard_normal((2 * length, 3), np.float32)
        for index in range(self.rounds):
            pair = [self.supplies[(index + step) % len(self.supplies)] for step in (0, 1)]
            first, second = (noise[at : at + length] for at in dice.integers(length, size=2))
            volts = _joined(*pair) + NOMINAL_VOLTS * first
            amps = currents().samples + RATED_AMPS * second
            volts[GAP] = amps[GAP] = np.nan
            start_s = self.first_sample / RATE + index * ROUND_S
            yield Round(start_s, volts, amps, _true_energy(*pair))
