"""The estimator's bounds, on our own waveforms and on ngspice's."""

import numpy as np
import pytest

from pyembedpq import network
from tests.network import spice
from tests.network.scoring import (
    PAPER_EVENTS,
    TEN_METERS,
    cycle_rms,
    fast_path_error,
    inexact,
    nearest_meter,
    nrmse,
    sag_errors,
    short_fault_record,
    simulated,
    voltages,
)
from tests.support import need_tools

pytestmark = pytest.mark.slow

EACH_PAPER_EVENT = pytest.mark.parametrize("event", PAPER_EVENTS, ids=str)


def assert_within(bound, simulation, event, measured, method="augmented"):
    result, truth = network.estimate(measured, method=method), voltages(simulation.truth)
    errors = sag_errors(result.voltages.values, truth, event)
    assert errors.max() <= bound
    assert nrmse(result.voltages.values, truth) < 0.03
    assert result.faulted_bus == event.bus
    assert np.all(errors < 4 * np.array([bus.uncertainty_pu for bus in result.buses]))


def assert_meets_the_three_bounds(simulation, event):
    assert_within(0.015, simulation, event, simulation.measure(seed=1))
    assert_within(0.03, simulation, event, simulation.measure(hide=[event.bus], seed=2))
    assert_within(0.04, simulation, event, simulation.measure(TEN_METERS, seed=3), "bank")


@EACH_PAPER_EVENT
def test_the_papers_cases(event):
    assert_meets_the_three_bounds(simulated(event), event)


@EACH_PAPER_EVENT
def test_ngspice_agrees_and_its_waveforms_meet_the_bounds(event, tmp_path):
    need_tools("ngspice")
    ours = simulated(event)
    first, last = (12, 19) if isinstance(event, network.Fault) else (6, 20)
    theirs = spice.run(ours, event, tmp_path, first, last)
    difference = np.abs(cycle_rms(voltages(ours.truth)) - cycle_rms(voltages(theirs.truth)))
    assert 0 < difference.max() < 0.001
    assert_meets_the_three_bounds(theirs, event)


@EACH_PAPER_EVENT
def test_the_model_alone_and_the_nearest_meter_miss_every_bound(event):
    simulation = simulated(event)
    truth = voltages(simulation.truth)
    assert sag_errors(voltages(simulated(None).truth), truth, event).max() > 0.04
    nearest = nearest_meter(simulation.measure(hide=[event.bus]), simulation.case, event.bus)
    assert sag_errors(nearest.values, truth[:, [event.bus - 1]], event) > 0.04


@pytest.mark.parametrize("bus", [7, 12, 19, 27])
def test_a_hidden_fault_at_another_bus_of_an_inexact_network(bus):
    event = network.Fault(bus, 0.1 if bus < 10 else 0.35)
    simulation = network.simulate(inexact(network.ieee30(), seed=100 + bus), event)
    assert_within(0.03, simulation, event, simulation.measure(hide=[bus]))


@EACH_PAPER_EVENT
def test_the_papers_cases_with_inexact_lines(event):
    simulation = network.simulate(inexact(network.ieee30(), seed=event.bus), event)
    assert_within(0.03, simulation, event, simulation.measure(hide=[event.bus]))


@pytest.fixture(scope="module")
def short_record():
    return short_fault_record()


def test_the_fast_path_gives_the_full_filters_waveforms(short_record):
    measured, _ = short_record
    assert 0 < fast_path_error(measured) < 0.002


def test_the_papers_filter_follows_the_steady_state_but_not_an_unknown_fault(short_record):
    measured, truth = short_record
    result = network.estimate(measured, method="ukf")
    errors = np.abs(cycle_rms(result.voltages.values, 256) - cycle_rms(truth, 256)).max(axis=1)
    assert errors[1] < 0.005
    assert errors[3] > 0.04
    assert "misjudges the sags" in result.warnings[0]
