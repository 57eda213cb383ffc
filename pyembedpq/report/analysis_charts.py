"""The charts of an analysis."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyembedpq.analysis import Analysis
from pyembedpq.io import Recording
from pyembedpq.report.analysis_tables import has_rms
from pyembedpq.report.chart import (
    EVENT_COLOURS,
    INK,
    PHASE_COLOURS,
    Chart,
    Section,
    Series,
    Span,
    thinned,
)
from pyembedpq.results import Event

MOST_CLOSE_UPS = 200
_BINS = 1000
_MOST_DRAWN_CYCLES = 100  # beyond this a waveform is drawn as the band between its peaks
_LONG_EVENT_CYCLES = 12
_LEAST_FREQUENCY_SPAN_HZ = 0.02  # either side of the median, so that noise is not blown up
_SHORTEST_DRAWN_S = 1.2e-4  # just inside the ITIC chart
_TRANSIENT_DISCOUNT = 10  # a peak of 2 pu ranks with a sag to 0.9

# ITI (CBEMA) curve, revised 2000: seconds and per unit.
_ITIC_UPPER = (1 / 6000, 5), (1e-3, 2), (3e-3, 1.4), (3e-3, 1.2), (0.5, 1.2), (0.5, 1.1), (1e9, 1.1)
_ITIC_LOWER = (0.02, 0), (0.02, 0.7), (0.5, 0.7), (0.5, 0.8), (10, 0.8), (10, 0.9), (1e9, 0.9)


def _record_end_s(analysis: Analysis) -> float:
    time_s, rate = analysis.envelope.time_s, analysis.recording.rate
    steps = np.diff(time_s)
    return max(
        time_s[-1] + (np.median(steps) if len(steps) else 0),
        (analysis.recording.length or 0) / rate,
    )


def _end_s(event: Event, record_end_s: float) -> float:
    return record_end_s if event.duration_s is None else event.start_s + event.duration_s


def _spans(events: Sequence[Event], end_s: float) -> list[Span]:
    """Events of a type that lie closer than can be seen are drawn as one."""
    spans: list[Span] = []
    for event in sorted(events, key=lambda event: event.type):
        span = Span(event.start_s, _end_s(event, end_s), EVENT_COLOURS[event.type], event.type)
        if spans and spans[-1].label == span.label and span.start < spans[-1].stop + end_s / _BINS:
            span = span._replace(start=spans[-1].start, stop=max(span.stop, spans.pop().stop))
        spans.append(span)
    return spans


def _excerpts(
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


def _line(time_s: np.ndarray, samples: np.ndarray, colour: str, label: str, bins: int) -> Series:
    """Every sample, or the lowest and highest of each bin if there are too many to see."""
    if len(time_s) > 2 * bins:
        time_s, pairs = thinned(time_s, np.column_stack([samples] * 2), np.ptp(time_s) / bins)
        falling = np.diff(pairs.mean(axis=1), prepend=np.nan) < 0
        time_s, samples = np.repeat(time_s, 2), np.where(falling[:, None], pairs[:, ::-1], pairs)
    return Series("line", time_s, samples.ravel(), colour, label)


def _waveforms(analysis: Analysis, end_s: float) -> Iterator[Chart]:
    envelope, cycle_s = analysis.envelope, 1 / analysis.config.nominal_hz
    short = analysis.recording.can_reread and end_s <= _MOST_DRAWN_CYCLES * cycle_s
    excerpts = _excerpts(analysis.recording, [(0, end_s)] if short else [])
    for c, channel in enumerate(analysis.channels):
        spans = _spans([event for event in analysis.events if c in event.channels], end_s)
        if short:
            series = _line(excerpts[0][0], excerpts[0][1][:, c], PHASE_COLOURS[c], "", _BINS)
        else:
            width_s = max(end_s / _BINS, 1.5 * cycle_s)
            band = thinned(envelope.time_s, envelope.waveform[:, c], width_s)
            series = Series("band", *band, PHASE_COLOURS[c])
        yield Chart(
            channel.name, "Time, s", channel.unit, (0, end_s), [series], spans, shape="strip"
        )


def _rms(analysis: Analysis, end_s: float, spans: list[Span]) -> Iterator[Chart]:
    envelope, series = analysis.envelope, []
    is_gap = np.isnan(envelope.waveform).all(axis=(1, 2))
    for c, channel in enumerate(analysis.channels):
        if channel.min_pu is not None:
            rows = is_gap | np.isfinite(envelope.rms_pu[:, c, 0])
            band = thinned(envelope.time_s[rows], envelope.rms_pu[rows, c], end_s / _BINS)
            series.append(Series("band", *band, PHASE_COLOURS[c], channel.name))
    if series:
        levels = analysis.config.sag_pu, analysis.config.swell_pu
        yield Chart("Half-cycle RMS", "Time, s", "pu", (0, end_s), series, spans, levels)


def _frequency(analysis: Analysis, end_s: float, spans: list[Span]) -> Iterator[Chart]:
    envelope, median = analysis.envelope, analysis.frequency_hz.median
    if median is not None and np.isfinite(envelope.frequency_hz).any():
        series = [
            Series("band", *thinned(envelope.time_s, envelope.frequency_hz, end_s / _BINS), INK)
        ]
        covers = median - _LEAST_FREQUENCY_SPAN_HZ, median + _LEAST_FREQUENCY_SPAN_HZ
        yield Chart(
            "Frequency", "Time, s", "Hz", (0, end_s), series, spans, (), covers, shape="strip"
        )


def _spectrum(analysis: Analysis) -> Iterator[Chart]:
    shares = {
        c: np.array([(one.order, 100 * one.rms / first.rms) for one in others])
        for c, channel in enumerate(analysis.channels)
        if len(channel.harmonics) > 1
        for first, *others in [channel.harmonics]
        if first.rms
    }
    if not shares:
        return
    orders = np.unique(np.concatenate([share[:, 0] for share in shares.values()]))
    width, series = 0.75 / len(shares), []
    for place, (c, share) in enumerate(shares.items()):
        x = np.searchsorted(orders, share[:, 0]) + (place - (len(shares) - 1) / 2) * width
        name = analysis.channels[c].name
        series.append(Series("bars", x, share[:, 1], PHASE_COLOURS[c], name, width))
    ticks = {float(x): f"{order:g}" for x, order in enumerate(orders)}
    yield Chart(
        "Harmonic spectrum",
        "Order",
        "% of the fundamental",
        (-0.6, max(len(orders), 4) - 0.4),
        series,
        y_covers=(0, 1),
        x_ticks=dict(list(ticks.items())[:: len(ticks) // 16 + 1]),
        shape="half",
    )


def _itic(analysis: Analysis, end_s: float) -> Chart:
    points: dict[tuple[str, bool], set[tuple[float, float]]] = {}
    for event in analysis.events:
        seconds = max(_end_s(event, end_s) - event.start_s, _SHORTEST_DRAWN_S)
        point = float(f"{seconds:.3g}"), round(event.extreme_pu, 3)
        points.setdefault((event.type, event.duration_s is None), set()).add(point)
    every = np.array([(50, 2.0), *(point for some in points.values() for point in some)])
    last, top = int(np.ceil(np.log10(every[:, 0].max()))), every[:, 1].max()
    series = []
    for curve in (_ITIC_UPPER, _ITIC_LOWER):
        x, y = np.array(curve).T
        if y[0] > top:
            x[0], y[0] = np.exp(np.interp(top, y[1::-1], np.log(x[1::-1]))), top
        series.append(Series("line", np.minimum(x, 10.0**last), y, INK))
    for (kind, is_open), some in points.items():
        x, y = np.array(sorted(some)).T
        label = f"{kind}, still open" if is_open else kind
        series.append(Series("rings" if is_open else "dots", x, y, EVENT_COLOURS[kind], label))
    ticks = {10.0**power: f"{10.0**power:g}" for power in range(-4, last + 1)}
    return Chart(
        "ITIC curve",
        "Duration, s",
        "pu",
        (1e-4, 10.0**last),
        series,
        x_ticks=ticks,
        log_x=True,
        shape="half",
    )


def _severity(event: Event) -> float:
    return abs(1 - event.extreme_pu) / (_TRANSIENT_DISCOUNT if event.type == "transient" else 1)


def _close_up_windows(
    analysis: Analysis, end_s: float
) -> Iterator[tuple[str, Event, tuple[float, float]]]:
    """A title and a window for each event; a long one has its start and its end shown apart."""
    cycle_s = 1 / analysis.config.nominal_hz
    numbered = sorted(enumerate(analysis.events, 1), key=lambda pair: -_severity(pair[1]))
    for number, event in sorted(numbered[:MOST_CLOSE_UPS], key=lambda pair: pair[0]):
        title = f"{number}. {event.type.capitalize()}, {event.extreme_pu:.3f} pu"
        margin = cycle_s * (0.75 if event.type == "transient" else 3)
        start, stop = event.start_s, _end_s(event, end_s)
        windows = {title: (start - margin, stop + margin * 2 / 3)}
        if stop - start > _LONG_EVENT_CYCLES * cycle_s:
            windows = {f"{title}: start": (start - margin, start + 4 * cycle_s)}
            if event.duration_s is not None:
                windows[f"{title}: end"] = stop - 4 * cycle_s, stop + margin
        for text, (low, high) in windows.items():
            yield text, event, (max(low, 0), min(high, end_s))


def _close_ups(analysis: Analysis, end_s: float) -> Section:
    views, charts = list(_close_up_windows(analysis, end_s)), []
    unit = ", ".join(dict.fromkeys(channel.unit for channel in analysis.channels if channel.unit))
    peaks = tuple(  # the healthy wave sets the scale, so that a lost one looks lost
        (channel.offset or 0) + side * channel.reference_rms * 2**0.5
        for channel in analysis.channels
        for side in (-1, 1)
        if channel.reference_rms
    )
    excerpts = _excerpts(analysis.recording, [window for *_, window in views])
    for (title, event, window), (time_s, samples) in zip(views, excerpts, strict=True):
        series = [
            _line(time_s, samples[:, c], PHASE_COLOURS[c], channel.name, _BINS // 3)
            for c, channel in enumerate(analysis.channels)
        ]
        spans = [span._replace(label="") for span in _spans([event], end_s)]
        charts.append(Chart(title, "Time, s", unit, window, series, spans, (), peaks, shape="half"))
    note = "Sags and swells are timed by the one-cycle RMS window, so the shading lags the wave."
    if len(analysis.events) > MOST_CLOSE_UPS:
        note += f" These are the {MOST_CLOSE_UPS} most severe of {len(analysis.events)} events."
    return Section("Close-ups", charts, note)


def sections(analysis: Analysis) -> list[Section]:
    end_s = _record_end_s(analysis)
    spans = _spans(analysis.events, end_s)
    stored = analysis.recording.can_reread
    has_transient = any(event.type == "transient" for event in analysis.events)
    found = [
        Section(
            "Waveforms",
            list(_waveforms(analysis, end_s)),
            "" if stored else "A stream's samples are not kept, so there are no close-ups.",
        ),
        Section(
            "RMS and frequency",
            [*_rms(analysis, end_s, spans), *_frequency(analysis, end_s, spans)],
            "The frequency is left out where it is held or still settling.",
        ),
        Section(
            "Harmonics and tolerance",
            [*_spectrum(analysis), *([_itic(analysis, end_s)] if has_rms(analysis) else [])],
            "Equipment should ride through events between the two ITIC limits."
            + " A transient is drawn at its peak, over the nominal peak." * has_transient,
        ),
        *([_close_ups(analysis, end_s)] if stored else []),
    ]
    return [section for section in found if section.charts]
