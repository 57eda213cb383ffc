"""The sag alarm and its confirmed level, on supplies that the monitor's model does not contain."""

import numpy as np
import pytest

import pyembedpq as pq
from benchmarks.grid import endurance, scenarios
from benchmarks.grid import score_alarm as score
from pyembedpq.signals import Step, waveform

RATE = scenarios.RATE
both_systems = pytest.mark.parametrize("hz", score.SYSTEMS_HZ)
SEED = 500  # not the scorecard's


def monitored(samples, **settings):
    return pq.Monitor(pq.Config(RATE, **settings)).process(samples)


def times_ms(on):
    """When an alarm came on, went off, came on again, and so on."""
    return (np.flatnonzero(np.diff(on.astype(int), prepend=0)) * 1000 / RATE).tolist()


@both_systems
@pytest.mark.parametrize("supply", scenarios.SUPPLIES)
def test_a_sag_to_70_percent_raises_the_alarm_in_2_or_4_ms_and_confirms_it_in_6(supply, hz):
    alarm, confirmed = score.worst_delays_ms(score.steps(0.7, 0, supply, hz, seed=SEED))
    assert alarm <= (2 if supply in score.PERIODIC else 4)
    assert alarm <= confirmed <= 6


@both_systems
@pytest.mark.parametrize("supply", scenarios.SUPPLIES)
def test_a_shallow_sag_is_confirmed_in_12_ms(supply, hz):
    for pu in (0.85, 0.88):
        alarm, confirmed = score.worst_delays_ms(score.steps(pu, 0, supply, hz, 6, SEED))
        assert alarm <= confirmed <= 12


@both_systems
def test_a_sag_with_a_phase_jump_raises_the_alarm_in_3_ms(hz):
    assert score.worst_delays_ms(score.steps(0.5, -20, "typical", hz, seed=SEED))[0] <= 3


@both_systems
@pytest.mark.parametrize("supply", ["clean", "typical", "8% THD"])
def test_a_small_ring_or_load_step_raises_no_alarm(supply, hz):
    cases = score.steps(0.95, -2, supply, hz, 6, SEED, channels=3)
    for ring_hz in (350, 600, 1100):
        cases += score.rings(0.1, ring_hz, supply, hz, 4, SEED)
    assert not any(score.alarms(case)[0].any() for case in cases)


@both_systems
@pytest.mark.parametrize("supply", ["typical", "8% THD", "notches", "ripple 175"])
def test_a_large_ring_a_phase_jump_or_a_step_to_92_percent_is_never_confirmed(supply, hz):
    cases = [
        *score.rings(0.5, 350, supply, hz, 4, SEED),
        *score.rings(0.5, 600, supply, hz, 4, SEED),
    ]
    for pu, jump_deg in ((1, 10), (1, -10), (0.92, -3)):
        cases += score.steps(pu, jump_deg, supply, hz, 4, SEED, channels=3)
    assert not any(score.alarms(case)[1].any() for case in cases)


@both_systems
@pytest.mark.parametrize("supply", scenarios.SUPPLIES)
def test_a_dirty_supply_raises_no_alarm_even_at_94_percent(supply, hz):
    case = scenarios.healthy(supply, 2, SEED, level=0.94, nominal_hz=hz)
    assert not score.alarms(case)[0].any()


@pytest.mark.slow
def test_the_endurance_run_finds_no_alarm_and_would_count_one(monkeypatch):
    assert endurance.false_alarms("ripple 217", 2).tolist() == [0, 0, 0, 0]
    monkeypatch.setattr(endurance, "LOW_PU", 0.8)
    assert endurance.false_alarms("typical", 1).tolist() == [0, 0, 1, 1]


@both_systems
def test_a_transformer_raises_each_phase_at_most_once(hz):
    for case in score.energisations(hz, 4, SEED):
        for level in score.alarms(case):
            assert score.rises(level).max() == 1


@pytest.mark.parametrize("supply", ["8% THD", "notches", "pwm"])
@pytest.mark.parametrize(
    "rate", [800, 1600, 4410, 44100, pytest.param(1_000_000, marks=pytest.mark.slow)]
)
def test_at_any_rate_a_dirty_supply_raises_no_alarm_until_it_sags(rate, supply):
    case = scenarios.step(0.7, 0, 70, supply, SEED, rate, at_s=0.3, seconds=0.32, nominal_hz=60)
    alarm, confirmed = score.worst_delays_ms([case])
    assert alarm <= confirmed <= 8


@pytest.mark.parametrize("hz", [42.5, 47, 49.3, 53, 57.5])
@pytest.mark.parametrize("bias", [0, 3])
def test_off_nominal_the_start_raises_no_alarm_and_a_sag_does_in_2_ms(hz, bias):
    for degrees in range(0, 180, 30):
        signal = {"hz": hz, "phase_deg": degrees, "harmonics": {2: 0.02, 5: 0.04, 23: 0.015}}
        samples = waveform(RATE, 0.71, steps=[Step(0.7, pu=0.6)], snr_db=50, **signal) + bias
        assert times_ms(monitored(samples).alarm) == [pytest.approx(701, abs=1)]


