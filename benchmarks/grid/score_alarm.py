"""The alarm's part of the scorecard: its delays and false alarms, beside textbook detectors."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

import pyembedpq as pq
from benchmarks.grid import baselines, scenarios
from benchmarks.grid.scenarios import Case
from benchmarks.grid.scoring import SYSTEMS_HZ, monitor, nominal_hz_of, show, with_least_bold
from benchmarks.markdown import print_table

NOT_PERIODIC = ("interharmonics", "ripple 175", "ripple 217", "ripple 283", "arc furnace")
PERIODIC = tuple(supply for supply in scenarios.SUPPLIES if supply not in NOT_PERIODIC)
RATES = (800, 1600, 3200, 4800, 12800, 44100, 192_000, 1_000_000)
DETECTORS = ("Alarm", "Confirmed", "Sliding RMS", "SOGI", "dq")
LOAD_STEPS = ((0.95, -2), (0.92, -3))  # pu and degrees
ONSET_S = 0.25
BASELINE_START_S = 0.1  # a baseline's filter is empty at first, and is not judged until then

Run = Callable[[Case], pq.MonitorResult]


def alarms(case: Case, run: Run = monitor) -> tuple[np.ndarray, np.ndarray]:
    """The monitor's alarm, and its confirmed level."""
    result = run(case)
    return result.alarm, result.confirmed


def baseline(magnitude: Callable[..., np.ndarray], case: Case) -> np.ndarray:
    alarm = baselines.alarm(magnitude(case.samples, case.rate, nominal_hz_of(case)))
    alarm[: round(BASELINE_START_S * case.rate)] = False
    return alarm


def rises(alarm: np.ndarray) -> np.ndarray:
    """How often each channel's alarm came on."""
    return np.sum(np.diff(alarm.astype(int), axis=0, prepend=0) == 1, axis=0)


def delay_ms(alarm: np.ndarray, case: Case) -> float:
    """From the sag's first sample. Infinite if the alarm never came, or came before the sag."""
    first = np.searchsorted(np.arange(len(alarm)) / case.rate, case.truth["onset_s"])
    late = alarm.any(axis=1).argmax() - first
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


def worst_delays_ms(cases: Iterable[Case], run: Run = monitor) -> tuple[float, float]:
    """Of the alarm, and of its confirmed level."""
    delays = [[delay_ms(level, case) for level in alarms(case, run)] for case in cases]
    alarm, confirmed = np.max(delays, axis=0)
    return alarm, confirmed


def _worst_baseline_ms(magnitude: Callable[..., np.ndarray], cases: Sequence[Case]) -> float:
    return max(delay_ms(baseline(magnitude, case), case) for case in cases)


def on_both_systems(
    make: Callable[..., list[Case]], *args: object, **options: object
) -> list[Case]:
    return [case for hz in SYSTEMS_HZ for case in make(*args, nominal_hz=hz, **options)]


def _worst_of_each_ms(cases: Sequence[Case]) -> list[float]:
    others = (baselines.sliding_rms, baselines.sogi_magnitude)
    return [*worst_delays_ms(cases), *(_worst_baseline_ms(other, cases) for other in others)]


def _print_delays() -> None:
    print("Worst delay in ms over 18 points on the wave, at 50 and 60 Hz, one phase.")
    print("Each cell: alarm, confirmed, sliding RMS, SOGI. inf is none in 20 ms, or a false one.")
    sags = {"0.7 pu": (0.7, 0), "0.85 pu": (0.85, 0), "0.88 pu": (0.88, 0)}
    sags |= {"0.5 pu, with a jump of -20 degrees": (0.5, -20)}
    show("", *(name.replace("with a jump of ", "") for name in sags), width=22)
    delays: dict[str, dict[str, list[float]]] = {}
    for supply in scenarios.SUPPLIES:
        delays[supply] = {
            name: _worst_of_each_ms(on_both_systems(steps, *sag, supply))
            for name, sag in sags.items()
        }
        cells = (" ".join(f"{ms:4.1f}" for ms in each) for each in delays[supply].values())
        show(supply, *cells, width=22)

    def row(sag: str, label: str, supplies: Sequence[str]) -> list[str]:
        worst = np.max([delays[supply][sag] for supply in supplies], axis=0)
        return [sag, label, *with_least_bold(worst, [f"{ms:.1f}" for ms in worst])]

    deep, *others = sags
    rows = [row(deep, "Periodic", PERIODIC), row(deep, "The other five", NOT_PERIODIC)]
    rows += [row(sag, "All", scenarios.SUPPLIES) for sag in others]
    print_table("\nThe worst of those", ["Sag to", "Supplies", *DETECTORS[:4]], rows, labels=2)


def harmless_trials() -> Iterator[tuple[str, list[Case]]]:
    """Disturbances that are no sag, each in 24 cases on three phases."""
    for size in (0.1, 0.5):
        yield f"A ring of {size} pu", on_both_systems(rings, size)
    changes = {f"A load step to {pu} pu, {deg} degrees": (pu, deg) for pu, deg in LOAD_STEPS}
    changes |= {f"A jump of {degrees} degrees": (1, degrees) for degrees in (3, 5, 10, -10, 20)}
    for name, change in changes.items():
        yield name, on_both_systems(steps, *change, points=12, channels=3)


def _print_false_alarms() -> None:
    others = (baselines.sliding_rms, baselines.sogi_magnitude, baselines.dq_magnitude)

    def detections(case: Case) -> list[np.ndarray]:
        return [*alarms(case), *(baseline(other, case) for other in others)]

    rows = []
    for name, cases in harmless_trials():
        fired = [[on.any() for on in detections(case)] for case in cases]
        shares = (f"{100 * share:.0f} %" if share else 0 for share in np.mean(fired, axis=0))
        rows.append([name, *shares])
    counts = [[rises(on).max() for on in detections(c)] for c in on_both_systems(energisations)]
    rows.append(
        ["A transformer is energised: the most alarms in one trial", *np.max(counts, axis=0)]
    )
    title = "The share of 24 trials with a false alarm, at 50 and 60 Hz, three phases"
    print_table(title, ["No sag", *DETECTORS], rows)


def _print_rates() -> None:
    supplies = ("8% THD", "notches", "ripple 175", "arc furnace")
    rows = []
    for rate in RATES:
        delays = worst_delays_ms(steps(0.7, rate=rate))
        steady = (scenarios.healthy(supply, 1, rate=rate, channels=1) for supply in supplies)
        false = sum(rises(alarms(case)[0]).sum() for case in steady)
        rows.append([f"{rate:,}", *(f"{delay:.1f}" for delay in delays), false])
    print_table(
        f"At 50 Hz: the worst delay to 0.7 pu, and alarms in 1 s each of {', '.join(supplies)}",
        ["Rate, Hz", "Alarm, ms", "Confirmed, ms", "False alarms"],
        rows,
    )


def main() -> None:
    _print_delays()
    _print_false_alarms()
    _print_rates()
