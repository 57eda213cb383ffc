"""The phasors that meters would read of one fault, and their slopes against every unknown.

The unknowns are in standard deviations: the network's, then the nine below.
"""

import cmath
import copy
import functools
from typing import NamedTuple

import numpy as np

from pyembedpq.network.three_phase.components import POSITIVE, fault_loops, phases_of_sequences
from pyembedpq.network.three_phase.sequences import Sequences
from pyembedpq.network.three_phase.windings import Earthing

# Six unknowns describe the fault: the size and angle of its impedance in each phase, the same to
# earth, and two unused; or, for an event of no known type, the change in each sequence's voltage.
FAULT, ALONG_LINE, DRIFT, LOADING = slice(-9, -3), -3, -2, -1
OWN_UNKNOWNS = 9
_SIZES, _ANGLES = slice(0, 4, 2), slice(1, 4, 2)  # among the fault's six

# A fault's impedance, as a share of the network's at that place: its median and the deviation of
# its logarithm, which spans a bolted fault and a motor's start.
PHASE_IMPEDANCE, EARTH_IMPEDANCE, IMPEDANCE_SPREAD = 0.3, 0.1, 2.0
# Its angle and that angle's deviation. An arc or a tree is a resistance. A fault down a feeder that
# the case lacks, or a motor, is inductive too.
RESISTIVE, INDUCTIVE = (0.0, 0.04), (0.9, 0.55)
UNTYPED_CHANGE_PU = 0.35
LINE_SHARES, LINE_SHARE_ERROR = (1 / 6, 1 / 2, 5 / 6), 0.1
DRIFT_RAD = 0.01  # of the whole network's phase, between the cycles before and during the event
LOADING_ERROR = 0.2  # of the voltage drops and angles before the event


class Place(NamedTuple):
    """A bus; or the point `share` of the way along the line `branch`, from `bus` to `far_bus`.

    These are places in the case's tables.
    """

    bus: int
    far_bus: int | None = None
    branch: int | None = None
    share: float = 0.0

    def share_with(self, unknowns: np.ndarray) -> float:
        """How far along its line the unknowns put the fault."""
        if self.branch is None:
            return 0.0
        return min(max(self.share + LINE_SHARE_ERROR * unknowns[ALONG_LINE], 0), 1)


class Hypothesis(NamedTuple):
    """`phases` is None for an event that is no type of short circuit."""

    place: Place
    earthing: Earthing
    phases: str | None = None
    resistive: bool = False


class Channels(NamedTuple):
    """Voltages to predict: each one's bus, and its weights on that bus's phases."""

    buses: np.ndarray
    weights: np.ndarray

    @staticmethod
    def at_every_bus(count: int, weights: np.ndarray) -> "Channels":
        return Channels(np.arange(count).repeat(len(weights)), np.tile(weights, (count, 1)))


class Response(NamedTuple):
    """The impedances from a fault's place: to itself, and to the channels' buses."""

    own: np.ndarray  # (sequences,)
    transfer: np.ndarray  # (sequences, buses)
    slopes: np.ndarray  # (sequences, buses + 1, unknowns); the last row is of `own`


@functools.cache
def _sequence_loops(phases: str, clock: int) -> np.ndarray:
    """(sequences, loops): the currents of each loop of a fault at a bus with this clock number."""
    return phases_of_sequences(np.array(clock)).conj().T @ fault_loops(phases)