@pytest.mark.parametrize("make", [scenarios.frequency_step, scenarios.ramp, scenarios.oscillation])
def test_a_moving_frequency_raises_no_alarm(make):
    assert not score.alarms(make(supply="notches", seed=SEED))[0].any()


@pytest.mark.parametrize("cycles", [0.5, 1, 1.5, 2, 5])
def test_neither_end_of_a_swell_echoes_as_a_sag(cycles):
    for degrees in range(0, 180, 30):
        steps = [Step(0.2, cycles / 50, 1.3)]
        samples = waveform(
            RATE, 0.4, phase_deg=degrees, harmonics={5: 0.04}, steps=steps, snr_db=50
        )
        assert not monitored(samples).alarm.any()


@pytest.mark.parametrize(("cycles", "clears_ms"), [(0.5, 35), (1, 35), (2, 35), (3, 10), (30, 10)])
@pytest.mark.parametrize("pu", [0, 0.5, 0.8])
def test_a_sag_is_one_alarm_that_lasts_until_soon_after_it(pu, cycles, clears_ms):
    for degrees in range(0, 180, 45):
        stages = [(0.3, cycles / 50, "A", pu, -15)]
        case = scenarios.staged_sag(stages, degrees, "8% THD", SEED, seconds=0.4 + cycles / 50)
        alarm, confirmed = score.alarms(case)
        assert not (confirmed & ~alarm).any()
        for on in (*alarm.T, *confirmed.T):
            start, end = times_ms(on)
            assert 300 <= start <= 310
            assert 0 <= end - (300 + 20 * cycles) <= clears_ms


def test_the_alarm_is_quick_again_three_cycles_after_a_sag():
    for degrees in range(0, 180, 20):
        steps = [Step(0.2, 0.1, 0.3, -20), Step(0.36, pu=0.6)]
        samples = waveform(RATE, 0.38, phase_deg=degrees, harmonics={5: 0.04}, steps=steps)
        assert times_ms(monitored(samples).alarm)[2] == pytest.approx(361, abs=1)


@pytest.mark.parametrize("pu", [0.5, 0.85])
def test_a_record_that_starts_in_a_sag_is_confirmed_within_two_cycles(pu):
    for degrees in range(0, 360, 45):
        samples = waveform(RATE, 0.1, rms=pu, phase_deg=degrees, snr_db=50)
        assert times_ms(monitored(samples).confirmed) == [pytest.approx(30, abs=10)]


@pytest.mark.parametrize("spike", [0, -1.5, 30, -900])
def test_one_wrong_sample_raises_no_alarm(spike):
    for at in range(1280, 1280 + 64, 3):
        samples = waveform(RATE, 0.26, hz=50.1, snr_db=50)
        samples[at] = spike
        assert not monitored(samples).alarm.any()


@pytest.mark.parametrize(("sag_pu", "over", "under"), [(0.5, 0.6, 0.45), (0.95, 0.97, 0.93)])
def test_the_alarm_follows_the_sag_threshold(sag_pu, over, under):
    steps = [Step(0.2, 0.2, over), Step(0.4, pu=under)]
    result = monitored(waveform(RATE, 0.45, steps=steps, snr_db=60), sag_pu=sag_pu)
    assert times_ms(result.alarm) == [pytest.approx(406, abs=6)]


def tripped_line(held_pu, decay_s):
    """The line opens at 0.3 s, holds its charge, and is closed again at 1.3 s."""
    time, samples = np.arange(2 * RATE) / RATE, waveform(RATE, 2, snr_db=70)
    is_open = (time >= 0.3) & (time < 1.3)
    samples[is_open] = np.sqrt(2) * held_pu * np.exp(-(time[is_open] - 0.3) / decay_s)
    return samples


@pytest.mark.parametrize("decay_s", [0.05, 0.5, 20])
@pytest.mark.parametrize("held_pu", [1, -0.7, 0.3])
def test_the_charge_on_a_tripped_line_is_not_taken_for_offset(held_pu, decay_s):
    samples = tripped_line(held_pu, decay_s)
    result = monitored(samples + 0.2)
    ends = np.flatnonzero(result.flags & pq.Flag.NEW_RMS)
    # A window's edges fall between samples, which matters only where it holds a switching.
    ends = ends[(np.abs(ends - 0.31 * RATE) > 66) & (np.abs(ends - 1.31 * RATE) > 66)]
    true = [np.sqrt(np.mean(samples[end - 127 : end + 1] ** 2)) for end in ends]
    assert result.rms[ends] == pytest.approx(true, abs=0.005)
    assert result.confirmed[round(0.32 * RATE) : round(1.3 * RATE)].all()
    assert not result.alarm[round(1.35 * RATE) :].any()


def test_a_new_bias_under_a_healthy_wave_is_learned_even_if_it_makes_a_swell():
    samples = waveform(RATE, 2.5, snr_db=60) + 0.8 * (np.arange(round(2.5 * RATE)) > RATE / 2)
    result = monitored(samples)
    assert {event.type for event in result.events} == {"swell"}
    assert result.rms[-1] == pytest.approx(1, abs=0.002)
    assert not result.alarm[-RATE:].any()


