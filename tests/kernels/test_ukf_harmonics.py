"""The harmonic estimator on the unscented filter, against its signals' own parameters."""

import numpy as np
import pytest

from pyembedpq import Flag, hil
from pyembedpq.kernels.ukf_harmonics import UnscentedHarmonicFilter
from pyembedpq.reference.kalman import ukf_harmonics as reference
from tests.support import assert_same_bits, assert_same_state, need_tools

PHASORS = {1: 230 * np.exp(0.4j), 3: 11.5 * np.exp(-2j)}


def wave(cycle, cycles, hz=50.0, noise=0.002):
    angle = 2 * np.pi * hz / 50 * np.arange(cycle * cycles) / cycle
    turning = np.transpose([phasor * np.exp(1j * k * angle) for k, phasor in PHASORS.items()])
    noisy = np.random.default_rng(0).normal(3, 325 * noise, len(angle))
    return np.sqrt(2) * turning.real.sum(axis=1) + noisy, turning


def troubled(channels):
    """A sag, a spike, bad samples, silence and an overload, at 16 samples a cycle."""
    samples = np.outer(wave(16, 16)[0], np.arange(1, channels + 1)).astype(np.float32)
    samples[50:80] *= 0.4
    samples[[100, 110, 111, 112], 0] = [9e3, np.nan, -np.inf, 1e30]
    samples[120:190], samples[140] = 0, 1e-42
    samples[220:240:2] = 3e10
    samples[221:240:2] = -3e10
    return samples


@pytest.mark.parametrize("cycle", [8, 33, 128, 1024, 8192])
def test_defaults_find_phasors_and_dc_at_any_rate(cycle):
    samples, turning = wave(cycle, 6, noise=0.001)
    result = UnscentedHarmonicFilter(50 * cycle, nominal_rms=230).process(samples, phasors=True)
    assert np.abs(result.phasors[-cycle:, :2] - turning[-cycle:]).max() < 0.5
    assert result.dc[-1] == pytest.approx(3, abs=0.5)
    assert not result.flags[2 * cycle :].any()


@pytest.mark.parametrize(("hz", "nominal_rms"), [(47, 230), (52, 230), (50.5, 1)])
def test_it_follows_a_frequency_that_it_was_not_told(hz, nominal_rms):
    samples, turning = wave(64, 30, hz)
    result = UnscentedHarmonicFilter(3200, nominal_rms=nominal_rms).process(samples, phasors=True)
    assert np.abs(result.phasors[-64:, :2] - turning[-64:]).max() < 0.5


def test_a_given_frequency_takes_effect_at_once():
    samples, turning = wave(64, 3, 40)
    ukf = UnscentedHarmonicFilter(3200, nominal_rms=230)
    ukf.set_frequency(40)
    assert abs(ukf.process(samples, phasors=True).phasors[-1, 0] - turning[-1, 0]) < 0.5


@pytest.mark.parametrize("onset", range(640, 704, 8))
def test_a_sag_with_a_phase_jump_is_followed_within_half_a_cycle(onset):
    samples, turning = wave(128, 9)
    samples[onset:] += np.sqrt(2) * ((0.5 * np.exp(0.3j) - 1) * turning[onset:, 0]).real
    result = UnscentedHarmonicFilter(6400, nominal_rms=230).process(samples)
    assert np.abs(result.fundamental_rms[onset + 64 :] - 115).max() < 0.02 * 230
    assert onset <= np.flatnonzero(result.flags & Flag.CHANGE)[0] < onset + 16


def test_a_spike_and_a_gap_do_not_move_the_estimate():
    samples, _ = wave(64, 8)
    samples[300], samples[350:400] = 1e6, np.nan
    result = UnscentedHarmonicFilter(3200, nominal_rms=230).process(samples)
    assert np.abs(result.fundamental_rms[200:] - 230).max() < 0.5
    assert np.flatnonzero(result.flags & Flag.BAD_SAMPLE).tolist() == list(range(350, 400))


def test_it_recovers_from_long_silence_and_from_an_overload():
    good, _ = wave(16, 60)
    ukf = UnscentedHarmonicFilter(800, nominal_rms=230)
    assert ukf.process(np.zeros(20_000)).flags[-1] == Flag.DEAD
    assert ukf.process(good[:64]).fundamental_rms[-1] == pytest.approx(230, rel=0.01)
    result = ukf.process(np.r_[troubled(1)[:, 0], good], phasors=True)
    assert all(np.isfinite(array).all() for array in vars(result).values())
    assert result.fundamental_rms[-1] == pytest.approx(230, rel=0.01)


@pytest.mark.parametrize(("orders", "channels"), [(None, 1), ([1], 2), ([1, 0.5, 3], 1)])
def test_the_twin_has_the_same_bits(orders, channels):
    ours, twin = (
        kind(800, 50, orders, channels, 230, memory_cycles=0.7)
        for kind in (UnscentedHarmonicFilter, reference.UnscentedHarmonicFilter)
    )
    for block in np.split(troubled(channels), [1, 1, 52, 170]):
        assert_same_bits(ours.process(block, phasors=True), twin.process(block, phasors=True))
        assert_same_state(ours, twin)
        ours.set_frequency(49.7)
        twin.set_frequency(49.7)


@pytest.mark.slow
def test_an_emulated_cortex_m4f_gives_the_hosts_bits():
    need_tools("arm-none-eabi-gcc", "qemu-system-arm")
    with hil.connect(target="cortex-m4") as board:
        report = hil.check(board, UnscentedHarmonicFilter(800, 50, None, 2, 230), troubled(2))
    assert (report.samples, report.mismatches) == (256, 0)
