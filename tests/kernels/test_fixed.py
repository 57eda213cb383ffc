"""The fixed-point monitor on 12-bit samples, against their own truth and the float monitor."""

import dataclasses

import numpy as np
import pytest
from scipy.linalg import block_diag, solve_discrete_are

import pyembedpq as pq
from benchmarks.grid import scenarios
from benchmarks.grid import score_fixed as score
from benchmarks.grid.recordings import SLACK_CYCLES, count_alike, events_of, fixed_events
from benchmarks.grid.score_alarm import rings, steps, worst_delays_ms
from benchmarks.grid.score_fixed import NOMINAL_COUNTS, counts_of, fixed
from pyembedpq.analysis import prepare
from pyembedpq.signals import Step, waveform
from tests.kernels.fixed_cases import any_config, any_frames
from tests.support import assert_same_bits

CONFIG = pq.Config(6400, nominal_rms=NOMINAL_COUNTS)
MOVING = ("flicker", "arc furnace")  # whose own fundamental does not stand still


def assert_steady(errors, is_moving=False):
    assert (errors.mean_percent if is_moving else errors.fundamental_percent) < 0.5
    assert errors.frequency_mhz < 10
    assert errors.energy_percent < 0.1
    assert errors.alarms == errors.events == 0


@pytest.mark.slow
@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize("supply", scenarios.SUPPLIES)
def test_every_supply_meets_the_targets(supply, hz):
    assert_steady(score.steady(scenarios.healthy(supply, 3, 7, nominal_hz=hz)), supply in MOVING)
    assert score.residual_error_pu(supply, hz) < 0.01
    alarm_ms, confirmed_ms = worst_delays_ms(steps(0.7, 0, supply, hz, 12, seed=7), score.fixed)
    assert alarm_ms <= 3
    assert confirmed_ms <= 8


@pytest.mark.parametrize(("rate", "hz"), [(800, 60), (3200, 50), (4000, 60), (25600, 50)])
def test_other_rates_meet_them_too(rate, hz):
    assert_steady(score.steady(scenarios.healthy("typical", 2, 3, rate, nominal_hz=hz)))
    assert score.residual_error_pu("typical", hz, rate) < 0.01
    if rate >= 3200:
        assert worst_delays_ms(steps(0.7, 0, "typical", hz, 6, rate=rate), score.fixed)[0] <= 3


@pytest.mark.slow
@pytest.mark.parametrize("supply", ["ripple 175", "ripple 217", "notches"])
def test_arming_raises_no_alarm(supply):
    for seed in range(40):
        case = scenarios.healthy(supply, 0.2, seed, (4000, 6400)[seed % 2], channels=1)
        result = fixed(case, bias=seed % 3 * 1024)
        assert not result.alarm.any()


def test_small_disturbances_raise_no_alarm_and_a_jump_is_not_confirmed():
    harmless = [*rings(0.1, points=3), *steps(0.95, 2, points=4), *steps(1, 3, points=4)]
    assert not any(fixed(case).alarm.any() for case in harmless)
    assert not any(fixed(case).confirmed.any() for case in steps(1, 10, points=4))


def test_a_sag_has_its_onset_alarm_depth_and_jump_and_leaves_the_frequency_alone():
    case = scenarios.sag("A", 0.5, -20, 0.1)
    result = fixed(case, bias=0)
    [sag] = result.events
    assert (sag.type, sag.channels, sag.category) == ("sag", (0, 1, 2), "instantaneous")
    assert 0.5 <= sag.onset_s <= sag.alarm_s <= 0.502
    assert sag.duration_s == pytest.approx(0.11, abs=0.011)
    assert sag.phase_jump_deg == pytest.approx(-20, abs=0.5)
    during, after = slice(3380, 3840), slice(4100, None)
    assert result.fundamental_rms[during] == pytest.approx(0.5 * NOMINAL_COUNTS, rel=0.005)
    assert result.fundamental_rms[after] == pytest.approx(NOMINAL_COUNTS, rel=0.005)
    assert result.confirmed[during].all()
    assert not result.alarm[after].any()
    assert result.frequency_hz[3000:] == pytest.approx(case.truth["hz"][0], abs=0.01)


@pytest.mark.parametrize("hz", [38.5, 47, 49.7, 53, 61.5])
def test_a_frequency_far_from_nominal_is_held_until_it_is_found(hz):
    result = pq.FixedMonitor(CONFIG).process(counts_of(waveform(6400, 0.8, hz=hz)))
    is_held = result.flags & pq.Flag.HELD != 0
    assert is_held[0]
    assert not is_held[2560:].any()
    assert result.frequency_hz[~is_held] == pytest.approx(hz, abs=0.005 * hz)
    assert result.frequency_hz[-1] == pytest.approx(hz, abs=0.01)


