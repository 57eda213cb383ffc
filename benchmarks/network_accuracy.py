"""``python -m benchmarks.network_accuracy`` prints the accuracy tables of docs/network.md."""

import tempfile
from pathlib import Path

import numpy as np

from pyembedpq import network
from tests.network import spice
from tests.network.scoring import (
    PAPER_EVENTS,
    TEN_METERS,
    cycle_rms,
    inexact,
    nearest_meter,
    nrmse,
    sag_errors,
    simulated,
    voltages,
)

SETUPS = {
    "Augmented, paper's meters": ("augmented", "paper", False),
    "Augmented, event's bus hidden": ("augmented", "paper", True),
    "Augmented, ten voltages": ("augmented", TEN_METERS, False),
    "Bank, ten voltages": ("bank", TEN_METERS, False),
}


def score(simulation, event, method, meters, hidden):
    """The result, each bus's sag error, and the worst NRMSE."""
    measured = simulation.measure(meters, hide=[event.bus] * hidden, seed=event.bus)
    result, truth = network.estimate(measured, method=method), voltages(simulation.truth)
    estimated = result.voltages.values
    return result, sag_errors(estimated, truth, event), nrmse(estimated, truth)


def print_rows(source, simulations):
    for name, setup in SETUPS.items():
        scores = [score(*pair, *setup) for pair in zip(simulations, PAPER_EVENTS, strict=True)]
        errors = " | ".join(f"{error.max():.4f}" for _, error, _ in scores)
        print(f"| {name}, {source} | {errors} | {max(row[2] for row in scores):.1%} |", flush=True)


def papers_cases():
    print("| Estimator | Fault at 4 | Fault at 15 | Load at 24 | NRMSE |\n" + "|---" * 5 + "|")
    ours = [simulated(event) for event in PAPER_EVENTS]
    alone, nearest, theirs, apart = [], [], [], []
    for simulation, event in zip(ours, PAPER_EVENTS, strict=True):
        truth = voltages(simulation.truth)
        alone.append(sag_errors(voltages(simulated(None).truth), truth, event).max())
        meter = nearest_meter(simulation.measure(hide=[event.bus]), simulation.case, event.bus)
        nearest.append(sag_errors(meter.values, truth[:, [event.bus - 1]], event).max())
        with tempfile.TemporaryDirectory() as folder:
            theirs.append(spice.run(simulation, event, Path(folder)))
        apart.append(np.abs(cycle_rms(truth) - cycle_rms(voltages(theirs[-1].truth))).max())
    for name, row in ("Model alone", alone), ("Nearest meter", nearest), ("ngspice", apart):
        print(f"| {name} | {' | '.join(f'{error:.4f}' for error in row)} | |", flush=True)
    print_rows("own waveforms", ours)
    print_rows("ngspice's", theirs)
    wrong = [network.simulate(inexact(network.ieee30(), e.bus), e) for e in PAPER_EVENTS]
    print_rows("inexact case", wrong)


def papers_filter():
    """It is slow, so it sees only the cycles from the last quiet ones to the last one scored."""
    errors = []
    for event in PAPER_EVENTS:
        first, last = (11, 17) if isinstance(event, network.Fault) else (5, 14)
        rows, measured = slice(512 * first, 512 * last), simulated(event).measure(seed=event.bus)
        cut = network.Waveforms(measured.time_s[rows], measured.columns, measured.values[rows])
        truth = voltages(simulated(event).truth)
        estimated = np.zeros_like(truth)
        estimated[rows] = network.estimate(cut, method="ukf").voltages.values
        errors.append(f"{sag_errors(estimated, truth, event).max():.4f}")
    print(f"| Paper's filter | {' | '.join(errors)} | |", flush=True)


def other_buses():
    """A fault at each bus that the paper's cases leave out, each on its own inexact network."""
    print("\n| Meters | Median | Worst | Over bound (warned) | Located | Within 2 sigma |")
    print("|---" * 6 + "|")
    setups = {
        "Paper's, the fault's bus hidden": (0.03, ("augmented", "paper", True)),
        "Ten voltages, bank": (0.04, ("bank", TEN_METERS, False)),
    }
    events = [network.Fault(bus, 0.35) for bus in range(1, 31) if bus not in (4, 15, 24)]
    scores = {name: [] for name in setups}
    for event in events:
        simulation = network.simulate(inexact(network.ieee30(), 1000 + event.bus), event)
        for name, (_, setup) in setups.items():
            result, errors, _ = score(simulation, event, *setup)
            within = errors < 2 * np.array([bus.uncertainty_pu for bus in result.buses])
            warned = any("cannot support" in warning for warning in result.warnings)
            scores[name].append((errors.max(), result.faulted_bus, within.mean(), warned))
    buses = np.array([event.bus for event in events])
    for name, (bound, _) in setups.items():
        worst, located, within, warned = map(np.array, zip(*scores[name], strict=True))
        over = worst > bound
        print(
            f"| {name} | {np.median(worst):.4f} | {worst.max():.4f} at {buses[worst.argmax()]}"
            f" | {buses[over]} ({buses[over & warned]}) | {np.sum(located == buses)} of"
            f" {len(buses)} | {within.mean():.1%} |",
            flush=True,
        )


if __name__ == "__main__":
    papers_cases()
    papers_filter()
    other_buses()
