"""A case's zero, positive and negative sequence networks, and how far they may be wrong.

A fault changes each voltage by the network's response to the fault's current, so these networks
have no sources. Each is the same list of two-terminal elements. The unknowns are errors in the
logarithms of their impedances, in standard deviations: three for each element (size, angle and
zero sequence), then those that many elements share.
"""

import math
from typing import NamedTuple

import numpy as np

from pyembedpq.network.case import Case
from pyembedpq.network.circuit import LEAST_RATIO, SOURCE_X_OVER_R, build, series_branches
from pyembedpq.network.steady_state import BRANCH_ERROR
from pyembedpq.network.three_phase.components import NEGATIVE, POSITIVE, ZERO
from pyembedpq.network.three_phase.windings import Earthing, Windings
from pyembedpq.network.three_phase.zero_sequence import ZeroSequence

LINE_Z0_OVER_Z1, LINE_B0_OVER_B1 = 3.0, 0.6  # usual for overhead lines
TERTIARY_OVER_SERIES = 1.5  # from the middle of a transformer to earth, through its third winding
RESISTOR_OVER_SOURCE = 10.0  # three times a neutral's resistor, over a typical bus's impedance
STRAY_CAPACITANCE = 1e-4  # at each bus, as a share of a typical bus's short-circuit admittance
LOG_REACTANCE_SPREAD = 1.2  # of the logarithm of all the generators' reactance, which no case holds

_ALL = (ZERO, POSITIVE, NEGATIVE)
# The deviation of each kind of element on its own, and in the zero sequence if that is not stated.
_OWN_ERRORS = {
    "line": (BRANCH_ERROR, 0.1),
    "transformer": (BRANCH_ERROR, 0.1),
    "tertiary": (0, 0.5),
    "source": (0.2, 0.2),
    "load": (0.3, 0.3),
    "bank": (0.1, 0),
    "charging": (BRANCH_ERROR, 0.2),
    "stray": (0, 0),
}
# Errors that all elements of a kind share. One that is imaginary is of the angle, in radians.
_SHARED_ERRORS = (
    ("source", _ALL, LOG_REACTANCE_SPREAD),  # the first, so that a search can set it
    ("source", _ALL, 0.1j),
    ("source", (NEGATIVE,), 0.15),
    ("source", (ZERO,), 0.8),
    ("source", (ZERO,), 0.2j),
    ("line", _ALL, 0.03),
    ("line", (ZERO,), 0.25),
    ("line", (ZERO,), 0.12j),
    ("transformer", (ZERO,), 0.4),
    ("load", _ALL, 0.8),
    ("load", _ALL, 0.3j),
    ("load", (NEGATIVE,), 0.5),  # motors draw more of the negative sequence
    ("load", (ZERO,), 0.5),
    ("stray", (ZERO,), 2.0),  # cables' capacitance, which decides an unearthed network's current
)


class Network(NamedTuple):
    """One sequence. `incidence` gives the voltage across each element from the bus voltages."""

    incidence: np.ndarray
    admittance: np.ndarray

    def matrix(self) -> np.ndarray:
        """The bus admittance matrix."""
        size, joined = self.incidence.shape[1], self.incidence != 0
        ends = np.array([joined.argmax(axis=1), size - 1 - joined[:, ::-1].argmax(axis=1)])
        signs = self.incidence[np.arange(len(joined)), ends]
        signs[1, ends[0] == ends[1]] = 0  # a shunt has one end
        entries = self.admittance * signs[:, None] * signs
        matrix = np.zeros(size * size, complex)
        np.add.at(matrix, (size * ends[:, None] + ends).ravel(), entries.ravel())
        return matrix.reshape(size, size)

    def across(self, voltages: np.ndarray) -> np.ndarray:
        """(elements, columns) from (buses, columns), by a real product, which is quicker."""
        return (self.incidence @ np.ascontiguousarray(voltages).view(float)).view(complex)


