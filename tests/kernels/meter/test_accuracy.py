"""The meter against the signals' own parameters, and against NumPy and SciPy."""

import numpy as np
import pytest
from scipy import linalg

import pyembedpq as pq
from pyembedpq.analysis.meter import MeterFlag
from pyembedpq.hil.conformance.points import THIRDS, cosine
from pyembedpq.reference.meter import synchrophasor

RATE = 12800
OFF_NOMINAL = [(50, 42.5), (50, 49.73), (50, 50), (50, 57.5), (60, 51), (60, 60.21), (60, 69)]


def run(signal, rate=RATE, nominal_hz=50, **options):
    channels = signal.shape[1] if signal.ndim == 2 else 1
    return pq.Meter(pq.Config(rate, nominal_hz, channels=channels), **options).process(signal)


def clock(seconds, rate=RATE):
    return np.arange(int(seconds * rate)) / rate


@pytest.mark.parametrize(("nominal_hz", "hertz"), OFF_NOMINAL)
def test_ten_second_frequency_is_within_1_mhz(nominal_hz, hertz):
    read = run(cosine(hertz * clock(20)), nominal_hz=nominal_hz).frequency
    assert read.end_s.tolist() == [10, 20]
    assert read.values == pytest.approx([hertz] * 2, abs=1e-3)


def test_each_ten_seconds_count_only_their_own_cycles():
    time = clock(20, 1600)
    read = run(cosine(49 * time + 2 * np.maximum(time - 10, 0)), 1600).frequency
    assert read.values == pytest.approx([49, 51], abs=1e-3)


@pytest.mark.parametrize(("nominal_hz", "hertz"), OFF_NOMINAL)
def test_every_harmonic_of_1_percent_is_within_1_percent(nominal_hz, hertz):
    turns = hertz * clock(1)
    signal = cosine(turns) + sum(0.01 * cosine(h * turns + h * h / 97) for h in range(2, 51))
    windows = run(signal + 0.02, nominal_hz=nominal_hz).windows
    assert len(windows.flags) >= 3
    np.testing.assert_allclose(windows.harmonic_subgroups[:, 0, 2:], 0.01, rtol=0.01)
    np.testing.assert_allclose(windows.harmonic_subgroups[:, 0, 0], 0.02, rtol=0.01)
    np.testing.assert_allclose(windows.thd_percent, 7, rtol=0.01)


@pytest.mark.parametrize("cycle", [6, 8, 12.5, 16, 32, 64, 100, 128, 833.3, 8192])
@pytest.mark.parametrize("hertz", [42.5, 50.3, 57.5])
def test_the_highest_order_that_a_rate_offers_meets_class_i(cycle, hertz):
    order = pq.Meter(pq.Config(50 * cycle)).highest_order
    turns = hertz * clock(0.75, 50 * cycle)
    windows = run(cosine(turns) + 0.02 * cosine(order * turns + 0.3), 50 * cycle).windows
    assert windows.harmonic_subgroups[:2, 0, order] == pytest.approx([0.02] * 2, rel=0.05)
    assert windows.rms[:2, 0] == pytest.approx([np.hypot(1, 0.02)] * 2, abs=1e-3)


@pytest.mark.parametrize("cycle", [27.9, 54.9, 6400 / 60, 108.9])
@pytest.mark.parametrize("hertz", [42.5, 50.3, 57.5])
def test_nothing_under_half_the_rate_folds_where_a_cycle_has_the_fewest_points(cycle, hertz):
    turns, orders = hertz * clock(0.75, 50 * cycle), range(2, int(25 * cycle / hertz) + 1)
    signal = cosine(turns) + sum(0.01 * cosine(h * turns + h * h) for h in orders)
    windows = run(signal, 50 * cycle).windows
    np.testing.assert_allclose(windows.harmonic_subgroups[-1, 0, 2:], 0.01, rtol=0.01)
    assert windows.interharmonic_subgroups[-1].max() < 2e-4


def test_tones_above_the_highest_order_count_in_the_rms_and_fold_on_to_nothing():
    turns = 42.5 * clock(0.8, 51200)
    signal = cosine(turns) + sum(0.1 * cosine(order * turns) for order in (207, 251, 300))
    windows = run(signal, 51200).windows
    assert windows.harmonic_subgroups[:, 0, 2:].max() < 0.1 * 10 ** (-50 / 20)
    np.testing.assert_allclose(windows.rms, np.sqrt(1.03), rtol=1e-4)


