"""A set's samples and events, as the series and the spans of charts."""

from collections.abc import Sequence

import numpy as np

from pyembedpq.analysis import Analysis
from pyembedpq.io import Recording
from pyembedpq.report.chart import EVENT_COLOURS, PHASE_COLOURS, Series, Span, thinned
from pyembedpq.results import Event

BINS = 1000
_MOST_DRAWN_CYCLES = 100  # beyond this a waveform is drawn as the band between its peaks


def record_end_s(analysis: Analysis) -> float:
    time_s, rate = analysis.envelope.time_s, analysis.recording.rate
    steps = np.diff(time_s)
    return max(
        time_s[-1] + (np.median(steps) if len(steps) else 0),
        (analysis.recording.length or 0) / rate,
    )


def data_end_s(analysis: Analysis, start_s: float, end_s: float) -> float:
    """How far what is still open at `start_s` is seen: to missing data, or to `end_s`."""
    envelope = analysis.envelope
    lacking = np.isnan(envelope.waveform).all(axis=(1, 2)) & (envelope.time_s > start_s)
    return float(envelope.time_s[lacking.argmax()]) if lacking.any() else end_s


def event_end_s(analysis: Analysis, event: Event, end_s: float) -> float:
    if event.duration_s is None:
        return data_end_s(analysis, event.start_s, end_s)
    return event.start_s + event.duration_s


def event_spans(analysis: Analysis, events: Sequence[Event], end_s: float) -> list[Span]:
    """Events of a type that lie closer than can be seen are drawn as one."""
    spans: list[Span] = []
    for event in sorted(events, key=lambda event: event.type):
        span = Span(
            event.start_s,
            event_end_s(analysis, event, end_s),
            EVENT_COLOURS[event.type],
            event.type,
        )
        if spans and spans[-1].label == span.label and span.start < spans[-1].stop + end_s / BINS:
            span = span._replace(start=spans[-1].start, stop=max(span.stop, spans.pop().stop))
        spans.append(span)
    return spans


def read_excerpts(
    recording: Recording, windows: Sequence[tuple[float, float]]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The times and samples in each window, with a row of NaN in each gap.

    This reads the recording again, since the windows are known only when all its events are.
    """
    bounds = np.ceil(np.array(windows).reshape(-1, 2) * recording.rate)
    found = [[np.empty((0, 1 + len(recording.channels)))] for _ in windows]
    for first, samples in recording.blocks() if windows else ():
        if first >= bounds.max():
            break
        cuts = np.clip(bounds - first, 0, len(samples)).astype(int)
        for index in np.flatnonzero(cuts[:, 1] > cuts[:, 0]):
            rows = np.arange(*cuts[index])
            found[index].append(np.column_stack([first + rows, samples[rows]]))
    excerpts = []
    for table in map(np.concatenate, found):
        rows, gaps = table[:, 0], np.flatnonzero(np.diff(table[:, 0]) > 1) + 1
        times = np.insert(rows, gaps, rows[gaps - 1] + 1) / recording.rate
        excerpts.append((times, np.insert(table[:, 1:], gaps, np.nan, axis=0)))
    return excerpts


def line(time_s: np.ndarray, samples: np.ndarray, colour: str, label: str, bins: int) -> Series:
    """Every sample, or the lowest and highest of each bin if there are too many to see."""
    if len(time_s) > 2 * bins:
        time_s, pairs = thinned(time_s, np.column_stack([samples] * 2), np.ptp(time_s) / bins)
        falling = np.diff(pairs.mean(axis=1), prepend=np.nan) < 0
        time_s, samples = np.repeat(time_s, 2), np.where(falling[:, None], pairs[:, ::-1], pairs)
    return Series("line", time_s, samples.ravel(), colour, label)


def whole_waves(analysis: Analysis, end_s: float) -> list[Series]:
    """Each channel over the whole record."""
    envelope, cycle_s = analysis.envelope, 1 / analysis.config.nominal_hz
    styles = list(zip(PHASE_COLOURS, (one.name for one in analysis.channels), strict=False))
    if analysis.recording.can_reread and end_s <= _MOST_DRAWN_CYCLES * cycle_s:
        ((time_s, samples),) = read_excerpts(analysis.recording, [(0, end_s)])
        return [line(time_s, samples[:, c], *style, BINS) for c, style in enumerate(styles)]
    width_s = max(end_s / BINS, 1.5 * cycle_s)
    return [
        Series("band", *thinned(envelope.time_s, envelope.waveform[:, c], width_s), *style)
        for c, style in enumerate(styles)
    ]
