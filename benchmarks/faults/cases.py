"""Seeded faults and other disturbances, and the records that are made of them."""

from dataclasses import dataclass

import numpy as np

from benchmarks.faults.circuit import (
    ALWAYS,
    EARTHINGS,
    SECONDS,
    SETTLING_S,
    VOLTS,
    Grid,
    simulate,
    switch,
)

TYPES = ("AG", "BG", "CG", "AB", "BC", "AC", "ABG", "BCG", "ACG", "ABC")
OTHERS = ("motor start", "inrush", "load step", "capacitor", "switching")
VIEWS = (
    "voltages and currents",
    "saturating current transformers",
    "line voltages and currents",
    "line and residual voltages, and currents",
    "voltages alone",
    "currents alone",
)
_CLOSED = dict.fromkeys("abc", ALWAYS)
_NOISE = 1e-3  # of the healthy voltage, and of the load


@dataclass(frozen=True)
class Case:
    """`spans` are when there is a fault, as (start, end)."""

    kind: str
    label: str
    grid: Grid
    cards: list[str]
    spans: list[tuple[float, float]]


def _between(random: np.random.Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _grid(random: np.random.Generator) -> Grid:
    return Grid(
        hz=float(random.choice([50, 60]) + random.uniform(-0.2, 0.2)),
        earthing=str(random.choice(EARTHINGS, p=[0.55, 0.15, 0.15, 0.15])),
        source_ohms=_between(random, 0.8, 4),
        x_over_r=_between(random, 4, 20),
        line_ohms=_between(random, 2, 12),
        share=random.uniform(0.03, 0.95),
        load_amps=_between(random, 20, 250),
        power_factor=random.uniform(0.8, 0.99),
        far_source_ohms=_between(random, 2, 12) if random.random() < 0.4 else None,
        far_angle_deg=random.uniform(-8, 4),
        charging_amps=_between(random, 10, 100),
        tuning=random.uniform(0.92, 1.15),
    )


def fault(seed: int) -> Case:
    random = np.random.default_rng([1, seed])
    grid, kind = _grid(random), TYPES[seed % len(TYPES)]
    place = "behind" if random.random() < 0.35 else "ahead"
    ohms, earth_ohms = _between(random, 0.02, 20), _between(random, 0.02, 10)
    start = random.uniform(0.06, 0.14)
    end = start + random.uniform(0.04, 0.18)
    course = str(
        random.choice(["clears", "stays", "trips", "recloses"][: 2 + 2 * (place == "ahead")])
    )
    spans = [(start, 9.0 if course == "stays" else end)]
    breaker = dict(_CLOSED)
    if course in ("trips", "recloses"):
        spans += [(0.46, 0.53)] * (course == "recloses")
        single_pole = len(kind) == 2 and "G" in kind and grid.earthing == "solid" and seed % 20 < 10
        for p in kind[0].lower() if single_pole else "abc":
            breaker[p] = [(-1.0, end), *spans[1:]]
    cards = grid.cards(breaker)
    present = spans if course == "clears" else [(start, 9.0)]
    for p in kind.removesuffix("G").lower():
        cards += switch(
            f"arc{p}",
            place + p,
            "joint",
            ohms / (2 if len(kind) > 2 or "G" not in kind else 1),
            present,
        )
    cards.append(
        f"Rjoint joint 0 {1e7 if 'G' not in kind else earth_ohms if len(kind) == 3 else 1e-3}"
    )
    return Case(kind, f"{ohms:.2g} ohm {place}, {grid.earthing}, {course}", grid, cards, spans)


def _motor(random: np.random.Generator, grid: Grid, bus: str, start: float) -> list[str]:
    """The equivalent circuit of an induction motor, whose slip falls as it runs up."""
    ohms = (grid.source_ohms + grid.line_ohms * grid.share) * _between(random, 3, 25)
    run_up = _between(random, 0.15, 1.5)
    slip = f"(0.025+0.975/(1+exp(min(12*((time-{start + SETTLING_S})/{run_up}-0.7),30))))"
    cards = ["Rmotor motor 0 1e6"]
    for p in "abc":
        cards += grid.series(f"mo{p}", bus + p, f"gap{p}", ohms, 7)
        cards += grid.series(f"mag{p}", f"gap{p}", "motor", 18 * ohms, 10)
        cards.append(f"Bmo{p} gap{p} motor I=V(gap{p},motor)*{slip}/{0.15 * ohms}")
    return cards


def _transformer(random: np.random.Generator, grid: Grid, bus: str) -> list[str]:
    """Three cores with remanence, which saturate at 1.15 times their rated flux."""
    air_ohms = (grid.source_ohms + grid.line_ohms * grid.share) * _between(random, 2, 25)
    remanence = random.uniform(0.2, 0.8) * np.cos(random.uniform(0, 7) + np.arange(3) * 2.094)
    cards = []
    for p, q, flux in zip("abc", "bca", remanence, strict=True):
        other, peak = (
            ("0", VOLTS * 2**0.5) if grid.earthing == "solid" else (bus + q, VOLTS * 6**0.5)
        )
        own = f"(V(flux{p})+{flux})"
        excess = f"(max({own}-1.15,0)+min({own}+1.15,0))"
        cards += [
            f"Rw{p} {bus}{p} core{p} {air_ohms / 30}",
            f"Bflux{p} 0 flux{p} I=V(core{p},{other})*{grid.omega / peak}",
            f"Cflux{p} flux{p} 0 1",
            f"Rcore{p} core{p} {other} {300 * air_ohms}",
            f"Bcore{p} core{p} {other} I={excess}*{peak / air_ohms}",
        ]
    return cards


def other(seed: int) -> Case:
    random = np.random.default_rng([2, seed])
    grid, kind = _grid(random), OTHERS[seed % len(OTHERS)]
    place = "behind" if random.random() < 0.25 else "ahead"
    start, breaker, cards = random.uniform(0.06, 0.14), dict(_CLOSED), []
    poles = dict.fromkeys("abc", (start, 9.0))
    if kind == "motor start":
        cards = _motor(random, grid, "new", start)
    elif kind == "inrush":
        cards = _transformer(random, grid, "new")
    elif kind == "load step":
        phases = str(random.choice(["abc", "abc", "ab", "c" if grid.earthing == "solid" else "bc"]))
        amps = min(grid.load_amps * _between(random, 0.3, 3 if phases == "abc" else 1.5), 300)
        cards = grid.load("step", "new", amps, phases)
        poles = dict.fromkeys(phases, (start, 9.0) if random.random() < 0.7 else (-1.0, start))
    elif kind == "capacitor":
        star, cards = grid.star("bank")
        farads = _between(random, 30, 200) / VOLTS / grid.omega
        cards += [f"Cbank{p} new{p} {star} {farads}" for p in "abc"]
    else:
        ways = [[(-1.0, start)], [(start, 9.0)], [(-1.0, start), (start + 0.3, 9.0)]]
        way, poles = np.array(ways[random.integers(3)]), {}
        for p in "a" if random.random() < 0.25 else "abc":
            breaker[p] = (way + random.uniform(0, 0.005)).tolist()
    for p, span in poles.items():
        closed = [tuple(np.array(span) + random.uniform(0, 0.004))]
        cards += [*switch(f"new{p}", place + p, f"new{p}", 0.01, closed), f"Rnew{p} new{p} 0 1e6"]
    return Case(kind, f"{place}, {grid.earthing}", grid, grid.cards(breaker) + cards, [])


def _saturated(currents: np.ndarray, cycle_samples: float, knee_amps: float) -> np.ndarray:
    """Through ideal cores with a resistive burden, which just carry a sine of `knee_amps`."""
    limit = knee_amps * 2**0.5 * cycle_samples / (2 * np.pi)
    flux, passed = np.zeros(3), np.empty_like(currents)
    for row, amps in enumerate(currents):
        reached = np.minimum(np.maximum(flux + amps, -limit), limit)
        passed[row], flux = reached - flux, reached * (1 - 0.02 / cycle_samples)
    return passed


def recorded(case: Case, seed: int) -> tuple[float, np.ndarray]:
    """The rate, and noisy samples that are each the mean of four."""
    random = np.random.default_rng([3, seed])
    rate = float(random.choice([800, 1000, 1200, 1920, 2400, 4000]))
    time_s, waves = simulate(case.cards)
    fine = (np.arange(4 * round(SECONDS * rate)) - 1.5) / (4 * rate)
    samples = np.array(
        [np.interp(fine, time_s, wave).reshape(-1, 4).mean(axis=1) for wave in waves.T]
    )
    levels = np.repeat([VOLTS, case.grid.load_amps], 3)
    return rate, samples.T + random.normal(0, _NOISE, samples.T.shape) * levels


def view(name: str, case: Case, rate: float, samples: np.ndarray) -> dict[str, np.ndarray]:
    """Named columns, as one kind of recorder would have them."""
    volts, amps, labels = samples[:, :3], samples[:, 3:], ("a", "b", "c")
    if name.startswith("saturating"):
        cycle = rate / case.grid.hz
        amps = _saturated(amps, cycle, max(np.abs(amps).max() / 2.5, 10 * case.grid.load_amps))
    if name.startswith("line"):
        volts, labels = volts - np.roll(volts, -1, axis=1), ("ab", "bc", "ca")
    voltages = {f"U{label}": wave for label, wave in zip(labels, volts.T, strict=True)}
    currents = {f"I{label}": wave for label, wave in zip("abc", amps.T, strict=True)}
    if "residual" in name:
        voltages["3U0"] = samples[:, :3].sum(axis=1)
    return {"voltages alone": voltages, "currents alone": currents}.get(name, voltages | currents)
