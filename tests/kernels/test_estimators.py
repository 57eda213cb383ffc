"""The harmonic estimators against outside oracles, at the ends of their range, and on bad input."""

import copy

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.stats import kstest

import pyembedpq as pq
from pyembedpq.kernels.baselines import LeastSquaresFilter, SineTracker, SlidingDft
from pyembedpq.kernels.denoise import WaveletDenoiser
from pyembedpq.kernels.methods import frequency_tracker, harmonic_estimator
from pyembedpq.reference.base.random import Random
from pyembedpq.signals import waveform
from tests.support import assert_same_bits

METHODS = ["enkf", "rls", "rlms", "dft"]


def design(rate, rows, orders):
    """Columns whose weights are the phasors and the DC term at the last row."""
    ago = (np.arange(rows) - (rows - 1)) * 50 / rate
    angles = 2 * np.pi * np.outer(ago, orders)
    return np.column_stack([np.cos(angles), -np.sin(angles), np.ones(rows), ago])


def test_random_numbers_are_uniform_and_unrelated():
    draws, other = (Random(seed).draw(100_000, np.float32(2)) for seed in (0, 1))
    assert kstest(draws, "uniform", (-2 * 3**0.5, 4 * 3**0.5)).pvalue > 0.01
    for partner in (np.roll(draws, 1), np.roll(draws, 64), other):
        assert abs(np.corrcoef(draws, partner)[0, 1]) < 0.012


def test_ensemble_filter_approaches_filterpy_as_it_grows():
    samples = waveform(1600, 0.3, rms=0.5**0.5, harmonics={2.6: 0.2}, snr_db=25)
    steps = 2 * np.pi * np.array([1, 2.6]) / 32
    oracle = KalmanFilter(6, 1)
    turns = ([[np.cos(step), -np.sin(step)], [np.sin(step), np.cos(step)]] for step in steps)
    oracle.F, oracle.H = block_diag(*turns, [[1, 1 / 32], [0, 1]]), np.tile([[1.0, 0]], 3)
    oracle.Q, oracle.R = np.eye(6) * 0.003**2, np.eye(1) * 0.04**2
    expected = oracle.batch_filter(samples)[0][:, ::2, 0].sum(axis=1)
    settings = {"noise_pu": 0.04, "process_pu": 0.003, "dc_process_pu": 0.003}
    gaps = [
        np.std(
            pq.EnsembleFilter(1600, 50, [1, 2.6], 1, 0.5**0.5, members=members, **settings)
            .process(samples)
            .fitted
            - expected
        )
        for members in (16, 256, 4096)
    ]
    assert gaps[0] > 2.5 * gaps[1] > 6 * gaps[2]  # sampling error falls as the root
    assert gaps[2] < 0.02 * 0.04


def test_the_seed_decides_the_ensemble():
    samples = waveform(1600, 0.1, snr_db=30)
    a, b, c = (pq.EnsembleFilter(1600, seed=seed).process(samples).fitted for seed in (1, 1, 2))
    assert_same_bits(a, b)
    assert not np.array_equal(a, c)


@pytest.mark.parametrize("memory", [2, np.inf])
def test_rls_is_weighted_least_squares(memory):
    samples, orders = np.random.default_rng(0).normal(size=600), [1, 0.4, 3]
    root_weights = (1 - 1 / (memory * 32)) ** (np.arange(600)[::-1] / 2)
    weights = np.linalg.lstsq(
        design(1600, 600, orders) * root_weights[:, None], samples * root_weights
    )[0]
    result = LeastSquaresFilter(1600, 50, orders, memory_cycles=memory).process(
        samples, phasors=True
    )
    np.testing.assert_allclose(
        2**0.5 * result.phasors[-1], weights[:3] + 1j * weights[3:6], atol=3e-5
    )
    assert result.dc[-1] == pytest.approx(weights[6], abs=3e-5)


