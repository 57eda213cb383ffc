"""Clipping, wrapping and missing stretches are named, and sound waves are not."""

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.io import Block
from pyembedpq.signals import Step, waveform
from tests.io.files import RATE, as_counts, comtrade_parts, save_pair, warned
from tests.support import slow

GRIDS = [slow(1000, 50), (3200, 49.9), slow(7680, 60), slow(100_000, 60.1)]


@pytest.mark.parametrize(("rate", "hz"), GRIDS)
@pytest.mark.parametrize(
    ("peak", "low", "high"), [(2800, 0, 4095), (170, 0, 255), (600, 100, 1023)]
)
def test_clipping_is_named_with_its_share(rate, hz, peak, low, high):
    wave = waveform(rate, 0.5, hz=hz, rms=peak / np.sqrt(2), phase_deg=10, snr_db=55)
    samples = np.round(wave + 0.55 * high).clip(low, high)
    share = 100 * np.isin(samples, (low, high)).mean()
    recording = pq.read(samples, rate=rate)
    assert warned(pq.analyze(recording), "is clipped", f"{share:.2g} %", "wider range")
    assert warned(pq.meter.measure(recording), "is clipped")


@pytest.mark.parametrize("skew_us", [0, 100])
def test_a_fault_current_that_clips_for_three_cycles_is_named(tmp_path, skew_us):
    current = waveform(RATE, 1, rms=30, channels=3, steps=[Step(0.4, 0.06, (1, 20, 1))], snr_db=60)
    counts = as_counts(current).clip(-32767, 32767)
    config, data = comtrade_parts(counts, channels=("Ia,A,,A", "Ib,B,,A", "Ic,C,,A"))
    path = save_pair(tmp_path, config.replace(",0,0,-3", f",0,{skew_us},-3"), data)
    (warning,) = pq.analyze(path).warnings
    assert warning.startswith("Ib is clipped at -655.34 and 655.34")


@pytest.mark.slow
@pytest.mark.parametrize(("rate", "hz"), [(400, 50), *GRIDS])
@pytest.mark.parametrize("peak", [9, 30, 110, 2000])
@pytest.mark.parametrize("snr_db", [None, 50])
def test_a_coarse_or_flat_topped_wave_is_not_called_clipped(rate, hz, peak, snr_db):
    for harmonics in ({}, {3: -0.05}, {3: -0.03, 5: -0.03}):
        shape = {"rms": peak / np.sqrt(2), "channels": 3, "harmonics": harmonics, "snr_db": snr_db}
        samples = np.round(waveform(rate, 0.25, hz=hz, **shape))
        assert pq.analyze(samples, rate=rate).warnings == ()


@pytest.mark.parametrize("noise", [0, 0.01])
def test_square_stepped_and_chopped_waves_are_neither_clipped_nor_wrapped(noise):
    wave = waveform(6400, 1, phase_deg=1) / np.sqrt(2)
    chopped = wave * (np.gradient(np.abs(wave)) < 0)
    pulsed = np.sign(0.8 * wave - waveform(6400, 1, hz=1050) / np.sqrt(2))
    for shape in (np.sign(wave), np.round(wave), chopped, pulsed):
        samples = np.round(30_000 * (shape + noise * np.random.default_rng(0).normal(size=6400)))
        assert pq.analyze(samples, rate=6400).warnings == ()


@pytest.mark.parametrize(("rate", "hz"), GRIDS)
def test_counts_that_overflow_in_a_swell_are_named(rate, hz):
    counts = waveform(rate, 0.8, hz=hz, rms=20_000, steps=[Step(0.61, 0.1, 1.4)], snr_db=90)
    samples = 0.01 * ((np.round(counts) + 32768) % 65536 - 32768)
    assert warned(pq.analyze(samples, rate=rate), "wraps round", "first at 0.6")


@pytest.mark.parametrize("rate", [slow(8000), 44_100, slow(192_000)])
@pytest.mark.parametrize("rms", [24_500, 30_000])
def test_a_noisy_sound_card_that_wraps_or_clips_is_named(rate, rms):
    counts = np.round(waveform(rate, 0.2, hz=59.97, rms=rms, snr_db=45))
    assert warned(pq.analyze((counts + 32768) % 65536 - 32768, rate=rate), "wraps round")
    assert warned(pq.analyze(counts.clip(-32768, 32767), rate=rate), "at -32768 and 32767")


@pytest.mark.parametrize("levels", [3, 8, 4096])
def test_the_noise_of_a_dead_channel_does_not_wrap(levels):
    noise = np.random.default_rng(levels).integers(levels, size=(3200, 3))
    assert not warned(pq.analyze(0.1 * noise, rate=3200), "wraps")


def test_a_rectifiers_current_that_rests_at_its_probes_offset_is_not_clipped():
    amps = np.round(np.maximum(waveform(6400, 0.2, rms=4), 0) - 0.03, 2)
    assert not warned(pq.analyze({"I (A)": amps}, rate=6400), "clipped")


@pytest.mark.parametrize(("rate", "hz"), [(1200, 50), slow(7680, 60)])
@pytest.mark.parametrize("as_gap", [False, slow(True)])
@pytest.mark.parametrize(
    ("end_s", "duration_s"), [(0.7, 0.2), (0.9, None), (4.9, None), (5.3, 4.8)]
)
def test_a_sag_that_ends_unseen_has_no_duration(rate, hz, as_gap, end_s, duration_s):
    samples = waveform(rate, 6, hz=hz, channels=3, steps=[Step(0.5, end_s - 0.5, (0.8, 1, 1))])
    lost, back = round(0.8 * rate), 5 * rate
    samples[lost:back] = np.nan
    recording = pq.read(samples, rate=rate)
    if as_gap:
        blocks, phases = [Block(0, samples[:lost]), Block(back, samples[back:])], recording.channels
        recording = pq.Recording(None, rate, lost + rate, phases, hz, None, (), blocks.__iter__)
    for result in (pq.analyze(recording), pq.meter.measure(recording)):
        (sag,) = result.events
        assert sag.duration_s == (duration_s and pytest.approx(duration_s, abs=0.02))
        assert as_gap or warned(result, "ch0, ch1, ch2 are missing from 0.8 to 5 s")


@pytest.mark.parametrize(("rate", "hz"), [(2000, 50), slow(3840, 60)])
@pytest.mark.parametrize("trip_s", [0.1, 0.25, 0.65])
def test_the_meter_sums_up_no_dead_window(rate, hz, trip_s):
    steps = Step(trip_s - 0.05, 0.05, (0.6, 1, 1)), Step(trip_s, pu=0)
    samples = waveform(rate, 2, hz=hz, rms=60, channels=3, steps=steps, snr_db=65)
    found = pq.meter.measure(pq.read(samples, rate=rate))
    if trip_s > 0.5:
        assert found.overall.rms[0] == pytest.approx([60] * 3, abs=0.05)
    else:
        assert np.isnan([*found.overall.rms[0], *found.overall.unbalance_percent]).all()
        assert "is lost" in found.left_out["magnitude, harmonics and unbalance"]
    assert not warned(found, "reverse")


def test_the_meter_leaves_out_only_the_phase_that_was_lost():
    samples = waveform(3200, 2, rms=60, channels=3, steps=[Step(0.1, pu=(1, 0, 1))], snr_db=65)
    found = pq.meter.measure(pq.read(samples, rate=3200))
    assert found.overall.rms[0] == pytest.approx([60, np.nan, 60], abs=0.05, nan_ok=True)
    assert "magnitude, harmonics and unbalance of ch1" in found.left_out
