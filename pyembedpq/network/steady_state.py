"""Fits a circuit's steady state to a record's undisturbed cycles.

A record may start at any point on the wave and run off its nominal frequency, and the network is
never quite at the case's operating point. Once those are fitted, only events are left to estimate.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.network.circuit import Circuit
from pyembedpq.network.meters import Meters

# How well a case is taken to describe its network: deviations, as shares of each value.
BRANCH_ERROR, LOAD_ERROR, SOURCE_ERROR, DEVICE_ERROR = 0.05, 0.15, 0.1, 0.4
EMF_ERROR = 0.01
# The meters' gain errors may be of any of these sizes, with these prior probabilities.
GAIN_ERRORS = {0.003: 0.5, 0.01: 0.45, 0.03: 0.05}
COMMON_EMF_ERROR = 0.05
WANDER_PU = 3e-4  # a real network's between events, whatever its meters' noise
# A meter is warned of if it is this far from the fitted steady state, or from the case's.
WARNING_DEVIATIONS, WARNING_MISFIT_PU = 4, 0.1
LEAST_BIAS_DEVIATION_PU = 0.01  # so that an exact meter is not warned of for a trifle
MOST_REFERENCES = 50  # cycles tried as the undisturbed one


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Phasors are relative to `angles`, and cycles are counted from the first sample."""

    circuit: Circuit  # with the fitted steady state
    hertz: float
    cycle: int  # samples
    angles: np.ndarray  # of the sources, at each sample
    quiet: np.ndarray  # which cycles are undisturbed
    changes: np.ndarray  # (meters, cycles): phasors less their steady ones; NaN in a long gap
    variance: np.ndarray  # of a meter's phasor over one cycle
    deviation: np.ndarray  # of each bus's steady voltage
    gain_error: float  # the likeliest deviation of the meters' gains
    warnings: tuple[str, ...]


def cycle_phasors(values: np.ndarray, angles: np.ndarray, cycle: int) -> np.ndarray:
    """(columns, cycles): the least-squares phasor of each whole cycle."""
    count = len(values) // cycle
    turn = angles[:cycle] - angles[0]
    fit = np.linalg.pinv(np.c_[np.cos(turn), -np.sin(turn), np.ones(cycle)])
    parts = fit @ values[: count * cycle].reshape(count, cycle, -1)
    windows = angles[: count * cycle].reshape(count, cycle)
    return (parts[:, 0] + 1j * parts[:, 1]).T * np.exp(-1j * (windows - turn).mean(axis=1))


def model_error(circuit: Circuit, phasors: np.ndarray) -> np.ndarray:
    """The deviation of each equation, when the states are `phasors` and parameters are inexact."""
    share = np.array(
        [SOURCE_ERROR if name[:2] == "IG" else LOAD_ERROR for name in circuit.names], float
    )
    share[: circuit.voltages.start] = BRANCH_ERROR
    own = share * np.abs(1j * circuit.storage - np.diag(circuit.coupling))
    return (own + DEVICE_ERROR * np.abs(circuit.device_admittance)) * np.abs(phasors)


