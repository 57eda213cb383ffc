"""An analysis as tables of text."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

from pyembedpq import __version__
from pyembedpq.analysis import Analysis


class Table(NamedTuple):
    """The first `text_columns` columns hold words, and the others numbers."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


def _figure(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)


def channel_table(analysis: Analysis) -> Table:
    rows = [
        [
            channel.name,
            channel.unit,
            _figure(channel.reference_rms, ".6g"),
            _figure(channel.offset, ".4g"),
            _figure(channel.min_pu, ".3f"),
            _figure(channel.max_pu, ".3f"),
            _figure(channel.thd_percent, ".2f"),
        ]
        for channel in analysis.channels
    ]
    header = ["Name", "Unit", "Reference RMS", "Offset", "Min pu", "Max pu", "THD %"]
    return Table("Channels", header, rows, 2)


def event_table(analysis: Analysis) -> Table:
    rows = [
        [
            str(number),
            event.type,
            event.category or "",
            ", ".join(analysis.channels[c].name for c in event.channels),
            f"{event.start_s:.4f}",
            "open" if event.duration_s is None else f"{1000 * event.duration_s:.1f}",
            f"{event.extreme_pu:.3f}",
            _figure(event.onset_s, ".4f"),
            _figure(event.alarm_s, ".4f"),
            _figure(event.phase_jump_deg, "+.1f"),
        ]
        for number, event in enumerate(analysis.events, 1)
    ]
    words = ["#", "Type", "Category", "Channels"]
    numbers = ["Start s", "Duration ms", "pu", "Onset s", "Alarm s", "Jump deg"]
    return Table("Events", words + numbers, rows, len(words))


def harmonic_table(analysis: Analysis) -> Table:
    channels = [channel for channel in analysis.channels if channel.harmonics]
    cells = [
        {
            one.order: f"{one.rms:.5g} {100 * one.rms / (channel.harmonics[0].rms or 1):6.2f} %"
            f" {_figure(one.phase_deg, '+.0f'):>4}"
            for one in channel.harmonics
        }
        for channel in channels
    ]
    orders = dict.fromkeys(order for by_order in cells for order in by_order)
    return Table(
        "Harmonics: RMS, share of the fundamental, phase in degrees",
        ["Order", *(channel.name for channel in channels)],
        [[f"{order:g}", *(by_order.get(order, "-") for by_order in cells)] for order in orders],
    )


def _setting(value: object) -> str:
    if isinstance(value, tuple):
        return ", ".join(map(_setting, value))
    return f"{value:.7g}" if isinstance(value, float) else str(value)


def settings(analysis: Analysis) -> dict[str, str]:
    """By the names that `Config` and `analyze` know them."""
    used = {"method": analysis.method, "tracker": analysis.tracker}
    used |= dataclasses.asdict(analysis.config) | {"pyembedpq": __version__}
    return {name: _setting(value) for name, value in used.items() if value is not None}
