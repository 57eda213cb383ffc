"""The fundamental on signals that the model does not contain."""

from functools import partial

import numpy as np
import pytest

import pyembedpq as pq
from benchmarks.grid import scenarios
from benchmarks.grid import score_fundamental as score
from benchmarks.grid.scenarios import Case
from pyembedpq.signals import Step, waveform

both_systems = pytest.mark.parametrize("hz", [50, 60])
both_kernels = pytest.mark.parametrize("kernel", [score.monitor, score.harmonic_filter])
both_quantities = pytest.mark.parametrize("quantity", ["voltage", "current"])


@both_systems
@both_kernels
@both_quantities
@pytest.mark.parametrize(
    ("rate", "load", "noise"), [(6400, 0, 0.5), (3200, 0, 0.02), (960, 40, 0.1)]
)
def test_an_inrush_is_within_20_percent_of_a_dft(hz, kernel, quantity, rate, load, noise):
    case = score.at(hz, rate, scenarios.inrush_current, load=load, noise=noise)
    estimator = partial(kernel, nominal_rms=100, quantity=quantity)
    assert score.distance_from_dft(estimator, case, hz, 0.2) < 0.2


@both_systems
@both_kernels
@pytest.mark.parametrize(("decay_s", "hz_per_s"), [(0.3, -10), (1.0, -15)])
def test_a_supply_that_returns_to_motors_is_within_20_percent(hz, kernel, decay_s, hz_per_s):
    case = score.at(hz, 3200, scenarios.back_emf, decay_s=decay_s, hz_per_s=hz_per_s)
    assert score.distance_from_dft(kernel, case, hz, 2.0) < 0.2


@both_kernels
@both_quantities
@pytest.mark.parametrize("width", [1, 2, 5, 20])
def test_pulses_in_every_cycle_are_not_clipped_as_outliers(kernel, quantity, width):
    rows = np.arange(64 * 30)
    samples = waveform(3200, 0.6, rms=0.05, snr_db=40) + 10 * ((rows % 64 < width) & (rows >= 640))
    case = Case(samples[:, None], 3200, {})
    assert score.distance_from_dft(partial(kernel, quantity=quantity), case, 50, 0.2) < 0.2


@both_systems
@both_kernels
@pytest.mark.parametrize("decay_s", score.DECAYS_S)
@pytest.mark.parametrize("rate", [1200, 6400])
def test_a_fault_current_with_dc_is_within_5_percent_from_25_ms(hz, kernel, decay_s, rate):
    estimator = partial(kernel, nominal_rms=100, quantity="current")
    overshoot, error = score.fault_errors(estimator, hz, rate, decay_s)
    assert overshoot <= 0.1
    assert error < 0.05


@pytest.mark.parametrize("reopen_all", [False, True])
def test_the_dc_of_a_fault_current_is_reported(reopen_all):
    case = scenarios.fault_current(decay_s=0.06)
    kernel = pq.HarmonicFilter(6400, nominal_rms=100, quantity="current", reopen_all=reopen_all)
    found = kernel.process(case.samples[:, 0], phasors=True).dc[3200 + 256 : 3800]
    start = np.sqrt(2) * (100 * np.cos(0.9) - 2000)
    expected = start * np.exp(-np.arange(256, 600) / 6400 / 0.06)
    assert found == pytest.approx(expected, abs=0.03 * abs(start))


@both_kernels
def test_a_step_in_a_current_without_dc_does_not_overshoot(kernel):
    for degrees in range(0, 180, 20):
        samples = waveform(6400, 0.3, phase_deg=degrees, steps=[Step(0.2, pu=10)], snr_db=50)
        found = kernel(Case(samples[:, None], 6400, {}), 50, quantity="current")
        assert found[1280:].max() < 11
        assert found[1280 + 160 :] == pytest.approx(10, rel=0.02)


@both_systems
@pytest.mark.parametrize(("order", "share"), [(2, 0.05), (4, 0.02), (15, 0.03), (19, 0.05)])
def test_a_foreign_order_biases_the_others_a_tenth_as_much_as_in_a_plain_filter(hz, order, share):
    *ours, plain = score.foreign_errors(hz, order, share)
    assert max(ours) < 0.1 * plain


def test_phasors_beside_a_foreign_order_keep_their_angles():
    samples = waveform(6400, 0.5, hz=60, harmonics={2: 0.05, 5: (0.04, 30)})
    found = pq.HarmonicFilter(6400, 60).process(samples, phasors=True).phasors[2000:]
    angle = 2 * np.pi * 60 * np.arange(2000, 3200) / 6400
    assert found[:, 0] == pytest.approx(np.exp(1j * angle), abs=1e-4)
    assert found[:, 2] == pytest.approx(0.04 * np.exp(1j * (5 * angle + np.radians(30))), abs=1e-4)


@both_systems
@both_kernels
@pytest.mark.parametrize(
    "rate",
    [800, 2000, 6400, 44_100, *(pytest.param(r, marks=pytest.mark.slow) for r in (192e3, 1e6))],
)
def test_a_steady_dirty_supply_is_within_2_percent_at_any_rate(hz, kernel, rate):
    supplies = ("8% THD", "notches", "ripple 175", "ripple 283") if rate < 1e5 else ("notches",)
    for seed, supply in enumerate(supplies):
        assert score.steady_error(kernel, hz, rate, supply, seed) < 0.02, supply


@both_kernels
@pytest.mark.parametrize("supply", ["8% THD", "notches"])
@pytest.mark.parametrize("rate", [6400, 51_200])
def test_a_sag_on_a_dirty_supply_is_followed_in_half_a_cycle(kernel, supply, rate):
    for seed in range(4):
        case = scenarios.step(0.5, 0, 45 * seed, supply, seed, rate, at_s=0.2, seconds=0.3)
        assert kernel(case, 50)[round(0.21 * rate) :] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize(("pu", "cycles"), [(0.97, 0.6), (0.9, 0.25)])
def test_a_small_step_on_a_clean_supply_is_reported_within_a_cycle(pu, cycles):
    for degrees in range(0, 180, 30):
        samples = waveform(6400, 0.3, phase_deg=degrees, steps=[Step(0.2, pu=pu)], snr_db=60)
        found = pq.HarmonicFilter(6400).process(samples).fundamental_rms
        assert found[1280 + round(128 * cycles) :] == pytest.approx(pu, abs=0.005)


def test_interharmonics_in_the_model_do_not_mislead_the_dft():
    samples = waveform(3200, 1, harmonics={0.4: 0.2, 2: 0.05})
    found = pq.HarmonicFilter(3200, orders=[1, 0.4]).process(samples).fundamental_rms
    assert found[1600:] == pytest.approx(1, abs=0.002)


@pytest.mark.parametrize("cycle", [6.2, 9, 16])
def test_a_distorted_current_does_not_grow_through_a_long_gap(cycle):
    samples = waveform(50 * cycle, 20, snr_db=20)
    samples[round(50 * cycle) :] = np.nan
    found = pq.HarmonicFilter(50 * cycle, quantity="current").process(samples).fundamental_rms
    assert found[-100:] == pytest.approx(1, abs=0.2)
