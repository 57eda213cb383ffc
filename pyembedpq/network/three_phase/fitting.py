"""Fitting one hypothesis to the meters' phasors, and how well they support it."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from pyembedpq.network.three_phase.components import FAULT_TYPES
from pyembedpq.network.three_phase.fault_model import (
    FAULT,
    Channels,
    FaultModel,
    Hypothesis,
)
from pyembedpq.network.three_phase.sequences import Sequences

MOST_STEPS = 12
LONGEST_STEP = 1.5  # deviations; the model is far from linear beyond that
SETTLED, SETTLED_SHARE = 0.05, 0.01  # what a further step must promise to take off the misfit
EARLY_STEPS, EARLY_LENIENCY = 2, 3  # at first the linear model may overstate the misfit so much
SHORTENING = 3  # of the step, after one that failed
ROUGH_ERROR = 0.15  # of a change, before the network is fitted
# The types worth fitting: how many, and how much worse than the best their rough misfit may be.
MOST_TYPES, TYPE_TIMES, TYPE_MARGIN = 2, 1.5, 4.0
# The fault's unknowns that a rough look tries: size and angle in the phases, and size to earth.
_TRIALS = np.array(
    [
        (size, angle, earth, angle, 0, 0)
        for size, angle, earth in itertools.product(
            (-2, -1, -0.5, -0.2, 0.1, 0.4, 0.7, 1, 1.3, 1.6, 2, 2.4, 3),
            (-1.6, -0.3, 1),
            (-1, 0.5, 1.5),
        )
    ]
)


class Readings(NamedTuple):
    """What the meters read at the height of the event."""

    channels: Channels
    ratios: np.ndarray  # each channel's phasor over that before the event
    errors: np.ndarray  # the deviation of each one's real and imaginary part

    def of(self, kept: np.ndarray) -> "Readings":
        buses, weights = self.channels
        return Readings(Channels(buses[kept], weights[kept]), self.ratios[kept], self.errors[kept])

    def sizes(self) -> np.ndarray:
        """For each channel, the largest change of any at its bus."""
        buses = self.channels.buses
        return (np.abs(self.ratios - 1) * (buses[:, None] == buses)).max(axis=1)


class Fit(NamedTuple):
    hypothesis: Hypothesis
    unknowns: np.ndarray
    misfit: float  # the sum of squares of the residuals and the unknowns, in deviations
    evidence: float  # the logarithm of the readings' probability, less a constant


def _linearised(
    model: FaultModel, readings: Readings, unknowns: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Residuals and their slopes, as real numbers in deviations."""
    ratios, slopes = model.predict(unknowns)
    residuals = (readings.ratios - ratios) / readings.errors
    slopes = slopes / readings.errors[:, None]
    return np.hstack([residuals.real, residuals.imag]), np.vstack([slopes.real, slopes.imag])


def fit(
    sequences: Sequences,
    readings: Readings,
    hypothesis: Hypothesis,
    start: np.ndarray,
    hopeless: float = math.inf,
) -> Fit:
    """Gauss-Newton to the likeliest unknowns, and Laplace's approximation about them.

    It gives up once the misfit is sure to stay above `hopeless`.
    """
    model = FaultModel(sequences, readings.channels, hypothesis)
    unknowns, reach = start, LONGEST_STEP
    residuals, slopes = _linearised(model, readings, unknowns)
    misfit = residuals @ residuals + unknowns @ unknowns
    for count in range(MOST_STEPS):
        covariance = slopes @ slopes.T + np.eye(len(slopes))
        innovation = residuals + slopes @ unknowns
        weighted = np.linalg.solve(covariance, innovation)
        reachable = innovation @ weighted
        is_settled = misfit - reachable < SETTLED + SETTLED_SHARE * misfit
        if is_settled or reachable > hopeless * (EARLY_LENIENCY if count < EARLY_STEPS else 1):
            break
        step = slopes.T @ weighted - unknowns
        tried = unknowns + step * min(1, reach / np.abs(step).max())
        its_residuals, its_slopes = _linearised(model, readings, tried)
        its_misfit = its_residuals @ its_residuals + tried @ tried
        # A step that has curved off a narrow valley's floor is still good if the next can return.
        its_innovation = its_residuals + its_slopes @ tried
        if (
            its_misfit < misfit
            or its_innovation @ np.linalg.solve(covariance, its_innovation) < misfit
        ):
            unknowns, residuals, slopes, misfit = tried, its_residuals, its_slopes, its_misfit
        else:
            reach = min(reach, np.abs(step).max()) / SHORTENING
    log_volume = np.linalg.slogdet(covariance)[1]
    return Fit(hypothesis, unknowns, misfit, -(misfit + log_volume) / 2)


