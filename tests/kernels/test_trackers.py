"""The joint tracker and Zhang's three-state filter, beyond the paper's own signals."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter

import pyembedpq as pq
from pyembedpq.kernels.baselines import SineTracker
from pyembedpq.signals import Step, fault, waveform


def measured(result):
    return (result.flags & pq.Flag.HELD) == 0


@pytest.mark.parametrize("cycle", [8, 16, 33.3, 200, 8192])
@pytest.mark.parametrize(("nominal_hz", "hz", "rms"), [(50, 47.3, 1), (60, 60.4, 4e5)])
def test_joint_tracker_works_at_any_rate_and_scale_without_being_told(cycle, nominal_hz, hz, rms):
    rate = cycle * nominal_hz
    samples = waveform(rate, 0.6, hz=hz, rms=rms, harmonics={3: 0.05}, snr_db=70) + rms
    result = pq.JointTracker(rate, nominal_hz).process(samples)
    late = slice(len(samples) // 2, None)
    assert measured(result)[late].all()
    np.testing.assert_allclose(result.frequency_hz[late], hz, atol=0.002)


def test_joint_tracker_gives_the_rate_of_change():
    result = pq.JointTracker(6400).process(waveform(6400, 1, hz=lambda t: 51 - 2 * t, snr_db=70))
    np.testing.assert_allclose(result.rocof_hz_s[3200:], -2, atol=0.02)


def test_joint_tracker_holds_through_a_fault():
    result = pq.JointTracker(6400, channels=3, nominal_rms=230).process(fault())
    changes = np.flatnonzero(result.flags & pq.Flag.CHANGE) / 6400
    np.testing.assert_allclose(changes, [0.403, 0.493, 0.8], atol=0.001)
    assert measured(result).mean() > 0.7
    np.testing.assert_allclose(result.frequency_hz, 49.98, atol=0.05)


def test_one_live_phase_is_enough():
    samples = waveform(3200, 1, hz=50.3, channels=3, steps=[Step(0.3, pu=(0, 1, 1))], snr_db=60)
    samples[1600:, 2] = np.nan
    result = pq.JointTracker(3200, channels=3).process(samples)
    assert measured(result)[1600:].all()
    np.testing.assert_allclose(result.frequency_hz[1600:], 50.3, atol=0.002)


@pytest.mark.parametrize("level", [0, 1e-3, 1, np.nan])
def test_without_a_fundamental_the_frequency_is_held_and_then_found_again(level):
    samples = waveform(1600, 4.5, hz=49.6, snr_db=60)
    samples[800:5600] = level * np.random.default_rng(0).normal(size=4800)
    result = pq.JointTracker(1600).process(samples)
    assert not measured(result)[802:5600].any()
    np.testing.assert_allclose(result.frequency_hz[802:5600], 49.6, atol=0.01)
    assert measured(result)[-1]
    assert result.frequency_hz[-1] == pytest.approx(49.6, abs=0.01)


def test_notches_and_foreign_harmonics_are_not_taken_for_changes():
    samples = waveform(6400, 3, hz=50.1, harmonics={2: 0.02, 17: 0.03, 23: 0.02}, snr_db=60)
    samples[(np.arange(len(samples)) * 50.1 * 6 / 6400) % 1 < 0.05] *= 0.8
    result = pq.JointTracker(6400).process(samples)
    assert measured(result)[3200:].mean() > 0.95
    assert np.median(result.frequency_hz) == pytest.approx(50.1, abs=0.005)


def test_sine_tracker_is_the_papers_filter_in_filterpy():
    rate, memory = 3200, 32
    samples = waveform(rate, 0.3, hz=50.7, rms=0.9 / 2**0.5, phase_deg=-60, snr_db=40)
    step = 2 * np.pi / rate
    oracle = ExtendedKalmanFilter(3, 1)
    oracle.x, oracle.F = np.array([1.0, 0, 50]), np.array([[1, 0, 0], [0, 1, step], [0, 0, 1]])
    oracle.Q = 2e-4 * np.diag([1 / memory, 0, 2 / (memory**2 * step)]) ** 2

    def sine(x):
        return np.array([x[0] * np.sin(x[1])])

    def slopes(x):
        return np.array([[np.sin(x[1]), x[0] * np.cos(x[1]), 0]])

    expected = []
    for sample in samples:
        oracle.predict()
        oracle.update(sample, slopes, sine, R=1e-4 * np.exp(abs(sample - sine(oracle.x)[0])))
        expected.append(oracle.x[2])
    result = SineTracker(rate, nominal_rms=0.5**0.5).process(samples)
    np.testing.assert_allclose(result.frequency_hz, expected, atol=2e-3)
    assert expected[-1] == pytest.approx(50.7, abs=0.05)
