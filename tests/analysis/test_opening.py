"""The reference, the offset and the frequency come from steady cycles, whatever comes first."""

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.analysis import live_search
from pyembedpq.signals import Step, waveform
from tests.support import slow

GRIDS = [(3200, 49.8), slow(960, 60), slow(1000, 50), slow(7680, 60.2), slow(25_000, 50.1)]
on_every_grid = pytest.mark.parametrize(("rate", "hz"), GRIDS)


def supply(rate, hz, seconds=1, *steps, **more):
    shape = {"rms": 230, "phase_deg": rate % 77, "harmonics": {5: 0.02}, "snr_db": 55} | more
    return waveform(rate, seconds, hz=hz, steps=steps, **shape)


def currents(samples, rate):
    return pq.analyze(dict(zip(("IA (A)", "IB (A)", "IC (A)"), samples.T, strict=True)), rate=rate)


def references(analysis):
    return [channel.reference_rms for channel in analysis.channels]


def said(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)


def sags(analysis):
    """Any other event fails the test."""
    assert {event.type for event in analysis.events} <= {"sag"}
    return [(event.start_s, event.extreme_pu) for event in analysis.events]


def sag(start_s, pu):
    return [pytest.approx((start_s + 0.01, pu), abs=0.02)]


@on_every_grid
@pytest.mark.parametrize(("rows", "value"), [([0], 0), ([0], 4095), ([0, 1, 2], 0)])
def test_bad_first_conversions_make_no_reference_and_no_event(rate, hz, rows, value):
    samples = np.round(supply(rate, hz, rms=400) + 2048)
    samples[rows] = value
    analysis = pq.analyze(samples, rate=rate)
    (channel,) = analysis.channels
    assert (channel.reference_rms, channel.offset) == pytest.approx((400, 2048), abs=1)
    assert (analysis.events, said(analysis, "first", "left out")) == ((), True)
    assert pq.meter.measure(analysis.recording).overall.rms[0] == pytest.approx(400, abs=0.5)


@on_every_grid
@pytest.mark.parametrize("cycles", [0.3, 0.8, 1.6])
def test_a_spike_in_the_first_cycles_is_not_in_the_reference(rate, hz, cycles):
    samples = supply(rate, hz)
    samples[round(cycles * rate / hz)] = -1500
    (channel,) = pq.analyze(samples, rate=rate).channels
    assert (channel.reference_rms, channel.offset) == pytest.approx((230, 0), abs=2)


@on_every_grid
@pytest.mark.parametrize(
    ("bias", "time_s", "final"), [(400, 0.1, 0), (-150, 0.03, 512), (2000, 0.5, 0)]
)
def test_a_settling_bias_is_no_swell_and_hides_no_sag(rate, hz, bias, time_s, final):
    samples = supply(rate, hz, 2, Step(0.15, 0.1, 0.7))
    samples += final + bias * np.exp(-np.arange(len(samples)) / rate / time_s)
    analysis = pq.analyze(samples, rate=rate)
    (channel,) = analysis.channels
    assert channel.reference_rms == pytest.approx(230, rel=0.005)
    assert channel.offset == pytest.approx(final, abs=5)
    assert (sags(analysis), said(analysis, "settles")) == (sag(0.15, 0.7), True)


RAMPS = {
    "one cycle": lambda t: np.minimum(t / 0.02, 1),
    "linear": lambda t: np.minimum(t / 0.05, 1),
    "long": lambda t: np.minimum(t / 0.5, 1),
    "exponential": lambda t: -np.expm1(-t / 0.07),
    "smooth": lambda t: np.sin(np.pi / 2 * np.minimum(t / 0.2, 1)) ** 2,
    "overshoot": lambda t: 1 - np.exp(-t / 0.04) * np.cos(t / 0.02),
    "late": lambda t: np.clip((t - 0.25) / 0.1, 0, 1),
    "switched on": lambda t: t > 0.015,
}


