"""Where the frequency is slow, held or wrong."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import product

import numpy as np

import pyembedpq as pq
from benchmarks.grid import scenarios
from benchmarks.grid.limits import Figure, Trial, count, print_trials, span
from benchmarks.grid.scenarios import Array, Case
from benchmarks.grid.score_fixed import SETTLED_S, at_low_rates
from benchmarks.grid.score_frequency import FIGURES, ROWS, Track, make_case, rocof_ms, step_ms
from benchmarks.grid.scoring import SYSTEMS_HZ, beyond, nominal_hz_of, settled_ms

SEEDS = range(6)
SMALL_JUMPS_DEG = np.geomspace(0.1, 3, 20)
RELAY_HZ_S = 1  # a usual threshold for loss of mains


def _is_held(result: pq.MonitorResult) -> Array:
    return result.flags[:, 0] & pq.Flag.HELD != 0


def _error_mhz(case: Case, result: pq.MonitorResult) -> Array:
    return 1000 * np.abs(result.frequency_hz - case.truth["hz"])


def _late(case: Case, values: Array) -> Array:
    """Once the monitor has settled, and from before any disturbance."""
    onset_s = case.truth.get("onset_s") or np.inf
    return values[int(min(SETTLED_S, onset_s) * case.rate) :]


def _lock_cycles(case: Case, result: pq.MonitorResult) -> float:
    measured = np.flatnonzero(~_is_held(result))
    return measured[0] * nominal_hz_of(case) / case.rate if len(measured) else np.inf


def longest_ms(case: Case, is_on: Array) -> float:
    """The longest unbroken stretch, once the monitor has settled."""
    edges = np.flatnonzero(np.diff(np.r_[False, _late(case, is_on), False]))
    return 1000 * (edges[1::2] - edges[::2]).max(initial=0) / case.rate


def _of_track(measure: Callable[[Case, Track], float]) -> Figure:
    return Figure(
        FIGURES[measure], lambda case, out: measure(case, (out.frequency_hz, out.rocof_hz_s))
    )


STEP_MS = _of_track(step_ms)
RAMP_MS = _of_track(rocof_ms)
LOCK = Figure("Cycles to the first lock", _lock_cycles, span)
START_MS = Figure(
    "ms until within 10 mHz",
    lambda case, out: settled_ms(case, beyond(_error_mhz(case, out), 10), 0),
)
FALSE_EVENTS = Figure("Trials with a false event", lambda _, out: bool(out.events), count)
WORST_MHZ = Figure("Worst mHz", lambda case, out: _late(case, _error_mhz(case, out)).max())
UNFLAGGED_MHZ = Figure(
    "Worst mHz while not held",
    lambda case, out: _late(case, _error_mhz(case, out) * ~_is_held(out)).max(),
)
HELD_MS = Figure("Longest hold, ms", lambda case, out: longest_ms(case, _is_held(out)), span)
HELD_SHARE = Figure(
    "Held, % of the time", lambda case, out: 100 * _late(case, _is_held(out)).mean(), span
)
RELAY_MS = Figure(
    f"Longest time with the ROCOF over {RELAY_HZ_S} Hz/s, ms",
    lambda case, out: longest_ms(case, np.abs(out.rocof_hz_s) > RELAY_HZ_S),
)


def on_supplies(row: str, supplies: Sequence[str], rate: float = scenarios.RATE) -> Iterator[Case]:
    """A row of the frequency's scorecard, on other supplies."""
    for supply, hz, seed in product(supplies, SYSTEMS_HZ, SEEDS):
        yield make_case(ROWS[row], hz, rate, seed, supply=supply)


def starts(supplies: Sequence[str], shares: Sequence[float] = (1,)) -> Iterator[Case]:
    """Healthy supplies, at those shares of the nominal frequency."""
    for seed, (supply, share, hz, _) in enumerate(product(supplies, shares, SYSTEMS_HZ, range(2))):
        case = scenarios.healthy(supply, 1.5, seed, nominal_hz=share * hz)
        yield case._replace(truth=case.truth | {"nominal_hz": hz})


