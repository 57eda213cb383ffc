import pytest

from benchmarks.soak import meters, monitors
from benchmarks.soak.day import Day
from tests.support import need_tools

pytestmark = pytest.mark.slow

# One periodic supply and one that is not. The bounds are for these: a whole day on all
# the supplies has the larger errors that docs/validation.md gives.
FOUR_MINUTES = Day(2, first_sample=2**32 - 10**6, supplies=["notches", "ripple 217"])


def assert_monitors(figures):
    assert figures["Events missed or invented"] == 0
    assert figures["Alarms with no event"] == 0
    assert figures["An event's onset, ms"] < 0.5


def assert_counts_energy(figures):
    assert figures["Active energy, %"] < 0.02
    assert figures["Reactive energy, %"] < 0.02


def test_the_monitor_keeps_its_accuracy_across_2_to_the_32_samples():
    figures = monitors.monitor(FOUR_MINUTES)
    assert_monitors(figures)
    assert figures["Frequency, mHz"] < 5


def test_the_fixed_point_monitor_keeps_its_accuracy_across_2_to_the_32_samples():
    figures = monitors.fixed_monitor(FOUR_MINUTES)
    assert_monitors(figures)
    assert_counts_energy(figures)
    assert figures["Frequency, mHz"] < 10


def test_the_monitor_follows_currents_through_a_fault_and_no_load():
    assert monitors.current_monitor(FOUR_MINUTES)["Fundamental, % of the rating"] < 0.5


def test_float32_does_not_drift_from_float64():
    need_tools("cc")
    figures = monitors.rounding(FOUR_MINUTES)
    assert figures["Fundamental, pu"] < 2e-4
    assert figures["The last covariance, as a share of its largest entry"] < 1e-4


def test_registers_that_hold_a_lifetime_of_energy_still_count_it():
    assert_counts_energy(meters.power(FOUR_MINUTES))


def test_the_meter_stays_within_class_a_and_loses_no_window():
    figures = meters.meter(FOUR_MINUTES)
    assert figures["Gaps between windows"] == 0
    assert figures["A window's magnitude, %"] < 0.1
    assert figures["A window's active power, % of the rating"] < 0.02
    assert figures["10 s frequency, mHz"] < 10
