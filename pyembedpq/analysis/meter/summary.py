"""The standard measurements of a whole recording, in memory that does not grow with its windows."""

import dataclasses
import functools
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from pyembedpq.analysis.meter.measurements import Measurements
from pyembedpq.analysis.meter.stream import results
from pyembedpq.analysis.opening import survey
from pyembedpq.config import Config
from pyembedpq.errors import InputError
from pyembedpq.io.recording import Block, Recording
from pyembedpq.kernels.meter.kernel import (
    FLICKER_LEAST_CYCLE,
    HIGHEST_ORDER,
    LAMPS,
    Meter,
    cycle_samples,
    most_orders,
)
from pyembedpq.kernels.meter.results import Intervals, MeterFlag, MeterResult, RapidChange, Readings
from pyembedpq.results import Event

_Table = TypeVar("_Table", Intervals, Readings)
_FIGURES = [field.name for field in dataclasses.fields(Intervals)][3:]
_KEPT = ("frequency", "pst", "plt", "ten_minutes", "two_hours")
_SETTINGS = (
    *("channels", "nominal_rms", "offset"),
    *("sag_pu", "swell_pu", "interruption_pu", "hysteresis_pu"),
)
_GRID_SPAN = 0.2


class _Totals:
    """For each combination of flags: the windows, and each figure's count and sum of squares."""

    def __init__(self, empty: Intervals) -> None:
        self._zeros = {name: np.zeros((2, *getattr(empty, name).shape[1:])) for name in _FIGURES}
        self._sums: dict[int, dict[str, np.ndarray]] = {}
        self.counts: Counter[int] = Counter()
        self.start_s = self.end_s = np.nan

    def add(self, windows: Intervals) -> None:
        for flags in np.unique(windows.flags).tolist():
            rows = windows.flags == flags
            sums = self._sums.setdefault(flags, dict(self._zeros))
            for name in _FIGURES:
                squares = getattr(windows, name)[rows].astype(float) ** 2
                known = ~np.isnan(squares)
                sums[name] = sums[name] + [known.sum(axis=0), squares.sum(axis=0, where=known)]
            self.counts[flags] += int(rows.sum())
        self.start_s = np.fmin.reduce(windows.start_s, initial=self.start_s)
        self.end_s = np.fmax.reduce(windows.end_s, initial=self.end_s)

    def count(self, kinds: Sequence[int]) -> int:
        return sum(self.counts[flags] for flags in kinds)

    def chosen(self) -> list[int]:
        calm = [flags for flags in self.counts if not flags & MeterFlag.EVENT] or list(self.counts)
        locked = [flags for flags in calm if not flags & MeterFlag.UNSYNCHRONISED]
        return locked if 2 * self.count(locked) > self.count(calm) else calm

    def overall(self) -> Intervals:
        kinds, figures = self.chosen(), {}
        for name, zeros in self._zeros.items():
            count, total = sum((self._sums[flags][name] for flags in kinds), zeros)
            figures[name] = np.sqrt(total / np.where(count, count, np.nan))[None]
        flags = np.bitwise_or.reduce(np.array(kinds, np.uint16), keepdims=True)
        return Intervals(np.array([self.start_s]), np.array([self.end_s]), flags, **figures)


def _joined(parts: Sequence[_Table]) -> _Table:
    columns = {
        name: np.concatenate([vars(part)[name] for part in parts]) for name in vars(parts[0])
    }
    return type(parts[0])(**columns)


def _out_of_range(overall: Intervals, config: Config) -> bool:
    return bool(abs(overall.frequency_hz[0] / config.nominal_hz - 1) > _GRID_SPAN)


def _left_out(found: Measurements, meter: Meter) -> dict[str, str]:
    config, order, interval_s = found.config, meter.highest_order, meter.interval_s
    has = f"the recording holds {found.recording.length / config.rate:.4g} s"
    cycle = f"the rate gives {config.rate / config.nominal_hz:.4g} samples a cycle"
    if not found.channels:
        return {"everything": "no channel shows two cycles of a power-frequency waveform"}
    reasons: dict[str, object] = {
        "magnitude, harmonics and unbalance": not found.windows
        and f"a window takes {config.nominal_hz // 5:g} unbroken cycles after at least 3 to lock,"
        f" and {has}; pyembedpq analyze works on shorter records",
        "harmonics, unbalance and events": _out_of_range(found.overall, config)
        and f"the windows cannot follow a frequency over {100 * _GRID_SPAN:g} % from the nominal",
        f"orders above {order}": order == most_orders(config) < HIGHEST_ORDER and cycle,
        "unbalance": config.channels != 3 and "it takes three live phases",
        "10 s frequency": not len(found.frequency.flags) and has,
        "10 min values": not len(found.ten_minutes.flags) and has,
        "2 h values": not len(found.two_hours.flags) and has,
        "flicker": cycle_samples(config) < FLICKER_LEAST_CYCLE
        and f"it takes {FLICKER_LEAST_CYCLE} samples a cycle, and {cycle}",
    }
    if found.lamp:
        settled = not np.isnan(found.max_pinst).all()
        reasons["Pinst"] = not settled and f"it takes 2 unbroken seconds to settle, and {has}"
        reasons["Pst"] = not len(found.pst.flags) and f"it takes {interval_s} s, and {has}"
        reasons["Plt"] = not len(found.plt.flags) and f"it takes {12 * interval_s} s, and {has}"
    return {what: why for what, why in reasons.items() if isinstance(why, str)}