def jumps(sizes_deg: Iterable[float], channels: int = 3, snr_db: float = 60) -> Iterator[Case]:
    for seed, (size, hz, _) in enumerate(product(sizes_deg, SYSTEMS_HZ, SEEDS)):
        timing = {
            "at_s": SETTLED_S + 0.0013 * (seed % 16),
            "seconds": SETTLED_S + 0.4,
            "nominal_hz": hz,
        }
        yield scenarios.step(
            1, size, 37 * seed, seed=seed, channels=channels, snr_db=snr_db, **timing
        )


def spiked_ramps(first_cycles: float, last_cycles: float) -> Iterator[Case]:
    """One sample is a nominal peak too high, at each of 40 intervals in that range."""
    for seed, cycles in enumerate(np.linspace(first_cycles, last_cycles, 40)):
        case = scenarios.ramp(seed=seed).first_phases(1)
        case.samples[:: round(cycles * case.rate / 50)] += np.sqrt(2)
        yield case


def _slow() -> Iterator[Trial]:
    yield Trial(
        "The start, on each of the 17 supplies", starts(scenarios.SUPPLIES), [LOCK, START_MS]
    )
    yield Trial(
        "The start, 5 to 15 % off nominal",
        starts(["typical"], (0.85, 0.9, 0.95, 1.05, 1.1, 1.15)),
        [LOCK, START_MS, FALSE_EVENTS],
    )
    conditions = {
        "on the typical supply": (["typical"], scenarios.RATE),
        "with interharmonics": (["interharmonics"], scenarios.RATE),
        "with ripple control": (["ripple 175", "ripple 217", "ripple 283"], scenarios.RATE),
        "with an arc furnace": (["arc furnace"], scenarios.RATE),
        "with 6 to 7 % THD, at 800 Hz": (["8% THD"], 800),
    }
    for row, figure in (("Step of 0.5 Hz", STEP_MS), ("Ramp of -2 Hz/s", RAMP_MS)):
        for name, condition in conditions.items():
            yield Trial(f"{row} {name}", on_supplies(row, *condition), [figure])


def _wrong() -> Iterator[Trial]:
    genset = "Generator set dipping 4 Hz"
    yield Trial(genset, on_supplies(genset, ["typical"]), [WORST_MHZ, HELD_MS])
    one_phase = (case.first_phases(1) for case in on_supplies(genset, ["typical"]))
    yield Trial("The same on one phase", one_phase, [WORST_MHZ, HELD_MS])
    swing = "Swing of ±0.1 Hz, 0.7 times a second"
    yield Trial(swing, on_supplies(swing, ["typical"]), [WORST_MHZ])
    yield Trial(
        "One phase with an arc furnace",
        (
            scenarios.healthy("arc furnace", 10, seed, nominal_hz=hz, channels=1)
            for hz, seed in product(SYSTEMS_HZ, SEEDS)
        ),
        [WORST_MHZ],
    )
    yield Trial("One phase with 3 % THD, at 7 to 10 samples a cycle", at_low_rates(), [WORST_MHZ])
    for name, phases, snr_db in (
        ("Jump of 0.1 to 3 degrees", 3, 60),
        ("The same at 40 dB", 3, 40),
        ("The same at 40 dB on one phase", 1, 40),
    ):
        yield Trial(name, jumps(SMALL_JUMPS_DEG, phases, snr_db), [WORST_MHZ, RELAY_MS])
    both = [*jumps([-20, 20]), *jumps([-20, 20], channels=1)]
    yield Trial("Jump of 20 degrees, on one phase or three", both, [HELD_MS])
    for first, last in ((1, 2), (2, 4)):
        yield Trial(
            f"One phase on a ramp of -2 Hz/s, with a spike of 1 pu every {first} to {last} cycles",
            spiked_ramps(first, last),
            [WORST_MHZ, UNFLAGGED_MHZ, HELD_SHARE],
        )


def main() -> None:
    print_trials("How long the frequency takes", _slow())
    print_trials("Where the frequency is wrong or held", _wrong())
