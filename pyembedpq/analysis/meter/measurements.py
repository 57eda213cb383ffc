"""A recording's standard measurements, and their form as JSON."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyembedpq.config import Config
from pyembedpq.io.recording import Recording, describe
from pyembedpq.kernels.meter.results import Intervals, RapidChange, Readings, flag_names
from pyembedpq.results import Event

SCHEMA = 1
_OF_SYSTEM = (
    "unbalance_percent",
    "zero_unbalance_percent",
    "positive_rms",
    "negative_rms",
    "zero_rms",
)
_OF_CHANNEL = ("rms", "thd_percent", "harmonic_subgroups", "interharmonic_subgroups")


def _json_numbers(values: Any) -> Any:
    """A number or a list of them, to float32's digits, with None for NaN."""
    if np.ndim(values):
        return [_json_numbers(value) for value in values]
    return None if math.isnan(values) else float(f"{values:.8g}")


def _json_unless_all_nan(values: np.ndarray) -> Any:
    return None if np.isnan(values).all() else _json_numbers(values)


def _spans(part: Intervals | Readings) -> list[dict[str, Any]]:
    return [
        {"start_s": float(start), "end_s": float(end), "flags": flag_names(flags)}
        for start, end, flags in zip(part.start_s, part.end_s, part.flags.tolist(), strict=True)
    ]


@dataclass(frozen=True, eq=False)
class Measurements:
    """What `measure` returns. NaN is what is not known.

    Attributes
    ----------
    recording : Recording
    config : Config
    channels : tuple of int
        Which of the recording's were measured. Every array, and each event, counts among these.
    lamp : int
    overall : Intervals
        One row: the root mean square over the windows used. Those are the windows free of events,
        or all if there are none; and of those the synchronised ones, if they are the most.
    windows, windows_used : int
    min_rms, max_rms, max_pinst : array of shape (channels,)
        Over all windows, and all time.
    frequency, pst, plt, ten_minutes, two_hours, events, rapid_changes
        As in `MeterResult`. The events include those still open at the end.
    left_out : dict of str to str
        What the recording cannot support, and why.
    warnings : tuple of str
    """

    recording: Recording
    config: Config
    channels: tuple[int, ...]
    lamp: int
    overall: Intervals
    windows: int
    windows_used: int
    min_rms: np.ndarray
    max_rms: np.ndarray
    max_pinst: np.ndarray
    frequency: Readings
    pst: Readings
    plt: Readings
    ten_minutes: Intervals
    two_hours: Intervals
    events: tuple[Event, ...]
    rapid_changes: tuple[RapidChange, ...]
    left_out: dict[str, str]
    warnings: tuple[str, ...]

    def _system_figures(self, part: Intervals, row: int) -> dict[str, Any]:
        return {
            name: _json_numbers(getattr(part, name)[row]) for name in ("frequency_hz", *_OF_SYSTEM)
        }

    def _channel_figures(self, part: Intervals, row: int, index: int) -> dict[str, Any]:
        if index not in self.channels:
            return dict.fromkeys(_OF_CHANNEL)
        column = self.channels.index(index)
        return {
            name: _json_unless_all_nan(getattr(part, name)[row, column]) for name in _OF_CHANNEL
        }

    def _channel(self, index: int) -> dict[str, Any]:
        figures = {
            "reference_rms": np.array(self.config._by_channel("nominal_rms")),
            "offset": np.array(self.config._by_channel("offset")),
            "min_rms": self.min_rms,
            "max_rms": self.max_rms,
            "max_pinst": self.max_pinst,
            "pst": self.pst.values.T,
            "plt": self.plt.values.T,
        }
        own: dict[str, Any] = {**dict.fromkeys(figures), "pst": [], "plt": []}
        if index in self.channels:
            own = {
                name: _json_numbers(rows[self.channels.index(index)])
                for name, rows in figures.items()
            }
        channel, overall = (
            self.recording.channels[index],
            self._channel_figures(self.overall, 0, index),
        )
        return {"name": channel.name, "unit": channel.unit, "side": channel.side, **own, **overall}

    def _aggregates(self, part: Intervals) -> list[dict[str, Any]]:
        indices = range(len(self.recording.channels))
        return [
            {
                **span,
                **self._system_figures(part, row),
                "channels": [self._channel_figures(part, row, c) for c in indices],
            }
            for row, span in enumerate(_spans(part))
        ]

    def _event(self, event: Event) -> dict[str, Any]:
        names = [self.recording.channels[self.channels[c]].name for c in event.channels]
        fields = ("start_s", "duration_s", "extreme_pu", "category")
        return {"type": event.type, "channels": names, **{k: getattr(event, k) for k in fields}}

    def to_dict(self) -> dict[str, Any]:
        """The document that ``meter --json`` prints."""
        return {
            "schema": SCHEMA,
            "source": describe(self.recording, self.config.nominal_hz),
            "lamp_volts": self.lamp or None,
            "windows": self.windows,
            "windows_used": self.windows_used,
            **self._system_figures(self.overall, 0),
            "frequency_10s_hz": _json_numbers(self.frequency.values),
            "channels": [self._channel(index) for index in range(len(self.recording.channels))],
            "intervals": {
                "frequency_10s_hz": _spans(self.frequency),
                "pst": _spans(self.pst),
                "plt": _spans(self.plt),
            },
            "ten_minutes": self._aggregates(self.ten_minutes),
            "two_hours": self._aggregates(self.two_hours),
            "events": [self._event(event) for event in self.events],
            "rapid_changes": [vars(change).copy() for change in self.rapid_changes],
            "left_out": dict(self.left_out),
            "warnings": list(self.warnings),
        }
