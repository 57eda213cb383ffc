"""Tables of the whole record: its faults, all that happened in time order, and its other sets."""

from collections import Counter
from collections.abc import Iterator, Sequence

from pyembedpq.analysis import Analysis
from pyembedpq.io.recording import StatusChange
from pyembedpq.io.table import Cell, Field, Table, cell_text
from pyembedpq.report.phrases import duration_ms
from pyembedpq.report.story import amount, names_in, set_of


def other_sets(analysis: Analysis) -> list[Analysis]:
    return [one for one in analysis.sets if one.channels != analysis.channels]


def _amounts(values: Sequence[float | None] | None, line: Analysis | None) -> str | None:
    """The values of a set's channels, and their unit if they share one."""
    if not values:
        return None
    text = " / ".join("-" if value is None else amount(value) for value in values)
    units = {channel.unit for channel in line.channels} if line else set()
    return f"{text} {units.pop()}".rstrip() if len(units) == 1 else text


def fault_table(analysis: Analysis) -> Table:
    fields = [Field("#"), Field("Phases"), Field("Start s", ".4f"), Field("Duration ms", ".1f")]
    fields += [
        Field("Opened s", ".4f"),
        *(Field(h, "") for h in ("Residual pu", "Load", "Current")),
    ]
    rows: list[list[Cell]] = [
        [
            number,
            fault.phases,
            fault.start_s,
            duration_ms(fault.end_s and fault.end_s - fault.start_s) if fault.start_s else None,
            fault.opened_s,
            " / ".join(cell_text(pu, ".2f") for pu in fault.residual_pu or ()) or None,
            _amounts(fault.load_rms, set_of(analysis, fault.currents)),
            _amounts(fault.current_rms, set_of(analysis, fault.currents)),
        ]
        for number, fault in enumerate(analysis.faults, 1)
    ]
    return Table("Faults", fields, rows)


def _pulses(analysis: Analysis) -> list[tuple[StatusChange, float | None]]:
    """Each time that a status channel leaves its first state, and when it goes back."""
    pulses: list[tuple[StatusChange, float | None]] = []
    away: dict[str, int] = {}
    for change in analysis.status:
        if (at := away.pop(change.name, None)) is None:
            away[change.name] = len(pulses)
            pulses.append((change, None))
        else:
            pulses[at] = pulses[at][0], change.time_s
    return pulses


def _listed_pulses(analysis: Analysis, most: int) -> list[tuple[StatusChange, float | None]]:
    """Every channel's first before any second, so that one which chatters hides no trip."""
    pulses, turns = _pulses(analysis), []
    seen: Counter[str] = Counter()
    for change, _ in pulses:
        turns.append(seen[change.name])
        seen[change.name] += 1
    return [pulses[at] for at in sorted(range(len(pulses)), key=turns.__getitem__)[:most]]


def _happenings(analysis: Analysis, most: int) -> Iterator[tuple[float, str, str]]:
    for number, fault in enumerate(analysis.faults, 1):
        verb = "starts" if fault.start_s else "is already on"
        yield fault.start_s, f"fault {number} {verb}", fault.phases or ""
        if fault.end_s is not None:
            yield fault.end_s, f"fault {number} ends", ""
        if fault.opened_s is not None:
            yield fault.opened_s, f"fault {number}'s current stops", ""
    events = [(event, one) for one in analysis.sets for event in one.events]
    for event, one in sorted(events, key=lambda pair: pair[0].start_s)[:most]:
        lasting = "open" if event.duration_s is None else f"{1000 * event.duration_s:.0f} ms"
        names = ", ".join(one.channels[c].name for c in event.channels)
        yield event.start_s, event.type, f"{names}: {event.extreme_pu:.3f} pu, {lasting}"
    for change, back_s in _listed_pulses(analysis, most):
        until = "" if back_s is None else f", until {back_s:.4f} s"
        yield change.time_s, "status on" if change.value else "status off", change.name + until


def timeline_table(analysis: Analysis, most: int) -> Table:
    """With `most` events, and as many status rows. Empty if the other tables hold it all."""
    is_needed = analysis.status or any(one.events for one in other_sets(analysis))
    rows = sorted(_happenings(analysis, most), key=lambda row: row[0]) if is_needed else []
    counts = sum(len(one.events) for one in analysis.sets), len(_pulses(analysis))
    cut = [
        f"{most} of {count} {what}"
        for count, what in zip(counts, ("events", "status rows"), strict=True)
        if count > most
    ]
    title = "In time order" + f", with {' and '.join(cut)}; --json has all" * bool(cut)
    return Table(title, [Field("Time s", ".4f"), Field("What"), Field("Where")], rows)


def set_table(analysis: Analysis) -> Table:
    """One line for each set but the first."""
    rows: list[list[Cell]] = []
    for one in other_sets(analysis):
        live = [channel for channel in one.channels if channel.reference_rms]
        lowest = [c.min_pu for c in live if c.min_pu is not None]
        highest = [c.max_pu for c in live if c.max_pu is not None]
        rows.append(
            [
                ", ".join(names_in(one)),
                _amounts([c.reference_rms for c in one.channels], one),
                min(lowest, default=None),
                max(highest, default=None),
                len(one.events) if one.quantity == "voltage" else "",
            ]
        )
    fields = [Field("Channels"), Field("Reference RMS", ""), Field("Min pu", ".3f")]
    return Table("Other sets", [*fields, Field("Max pu", ".3f"), Field("Events", "d")], rows)
