"""A monitor for each set of a stream's channels, opened as `analyze` opens them."""

import dataclasses
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pyembedpq.analysis.calibration.correcting import calibrated
from pyembedpq.analysis.damage import Damage
from pyembedpq.analysis.monitor.estimators import Estimators
from pyembedpq.analysis.monitor.excerpts import Excerpts
from pyembedpq.analysis.monitor.lock import LEAST_LIVE_PU
from pyembedpq.analysis.monitor.record import survey_sets
from pyembedpq.analysis.opening import Opening
from pyembedpq.analysis.single_pass import SinglePass
from pyembedpq.analysis.watch.recent import RecentRows
from pyembedpq.analysis.watch.results import Level
from pyembedpq.config import Config
from pyembedpq.errors import InputError
from pyembedpq.io import read
from pyembedpq.io.live.streams import Stream
from pyembedpq.io.recording import Block, Recording, with_channels
from pyembedpq.io.source import Column, Source, even_timeline
from pyembedpq.kernels.methods import METHODS, TRACKERS
from pyembedpq.results import Event, Flag, MonitorResult

_NO_PHASORS = 1 << 30  # a step so long that next to none are worked out
_THD_CYCLES = 11  # an excerpt takes a little over ten


class _Set:
    """`places` are its channels' among the stream's."""

    def __init__(self, opening: Opening, places: Sequence[int]) -> None:
        self.opening, self.places = opening, list(places)
        self._config = config = opening.referenced_config()
        self._estimators = Estimators(config, METHODS[0], TRACKERS[0], opening.start_row)
        self._end = self._calm_from = 0
        self._latest: MonitorResult | None = None

    def _in_stream(self, events: Sequence[Event]) -> list[Event]:
        """With channels counted in the stream. Currents have no events."""
        places = [self.places[c] for c in self.opening.referenced]
        return [
            dataclasses.replace(event, channels=tuple(places[c] for c in event.channels))
            for event in events
            if self._config.quantity != "current"
        ]

    def _measured(self, block: Block) -> Block:
        return self.opening.measured(Block(block.first, block.samples[:, self.places]))

    def take(self, block: Block) -> list[Event]:
        if not self.opening.referenced:
            return []
        if block.first > self._end:
            self._estimators.skip(block.first - self._end)
        self._end = block.first + len(block.samples)
        self._latest = self._estimators.process(self._measured(block), False, _NO_PHASORS)
        if len(disturbed := np.nonzero(self._latest.flags & np.uint8(Flag.EVENT))[0]):
            self._calm_from = block.first + int(disturbed[-1]) + 1
        return self._in_stream(self._latest.events)

    def open_events(self) -> list[Event]:
        return self._in_stream(self._estimators.monitor.open_events())

    def frequency_hz(self) -> float | None:
        if self._latest is None or (self._latest.flags[-1] & Flag.HELD).any():
            return None
        return float(self._latest.frequency_hz[-1])

    def _thd_percent(self, recent: RecentRows) -> np.ndarray:
        """Of the last ten cycles. NaN unless they are whole, steady and free of events."""
        config, orders = self._config, self.opening.whole_orders
        hz = self.frequency_hz() or config.start_hz or config.nominal_hz
        rows = recent.rows(recent.end - round(_THD_CYCLES * config.rate / hz), recent.end)
        excerpts = Excerpts(config.rate, hz)
        excerpts.add(Block(0, self._measured(rows).samples))
        is_known = len(orders) > 1 and rows.first >= self._calm_from
        with np.errstate(all="ignore"):
            found = excerpts.phasors(orders, lambda start_s, end_s: is_known)
            if not found:
                return np.full(config.channels, np.nan)
            return 100 * np.linalg.norm(found[-1][1:], axis=0) / np.abs(found[-1][0])

    def levels(self, recent: RecentRows) -> Iterator[tuple[int, tuple[float, float, float | None]]]:
        """By place, the RMS, that in per unit, and the THD."""
        if self._latest is None:
            return
        rms, thd = self._latest.rms[-1].tolist(), self._thd_percent(recent).tolist()
        for at, reference in enumerate(self._config._by_channel("nominal_rms")):
            is_known = rms[at] > LEAST_LIVE_PU * reference and np.isfinite(thd[at])
            figures = rms[at], rms[at] / reference, thd[at] if is_known else None
            yield self.places[self.opening.referenced[at]], figures


