import copy
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy.linalg import solve_discrete_are

import pyembedpq as pq
from pyembedpq.signals import Step, waveform
from tests.kernels.oracles import default_process_variances, matrices

RATE = 6400
# Adjei-Saforo and Su, eq. 51: amplitude and phase of a sine, by order.
ADJEI = {1: (1, 0), 3: (0.2, 15), 5: (0.15, 150), 7: (0.1, 120)}
ADJEI |= {11: (0.05, -60), 13: (0.03, -45), 17: (0.015, -30)}


def adjei_signal(case, seconds):
    time = np.arange(round(seconds * RATE)) / RATE
    parts = (a * np.sin(2 * np.pi * 50 * h * time + np.radians(p)) for h, (a, p) in ADJEI.items())
    return sum(parts) + 0.02 * (case > 1) + 0.2 * np.exp(-5 * time) * (case == 3)


def relative(ours, theirs):
    return np.abs(ours - theirs).max() / np.abs(theirs).max()


@pytest.mark.parametrize("orders", [[1], [1, 3, 5, 7, 9, 11, 13], [1, 0.4, 2.6, 5]])
def test_full_recursion_matches_filterpy_in_state_gain_and_whole_covariance(orders):
    samples = waveform(RATE, 0.25, rms=0.5**0.5, harmonics={5: 0.1}, snr_db=40) + 0.1
    ours = pq.HarmonicFilter(RATE, 50, orders, settle=False, nominal_rms=0.5**0.5)
    transition, row = matrices(RATE, orders, dc=True)
    oracle = KalmanFilter(len(row), 1)
    oracle.F, oracle.H, oracle.R = transition, row[None], 1e-4
    oracle.Q = np.diag(default_process_variances(RATE, orders))
    for block in np.split(samples, [1, 10, 128, 640]):
        result = ours.process(block, phasors=True)
        for sample in block:
            oracle.update(sample)
            state, gain, covariance = oracle.x[:, 0].copy(), oracle.K[:, 0], oracle.P.copy()
            oracle.predict()
        phasors = np.sqrt(2) * result.phasors[-1].view(np.float32)
        assert relative(np.append(phasors, result.dc[-1]), state[:-1]) < 1e-4
        assert relative(ours.gain, gain) < 1e-3
        assert relative(ours.covariance, covariance) < 1e-3
        assert result.fitted[-1] == pytest.approx(row @ state, abs=1e-4)


@pytest.mark.parametrize("order_count", [3, 7, 12, 25])
def test_full_recursion_takes_process_noise_of_any_size_on_any_state(order_count):
    dice, orders = np.random.default_rng(order_count), range(1, 2 * order_count, 2)
    process = 10 ** dice.uniform(-7, -1, 2 * order_count) * (dice.random(2 * order_count) > 0.3)
    ours = pq.HarmonicFilter(RATE, 50, orders, settle=False, dc=False, process_pu=process)
    transition, row = matrices(RATE, orders)
    oracle = KalmanFilter(len(row), 1)
    oracle.F, oracle.H, oracle.R, oracle.Q = transition, row[None], 1e-4, np.diag(process**2)
    ours.process(np.zeros(300))
    oracle.batch_filter(np.zeros(300), update_first=True)
    deviation = np.sqrt(oracle.P_post.diagonal())
    assert np.abs((ours.covariance - oracle.P_post) / np.outer(deviation, deviation)).max() < 1e-3


