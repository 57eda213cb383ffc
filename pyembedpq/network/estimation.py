"""Every bus's waveform and sags, from a case and some meters."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pyembedpq._arguments import switch
from pyembedpq.errors import ConfigError
from pyembedpq.network import location, meters, sags, steady_state
from pyembedpq.network.case import Case, ieee30, name_buses
from pyembedpq.network.circuit import Circuit, build
from pyembedpq.network.filter_input import FilterInput, prepare
from pyembedpq.network.filters import NETWORK_VARIANCE, PAPER_VARIANCE, Filter
from pyembedpq.network.waveforms import Waveforms

METHODS = ("augmented", "bank", "ukf")
# An unknown current's variance grows each cycle by this share of its expected peak squared.
# It was tuned on the paper's three cases alone.
CURRENT_GROWTH = 0.02
# The bank skips a bus whose phasors' log-likelihood is this far behind. A filter's own likelihood
# trusts the case up to the ringing of its lines, and with an inexact one can favour such a bus.
LOG_LIKELIHOOD_MARGIN = 12.0
# The generators' reactance is fitted again if it is this many deviations out; at most so many
# times, and each time to no less than this share.
CLEAR_DEVIATIONS, MOST_REFITS, LEAST_REFIT = 4, 5, 0.3
WARNING_UNCERTAINTY_PU = 0.02  # an uncertainty that is worth a warning
LEAST_CANDIDATE, LEAST_RIVAL = 0.01, 0.05  # the probability at which a bus is listed, and warned of

Progress = Callable[[float, float], None]


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `estimate` found.

    Attributes
    ----------
    method : str
    voltages : Waveforms
        ``V1``, ``V2``, ... in peak per unit, at the measurements' times.
    rms_pu : array, (samples, buses)
        Each bus's latest half-cycle RMS, and NaN before its first.
    buses : tuple of BusResult
    frequency_hz : float
    faulted_bus : int or None
        Where the largest event was; None if the record shows none.
    candidates : dict
        Each bus where that event may have been, and the probability; likeliest first.
    warnings : tuple of str
    """

    method: str
    voltages: Waveforms
    rms_pu: np.ndarray
    buses: tuple[sags.BusResult, ...]
    frequency_hz: float
    faulted_bus: int | None
    candidates: dict[int, float]
    warnings: tuple[str, ...]


def _located(
    circuit: Circuit, checked: meters.Meters
) -> tuple[steady_state.SteadyState, location.Location]:
    """With the generators' reactance that the record shows, if it clearly differs from the
    case's."""
    tried = []
    for _ in range(MOST_REFITS + 1):
        steady = steady_state.fit(circuit, checked)
        tried.append((steady, found := location.locate(steady, checked.rows)))
        error, deviation = found.reactance_error
        if abs(error) < (CLEAR_DEVIATIONS if len(tried) == 1 else 1) * deviation:
            break
        reactance = circuit.case.generator_x_pu * max(1 + error, LEAST_REFIT)
        circuit = build(replace(circuit.case, generator_x_pu=min(max(reactance, 1e-4), 10)))
    return tried[0] if found.unexplained.any() else tried[-1]


def augmented(record: FilterInput, found: location.Location) -> Filter:
    """An unknown current at every bus, free to change fastest where the events are likeliest."""
    growth = CURRENT_GROWTH * found.current() ** 2
    first = record.circuit.voltages.start
    return Filter(record, dict(enumerate(growth, first)), NETWORK_VARIANCE)


def _bank(
    record: FilterInput, found: location.Location, progress: Progress
) -> tuple[np.ndarray, int]:
    """One filter for each candidate bus. Gives the likeliest one's voltages, and its bus."""
    first = record.circuit.voltages.start
    least = max(each.score for each in found.moved.values()) - LOG_LIKELIHOOD_MARGIN
    candidates = [(bus, each) for bus, each in found.moved.items() if each.score > least]
    best = None
    for done, (bus, hypothesis) in enumerate(candidates):
        growth = CURRENT_GROWTH * np.abs(hypothesis.currents).max(axis=1) ** 2
        unknown = dict(zip(first + np.array(hypothesis.buses), growth, strict=True))
        member = Filter(record, unknown, NETWORK_VARIANCE)
        run = member.fast()
        likelihood = member.likelihood(run)
        if best is None or likelihood > best[0]:
            best = likelihood, member, run, bus
        progress(done + 1, len(candidates))
    assert best is not None  # the likeliest bus is always a candidate
    _, member, run, bus = best
    return member.smoothed(run), bus


def likely_buses(chances: Mapping[int, float], numbers: Sequence[int]) -> dict[int, float]:
    """From the chance of each place in the bus table, those worth listing, by bus number."""
    return {numbers[bus]: chance for bus, chance in chances.items() if chance > LEAST_CANDIDATE}