def _warnings(found: Measurements) -> Iterator[str]:
    overall = found.overall
    if found.channels and not found.windows:
        yield "the recording is too short for one window of the standard, so most is left out"
    if _out_of_range(overall, found.config):
        return
    if overall.flags[0] & MeterFlag.EVENT:
        yield "an event touches every window, so the summary includes it"
    if overall.flags[0] & MeterFlag.UNSYNCHRONISED:
        yield (
            "the fundamental is unsteady, so most windows miss whole cycles by over 0.03 %; the"
            " subgroups are less accurate, the high orders most"
        )
    if overall.flags[0] & MeterFlag.MISSING:
        yield "the fundamental stood in for missing samples in some windows"
    if overall.negative_rms[0] > overall.positive_rms[0]:
        yield (
            "the negative sequence exceeds the positive; if the phases are in reverse order, swap"
            " two of them in --channels"
        )


def _choose(
    recording: Recording, nominal_hz: float | None, nominal_rms: float | None, given: Config | None
) -> tuple[Config, tuple[int, ...], list[str]]:
    """The settings, the channels that have a reference, and warnings."""
    opening = survey(recording, nominal_hz=nominal_hz, nominal_rms=nominal_rms, config=given)
    config = opening.config_of_known() if opening.known else opening.config
    found, declared = (
        next((system for system in LAMPS if abs(hertz / system - 1) < 0.05), None)
        for hertz in (config.nominal_hz, opening.nominal_hz)
    )
    system = found or declared or config.nominal_hz
    config = Config(config.rate, system, **{name: getattr(config, name) for name in _SETTINGS})
    return config, opening.known, list(opening.warnings)


def _only(recording: Recording, channels: Sequence[int]) -> Recording:
    def blocks() -> Iterator[Block]:
        for first, samples in recording.blocks() if channels else ():
            yield Block(first, samples[:, channels])

    everything = len(channels) == len(recording.channels)
    return recording if everything else dataclasses.replace(recording, blocks=blocks)


def _without_spectrum(overall: Intervals) -> Intervals:
    blanked = set(_FIGURES) - {"frequency_hz", "rms"}
    return dataclasses.replace(overall, **{name: np.nan * vars(overall)[name] for name in blanked})


def measure(
    recording: Recording,
    *,
    nominal_hz: float | None = None,
    nominal_rms: float | None = None,
    config: Config | None = None,
    each: Callable[[MeterResult, tuple[int, ...]], object] = lambda result, channels: None,
    progress: Callable[[int, int], object] = lambda done, total: None,
    **options: Any,
) -> Measurements:
    """Run a recording through a `Meter`, which takes the `options`, and sum it up.

    Parameters
    ----------
    recording : Recording
        From `pyembedpq.read`.
    nominal_hz, nominal_rms, config
        As for `pyembedpq.analyze`. A dead channel is measured only if `nominal_rms` is given.
    each : callable, optional
        Given each block's `MeterResult` and the indices of its channels in the recording: the way
        to the windows, Pinst and the phasors, which are not kept.
    progress : callable, optional
        Called as ``progress(done, total)``.
    """
    if not isinstance(recording, Recording):
        raise InputError("measure takes a Recording; make one with pyembedpq.read")
    config, channels, warnings = _choose(recording, nominal_hz, nominal_rms, config)
    new_meter = functools.partial(Meter, config, **options)
    meter = new_meter()
    empty = meter.process(np.zeros((0, config.channels)))
    totals = _Totals(empty.windows)
    low = high = pinst = np.full(config.channels, np.nan)
    kept = {name: [getattr(empty, name)] for name in _KEPT}
    events: list[Event] = []
    rapid_changes: list[RapidChange] = []
    for result in results(_only(recording, channels), new_meter, progress):
        each(result, channels)
        totals.add(result.windows)
        low = np.fmin.reduce(np.vstack([low, result.windows.rms]))
        high = np.fmax.reduce(np.vstack([high, result.windows.rms]))
        pinst = np.fmax.reduce(np.vstack([pinst, result.pinst.values]))
        for name, parts in kept.items():
            if len(getattr(result, name).flags):
                parts.append(getattr(result, name))
        events += result.events
        rapid_changes += result.rapid_changes
    overall = totals.overall()
    if _out_of_range(overall, config):
        overall, events, rapid_changes = _without_spectrum(overall), [], []
    found = Measurements(
        recording=recording,
        config=config,
        channels=channels,
        lamp=meter.lamp,
        overall=overall,
        windows=totals.counts.total(),
        windows_used=totals.count(totals.chosen()),
        min_rms=low,
        max_rms=high,
        max_pinst=pinst,
        **{name: _joined(parts) for name, parts in kept.items()},
        events=tuple(sorted(events, key=lambda event: event.start_s)),
        rapid_changes=tuple(rapid_changes),
        left_out={},
        warnings=(),
    )
    return dataclasses.replace(
        found,
        left_out=_left_out(found, meter),
        warnings=(*recording.warnings, *warnings, *_warnings(found)),
    )