class FaultModel:
    """One hypothesis, as some channels would read it."""

    def __init__(self, sequences: Sequences, channels: Channels, hypothesis: Hypothesis) -> None:
        self.sequences, self.hypothesis = sequences, hypothesis
        self.nominal = sequences.nominal(hypothesis.earthing)
        self._buses, self._rows = np.unique(channels.buses, return_inverse=True)
        clocks = sequences.windings.bus_clocks(hypothesis.earthing)
        self._clock = int(clocks[hypothesis.place.bus])
        mix = np.einsum("cp,cps->sc", channels.weights, phases_of_sequences(clocks[channels.buses]))
        # Each channel is read as a share of itself before the event.
        levels = np.log(sequences.before / sequences.before[0])
        self._levels = self._injection(hypothesis.place.share) @ levels - levels[channels.buses]
        self._mix = mix / mix[POSITIVE]

    def of_type(self, phases: str | None) -> "FaultModel":
        """For an inductive fault of this type, at the same place in the same network."""
        other = copy.copy(self)
        other.hypothesis = self.hypothesis._replace(phases=phases, resistive=False)
        return other

    def _injection(self, share: float) -> np.ndarray:
        """A current into a line acts on the buses as if its two ends shared it."""
        place, injection = self.hypothesis.place, np.zeros(len(self.sequences.before))
        injection[place.bus] = 1 - share
        if place.far_bus is not None:
            injection[place.far_bus] = share
        return injection

    def before(self, unknowns: np.ndarray) -> np.ndarray:
        """The bus voltages before the event, at the loading that the unknowns give."""
        stated = self.sequences.before
        return stated * (stated / stated[0]) ** (LOADING_ERROR * unknowns[LOADING])

    def response(self, unknowns: np.ndarray) -> Response:
        place, share = self.hypothesis.place, self.hypothesis.place.share_with(unknowns)
        networks = self.sequences.with_errors(self.nominal, unknowns[:-OWN_UNKNOWNS])
        injection = self._injection(share)
        currents = np.column_stack([np.eye(len(injection))[:, self._buses], injection])
        voltages = np.linalg.solve([network.matrix() for network in networks], currents[None])
        across = np.array([one.across(v) for one, v in zip(networks, voltages, strict=True)])
        admittances = np.array([network.admittance for network in networks])
        # By reciprocity, a transfer impedance moves with the product of the two currents that a
        # unit current at each of its ends would drive through an element.
        by_element = across.transpose(0, 2, 1) * (admittances * across[:, :, -1])[:, None]
        transfer = voltages.transpose(0, 2, 1) @ injection
        by_own = np.zeros((*transfer.shape, OWN_UNKNOWNS), complex)
        if place.branch is not None:
            line = 1 / admittances[:, place.branch]
            transfer[:, -1] += share * (1 - share) * line
            by_element[:, -1, place.branch] += share * (1 - share) * line
            along = -across[:, place.branch]
            along[:, -1] = 2 * along[:, -1] + (1 - 2 * share) * line
            by_own[:, :, ALONG_LINE] = LINE_SHARE_ERROR * along * (0 < share < 1)
        slopes = np.concatenate([self.sequences.by_unknown(by_element), by_own], axis=2)
        return Response(transfer[:, -1], transfer[:, :-1], slopes)

    def _impedances(self, own: np.ndarray, fault: np.ndarray, resistive: bool) -> np.ndarray:
        """(..., 2, sequences): what the fault's phase and earth impedances add to each network."""
        angle, spread = RESISTIVE if resistive else INDUCTIVE
        logs = IMPEDANCE_SPREAD * fault[..., _SIZES] + 1j * (angle + spread * fault[..., _ANGLES])
        sizes = abs(own[POSITIVE]) * np.array([PHASE_IMPEDANCE, EARTH_IMPEDANCE]) * np.exp(logs)
        has_own_earth = len(self.hypothesis.phases or "") == 3
        return sizes[..., None] * np.array([[1, 1, 1], [3 * has_own_earth, 0, 0]])

    def _admittance(self, loop_impedances: np.ndarray) -> np.ndarray:
        """(..., 3, 3): the fault's sequence currents for each sequence's voltage behind it."""
        loops = _sequence_loops(self.hypothesis.phases or "", self._clock)
        closed = (loops.conj().T * loop_impedances[..., None, :]) @ loops
        return loops @ np.linalg.solve(closed, loops.conj().T)

    def currents(self, own: np.ndarray, fault: np.ndarray) -> np.ndarray:
        """(..., sequences) for 1 pu before the event. `fault` is (..., 6), the fault's unknowns."""
        if self.hypothesis.phases is None:
            return UNTYPED_CHANGE_PU * (fault[..., 0::2] + 1j * fault[..., 1::2]) / own
        added = self._impedances(own, fault, self.hypothesis.resistive)
        return self._admittance(own + added.sum(axis=-2))[..., POSITIVE]

    def _currents_and_slopes(
        self, response: Response, fault: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        own, moved = response.own, response.slopes[:, -1].copy()
        if self.hypothesis.phases is None:
            currents = self.currents(own, fault)
            slopes = -(currents / own)[:, None] * moved
            slopes[:, FAULT] = np.kron(np.diag(UNTYPED_CHANGE_PU / own), [1, 1j])
            return currents, slopes
        added = self._impedances(own, fault, self.hypothesis.resistive)
        spread = (RESISTIVE if self.hypothesis.resistive else INDUCTIVE)[1]
        moved += np.outer(added.sum(axis=0), (moved[POSITIVE] / own[POSITIVE]).real)
        moved[:, FAULT][:, _SIZES] += IMPEDANCE_SPREAD * added.T
        moved[:, FAULT][:, _ANGLES] += 1j * spread * added.T
        admittance = self._admittance(own + added.sum(axis=0))
        currents = admittance[:, POSITIVE]
        return currents, -(admittance * currents) @ moved

    def _weights(self, unknowns: np.ndarray) -> np.ndarray:
        return self._mix * np.exp((1 + LOADING_ERROR * unknowns[LOADING]) * self._levels)

    def signatures(self, response: Response, unknowns: np.ndarray) -> np.ndarray:
        """(sequences, channels): the change of each channel for a unit of each current."""
        return -self._weights(unknowns) * response.transfer[:, self._rows]

    def predict(self, unknowns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each channel's phasor over that before the event, and its slopes (channels, unknowns)."""
        response = self.response(unknowns)
        currents, current_slopes = self._currents_and_slopes(response, unknowns[FAULT])
        signatures = self.signatures(response, unknowns)
        change = currents @ signatures
        slopes = signatures.T @ current_slopes
        weights = self._weights(unknowns) * currents[:, None]
        for weight, moved in zip(weights, response.slopes, strict=True):
            slopes -= weight[:, None] * moved[self._rows]
        slopes[:, LOADING] += LOADING_ERROR * self._levels * change
        slopes[:, DRIFT] += 1j * DRIFT_RAD * (1 + change)
        drift = cmath.exp(1j * DRIFT_RAD * unknowns[DRIFT])
        return drift * (1 + change), drift * slopes