def starts(
    sequences: Sequences, readings: Readings, hypothesis: Hypothesis, network: np.ndarray
) -> dict[str | None, np.ndarray]:
    """The types of fault that are worth fitting at a place, each with unknowns to start from.

    The likeliest is first, and the last is None, an event of no type.
    """
    model = FaultModel(sequences, readings.channels, hypothesis)
    response = model.response(network)
    errors = np.hypot(readings.errors, ROUGH_ERROR * readings.sizes())
    signatures = model.signatures(response, network) / errors
    changes = (readings.ratios - 1) / errors

    def with_fault(fault: np.ndarray) -> np.ndarray:
        unknowns = network.copy()
        unknowns[FAULT] = fault
        return unknowns

    rough = []
    for phases in FAULT_TYPES:
        left = changes - model.of_type(phases).currents(response.own, _TRIALS) @ signatures
        misfits = np.sum(np.abs(left) ** 2, axis=1) + np.sum(_TRIALS**2, axis=1)
        rough.append((misfits.min(), phases, _TRIALS[misfits.argmin()]))
    rough.sort(key=lambda each: each[0])
    found: dict[str | None, np.ndarray] = {
        phases: with_fault(trial)
        for misfit, phases, trial in rough[:MOST_TYPES]
        if misfit < TYPE_TIMES * rough[0][0] + TYPE_MARGIN
    }
    effects = (model.of_type(None).currents(response.own, np.eye(6)) @ signatures).conj()
    normal = (effects @ effects.conj().T).real + np.eye(6)
    return found | {None: with_fault(np.linalg.solve(normal, (effects @ changes).real))}


def posterior(
    sequences: Sequences, readings: Readings, found: Fit, channels: Channels
) -> tuple[np.ndarray, np.ndarray]:
    """What these channels would read if a fit's hypothesis holds, and the variance of its size."""
    ratios, slopes = FaultModel(sequences, channels, found.hypothesis).predict(found.unknowns)
    slopes = (slopes * np.exp(-1j * np.angle(ratios))[:, None]).real
    model = FaultModel(sequences, readings.channels, found.hypothesis)
    seen = _linearised(model, readings, found.unknowns)[1]
    shared = seen @ slopes.T
    known = shared * np.linalg.solve(seen @ seen.T + np.eye(len(seen)), shared)
    return ratios, (np.sum(slopes**2, axis=1) - known.sum(axis=0)).clip(0)


def misfit_by_bus(sequences: Sequences, readings: Readings, found: Fit) -> dict[int, float]:
    """By how much the misfit would fall without each bus's record, if the model were linear."""
    model = FaultModel(sequences, readings.channels, found.hypothesis)
    residuals, slopes = _linearised(model, readings, found.unknowns)
    precision = np.linalg.inv(slopes @ slopes.T + np.eye(len(slopes)))
    weighted = precision @ (residuals + slopes @ found.unknowns)
    buses = np.tile(readings.channels.buses, 2)

    def misfit(own: np.ndarray) -> float:
        return weighted[own] @ np.linalg.solve(precision[np.ix_(own, own)], weighted[own])

    return {bus: misfit(buses == bus) for bus in np.unique(buses).tolist()}