def test_rlms_step_removes_its_share_of_what_rls_leaves():
    samples = np.random.default_rng(0).normal(size=300)
    whole_step = LeastSquaresFilter(1600, lms_step=1).process(samples)
    np.testing.assert_allclose(whole_step.fitted, samples, atol=1e-4)
    quiet = np.append(np.zeros(200), 1.0)
    plain, mixed = (LeastSquaresFilter(1600, lms_step=step).process(quiet) for step in (0, 0.25))
    assert 1 - mixed.fitted[-1] == pytest.approx(0.75 * (1 - plain.fitted[-1]), rel=1e-5)


def test_sliding_dft_is_the_fft_of_its_window_even_after_a_huge_burst():
    samples = np.random.default_rng(0).normal(size=50_000)
    samples[1000:1100] *= 1e7
    result = SlidingDft(1600, 50, [1, 0.5, 7]).process(samples, phasors=True)
    bins = np.array([2, 1, 14])
    spectrum = np.fft.fft(samples[-64:]) / 64
    expected = 2**0.5 * spectrum[bins] * np.exp(2j * np.pi * bins * 63 / 64)
    np.testing.assert_allclose(result.phasors[-1], expected, atol=2e-6)
    assert result.dc[-1] == pytest.approx(spectrum[0].real, abs=2e-6)


def test_a_window_of_no_whole_length_does_not_leak_the_fundamental():
    dft = SlidingDft(400)
    dft.set_frequency(52)
    result = dft.process(waveform(400, 1, hz=52), phasors=True)
    np.testing.assert_allclose(np.abs(result.phasors[10:]) - [1, 0], 0, atol=1e-5)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("cycle", "rms"), [(8, 1), (33.3, 4e5), (8192, 230)])
def test_defaults_find_the_harmonics_off_nominal_at_any_rate(method, cycle, rms):
    rate = 50 * cycle
    samples = waveform(rate, 0.3, hz=49.5, rms=rms, harmonics={3: 0.1}, snr_db=60) + 0.2 * rms
    estimator = harmonic_estimator(method, pq.Config(rate, nominal_rms=rms, start_hz=49.5))
    result = estimator.process(samples, phasors=True)
    turned = np.exp(2j * np.pi * 49.5 * np.array([1, 3]) * (len(samples) - 1) / rate)
    np.testing.assert_allclose(result.phasors[-1, :2] / rms, [1, 0.1] * turned, atol=0.015)
    assert result.dc[-1] / rms == pytest.approx(0.2, abs=0.015)
    assert (result.flags[0] & pq.Flag.SETTLING, result.flags[-1]) == (pq.Flag.SETTLING, 0)
    assert estimator.frequency_hz == pytest.approx(49.5, abs=0.06)


@pytest.mark.parametrize("method", METHODS)
def test_estimator_coasts_over_a_gap_and_comes_back_from_silence(method):
    clean = waveform(1600, 20, harmonics={3: 0.1})
    samples = clean.copy()
    samples[800:900], samples[1600:-1600] = np.nan, 0
    result = harmonic_estimator(method, pq.Config(1600)).process(samples)
    np.testing.assert_array_equal(
        np.flatnonzero(result.flags & pq.Flag.BAD_SAMPLE), range(800, 900)
    )
    np.testing.assert_allclose(result.fitted[800:900], clean[800:900], atol=0.01)
    assert result.flags[-1601] == pq.Flag.DEAD
    assert result.fundamental_rms[-1] == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("method", METHODS)
def test_five_minutes_of_signal_leave_no_drift(method):
    samples = waveform(400, 300, harmonics={3: 0.1}, snr_db=80)
    result = harmonic_estimator(method, pq.Config(400)).process(samples)
    np.testing.assert_allclose(result.fundamental_rms[-400:], 1, atol=3e-4)


STRETCH = st.tuples(
    st.sampled_from([0, 1e-40, 1e-12, 1, 1e3, 9e7, 1e17, 3e38, np.inf, np.nan]),
    st.sampled_from([0, 25, 50, 150, 400]),
    st.integers(1, 600),
)


