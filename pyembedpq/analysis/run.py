"""Streams a recording through the monitor."""

import dataclasses
import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from typing import Any

import numpy as np

from pyembedpq.analysis.estimators import Estimators
from pyembedpq.analysis.history import History, extremes, interval_samples, interval_starts
from pyembedpq.analysis.opening import Opening, rebuffer, survey
from pyembedpq.analysis.result import Analysis, ChannelSummary, Envelope, FrequencySummary
from pyembedpq.analysis.summary import Summary, summarise, thd_percent
from pyembedpq.analysis.trace import BY_CHANNEL, trace_writer
from pyembedpq.config import Config
from pyembedpq.io import Block, Recording, read
from pyembedpq.io.files import check_outputs
from pyembedpq.io.formats import files_of
from pyembedpq.results import Event, Flag, MonitorResult

BLOCK_ROWS = 1 << 15


class _Pass:
    """One pass over a recording. The monitor sees only the channels that have a reference."""

    def __init__(self, recording: Recording, opening: Opening, method: str, tracker: str) -> None:
        self.recording, self.opening, self.known = recording, opening, list(opening.known)
        config = opening.config_of_known() if self.known else opening.config
        self.estimators = Estimators(config, method, tracker)
        self.step = interval_samples(recording.length, config.rate / config.nominal_hz)
        self.firsts: list[np.ndarray] = []
        self.waveform: list[np.ndarray] = []
        self.histories: list[History] = []
        self.events: list[Event] = []
        self.gaps: list[int] = []  # where each begins
        self.end = self.bad = 0

    def take(self, block: Block, phase: bool) -> MonitorResult | None:
        starts = interval_starts(block, self.step)
        if self.firsts and block.first != self.end:
            self.gaps.append(self.end)
        self.end = block.first + len(block.samples)
        self.firsts.append(block.first + starts)
        self.waveform.append(extremes(block.samples, starts))
        if not self.known:
            return None
        if len(self.known) < block.samples.shape[1]:
            block = Block(block.first, block.samples[:, self.known])
        result = self.estimators.process(block, phase, self.step)
        self.histories.append(History.of_block(result, starts))
        self.events += result.events
        self.bad += int(np.count_nonzero(result.flags & np.uint8(Flag.BAD_SAMPLE)))
        return result

    def trace_rows(self, block: Block, result: MonitorResult | None) -> dict[str, np.ndarray]:
        """A channel without a reference has zeros."""
        config, rows = self.opening.config, len(block.samples)
        arrays: dict[str, np.ndarray] = {
            "time_s": (block.first + np.arange(rows)) / config.rate,
            "frequency_hz": result.frequency_hz if result else np.full(rows, config.nominal_hz),
            "rocof_hz_s": result.rocof_hz_s if result else np.zeros(rows),
        }
        for name, dtype in BY_CHANNEL.items():
            arrays[name] = np.zeros(block.samples.shape, dtype)
            if result:
                arrays[name][:, self.known] = getattr(result, name)
        return arrays

    def all_events(self) -> tuple[Event, ...]:
        """By start, with the recording's own channel numbers."""
        events = [*self.events, *self.estimators.monitor.open_events()]
        return tuple(
            dataclasses.replace(event, channels=tuple(self.known[c] for c in event.channels))
            for event in sorted(events, key=lambda e: (e.start_s, e.type == "interruption"))
        )

    def envelope(self, history: History | None) -> Envelope:
        count, config = len(self.recording.channels), self.opening.config
        firsts = np.concatenate([np.empty(0), *self.firsts])
        waveform = np.concatenate([np.empty((0, count, 2)), *self.waveform])
        rms_pu, hz = np.full(waveform.shape, np.nan), np.full((len(firsts), 2), np.nan)
        if history:
            reference = np.array(config._by_channel("nominal_rms"))[self.known, None]
            rms_pu[:, self.known], hz = history.rms / reference, history.hz_extremes
        at = np.searchsorted(firsts, self.gaps)
        arrays = (np.insert(array, at, np.nan, axis=0) for array in (waveform, rms_pu, hz))
        return Envelope(np.insert(firsts, at, self.gaps) / config.rate, *arrays)


