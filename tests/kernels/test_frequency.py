import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.signals import Step, waveform

RATE = 6400
ZHANG = {3: (1 / 6, 30 + 180), 5: 1 / 12, 7: (1 / 18, 180)}  # the paper's sines, as cosines


def held(result):
    return result.flags & pq.Flag.HELD != 0


@pytest.mark.slow
@pytest.mark.parametrize("rate", [3200, 6400])
@pytest.mark.parametrize("nominal_hz", [50, 60])
@pytest.mark.parametrize("share", [0.85, 0.9, 0.96, 1, 1.01, 1.07, 1.15])
def test_zhangs_signal_at_60_db_is_tracked_within_5_mhz(rate, nominal_hz, share):
    hz = share * nominal_hz
    samples = waveform(rate, 4, hz=hz, rms=155, phase_deg=-90, harmonics=ZHANG, snr_db=60)
    for estimator in (
        pq.FrequencyTracker(rate, nominal_hz),
        pq.Monitor(pq.Config(rate, nominal_hz, nominal_rms=155)),
    ):
        assert estimator.process(samples).frequency_hz[rate // 2 :] == pytest.approx(hz, abs=0.005)


@pytest.mark.parametrize("cycle", [8, 11.5, 20, 64, 1000, 8192])
def test_defaults_work_from_8_to_8192_samples_a_cycle(cycle):
    samples = waveform(50 * cycle, 0.6, hz=49.3, harmonics={3: 0.03}, steps=[Step(0.4, 0.1, 0.6)])
    result = pq.Monitor(pq.Config(50 * cycle)).process(samples)
    assert result.frequency_hz[round(19 * cycle)] == pytest.approx(49.3, abs=0.005)
    assert [(e.type, e.extreme_pu) for e in result.events] == [
        ("sag", pytest.approx(0.6, abs=0.01))
    ]


def test_a_second_harmonic_outside_the_model_leaves_little_ripple():
    result = pq.FrequencyTracker(RATE).process(waveform(RATE, 1, hz=50.2, harmonics={2: 0.01}))
    assert result.frequency_hz[RATE // 2 :] == pytest.approx(50.2, abs=0.005)


def test_a_ramp_is_followed_without_lag_and_gives_its_slope():
    result = pq.FrequencyTracker(RATE).process(waveform(RATE, 2, hz=lambda t: 49 + t, snr_db=70))
    assert result.frequency_hz[RATE:] == pytest.approx(50 + np.arange(RATE) / RATE, abs=0.005)
    assert result.rocof_hz_s[RATE:] == pytest.approx(1, abs=0.02)


def test_it_holds_through_a_dead_input_and_locks_again_elsewhere():
    samples = waveform(RATE, 3, hz=lambda t: np.where(t < 1.5, 49.5, 50.7), steps=[Step(1, 1, 0)])
    samples += np.random.default_rng(0).normal(0, 1e-3, len(samples))
    for nominal_rms in (None, 1):
        result = pq.FrequencyTracker(RATE, nominal_rms=nominal_rms).process(samples)
        assert held(result)[RATE + 32 : 2 * RATE].all()
        assert result.frequency_hz[RATE : 2 * RATE] == pytest.approx(49.5, abs=0.005)
        assert result.frequency_hz[round(2.4 * RATE) :] == pytest.approx(50.7, abs=0.005)


@pytest.mark.parametrize("lost", range(3))
@pytest.mark.parametrize("how", [0.0, np.nan])
def test_it_goes_on_measuring_after_the_loss_of_any_phase(lost, how):
    samples = waveform(RATE, 2, hz=lambda t: 50 + 0.2 * t, channels=3, snr_db=60, harmonics=ZHANG)
    samples[RATE // 2 :, lost] = how
    result = pq.FrequencyTracker(RATE, channels=3).process(samples)
    assert not held(result)[RATE:].any()
    assert result.frequency_hz[RATE:] == pytest.approx(50.2 + np.arange(RATE) / 32000, abs=0.005)


def test_a_sag_with_a_phase_jump_is_no_change_of_frequency():
    samples = waveform(RATE, 1.5, hz=49.8, steps=[Step(0.7, 0.1, 0.5, -20)], snr_db=60)
    result = pq.FrequencyTracker(RATE).process(samples)
    assert result.frequency_hz[RATE // 2 :] == pytest.approx(49.8, abs=0.005)


@pytest.mark.parametrize("hz", [49.6, 49.8, 50.1, 50.17, 50.3])
def test_a_clean_signal_a_little_off_nominal_locks_without_delay(hz):
    for degrees in range(0, 180, 20):
        result = pq.FrequencyTracker(RATE).process(waveform(RATE, 0.4, hz=hz, phase_deg=degrees))
        assert not held(result)[round(0.2 * RATE) :].any()
        assert result.frequency_hz[round(0.3 * RATE) :] == pytest.approx(hz, abs=0.005)


def test_changes_that_never_stop_do_not_hold_the_frequency_for_ever():
    flicker = 1 + 0.04 * np.sign(np.sin(2 * np.pi * 5.5 * np.arange(2 * RATE) / RATE))
    result = pq.FrequencyTracker(RATE).process(waveform(RATE, 2, hz=50.03, snr_db=60) * flicker)
    assert (result.flags[RATE:] & pq.Flag.CHANGE).any()
    assert held(result)[RATE:].mean() < 0.5
    assert result.frequency_hz[RATE:] == pytest.approx(50.03, abs=0.1)


@pytest.mark.parametrize("hz", [20, 80, 150])
def test_a_frequency_out_of_range_is_never_reported_as_measured(hz):
    assert held(pq.FrequencyTracker(RATE).process(waveform(RATE, 2, hz=hz, snr_db=50))).all()
