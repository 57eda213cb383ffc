"""``python -m benchmarks.network_accuracy`` scores estimates from a table of one phase."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.markdown import print_table
from pyembedpq import network
from tests.network import spice
from tests.network.scoring import (
    CYCLE,
    PAPER_EVENTS,
    TEN_METERS,
    cycle_rms,
    fast_path_error,
    inexact,
    is_unsure,
    nearest_meter,
    nrmse,
    rows_of,
    sag_errors,
    short_fault_record,
    simulated,
    voltages,
)

Event = network.Fault | network.LoadStep
Cells = list[str]


class Setup(NamedTuple):
    name: str
    method: str
    meters: Any
    is_event_bus_hidden: bool


PAPERS_METERS = Setup("`augmented`, the paper's meters", "augmented", "paper", False)
HIDDEN = Setup("`augmented`, the paper's meters but the event's bus", "augmented", "paper", True)
TEN_VOLTAGES = Setup("`augmented`, ten voltages", "augmented", TEN_METERS, False)
BANK = Setup("`bank`, ten voltages", "bank", TEN_METERS, False)


def _score(simulation: network.Simulation, event: Event, setup: Setup) -> tuple[Any, Any, float]:
    """The result, each bus's sag error, and the worst NRMSE."""
    hidden = [event.bus] if setup.is_event_bus_hidden else []
    measured = simulation.measure(setup.meters, hide=hidden, seed=event.bus)
    result, truth = network.estimate(measured, method=setup.method), voltages(simulation.truth)
    estimated = result.voltages.values
    return result, sag_errors(estimated, truth, event), nrmse(estimated, truth)


def _pu(errors: Iterable[float]) -> Cells:
    return [f"{error:.4f}" for error in errors]


def _no_meter_error(event: Event) -> float:
    truth = voltages(simulated(event).truth)
    return sag_errors(voltages(simulated(None).truth), truth, event).max()


def _nearest_meter_error(event: Event) -> float:
    simulation = simulated(event)
    meter = nearest_meter(simulation.measure(hide=[event.bus]), simulation.case, event.bus)
    return sag_errors(meter.values, voltages(simulation.truth)[:, [event.bus - 1]], event).max()


def _papers_filter_error(event: Event) -> float:
    """It is slow, so it stops after the last cycle that is scored."""
    last = 17 if isinstance(event, network.Fault) else 14
    rows, truth = slice(CYCLE * last), voltages(simulated(event).truth)
    measured = rows_of(simulated(event).measure(seed=event.bus), rows)
    estimated = np.zeros_like(truth)
    estimated[rows] = network.estimate(measured, method="ukf").voltages.values
    return sag_errors(estimated, truth, event).max()


def _estimates(simulations: Sequence[network.Simulation], *setups: Setup) -> Iterator[Cells]:
    for setup in setups:
        scores = [_score(*pair, setup) for pair in zip(simulations, PAPER_EVENTS, strict=True)]
        _, errors, waveform_errors = zip(*scores, strict=True)
        yield [setup.name, *_pu(map(np.max, errors)), f"{100 * max(waveform_errors):.1f} %"]


def _papers_events(by_ngspice: Sequence[network.Simulation]) -> Iterator[Cells]:
    for name, error_of in (
        ("No meter: the voltages from before the event", _no_meter_error),
        ("The nearest meter, for the event's bus", _nearest_meter_error),
        ("`ukf`, the paper's filter and meters", _papers_filter_error),
    ):
        yield [name, *_pu(map(error_of, PAPER_EVENTS)), ""]
    ours = [simulated(event) for event in PAPER_EVENTS]
    yield from _estimates(ours, PAPERS_METERS, HIDDEN, TEN_VOLTAGES, BANK)
    yield ["**On ngspice's waveforms**", "", "", "", ""]
    yield from _estimates(by_ngspice, HIDDEN, BANK)
    yield ["**With an inexact network file**", "", "", "", ""]
    true = [network.simulate(inexact(network.ieee30(), event.bus), event) for event in PAPER_EVENTS]
    yield from _estimates(true, HIDDEN, BANK)


def _other_buses() -> Iterator[Cells]:
    """A fault at each bus that the paper's events leave out, each on its own inexact network."""
    buses = np.setdiff1d(np.arange(1, 31), [event.bus for event in PAPER_EVENTS])
    scores: dict[Setup, list[tuple[float, ...]]] = {HIDDEN: [], BANK: []}
    for bus in buses.tolist():
        event = network.Fault(bus, 0.35)
        simulation = network.simulate(inexact(network.ieee30(), 1000 + bus), event)
        for setup, so_far in scores.items():
            result, errors, _ = _score(simulation, event, setup)
            within = errors < 2 * np.array([one.uncertainty_pu for one in result.buses])
            so_far.append(
                (errors.max(), result.faulted_bus == bus, within.mean(), is_unsure(result))
            )
    for setup, rows in scores.items():
        worst, located, within, is_warned = np.transpose(rows)
        yield [
            setup.name,
            f"{np.median(worst):.4f}",
            f"{worst.max():.4f}, at bus {buses[worst.argmax()]}",
            f"{is_warned.sum():.0f}",
            f"{worst[is_warned == 0].max():.4f}",
            f"{100 * within.mean():.1f} %",
            f"{located.sum():.0f}",
        ]


def _checks(by_ngspice: Sequence[network.Simulation]) -> Iterator[Cells]:
    ours, theirs = (
        np.array([cycle_rms(voltages(one.truth)) for one in simulations])
        for simulations in (map(simulated, PAPER_EVENTS), by_ngspice)
    )
    load_flow = [bus.vm_pu for bus in network.ieee30().buses]
    distances = {
        "Our simulator against ngspice: each cycle's RMS in the three events": ours - theirs,
        "Its steady state against the network file's voltages": ours[0, 0] - load_flow,
        "The fast path against `--full`: the waveform's RMS error over four cycles at the fault": (
            fast_path_error(short_fault_record()[0])
        ),
    }
    for name, distance in distances.items():
        yield [name, *_pu([np.abs(distance).max()])]


def _ngspice(event: Event) -> network.Simulation:
    with tempfile.TemporaryDirectory() as folder:
        return spice.run(simulated(event), event, Path(folder))


def main() -> None:
    by_ngspice = [_ngspice(event) for event in PAPER_EVENTS]
    header = ["Method and meters", "Fault at bus 4", "Fault at bus 15", "Load at bus 24", "NRMSE"]
    print_table("The paper's events", header, _papers_events(by_ngspice))
    header = ["Method and meters", "Median error", "Worst error", "Warned", "Worst unwarned"]
    print_table("A fault at each other bus", [*header, "Within 2σ", "Right bus"], _other_buses())
    print_table("Checks", ["Check", "At the worst bus, pu"], _checks(by_ngspice))


if __name__ == "__main__":
    main()