def test_a_ramp_gives_its_rocof_and_a_dead_input_no_frequency():
    case = scenarios.ramp(-2)
    result = fixed(case)
    assert result.rocof_hz_s[-3000:] == pytest.approx(-2, abs=0.2)
    assert result.frequency_hz[-3000:] == pytest.approx(case.truth["hz"][-3000:], abs=0.03)
    dead = pq.FixedMonitor(CONFIG).process(np.full(1000, 2048)).flags[-1]
    assert dead & pq.Flag.DEAD
    assert dead & pq.Flag.HELD


def test_each_order_has_its_size_and_phase_and_the_fit_has_the_bias():
    angle = 2 * np.pi * 50.2 * np.arange(6400) / 6400
    orders = np.array(CONFIG.orders)
    phasors = np.array([1, 0.05j, -0.06, 0.04, 0, 0.03 - 0.01j, 0.02]) * np.exp(
        1j * angle[:, None] * orders
    )
    counts = counts_of(np.sqrt(2) * phasors.real.sum(axis=1))
    result = pq.FixedMonitor(CONFIG).process(counts, phase=True, phasors=True)
    assert result.phasors[-500:] / NOMINAL_COUNTS == pytest.approx(phasors[-500:], abs=5e-4)
    assert np.exp(1j * result.phase_rad[-500:]) == pytest.approx(phasors[-500:, 0], abs=5e-4)
    assert result.fitted[-500:] == pytest.approx(counts[-500:], abs=1.5)