@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_subgroups_match_numpy_on_a_full_spectrum(nominal_hz):
    """One window's worth of random bins, repeated; none lies close enough to move the grid."""
    cycles, rng = nominal_hz // 5, np.random.default_rng(3)
    bins = rng.normal(0, 2e-3, (600, 3)) * np.exp(2j * np.pi * rng.random((600, 3)))
    bins[: 2 * cycles], bins[cycles] = 0, np.exp(2j * np.pi * THIRDS)
    window = np.fft.irfft(bins, 2560, axis=0) * 2560 / np.sqrt(2)
    windows = run(np.tile(window, (5, 1)), nominal_hz=nominal_hz).windows
    power = abs(np.fft.rfft(window, axis=0).T * np.sqrt(2) / 2560) ** 2
    starts = range(0, 50 * cycles, cycles)
    harmonic = [power[:, k + cycles - 1 : k + cycles + 2].sum(axis=1) for k in starts]
    between = [power[:, k + 2 : k + cycles - 1].sum(axis=1) for k in starts]
    np.testing.assert_allclose(
        windows.harmonic_subgroups[-1, :, 1:].T, np.sqrt(harmonic), atol=1e-5
    )
    np.testing.assert_allclose(windows.interharmonic_subgroups[-1].T, np.sqrt(between), atol=1e-5)


def test_sequences_are_in_the_unit_of_the_input_whatever_the_references():
    turns = 50.2 * clock(0.5)[:, None]
    signal = 230 * cosine(turns + THIRDS) + 7 * cosine(turns - THIRDS) + 3 * cosine(turns + 0.3)
    config = pq.Config(RATE, channels=3, nominal_rms=[240, 225, 228], offset=[100, 0, -5])
    windows = pq.Meter(config).process(signal + config.offset).windows
    read = [windows.positive_rms[0], windows.negative_rms[0], windows.zero_rms[0]]
    assert read == pytest.approx([230, 7, 3], abs=0.005)
    assert windows.harmonic_subgroups[0, :, 0].max() < 0.005


def test_a_phase_jump_spoils_one_window_and_that_one_is_flagged():
    time = clock(2)
    turns = 50.1 * time + 0.05 * (time > 1)
    windows = run(cosine(turns) + 0.01 * cosine(50 * turns)).windows
    spoilt = (windows.start_s < 1) & (windows.end_s > 1)
    assert windows.flags.tolist() == (spoilt * MeterFlag.UNSYNCHRONISED).tolist()
    np.testing.assert_allclose(windows.harmonic_subgroups[~spoilt, 0, 50], 0.01, rtol=0.01)


def test_the_meter_locks_on_to_a_supply_that_comes_late_and_off_nominal():
    time = clock(2)
    windows = run(cosine(46 * time) * (time > 0.8)).windows
    assert np.isnan([windows.frequency_hz[0], windows.thd_percent[0, 0]]).all()
    assert windows.flags[0] == MeterFlag.EVENT | MeterFlag.UNMEASURED
    assert (windows.flags[-1], windows.frequency_hz[-1]) == (0, pytest.approx(46, abs=1e-3))


def test_frequency_survives_lost_and_swapped_phases():
    time = clock(10, 1600)[:, None]
    signal = cosine(50.3 * time - THIRDS) * (time < [3, 6, 99])
    assert run(signal, 1600).frequency.values == pytest.approx([50.3], abs=2e-3)


def test_phasors_keep_their_time_at_a_rate_that_is_not_whole():
    rate = 4801.5
    reports = run(cosine(59.9 * clock(30, rate) + 0.1), rate, 60, report_rate=25).phasors
    assert np.diff(reports.time_s) == pytest.approx(0.04)
    true = np.exp(2j * np.pi * (0.1 - 0.1 * reports.time_s))
    assert abs(reports.rms[:, 0] * np.exp(1j * reports.angle_rad[:, 0]) - true).max() < 2e-4


def test_the_phasor_gain_is_the_converged_kalman_gain():
    kept = float(np.sqrt(1 - synchrophasor.PHASE_GAIN))
    transition = np.array([[1, 1, 0.5], [0, 1, 1], [0, 0, 1]])
    noise = synchrophasor.ROCOF_GAIN / kept * np.array([[0.5], [1], [1]])
    prior = linalg.solve_discrete_are(transition.T, np.eye(3, 1), noise @ noise.T, np.eye(1))
    ours = [synchrophasor.PHASE_GAIN, synchrophasor.FREQUENCY_GAIN, synchrophasor.ROCOF_GAIN]
    assert ours == pytest.approx(prior[:, 0] / (prior[0, 0] + 1), rel=1e-5)


def test_a_rapid_change_lasts_until_every_phase_is_steady():
    time = clock(4, 3200)[:, None]
    levels = np.ones((len(time), 3))
    levels[:, 0] -= 0.06 * (time[:, 0] > 1.5)
    levels[:, 2] += 0.04 * ((time[:, 0] > 1.8) & (time[:, 0] < 2.2))
    (change,) = run(levels * cosine(50 * time + THIRDS), 3200).rapid_changes
    assert (change.start_s, change.duration_s) == pytest.approx((1.51, 0.7), abs=0.02)
    assert (change.largest_pu, change.step_pu) == pytest.approx((-0.06, -0.06), abs=0.002)
