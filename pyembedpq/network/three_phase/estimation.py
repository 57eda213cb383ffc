"""Every bus's three waveforms and sags, from a case and the records of some buses."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pyembedpq._arguments import number
from pyembedpq.errors import ConfigError, InputError
from pyembedpq.io.wording import listed
from pyembedpq.network.case import Case, ieee30, name_buses
from pyembedpq.network.estimation import likely_buses, support_warnings
from pyembedpq.network.sags import check_threshold
from pyembedpq.network.three_phase import alignment, consistency, scaling
from pyembedpq.network.three_phase.components import CLOCK_RAD, phase_columns
from pyembedpq.network.three_phase.fault_model import DRIFT, DRIFT_RAD, FaultModel
from pyembedpq.network.three_phase.finding import Finding
from pyembedpq.network.three_phase.opening import open_recordings
from pyembedpq.network.three_phase.records import CYCLE, load_all
from pyembedpq.network.three_phase.result import (
    ThreePhaseEstimate,
    bus_results,
    lowest_rms,
    sliding_rms,
)
from pyembedpq.network.three_phase.sequences import Sequences
from pyembedpq.network.three_phase.tracking import STEP_RAD, Tracked, track
from pyembedpq.network.three_phase.zero_sequence import ZeroSequence
from pyembedpq.network.waveforms import Waveforms

CLOCK_ERROR_S = 1.0
WARNING_UNCERTAINTY_PU = 0.025  # so an error of 0.05 pu is two deviations, or is warned of


def _phase_order(scaled: Sequence[scaling.Scaled]) -> tuple[bool, list[str]]:
    """Whether most records have the order A, C, B; and a warning of those that differ."""
    complete = [one for one in scaled if len(one.weights) > 1]
    is_mirrored = 2 * sum(one.is_mirrored for one in complete) > len(complete)
    odd = [one.placed.record.name for one in complete if one.is_mirrored != is_mirrored]
    warning = (
        f"the phases of {listed(odd)} come in the other order, so B and C were taken as swapped"
        " there; check their names"
    )
    return is_mirrored, [warning] if odd else []


def _on_the_mains(
    model: FaultModel, unknowns: np.ndarray, scaled: Sequence[scaling.Scaled], steps: np.ndarray
) -> tuple[list[scaling.Scaled], float]:
    """The records moved to where their phases agree with the network's, and the reference's phase
    at the event's onset. The record that shows the event best stays where it is."""
    sequences = model.sequences
    clocks = sequences.windings.bus_clocks(model.hypothesis.earthing)
    angles = dict(
        zip(sequences.place, np.angle(model.before(unknowns)) - CLOCK_RAD * clocks, strict=True)
    )
    clearest = min(scaled, key=lambda one: one.placed.timing_error)
    reference, moved = clearest.angle - angles[clearest.bus], []
    for one in scaled:
        expected = reference + angles[one.bus]
        again = scaling.scale(alignment.by_phase(one.placed, one.angle - expected), steps)
        moved.append(again.reversed() if math.cos(again.angle - expected) < 0 else again)
    return moved, reference


def _scaled(aligned: alignment.Alignment) -> list[scaling.Scaled]:
    scaled = [scaling.scale(one, aligned.steps) for one in aligned.placed]
    if not any(one.is_complete and one.placed.shows_event for one in scaled):
        raise InputError(
            "no record shows the event in all three phases; give at least one with three phase"
            " voltages, or two line voltages"
        )
    return scaled


def _earthing_warnings(
    finding: Finding, used: Sequence[scaling.Scaled], numbers: list[int]
) -> list[str]:
    """Of an uncertainty that the network's data would remove, more surely than another meter."""
    is_hidden = "G" in (finding.best.hypothesis.phases or "") and not any(
        one.weights.sum() for one in used
    )
    variance = (finding.variance if is_hidden else finding.by_earthing).max(axis=1)
    if not (buses := [numbers[at] for at in np.flatnonzero(variance > WARNING_UNCERTAINTY_PU**2)]):
        return []
    return [
        f"the records do not show the windings and earthing on which the phases of"
        f" {name_buses(buses)} depend; give them with --zero-sequence"
    ]


