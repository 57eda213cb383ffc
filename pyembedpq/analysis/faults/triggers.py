"""Where a fault may start. These tests are cheap, and let much through that is no fault."""

import numpy as np

from pyembedpq.analysis.faults.circuits import DEAD_PU, Circuit, Currents, Voltages
from pyembedpq.analysis.faults.frames import CYCLE

LAG = CYCLE + 1  # a frame is compared with this one before it, which has no sample in common
LEAST_RISE = 1.15  # of the largest phase's current
LEAST_UNBALANCE = 0.1  # the rise of the negative sequence, over the load
LEAST_DISPLACEMENT_PU = 0.15  # earth-fault relays are set from about here
_LEAST_FALL_PU = 0.04
_SOUND_PU, _SOUND_FRAMES = 0.9, 3 * CYCLE
_UNSEEN_START = 0.4  # a first cycle with this share of a sag is too far gone to compare with
_NOISE_MARGIN = 2  # times what a current changed in the cycle before


def earlier(values: np.ndarray, frames: int) -> np.ndarray:
    """For each frame, the value so many before it, or the first."""
    return values[np.maximum(np.arange(len(values)) - frames, 0)]


def _current_changes(circuit: Currents, phasors: np.ndarray) -> np.ndarray:
    own = phasors[:, circuit.columns]
    noise = _NOISE_MARGIN * earlier(np.abs(own - earlier(own, CYCLE)).max(axis=1), LAG)
    largest = circuit.largest(phasors)
    load = earlier(largest, LAG)
    rise = (np.abs(own) - earlier(np.abs(own), LAG)).max(axis=1)
    found = rise > (LEAST_RISE - 1) * load + noise
    if circuit.complete:
        unbalanced = circuit.unbalanced(phasors)
        found |= unbalanced > earlier(unbalanced, LAG) + LEAST_UNBALANCE * load + noise
    return np.asarray(found)


def is_displaced(before: np.ndarray, now: np.ndarray) -> np.ndarray:
    """From rest, or from the ringing that an earlier earth fault left."""
    least = LEAST_DISPLACEMENT_PU
    return np.asarray((now > least) & ((before < least) | (now > before + least)))


def _voltage_changes(circuit: Voltages, phasors: np.ndarray) -> np.ndarray:
    levels = circuit.levels(phasors)
    before = earlier(levels, LAG)
    falls = (levels < before - _LEAST_FALL_PU) & (before > DEAD_PU)
    returns = (levels > before + DEAD_PU / 2) & (before < DEAD_PU)
    displacement = circuit.displacement(phasors)
    return np.asarray(
        (falls | returns).any(axis=1) | is_displaced(earlier(displacement, LAG), displacement)
    )


def recovery(bus: Voltages, phasors: np.ndarray) -> int | None:
    """If the bus starts in a sag: the last frame of the first sound cycles that follow it."""
    if not bus.complete or len(phasors) < 2 * _SOUND_FRAMES:
        return None
    lowest = bus.levels(phasors).min(axis=1)
    if not (lowest[CYCLE] < _SOUND_PU and 1 - lowest[0] > _UNSEEN_START * (1 - lowest[CYCLE])):
        return None
    is_sound = np.convolve(lowest > _SOUND_PU, np.ones(_SOUND_FRAMES)) == _SOUND_FRAMES
    return int(is_sound.argmax()) if is_sound.any() else None


def changes(circuit: Circuit, phasors: np.ndarray) -> np.ndarray:
    """For each frame, whether the circuit changes there as it might in a fault."""
    if isinstance(circuit, Voltages):
        return _voltage_changes(circuit, phasors)
    assert isinstance(circuit, Currents)
    return _current_changes(circuit, phasors)
