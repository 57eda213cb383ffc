"""What three phasors say: their sequences, their wiring, a fault's phases and a sag's type.

Patterns are read from the *change* that a disturbance makes, which leaves the load out. They do not
depend on the direction of the current.
"""

from typing import NamedTuple

import numpy as np

_A = np.exp(2j * np.pi / 3)
_TO_SEQUENCES = np.array([[1, 1, 1], [1, _A, _A * _A], [1, _A * _A, _A]]) / 3

# By the angle of the negative-sequence change over the positive, in steps of 60 degrees.
_SECTORS = ("A", "AB", "B", "BC", "C", "AC")
_BALANCED = 0.15  # the lesser sequence over the greater; two phases to earth give 0.25 or more
# Three phases through unequal arcs give more, but then each has a good share of the largest change.
_UNEVEN_THREE_PHASE, _EVEN = 0.28, 0.5
_LEAST_SINGLE_PHASE = 0.5  # such a fault has equal sequences, but for machines among the loads
_MOSTLY_ZERO = 0.15  # below this share of the zero sequence, the other two are not to be trusted
UNCLEAR_DEG = 30.0  # half way between two patterns

_SIMILAR, _SUMS_TO_ZERO = 0.75, 0.2  # of three phasors that make a sound set
_DISPLACEMENT_SLACK = 0.1

# The negative-sequence change over the positive, and whether there is a zero sequence.
_SAG_TYPES = {
    "A": (0.0, False),
    "B": (1.0, True),
    "C": (-1.0, False),
    "D": (1.0, False),
    "E": (-0.5, True),
    "F": (0.5, False),
    "G": (-0.5, False),
}
_SAG_TOLERANCE = 0.22  # neighbouring types are 0.5 apart
_NO_ZERO, _SOME_ZERO, _MOST_ZERO = 0.1, 0.25, 4.0  # over the positive-sequence change


def sequences(phasors: np.ndarray) -> np.ndarray:
    """The zero, positive and negative sequence of the last axis."""
    return np.asarray(phasors @ _TO_SEQUENCES)


def unbalance(change: np.ndarray) -> float:
    """From 0 to 1, in either order of rotation."""
    zero, *others = np.abs(sequences(change))
    return float(min(max(min(others), zero) / max(*others, 1e-300), 1.0))


def is_balanced(change: np.ndarray) -> bool:
    return unbalance(change) < _BALANCED


def is_sound(phasors: np.ndarray) -> np.ndarray:
    """Whether the three of the last axis are alike, and about 120 degrees apart."""
    sizes = np.abs(phasors)
    alike = sizes.min(axis=-1) > _SIMILAR * sizes.max(axis=-1)
    return np.asarray(alike & (np.abs(phasors.sum(axis=-1)) < _SUMS_TO_ZERO * sizes.sum(axis=-1)))


def reversed_phase(phasors: np.ndarray) -> int | None:
    """The one of three whose sign keeps them from being a sound set."""
    flipped = is_sound(phasors * (1 - 2 * np.eye(3)))
    return int(flipped.argmax()) if flipped.any() else None


class Pattern(NamedTuple):
    """The faulted phases, and how far the change is from their ideal pattern."""

    letters: str
    misfit_deg: float


def short_circuit(change: np.ndarray) -> Pattern | None:
    zero, positive, negative = sequences(change)
    lesser, greater = sorted((abs(positive), abs(negative)))
    if not greater > _MOSTLY_ZERO * abs(zero):
        return None
    ratio = lesser / greater
    is_even = np.abs(change).min() > _EVEN * np.abs(change).max()
    if ratio < (_UNEVEN_THREE_PHASE if is_even else _BALANCED):
        return Pattern("ABC", UNCLEAR_DEG * (ratio / _UNEVEN_THREE_PHASE if is_even else 1))
    angle = float(np.angle(negative / positive, deg=True))
    letters = _SECTORS[round(angle / 60) % 6]
    if len(letters) == 1 and ratio < _LEAST_SINGLE_PHASE:
        return Pattern(letters, UNCLEAR_DEG)
    return Pattern(letters, abs(angle - 60 * round(angle / 60)))


def displaced_phase(voltages: np.ndarray) -> str | None:
    """The phase whose earth fault displaces the neutral of an isolated or resonant network.

    Whatever the fault's resistance and the coil's tuning, the displacement lies within the circle
    that has the faulted phase's reversed voltage as its diameter. Near the centre, two overlap.
    """
    zero = voltages.mean()
    outside = np.abs(-zero / (voltages - zero) - 0.5) - 0.5
    (within,) = np.nonzero(outside < _DISPLACEMENT_SLACK * abs(zero / (voltages[0] - zero)))
    return "ABC"[within[0]] if len(within) == 1 else None


def sag_type(before: np.ndarray, during: np.ndarray) -> str | None:
    """A to G, if the change is near to one of them."""
    order = [0, 1, 2] if np.abs(sequences(before)).argmax() == 1 else [0, 2, 1]
    for shift in range(3):
        zero, positive, negative = sequences(np.roll((during - before)[order], shift))
        if not abs(zero) < _MOST_ZERO * abs(positive):
            return None
        share = zero / positive
        for name, (ratio, has_zero) in _SAG_TYPES.items():
            zero_fits = share.real * np.sign(ratio) > _SOME_ZERO * abs(ratio)
            if abs(negative / positive - ratio) < _SAG_TOLERANCE and (
                zero_fits if has_zero else abs(share) < _NO_ZERO
            ):
                return name
    return None
