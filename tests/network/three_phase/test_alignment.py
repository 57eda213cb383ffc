"""Short records and reclosers: every record must be aligned on the same edge."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.network.three_phase import alignment, scaling
from pyembedpq.network.three_phase.records import load_all

HERTZ, RATE = 60, 3840
BALANCED = np.exp(-2j * np.pi / 3 * np.arange(3))


def recording(shots, first, last, late_s=0.0, lost=(0, 0), hertz=HERTZ):
    """`shots` are (start, end, the phases' phasors over those before). Times are in cycles."""
    cycles = np.arange(first, last, hertz / RATE)
    ratios = np.ones((len(cycles), 3), complex)
    for start, end, during in shots:
        ratios[(cycles >= start) & (cycles < end)] = during
    waves = (ratios * BALANCED * np.exp(2j * np.pi * cycles + 0.5j)[:, None]).real
    waves += np.random.default_rng(len(cycles)).normal(0, 0.002, waves.shape)
    waves[(cycles > lost[0]) & (cycles < lost[1])] = np.nan
    made = pq.read(dict(zip(("Va", "Vb", "Vc"), waves.T, strict=True)), rate=RATE)
    if late_s is None:
        return made
    return replace(made, start=datetime(2024, 5, 1) + timedelta(seconds=first / hertz + late_s))


def aligned(*recordings):
    return alignment.align(load_all(dict(enumerate(recordings, 1))), 1.0)


def onsets(found):
    """In cycles from each record's first sample."""
    return [HERTZ * one.record.seconds(one.offset) for one in found.placed]


@pytest.mark.parametrize(("before", "lasts", "after"), [(1, 2, 1), (1, 4, 3), (1.5, 3, 0)])
def test_a_record_may_hold_little_more_than_its_fault(before, lasts, after):
    near, far = np.full(3, 0.3 * np.exp(-0.6j)), np.full(3, 0.9)
    found = aligned(*(recording([(0, lasts, x)], -before, lasts + after) for x in (near, far)))
    scaled = [scaling.scale(one, found.steps) for one in found.placed]
    stage = scaling.find_stage(scaled, found.steps)
    readings, _ = scaling.readings_of(scaled, stage, {1: 0, 2: 1})
    assert readings.ratios == pytest.approx(np.r_[near, far], abs=0.01)


@pytest.mark.parametrize("before", [1.05, 1.2, 1.5])
@pytest.mark.parametrize("left", [0, 0.02 - 0.03j])
@pytest.mark.parametrize("hertz", [60, 59.5, 50.3])
def test_a_record_that_ends_in_a_bolted_fault_has_the_frequency_of_its_first_cycle(
    before, left, hertz
):
    found = aligned(*(recording([(0, 2, x)], -before, 2, hertz=hertz) for x in (left, 0.8)))
    assert [one.record.hertz for one in found.placed] == pytest.approx([hertz] * 2, abs=0.05)
    assert onsets(found) == pytest.approx([before * HERTZ / hertz] * 2, abs=0.1)


def shots(first, second):
    return [(0, 5, [first, 1, 1]), (30, 36, [second, 1, 1])]


@pytest.mark.parametrize("late_s", [0.03, None])
def test_a_reclose_is_aligned_on_its_first_shot_whichever_a_record_finds_deeper(late_s):
    found = aligned(
        recording(shots(0.4, 0.41), -4, 44), recording(shots(0.7, 0.69), -6, 44, late_s)
    )
    assert onsets(found) == pytest.approx([4, 6], abs=0.1)
    assert found.warnings == []


def test_the_clocks_choose_the_shot_where_the_clearest_record_holds_only_the_second():
    found = aligned(recording(shots(0.4, 0.4), 26, 44), recording(shots(0.7, 0.7), -6, 44, 0.03))
    assert onsets(found) == pytest.approx([4, 36], abs=0.1)


def test_a_gap_over_the_end_of_the_clearest_record_is_no_other_event():
    near = recording([(0, 6, [0.4, 1, 1])], -4, 14, lost=(5, 7.5))
    found = aligned(near, recording([(0, 6, [0.7, 1, 1])], -6, 14))
    assert onsets(found) == pytest.approx([4, 6], abs=0.1)


@pytest.mark.parametrize("late_s", [-0.05, 0.05])
def test_a_short_record_too_far_away_to_feel_the_fault_may_have_a_wrong_clock(late_s):
    near = recording([(0, 3, [0.4, 1, 1])], -2, 5)
    found = aligned(near, recording([], -2, 5, late_s))
    scaled = [scaling.scale(one, found.steps) for one in found.placed]
    readings, _ = scaling.readings_of(scaled, scaling.find_stage(scaled, found.steps), {1: 0, 2: 1})
    assert readings.ratios == pytest.approx([0.4, 1, 1, 1, 1, 1], abs=0.01)
    assert "no event shows in the record at bus 2" in found.warnings[0]
    with pytest.raises(pq.InputError, match="bus 2 shows no event, and does not cover the time"):
        aligned(near, recording([], -2, 5, 100 * late_s))
