"""Phases, symmetrical components and Clarke components, and the types of fault."""

from collections.abc import Iterable

import numpy as np

ZERO, POSITIVE, NEGATIVE = range(3)
ALPHA, BETA = 1, 2  # the Clarke components, which follow the same zero
CLOCK_RAD = np.pi / 6  # one hour of a vector group's clock number

# Columns are the zero, positive and negative sequence. Both matrices are unitary.
PHASES_OF_SEQUENCES = np.exp(-2j * np.pi / 3 * np.outer(range(3), range(3))) / np.sqrt(3)
# Columns are the zero, alpha and beta component.
PHASES_OF_CLARKE = np.column_stack(
    [
        np.full(3, 3**-0.5),
        *(np.sqrt(2) * part(PHASES_OF_SEQUENCES[:, NEGATIVE]) for part in (np.real, np.imag)),
    ]
)

# What each kind of channel reads of the phase voltages.
CHANNEL_WEIGHTS = {
    "A": (1, 0, 0),
    "B": (0, 1, 0),
    "C": (0, 0, 1),
    "AB": (1, -1, 0),
    "BC": (0, 1, -1),
    "CA": (-1, 0, 1),
}

FAULT_TYPES = ("AG", "BG", "CG", "AB", "BC", "AC", "ABG", "BCG", "ACG", "ABC")


def fault_loops(phases: str) -> np.ndarray:
    """(3, loops): the phase currents of each loop that a fault of this type closes."""
    faulted = np.eye(3)[:, ["ABC".index(letter) for letter in phases.removesuffix("G")]]
    return faulted if phases.endswith("G") else faulted[:, :-1] - faulted[:, 1:]


def _zero_sign(clocks: np.ndarray) -> np.ndarray:
    """Two stars with reversed windings turn the zero sequence over, and never shift it."""
    return (-1.0) ** (clocks // 2)


def phases_of_sequences(clocks: np.ndarray) -> np.ndarray:
    """(..., 3, 3) for buses that lag the reference by these clock numbers.

    The sequence networks are solved without the transformers' shifts, and this puts them back.
    """
    lag = np.exp(-1j * CLOCK_RAD * clocks)
    return PHASES_OF_SEQUENCES * np.stack([_zero_sign(clocks), lag, lag.conj()], -1)[..., None, :]


def phases_of_clarke(clock: int) -> np.ndarray:
    """As `phases_of_sequences`, for instantaneous values: a shift turns alpha and beta."""
    cos, sin = np.cos(CLOCK_RAD * clock), np.sin(CLOCK_RAD * clock)
    turn = [[_zero_sign(np.array(clock)), 0, 0], [0, cos, sin], [0, -sin, cos]]
    return PHASES_OF_CLARKE @ np.array(turn)


def gives_line_voltages(weights: np.ndarray) -> bool:
    """Whether channels with these weights hold all three line voltages."""
    return len(weights) == 3 or (len(weights) == 2 and not weights.sum())


def balanced_phases(clocks: np.ndarray) -> np.ndarray:
    """(buses, 3): the unit phasors of a balanced supply, behind these clock numbers."""
    return np.sqrt(3) * phases_of_sequences(clocks)[:, :, POSITIVE]


def phase_columns(buses: Iterable[int]) -> tuple[str, ...]:
    return tuple(f"V{bus}{phase}" for bus in buses for phase in "ABC")