@pytest.mark.parametrize(
    ("rate", "hz", "channels"),
    [slow(4000, 50, 3), (1920, 60, 1), slow(20_000, 60, 3)],
)
@pytest.mark.parametrize("ramp", RAMPS)
def test_a_simulators_ramp_is_no_event(rate, hz, channels, ramp):
    step = Step(0.7, 0.1, (0.44, 1, 1)[:channels])
    samples = supply(rate, hz, 1.2, step, channels=channels, snr_db=None).reshape(-1, channels)
    samples *= RAMPS[ramp](np.arange(len(samples)) / rate)[:, None]
    analysis = pq.analyze(samples, rate=rate)
    assert references(analysis) == pytest.approx([230] * channels, rel=0.01)
    assert [channel.offset for channel in analysis.channels] == pytest.approx([0] * channels, abs=1)
    assert (sags(analysis), len(analysis.warnings)) == (sag(0.7, 0.44), 1)
    assert [event.type for event in pq.meter.measure(analysis.recording).events] == ["sag"]


@pytest.mark.parametrize("seconds", [0.1, np.inf])
@pytest.mark.parametrize("pu", [(0.4, 1, 1), (0.4, 0.4, 0.4)])
def test_a_fault_right_after_a_ramp_is_found(seconds, pu):
    samples = supply(3200, 50, 1, Step(0.075, seconds, pu), channels=3)
    analysis = pq.analyze(samples * RAMPS["linear"](np.arange(3200) / 3200)[:, None], rate=3200)
    assert references(analysis) == pytest.approx([230] * 3, rel=0.01)
    assert sags(analysis) == sag(0.075, 0.4)


@pytest.mark.parametrize("rows", [8, 40])
def test_rows_before_the_converters_bias_is_there_are_no_event(rows):
    samples = np.round(supply(1000, 50, rms=400) + 2048)
    samples[:rows] = 0
    analysis = pq.analyze(samples, rate=1000)
    assert (references(analysis), analysis.events) == (pytest.approx([400], abs=1), ())


def test_a_swell_that_balances_unlike_probes_does_not_become_the_reference():
    samples = supply(3200, 50, 1, Step(0.3, 0.2, (1, 1, 1.2)), channels=3) / (1, 1, 1.2)
    assert [event.type for event in pq.analyze(samples, rate=3200).events] == ["swell"]


@pytest.mark.parametrize(("pu", "seconds"), [((1.15,), 0.3), ((1.7,), 0.05), ((1.25,) * 3, 0.1)])
def test_a_start_that_may_be_a_swell_gets_a_warning(pu, seconds):
    recording = pq.read(supply(1920, 59.9, 1, Step(0, seconds, pu), channels=len(pu)), rate=1920)
    for result in (pq.analyze(recording), pq.meter.measure(recording)):
        assert said(result, "starts inside a swell", "--nominal-rms")
    settled = pq.analyze(recording, nominal_rms=230)
    assert ([event.type for event in settled.events], settled.warnings) == (["swell"], ())


@pytest.mark.parametrize(
    "step", [Step(0.1, pu=0.6), Step(0.1, pu=(0.8, 1, 1)), Step(0.8, pu=0.8), Step(0.1, 0.8, 0.8)]
)
def test_a_sag_that_no_swell_explains_gets_none(step):
    analysis = pq.analyze(supply(1920, 59.9, 1, step, channels=3), rate=1920)
    assert (len(sags(analysis)), analysis.warnings) == (1, ())


def test_one_high_phase_that_falls_into_balance_for_good_was_in_a_swell():
    analysis = pq.analyze(supply(3200, 50.1, 1, Step(0, 0.1, (1, 1.25, 1)), channels=3), rate=3200)
    assert references(analysis) == pytest.approx([230] * 3, rel=0.005)
    assert [(event.type, event.channels) for event in analysis.events] == [("swell", (1,))]
    assert said(analysis, "start inside an event", "ch1 at 1.25 pu")


def test_missing_first_samples_are_no_ramp():
    samples = supply(3200, 50, 0.3)
    samples[:32] = np.nan
    analysis = pq.analyze(samples, rate=3200)
    assert (references(analysis), analysis.events) == (pytest.approx([230], rel=0.005), ())
    assert not said(analysis, "rising from zero")


