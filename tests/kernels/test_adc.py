"""The front end against the waves that its errors were applied to, and against SciPy's filters."""

import copy
import dataclasses

import numpy as np
import pytest
from scipy import signal

import pyembedpq as pq
from pyembedpq.signals import Step, waveform
from tests.kernels.front_ends import RATE, adc_of, response
from tests.support import assert_same_bits, slow


@pytest.mark.parametrize(
    ("word", "bits", "shift"),
    [
        *((word, *form) for word in ("int16", "uint16") for form in [(12, 0), (12, 4), (16, 0)]),
        *((word, *form) for word in ("int32", "uint32") for form in [(24, 0), (24, 8), (32, 0)]),
        ("uint32", 18, 6),
    ],
)
def test_counts_come_out_of_any_word_whatever_its_other_bits_hold(word, bits, shift):
    low = -(2 ** (bits - 1)) if word.startswith("int") else 0
    high, random = low + 2**bits - 1, np.random.default_rng(bits)
    ends = [low, low + 2, low + 3, high - 3, high - 2, high]
    counts = np.r_[ends, random.integers(low + 3, high - 2, 200)].reshape(-1, 2)
    unsigned = f"u{np.dtype(word).itemsize}"
    frames = random.integers(0, 2**32, (len(counts), 5)).astype(unsigned)
    kept = frames[:, [3, 1]] & ~np.array((2**bits - 1) << shift, unsigned)
    frames[:, [3, 1]] = kept | (counts % 2**bits << shift).astype(unsigned)
    channels = pq.Correction(slot=3, gain=0.5, bias=7), pq.Correction(slot=1, gain=-2)
    adc = adc_of(*channels, word=word, bits=bits, shift=shift, stride=5, rail_margin=2)
    result = adc.process(frames.view(word))
    np.testing.assert_allclose(result.samples, (counts - [7, 0]) * [0.5, -2], rtol=2e-7)
    assert np.flatnonzero(result.clipped).tolist() == [0, 1, 4, 5]
    assert adc.latency == 0


@pytest.mark.parametrize("skew_us", [-240, slow(-50), slow(20), 78, slow(250)])
@pytest.mark.parametrize(
    ("order", "most_deg"),
    [(1, {5: 0.13, 13: 2.2}), (2, {13: 0.22, 25: 4.4}), (3, {25: 1.5}), (4, {25: 0.5, 40: 13})],
)
def test_a_skew_goes_and_every_harmonic_keeps_its_size(skew_us, order, most_deg):
    adc = adc_of(pq.Correction(skew_s=skew_us * 1e-6), skew_order=order)
    assert adc.latency == order + max(-round(skew_us * 1e-6 * RATE), 0)
    for harmonic, limit in ({0.85: 0.001, 1: 0.0001, 1.15: 0.001, 50: 180} | most_deg).items():
        left = response(adc, 50 * harmonic, ahead_s=skew_us * 1e-6)
        assert abs(left) == pytest.approx(1, abs=2e-6)
        assert abs(np.angle(left, deg=True)) < limit


@pytest.mark.parametrize("rate", [300, 500, 800, slow(1e5), slow(1.6e6)])
def test_the_nominal_frequency_is_exact_at_any_rate(rate):
    skew_s, corner_hz = 330.3e-6, 50 * np.tan(np.radians(3))
    adc = adc_of(pq.Correction(skew_s=skew_s, lead_deg=3), rate=rate, skew_order=4)
    assert response(adc, 50, skew_s, corner_hz) == pytest.approx(np.cos(np.radians(3)), abs=1e-5)


@pytest.mark.parametrize("hz", [42.5, 57.5, 100, 250, 650, 2500])
def test_a_transformers_lead_goes_at_every_frequency_with_no_latency(hz):
    lead = np.radians(1.5)
    adc = adc_of(pq.Correction(lead_deg=1.5, gain=1 / np.cos(lead)))
    left = response(adc, hz, corner_hz=50 * np.tan(lead))
    assert adc.latency == 0
    assert abs(np.angle(left, deg=True)) < 0.02
    assert abs(left) == pytest.approx(1, abs=9e-4 if hz > 60 else 3.5e-4)


def test_at_a_high_rate_the_delay_is_thirans():
    delay, noise = 2.3, np.random.default_rng(0).normal(size=500)
    noise[0] = 0
    first, second = (
        -2 * (delay - 2) / (delay + 1),
        (delay - 1) * (delay - 2) / ((delay + 1) * (delay + 2)),
    )
    expected = signal.lfilter([second, first, 1], [1, first, second], noise)
    ours = adc_of(pq.Correction(skew_s=0.3e-6), rate=1e6).process(noise).samples[:, 0]
    np.testing.assert_allclose(ours, expected, atol=2e-6)


