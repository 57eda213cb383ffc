"""Where the sag alarm is slow, rises falsely or is slow to clear."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from benchmarks.grid import scenarios
from benchmarks.grid.limits import Figure, Trial, count, print_trials, span
from benchmarks.grid.scenarios import TURN, Case
from benchmarks.grid.score_alarm import ONSET_S, delay_ms, on_both_systems, rings, steps
from benchmarks.grid.scoring import SYSTEMS_HZ, settled_ms

ALARM_MS = Figure("Alarm, worst ms", lambda case, result: delay_ms(result.alarm, case))
CONFIRMED_MS = Figure("Confirmed, worst ms", lambda case, result: delay_ms(result.confirmed, case))
RAISED = Figure("Trials with an alarm", lambda _, result: result.alarm.any(), count)
CONFIRMED = Figure("Trials confirmed", lambda _, result: result.confirmed.any(), count)
CONFIRMED_SHARE = Figure(
    "Confirmed, worst % of the time",
    lambda case, result: 100 * result.confirmed[_time(case) >= ONSET_S].mean(),
)
LAST_ALARM_MS = Figure(
    "Longest time until it clears, ms", lambda case, result: settled_ms(case, result.alarm)
)
CLEARED_MS = Figure(
    "ms from its end until the alarm clears",
    lambda case, result: settled_ms(case, result.alarm, case.truth["end_s"]),
    span,
)


def _time(case: Case) -> np.ndarray:
    return np.arange(len(case.samples)) / case.rate


def _with_added(case: Case, peak_pu: np.ndarray) -> Case:
    return case._replace(samples=case.samples + np.sqrt(2) * peak_pu[:, None])


def sags_near_a_zero_crossing(supply: str) -> Iterator[Case]:
    """To 0.7 pu. Each has its own phases of the harmonics, some of which flatten the wave there."""
    for seed, (hz, degrees) in enumerate(product(SYSTEMS_HZ, np.linspace(65, 95, 750))):
        at_s = ONSET_S + seed % 16 / scenarios.RATE
        timing = {"at_s": at_s, "seconds": at_s + 0.02, "nominal_hz": hz}
        yield scenarios.step(0.7, 0, degrees, supply, seed, **timing)


def early_sags(cycles: float) -> Iterator[Case]:
    """To 0.7 pu, that long after the first sample, at the nominal frequency and 1 % from it."""
    for seed, (hz, share, degrees) in enumerate(
        product(SYSTEMS_HZ, (0.99, 1, 1.01), range(0, 180, 15))
    ):
        timing = {"at_s": cycles / hz, "seconds": cycles / hz + 0.1, "nominal_hz": share * hz}
        yield scenarios.step(0.7, 0, degrees, seed=seed, **timing)


def ended_sags(*lengths_cycles: float) -> Iterator[Case]:
    for seed, (cycles, pu, degrees) in enumerate(
        product(lengths_cycles, (0, 0.5, 0.8), range(0, 180, 30))
    ):
        stages = [(ONSET_S, cycles / 50, "A", pu, -15)]
        yield scenarios.staged_sag(stages, degrees, "8% THD", seed, seconds=0.5 + cycles / 50)


def sudden(order: int, peak_pu: float) -> Iterator[Case]:
    """That order appears on a healthy supply, and stays. Order 0 is DC."""
    for seed, (hz, degrees) in enumerate(product(SYSTEMS_HZ, range(0, 360, 15))):
        case = scenarios.step(1, 0, degrees, seed=seed, at_s=ONSET_S, seconds=1.5, nominal_hz=hz)
        since = _time(case) - ONSET_S
        wave = np.cos(order * TURN * case.truth["hz"] * since)
        yield _with_added(case, peak_pu * (since >= 0) * wave)


def on_swinging_dc(dc_pu: float, dc_hz: float, pu: float = 1) -> Iterator[Case]:
    """Such DC rides on a line after a fault. The step to `pu` comes anywhere in its swing."""
    for seed, (hz, share) in enumerate(product(SYSTEMS_HZ, np.arange(24) / 24)):
        at_s = 2 * ONSET_S + share / dc_hz
        seconds = at_s + 0.1 if pu < 1 else 3
        case = scenarios.step(
            pu, 0, 37 * seed, seed=seed, at_s=at_s, seconds=seconds, nominal_hz=hz
        )
        yield _with_added(case, dc_pu * np.sin(TURN * dc_hz * np.maximum(_time(case) - ONSET_S, 0)))


def _delays() -> Iterator[Trial]:
    name = "A sag to 0.7 pu near a zero crossing, with 8 % THD"
    yield Trial(name, sags_near_a_zero_crossing("8% THD"), [ALARM_MS])
    for cycles in (1, 2, 3, 5):
        name = f"A sag to 0.7 pu, {cycles} cycle{'s' * (cycles > 1)} after the start"
        yield Trial(name, early_sags(cycles), [ALARM_MS])
    name = "A sag to 0.88 pu, on DC of 0.1 pu that swings at 1 Hz"
    yield Trial(name, on_swinging_dc(0.1, 1, 0.88), [CONFIRMED_MS])
    yield Trial("A sag of 3 or 10 cycles", ended_sags(3, 10), [CLEARED_MS])
    yield Trial("A sag of 0.5 to 2 cycles", ended_sags(0.5, 1, 2), [CLEARED_MS])


def _false_alarms() -> Iterator[Trial]:
    supplies = ("ripple 175", "ripple 217", "ripple 283", "arc furnace")
    yield Trial(
        "A step to 0.95 pu and 2 degrees either way, with ripple control or an arc furnace",
        (
            case
            for supply, jump_deg in product(supplies, (-2, 2))
            for case in on_both_systems(steps, 0.95, jump_deg, supply, points=12, channels=3)
        ),
        [RAISED, CONFIRMED],
    )
    yield Trial(
        "A step to 0.92 pu and -3 degrees, with an arc furnace",
        on_both_systems(steps, 0.92, -3, "arc furnace", points=50, channels=3),
        [CONFIRMED],
    )
    yield Trial(
        "A ring of 0.5 pu at 350 to 1,100 Hz, on the clipped supply",
        (case for hz in (350, 600, 1100) for case in on_both_systems(rings, 0.5, hz, "clipped")),
        [CONFIRMED],
    )
    yield Trial(
        "A step of 2 Hz in the frequency",
        (scenarios.frequency_step(hz, seed=seed) for hz in (-2, 2) for seed in range(12)),
        [RAISED, CONFIRMED],
    )
    for order, name, small, large in (
        (0, "Sudden DC", 0.05, 0.1),
        (2, "A sudden second harmonic", 0.1, 0.15),
    ):
        yield Trial(f"{name} of {small} pu", sudden(order, small), [CONFIRMED])
        yield Trial(f"{name} of {large} pu", sudden(order, large), [CONFIRMED, LAST_ALARM_MS])
    yield Trial("DC of 0.15 pu that swings at 3 Hz", on_swinging_dc(0.15, 3), [CONFIRMED_SHARE])


def main() -> None:
    print_trials("The alarm on harder sags", _delays())
    print_trials("The alarm on harder signals with no sag", _false_alarms())
