"""A recording's measurements as tables, for the terminal and the HTML report alike."""

from collections.abc import Iterator
from typing import Any

from pyembedpq.analysis.meter.measurements import Measurements
from pyembedpq.io.table import Cell, Field, Table
from pyembedpq.report.phrases import duration_ms, source_line

Document = dict[str, Any]
LEAST_SHARE = 1e-4  # of the fundamental: an order under this on every channel is not listed
MOST_FREQUENCIES = 60
_SPAN_FIELDS = Field("Time s"), Field("Flags")


def _span(span: Document) -> list[Cell]:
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
    rows = [[name, format(value, spec)] for name, value, spec in figures if value is not None]
    title = f"System, over {document['windows_used']:,} of {document['windows']:,} windows"
    return Table(title, [Field("Quantity"), Field("Value", "")], rows)


def _magnitudes(document: Document) -> Table:
    fields = {
        "name": Field("Name"),
        "unit": Field("Unit"),
        "rms": Field("RMS", ".6g"),
        "min_rms": Field("Lowest window", ".6g"),
        "max_rms": Field("Highest window", ".6g"),
        "thd_percent": Field("THD %", ".3f"),
        "max_pinst": Field("Highest Pinst", ".3f"),
    }
    rows = [[one[key] for key in fields] for one in document["channels"] if document["windows"]]
    return Table("Magnitude", list(fields.values()), rows)


def _subgroups(document: Document, key: str, title: str, label: str) -> Table:
    live = [one for one in document["channels"] if one[key] and one["harmonic_subgroups"][1]]
    fundamentals = [one["harmonic_subgroups"][1] for one in live]
    rows = []
    for order, values in enumerate(zip(*(one[key] for one in live), strict=True)):
        shares = [rms / whole for rms, whole in zip(values, fundamentals, strict=True)]
        if max(shares) >= LEAST_SHARE:
            sizes = (format(rms, ".0f" if rms >= 999.9 else "#.4g") for rms in values)
            rows.append([label.format(order, order + 1), *sizes, *(100 * one for one in shares)])
    fields = [Field("Order"), *(Field(f"RMS {one['name']}", "") for one in live)]
    fields += [Field(f"% {one['name']}", ".2f") for one in live]
    return Table(f"{title}, from {100 * LEAST_SHARE:g} % of the fundamental", fields, rows)


def _frequencies(document: Document) -> Table:
    pairs = zip(
        document["intervals"]["frequency_10s_hz"], document["frequency_10s_hz"], strict=True
    )
    rows = [[*_span(span), hertz] for span, hertz in pairs]
    title = "Frequency over 10 s"
    if len(rows) > MOST_FREQUENCIES:
        title += f": the first {MOST_FREQUENCIES} of {len(rows):,}; --json and --csv give all"
    return Table(title, [*_SPAN_FIELDS, Field("Hz", ".4f")], rows[:MOST_FREQUENCIES])


def _aggregates(document: Document, key: str, title: str) -> Table:
    fields = [
        *_SPAN_FIELDS,
        *(Field(f"RMS {one['name']}", ".6g") for one in document["channels"]),
        *(Field(f"THD % {one['name']}", ".2f") for one in document["channels"]),
        Field("Unbalance %", ".3f"),
    ]
    rows = [
        [
            *_span(interval),
            *(one["rms"] for one in interval["channels"]),
            *(one["thd_percent"] for one in interval["channels"]),
            interval["unbalance_percent"],
        ]
        for interval in document[key]
    ]
    return Table(title, fields, rows)


def _flicker(document: Document, key: str) -> Table:
    live = [one for one in document["channels"] if one[key]]
    rows = [
        [*_span(span), *(one[key][row] for one in live)]
        for row, span in enumerate(document["intervals"][key])
    ]
    title = f"{key.capitalize()}, {document['lamp_volts']} V lamp"
    return Table(title, [*_SPAN_FIELDS, *(Field(one["name"], ".3f") for one in live)], rows)


def _events(document: Document) -> Table:
    fields = [Field("Type"), Field("Channels"), Field("Start s", ".4f")]
    fields += [Field("Duration ms", ".1f"), Field("pu", ".3f"), Field("Category", "")]
    rows = [
        [
            event["type"],
            ", ".join(event["channels"]),
            event["start_s"],
            duration_ms(event["duration_s"]),
            event["extreme_pu"],
            event["category"],
        ]
        for event in document["events"]
    ]
    return Table("Events that flag the measurements", fields, rows)


def _rapid_changes(document: Document) -> Table:
    fields = [Field("Start s"), Field("Duration ms", ".0f")]
    fields += [Field("Largest %", "+.2f"), Field("Step %", "+.2f")]
    rows = [
        [
            f"{change['start_s']:.3f}",
            duration_ms(change["duration_s"]),
            *(100 * change[key] for key in ("largest_pu", "step_pu")),
        ]
        for change in document["rapid_changes"]
    ]
    return Table("Rapid voltage changes", fields, rows)


def tables(measurements: Measurements) -> Iterator[Table]:
    """Those that have a row."""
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
        Table("Left out", [Field("What"), Field("Why")], list(measurements.left_out.items())),
    )
    return (table for table in every if table.rows)


def terminal_output(measurements: Measurements) -> Iterator[str | Table]:
    yield source_line(measurements.recording, measurements.config.nominal_hz)
    yield from tables(measurements)


def page_tables(measurements: Measurements) -> list[tuple[str, list[str], list[list[str]]]]:
    """For `write_report`, as text, of which it sets only the first column left."""
    return [(table.title, table.header, table.text_rows()) for table in tables(measurements)]