def _channels(run: _Pass, envelope: Envelope, summary: Summary) -> Iterator[ChannelSummary]:
    config = run.opening.config
    for c, channel in enumerate(run.recording.channels):
        if c not in run.known:
            yield ChannelSummary(channel.name, channel.unit)
            continue
        rms = envelope.rms_pu[:, c][np.isfinite(envelope.rms_pu[:, c])]
        harmonics = summary.harmonics.get(c, ())
        yield ChannelSummary(
            channel.name,
            channel.unit,
            reference_rms=config._by_channel("nominal_rms")[c],
            offset=config._by_channel("offset")[c],
            min_pu=float(rms.min()) if len(rms) else None,
            max_pu=float(rms.max()) if len(rms) else None,
            thd_percent=thd_percent(harmonics),
            harmonics=harmonics,
        )


def _warnings(run: _Pass, channels: Sequence[ChannelSummary], has_nominal: bool) -> Iterator[str]:
    if run.bad:
        yield (
            f"{run.bad} of the samples were missing or beyond 1000 times the reference;"
            " the estimate stood in for them"
        )
    for channel in channels:
        if (channel.max_pu or 0) > 2 and not has_nominal:
            yield (
                f"{channel.name} rises to {channel.max_pu:.3g} times its first two cycles;"
                " if the record starts inside an event, give --nominal-rms"
            )


def analyze(
    source: Any,
    rate: float | None = None,
    *,
    nominal_hz: float | None = None,
    nominal_rms: float | Sequence[float] | None = None,
    orders: Sequence[float] | None = None,
    config: Config | None = None,
    method: str = "sqrt-kf",
    tracker: str = "wavelet",
    trace: str | os.PathLike[str] | None = None,
    progress: Callable[[float, float], None] | None = None,
    **reading: Any,
) -> Analysis:
    """Find the events, the frequency and the harmonics in one to three phases.

    Parameters
    ----------
    source : Recording, path, array-like or pandas frame
    rate : float, optional
        Samples a second, where the source has no time.
    nominal_hz : float, optional
        By default the file's, else the nearer of 50 and 60.
    nominal_rms : float or one for each channel, optional
        By default each channel's RMS over the first two cycles.
    orders : sequence of float, optional
    config : Config, optional
        The model and the thresholds, as `tune` or `load_config` give them.
    method : {"sqrt-kf", "enkf", "ukf", "rls", "rlms", "dft"}
    tracker : {"wavelet", "joint"}
    trace : path, optional
        An .npz or .csv file to write, with a row for each sample.
    progress : callable, optional
        Called with the samples done and their total.
    **reading
        The other options of `read`, such as `channels`.
    """
    check_outputs(trace, inputs=files_of(source))
    recording = read(source, rate=rate, nominal_hz=nominal_hz, **reading)
    opening = survey(
        recording, nominal_hz=nominal_hz, nominal_rms=nominal_rms, orders=orders, config=config
    )
    run, done = _Pass(recording, opening, method, tracker), 0
    names = [channel.name for channel in recording.channels]
    with nullcontext() if trace is None else trace_writer(trace, names) as write:
        for block in rebuffer(recording, -(-BLOCK_ROWS // run.step) * run.step, aligned=True):
            result = run.take(block, phase=write is not None)
            if write:
                write(run.trace_rows(block, result))
            done += len(block.samples)
            if progress:
                progress(done, recording.length)

    events, history, summary = run.all_events(), None, Summary(FrequencySummary(), {})
    if run.histories:
        history, time_s = History.join(run.histories), np.concatenate(run.firsts) / recording.rate
        summary = summarise(opening, history, time_s, run.step, events)
    envelope = run.envelope(history)
    channels = tuple(_channels(run, envelope, summary))
    return Analysis(
        recording=recording,
        nominal_hz=opening.nominal_hz,
        config=opening.config,
        method=method,
        tracker=tracker,
        frequency_hz=summary.frequency,
        channels=channels,
        events=events,
        envelope=envelope,
        warnings=(
            *recording.warnings,
            *opening.warnings,
            *summary.warnings,
            *_warnings(run, channels, nominal_rms is not None),
        ),
    )