def support_warnings(
    results: Sequence[sags.BusResult],
    candidates: Mapping[int, float],
    most_pu: float = WARNING_UNCERTAINTY_PU,
) -> list[str]:
    """Of the buses whose voltage is in doubt, and of a place that is."""
    warnings = []
    if poor := [one.bus for one in results if one.uncertainty_pu > most_pu]:
        worst = max(results, key=lambda result: result.uncertainty_pu)
        warnings.append(
            f"the meters cannot support the estimate at {name_buses(poor)}, which is uncertain by"
            f" up to {worst.uncertainty_pu:.2f} pu; add a meter at or near bus {worst.bus}"
        )
    if len(rivals := [bus for bus, chance in candidates.items() if chance > LEAST_RIVAL]) > 1:
        warnings.append(
            f"the meters cannot tell apart an event at {name_buses(rivals)}; a meter at one of"
            " them would"
        )
    return warnings


def _warnings(
    method: str,
    results: list[sags.BusResult],
    found: location.Location,
    candidates: dict[int, float],
) -> list[str]:
    warnings = support_warnings(results, candidates)
    if method == "ukf" and found.best.buses:
        warnings = [
            "the paper's filter has no state for the event's current, so it misjudges the sags;"
            " use the default method for those",
            *support_warnings([], candidates),
        ]
    if found.unexplained.any():
        warnings.append(
            "no balanced event explains these meters, so the estimate is rough; for a fault of one"
            " or two phases give each bus's three-phase record with --at, and else check the case"
        )
    if unseen := [
        result.bus for result, hidden in zip(results, found.unobservable, strict=True) if hidden
    ]:
        warnings.append(
            f"the meters cannot support an estimate at {name_buses(unseen)}: a shallow sag there"
            " would be lost in their noise; add a meter nearby"
        )
    return warnings


def estimate(
    measured: Waveforms,
    case: Case | None = None,
    method: str = "augmented",
    *,
    full: bool = False,
    sag_pu: float = 0.9,
    progress: Progress | None = None,
) -> Estimate:
    """Estimate every bus voltage. The event's place, size and time are not given.

    Parameters
    ----------
    measured : Waveforms
        At least one bus voltage, over four cycles or more, of which one is undisturbed. The noise,
        the frequency and the starting phase are found from it.
    case : Case, optional
        By default the paper's, `ieee30`.
    method : {"augmented", "bank", "ukf"}
        One filter with an unknown current at every bus; one filter for each candidate bus; or the
        paper's filter, which has no unknown currents.
    full : bool
        Run the augmented filter as a full unscented filter, to check the fast path. It is slow.
    sag_pu : float
        A sag starts below this share of the bus's undisturbed voltage.
    progress : callable, optional
        Called with the work done and the total, by the slower methods.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> simulation = pq.network.simulate(event=pq.network.Fault(bus=4))
    >>> result = pq.network.estimate(simulation.measure(hide=[4]))
    >>> result.faulted_bus, result.buses[3].metered, round(result.buses[3].min_pu, 1)
    (4, False, 0.7)
    """
    if method not in METHODS:
        raise ConfigError(f"method is {method!r}; it must be one of {', '.join(METHODS)}")
    if switch("full", full) and method == "bank":
        raise ConfigError("the bank runs on the fast path only; leave out full")
    sags.check_threshold(sag_pu)
    progress = progress or (lambda done, total: None)
    circuit = build(case or ieee30())
    numbers = [bus.bus for bus in circuit.case.buses]
    checked = meters.check(circuit, measured)
    steady, found = _located(circuit, checked)
    record, place = prepare(checked, steady), found.main_bus
    if method == "ukf":
        voltages = Filter(record, {}, PAPER_VARIANCE).full(progress).voltages
    elif method == "bank" and place is not None:
        voltages, place = _bank(record, found, progress)
    else:
        chosen = augmented(record, found)
        voltages = chosen.smoothed(chosen.full(progress) if full else chosen.fast())
    voltages = record.finish(voltages)

    magnitudes = np.abs(steady_state.cycle_phasors(voltages, steady.angles, steady.cycle))
    deviations = np.hypot(found.deviation(magnitudes), steady.deviation)
    names, results, levels = circuit.names[circuit.voltages], [], []
    before = np.abs(steady.circuit.phasors[circuit.voltages])
    monitored = sags.monitor_buses(
        (voltages / before)[:, :, None], checked.rate, steady.hertz, sag_pu
    )
    for index, (shares, events) in enumerate(monitored):
        levels.append(rms := before[index] * shares[:, 0])
        results.append(
            sags.BusResult(
                numbers[index],
                names[index] in checked.columns,
                float(before[index]),
                float(np.nanmin(rms)),
                float(deviations[index]),
                events,
            )
        )
    candidates = likely_buses(found.chances(), numbers)
    return Estimate(
        method,
        Waveforms(checked.time_s, names, voltages),
        np.transpose(levels),
        tuple(results),
        steady.hertz,
        None if place is None else numbers[place],
        candidates,
        (*checked.warnings, *steady.warnings, *_warnings(method, results, found, candidates)),
    )