def test_a_sag_that_ends_two_cycles_before_the_record_is_recognised():
    samples = supply(15_360, 60, 0.1, Step(0, 0.07, (0.8, 0.9, 0.97)), channels=3)
    assert sags(pq.analyze(samples, rate=15_360)) == sag(0.015, 0.8)


def test_phases_that_stay_unlike_get_a_warning():
    samples = supply(3200, 50, 0.5, channels=3) * (0.5, 1, 1)
    analysis = pq.analyze(dict(zip(("Va", "Vb", "Vc"), samples.T, strict=True)), rate=3200)
    assert said(analysis, "reference of Va is 0.5 times", "--nominal-rms")


def test_the_trace_has_a_row_for_each_sample_of_a_ramp(tmp_path):
    samples = supply(3200, 50) * RAMPS["linear"](np.arange(3200) / 3200)
    pq.analyze(samples, rate=3200, trace=tmp_path / "a.npz")
    fundamental = np.load(tmp_path / "a.npz")["fundamental_rms"][:, 0]
    assert (len(fundamental), fundamental[:100].any()) == (3200, False)
    assert fundamental[400:] == pytest.approx(230, rel=0.01)


@on_every_grid
@pytest.mark.parametrize(
    ("pu", "seconds"),
    [((0.6,), 0.1), ((0.85,), 0.06), ((0.3,), 0.6), ((0.85, 1, 1), 0.7), ((0.6, 0.6, 0.6), 0.8)],
)
def test_a_record_that_starts_inside_a_sag_takes_the_later_level(rate, hz, pu, seconds):
    samples = supply(rate, hz, 1, Step(0, seconds, pu), channels=len(pu))
    analysis = pq.analyze(samples, rate=rate)
    assert references(analysis) == pytest.approx([230] * len(pu), rel=0.005)
    assert sags(analysis) == sag(0.015, pu[0])
    assert said(analysis, "start inside an event", "--nominal-rms")
    assert analysis.channels[0].thd_percent == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize(
    ("seconds", "step"),
    [
        (1, Step(0.5, pu=1.2)),
        (1, Step(0.1, 0.7, 1.3)),
        (9, Step(0.5, 8, 1.2)),
        (1, Step(0.1, pu=0.5)),
    ],
)
def test_a_long_event_does_not_become_the_reference(seconds, step):
    analysis = pq.analyze(supply(1600, 50, seconds, step), rate=1600)
    assert references(analysis) == pytest.approx([230], rel=0.005)
    assert [event.extreme_pu for event in analysis.events] == pytest.approx([step.pu], abs=0.01)


@on_every_grid
@pytest.mark.parametrize("cycles", [1.1, 1.5, 1.9])
def test_a_lasting_fault_in_the_second_cycle_leaves_the_first_as_the_reference(rate, hz, cycles):
    step = Step(cycles / hz, pu=(0.5, 0.93, 1), phase_deg=(-30, 5, 0))
    analysis = pq.analyze(supply(rate, hz, 0.5, step, channels=3), rate=rate)
    assert references(analysis) == pytest.approx([230] * 3, rel=0.01)
    assert analysis.frequency_hz.median == pytest.approx(hz, abs=0.05)


@on_every_grid
@pytest.mark.parametrize("cycles", [1.1, 1.7, 2.5])
def test_early_faults_do_not_pull_the_frequency(rate, hz, cycles):
    steps = (
        Step(cycles / hz, 2 / hz, (0.7, 1.8, 1.9), (40, 60, 25)),
        Step((cycles + 2) / hz, 1.2 / hz, (4, 2.5, 2.8), -70),
        Step(11 / hz, pu=0),
    )
    analysis = currents(supply(rate, hz, 1, *steps, channels=3, rms=0.45), rate)
    assert references(analysis) == pytest.approx([0.45] * 3, rel=0.01)
    assert analysis.frequency_hz.median == pytest.approx(hz, abs=0.3)
    assert not said(analysis, "free of events")


