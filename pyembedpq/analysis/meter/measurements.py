"""A recording's standard measurements, and their form as JSON."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyembedpq.analysis.meter.json_values import json_numbers, json_spans, json_unless_all_nan
from pyembedpq.analysis.meter.power import POWERS, PowerSummary, power_figures
from pyembedpq.analysis.meter.summaries import (
    OF_CHANNEL,
    OF_SYSTEM,
    CurrentSummary,
    SignallingSummary,
    current_figures,
)
from pyembedpq.config import Config
from pyembedpq.io.recording import Recording, describe
from pyembedpq.kernels.meter.results import Intervals, RapidChange, Readings
from pyembedpq.results import Event

SCHEMA = 1


def _interval_power(part: Intervals, row: int) -> dict[str, Any] | None:
    if not part.power:
        return None
    powers = np.transpose([getattr(part.power, name)[row] for name in POWERS])
    *phases, total = map(power_figures, powers)
    return {"phases": phases, "total": total}


@dataclass(frozen=True, eq=False)
class Measurements:
    """What `measure` returns. NaN is what is not known.

    Attributes
    ----------
    recording : Recording
        Of the voltages.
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
    power : PowerSummary or None
    currents : CurrentSummary or None
    signalling : SignallingSummary or None
    sliding_reference_pu : tuple of float
        Its lowest and its highest, if it was asked for.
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
    power: PowerSummary | None = None
    currents: CurrentSummary | None = None
    signalling: SignallingSummary | None = None
    sliding_reference_pu: tuple[float, ...] = ()

    def _system_figures(self, part: Intervals, row: int) -> dict[str, Any]:
        figures = {name: getattr(part, name)[row] for name in ("frequency_hz", *OF_SYSTEM)}
        for name in OF_SYSTEM:
            figures[f"current_{name}"] = (
                getattr(part.currents, name)[row] if part.currents else np.nan
            )
        return {name: json_numbers(value) for name, value in figures.items()}

    def _channel_figures(self, part: Intervals, row: int, index: int) -> dict[str, Any]:
        if index not in self.channels:
            return dict.fromkeys(OF_CHANNEL)
        column = self.channels.index(index)
        return {name: json_unless_all_nan(getattr(part, name)[row, column]) for name in OF_CHANNEL}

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
                name: json_numbers(rows[self.channels.index(index)])
                for name, rows in figures.items()
            }
        channel = self.recording.channels[index]
        overall = self._channel_figures(self.overall, 0, index)
        return {"name": channel.name, "unit": channel.unit, "side": channel.side, **own, **overall}

    def _aggregates(self, part: Intervals) -> list[dict[str, Any]]:
        indices = range(len(self.recording.channels))
        return [
            {
                **span,
                **self._system_figures(part, row),
                "channels": [self._channel_figures(part, row, c) for c in indices],
                "currents": current_figures(part.currents, row) if part.currents else [],
                "power": _interval_power(part, row),
            }
            for row, span in enumerate(json_spans(part))
        ]

    def _event(self, event: Event) -> dict[str, Any]:
        names = [self.recording.channels[self.channels[c]].name for c in event.channels]
        fields = ("start_s", "duration_s", "extreme_pu", "category")
        return {"type": event.type, "channels": names, **{k: getattr(event, k) for k in fields}}

    def to_dict(self) -> dict[str, Any]:
        """The document that ``meter --json`` prints."""
        currents, references = self.overall.currents, json_numbers(self.sliding_reference_pu)
        measured = [self.recording.channels[c].name for c in self.channels]
        return {
            "schema": SCHEMA,
            "source": describe(self.recording, self.config.nominal_hz),
            "lamp_volts": self.lamp or None,
            "windows": self.windows,
            "windows_used": self.windows_used,
            **self._system_figures(self.overall, 0),
            "frequency_10s_hz": json_numbers(self.frequency.values),
            "channels": [self._channel(index) for index in range(len(self.recording.channels))],
            "currents": self.currents.to_list(currents) if self.currents and currents else [],
            "power": self.power and self.power.to_dict(),
            "intervals": {
                "frequency_10s_hz": json_spans(self.frequency),
                "pst": json_spans(self.pst),
                "plt": json_spans(self.plt),
            },
            "ten_minutes": self._aggregates(self.ten_minutes),
            "two_hours": self._aggregates(self.two_hours),
            "events": [self._event(event) for event in self.events],
            "rapid_changes": [vars(change).copy() for change in self.rapid_changes],
            "signalling": self.signalling and self.signalling.to_dict(measured),
            "sliding_reference_pu": dict(zip(("min", "max"), references, strict=False)) or None,
            "left_out": dict(self.left_out),
            "warnings": list(self.warnings),
        }
