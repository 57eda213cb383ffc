"""``pq_events``: the thresholds and the events that the monitor and the meter share."""

import numpy as np

from pyembedpq.config import MAX_PHASES, Config
from pyembedpq.kernels.layout import FLOAT, UINT32, UINT64, layout, pack
from pyembedpq.results import Event

NEVER = 2**64 - 1
EVENT_TYPES = ("sag", "swell", "interruption", "transient")
EVENT_RECORD = layout(
    "pq_event",
    start=UINT64,
    end=UINT64,
    onset=UINT64,
    alarm=UINT64,
    extreme_pu=FLOAT,
    phase_jump_deg=FLOAT,
    has_phase_jump=UINT32,
    type=UINT32,
    channels=UINT32,
    worst_channel=UINT32,
)
THRESHOLDS = layout(
    "pq_events_config", sag_pu=FLOAT, swell_pu=FLOAT, interruption_pu=FLOAT, hysteresis_pu=FLOAT
)


def pack_thresholds(config: Config) -> np.ndarray:
    return pack(THRESHOLDS, **{name: getattr(config, name) for name in THRESHOLDS.names or ()})


def _category(kind: str, duration_s: float | None, nominal_hz: float) -> str | None:
    """IEEE 1159's name for an RMS event of this duration."""
    if duration_s is None or kind == "transient":
        return None
    if duration_s <= 30 / nominal_hz and kind != "interruption":
        return "instantaneous"
    if duration_s <= 3:
        return "momentary"
    return "temporary" if duration_s <= 60 else "sustained"


def to_event(record: np.void | np.ndarray, config: Config) -> Event:
    """An `Event` from one ``pq_event``."""
    rate = config.rate
    start, end, onset, alarm = (int(record[name]) for name in ("start", "end", "onset", "alarm"))
    kind = EVENT_TYPES[record["type"]]
    duration_s = None if end == NEVER else (end - start) / rate
    return Event(
        type=kind,
        channels=tuple(c for c in range(MAX_PHASES) if record["channels"] >> c & 1),
        start_s=start / rate,
        duration_s=duration_s,
        extreme_pu=float(record["extreme_pu"]),
        onset_s=None if onset == NEVER else onset / rate,
        alarm_s=None if alarm == NEVER else alarm / rate,
        phase_jump_deg=float(record["phase_jump_deg"]) if record["has_phase_jump"] else None,
        category=_category(kind, duration_s, config.nominal_hz),
    )


def to_events(records: np.ndarray, config: Config) -> tuple[Event, ...]:
    return tuple(to_event(record, config) for record in records)