def calibrated_stream(stream: Stream, config: Config | None) -> tuple[Stream, Config | None]:
    """As `calibrated`. A calibration chooses the channels: by name, or else in their order."""
    if config is None or (calibration := config.calibration) is None:
        return stream, config
    recording = stream.recording
    if stream.has_every_column:
        keys = [one.name or number for number, one in enumerate(calibration.channels, 1)]
        first = len(calibration.voltages) or len(keys)
        # The stream may lack the currents. If it lacks the others, `calibrated` says so.
        for currents in (keys[first:] or None, None):
            with suppress(InputError):
                recording = read(recording, channels=keys[:first], currents=currents)
                break
    recording, config = calibrated(recording, config)
    return stream._replace(recording=recording, has_every_column=False), config


def _chosen(held: Recording, blocks: Sequence[Block]) -> tuple[Recording, list[int]]:
    """The sets that `analyze` would take from a file of these rows, and their channels' places."""
    samples = np.concatenate([block.samples for block in blocks])
    source = Source(
        [Column(channel.name, channel.unit) for channel in held.channels],
        lambda places: iter([samples[:, list(places)]]),
        even_timeline(len(samples), held.rate),
    )
    choice = read(source, nominal_hz=held.nominal_hz, every_set=True)
    names = [channel.name for channel in held.channels]
    places = [names.index(channel.name) for channel in choice.channels]
    blocks_of = with_channels(held, places).blocks
    return dataclasses.replace(choice, blocks=blocks_of, stored=held.stored), places


class Monitors:
    """Opened on the `blocks`, which they have yet to take. `choices` are as for `prepare`.

    Attributes
    ----------
    channels : dict of int to Channel
        Those that were chosen, by place in the stream.
    """

    def __init__(
        self, stream: Recording, blocks: Sequence[Block], choose: bool, choices: dict[str, Any]
    ) -> None:
        rows = sum(len(block.samples) for block in blocks)
        held = Recording(
            stream.path,
            stream.rate,
            rows,
            stream.channels,
            stream.nominal_hz,
            start=None,
            warnings=(),
            blocks=lambda: iter(blocks),
            sets=stream.sets,
            stored=stream.stored,
        )
        places = list(range(len(held.channels)))
        if choose:
            held, places = _chosen(held, blocks)
        with SinglePass(held) as single_pass:
            openings = survey_sets(single_pass, **choices)
        self._held, self._late_warnings = held, stream.late_warnings
        self._sets = [_Set(one, [places[c] for c in one.columns]) for one in openings]
        self.channels = dict(zip(places, held.channels, strict=True))
        self.nominal_hz = openings[0].nominal_hz
        self.live_channels = sum(len(one.referenced) for one in openings)
        self.has_dead_channels = len(openings[0].referenced) < len(openings[0].columns)

    def warnings(self) -> Iterator[str]:
        """Of the opening, and of what the recorder did to its samples."""
        held, first = self._held, self._sets[0].opening
        damage = Damage(len(held.channels), held.rate, first.config.start_hz or first.nominal_hz)
        for block in held.blocks():
            damage.add(block)
        yield from held.warnings
        yield from self._late_warnings() if self._late_warnings else ()
        for warning in first.warnings:
            yield warning.replace("it never shows a", "it has not yet shown a")
        yield from damage.warnings(held.channels, [first.columns[c] for c in first.referenced])

    def take(self, block: Block) -> list[Event]:
        return [event for one in self._sets for event in one.take(block)]

    def open_events(self) -> list[Event]:
        return [event for one in self._sets for event in one.open_events()]

    def frequency_hz(self) -> float | None:
        return next(filter(None, (one.frequency_hz() for one in self._sets)), None)

    def levels(self, recent: RecentRows) -> tuple[Level, ...]:
        figures = {place: own for one in self._sets for place, own in one.levels(recent)}
        return tuple(
            Level(channel.name, channel.unit, *figures.get(place, ()))
            for place, channel in self.channels.items()
        )
