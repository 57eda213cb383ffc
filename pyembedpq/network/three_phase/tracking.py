"""Every bus's three waveforms, by a Kalman filter on each Clarke component of the change.

The alpha and beta components of a change both obey the positive-sequence circuit, and the zero
component obeys its own. In each, the fault is an unknown current at one place, as in the paper's
single-phase estimate, so the filter follows a fault that changes its type or its size.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from pyembedpq.network.circuit import Circuit
from pyembedpq.network.filter_input import FilterInput, harmonic_phasors, sum_of_harmonics
from pyembedpq.network.filters import Filter
from pyembedpq.network.three_phase.circuits import change_circuit, with_node
from pyembedpq.network.three_phase.components import (
    ALPHA,
    BETA,
    PHASES_OF_CLARKE,
    PHASES_OF_SEQUENCES,
    POSITIVE,
    ZERO,
    balanced_phases,
    phases_of_clarke,
)
from pyembedpq.network.three_phase.fault_model import FAULT, OWN_UNKNOWNS, FaultModel
from pyembedpq.network.three_phase.records import CYCLE
from pyembedpq.network.three_phase.scaling import BALANCED, BEFORE, Scaled

STEP_RAD = 2 * math.pi / CYCLE
HIGHEST_ORDER, STEADY_CYCLES = 40, 4
# The variance of the fault's current grows each cycle by this share of its square. More lets noise
# into a deep sag, and less rounds its edges.
CURRENT_GROWTH = 0.0005
NETWORK_VARIANCE = 1e-12  # the fit has already taken up the network's errors
SAMPLE_ERROR = 0.03  # of a meter's change, which keeps noise and ringing from being magnified
LEAST_ZERO_SHARE = 0.3  # of the fault's voltage, allowed for in case it spreads to earth
LEAST_ZERO_ERROR_PU = 1e-3
UNMETERED_ZERO_ERROR = 0.2  # of a zero sequence that only the fault's type gives

Metered = dict[int, tuple[np.ndarray, float]]  # by node, one component's values and their error


class Tracked(NamedTuple):
    """What `track` gives, with the steps from the event's onset and their times."""

    waves: np.ndarray
    steps: np.ndarray
    time_s: np.ndarray
    hertz: float


class Meter(NamedTuple):
    """One record's part in the filters."""

    bus: int  # its place in the bus table
    changes: np.ndarray  # (steps, components), per unit; NaN where the record does not give one
    error: float
    harmonics: np.ndarray  # (orders, phases) before the event, as shares of the voltage


