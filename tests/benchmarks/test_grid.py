"""The scorecard's own measures, on outputs whose figures are known."""

import dataclasses

import numpy as np
import pytest

import pyembedpq as pq
from benchmarks.grid import scenarios
from benchmarks.grid.limits import Trial, print_trials, worst
from benchmarks.grid.recordings import count_alike
from benchmarks.grid.score_alarm import delay_ms
from benchmarks.grid.score_alarm_limits import CONFIRMED, RAISED
from benchmarks.grid.score_frequency_limits import longest_ms
from benchmarks.grid.scoring import beyond, settled_ms

CASE = scenarios.Case(np.zeros((2000, 2)), 1000, {"onset_s": 1.0})


def on_during(*spans):
    is_on = np.zeros(2000, bool)
    for first, end in spans:
        is_on[first:end] = True
    return is_on


@pytest.mark.parametrize(
    ("spans", "expected_ms"),
    [([(0, 900)], 0), ([(1000, 1020), (1100, 1130)], 130), ([(1990, 1991)], np.inf)],
)
def test_settling_ends_with_the_last_excursion_of_any_channel(spans, expected_ms):
    assert settled_ms(CASE, np.column_stack([on_during(), on_during(*spans)])) == expected_ms


def test_a_nan_is_never_a_good_figure():
    assert beyond(np.array([-2, 1, np.nan]), 1).tolist() == [True, False, True]
    assert worst([1, np.nan]) == "nan"


def test_a_delay_counts_from_the_first_sample_of_the_sag_however_its_time_rounds():
    for row in range(16):
        case = scenarios.step(0, supply="clean", at_s=0.25 + row / 6400, seconds=0.26, channels=3)
        is_out = np.abs(case.samples).max(axis=1, keepdims=True) < 0.1
        assert delay_ms(is_out, case) == 0


@pytest.mark.parametrize(
    ("spans", "expected_ms"), [([(1007, 1100)], 7), ([(999, 1100)], np.inf), ([], np.inf)]
)
def test_an_alarm_that_is_early_or_absent_is_infinitely_late(spans, expected_ms):
    assert delay_ms(np.column_stack([on_during(), on_during(*spans)]), CASE) == expected_ms


def test_the_longest_stretch_leaves_out_the_start_and_may_reach_the_end():
    assert longest_ms(CASE, on_during((0, 900))) == 0
    assert longest_ms(CASE, on_during((0, 900), (1100, 1130), (1960, 2000))) == 40


def test_a_trial_counts_the_cases_for_each_monitor(capsys):
    cases = [scenarios.step(1), scenarios.step(1, 10), scenarios.step(0.5)]
    print_trials("Title", [Trial("Steps", iter(cases), [RAISED, CONFIRMED])])
    assert capsys.readouterr().out.strip().splitlines()[-2:] == [
        "| Steps | Trials with an alarm | 2 of 3 | 2 of 3 |",
        "|  | Trials confirmed | 1 of 3 | 1 of 3 |",
    ]


def test_an_event_pairs_off_once_and_only_with_its_like():
    [sag] = pq.Monitor(pq.Config(6400, channels=3)).process(scenarios.sag().samples).events[:1]
    assert count_alike([sag, sag], [sag], 50) == 1
    for change in (
        {"type": "swell"},
        {"extreme_pu": sag.extreme_pu + 0.011},
        {"start_s": sag.start_s + 0.012},
        {"duration_s": sag.duration_s + 0.012},
        {"duration_s": None},
    ):
        assert count_alike([dataclasses.replace(sag, **change)], [sag], 50) == 0
