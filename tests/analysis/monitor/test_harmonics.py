"""Every whole order that the rate carries, in long records and in captures of a cycle or two."""

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.signals import Step, waveform
from tests.support import slow


def shares(channel):
    return {one.order: one.rms / channel.harmonics[0].rms for one in channel.harmonics[1:]}


def assert_has(channel, harmonics, within):
    found = shares(channel)
    assert found == pytest.approx(dict.fromkeys(found, 0) | harmonics, abs=within)
    thd = 100 * np.linalg.norm(list(harmonics.values()))
    assert channel.thd_percent == pytest.approx(thd, abs=200 * within)


@pytest.mark.parametrize(
    ("rate", "hz", "highest"), [slow(1000, 50, 9), (3840, 59.9, 30), slow(12_800, 50.2, 50)]
)
@pytest.mark.parametrize("seconds", [0.05, 0.15, 0.5, slow(20)])
@pytest.mark.parametrize(
    "harmonics", [{2: 0.05}, {2: 0.35, 4: 0.1}, {3: 0.02, 6: 0.01, "top": 0.03}]
)
def test_every_order_is_measured_and_makes_no_event(rate, hz, highest, seconds, harmonics):
    harmonics = {highest if order == "top" else order: share for order, share in harmonics.items()}
    samples = waveform(rate, seconds, hz=hz, rms=120, phase_deg=40, harmonics=harmonics, snr_db=70)
    analysis = pq.analyze(samples, rate=rate)
    (channel,) = analysis.channels
    assert [one.order for one in channel.harmonics] == list(range(1, highest + 1))
    assert_has(channel, harmonics, 4e-4)
    frequency = analysis.frequency_hz
    assert (frequency.min, frequency.max) == pytest.approx((hz, hz), abs=0.02)
    assert (analysis.events, analysis.warnings) == ((), ())
    order = min(harmonics)
    assert channel.harmonics[order - 1].phase_deg == pytest.approx(40 * order, abs=1)


def test_an_order_that_begins_after_the_opening_is_not_taken_for_another():
    samples = waveform(3200, 5, harmonics={2: 0.05})
    samples[:3200] = waveform(3200, 1)
    assert_has(pq.analyze(samples, rate=3200).channels[0], {2: 0.05}, 2e-4)


def test_the_harmonics_of_an_event_do_not_count():
    samples = waveform(3200, 3, harmonics={8: 0.2}, steps=[Step(0, pu=0.7)])
    samples[:3200] = waveform(3200, 1, harmonics={4: 0.01})
    assert_has(pq.analyze(samples, rate=3200).channels[0], {4: 0.01}, 2e-4)


def test_orders_that_are_given_are_the_only_ones_and_another_method_keeps_the_rest():
    samples = waveform(3200, 1, harmonics={5: 0.04, 20: 0.005})
    (chosen,) = pq.analyze(samples, rate=3200, orders=[1, 5]).channels
    assert shares(chosen) == pytest.approx({5: 0.04}, abs=2e-4)
    assert_has(pq.analyze(samples, rate=3200, method="dft").channels[0], {5: 0.04, 20: 0.005}, 2e-4)


@pytest.mark.parametrize(
    ("rate", "hz"),
    [slow(3200, 50), (50_000, 49.7), slow(100_000, 60), slow(5e6, 60.1)],
)
@pytest.mark.parametrize("cycles", [1, 1.2, 1.5, 2, 2.4])
@pytest.mark.parametrize("phase_deg", [slow(0), 70])
def test_a_scopes_screen_gives_its_figures(rate, hz, cycles, phase_deg):
    harmonics = {2: 0.03, 3: 0.02, 5: 0.05}
    shape = {"hz": hz, "rms": 230, "phase_deg": phase_deg, "harmonics": harmonics}
    samples = waveform(rate, cycles / hz, snr_db=55, **shape) + 4
    if rate > 10_000:
        samples = 3 * np.round(samples / 3)  # eight bits
    analysis = pq.analyze(samples, rate=rate)
    (channel,) = analysis.channels
    assert (analysis.nominal_hz, analysis.events) == (round(hz, -1), ())
    assert analysis.frequency_hz.median == pytest.approx(hz, abs=0.1)
    assert (channel.reference_rms, channel.offset) == pytest.approx((230.4, 4), abs=0.7)
    assert_has(channel, harmonics, 2e-3)
    assert analysis.to_dict()["source"]["rate_hz"] == rate


@pytest.mark.parametrize("cycles", [slow(1), 1.5, slow(2)])
def test_a_screen_of_a_rectifiers_current_and_of_three_phases(cycles):
    harmonics = {3: 0.85, 5: 0.6, 7: 0.35, 9: 0.15}
    samples = waveform(20_000, cycles / 50, phase_deg=100, harmonics=harmonics, snr_db=50)
    assert_has(pq.analyze(samples, rate=20_000).channels[0], harmonics, 0.01)
    analysis = pq.analyze(waveform(6000, cycles / 60, hz=60, rms=277, channels=3), rate=6000)
    assert [c.reference_rms for c in analysis.channels] == pytest.approx([277] * 3, abs=0.1)