@pytest.mark.parametrize(
    ("rate", "orders", "memory"), [(6400, None, 1.5), (800, range(1, 8), 1), (12800, [1, 2], 8)]
)
def test_the_gain_solves_the_riccati_equation(rate, orders, memory):
    config = dataclasses.replace(CONFIG, rate=rate, orders=orders, memory_cycles=memory)
    angles = 2 * np.pi * 50 / rate * np.array(config.orders)
    turns = [[[np.cos(a), -np.sin(a)], [np.sin(a), np.cos(a)]] for a in angles]
    transition, reads = block_diag(*turns, 1), np.array([[*[1, 0] * len(angles), 1]])
    noise = 2 * (50 / rate / memory) ** 2 * np.eye(len(transition))
    covariance = solve_discrete_are(transition.T, reads.T, noise, 1)
    *pairs, dc_gain = (covariance @ reads.T / (reads @ covariance @ reads.T + 1)).ravel()
    kalman = pq.reference.FixedMonitor(config)._state.kalman  # which has the C's bits
    unit = 2.0 ** -(13 + kalman.gain_bits)
    gains = [kalman.gain * unit * np.exp(2j * np.pi * at / 2**32) for _, at in kalman.orders]
    assert gains == pytest.approx(np.array(pairs).view(complex), rel=1e-3)
    assert kalman.dc_gain * unit == pytest.approx(dc_gain, rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_any_split_into_blocks_gives_the_same_bits(seed):
    dice = np.random.default_rng(seed)
    config = any_config(dice, most_cycle=130)
    whole, cut = pq.FixedMonitor(config), pq.FixedMonitor(config)
    frames = any_frames(dice, whole, 30)
    expected = whole.process(frames, phasors=5)
    edges = np.sort(dice.integers(len(frames), size=12))
    parts = [cut.process(block, phasors=5) for block in np.split(frames, edges)]
    for name in ("fitted", "fundamental_rms", "rms", "flags", "frequency_hz", "phasors"):
        assert_same_bits(np.concatenate([getattr(p, name) for p in parts]), getattr(expected, name))
    assert sum((part.events for part in parts), ()) == expected.events
    assert cut.snapshot() == whole.snapshot()


def test_an_overload_saturates_the_fundamental_and_leaves_the_rms_exact():
    monitor = pq.FixedMonitor(dataclasses.replace(CONFIG, nominal_rms=100))
    result = monitor.process(waveform(6400, 0.5, rms=20000).round())
    assert result.rms[-1] == pytest.approx(20000, rel=1e-3)
    assert 390 < result.fundamental_rms[-1] < 570
    assert np.mean(result.flags & pq.Flag.BAD_SAMPLE) > 0.9
    result = monitor.process(waveform(6400, 1, rms=100).round())
    assert result.fundamental_rms[-1] == pytest.approx(100, rel=0.005)
    assert result.flags[-1] in (0, pq.Flag.NEW_RMS)


def test_a_gap_keeps_the_time_and_an_open_event_and_makes_none():
    monitor = pq.FixedMonitor(CONFIG)
    monitor.process(counts_of(waveform(6400, 0.3, steps=[Step(0.2, pu=0.5)])))
    monitor.skip(2**33 + 17)
    [sag] = monitor.process(counts_of(waveform(6400, 0.3, steps=[Step(0, 0.1, 0.5)]))).events
    assert sag.start_s + sag.duration_s == pytest.approx(0.415 + 2**33 / 6400, abs=0.015)
    monitor.skip(33)
    after = monitor.process(counts_of(waveform(6400, 0.3)))
    assert (after.events, after.alarm.any(), monitor.open_events()) == ((), False, ())


def of_type(events, kind):
    return [event for event in events if event.type == kind]


def lie_within(events, others, slack_s):
    def span(event):
        return event.start_s, event.start_s + (event.duration_s or np.inf)

    return all(
        any(first - slack_s <= start and end <= last + slack_s for first, last in map(span, others))
        for start, end in map(span, events)
    )


def with_thresholds_out(config, pu):
    """Each lies that much further from the nominal voltage."""
    signs = {"sag_pu": -1, "swell_pu": 1, "interruption_pu": -1}
    moved = {name: getattr(config, name) + sign * pu for name, sign in signs.items()}
    return dataclasses.replace(config, **moved)


# How many events of each are matched one to one.
RECORDINGS = {
    "comtradeofpython/xtz.cfg": 2,
    "drewsilcock/real_1999_bin.cfg": 0,
    "go-comtrade/test1.cfg": 2,
    "go-comtrade/test2.cfg": 1,  # dead inputs, whose noise lies on the interruption's threshold
    "ieeecomtrade/keating_1999.CFG": 0,
    "mhkit/2020224_181521_PowRaw.csv": 0,
    "mitdev/FAULT_GER_ZN_009_TYPE_AG_POSEXL000_ACT1000_REA1000_INC000.csv": 1,
    "oedisi/f2_1bc392run.cfg": 1,
    "wisp/1.cfg": 13,
    "wisp/3.cfg": 3,
    "wisp/4.CFG": 2,
    "wisp/5.cfg": 2,
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RECORDINGS)
def test_a_public_recording_gives_the_monitors_events(shared, name):
    """The two may differ only as the monitor does when its thresholds move by one count."""
    recording = pq.read(shared / "recordings" / name)
    config = prepare(recording)
    found = fixed_events(recording, config)

    def monitors(counts_out):
        moved = with_thresholds_out(config, counts_out / NOMINAL_COUNTS)
        return events_of(pq.Monitor(moved), recording)

    expected, half_cycle_s = monitors(0), SLACK_CYCLES / config.nominal_hz
    assert count_alike(found, expected, config.nominal_hz) == RECORDINGS[name]
    for kind in ("sag", "swell", "interruption"):
        own, others = of_type(found, kind), of_type(expected, kind)
        if len(own) == len(others):
            assert count_alike(own, others, config.nominal_hz) == len(own)
        else:
            assert lie_within(of_type(monitors(1), kind), own, half_cycle_s)
            assert lie_within(own, of_type(monitors(-1), kind), half_cycle_s)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"nominal_rms": 1}, "nominal_rms comes to 1 counts"),
        ({"offset": 40000}, "offset comes to 40000"),
        ({"rate": 330, "orders": [1]}, "7 to 4096 samples a cycle"),
        ({"orders": [1, 2.5]}, "whole orders, not 2.5"),
        ({"process_pu": 0.001}, "memory_cycles in place of process_pu"),
        ({"memory_cycles": 0.5}, "memory_cycles of 1 to 16"),
        ({"quantity": "current"}, "voltages as its channels"),
        ({"currents": 1, "rated_amps": 5}, "rated_amps comes to 5 counts"),
        ({"calibration": pq.Calibration(voltages=[pq.Correction()], word="int32")}, "16-bit words"),
    ],
)
def test_a_setting_that_it_cannot_honour_is_refused(settings, message):
    with pytest.raises(pq.ConfigError, match=message):
        pq.FixedMonitor(dataclasses.replace(CONFIG, **settings))


def test_samples_that_are_not_counts_are_refused_and_change_nothing():
    monitor = pq.FixedMonitor(CONFIG)
    with pytest.raises(pq.InputError, match="takes ADC counts"):
        monitor.process(waveform(6400, 0.1, rms=230))
    with pytest.raises(pq.InputError, match='word="uint16"'):
        monitor.process(np.array([2048, 32768], np.uint16))
    with pytest.raises(pq.InputError, match="no currents"):
        monitor.process([1], [1])
    assert monitor.snapshot() == pq.FixedMonitor(CONFIG).snapshot()
