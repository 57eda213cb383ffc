"""Timestamps as clocks really give them. The signal is a known function of the true time."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import pyembedpq as pq
from pyembedpq.io.timing import timestamps
from tests.io.files import mains, warned, whole


@pytest.fixture(params=["one window", "many windows"], autouse=True)
def _window(request, monkeypatch):
    if request.param == "many windows":
        monkeypatch.setattr(timestamps, "_WINDOW", 4096)


def read(true, stamped=None, **options):
    times = true if stamped is None else stamped
    return pq.read({"time (s)": times, "Va": mains(true, phases=1)}, **options)


@pytest.mark.parametrize("rate", [960, 990, 1024, 3840, 6400, 7680, 12800, 44100])
@pytest.mark.parametrize("decimals", [2, 3, 4, 6])
def test_rounded_timestamps_give_the_rate_and_leave_the_samples_alone(rate, decimals):
    true = np.arange(20_000) / rate
    recording = read(true, true.round(decimals))
    assert recording.rate == pytest.approx(rate, rel=2e-5)
    assert recording.warnings == ()
    assert_array_equal(whole(recording)[1], mains(true, phases=1))


@pytest.mark.parametrize(
    "stamp",
    [
        lambda true: np.array([float(f"{time:.5g}") for time in true]),
        lambda true: true.astype(np.float32),
        lambda true: np.floor(true * 64) / 64,
        lambda true: true + np.random.default_rng(0).uniform(0, 1e-4, len(true)),
        lambda true: true + 1.7e9,
    ],
    ids=["five digits", "float32", "a 64 Hz clock", "late stamps", "epoch"],
)
def test_faults_of_the_clock_do_not_reach_the_samples(stamp):
    true = np.arange(70_000) / 6400
    recording = read(true, stamp(true))
    assert recording.rate == pytest.approx(6400, rel=2e-5)
    assert recording.warnings == ()
    assert_array_equal(whole(recording)[1], mains(true, phases=1))


@pytest.mark.parametrize("rate", [1000, 6400])
@pytest.mark.parametrize(
    "lost",
    [[1234], [4096], [4095], range(3000, 3500), [10, 700, 701, 5000, 9990], range(50, 9000, 61)],
    ids=str,
)
def test_a_gap_is_reported_and_never_closed(rate, lost):
    true = np.delete(np.arange(10_000), list(lost)) / rate
    recording = read(true, true.round(3 if rate == 1000 else 6))
    assert warned(recording, "gap")
    assert_allclose(whole(recording)[0], true, atol=1e-9)


def test_snapshots_are_not_joined():
    rows = np.arange(10_000)
    true = rows[rows % 500 < 8] / 6400
    assert_allclose(whole(read(true))[0], true, atol=1e-9)


@pytest.mark.parametrize(
    "true",
    [
        np.cumsum(np.random.default_rng(0).uniform(0.6, 1.4, 10_000)) / 6400,
        np.cumsum(np.random.default_rng(0).choice([1e-4, 1e-5, 1e-8], 10_000, p=[0.8, 0.1, 0.1])),
        np.cumsum(1 + 0.01 * np.sin(np.arange(10_000) / 900)) / 3200,
        np.insert(np.arange(10_000), 5000, 5000) / 6400,
    ],
    ids=["jitter", "simulator", "drift", "a row twice"],
)
def test_uneven_samples_are_interpolated_on_their_true_times(true):
    recording = read(true)
    seconds, samples = whole(recording)
    assert warned(recording, "interpolated")
    assert seconds[-1] == pytest.approx(true[-1] - true[0], abs=1e-3)
    assert_allclose(samples, mains(seconds + true[0], phases=1), atol=0.2)


def test_interpolation_keeps_a_harmonic_at_a_third_of_the_rate():
    true = np.cumsum(np.repeat([1 / 2400, 1 / 2404], 3000))
    recording = pq.read({"time": true, "Va": np.cos(2 * np.pi * 800 * true)})
    seconds, samples = whole(recording)
    wanted = np.cos(2 * np.pi * 800 * (seconds + true[0]))
    assert_allclose(samples[20:-20, 0], wanted[20:-20], atol=5e-3)


def test_a_given_rate_overrides_the_file_with_a_warning():
    recording = read(np.arange(1000) / 6400, rate=7680)
    assert recording.rate == 7680
    assert warned(recording, "6400", "7680")