@on_every_grid
@pytest.mark.parametrize(("start_s", "times"), [(0.05, 30), (0.1, 100), (0.185, 30), (0.21, 10)])
@pytest.mark.parametrize("seconds", [0.06, slow(np.inf)])
def test_a_current_that_rises_steeply_is_live_at_its_load(rate, hz, start_s, times, seconds):
    step = Step(start_s, seconds, (1, times, times), (0, -70, -70))
    analysis = currents(supply(rate, hz, 1, step, channels=3, rms=300, snr_db=45), rate)
    assert references(analysis) == pytest.approx([300] * 3, rel=0.01)
    assert analysis.warnings == ()


@on_every_grid
@pytest.mark.parametrize("start_s", [0.13, slow(0.39), 1.48, slow(4.2)])
@pytest.mark.parametrize("noise", [0, 0.5])
def test_a_current_that_is_zero_until_a_short_fault_is_live_and_has_no_offset(
    rate, hz, start_s, noise
):
    since = np.arange(round((start_s + 0.4) * rate)) / rate - start_s
    fault = np.cos(2 * np.pi * hz * since) - np.exp(-np.abs(since) / 0.03)
    samples = 2000 * np.sqrt(2) * fault * ((since > 0) & (since < 3.25 / hz))
    samples += noise * np.random.default_rng(0).normal(size=len(since))
    (channel,) = pq.analyze({"IA (A)": samples}, rate=rate).channels
    assert channel.reference_rms == pytest.approx(2000, rel=0.1)
    assert channel.offset == pytest.approx(0, abs=1)


@pytest.mark.parametrize("kind", [slow("zero"), "noise", slow("hum")])
def test_a_dead_channel_is_judged_a_few_times_and_still_found_when_it_wakes(kind, monkeypatch):
    looks, judge = [], live_search.live_channels
    monkeypatch.setattr(live_search, "live_channels", lambda *a: looks.append(1) or judge(*a))
    samples = supply(1600, 50, 60, Step(0, 59, (1, 0)), channels=2, snr_db=None)
    noise = np.random.default_rng(0).normal(size=len(samples))
    hum = np.round(waveform(1600, 60, rms=3) + 1.5 * noise)
    samples[:, 1] += {"zero": 0, "noise": noise, "hum": hum}[kind]
    assert references(pq.analyze(samples, rate=1600)) == pytest.approx([230, 230], rel=0.02)
    assert len(looks) < 15  # of 300 windows


@on_every_grid
@pytest.mark.parametrize("kind", ["noisy", "flicker", "drifting", "rectifier"])
def test_a_rough_supply_is_still_steady_from_the_start(rate, hz, kind):
    time = np.arange(2 * rate) / rate
    samples = {
        "noisy": supply(rate, hz, 2, snr_db=25),
        "flicker": supply(rate, hz, 2) * (1 + 0.03 * np.sin(2 * np.pi * 8.8 * time)),
        "drifting": supply(rate, lambda t: hz - t, 2),
        "rectifier": supply(rate, hz, 2, rms=230 / 1.4, harmonics={3: 0.8, 5: 0.5, 7: 0.26}),
    }[kind]
    analysis = pq.analyze(samples, rate=rate)
    assert references(analysis) == pytest.approx([230], rel=0.03)
    assert analysis.warnings == ()


@pytest.mark.parametrize(
    ("rate", "hz"), [(4800, 9.6), (1000, 2.5), (1e5, 5), (1e6, 5e4), (1e7, 6e4)]
)
def test_a_wrong_time_base_is_named(rate, hz):
    samples = 325 * np.sin(2 * np.pi * hz * np.arange(max(2500, int(3 * rate / hz))) / rate)
    analysis = pq.analyze(samples, rate=rate)
    assert said(analysis, f"clean wave at {hz:g} Hz", "--rate", f"{rate * 50 / hz:.0f} would")
    assert not said(analysis, "dead")