class Sequences:
    """The first elements are the case's branches, in its order."""

    def __init__(self, case: Case, stated: ZeroSequence) -> None:
        stated.check(case)
        circuit = build(case)
        self.case, self.stated, self.windings = case, stated, Windings(case, stated)
        self.before = circuit.phasors[circuit.voltages]
        self.place = {bus.bus: index for index, bus in enumerate(case.buses)}
        self.typical_impedance = np.median(np.abs(np.diag(circuit.response)[circuit.voltages]))
        self._kinds, self._positive = self._elements(circuit.device_admittance[circuit.voltages])
        self._zero, self._is_stated = self._zero_admittances()
        self._own, self._shared = self._errors()
        self.source_unknown = self._own[0].size  # where the generators' reactance lies
        self.unknowns = self._own[0].size + len(_SHARED_ERRORS)

    def _elements(self, nonlinear: np.ndarray) -> tuple[np.ndarray, Network]:
        case, buses = self.case, np.eye(len(self.place))
        incidence, series, charging = series_branches(case, self.place)
        power = np.array([complex(bus.pd_mw, bus.qd_mvar) for bus in case.buses]) / case.base_mva
        # A negative load is a weak source: its short-circuit current is about its own current.
        drawn = np.where(power.real < 0, np.abs(power) * (LEAST_RATIO + 1j), power)
        banks = np.array([complex(bus.gs_mw, bus.bs_mvar) for bus in case.buses]) / case.base_mva
        powered = np.isin(list(self.place), [generator.bus for generator in case.generators])
        shunts = {
            "source": np.where(powered, 1 / (case.generator_x_pu * (1 / SOURCE_X_OVER_R + 1j)), 0),
            "load": drawn.conj() / np.abs(self.before) ** 2 + nonlinear,
            "bank": banks,
            "charging": 1j * (charging + 1e-12),  # at every bus, as the zero sequence may have it
            "stray": np.full(len(buses), 1j * STRAY_CAPACITANCE / self.typical_impedance),
        }
        transformers = self.windings.transformers
        kinds = ["transformer" if i in transformers else "line" for i in range(len(series))]
        kinds += ["tertiary"] * len(transformers)
        rows = [incidence, np.abs(incidence[transformers]) / 2]
        admittances = [1 / series, np.zeros(len(transformers))]
        for kind, admittance in shunts.items():
            present = admittance != 0
            kinds += [kind] * present.sum()
            rows.append(buses[present])
            admittances.append(admittance[present])
        return np.array(kinds), Network(np.vstack(rows), np.concatenate(admittances))

    def _zero_admittances(self) -> tuple[np.ndarray, np.ndarray]:
        """With every neutral earthed; and which of them the user has stated."""
        kinds, (incidence, positive), branches = self._kinds, self._positive, self.case.branches
        zero = positive / np.where(kinds == "line", LINE_Z0_OVER_Z1, 1)
        is_stated, charging = np.zeros(len(zero), bool), np.zeros(len(branches))
        for index, branch in enumerate(branches):
            if impedance := self.stated.impedance_of(branch):
                zero[index] = 1 / complex(
                    impedance.real or LEAST_RATIO * impedance.imag, impedance.imag
                )
                is_stated[index] = True
            stated = self.stated.charging_of(branch)
            charging[index] = LINE_B0_OVER_B1 * branch.b_pu if stated is None else stated
        zero[kinds == "charging"] = 0.5j * charging @ incidence[: len(branches)] ** 2
        zero[kinds == "tertiary"] = zero[self.windings.transformers] / TERTIARY_OVER_SERIES
        for bus, impedance in self.stated.sources.items():
            own = (kinds == "source") & (incidence[:, self.place[bus]] != 0)
            zero[own], is_stated[own] = 1 / impedance if impedance else 0, True
        return zero, is_stated

    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """What one deviation of each unknown does: (sequences, 3, elements) for the elements' own,
        and (sequences, elements, unknowns) for the shared."""
        size, zero = np.array([_OWN_ERRORS[kind] for kind in self._kinds]).T
        # Separate errors in R and X move the angle most where the two are equal.
        angle = size * np.sin(2 * np.angle(self._positive.admittance)) / np.sqrt(2)
        own = np.tile(np.array([size, 1j * angle, 0 * zero]), (3, 1, 1))
        own[ZERO, 2] = np.where(self._is_stated, BRANCH_ERROR, zero)
        own[ZERO, :2, self._is_stated] = 0
        shared = np.zeros((3, len(size), len(_SHARED_ERRORS)), complex)
        for index, (kind, sequences, deviation) in enumerate(_SHARED_ERRORS):
            shared[list(sequences), :, index] = deviation * (self._kinds == kind)
        shared[ZERO, self._is_stated] = 0
        return own, shared

    def _earthed(self, earthing: Earthing) -> Network:
        kinds, free = self._kinds, ~self._is_stated
        incidence, admittance = self._positive.incidence.copy(), self._zero.copy()
        neutrals = (kinds == "source") & free
        admittance[neutrals] *= not earthing.sources_unearthed
        admittance[(kinds == "load") | (kinds == "bank")] *= earthing.loads_earthed
        admittance[kinds == "tertiary"] *= [path == "tertiary" for path in earthing.paths]
        for index, path in zip(self.windings.transformers, earthing.paths, strict=True):
            row = incidence[index]
            if path in ("from", "to"):
                row[(row < 0) if path == "from" else (row > 0)] = 0
                neutrals[index] = free[index]
            elif path == "open":
                admittance[index] = 0
        if earthing.through_resistors:
            resistance = RESISTOR_OVER_SOURCE * self.typical_impedance
            admittance[neutrals] /= 1 + resistance * admittance[neutrals]
        return Network(incidence, admittance)

    def nominal(self, earthing: Earthing) -> list[Network]:
        """The three networks with no error."""
        return [self._earthed(earthing), self._positive, self._positive]

    def with_errors(self, nominal: list[Network], unknowns: np.ndarray) -> list[Network]:
        own = unknowns[: self.source_unknown].reshape(3, -1)
        logs = (self._own * own).sum(axis=1) + self._shared @ unknowns[self.source_unknown :]
        return [
            Network(network.incidence, network.admittance * np.exp(-log))
            for network, log in zip(nominal, logs, strict=True)
        ]

    def generator_x_pu(self, unknowns: np.ndarray) -> float:
        return self.case.generator_x_pu * math.exp(
            LOG_REACTANCE_SPREAD * unknowns[self.source_unknown]
        )

    def by_unknown(self, by_element: np.ndarray) -> np.ndarray:
        """From slopes against each log impedance, (sequences, rows, elements), those against the
        unknowns, (sequences, rows, unknowns)."""
        own = by_element[:, :, None, :] * self._own[:, None]
        return np.concatenate([own.reshape(*own.shape[:2], -1), by_element @ self._shared], axis=2)
