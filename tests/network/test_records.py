"""Records as others make them: other rates, phases and noise, gaps, and too few meters."""

from dataclasses import replace

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq import network
from pyembedpq.network import Waveforms
from pyembedpq.network.dynamics import Dynamics
from tests.network.scoring import (
    PAPER_EVENTS,
    TEN_METERS,
    is_unsure,
    rows_of,
    sag_errors,
    simulated,
    voltages,
)

pytestmark = pytest.mark.slow

FAULT = PAPER_EVENTS[1]


@pytest.fixture
def measured():
    return simulated(FAULT).measure(TEN_METERS)


def worst_error(result, every=1):
    truth = voltages(simulated(FAULT).truth)[::every]
    return sag_errors(result.voltages.values, truth, FAULT, 512 // every).max()


def test_an_unmetered_bus_gets_the_sag_that_a_meter_there_would_report(measured):
    result = network.estimate(measured)
    assert [bus.bus for bus in result.buses if bus.metered] == list(TEN_METERS)
    assert result.warnings == ()
    bus, truth = result.buses[14], simulated(FAULT).truth["V15"]
    reference = np.sqrt(np.mean(truth[:512] ** 2))
    events = pq.Monitor(pq.Config(30720, 60, nominal_rms=reference)).process(truth).events
    (expected,), (sag,) = [event for event in events if event.type == "sag"], bus.sags
    assert sag.extreme_pu == pytest.approx(expected.extreme_pu, abs=0.01)
    assert sag.start_s == pytest.approx(expected.start_s, abs=0.001)
    assert sag.duration_s == pytest.approx(expected.duration_s, abs=0.001)
    assert sag.onset_s == pytest.approx(13 / 60, abs=0.002)
    assert bus.depth_pu == pytest.approx(bus.before_pu * (1 - expected.extreme_pu), abs=0.01)
    assert result.buses[0].sags == ()


@pytest.mark.parametrize("method", ["augmented", "bank"])
def test_a_quiet_record_has_no_event(method):
    result = network.estimate(simulated(None).measure(TEN_METERS), method=method)
    assert (result.faulted_bus, result.candidates, result.warnings) == (None, {}, ())
    assert max(bus.depth_pu for bus in result.buses) < 0.01


@pytest.mark.parametrize(("every", "noise_pu"), [(1, 0), (1, 0.1), (4, 0.025), (16, 0.005)])
def test_other_rates_and_noise_levels(every, noise_pu):
    measured = simulated(FAULT).measure(TEN_METERS, noise_pu=noise_pu)
    result = network.estimate(rows_of(measured, slice(None, None, every)))
    assert worst_error(result, every) < 0.02
    assert result.faulted_bus == 15


def test_a_very_low_rate_is_warned_of(measured):
    assert "16 samples a cycle" in network.estimate(rows_of(measured, np.s_[::32])).warnings[0]


@pytest.mark.parametrize("hertz", [50, 59.7])
def test_another_frequency_clock_and_meter_offsets(measured, hertz):
    time_s = (1000 + measured.time_s * 60 / hertz).round(6)
    result = network.estimate(Waveforms(time_s, measured.columns, measured.values + 0.04))
    assert result.frequency_hz == pytest.approx(hertz, abs=0.01)
    assert worst_error(result) < 0.01


def test_a_record_may_start_and_end_anywhere(measured):
    for kept in (slice(14 * 512 + 77, None), slice(10 * 512 + 300, 16 * 512)):
        bus = network.estimate(rows_of(measured, kept)).buses[14]
        assert bus.before_pu == pytest.approx(1.038, abs=0.01)
        assert bus.depth_pu == pytest.approx(0.30, abs=0.02)
    assert bus.sags[0].duration_s is None


@pytest.mark.parametrize("meters", ["paper", TEN_METERS])
def test_a_simulator_that_starts_from_rest(meters, monkeypatch):
    monkeypatch.setattr(Dynamics, "settled", lambda self, angle: np.zeros(self.size))
    simulation = network.simulate(event=FAULT)
    monkeypatch.undo()
    result = network.estimate(simulation.measure(meters, hide=[15]))
    assert sag_errors(result.voltages.values, voltages(simulation.truth), FAULT).max() < 0.03
    assert result.faulted_bus == 15


def test_two_events_at_different_buses(measured):
    other = simulated(PAPER_EVENTS[0])
    values = np.vstack([measured.values, other.measure(TEN_METERS, seed=1).values])
    both = Waveforms(np.arange(len(values)) / 30720, measured.columns, values)
    first, second = np.split(network.estimate(both).voltages.values, 2)
    assert sag_errors(first, voltages(simulated(FAULT).truth), FAULT).max() < 0.015
    assert sag_errors(second, voltages(other.truth), FAULT).max() < 0.015


def test_missing_samples_rows_and_meters_are_bridged(measured):
    measured.values[7000, 2], measured.values[7100:7105, 3] = np.nan, 9.9e37
    measured.values[6000:8000, 0] = np.nan  # a meter fails as the fault begins
    measured.values[:, 9] = 0
    result = network.estimate(rows_of(measured, np.r_[:7300, 7301:7500, 7540:12288]))
    assert worst_error(result) < 0.01
    assert "left out as dead or nearly empty: V30; check those meters" in result.warnings
    assert any("missing samples were bridged" in warning for warning in result.warnings)


def test_meters_that_cannot_tell_two_buses_apart_say_so():
    event = network.Fault(26, 1.0)  # 26 hangs on 25 alone
    simulation = network.simulate(event=event)
    for method in ("augmented", "bank"):
        result = network.estimate(simulation.measure(TEN_METERS), method=method)
        error = sag_errors(result.voltages.values, voltages(simulation.truth), event)[25]
        assert set(result.candidates) == {25, 26}
        assert error < 2 * result.buses[25].uncertainty_pu
        assert "cannot support the estimate at bus 26" in result.warnings[0]


@pytest.mark.parametrize("event", [FAULT, None])
def test_one_meter_cannot_support_an_estimate(event):
    result = network.estimate(simulated(event).measure([1]))
    assert is_unsure(result)


def test_a_reversed_meter_is_named(measured):
    measured.values[:, 4] *= -1
    assert "V12 disagrees with the case" in network.estimate(measured).warnings[0]


def moved(time_s, at, by):
    return time_s + by * (np.arange(len(time_s)) >= at)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda m: replace(m, columns=("V31", *m.columns[1:])), "unknown column 'V31'"),
        (lambda m: replace(m, columns=("V5", *m.columns[1:])), "V5 is there twice"),
        (lambda m: replace(m, time_s=moved(m.time_s, 3073, 1.5e-5)), "uneven.* after 0.100000 s"),
        (lambda m: replace(m, time_s=moved(m.time_s, 3073, 0.1)), "uneven.* after 0.100000 s"),
        (lambda m: replace(m, time_s=m.time_s * (1 + m.time_s / 100)), "uneven"),
        (lambda m: rows_of(m, np.r_[:3000, 3000:12288:2]), "uneven"),
        (lambda m: rows_of(m, np.r_[:3000, 2999:12288]), "uneven: it is 0 us"),
        (lambda m: replace(m, time_s=m.time_s * 1000), "time_s in seconds"),
        (lambda m: replace(m, time_s=0 * m.time_s), "does not rise"),
        (lambda m: replace(m, values=m.values * 187e3), "V1 reaches .* peak per unit"),
        (lambda m: replace(m, values=m.values * 0), "no bus voltage"),
        (lambda m: rows_of(m, slice(1000)), "2.0 cycles"),
        (lambda m: rows_of(m, slice(None, None, 64)), "8 samples a cycle"),
    ],
)
def test_a_record_that_cannot_be_used_is_explained(measured, spoil, message):
    with pytest.raises(pq.InputError, match=message):
        network.estimate(spoil(measured))