@pytest.mark.slow
@pytest.mark.parametrize("name", [*METHODS, "joint", "sine", "denoise"])
@given(stretches=st.lists(STRETCH, min_size=1, max_size=8))
def test_no_input_gives_an_output_that_is_not_finite(name, stretches):
    others = {
        "joint": lambda: frequency_tracker("joint", pq.Config(800)),
        "sine": lambda: SineTracker(800),
        "denoise": WaveletDenoiser,
    }
    kernel = others.get(name, lambda: harmonic_estimator(name, pq.Config(800)))()
    for size, hz, rows in stretches:
        result = kernel.process(size * np.cos(2 * np.pi * hz * np.arange(rows) / 800 + 1))
        assert all(np.isfinite(each).all() for each in vars(result).values() if each is not None)
        if name in METHODS:
            kernel.set_frequency(hz)
    if name in METHODS:  # and the state is still sound
        kernel.set_frequency(50)
        assert kernel.process(waveform(800, 20)).fundamental_rms[-1] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("method", pq.methods.METHODS)
def test_every_method_applies_the_calibration(method):
    calibration = pq.Calibration(voltages=[pq.Correction(gain=0.25, bias=2048)])
    config = pq.Config(1600, nominal_rms=230, calibration=calibration)
    result = harmonic_estimator(method, config).process(2048 + waveform(1600, 0.2, rms=4 * 230))
    assert result.fundamental_rms[-1] == pytest.approx(230, rel=0.005)
    assert result.fitted[-32:].mean() == pytest.approx(0, abs=2)  # a cycle, with no bias left


def test_the_monitors_method_takes_a_current_as_one():
    time = np.arange(480) / 1600 - 0.2
    amps = waveform(1600, 0.3) * np.where(time < 0, 1, 8) - 7 * (time >= 0) * np.exp(-30 * time)

    def error(quantity):
        result = harmonic_estimator("sqrt-kf", pq.Config(1600, quantity=quantity)).process(amps)
        return np.abs(result.fundamental_rms[time > 0.025] / 8 - 1).max()

    assert error("current") < 0.03 < error("voltage")


@pytest.mark.parametrize("kind", [pq.HarmonicFilter, pq.EnsembleFilter, pq.UnscentedHarmonicFilter])
def test_the_c_ignores_a_frequency_that_is_nan(kind):
    estimator = kind(1600)
    estimator.set_frequency(49)
    before = estimator.snapshot()
    estimator._set_frequency(np.nan)  # as firmware can; the public method refuses it
    assert estimator.snapshot() == before


@pytest.mark.parametrize("method", METHODS)
def test_a_copy_carries_on_alike(method):
    samples = waveform(1600, 0.1, snr_db=30)
    estimator = harmonic_estimator(method, pq.Config(1600))
    estimator.process(samples)
    assert_same_bits(copy.deepcopy(estimator).process(samples), estimator.process(samples))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pq.EnsembleFilter(6400, members=16), "members is 16; it must be from 17"),
        (lambda: pq.EnsembleFilter(6400, process_pu=[1, 2]), "process_pu has 2 values"),
        (lambda: LeastSquaresFilter(6400, lms_step=2), "lms_step is 2"),
        (lambda: SlidingDft(6400, orders=[1, 2.6], cycles=2), "no window of 2 cycles"),
        (lambda: SlidingDft(6400, orders=[1, np.pi]), "no window of up to 100 cycles"),
        (lambda: pq.JointTracker(6400, channels=4), "channels is 4"),
        (lambda: harmonic_estimator("fft", pq.Config(6400)), "choose from sqrt-kf, enkf"),
        (lambda: frequency_tracker("pll", pq.Config(6400)), "choose from wavelet, joint"),
    ],
)
def test_a_bad_setting_is_named(make, message):
    with pytest.raises(pq.ConfigError, match=message):
        make()
