"""Hard signals drawn at random, and changed a little at a time, for the search for a worst call."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from pyembedpq.config import MAX_PHASES, Config
from pyembedpq.io.recording import Block
from pyembedpq.signals import Step, waveform

Random = np.random.Generator
HARMONICS = {2: 0.1, 3: 0.4, 5: 0.7, 7: 0.5, 11: 0.25, 17: 0.15, 4.3: 0.1}  # shares of the THD
RING_ORDER, RING_CYCLES = 13.7, 0.2  # the ringing at a fault's start: its frequency, and its decay
REDRAWN_SHARE = 0.2  # of the settings, in a mutation
NUDGE_CYCLES = 0.5  # the most that a mutation moves a time, to try other points on the wave


class Span(NamedTuple):
    """A stretch of a signal, in nominal cycles, and the phases that it touches."""

    start: float
    cycles: float
    phases: tuple[int, ...]


@dataclasses.dataclass(frozen=True)
class Scenario:
    """Three phases in per unit. Times are in nominal cycles; None leaves a disturbance out."""

    cycles: float
    seed: int
    frequency_ratio: float
    ramp_hz_s: float
    phase_deg: float
    snr_db: float
    thd: float
    dc_pu: float
    fault: Span | None
    fault_pu: float
    jump_deg: float
    ring_pu: float
    change_cycles: float | None  # the mean time between changes that never end
    change_pu: float
    dead: Span | None
    missing: Span | None
    missing_value: float
    gap: Span | None

    def blocks(self, config: Config) -> list[Block]:
        """The runs of samples on either side of the gap."""
        samples = self._samples(config)
        if self.gap is None:
            return [Block(0, samples)]
        rows = _rows(self.gap, config)
        return [Block(0, samples[: rows.start]), Block(rows.stop, samples[rows.start :])]

    def _samples(self, config: Config) -> np.ndarray:
        hz, random = config.nominal_hz, np.random.default_rng(self.seed)
        steps = []
        if self.fault:
            hit = np.isin(range(MAX_PHASES), self.fault.phases)
            levels = np.where(hit, self.fault_pu, 1.0).tolist(), (hit * self.jump_deg).tolist()
            steps.append(Step(self.fault.start / hz, self.fault.cycles / hz, *levels))
        start = 0.0
        while self.change_cycles and start < self.cycles:
            length = self.change_cycles * random.uniform(0.5, 1.5)
            pu, turn = self.change_pu * random.uniform(-1, 1, (2, 1 if self.seed % 2 else 3))
            levels = np.resize(1 + pu, 3).tolist(), np.resize(90 * turn, 3).tolist()
            steps.append(Step(start / hz, length / hz, *levels))
            start += length
        samples = waveform(
            config.rate,
            self.cycles / hz,
            hz=lambda time: hz * self.frequency_ratio + self.ramp_hz_s * time,
            phase_deg=self.phase_deg,
            harmonics={order: self.thd * share for order, share in HARMONICS.items()},
            channels=MAX_PHASES,
            steps=steps,
            snr_db=self.snr_db,
            seed=self.seed,
        )
        if self.fault:
            since = np.maximum(np.arange(len(samples)) * hz / config.rate - self.fault.start, 0)
            ring = np.exp(-since / RING_CYCLES) * np.sin(2 * np.pi * RING_ORDER * since)
            samples[:, self.fault.phases] += self.ring_pu * ring[:, None]
        samples += self.dc_pu
        for span, value in ((self.dead, 0.0), (self.missing, self.missing_value)):
            if span:
                samples[_rows(span, config), span.phases] = value
        return samples


def _rows(span: Span, config: Config) -> slice:
    cycle = config.rate / config.nominal_hz
    first = round(span.start * cycle)
    return slice(first, first + max(1, round(span.cycles * cycle)))


def _settings(random: Random, cycles: float) -> dict[str, Any]:
    def sometimes(chance: float, draw: Callable[[], object], otherwise: object = None) -> object:
        return draw() if random.random() < chance else otherwise

    def spread(low: float, high: float) -> float:
        """As likely in one decade as in the next."""
        return float(low * (high / low) ** random.random())

    def span(shortest: float) -> Span:
        count = MAX_PHASES if random.random() < 0.5 else random.integers(1, MAX_PHASES)
        phases = tuple(sorted(random.permutation(MAX_PHASES)[:count].tolist()))
        start = 0.0 if random.random() < 0.1 else random.uniform(0, 0.9 * cycles)
        return Span(start, spread(shortest, cycles), phases)

    return {
        "seed": int(random.integers(2**31)),
        "frequency_ratio": sometimes(0.5, lambda: random.uniform(0.7, 1.3), 1.0),
        "ramp_hz_s": sometimes(0.3, lambda: random.uniform(-5, 5), 0.0),
        "phase_deg": random.uniform(0, 360),
        "snr_db": random.uniform(15, 90),
        "thd": spread(0.001, 0.3),
        "dc_pu": sometimes(0.3, lambda: random.uniform(-2, 2), 0.0),
        "fault": sometimes(0.8, lambda: span(0.3)),
        "fault_pu": sometimes(0.9, lambda: random.uniform(0, 1.6), 20.0),
        "jump_deg": sometimes(0.6, lambda: random.uniform(-180, 180), 0.0),
        "ring_pu": spread(0.01, 2),
        "change_cycles": sometimes(0.35, lambda: spread(0.1, 8)),
        "change_pu": spread(0.05, 1),
        "dead": sometimes(0.3, lambda: span(1)),
        "missing": sometimes(0.4, lambda: span(0.005)),
        "missing_value": float(random.choice([np.nan, np.inf, 1e9, 500.0])),
        "gap": sometimes(0.3, lambda: span(0.005)),
    }


def draw(random: Random, cycles: float) -> Scenario:
    return Scenario(cycles, **_settings(random, cycles))


def mutate(scenario: Scenario, random: Random) -> Scenario:
    """Draw a few settings again, and move some of the times."""
    changes = {}
    for name, fresh in _settings(random, scenario.cycles).items():
        value = getattr(scenario, name)
        if random.random() < REDRAWN_SHARE:
            changes[name] = fresh
        elif isinstance(value, Span) and random.random() < 0.5:
            start = abs(value.start + random.uniform(-NUDGE_CYCLES, NUDGE_CYCLES))
            changes[name] = value._replace(start=start)
    return dataclasses.replace(scenario, **changes)