def test_dc_that_the_bias_leaves_grows_as_the_header_says():
    settled = adc_of(pq.Correction(lead_deg=2)).process(np.ones(2 * RATE)).samples[-1, 0]
    assert settled == pytest.approx(1 + 0.55 * 2, abs=0.02)


@pytest.mark.parametrize("order", [1, 2, 4])
@pytest.mark.parametrize(("length", "most_lost"), [(1, 1), (2, 9), (64, 71)])
def test_missing_samples_stay_missing_and_spoil_no_others(length, most_lost, order):
    wave = waveform(RATE, 0.1, rms=0.5**0.5)
    holed = wave.copy()
    holed[300 : 300 + length] = np.nan
    whole, result = (
        adc_of(pq.Correction(skew_s=80e-6), skew_order=order).process(x).samples[:, 0]
        for x in (wave, holed)
    )
    lost = np.flatnonzero(np.isnan(result))
    assert lost[0] == 300 + order + 1  # and the skew's whole sample
    assert length <= len(lost) <= most_lost
    assert np.nanmax(np.abs(result - whole)) < 0.02


BOARD = pq.Calibration(
    voltages=[pq.Correction(gain=0.25, bias=2048, skew_s=c * 50e-6, slot=2 * c) for c in range(3)],
    currents=[pq.Correction(gain=0.01, bias=2048, skew_s=25e-6, lead_deg=1.5, slot=1)],
    word="uint16",
    bits=12,
)
CONFIG = pq.Config(RATE, nominal_rms=230, channels=3, calibration=BOARD)
PLAIN = dataclasses.replace(CONFIG, calibration=None)


def counts_of(seconds, **shape):
    volts = waveform(RATE, seconds, rms=230, channels=3, **shape)
    return (volts / 0.25 + 2048).round().astype(np.uint16)


@pytest.mark.parametrize("kernel", [pq.Monitor, pq.Meter])
def test_a_kernel_with_a_calibration_corrects_its_samples_once(kernel):
    counts = counts_of(0.5, steps=[Step(0.3, 0.1, 0.5)])
    frames = np.zeros((len(counts), 5), np.uint16)
    frames[:, ::2] = counts
    calibrated, plain = kernel(CONFIG), kernel(PLAIN)
    calibrated.process(counts[:999])
    calibrated = copy.copy(calibrated)
    calibrated.process(counts[999:])
    plain.process(pq.Adc(CONFIG).process(frames).samples[:, :3])
    assert calibrated.snapshot() == plain.snapshot()


@pytest.mark.parametrize("start_time", [1e9, 5e8])
def test_the_latency_does_not_turn_a_meters_synchrophasors(start_time):
    meter = pq.Meter(CONFIG, start_time=start_time)
    if start_time != 1e9:
        meter.set_time(1e9)
    phasors = meter.process(counts_of(0.4, phase_deg=30)).phasors
    assert np.degrees(phasors.angle_rad[-1, 0]) == pytest.approx(30, abs=0.05)


def test_a_copy_has_a_front_end_of_its_own():
    first, counts = pq.Monitor(CONFIG), counts_of(0.1)
    second = copy.copy(first)
    assert_same_bits(first.process(counts), second.process(counts))


@pytest.mark.parametrize("gap", [1, 40, 64, 10**9 + 64])
def test_a_gap_makes_no_event(gap):
    monitor, counts = pq.Monitor(CONFIG), counts_of(0.7)
    events = monitor.process(counts[:2000]).events
    monitor.skip(gap)
    after = monitor.process(counts[2000 + gap % 128 :])
    assert (*events, *after.events, *monitor.open_events()) == ()
    assert not after.alarm.any()


@pytest.mark.parametrize("order", [slow(0), 1, slow(2), slow(4)])
def test_the_alarm_is_later_by_the_latency_and_the_start_makes_no_event(order):
    one = pq.Correction(skew_s=0.5 / RATE)
    configs = pq.Config(RATE), adc_of(one, skew_order=order).config
    delays = []
    for degrees in range(0, 360, 10):
        shape = {"phase_deg": degrees, "harmonics": {5: 0.04, 7: 0.03}, "seed": degrees}
        both = waveform(2 * RATE, 0.21, steps=[Step(0.2, pu=0.7)], snr_db=40, **shape)
        plain, late = (pq.Monitor(c).process(both[at::2]) for at, c in enumerate(configs))
        assert all(event.start_s > 0.19 for event in late.events)
        delays.append(late.alarm.argmax() - plain.alarm.argmax())
    assert np.mean(delays) <= order + 0.5


def test_a_front_end_needs_a_calibration():
    with pytest.raises(pq.ConfigError, match="no calibration"):
        pq.Adc(PLAIN)