@pytest.mark.parametrize("cycles", [slow(1.2), 1.44])
@pytest.mark.parametrize("phase_deg", [0, 50, 100, 150])
def test_a_screen_with_a_strong_second_harmonic(cycles, phase_deg):
    harmonics = {2: (0.42, 10), 4: (0.085, 100), 6: (0.036, 200)}
    shape = {"hz": 60, "phase_deg": phase_deg, "harmonics": harmonics, "snr_db": 50}
    analysis = pq.analyze(waveform(12_000, cycles / 60, **shape), rate=12_000)
    assert analysis.frequency_hz.median == pytest.approx(60, abs=0.05)
    assert_has(analysis.channels[0], {2: 0.42, 4: 0.085, 6: 0.036}, 2e-3)


def test_a_screen_with_a_sag_in_its_second_cycle_is_measured_by_its_first():
    analysis = pq.analyze(waveform(6400, 0.05, rms=230, steps=[Step(0.025, pu=0.5)]), rate=6400)
    assert analysis.frequency_hz.median == pytest.approx(50, abs=0.05)
    assert analysis.channels[0].reference_rms == pytest.approx(230, abs=0.5)
    assert [event.extreme_pu for event in analysis.events] == pytest.approx([0.5], abs=0.02)


@pytest.mark.parametrize("rows", [20, slow(60), 128, slow(200), slow(300)])
def test_a_short_capture_of_noise_or_of_a_slope_gives_nothing(rows):
    for samples in (np.random.default_rng(rows).normal(size=rows), np.linspace(-1, 1, rows) ** 3):
        analysis = pq.analyze({"V": samples}, rate=6400)
        assert (analysis.channels[0].reference_rms, analysis.frequency_hz.median) == (None, None)


@pytest.mark.parametrize(
    ("rate", "hz", "nominal_hz"),
    [(240, 60, 60), (240, 59.5, None), (200, 50.3, None), (300, 60, None)],
)
@pytest.mark.parametrize(("start_s", "pu"), [slow(0.5, 0.6), (0.213, 0.85), slow(0.306, 0.2)])
def test_a_relays_four_samples_a_cycle_give_rms_and_events(rate, hz, nominal_hz, start_s, pu):
    step = Step(start_s, 0.2, (pu, 1, 1), (-15, 0, 0))
    samples = waveform(rate, 1, hz=hz, rms=4160, phase_deg=20, channels=3, steps=[step], snr_db=70)
    analysis = pq.analyze(samples, rate=rate, nominal_hz=nominal_hz)
    (sag,) = analysis.events
    assert (sag.channels, sag.extreme_pu) == ((0,), pytest.approx(pu, abs=0.02))
    assert (sag.start_s, sag.duration_s) == pytest.approx((start_s + 0.005, 0.2), abs=1.1 / hz)
    assert [c.reference_rms for c in analysis.channels] == pytest.approx([4160] * 3, rel=0.002)
    assert [c.thd_percent for c in analysis.channels] == [None] * 3
    assert analysis.frequency_hz.median == pytest.approx(hz, abs=0.02)
    source = analysis.to_dict()["source"]
    assert (source["rate_hz"], source["samples"]) == (rate, rate)
    assert "interpolated" in analysis.warnings[0]


@pytest.mark.parametrize(("rate", "hz", "start_s"), [(240, 59.7, 0.307), (200, 50.1, 0.113)])
@pytest.mark.parametrize(("phases", "faulted"), [("CG", (0, 0, 1)), ("ABC", (1, 1, 1))])
def test_a_relays_four_samples_a_cycle_give_the_fault(rate, hz, start_s, phases, faulted):
    faulted, shape = np.array(faulted), {"hz": hz, "channels": 3, "snr_db": 55}
    volts = waveform(rate, 0.8, rms=2400, steps=[Step(start_s, 0.1, 1 - 0.5 * faulted)], **shape)
    steps = Step(start_s, 0.1, 1 + 7 * faulted, -50 * faulted), Step(start_s + 0.1, pu=0)
    amps = waveform(rate, 0.8, rms=100, phase_deg=-25, steps=steps, **shape)
    columns = zip(["VA", "VB", "VC", "IA", "IB", "IC"], [*volts.T, *amps.T], strict=True)
    (fault,) = pq.analyze(dict(columns), rate=rate).to_dict()["faults"]
    assert fault["phases"] == phases
    times = fault["start_s"], fault["opened_s"]
    assert times == pytest.approx((start_s, start_s + 0.1), abs=0.6 / hz)
    assert fault["current_rms"] == pytest.approx(100 + 700 * faulted, rel=0.03)


def test_the_meter_makes_up_no_harmonics_or_flicker_from_four_samples_a_cycle():
    found = pq.meter.measure(pq.read(waveform(240, 3, hz=60, rms=120), rate=240), nominal_hz=60)
    (channel,) = found.to_dict()["channels"]
    assert channel["rms"] == pytest.approx(120, rel=0.001)
    assert (channel["thd_percent"], channel["max_pinst"]) == (None, None)
    assert "4 samples a cycle" in found.left_out["orders above 1"]
