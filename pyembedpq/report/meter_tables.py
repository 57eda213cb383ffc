"""A recording's measurements as tables, for the terminal and the HTML report alike."""

from collections.abc import Iterator
from typing import Any

from pyembedpq.analysis.meter.measurements import Measurements
from pyembedpq.io.table import Cell, Field, Table
from pyembedpq.report.meter_power import energy_table, power_columns, power_table
from pyembedpq.report.phrases import duration_ms, source_line

Document = dict[str, Any]
LEAST_SHARE = 1e-4  # of the fundamental: an order under this on every channel is not listed
LEAST_CURRENT_SHARE = 2e-3  # a change of load spreads more than the other over all orders
MOST_ROWS = 60


def _span_fields(document: Document) -> list[Field]:
    bursts = (document["signalling"] or {}).get("bursts")
    spans = document["intervals"]["frequency_10s_hz"] or bursts
    has_clock = bool(spans and spans[0]["start_utc"])
    return [*[Field("From, UTC")] * has_clock, Field("Time s"), Field("Flags")]


def _span(span: Document) -> list[Cell]:
    utc = [span["start_utc"][:19].replace("T", " ")] if span["start_utc"] else []
    return [*utc, f"{span['start_s']:g}-{span['end_s']:g}", ", ".join(span["flags"])]


def _first_rows(title: str, fields: list[Field], rows: list[list[Cell]]) -> Table:
    if len(rows) > MOST_ROWS:
        title += f": the first {MOST_ROWS} of {len(rows):,}; --json and --csv give all"
    return Table(title, fields, rows[:MOST_ROWS])


def _ten_seconds(document: Document) -> Iterator[tuple[Document, float | None]]:
    """Each interval of 10 s, with its frequency."""
    key = "frequency_10s_hz"
    return zip(document["intervals"][key], document[key], strict=True)


def _system(document: Document) -> Table:
    whole = (hertz for span, hertz in _ten_seconds(document) if "partial" not in span["flags"])
    tens = [hertz for hertz in whole if hertz is not None]
    reference = document["sliding_reference_pu"] or {}
    figures = [
        ("Frequency, Hz", document["frequency_hz"], ".4f"),
        ("Lowest 10 s frequency, Hz", min(tens, default=None), ".4f"),
        ("Highest 10 s frequency, Hz", max(tens, default=None), ".4f"),
        ("Unbalance, negative sequence, %", document["unbalance_percent"], ".3f"),
        ("Unbalance, zero sequence, %", document["zero_unbalance_percent"], ".3f"),
        ("Positive sequence RMS", document["positive_rms"], ".6g"),
        ("Negative sequence RMS", document["negative_rms"], ".4g"),
        ("Zero sequence RMS", document["zero_rms"], ".4g"),
        ("Current unbalance, negative sequence, %", document["current_unbalance_percent"], ".3f"),
        ("Current unbalance, zero sequence, %", document["current_zero_unbalance_percent"], ".3f"),
        ("Lowest sliding reference, pu", reference.get("min"), ".4f"),
        ("Highest sliding reference, pu", reference.get("max"), ".4f"),
    ]
    rows = [[name, format(value, spec)] for name, value, spec in figures if value is not None]
    title = f"System, over {document['windows_used']:,} of {document['windows']:,} windows"
    return Table(title, [Field("Quantity"), Field("Value", "")], rows)


def _magnitudes(document: Document, channels: str, title: str, key: str, last: Field) -> Table:
    fields = {
        "name": Field("Name"),
        "unit": Field("Unit"),
        "rms": Field("RMS", ".6g"),
        "min_rms": Field("Lowest window", ".6g"),
        "max_rms": Field("Highest window", ".6g"),
        "thd_percent": Field("THD %", ".3f"),
        key: last,
    }
    rows = [[one[name] for name in fields] for one in document[channels] if document["windows"]]
    return Table(title, list(fields.values()), rows)


