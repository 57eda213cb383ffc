"""The alarm's part of the scorecard: its delays and false alarms, beside textbook detectors."""

import functools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from benchmarks.grid import baselines, scenarios
from benchmarks.grid.scenarios import Case
from benchmarks.grid.scoring import monitor, show

SYSTEMS_HZ = (50, 60)
NOT_PERIODIC = ("interharmonics", "ripple 175", "ripple 217", "ripple 283", "arc furnace")
PERIODIC = tuple(supply for supply in scenarios.SUPPLIES if supply not in NOT_PERIODIC)
RATES = (800, 1600, 3200, 4800, 12800, 44100, 192_000, 1_000_000)
ONSET_S = 0.25
BASELINE_START_S = 0.1  # a baseline's filter is empty at first, and is not judged until then


def _nominal_hz(case: Case) -> float:
    return round(case.truth["hz"][0], -1)


def alarms(case: Case) -> tuple[np.ndarray, np.ndarray]:
    """The monitor's alarm, and its confirmed level."""
    result = monitor(case, nominal_hz=_nominal_hz(case))
    return result.alarm, result.confirmed


def baseline(magnitude: Callable[..., np.ndarray], case: Case) -> np.ndarray:
    alarm = baselines.alarm(magnitude(case.samples, case.rate, _nominal_hz(case)))
    alarm[: round(BASELINE_START_S * case.rate)] = False
    return alarm


def rises(alarm: np.ndarray) -> np.ndarray:
    """How often each channel's alarm came on."""
    return np.sum(np.diff(alarm.astype(int), axis=0, prepend=0) == 1, axis=0)


def delay_ms(alarm: np.ndarray, case: Case) -> float:
    """Infinite if the alarm never came, or came before the sag."""
    late = alarm.any(axis=1).argmax() - np.ceil(case.truth["onset_s"] * case.rate)
    return float(1000 * late / case.rate) if late >= 0 else np.inf


def _points(count: int, seed: int) -> Iterator[tuple[float, int]]:
    """Points on half of the wave, in degrees, each with a seed of its own."""
    for k in range(count):
        yield 180 * k / count, seed + k


def steps(
    pu: float,
    jump_deg: float = 0,
    supply: str = "typical",
    nominal_hz: float = 50,
    points: int = 18,
    seed: int = 0,
    rate: float = scenarios.RATE,
    channels: int = 1,
) -> list[Case]:
    """A step at each point on the wave. One that is no sag runs on past any echo of it."""
    seconds = ONSET_S + (0.02 if pu < 0.9 else 0.08)
    return [
        scenarios.step(
            pu, jump_deg, degrees, supply, own_seed, rate, channels, ONSET_S, seconds, nominal_hz
        )
        for degrees, own_seed in _points(points, seed)
    ]


def rings(
    size: float,
    ring_hz: float = 600,
    supply: str = "typical",
    nominal_hz: float = 50,
    points: int = 12,
    seed: int = 0,
) -> list[Case]:
    return [
        scenarios.capacitor_switching(
            size, ring_hz, degrees=degrees, supply=supply, seed=own_seed, nominal_hz=nominal_hz
        )
        for degrees, own_seed in _points(points, seed)
    ]


def energisations(nominal_hz: float = 50, points: int = 12, seed: int = 0) -> list[Case]:
    """A transformer's bite is one-sided, so the points span the whole wave."""
    return [
        scenarios.transformer_energising(degrees=2 * degrees, seed=own_seed, nominal_hz=nominal_hz)
        for degrees, own_seed in _points(points, seed)
    ]


def worst_delays_ms(cases: Sequence[Case]) -> tuple[float, float]:
    """Of the alarm, and of its confirmed level."""
    delays = [[delay_ms(level, case) for level in alarms(case)] for case in cases]
    alarm, confirmed = np.max(delays, axis=0)
    return alarm, confirmed


def _worst_baseline_ms(magnitude: Callable[..., np.ndarray], cases: Sequence[Case]) -> float:
    return max(delay_ms(baseline(magnitude, case), case) for case in cases)


def _on_both_systems(
    make: Callable[..., list[Case]], *args: object, **options: object
) -> list[Case]:
    return [case for hz in SYSTEMS_HZ for case in make(*args, nominal_hz=hz, **options)]


def _delay_cell(cases: Sequence[Case]) -> str:
    others = (baselines.half_cycle_rms, baselines.sogi_magnitude)
    delays = [*worst_delays_ms(cases), *(_worst_baseline_ms(other, cases) for other in others)]
    return " ".join(f"{delay:4.1f}" for delay in delays)


def _show_delays() -> None:
    print("\nWorst delay in ms over 18 points on the wave, at 50 and 60 Hz, one phase.")
    print(
        "Each cell: alarm, confirmed, half-cycle RMS, SOGI. inf is none in 20 ms, or a false one."
    )
    sags = {"0.7 pu": (0.7, 0), "0.85 pu": (0.85, 0), "0.88 pu": (0.88, 0)}
    sags |= {"0.5 pu, -20 deg": (0.5, -20)}
    show("", *sags, width=22)
    for supply in scenarios.SUPPLIES:
        cells = [_delay_cell(_on_both_systems(steps, *sag, supply)) for sag in sags.values()]
        show(supply, *cells, width=22)


def _show_false_alarms() -> None:
    trials = {f"capacitor, {size} pu": functools.partial(rings, size) for size in (0.1, 0.5)}
    changes = {"load step to 0.95": (0.95, -2), "load step to 0.92": (0.92, -3)}
    changes |= {f"jump of {degrees} degrees": (1, degrees) for degrees in (3, 5, 10, -10, 20)}
    for name, change in changes.items():
        trials[name] = functools.partial(steps, *change, points=12, channels=3)
    others = (baselines.half_cycle_rms, baselines.sogi_magnitude, baselines.dq_magnitude)

    def detections(case: Case) -> list[np.ndarray]:
        return [*alarms(case), *(baseline(other, case) for other in others)]

    print("\nNo sag: the share of 24 trials with an alarm, at 50 and 60 Hz, three phases")
    show("", "alarm", "confirmed", "half-cycle RMS", "SOGI", "dq")
    for name, make in trials.items():
        fired = [[on.any() for on in detections(case)] for case in _on_both_systems(make)]
        show(name, *(f"{share:.0%}" for share in np.mean(fired, axis=0)))
    counts = [[rises(on).max() for on in detections(c)] for c in _on_both_systems(energisations)]
    show("transformer: most rises a phase", *np.max(counts, axis=0))


def _show_rates() -> None:
    supplies = ("8% THD", "notches", "ripple 175", "arc furnace")
    print(
        "\nBy rate, at 50 Hz: worst delay in ms to 0.7 pu, and alarms in 1 s of each dirty supply"
    )
    show("", "alarm", "confirmed", *supplies)
    for rate in RATES:
        delays = worst_delays_ms(steps(0.7, rate=rate))
        steady = (scenarios.healthy(supply, 1, rate=rate, channels=1) for supply in supplies)
        counts = (rises(alarms(case)[0]).sum() for case in steady)
        show(f"{rate} Hz", *(f"{delay:.1f}" for delay in delays), *counts)


def main() -> None:
    _show_delays()
    _show_false_alarms()
    _show_rates()