def test_converged_gain_solves_the_riccati_equation():
    ours = pq.HarmonicFilter(RATE)
    ours.process(np.zeros(RATE // 10))
    transition, row = matrices(RATE, ours.orders, dc=True)
    q = np.diag(default_process_variances(RATE, ours.orders))
    prior = solve_discrete_are(transition.T, row[:, None], q, 1e-4)
    assert relative(ours.gain, prior @ row / (row @ prior @ row + 1e-4)) < 2e-3


@pytest.mark.parametrize("seed", range(12))
def test_gain_solves_the_riccati_equation_for_any_orders_and_process_noise(seed):
    dice = np.random.default_rng(seed)
    cycle, decay = dice.choice([16, 33.3, 128]), dice.choice([0, 10, 300])
    orders = [1, *dice.choice([0.4, 2, 2.6, 3, 5, 7], 3, replace=False)]
    process = 0.01 / cycle * 10 ** dice.uniform(-1, 0.5, 10)
    noise = {"process_pu": process[:8], "dc_process_pu": process[8:], "dc_decay_per_s": decay}
    ours = pq.HarmonicFilter(50 * cycle, 50, orders, **noise)
    transition, row = matrices(50 * cycle, orders, dc=True, decay_per_s=decay)
    prior = solve_discrete_are(transition.T, row[:, None], np.diag(process**2), 1e-4)
    assert relative(ours.gain, prior @ row / (row @ prior @ row + 1e-4)) < 2e-3


def test_tuned_path_follows_the_full_recursion_on_a_steady_signal():
    samples = waveform(RATE, 1, harmonics={3: 0.05, 7: 0.03}, snr_db=40)
    tuned, full = (pq.HarmonicFilter(RATE, settle=s).process(samples) for s in (True, False))
    apart = np.abs(tuned.fitted - full.fitted)
    assert apart.max() < 3e-3
    assert apart[RATE // 2 :].max() < 2e-5


def test_the_case_that_breaks_a_plain_float32_filter_does_not_break_ours():
    transition, row = (m.astype(np.float32) for m in matrices(RATE, list(ADJEI)))
    plain, least = 100 * np.eye(14, dtype=np.float32), []
    for _ in range(128):
        gain = plain @ row / (row @ plain @ row + np.float32(1e-6))
        plain = transition @ (plain - np.outer(gain, row @ plain)) @ transition.T
        least.append(plain.diagonal().min())
    assert min(least) < 0

    model = {"dc": False, "noise_pu": 1e-3, "process_pu": 0, "initial_deviation_pu": 10}
    ours = pq.HarmonicFilter(RATE, 50, list(ADJEI), settle=False, **model)
    for sample in adjei_signal(1, 0.1):
        result = ours.process([sample], phasors=True)
        assert ours.covariance.diagonal().min() > 0
    amplitudes = [a for a, _ in ADJEI.values()]
    assert np.sqrt(2) * np.abs(result.phasors[0]) == pytest.approx(amplitudes, rel=1e-3)


@pytest.mark.parametrize("settle", [True, False])
@pytest.mark.parametrize("case", [1, 2, 3])
def test_adjei_saforos_harmonics_are_within_one_percent_and_one_degree(case, settle):
    samples = adjei_signal(case, 0.5)
    phasors = pq.HarmonicFilter(RATE, 50, list(ADJEI), settle=settle).process(samples, phasors=True)
    time = np.arange(len(samples)) / RATE
    for series, (order, (amplitude, degrees)) in zip(phasors.phasors.T, ADJEI.items(), strict=True):
        angle = 2 * np.pi * 50 * order * time + np.radians(degrees - 90)
        ratio = (series / (amplitude / np.sqrt(2) * np.exp(1j * angle)))[RATE // 10 :]
        assert np.abs(np.abs(ratio) - 1).max() < 0.01
        assert np.abs(np.angle(ratio, deg=True)).max() < 1


@pytest.mark.parametrize("case", [1, 2, 3])
def test_analyze_gives_adjei_saforos_amplitudes_and_phases(case):
    (channel,) = pq.analyze(adjei_signal(case, 0.5), rate=RATE, orders=list(ADJEI)).channels
    for found, (amplitude, degrees) in zip(channel.harmonics, ADJEI.values(), strict=True):
        assert found.rms == pytest.approx(amplitude / np.sqrt(2), rel=0.01)
        assert (found.phase_deg - degrees + 270) % 360 == pytest.approx(180, abs=1)


@pytest.mark.parametrize("rms", [1e-3, 1, 4e5])
def test_any_scale_follows_a_sag_within_a_cycle(rms):
    samples = waveform(RATE, 0.4, rms=rms, steps=[Step(0.2, pu=0.5)], snr_db=50)
    result = pq.HarmonicFilter(RATE).process(samples)
    assert result.fundamental_rms[1100:1280] == pytest.approx(rms, rel=0.002)
    assert result.fundamental_rms[1280 + 32 :] == pytest.approx(0.5 * rms, rel=0.01)


def test_harmonics_that_switch_on_are_known_within_a_cycle_only_with_reopen_all():
    clean, distorted = waveform(RATE, 0.3), waveform(RATE, 0.3, harmonics={3: 0.2})
    samples = np.where(np.arange(len(clean)) < 1280, clean, distorted)
    quick, bounded = (
        abs(pq.HarmonicFilter(RATE, reopen_all=on).process(samples, phasors=True).phasors[1450, 1])
        for on in (True, False)
    )
    assert quick == pytest.approx(0.2, rel=0.01)
    assert bounded < 0.18


def test_a_lone_spike_opens_nothing_and_moves_nothing():
    samples = waveform(RATE, 0.3, snr_db=50)
    samples[1000] += 100
    result = pq.HarmonicFilter(RATE).process(samples)
    assert not (result.flags & pq.Flag.CHANGE).any()
    assert result.fundamental_rms[500:] == pytest.approx(1, abs=0.002)


def test_rotations_follow_the_frequency_that_is_set():
    estimator = pq.HarmonicFilter(RATE)
    estimator.set_frequency(46)
    result = estimator.process(waveform(RATE, 0.3, hz=46, harmonics={13: 0.02}), phasors=True)
    assert np.abs(result.phasors[-1]) == pytest.approx([1, 0, 0, 0, 0, 0, 0.02], abs=1e-4)


def test_copies_go_on_alone_and_threads_take_turns():
    block = np.tile(waveform(RATE, 1, snr_db=40), 20)
    shared, alone = pq.HarmonicFilter(RATE), pq.HarmonicFilter(RATE)
    twins = [copy.copy(alone), pickle.loads(pickle.dumps(alone))]
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda one: one.process(block), [shared, *twins] * 6))
    for _ in range(6):
        alone.process(block)
    assert {one.snapshot() for one in (shared, *twins)} == {alone.snapshot()}