def _estimate(
    sequences: Sequences, aligned: alignment.Alignment, sag_pu: float
) -> ThreePhaseEstimate:
    scaled, steps, numbers = _scaled(aligned), aligned.steps, list(sequences.place)
    is_mirrored, warnings = _phase_order(scaled)
    warnings += [text for one in scaled for text in (*one.placed.record.warnings, *one.warnings)]

    stage = scaling.find_stage(scaled, steps)
    finding, readings, doubts = consistency.agree(sequences, scaled, stage)
    (place, _, fault_type, _), unknowns = finding.best[:2]
    model = FaultModel(sequences, readings.channels, finding.best.hypothesis)

    moved, reference = _on_the_mains(model, unknowns, scaled, steps)
    used = [one for one in moved if sequences.place[one.bus] in readings.channels.buses]
    first = moved[0].placed
    time_s = first.record.seconds(first.offset) + steps / (CYCLE * aligned.hertz)
    kept, unexplained, ending = consistency.extent(
        model, unknowns, readings.errors, used, stage, time_s
    )
    angles = reference + STEP_RAD * steps + stage.drift(DRIFT_RAD * unknowns[DRIFT])
    waves = track(model, unknowns, [one.cut(kept) for one in used], steps[kept], angles[kept])
    if is_mirrored:
        waves = waves[:, :, scaling.SWAP_B_AND_C]
        fault_type = fault_type and "".join(sorted(fault_type.translate(str.maketrans("BC", "CB"))))

    tracked = Tracked(waves, steps[kept], time_s[kept], aligned.hertz)
    rms = sliding_rms(tracked)
    lowest, variance = lowest_rms(rms, tracked.steps, stage.is_steady)
    variance += finding.variance + unexplained**2
    metered, candidates = [one.bus for one in used], likely_buses(finding.chances, numbers)
    buses = bus_results(sequences, tracked, lowest, variance, metered, sag_pu)
    # Before the first record starts there is only the steady state.
    shown, before = tracked.time_s >= 0, np.abs(sequences.before)[:, None]
    names = phase_columns(numbers)
    line = None if place.far_bus is None else (numbers[place.bus], numbers[place.far_bus])
    return ThreePhaseEstimate(
        method="three-phase",
        voltages=Waveforms(
            tracked.time_s[shown], names, (before * waves[shown]).reshape(-1, len(names))
        ),
        rms_pu=(before * rms[shown]).min(axis=2),
        buses=buses,
        frequency_hz=aligned.hertz,
        faulted_bus=next(iter(candidates)),
        candidates=candidates,
        warnings=(
            *warnings,
            *aligned.warnings,
            *doubts,
            *ending,
            *_earthing_warnings(finding, used, numbers),
            *support_warnings(buses, candidates, WARNING_UNCERTAINTY_PU),
        ),
        fault_type=fault_type,
        faulted_line=line,
        shifts_s=alignment.shifts_s([one.placed for one in moved]),
        generator_x_pu=sequences.generator_x_pu(unknowns),
    )


def read_and_estimate(
    records: Mapping[int, Any],
    reading: Mapping[int, Mapping[str, Any]],
    case: Case,
    zero_sequence: ZeroSequence | None,
    sag_pu: float,
    clock_error_s: float,
) -> ThreePhaseEstimate:
    """`estimate_records`, where `reading` may give each bus its own options of `read`."""
    check_threshold(sag_pu)
    number("the clocks' error", clock_error_s, 0.001, 1e10)
    if not isinstance(zero_sequence, ZeroSequence | None):
        raise ConfigError("zero_sequence must be what read_zero_sequence returns, or None")
    sequences = Sequences(case, zero_sequence or ZeroSequence())
    loaded = load_all(open_recordings(records, case, reading))
    return _estimate(sequences, alignment.align(loaded, clock_error_s), sag_pu)


def estimate_records(
    records: Mapping[int, Any],
    case: Case | None = None,
    *,
    zero_sequence: ZeroSequence | None = None,
    sag_pu: float = 0.9,
    clock_error_s: float = CLOCK_ERROR_S,
) -> ThreePhaseEstimate:
    """Estimate each phase's sag at every bus, from some buses' records of one fault.

    The records may differ in format, unit, rate, length and clock. The fault's place, type, size
    and time are not given.

    Parameters
    ----------
    records : mapping of bus number to path or Recording
        Phase or line voltages, from a cycle or more before the event. `pyembedpq.read` gives a
        `Recording` of chosen channels, or of an array.
    case : Case, optional
        By default `ieee30`.
    zero_sequence : ZeroSequence, optional
        From `read_zero_sequence`. What it leaves out is estimated from the records where they show
        it, and widens the uncertainty where they do not.
    sag_pu : float
        A sag starts below this share of the bus's voltage before the event.
    clock_error_s : float
        Events that the records' clocks put further apart than this are refused as different.

    Raises
    ------
    InputError
        If the records show no event or different events, or one of them cannot serve.

    Examples
    --------
    >>> from pyembedpq import network
    >>> made = network.simulate_records(network.Fault(15, 0.1), "AG", [1, 6, 12, 18, 21, 25])
    >>> result = network.estimate_records(made.records)
    >>> result.faulted_bus, result.fault_type
    (15, 'AG')
    >>> [round(share, 1) for share in result.buses[14].phases_min_pu]
    [0.3, 1.0, 1.0]
    """
    return read_and_estimate(records, {}, case or ieee30(), zero_sequence, sag_pu, clock_error_s)
