"""Charts of the whole record: its other sets, its status channels and each fault."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyembedpq.analysis import Analysis
from pyembedpq.analysis.faults.result import Fault, Phasors
from pyembedpq.report.chart import EVENT_COLOURS, INK, PHASE_COLOURS, Chart, Section, Series, Span
from pyembedpq.report.record_tables import other_sets
from pyembedpq.report.story import amount, names_in, set_of
from pyembedpq.report.waves import BINS, data_end_s, event_spans, line, read_excerpts, whole_waves

_MOST_SETS, _MOST_LANES, _MOST_FAULTS = 6, 24, 12
_CYCLES_BEFORE, _CYCLES_AFTER, _MOST_CYCLES = 2, 5, 40
_RIM = "#cbd5e1"
_BARB = 0.09 * np.exp(1j * np.radians(155))  # of an arrow, on a dial of radius 1

Window = tuple[float, float]


def _fault_span(analysis: Analysis, fault: Fault, end_s: float) -> Span:
    stop = data_end_s(analysis, fault.start_s, end_s) if fault.end_s is None else fault.end_s
    return Span(fault.start_s, stop, EVENT_COLOURS["fault"], "fault")


def fault_spans(analysis: Analysis, end_s: float) -> list[Span]:
    return [_fault_span(analysis, fault, end_s) for fault in analysis.faults[:BINS]]


def shown_sets(analysis: Analysis) -> tuple[list[Analysis], str]:
    """The other sets that are drawn, with the currents last, and a note if some are not."""
    others = other_sets(analysis)
    faulted = [names for fault in analysis.faults for names in (fault.voltages, fault.currents)]

    def interest(one: Analysis) -> tuple[bool, bool, float]:
        highest = max(channel.max_pu or 0 for channel in one.channels)
        return tuple(names_in(one)) in faulted, bool(one.events), highest

    shown = sorted(others, key=interest, reverse=True)[:_MOST_SETS]
    note = f"Of the {len(others)} other sets, the {_MOST_SETS} that change most are drawn."
    shown.sort(key=lambda one: (one.quantity == "current", not interest(one)[0], others.index(one)))
    return shown, note * (len(others) > _MOST_SETS)


def _strip(one: Analysis, window: Window, series: list[Series], spans: list[Span]) -> Chart:
    title, unit = f"{one.quantity.capitalize()}s", one.channels[0].unit
    return Chart(title, "Time, s", unit, window, series, spans, shape="strip")


def other_waveforms(analysis: Analysis, shown: Sequence[Analysis], end_s: float) -> Iterator[Chart]:
    for one in shown:
        is_current = one.quantity == "current"
        spans = fault_spans(analysis, end_s) if is_current else event_spans(one, one.events, end_s)
        yield _strip(one, (0, end_s), whole_waves(one, end_s), spans)


def status_charts(analysis: Analysis, window: Window, spans: list[Span]) -> Iterator[Chart]:
    """A lane for each channel that changes in the window, in the order of their first changes."""
    changes = [change for change in analysis.status if window[0] <= change.time_s <= window[1]]
    names = list(dict.fromkeys(change.name for change in changes))
    series = []
    for lane, name in enumerate(names[:_MOST_LANES]):
        own = [change for change in changes if change.name == name]
        times = np.repeat([window[0], *(change.time_s for change in own), window[1]], 2)[1:-1]
        states = np.repeat([1 - own[0].value, *(change.value for change in own)], 2)
        low = np.full(len(times), -lane - 0.9)
        series.append(Series("band", times, np.column_stack([low, low + 0.36 * states]), INK))
    title = "Status channels" + f": the first {_MOST_LANES} to change" * (len(names) > _MOST_LANES)
    if series:
        yield Chart(title, "Time, s", "", window, series, spans, lanes=tuple(names[:_MOST_LANES]))


def _dial(title: str, names: Sequence[str], unit: str, phasors: np.ndarray, radius: float) -> Chart:
    rim = np.exp(2j * np.pi * np.linspace(0, 1, 73))
    drawn = [(np.r_[rim, -1, complex(np.nan, np.nan), -1j, 1j], _RIM, "", 1.0)]
    for name, phasor, colour in zip(names, phasors, PHASE_COLOURS, strict=False):
        tip = phasor / radius
        turn = np.exp(1j * np.angle(phasor)) * min(4 * abs(phasor) / radius, 1)  # small if short
        arrow = np.array([0, tip, tip + turn * _BARB, tip, tip + turn * np.conj(_BARB)])
        label = f"{name}: {amount(abs(phasor))} {unit} at {round(np.angle(phasor, deg=True))}°"
        drawn.append((arrow, colour, label, 2.0))
    series = [Series("line", z.real, z.imag, c, text, weight=w) for z, c, text, w in drawn]
    return Chart(title, "", "", (-1.02, 1.02), series, shape="dial")


def _dials(analysis: Analysis, fault: Fault) -> Iterator[Chart]:
    """Angles are from the first phase's before the fault. Load currents get their own scale."""
    sets: list[tuple[str, Sequence[str], Phasors]] = []
    if fault.voltages and fault.voltage_phasors:
        sets.append(("Voltages", fault.voltages, fault.voltage_phasors))
    if fault.currents and fault.current_phasors:
        sets.append(("Currents", fault.currents, fault.current_phasors))
    for quantity, names, phasors in sets:
        known = {when: values for when, values in phasors._asdict().items() if values}
        first = (sets[0][2].before or sets[0][2].during)[0]
        both = np.array([*known.values()]) * np.exp(-1j * np.angle(first))
        one = set_of(analysis, names)
        for when, values in zip(known, both, strict=True):
            radius = np.abs(both if quantity == "Voltages" else values).max() or 1.0
            yield _dial(
                f"{quantity} {when}", names, one.channels[0].unit if one else "", values, radius
            )


def _close_ups(analysis: Analysis, fault: Fault, end_s: float) -> Iterator[Chart]:
    cycle_s, span = 1 / analysis.config.nominal_hz, _fault_span(analysis, fault, end_s)
    stop = min(max(span.stop, fault.opened_s or 0), span.start + _MOST_CYCLES * cycle_s)
    window = (
        max(span.start - _CYCLES_BEFORE * cycle_s, 0),
        min(stop + _CYCLES_AFTER * cycle_s, end_s),
    )
    for names in (fault.voltages, fault.currents):
        if (one := set_of(analysis, names)) and one.recording.can_reread:
            ((time_s, samples),) = read_excerpts(one.recording, [window])
            waves = zip(samples.T, PHASE_COLOURS, names_in(one), strict=False)
            yield _strip(one, window, [line(time_s, *wave, BINS // 2) for wave in waves], [span])
    yield from status_charts(analysis, window, [span])


def fault_sections(analysis: Analysis, end_s: float) -> Iterator[Section]:
    for number, fault in enumerate(analysis.faults[:_MOST_FAULTS], 1):
        title = f"Fault {number}: {fault.phases or 'phases not clear'} at {fault.start_s:.3f} s"
        is_cut = number == _MOST_FAULTS < len(analysis.faults)
        note = f"Only the first {_MOST_FAULTS} of {len(analysis.faults)} faults are drawn." * is_cut
        yield Section(title, [*_close_ups(analysis, fault, end_s), *_dials(analysis, fault)], note)