def _subgroups(channels: list[Document], kind: str, title: str, least: float) -> Table:
    """A neutral's fundamental may be tiny, so `least` is a share of the largest in each unit."""
    key, label = f"{kind}_subgroups", "{}" if kind == "harmonic" else "{}-{}"
    live = [one for one in channels if one[key] and one["harmonic_subgroups"][1]]
    fundamentals = [one["harmonic_subgroups"][1] for one in live]
    floors = [
        least
        * max(other["harmonic_subgroups"][1] for other in live if other["unit"] == one["unit"])
        for one in live
    ]
    rows = []
    for order, values in enumerate(zip(*(one[key] for one in live), strict=True)):
        if any(rms >= floor for rms, floor in zip(values, floors, strict=True)):
            sizes = (format(rms, ".0f" if rms >= 999.9 else "#.4g") for rms in values)
            shares = (100 * rms / whole for rms, whole in zip(values, fundamentals, strict=True))
            rows.append([label.format(order, order + 1), *sizes, *shares])
    fields = [Field("Order"), *(Field(f"RMS {one['name']}", "") for one in live)]
    fields += [Field(f"% {one['name']}", ".2f") for one in live]
    return Table(f"{title} subgroups, from {100 * least:g} % of the fundamental", fields, rows)


def _frequencies(document: Document) -> Table:
    rows = [[*_span(span), hertz] for span, hertz in _ten_seconds(document)]
    return _first_rows("Frequency over 10 s", [*_span_fields(document), Field("Hz", ".4f")], rows)


def _aggregates(document: Document, key: str, title: str) -> Table:
    fields = [
        *_span_fields(document),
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


def _aggregate_loads(document: Document, key: str, title: str) -> Table:
    intervals = [interval for interval in document[key] if interval["power"]]
    totals = [interval["power"]["total"] for interval in intervals]
    fields, cells = power_columns(totals)
    currents = [Field(f"RMS {one['name']}", ".6g") for one in document["currents"]]
    rows = [
        [*_span(interval), *(one["rms"] for one in interval["currents"]), *own]
        for interval, own in zip(intervals, cells, strict=True)
    ]
    return Table(title, [*_span_fields(document), *currents, *fields], rows)


def _signalling(document: Document) -> Iterator[Table]:
    if signalling := document["signalling"]:
        fields = [Field(f"Highest RMS {name}", "#.4g") for name in signalling["channels"]]
        title = f"Mains signalling at {signalling['frequency_hz']:g} Hz"
        yield Table(title, fields, [signalling["max_rms"]])
        rows = [[*_span(burst), *burst["max_rms"]] for burst in signalling["bursts"]]
        title = f"Bursts of signalling over {100 * signalling['threshold_pu']:g} %"
        yield _first_rows(title, [*_span_fields(document), *fields], rows)


def _flicker(document: Document, key: str) -> Table:
    live = [one for one in document["channels"] if one[key]]
    rows = [
        [*_span(span), *(one[key][row] for one in live)]
        for row, span in enumerate(document["intervals"][key])
        if "partial" not in span["flags"] or any(one[key][row] for one in live)
    ]
    title = f"{key.capitalize()}, {document['lamp_volts']} V lamp"
    return Table(
        title, [*_span_fields(document), *(Field(one["name"], ".3f") for one in live)], rows
    )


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
    if len(document["ten_minutes"]) < 2:  # any two hours that ended hold just the same
        document["two_hours"] = []
    voltages, currents, power = (document[key] for key in ("channels", "currents", "power"))
    every = (
        _system(document),
        _magnitudes(document, "channels", "Magnitude", "max_pinst", Field("Highest Pinst", ".3f")),
        _magnitudes(document, "currents", "Current", "tdd_percent", Field("TDD %", ".3f")),
        *([power_table(power), energy_table(power)] if power else []),
        _subgroups(voltages, "harmonic", "Harmonic", LEAST_SHARE),
        _subgroups(voltages, "interharmonic", "Interharmonic", LEAST_SHARE),
        _subgroups(currents, "harmonic", "Current's harmonic", LEAST_CURRENT_SHARE),
        _subgroups(currents, "interharmonic", "Current's interharmonic", LEAST_CURRENT_SHARE),
        *_signalling(document),
        _frequencies(document),
        _aggregates(document, "ten_minutes", "10 min values"),
        _aggregate_loads(document, "ten_minutes", "10 min currents and total power"),
        _aggregates(document, "two_hours", "2 h values"),
        _aggregate_loads(document, "two_hours", "2 h currents and total power"),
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