@pytest.mark.parametrize("gap", [1, 7, 128])
def test_a_short_skip_is_the_same_as_missing_samples(gap):
    samples = waveform(RATE, 0.5, channels=3, steps=[Step(0.2, 0.1, 0.5)], snr_db=50)
    config = pq.Config(RATE, channels=3)
    [sag] = pq.Monitor(config).process(samples).events
    # Just before the sag, and over the very sample at which it ends.
    for at in (round(0.2 * RATE) - gap - 2, round((sag.start_s + sag.duration_s) * RATE)):
        missing = samples.copy()
        missing[at : at + gap] = np.nan
        bridged, skipped = pq.Monitor(config), pq.Monitor(config)
        expected = bridged.process(missing)
        skipped.process(samples[:at])
        skipped.skip(gap)
        assert len(skipped.open_events()) == (at > 0.2 * RATE)
        result = skipped.process(samples[at + gap :])
        assert skipped.snapshot() == bridged.snapshot()
        assert result.events == expected.events
        assert np.array_equal(result.flags, expected.flags[at + gap :])
        assert result.events[0].alarm_s == pytest.approx(0.201, abs=0.001)


@pytest.mark.parametrize(("gap", "every"), [(1, 10), (1, 100), (16, 128)])
def test_frequent_skips_do_not_starve_the_start_up(gap, every):
    samples = waveform(RATE, 0.4, steps=[Step(0.3, pu=0.6)], snr_db=50)
    monitor = pq.Monitor(pq.Config(RATE))
    for at in range(0, len(samples) - every, every):
        monitor.process(samples[at : at + every - gap])
        monitor.skip(gap)
    [sag] = monitor.open_events()
    assert sag.alarm_s == pytest.approx(0.301, abs=0.001)
    assert sag.extreme_pu == pytest.approx(0.6, abs=0.02)


@pytest.mark.parametrize("gap", [5, 20, 30, 60])
def test_bad_samples_in_the_start_up_make_no_event(gap):
    for at in range(3, 260, 23):
        for degrees in (0, 60, 120):
            samples = waveform(RATE, 0.15, phase_deg=degrees, harmonics={5: 0.04}) + 0.3
            samples[at : at + gap] = np.nan
            result = monitored(samples)
            assert not (result.flags & (pq.Flag.EVENT | pq.Flag.ALARM)).any()


@pytest.mark.parametrize("harmonic", ["comes", "goes"])
def test_a_change_of_distortion_does_not_hold_the_alarm_on_for_ever(harmonic):
    time = np.arange(2 * RATE) / RATE
    second = 0.2 * ((time > 1) if harmonic == "comes" else time * (time < 1))
    angle = 2 * np.pi * 50.02 * time
    result = monitored(np.sqrt(2) * (np.cos(angle) + second * np.sin(2 * angle)))
    assert times_ms(result.alarm) == [pytest.approx(1010, abs=10), pytest.approx(1200, abs=100)]


def test_beside_a_dead_phase_the_others_follow_their_offsets_and_stay_armed():
    samples = waveform(RATE, 4.5, channels=3, steps=[Step(4.4, pu=0.8)], snr_db=60)
    samples[:, 2] = 0
    samples[RATE // 2 :, 0] += 0.2
    samples[round(4.1 * RATE) : round(4.2 * RATE)] = np.nan
    result = monitored(samples, channels=3)
    assert not result.alarm[RATE : round(4.4 * RATE), 0].any()
    assert result.rms[round(4.35 * RATE), 0] == pytest.approx(1, abs=0.002)
    assert result.confirmed[round(4.412 * RATE) :].all()


def over_wandering_dc(dc_pu, dc_hz, **signal):
    """Such DC rides on a line's voltage for a while after a fault."""
    since = np.maximum(np.arange(2 * RATE) / RATE - 0.3, 0)
    return waveform(RATE, 2, **signal) + np.sqrt(2) * dc_pu * np.sin(2 * np.pi * dc_hz * since)


@pytest.mark.parametrize(("dc_pu", "hz"), [(0.25, 1), (0.1, 3), (0.15, 3)])
def test_dc_that_wanders_under_a_healthy_wave_is_seldom_confirmed(dc_pu, hz):
    assert monitored(over_wandering_dc(dc_pu, hz, hz=50.02)).confirmed.mean() < 0.2


@pytest.mark.parametrize(("pu", "within_ms"), [(0.5, 10), (0.88, 25)])
def test_a_sag_over_wandering_dc_is_confirmed_and_stays_so(pu, within_ms):
    for at_s in (0.95, 1.003, 1.106, 1.21, 1.315):
        confirmed = monitored(over_wandering_dc(0.1, 1, steps=[Step(at_s, pu=pu)])).confirmed
        [start] = times_ms(confirmed)
        assert 0 <= start - 1000 * at_s <= within_ms
