"""Each kernel gives its twin's bits, in outputs and state, however the stream is cut."""

import numpy as np
import pytest

from pyembedpq import baselines, denoise, ensemble, joint
from pyembedpq.reference import baselines as twin_baselines
from pyembedpq.reference.frequency import joint as twin_joint
from pyembedpq.reference.kalman import enkf as twin_ensemble
from pyembedpq.reference.wavelet import denoise as twin_denoise
from tests.support import assert_same_bits, assert_same_state

ENSEMBLE = ensemble.EnsembleFilter, twin_ensemble.EnsembleFilter
LEAST_SQUARES = baselines.LeastSquaresFilter, twin_baselines.LeastSquaresFilter
DFT = baselines.SlidingDft, twin_baselines.SlidingDft
SINE = baselines.SineTracker, twin_baselines.SineTracker
DENOISER = denoise.WaveletDenoiser, twin_denoise.WaveletDenoiser


def rough_signal(rate, rows, channels):
    """Off nominal, with an offset, a sag, silence and each kind of bad sample."""
    time = np.arange(rows)[:, None] / rate
    angle = 2 * np.pi * 50.7 * time - 2.1 * np.arange(channels)
    noise = np.random.default_rng(1).normal(0, 0.3, angle.shape)
    samples = 325 * np.cos(angle) + 20 * np.cos(3 * angle + 1) + 7 + noise
    samples[rows // 3 : rows // 2] *= 0.5
    samples[rows * 3 // 4 : rows * 7 // 8] = 0
    samples[[11, 12, 41, 90, 130], 0] = np.nan, 1e-42, np.inf, -3e38, 1e9
    samples[rows // 4] = np.nan
    return samples


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pair", "settings"),
    [
        (ENSEMBLE, {"rate": 1600, "channels": 2, "seed": 7}),
        (ENSEMBLE, {"rate": 2500, "orders": [1, 0.4, 2.6], "members": 19, "process_pu": [0, 1, 0]}),
        (ENSEMBLE, {"rate": 400, "orders": [1], "members": 5, "memory_cycles": np.inf}),
        (LEAST_SQUARES, {"rate": 1600, "channels": 2}),
        (LEAST_SQUARES, {"rate": 400, "lms_step": 0.1, "memory_cycles": np.inf}),
        (DFT, {"rate": 1610, "channels": 3}),
        (DFT, {"rate": 400, "orders": [1, 0.5, 2.5]}),
    ],
)
def test_estimator_matches_its_twin(pair, settings):
    kernel, twin = (kind(nominal_rms=230, **settings) for kind in pair)
    assert_same_state(kernel, twin)
    samples = rough_signal(settings["rate"], 400, settings.get("channels", 1))
    for block, hz in zip(
        np.split(samples, [1, 1, 70, 200, 330]), (50.7, 49, 1, 51, 1e3, 50), strict=True
    ):
        assert_same_bits(kernel.process(block, phasors=True), twin.process(block, phasors=True))
        assert kernel.frequency_hz == twin.frequency_hz
        kernel.set_frequency(hz)
        twin.set_frequency(hz)
        assert_same_state(kernel, twin)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "rows"),
    [
        ({"rate": 400, "orders": [1]}, 4000),
        ({"rate": 800, "channels": 3, "orders": [1, 3]}, 400),
        ({"rate": 6500, "orders": [1, 3, 4.5], "memory_cycles": 2}, 1500),
    ],
)
def test_joint_tracker_matches_its_twin(settings, rows):
    kernel, twin = (kind.JointTracker(nominal_rms=230, **settings) for kind in (joint, twin_joint))
    assert_same_state(kernel, twin)
    samples = rough_signal(settings["rate"], rows, settings.get("channels", 1))
    if rows > 2000:
        samples[1700:2900] = np.nan  # long enough for the tracker to give up and fit afresh
    for block in np.split(samples, [1, 1, 9, 70, 200, 331]):
        assert_same_bits(kernel.process(block), twin.process(block))
        assert_same_state(kernel, twin)


@pytest.mark.parametrize(
    ("pair", "settings"),
    [
        (SINE, {"rate": 3200, "nominal_rms": 230}),
        (SINE, {"rate": 3200, "nominal_rms": 10, "memory_cycles": 0.05}),
        (DENOISER, {}),
        (DENOISER, {"levels": 2, "taps": [0.5**0.5] * 2, "noise_rms": 0.3, "soft": True}),
    ],
)
def test_one_channel_kernel_matches_its_twin(pair, settings):
    kernel, twin = (kind(**settings) for kind in pair)
    for block in np.split(rough_signal(3200, 1200, 1), [0, 1, 70, 331]):
        assert_same_bits(kernel.process(block), twin.process(block))
        assert_same_state(kernel, twin)


@pytest.mark.parametrize("kind", [ENSEMBLE[0], LEAST_SQUARES[0], DFT[0], joint.JointTracker])
def test_any_split_into_blocks_gives_the_same_bits(kind):
    samples = rough_signal(6400, 3000, 3)
    whole, cut = (kind(6400, channels=3, nominal_rms=230) for _ in range(2))
    expected = whole.process(samples)
    cuts = np.sort(np.random.default_rng(2).integers(0, 3000, 200))
    results = [cut.process(block) for block in np.split(samples, cuts)]
    for name, array in vars(expected).items():
        if array is not None:
            assert_same_bits(np.concatenate([getattr(each, name) for each in results]), array)
    assert whole.snapshot() == cut.snapshot()
