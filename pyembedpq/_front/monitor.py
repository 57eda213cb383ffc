import dataclasses

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._arguments import as_block, whole
from pyembedpq.config import Config
from pyembedpq.errors import ConfigError
from pyembedpq.results import Event, MonitorResult

NEVER = 2**64 - 1
EVENT_TYPES = ("sag", "swell", "interruption", "transient")
# The layout of pq_event.
EVENT_RECORD = np.dtype(
    [(name, "<u8") for name in ("start", "end", "onset", "alarm")]
    + [(name, "<f4") for name in ("extreme_pu", "phase_jump_deg")]
    + [(name, "<u4") for name in ("has_phase_jump", "type", "channels", "worst_channel")]
)


def _category(kind: str, duration_s: float | None, nominal_hz: float) -> str | None:
    """IEEE 1159's name for an RMS event of this duration."""
    if duration_s is None or kind == "transient":
        return None
    if duration_s <= 30 / nominal_hz and kind != "interruption":
        return "instantaneous"
    if duration_s <= 3:
        return "momentary"
    return "temporary" if duration_s <= 60 else "sustained"


def to_event(record: np.void, rate: float, nominal_hz: float) -> Event:
    """An `Event` from one ``pq_event``."""
    start, end, onset, alarm = (int(record[name]) for name in ("start", "end", "onset", "alarm"))
    kind = EVENT_TYPES[record["type"]]
    duration_s = None if end == NEVER else (end - start) / rate
    return Event(
        type=kind,
        channels=tuple(c for c in range(3) if record["channels"] >> c & 1),
        start_s=start / rate,
        duration_s=duration_s,
        extreme_pu=float(record["extreme_pu"]),
        onset_s=None if onset == NEVER else onset / rate,
        alarm_s=None if alarm == NEVER else alarm / rate,
        phase_jump_deg=float(record["phase_jump_deg"]) if record["has_phase_jump"] else None,
        category=_category(kind, duration_s, nominal_hz),
    )


def multiples(first: int, count: int, step: int) -> int:
    """How many of `count` sample numbers from `first` are multiples of `step`."""
    return len(range(-first % step, count, step))


class MonitorFront:
    def __init__(self, config: Config) -> None:
        if not isinstance(config, Config):
            raise ConfigError(f"Monitor takes a Config, not {type(config).__name__}")
        self.config = config
        self._begin()

    def _begin(self) -> None:
        raise NotImplementedError

    def _run(self, samples: np.ndarray, out: MonitorResult, phasor_step: int) -> np.ndarray:
        """Fill `out`, and return the records of the events that ended."""
        raise NotImplementedError

    def _skip(self, count: int) -> None:
        raise NotImplementedError

    def _open_records(self) -> np.ndarray:
        raise NotImplementedError

    @property
    def samples(self) -> int:
        """How many samples a channel has passed, gaps included."""
        raise NotImplementedError

    def _events(self, records: np.ndarray) -> tuple[Event, ...]:
        return tuple(to_event(one, self.config.rate, self.config.nominal_hz) for one in records)

    def process(
        self, block: ArrayLike, *, phase: bool = False, phasors: bool | int = False
    ) -> MonitorResult:
        """Analyse a block of shape (n,) or (n, channels). The state carries over.

        Parameters
        ----------
        phase : bool
            Also give the fundamental's phase at each sample.
        phasors : bool or int
            Also give every order's phasor: at each sample, or with a number, at the samples whose
            count from the start is a multiple of it.
        """
        samples, shape = as_block(block, self.config.channels)
        step = whole("phasors", int(phasors) if isinstance(phasors, bool) else phasors, 0, 2**31)
        rows = multiples(self.samples, len(samples), step) if step else 0
        by_order = (rows, *shape[1:], len(self.config._orders))
        result = MonitorResult(
            fitted=np.empty(shape, np.float32),
            fundamental_rms=np.empty(shape, np.float32),
            rms=np.empty(shape, np.float32),
            flags=np.empty(shape, np.uint8),
            frequency_hz=np.empty(len(samples), np.float32),
            rocof_hz_s=np.empty(len(samples), np.float32),
            events=(),
            phase_rad=np.empty(shape, np.float32) if phase else None,
            phasors=np.empty(by_order, np.complex64) if step else None,
        )
        records = self._run(samples, result, step or 1)
        return dataclasses.replace(result, events=self._events(records)) if len(records) else result

    def skip(self, count: int) -> None:
        """Pass over samples that were never recorded. Open events stay open across the gap."""
        self._skip(whole("count", count, 0, 2**62))

    def open_events(self) -> tuple[Event, ...]:
        """The events that no result has held yet. Call it at the end of a record."""
        return self._events(self._open_records())
