"""Where a record's events can have been, from each cycle's phasors.

An event draws a current at one bus, and a record holds few events. Each hypothesis is a set of
buses; it is weighed by how much of the meters' change it explains, allowing for noise and for an
inexact case. Hypotheses that the meters cannot tell apart make up most of the uncertainty.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyembedpq.network.steady_state import SteadyState, model_error, probabilities

MOST_EVENTS = 4
MOST_MISFIT = 4.0  # times the usual variance
METERED_SHARE = 0.2  # of an unexplained change, by which the filter may leave a bus's own meter
LEAST_VISIBLE = 6.0  # a change of fewer deviations than this is lost in the noise
REACTANCE_SPREAD = 1.2  # of all the generators' reactance, which no case holds, as a share of it
GENERATING_PENALTY = 6.0  # the log-likelihood that an event loses if it has to be a generator
PENALTY_STEP_PU = 0.05  # the scale of how far an event goes beyond what a passive load can do
ABOVE_NOISE = 1.15  # times the largest singular value that noise alone would give
MOST_LOST = 0.05  # of the disturbance; a meter whose gaps hide more is not used, if another will do


class Hypothesis(NamedTuple):
    buses: tuple[int, ...]  # places in the bus table
    score: float  # log-likelihood
    currents: np.ndarray  # (buses, cycles)
    voltages: np.ndarray  # (all buses, cycles): each bus's magnitude
    variance: np.ndarray  # of those, at the height of the event


def _probabilities(hypotheses: Iterable[Hypothesis]) -> np.ndarray:
    return probabilities(each.score for each in hypotheses)


@dataclass(frozen=True, eq=False)
class Location:
    """Arrays have an entry for each bus."""

    hypotheses: list[Hypothesis]
    best: Hypothesis
    main_bus: int | None  # that of its events which moves the voltages most
    moved: dict[int, Hypothesis]  # the best, with that event moved to each bus; likeliest first
    activity: np.ndarray  # each cycle's share of the disturbance
    unobservable: np.ndarray  # an event here could take a tenth off the voltage unseen
    # The generators' true reactance over the case's, less 1, and its deviation.
    reactance_error: tuple[float, float]
    # If no few events explain the record, a bus may be out by as much as any meter changed.
    unexplained: np.ndarray
    # For a lone event: that event at each bus, if the generators' reactance may be anything.
    with_any_reactance: list[Hypothesis]

    def chances(self) -> dict[int, float]:
        """The probability that the main event was at each bus, likeliest first."""
        return dict(zip(self.moved, _probabilities(self.moved.values()).tolist(), strict=True))

    def current(self) -> np.ndarray:
        """The expected peak of the unknown current, over all hypotheses."""
        squares = np.zeros(len(self.unobservable))
        for hypothesis, weight in zip(
            self.hypotheses, _probabilities(self.hypotheses), strict=True
        ):
            squares[list(hypothesis.buses)] += weight * np.abs(hypothesis.currents).max(axis=1) ** 2
        return np.sqrt(squares)

    def deviation(self, magnitudes: np.ndarray) -> np.ndarray:
        """The RMS error to expect of these magnitudes, (buses, cycles), during the events."""
        variance = np.zeros(len(magnitudes))
        for hypotheses in filter(None, (self.hypotheses, self.with_any_reactance)):
            squares = [
                (magnitudes - each.voltages) ** 2 @ self.activity + each.variance
                for each in hypotheses
            ]
            variance = np.maximum(variance, _probabilities(hypotheses) @ squares)
        return np.sqrt(variance + self.unexplained**2)


class _HypothesisScorer:
    """Weighs hypotheses by generalised least squares.

    The case's errors matter in proportion to `moved`, the states' change at the event's height.
    `spread` is the deviation of the generators' common reactance, as a share of it.
    """

    def __init__(
        self,
        steady_state: SteadyState,
        rows: np.ndarray,
        used: np.ndarray,
        moved: np.ndarray,
        spread: float,
    ) -> None:
        circuit, changes = steady_state.circuit, np.nan_to_num(steady_state.changes[used])
        buses, self.steady = circuit.voltages, circuit.phasors[circuit.voltages]
        # Each equation has its own error, and the generators' reactances share one more, the last.
        shared = spread * circuit.generator_impedances * moved
        self.reactance_spread = spread
        effects = np.c_[circuit.response * model_error(circuit, moved), -circuit.response @ shared]
        noise = (
            steady_state.variance[used]
            + (steady_state.gain_error * np.abs(changes).max(axis=1)) ** 2
        )
        metered = effects[rows[used]]
        whiten = np.linalg.inv(np.linalg.cholesky(metered @ metered.conj().T + np.diag(noise)))
        self.changes = whiten @ changes
        self.by_reactance = whiten @ metered[:, -1]
        self.signatures = -whiten @ circuit.response[rows[used], buses]
        self.carry = effects[buses] @ (whiten @ metered).conj().T  # misfit, to the bus voltages
        # What a unit current at each bus does to the bus voltages, beside that.
        self.transfer = -circuit.response[buses, buses] - self.carry @ self.signatures
        self.variance = np.sum(np.abs(effects[buses]) ** 2, axis=1)
        self.variance = (self.variance - np.sum(np.abs(self.carry) ** 2, axis=1)).clip(0)
        # The case's errors repeat in every cycle, so an event counts once however long it lasts.
        shapes, sizes, courses = np.linalg.svd(self.changes, full_matrices=False)
        strong = sizes > ABOVE_NOISE * sum(np.sqrt(self.changes.shape))
        peaks = np.abs(courses[strong]).max(axis=1, initial=0)
        repeats = np.clip(peaks**-2, 1, 1 + 1e3 / (sizes[strong] * peaks) ** 2)
        self.evidence = shapes[:, strong] * sizes[strong] * peaks * np.sqrt(repeats)
        self.largest = shapes[:, strong][:, :1] * (sizes[strong] * peaks)[:1]
        self.courses = int(strong.sum())  # how many different ones the changes take
        self.penalty_per_bus = 2 * strong.sum() + np.log(len(self.steady))

    def _left(self, buses: tuple[int, ...], columns: np.ndarray) -> np.ndarray:
        signatures = self.signatures[:, list(buses)]
        return columns - signatures @ (np.linalg.pinv(signatures, 1e-6) @ columns)

    def reactance_error(self, bus: int) -> tuple[float, float]:
        """The generators' true reactance over the case's, less 1, and its deviation."""
        peak = np.abs(self((bus,)).currents[0]).argmax()
        left = self._left((bus,), np.c_[self.by_reactance, self.changes[:, peak]])
        seen, error = left[:, 0].conj() @ left
        spread = self.reactance_spread
        return spread * error.real, spread * math.sqrt(max(1 - seen.real, 0) / 2)

    def explains(self, buses: tuple[int, ...]) -> bool:
        """Whether these are credible events. Many that take one course stand for something else."""
        left = np.sum(np.abs(self._left(buses, self.largest)) ** 2)
        is_close = left < MOST_MISFIT * max(len(self.changes) - len(buses), 1)
        return bool(is_close and len(buses) <= self.courses + 1)

    def __call__(self, buses: tuple[int, ...]) -> Hypothesis:
        places = list(buses)
        signatures, transfer = self.signatures[:, places], self.transfer[:, places]
        fit = np.linalg.pinv(signatures, 1e-6)
        currents = fit @ self.changes
        change = transfer @ currents + self.carry @ self.changes
        score = -np.sum(np.abs(self.evidence - signatures @ (fit @ self.evidence)) ** 2)
        implausibility = 0.0
        for bus, current in zip(buses, currents, strict=True):
            peak = np.abs(current).argmax()
            before, during = self.steady[bus], self.steady[bus] + change[bus, peak]
            implausibility += (max(abs(during / before - 1) - 1, 0) / PENALTY_STEP_PU) ** 2
            supplied = -(during * current[peak].conj()).real / (abs(current[peak]) + 1e-12)
            if abs(during) < abs(before):
                implausibility += (
                    GENERATING_PENALTY * min(max(supplied, 0) / PENALTY_STEP_PU, 1) ** 2
                )
        variance = (self.variance + np.sum(np.abs(transfer @ fit) ** 2, axis=1)) / 2
        score -= implausibility + self.penalty_per_bus * len(buses) ** 2
        voltages = np.abs(self.steady[:, None] + change)
        return Hypothesis(buses, score, currents, voltages, variance)


def _search(scorer: _HypothesisScorer) -> tuple[Hypothesis, list[Hypothesis]]:
    """Add buses while that pays, trying each in every place. Gives the best and its rivals."""
    everywhere = range(len(scorer.steady))
    tried: dict[tuple[int, ...], Hypothesis] = {}

    def best_with_one_more(kept: tuple[int, ...]) -> Hypothesis:
        sets = [tuple(sorted({*kept, bus})) for bus in everywhere]
        tried.update({buses: scorer(buses) for buses in sets if buses not in tried})
        return max((tried[buses] for buses in sets), key=lambda each: each.score)

    best = scorer(())
    while len(best.buses) < min(MOST_EVENTS, len(scorer.changes) - 1) or not best.buses:
        larger = best_with_one_more(best.buses)
        for bus in larger.buses:
            larger = best_with_one_more(tuple(set(larger.buses) - {bus}))
        if larger.score <= best.score:
            break
        best = larger
    return best, [each for each in tried.values() if len(each.buses) == len(best.buses)] or [best]


def locate(steady_state: SteadyState, rows: np.ndarray) -> Location:
    """`rows` are the states that the meters read."""
    circuit, absent = steady_state.circuit, np.isnan(steady_state.changes)
    strength = np.nansum(np.abs(steady_state.changes) ** 2 / steady_state.variance[:, None], axis=0)
    activity = (strength + 1e-9) / (strength + 1e-9).sum()
    lost = absent @ activity
    used = lost <= max(MOST_LOST, lost.min())

    buses = range(len(circuit.case.buses))
    rough = _HypothesisScorer(steady_state, rows, used, np.zeros(len(circuit.names)), 0)
    likeliest = max((rough((bus,)) for bus in buses), key=lambda each: each.score)
    column = circuit.response[:, circuit.voltages.start + likeliest.buses[0]]
    change = -column * likeliest.currents[0, np.abs(likeliest.currents).argmax()]
    # The place is found with the case's reactance, which is right until the record shows otherwise.
    scorer = _HypothesisScorer(steady_state, rows, used, change, 0)
    best, rivals = _search(scorer)
    free = _HypothesisScorer(steady_state, rows, used, change, REACTANCE_SPREAD)
    alone = [free((bus,)) for bus in buses if best.buses]
    reactance_error = (0.0, 1.0)
    if alone:
        reactance_error = free.reactance_error(max(alone, key=lambda each: each.score).buses[0])
    unexplained = np.zeros(len(scorer.steady))
    # Current meters are no test of the fit, as a load's own meter reads the current of its step.
    if all(circuit.names[row][0] == "V" for row in rows[used]) and not scorer.explains(best.buses):
        unexplained += np.nanmax(np.abs(steady_state.changes))
        unexplained[rows[used] - circuit.voltages.start] *= METERED_SHARE

    response = circuit.response[:, circuit.voltages]
    seen = np.abs(response[rows]) ** 2 / steady_state.variance[:, None]
    tenth = 0.1 / np.abs(np.diag(response[circuit.voltages]))
    unobservable = tenth * np.sqrt(seen.sum(axis=0)) < LEAST_VISIBLE
    main, moved = None, {}
    if best.buses:
        reach = np.linalg.norm(response[circuit.voltages][:, list(best.buses)], axis=0)
        main = best.buses[np.argmax(reach * np.abs(best.currents).max(axis=1))]
        others = set(best.buses) - {main}
        known = {each.buses: each for each in rivals}
        moved = {
            bus: known.get((bus, *others)) or scorer((bus, *others))
            for bus in buses
            if bus not in others
        }
        moved = dict(sorted(moved.items(), key=lambda entry: -entry[1].score))
    return Location(
        rivals,
        best,
        main,
        moved,
        activity,
        unobservable,
        reactance_error,
        unexplained,
        alone if len(best.buses) == 1 else [],
    )
