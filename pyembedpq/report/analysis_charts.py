"""The charts of an analysis."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.analysis import Analysis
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
from pyembedpq.report.record_charts import (
    fault_sections,
    fault_spans,
    other_waveforms,
    shown_sets,
    status_charts,
)
from pyembedpq.report.waves import (
    BINS,
    event_end_s,
    event_spans,
    line,
    read_excerpts,
    record_end_s,
    whole_waves,
)
from pyembedpq.results import Event

MOST_CLOSE_UPS = 200
_LONG_EVENT_CYCLES = 12
_LEAST_FREQUENCY_SPAN_HZ = 0.02  # either side of the median, so that noise is not blown up
_SHORTEST_DRAWN_S = 1.2e-4  # just inside the ITIC chart
_TRANSIENT_DISCOUNT = 10  # a peak of 2 pu ranks with a sag to 0.9

# ITI (CBEMA) curve, revised 2000: seconds and per unit.
_ITIC_UPPER = (1 / 6000, 5), (1e-3, 2), (3e-3, 1.4), (3e-3, 1.2), (0.5, 1.2), (0.5, 1.1), (1e9, 1.1)
_ITIC_LOWER = (0.02, 0), (0.02, 0.7), (0.5, 0.7), (0.5, 0.8), (10, 0.8), (10, 0.9), (1e9, 0.9)


def _waveforms(analysis: Analysis, end_s: float) -> Iterator[Chart]:
    for c, series in enumerate(whole_waves(analysis, end_s)):
        if analysis.quantity == "current":
            spans = fault_spans(analysis, end_s)
        else:
            events = [event for event in analysis.events if c in event.channels]
            spans = event_spans(analysis, events, end_s)
        title, unit, plain = series.label, analysis.channels[c].unit, series._replace(label="")
        yield Chart(title, "Time, s", unit, (0, end_s), [plain], spans, shape="strip")


def _rms(analysis: Analysis, end_s: float, spans: list[Span]) -> Iterator[Chart]:
    envelope, series = analysis.envelope, []
    is_gap = np.isnan(envelope.waveform).all(axis=(1, 2))
    for c, channel in enumerate(analysis.channels):
        if channel.min_pu is not None:
            rows = is_gap | np.isfinite(envelope.rms_pu[:, c, 0])
            band = thinned(envelope.time_s[rows], envelope.rms_pu[rows, c], end_s / BINS)
            series.append(Series("band", *band, PHASE_COLOURS[c], channel.name))
    if series:
        levels = analysis.config.sag_pu, analysis.config.swell_pu
        shown = levels if analysis.quantity == "voltage" else ()
        yield Chart("Half-cycle RMS", "Time, s", "pu", (0, end_s), series, spans, shown)


def _frequency(analysis: Analysis, end_s: float, spans: list[Span]) -> Iterator[Chart]:
    envelope, median = analysis.envelope, analysis.frequency_hz.median
    if median is not None and np.isfinite(envelope.frequency_hz).any():
        series = [
            Series("band", *thinned(envelope.time_s, envelope.frequency_hz, end_s / BINS), INK)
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
        seconds = max(event_end_s(analysis, event, end_s) - event.start_s, _SHORTEST_DRAWN_S)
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
        start, stop = event.start_s, event_end_s(analysis, event, end_s)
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
    excerpts = read_excerpts(analysis.recording, [window for *_, window in views])
    for (title, event, window), (time_s, samples) in zip(views, excerpts, strict=True):
        series = [
            line(time_s, samples[:, c], PHASE_COLOURS[c], channel.name, BINS // 3)
            for c, channel in enumerate(analysis.channels)
        ]
        spans = [span._replace(label="") for span in event_spans(analysis, [event], end_s)]
        charts.append(Chart(title, "Time, s", unit, window, series, spans, (), peaks, shape="half"))
    note = "Sags and swells are timed by the one-cycle RMS window, so the shading lags the wave."
    if len(analysis.events) > MOST_CLOSE_UPS:
        note += f" These are the {MOST_CLOSE_UPS} most severe of {len(analysis.events)} events."
    return Section("Close-ups", charts, note)


def sections(analysis: Analysis) -> list[Section]:
    end_s = record_end_s(analysis)
    spans = event_spans(analysis, analysis.events, end_s)
    stored = analysis.recording.can_reread
    has_transient = any(event.type == "transient" for event in analysis.events)
    others, note = shown_sets(analysis)
    other_rms = [
        chart
        for one in others
        if one.events
        for chart in _rms(one, end_s, event_spans(one, one.events, end_s))
    ]
    has_itic = has_rms(analysis) and analysis.quantity == "voltage"
    found = [
        Section(
            "Waveforms",
            [
                *_waveforms(analysis, end_s),
                *other_waveforms(analysis, others, end_s),
                *status_charts(analysis, (0, end_s), fault_spans(analysis, end_s)),
            ],
            note if stored else "A stream's samples are not kept, so there are no close-ups.",
        ),
        *fault_sections(analysis, end_s),
        Section(
            "RMS and frequency",
            [*_rms(analysis, end_s, spans), *other_rms, *_frequency(analysis, end_s, spans)],
            "The frequency is left out where it is held or still settling.",
        ),
        Section(
            "Harmonics and tolerance",
            [*_spectrum(analysis), *([_itic(analysis, end_s)] if has_itic else [])],
            "Equipment should ride through events between the two ITIC limits." * has_itic
            + " A transient is drawn at its peak, over the nominal peak." * has_transient,
        ),
        *([_close_ups(analysis, end_s)] if stored else []),
    ]
    return [section for section in found if section.charts]
