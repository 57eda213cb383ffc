"""What the meter returns. Magnitudes are RMS in the input's unit; NaN is what is not known."""

import enum
from dataclasses import dataclass

import numpy as np

from pyembedpq.results import Event


class MeterFlag(enum.IntEnum):
    """The bits of `flags`, as the ``PQ_METER_FLAG_*`` of ``pq_record.h``."""

    EVENT = 0x1
    MISSING = 0x2
    UNSYNCHRONISED = 0x4
    UNMEASURED = 0x8


def flag_names(flags: int) -> list[str]:
    return [flag.name.lower() for flag in MeterFlag if flags & flag]


@dataclass(frozen=True, eq=False)
class Intervals:
    """Windows of 10 or 12 cycles, or their aggregates. The first axis is the interval.

    Attributes
    ----------
    start_s, end_s, flags, frequency_hz : array of shape (n,)
    rms, thd_percent : array of shape (n, channels)
    harmonic_subgroups : array of shape (n, channels, highest_order + 1)
        By order, from 0, which is the DC term.
    interharmonic_subgroups : array of shape (n, channels, highest_order)
        Element h is the centred subgroup between orders h and h + 1.
    positive_rms, negative_rms, zero_rms : array of shape (n,)
        The symmetrical components of the fundamental. These and the next need three channels.
    unbalance_percent, zero_unbalance_percent : array of shape (n,)
        The negative and the zero sequence over the positive.
    """

    start_s: np.ndarray
    end_s: np.ndarray
    flags: np.ndarray
    frequency_hz: np.ndarray
    rms: np.ndarray
    thd_percent: np.ndarray
    harmonic_subgroups: np.ndarray
    interharmonic_subgroups: np.ndarray
    positive_rms: np.ndarray
    negative_rms: np.ndarray
    zero_rms: np.ndarray
    unbalance_percent: np.ndarray
    zero_unbalance_percent: np.ndarray


@dataclass(frozen=True, eq=False)
class Readings:
    """One quantity over time. `values` has shape (n,) for the frequency, else (n, channels)."""

    start_s: np.ndarray
    end_s: np.ndarray
    flags: np.ndarray
    values: np.ndarray


@dataclass(frozen=True, eq=False)
class Phasors:
    """Reports at multiples of one over the report rate. Each holds for its `time_s`.

    Attributes
    ----------
    time_s, flags, frequency_hz, rocof_hz_s : array of shape (n,)
    rms, angle_rad : array of shape (n, channels)
        The angle is from a cosine of the nominal frequency that peaks at the first sample.
    """

    time_s: np.ndarray
    flags: np.ndarray
    frequency_hz: np.ndarray
    rocof_hz_s: np.ndarray
    rms: np.ndarray
    angle_rad: np.ndarray


@dataclass(frozen=True)
class RapidChange:
    """A rapid voltage change. Both sizes are signed, and from the channel where each is largest.

    Attributes
    ----------
    start_s, duration_s : float
    largest_pu : float
        The largest departure from the level before.
    step_pu : float
        From the steady level before to the steady level after.
    """

    start_s: float
    duration_s: float
    largest_pu: float
    step_pu: float


@dataclass(frozen=True, eq=False)
class MeterResult:
    """All that one block completed. Times are seconds from the meter's first sample.

    Attributes
    ----------
    windows : Intervals
        10 cycles at 50 Hz, 12 at 60 Hz.
    three_seconds, ten_minutes, two_hours : Intervals
        Root mean squares over 15 windows, one interval and 12 intervals.
    frequency : Readings
        Over each 10 s, in Hz.
    pinst, pst, plt : Readings
        Flicker: up to 100 times a second, over one interval, and over 12.
    phasors : Phasors
    rapid_changes : tuple of RapidChange
    events : tuple of Event
        The sags, swells and interruptions that ended.
    """

    windows: Intervals
    three_seconds: Intervals
    ten_minutes: Intervals
    two_hours: Intervals
    frequency: Readings
    pinst: Readings
    pst: Readings
    plt: Readings
    phasors: Phasors
    rapid_changes: tuple[RapidChange, ...]
    events: tuple[Event, ...]
