"""What the estimators return. A per-channel array has the shape of the block that went in."""

import enum
from dataclasses import dataclass

import numpy as np


class Flag(enum.IntEnum):
    """The bits of a result's `flags` array, as the ``PQ_FLAG_*`` of ``pq_base.h``."""

    BAD_SAMPLE = 0x01
    SETTLING = 0x02
    CHANGE = 0x04
    DEAD = 0x08
    HELD = 0x10
    ALARM = 0x20
    EVENT = 0x40
    NEW_RMS = 0x80


@dataclass(frozen=True, eq=False)
class HarmonicResult:
    """One block through any harmonic estimator, in the input's own unit.

    Attributes
    ----------
    fitted : float32 array
        The estimated waveform.
    fundamental_rms : float32 array
    flags : uint8 array
        `Flag` bits.
    phasors : complex64 array or None
        With ``phasors=True``: one more axis, by order. The magnitude is the RMS, and the angle is
        the instantaneous phase of a cosine.
    dc : float32 array or None
        With ``phasors=True``: the DC term.
    """

    fitted: np.ndarray
    fundamental_rms: np.ndarray
    flags: np.ndarray
    phasors: np.ndarray | None = None
    dc: np.ndarray | None = None


@dataclass(frozen=True, eq=False)
class FrequencyResult:
    """One block through a frequency tracker. Each array has shape (n,).

    Attributes
    ----------
    frequency_hz, rocof_hz_s : float32 array
    flags : uint8 array
        `Flag` bits; `Flag.HELD` marks a frequency that is held, not measured.
    """

    frequency_hz: np.ndarray
    rocof_hz_s: np.ndarray
    flags: np.ndarray
