"""What happened in a record, in a few plain sentences."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyembedpq.analysis import Analysis
from pyembedpq.analysis.faults.circuits import DEAD_PU
from pyembedpq.analysis.faults.result import Fault
from pyembedpq.io.wording import counted
from pyembedpq.results import Event

_MOST_FAULTS = 3
_EDGE_CYCLES = 3  # events and dead phases show in the RMS within this of a fault
_NOTABLE_PU, _NOTABLE_RISE = 0.03, 1.2
_NO_LOAD = 0.15  # of the load before the last fault: the breaker was still open


def set_of(analysis: Analysis, names: Sequence[str] | None) -> Analysis | None:
    """The set that has these channels."""
    return next((one for one in analysis.sets if names_in(one) == list(names or ())), None)


def names_in(analysis: Analysis) -> list[str]:
    return [channel.name for channel in analysis.channels]


def voltage_sets(analysis: Analysis) -> list[Analysis]:
    """Those that were measured, so that having no event means something."""
    return [
        one
        for one in analysis.sets or [analysis]
        if one.quantity == "voltage" and any(c.min_pu is not None for c in one.channels)
    ]


def amount(value: float) -> str:
    """Three digits, and never an exponent for a large value."""
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}" if value >= 0.001 else f"{value:.4f}"


def _span(seconds: float) -> str:
    return f"{1000 * seconds:.0f} ms" if seconds < 1 else f"{seconds:.2f} s"


def _joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _kind(phases: str | None) -> str:
    if phases is None:
        return "a fault on phases that are not clear"
    letters = phases.removesuffix("G")
    where = "of all three phases" if len(letters) == 3 else f"between phases {_joined(letters)}"
    if letters != phases:
        where = f"of phase{'s' * (len(letters) > 1)} {_joined(letters)} to earth"
    return f"a fault {where} ({phases})"


def _is_reclosure(fault: Fault, last: Fault | None) -> bool:
    if not (last and last.opened_s and last.load_rms and fault.load_rms):
        return False
    was_open = min(fault.load_rms) < _NO_LOAD * max(last.load_rms)
    return was_open and fault.currents == last.currents


def _levels(analysis: Analysis, fault: Fault) -> Iterator[str]:
    if fault.voltages and fault.residual_pu:
        pairs = zip(fault.residual_pu, fault.voltages, strict=True)
        lowest, name = min((pu, name) for pu, name in pairs if pu is not None)
        fell = lowest < 1 - _NOTABLE_PU
        yield f"{name} fell to {lowest:.2f} pu" if fell else "the voltage held"
    if fault.currents and fault.current_rms:
        rises = np.subtract(fault.current_rms, fault.load_rms or 0)
        at, line = int(rises.argmax()), set_of(analysis, fault.currents)
        name, unit = fault.currents[at], line.channels[at].unit if line else ""
        reached = f"{amount(fault.current_rms[at])} {unit}".rstrip()
        if not fault.load_rms:
            yield f"{name} was {reached}"
        elif fault.current_rms[at] > _NOTABLE_RISE * fault.load_rms[at]:
            yield f"{name} rose from {amount(fault.load_rms[at])} to {reached}"
        else:
            yield f"the current in {_joined(fault.currents)} did not rise"


def _dead_after(analysis: Analysis, fault: Fault) -> Iterator[str]:
    """The phases that the trip left without voltage, and for how long."""
    bus = set_of(analysis, fault.voltages)
    if not bus or fault.end_s is None:
        return
    edge_s, time_s = _EDGE_CYCLES / analysis.nominal_hz, bus.envelope.time_s
    soon = (time_s > fault.end_s + edge_s) & (time_s < fault.end_s + 2 * edge_s)
    lowest = np.fmin.reduce(bus.envelope.rms_pu[soon, :, 0], axis=0, initial=np.inf)
    dead = [name for name, pu in zip(names_in(bus), lowest, strict=True) if pu < DEAD_PU]
    if dead:
        highest = np.fmax.reduce(bus.envelope.rms_pu[..., 1][:, lowest < DEAD_PU], axis=1)
        back = (time_s > fault.end_s + 2 * edge_s) & (highest > 2 * DEAD_PU)
        later = [one.start_s for one in analysis.faults if one.start_s > fault.end_s]
        back_s = min([*time_s[back][:1], *later], default=None)
        until = "to the end of the data" if back_s is None else f"for {_span(back_s - fault.end_s)}"
        is_single_pole = len(dead) == 1 and len(bus.channels) == 3 and fault.opened_s
        state = "That phase stayed open" if is_single_pole else f"{_joined(dead)} stayed dead"
        yield f"{state} {until}."


def _fault_sentences(analysis: Analysis, fault: Fault, last: Fault | None) -> Iterator[str]:
    cause = "a reclosure met" if _is_reclosure(fault, last) else "there was"
    opening = f"At {fault.start_s:.3f} s {cause}" if fault.start_s else "The record starts in"
    if fault.end_s is None:
        lasted = "still on where the data ends"
    elif fault.start_s:
        lasted = f"cleared in {_span(fault.end_s - fault.start_s)}"
    else:
        lasted = f"cleared at {fault.end_s:.3f} s"
    yield f"{opening} {_kind(fault.phases)}, {lasted}."
    if levels := list(_levels(analysis, fault)):
        text = ", and ".join(levels)
        is_name = text.startswith((*(fault.voltages or ()), *(fault.currents or ())))
        yield f"{text if is_name else text[0].upper() + text[1:]}."
    if fault.opened_s is not None:
        yield f"The current stopped at {fault.opened_s:.3f} s."
    yield from _dead_after(analysis, fault)


def _touches(event: Event, fault: Fault, edge_s: float) -> bool:
    end_s = np.inf if fault.end_s is None else fault.end_s
    return bool(fault.start_s - edge_s < event.start_s < end_s + edge_s)


def _event_sentences(analysis: Analysis) -> Iterator[tuple[float, str]]:
    """For each type, the worst of those that no fault explains, with its start."""
    edge_s = _EDGE_CYCLES / analysis.nominal_hz
    for kind in ("interruption", "sag", "swell", "transient"):
        found = [
            (event, one)
            for one in voltage_sets(analysis)
            for event in one.events
            if event.type == kind and not any(_touches(event, f, edge_s) for f in analysis.faults)
        ]
        if not found:
            continue
        event, one = max(found, key=lambda pair: abs(1 - pair[0].extreme_pu))
        names = _joined([one.channels[c].name for c in event.channels])
        verb = {"interruption": "lost the supply", "transient": "had a transient that peaked at"}
        what = verb.get(kind, "sagged to" if kind == "sag" else "swelled to")
        what += f" {event.extreme_pu:.2f} pu" * (kind != "interruption")
        if kind != "transient":
            is_open = event.duration_s is None
            what += " to the end of the data" if is_open else f" for {_span(event.duration_s or 0)}"
        worst = f", the worst of {len(found)} {'other ' * bool(analysis.faults)}{kind}s"
        what += worst * (len(found) > 1)
        yield event.start_s, f"At {event.start_s:.3f} s {names} {what}."


def story(analysis: Analysis) -> list[str]:
    """Short paragraphs."""
    faults = analysis.faults
    told = [
        " ".join(_fault_sentences(analysis, fault, last))
        for fault, last in zip(faults[:_MOST_FAULTS], [None, *faults], strict=False)
    ]
    if len(faults) > _MOST_FAULTS:
        told.append(f"There were {len(faults)} faults in all.")
    told += [sentence for _, sentence in sorted(_event_sentences(analysis))]
    if not told and voltage_sets(analysis):
        told = ["No fault, sag, swell or transient was found."]
    elif not told:
        has_currents = any(one.quantity == "current" for one in analysis.sets)
        told = ["No voltage could be measured." + " The currents show no fault." * has_currents]
    if analysis.status:
        first = analysis.status[0]
        told.append(
            f"The status channels changed {counted(len(analysis.status), 'time')}, starting with"
            f" {first.name} at {first.time_s:.3f} s."
        )
    return told
