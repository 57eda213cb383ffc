"""A recording's measurements as tables of text, for the terminal and the HTML report alike."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from pyembedpq.analysis.meter.measurements import Measurements

Document = dict[str, Any]
LEAST_SHARE = 1e-4  # of the fundamental: an order under this on every channel is not listed
MOST_FREQUENCIES = 60


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


def _cell(value: float | None, spec: str) -> str:
    return "-" if value is None else format(value, spec)


def _span(span: Document) -> list[str]:
    return [f"{span['start_s']:g}-{span['end_s']:g}", ", ".join(span["flags"])]


def _system(document: Document) -> Table:
    tens = [hertz for hertz in document["frequency_10s_hz"] if hertz is not None]
    figures = [
        ("Frequency, Hz", document["frequency_hz"], ".4f"),
        ("Lowest 10 s frequency, Hz", min(tens, default=None), ".4f"),
        ("Highest 10 s frequency, Hz", max(tens, default=None), ".4f"),
        ("Unbalance, negative sequence, %", document["unbalance_percent"], ".3f"),
        ("Unbalance, zero sequence, %", document["zero_unbalance_percent"], ".3f"),
        ("Positive sequence RMS", document["positive_rms"], ".6g"),
        ("Negative sequence RMS", document["negative_rms"], ".4g"),
        ("Zero sequence RMS", document["zero_rms"], ".4g"),
    ]
    rows = [[name, _cell(value, spec)] for name, value, spec in figures if value is not None]
    title = f"System, over {document['windows_used']:,} of {document['windows']:,} windows"
    return Table(title, ["Quantity", "Value"], rows)


def _magnitudes(document: Document) -> Table:
    columns = {"rms": ".6g", "min_rms": ".6g", "max_rms": ".6g", "thd_percent": ".3f"}
    columns["max_pinst"] = ".3f"
    rows = [
        [one["name"], one["unit"], *(_cell(one[key], spec) for key, spec in columns.items())]
        for one in document["channels"]
        if document["windows"]
    ]
    header = ["Name", "Unit", "RMS", "Lowest window", "Highest window", "THD %", "Highest Pinst"]
    return Table("Magnitude", header, rows)


def _subgroups(document: Document, key: str, title: str, label: str) -> Table:
    live = [one for one in document["channels"] if one[key] and one["harmonic_subgroups"][1]]
    fundamentals = [one["harmonic_subgroups"][1] for one in live]
    rows = []
    for order, values in enumerate(zip(*(one[key] for one in live), strict=True)):
        shares = [rms / whole for rms, whole in zip(values, fundamentals, strict=True)]
        if max(shares) >= LEAST_SHARE:
            sizes = (format(rms, ".0f" if rms >= 999.9 else "#.4g") for rms in values)
            percentages = (f"{100 * share:.2f}" for share in shares)
            rows.append([label.format(order, order + 1), *sizes, *percentages])
    columns = (f"{quantity} {one['name']}" for quantity in ("RMS", "%") for one in live)
    title += f", from {100 * LEAST_SHARE:g} % of the fundamental"
    return Table(title, ["Order", *columns], rows)


def _frequencies(document: Document) -> Table:
    pairs = zip(
        document["intervals"]["frequency_10s_hz"], document["frequency_10s_hz"], strict=True
    )
    rows = [[*_span(span), _cell(hertz, ".4f")] for span, hertz in pairs]
    title = "Frequency over 10 s"
    if len(rows) > MOST_FREQUENCIES:
        title += f": the first {MOST_FREQUENCIES} of {len(rows):,}; --json and --csv give all"
    return Table(title, ["Time s", "Flags", "Hz"], rows[:MOST_FREQUENCIES])


def _aggregates(document: Document, key: str, title: str) -> Table:
    names = [one["name"] for one in document["channels"]]
    rows = [
        [
            *_span(interval),
            *(_cell(one["rms"], ".6g") for one in interval["channels"]),
            *(_cell(one["thd_percent"], ".2f") for one in interval["channels"]),
            _cell(interval["unbalance_percent"], ".3f"),
        ]
        for interval in document[key]
    ]
    columns = (f"{quantity} {name}" for quantity in ("RMS", "THD %") for name in names)
    return Table(title, ["Time s", "Flags", *columns, "Unbalance %"], rows)


def _flicker(document: Document, key: str) -> Table:
    live = [one for one in document["channels"] if one[key]]
    rows = [
        [*_span(span), *(_cell(one[key][row], ".3f") for one in live)]
        for row, span in enumerate(document["intervals"][key])
    ]
    title = f"{key.capitalize()}, {document['lamp_volts']} V lamp"
    return Table(title, ["Time s", "Flags", *(one["name"] for one in live)], rows)


def _events(document: Document) -> Table:
    rows = [
        [
            event["type"],
            ", ".join(event["channels"]),
            f"{event['start_s']:.4f}",
            "open" if event["duration_s"] is None else f"{1000 * event['duration_s']:.1f}",
            f"{event['extreme_pu']:.3f}",
            event["category"] or "-",
        ]
        for event in document["events"]
    ]
    header = ["Type", "Channels", "Start s", "Duration ms", "pu", "Category"]
    return Table("Events that flag the measurements", header, rows)


def _rapid_changes(document: Document) -> Table:
    rows = [
        [
            f"{change['start_s']:.3f}",
            f"{1000 * change['duration_s']:.0f}",
            *(f"{100 * change[key]:+.2f}" for key in ("largest_pu", "step_pu")),
        ]
        for change in document["rapid_changes"]
    ]
    return Table("Rapid voltage changes", ["Start s", "Duration ms", "Largest %", "Step %"], rows)


def tables(measurements: Measurements) -> Iterator[Table]:
    """Those that have a row. What was left out is not among them."""
    document = measurements.to_dict()
    every = (
        _system(document),
        _magnitudes(document),
        _subgroups(document, "harmonic_subgroups", "Harmonic subgroups", "{}"),
        _subgroups(document, "interharmonic_subgroups", "Interharmonic subgroups", "{}-{}"),
        _frequencies(document),
        _aggregates(document, "ten_minutes", "10 min values"),
        _aggregates(document, "two_hours", "2 h values"),
        _flicker(document, "pst"),
        _flicker(document, "plt"),
        _events(document),
        _rapid_changes(document),
    )
    return (table for table in every if table.rows)