def _compare(
    phasors: np.ndarray, to: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each cycle, how far it is turned from `to`, and the mean square of what is left."""
    weighted = phasors * np.conj(to) / variance[:, None]
    turn = np.angle(np.nansum(weighted, axis=0))
    left = np.abs(phasors * np.exp(-1j * turn) - to) ** 2 / variance[:, None]
    count = np.isfinite(left).sum(axis=0)
    return turn, np.where(count, np.nansum(left, axis=0) / count.clip(1), np.inf)


def _frequency(meters: Meters, variance: np.ndarray) -> float:
    """From the turn between neighbouring cycles, over the pairs that are most alike."""
    cycle = round(meters.rate / meters.hertz)
    angles = 2 * math.pi * meters.hertz / meters.rate * np.arange(len(meters.values))
    phasors = cycle_phasors(meters.values[:, : len(variance)], angles, cycle)
    turn, left = _compare(phasors[:, 1:], phasors[:, :-1], variance)
    if not np.isfinite(left).any():
        raise InputError("no meter has two whole cycles in a row; give a record with fewer gaps")
    alike = left <= 2 * np.median(left[np.isfinite(left)])
    hertz = meters.hertz + np.median(turn[alike]) * meters.rate / (2 * math.pi * cycle)
    return next((nominal for nominal in (50.0, 60.0) if abs(hertz - nominal) < 0.01), float(hertz))


def _undisturbed(
    phasors: np.ndarray, expected: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Which cycles are like the first steady one near the case, and each one's turn from it."""
    total_variance = variance + (BRANCH_ERROR * np.abs(expected)) ** 2 / 25
    turn, misfit = _compare(phasors, expected[:, None], total_variance)
    present = np.isfinite(phasors).sum(axis=0)
    misfit[present < present.max()] = np.inf
    near = np.flatnonzero(misfit <= 3 * misfit.min() + 1)[:MOST_REFERENCES]
    alike = 1.2 + 3 / math.sqrt(len(phasors))
    # A cycle that few others resemble is in a transient, such as a simulator's start.
    peers = np.array(
        [np.sum(_compare(phasors, phasors[:, [k]], 2 * variance)[1] < alike) for k in near]
    )
    first = near[np.argmax(peers >= peers.max() / 2)]
    reference = phasors[:, [first]] * np.exp(-1j * turn[first])
    for noisier in (2, 1.5, 1.2):  # at first against one cycle, then against a mean of them
        turn, left = _compare(phasors, reference, variance)
        quiet = left <= max(noisier * alike, left.min())
        reference = _mean(phasors[:, quiet] * np.exp(-1j * turn[quiet]))[:, None]
    return quiet, turn


def _mean(rows: np.ndarray) -> np.ndarray:
    count = np.isfinite(rows).sum(axis=1)
    return np.where(count, np.nansum(rows, axis=1) / count.clip(1), np.nan)


def probabilities(scores: Iterable[float]) -> np.ndarray:
    """From their logarithms, less any constant."""
    logs = np.array(list(scores))
    odds = np.exp(logs - logs.max(initial=-np.inf))
    return odds / odds.sum()


def _gain_error_chances(
    covariance: np.ndarray, expected: np.ndarray, excess: np.ndarray
) -> dict[float, float]:
    """How likely each of `GAIN_ERRORS` is, given how far the meters are from the case."""
    scores = []
    for error, prior in GAIN_ERRORS.items():
        root = np.linalg.cholesky(covariance + np.diag(np.abs(error * expected) ** 2))
        misfit = np.sum(np.abs(np.linalg.solve(root, excess)) ** 2)
        scores.append(math.log(prior) - misfit - 2 * np.log(np.diag(root).real).sum())
    return dict(zip(GAIN_ERRORS, probabilities(scores).tolist(), strict=True))


def fit(circuit: Circuit, meters: Meters) -> SteadyState:
    """The likeliest steady state, given the meters and how inexact a case usually is."""
    rows, expected = meters.rows, circuit.phasors[meters.rows]
    variance = 4 * meters.noise[: len(rows)] ** 2 * meters.hertz / meters.rate + WANDER_PU**2
    hertz = _frequency(meters, variance)
    cycle, samples = round(meters.rate / hertz), np.arange(len(meters.values))
    angles = 2 * math.pi * hertz / meters.rate * samples
    phasors = cycle_phasors(meters.values[:, : len(rows)], angles, cycle)
    quiet, turn = _undisturbed(phasors, expected, variance)
    middles = (np.arange(len(quiet)) + 0.5) * cycle
    angles = angles + np.interp(samples, middles[quiet], np.unwrap(turn[quiet]))
    phasors = cycle_phasors(meters.values[:, : len(rows)], angles, cycle)
    steady = _mean(phasors[:, quiet])
    seen = np.isfinite(steady)
    excess = np.where(seen, steady - expected, 0)

    errors = np.hypot(model_error(circuit, circuit.phasors), EMF_ERROR * np.abs(circuit.sources))
    # The last cause moves all the EMFs together.
    causes = np.c_[np.diag(errors), COMMON_EMF_ERROR * circuit.sources]
    effects = circuit.response @ causes
    metered = effects[rows] * seen[:, None]
    by_case, noise = metered @ metered.conj().T, variance / quiet.sum()
    chances = _gain_error_chances(by_case + np.diag(noise), expected * seen, excess)
    gain_error = max(chances, key=chances.__getitem__)
    doubt = sum(chance * error**2 for error, chance in chances.items()) - gain_error**2
    noise += (gain_error * np.abs(expected)) ** 2
    gain = np.linalg.solve(by_case + np.diag(noise), metered).conj().T
    shift = effects @ (gain @ excess)
    at_buses = effects[circuit.voltages]
    by_meter = at_buses @ gain
    bus_variance = np.sum((at_buses - by_meter @ metered) * at_buses.conj(), axis=1).real
    # A gain error lies wholly along the voltage, where the other errors have half their variance.
    bus_variance += (
        (gain_error**2 + 2 * max(doubt, 0)) * np.abs(by_meter) ** 2 @ np.abs(expected) ** 2
    )
    fitted = replace(
        circuit, sources=circuit.sources + causes @ (gain @ excess), phasors=circuit.phasors + shift
    )
    bias = np.where(seen, excess - shift[rows], 0)
    bias_deviations = np.abs(bias) / np.sqrt(noise + LEAST_BIAS_DEVIATION_PU**2)
    return SteadyState(
        fitted,
        hertz,
        cycle,
        angles,
        quiet,
        phasors - (expected + shift[rows] + bias)[:, None],
        variance * (1 + 1 / quiet.sum()),
        np.sqrt(bus_variance.clip(0) / 2),
        gain_error,
        tuple(_misfit_warnings(circuit, meters, np.abs(excess), bias_deviations)),
    )


def _misfit_warnings(
    circuit: Circuit, meters: Meters, excess: np.ndarray, bias: np.ndarray
) -> list[str]:
    if bias.max() > WARNING_DEVIATIONS:
        return [
            f"{meters.columns[bias.argmax()]} disagrees with the case and the other meters even in"
            " the quietest cycles, so the estimate is unsound; check its bus, sign and scale, and"
            " that the record has a cycle without an event"
        ]
    excess = excess * [name[0] == "V" for name in meters.columns[: len(excess)]]
    if excess.max() > WARNING_MISFIT_PU:
        return [
            f"{meters.columns[excess.argmax()]} is {excess.max():.2f} pu from the steady state of"
            f" {circuit.case.name} even in the quietest cycles; check the case, that values are"
            " peak per unit, and that the record has a cycle without an event"
        ]
    return []