def _meter(
    one: Scaled, bus: int, clock: int, level: float, steps: np.ndarray, angles: np.ndarray
) -> Meter:
    known = np.flatnonzero((steps < BEFORE.stop) & np.isfinite(one.waves).all(axis=1))
    known = known[-CYCLE * min(len(known) // CYCLE, STEADY_CYCLES) :]
    waves = one.waves * np.abs(one.weights @ BALANCED)
    steady = harmonic_phasors(waves[known], angles[known], HIGHEST_ORDER + 1)
    changes = waves - sum_of_harmonics(steady, angles)
    changes[steps < 0] = np.nan_to_num(changes[steps < 0])  # a record may start later than others
    noise = changes[known].std()
    mix = one.weights @ phases_of_clarke(clock)
    unmix = np.linalg.pinv(mix, 1e-9)
    is_measured = np.isclose(np.diag(unmix @ mix), 1)
    components = np.where(is_measured, level * changes @ unmix.T, np.nan)
    size = np.nanmax(np.abs(one.ratios - 1))
    steady[:2] = 0
    error = math.hypot(noise, SAMPLE_ERROR * size, one.placed.noise * math.sqrt(CYCLE) / 2)
    return Meter(bus, components, error, steady @ np.linalg.pinv(one.weights).T)


def _without_offsets(estimate: np.ndarray, metered: np.ndarray) -> np.ndarray:
    """Less each node's decaying offset, beyond its share of that in a metered node's change.

    The circuit infers the fault current's offset from the integral of the meters' voltages, and
    recorders and their transformers do not pass that faithfully.
    """
    from scipy.ndimage import uniform_filter1d

    shares = metered @ estimate / (metered @ metered + 1e-30)
    return estimate - uniform_filter1d(estimate - np.outer(metered, shares), CYCLE, axis=0)


def _filter_input(
    circuit: Circuit, nodes: list[int], values: np.ndarray, errors: np.ndarray
) -> FilterInput:
    """The circuit holds only the change, so it starts at rest and has no harmonics to add."""
    rows = circuit.voltages.start + np.array(nodes)
    names, angles = tuple(circuit.names[row] for row in rows), STEP_RAD * np.arange(len(values))
    rest = np.zeros(len(circuit.names))
    return FilterInput(circuit, names, rows, STEP_RAD, 1, angles, values, errors, rest, np.zeros(1))


def _filtered(
    circuit: Circuit, node: int, current: float, *components: Metered
) -> Iterator[np.ndarray]:
    """(steps, nodes) for each component. Those that the same meters see share one gain."""
    unknown = {circuit.voltages.start + node: CURRENT_GROWTH * current**2}
    filters: dict[tuple[tuple[int, float], ...], Filter] = {}
    for meters in components:
        values = np.column_stack([values for values, _ in meters.values()])
        errors = np.array([error for _, error in meters.values()])
        if (key := tuple(zip(meters, errors, strict=True))) in filters:
            chosen = filters[key].with_values(values)
        else:
            record = _filter_input(circuit, list(meters), values, errors)
            chosen = filters[key] = Filter(record, unknown, NETWORK_VARIANCE)
        estimate = chosen.smoothed(chosen.fast())
        clearest = int(np.argmax(np.nansum(values**2, axis=0) / errors))
        read, estimated = values[:, clearest], estimate[:, list(meters)[clearest]]
        yield _without_offsets(estimate, np.where(np.isnan(read), estimated, read))


def _zero_from_type(changes: np.ndarray, at_fault: np.ndarray) -> tuple[np.ndarray, float]:
    """The zero component at the fault, in step with alpha and beta there as the fit found it.

    It counts where no meter sees the zero sequence: behind a delta, or with line voltages alone.
    `at_fault` is the three components' phasors.
    """
    axis = np.linalg.svd(np.column_stack([at_fault[1:].real, at_fault[1:].imag]))[0][:, 0]
    wave, gain = changes @ axis, at_fault[ZERO] / (axis @ at_fault[1:])
    padded = np.pad(wave, CYCLE // 4)
    leading = (padded[CYCLE // 2 :] - padded[: -CYCLE // 2]) / 2
    error = UNMETERED_ZERO_ERROR * abs(at_fault[ZERO]) * max(abs(gain), 1)
    return gain.real * wave + gain.imag * leading, error + LEAST_ZERO_ERROR_PU


def _changes(model: FaultModel, unknowns: np.ndarray, meters: Sequence[Meter]) -> np.ndarray:
    """(steps, buses, components), before the transformers' shifts."""
    sequences, place = model.sequences, model.hypothesis.place
    networks, node = sequences.with_errors(model.nominal, unknowns[:-OWN_UNKNOWNS]), place.bus
    if place.branch is not None:
        networks = [with_node(one, place.branch, place.share_with(unknowns)) for one in networks]
        node = len(sequences.before)
    own = model.response(unknowns).own
    currents = math.sqrt(3) * model.currents(own, unknowns[FAULT])
    size = float(np.linalg.norm(currents))

    def seen(component: int) -> Metered:
        return {
            one.bus: (one.changes[:, component], one.error)
            for one in meters
            if np.isfinite(one.changes[:, component]).any()
        }

    positive = change_circuit(networks[POSITIVE], sequences.case)
    alpha, beta = _filtered(positive, node, size, seen(ALPHA), seen(BETA))
    zero_meters = seen(ZERO)
    if "G" in (model.hypothesis.phases or "") and node not in zero_meters:
        at_fault = PHASES_OF_CLARKE.T @ PHASES_OF_SEQUENCES @ (own * currents)
        zero_meters[node] = _zero_from_type(
            np.column_stack([alpha[:, node], beta[:, node]]), at_fault
        )
    zero = np.zeros_like(alpha)
    if zero_meters:
        size = max(abs(currents[ZERO]), LEAST_ZERO_SHARE * size * abs(own[POSITIVE] / own[ZERO]))
        (zero,) = _filtered(change_circuit(networks[ZERO], sequences.case), node, size, zero_meters)
    return np.stack([zero, alpha, beta], axis=2)[:, : len(sequences.before)]


def track(
    model: FaultModel,
    unknowns: np.ndarray,
    scaled: Sequence[Scaled],
    steps: np.ndarray,
    angles: np.ndarray,
) -> np.ndarray:
    """(steps, buses, phases), as shares of each bus's peak before the event.

    `angles` is the phase of the case's reference at each step.
    """
    sequences, before = model.sequences, model.before(unknowns)
    clocks = sequences.windings.bus_clocks(model.hypothesis.earthing)
    buses = [sequences.place[one.bus] for one in scaled]
    meters = [
        _meter(one, bus, clocks[bus], abs(before[bus]), steps, angles)
        for one, bus in zip(scaled, buses, strict=True)
    ]
    changes = _changes(model, unknowns, meters)
    changes[(steps >= -CYCLE) & (steps < -2)] = 0  # smoothing spreads the onset backwards
    phasors = balanced_phases(clocks) * (before / np.abs(before))[:, None]
    waves = (phasors * np.exp(1j * angles)[:, None, None]).real
    # A bus is given the steady harmonics of the meter that is the least impedance away.
    impedances = np.linalg.inv(model.nominal[POSITIVE].matrix())
    between = np.diag(impedances)[:, None] + np.diag(impedances)[buses] - 2 * impedances[:, buses]
    for bus, nearest in enumerate(np.abs(between).argmin(axis=1)):
        meter = meters[nearest]
        ahead = np.angle(phasors[bus, 0] / phasors[meter.bus, 0])
        waves[:, bus] += sum_of_harmonics(meter.harmonics, angles + ahead)
        waves[:, bus] += changes[:, bus] @ phases_of_clarke(clocks[bus]).T / abs(before[bus])
    for one, bus in zip(scaled, buses, strict=True):
        measured = one.waves * np.abs(one.weights @ BALANCED)
        waves[:, bus] += (
            np.nan_to_num(measured - waves[:, bus] @ one.weights.T) @ np.linalg.pinv(one.weights).T
        )
    return waves
