"""Each disturbance must give the host's bits on the board, and those bits must be right."""

import dataclasses

import numpy as np
import pytest

from pyembedpq import Config, FixedMonitor, Flag, Monitor, Recording, hil
from pyembedpq._core.base import NUMBERS
from pyembedpq.io.recording import Block, Channel
from pyembedpq.signals import Step, waveform

RATE, RMS = 3200, 230.0
THREE_PHASES = Config(rate=RATE, nominal_hz=50, nominal_rms=RMS, channels=3)
ONE_PHASE = dataclasses.replace(THREE_PHASES, channels=1)


def grid(seconds, channels=3, **details):
    return waveform(RATE, seconds, rms=RMS, channels=channels, snr_db=55, **details)


def assert_exact(board, config, samples, **options):
    report = hil.check(board, Monitor(config), samples, **options)
    found = [f"{mismatch}: {mismatch.cause}" for mismatch in report.first_mismatches]
    assert report.mismatches == 0, "\n".join(found)
    assert report.samples == (samples.length if isinstance(samples, Recording) else len(samples))


def verified(board, config, samples, **options):
    """The host's result, once the board has been shown to hold the same."""
    assert_exact(board, config, samples, **options)
    monitor = Monitor(config)
    result = monitor.process(samples, phasors=True)
    assert board.snapshot() == monitor.snapshot()
    return result


def only(result, kind):
    [event] = [event for event in result.events if event.type == kind]
    return event


def test_the_selftest_finds_nothing(board):
    assert board.info.faults == ()


@pytest.mark.parametrize(
    ("kind", "pu", "extreme_pu"),
    [
        ("sag", (1.0, 0.5, 1.0), 0.5),
        ("sag", (0.3, 0.3, 0.3), 0.3),
        ("swell", (1.3, 1.0, 1.0), 1.3),
        ("interruption", (0.0, 0.0, 0.0), 0.0),
    ],
    ids=["one-phase sag", "three-phase sag", "swell", "outage"],
)
def test_an_rms_event_has_its_depth_and_length(board, kind, pu, extreme_pu):
    result = verified(board, THREE_PHASES, grid(0.36, steps=[Step(0.163, 0.1, pu)]))
    event = only(result, kind)
    assert event.extreme_pu == pytest.approx(extreme_pu, abs=0.02)
    assert event.duration_s == pytest.approx(0.1, abs=0.03)


def test_a_frequency_step_is_followed(board):
    samples = grid(0.8, channels=1, hz=lambda time: np.where(time < 0.3, 50.0, 49.0))
    result = verified(board, ONE_PHASE, samples)
    assert result.frequency_hz[round(0.29 * RATE)] == pytest.approx(50, abs=0.05)
    assert result.frequency_hz[-1] == pytest.approx(49, abs=0.05)


def test_each_harmonic_is_measured(board):
    shares = {3: 0.05, 5: 0.06, 7: 0.05, 9: 0.015, 11: 0.035, 13: 0.03}
    result = verified(board, ONE_PHASE, grid(0.3, channels=1, harmonics=shares), extras=True)
    assert abs(result.phasors[-1]) / RMS == pytest.approx([1, *shares.values()], abs=0.002)


def test_bad_samples_are_flagged_and_bridged(board):
    samples = grid(0.3).astype(np.float32)
    signalling_nan = np.uint32(0xFF800001).view(np.float32)
    bad = [np.nan, signalling_nan, np.inf, -np.inf, 3e38, *[np.nan] * 5]
    samples[600 : 600 + len(bad), 1] = bad
    result = verified(board, THREE_PHASES, samples)
    assert np.count_nonzero(result.flags & Flag.BAD_SAMPLE) == len(bad)
    assert result.fundamental_rms[500:] == pytest.approx(RMS, rel=0.01)


def test_a_dead_input_of_subnormals_gives_no_nan(board):
    samples = np.tile(np.float32([1e-40, -0.0, -1e-45, 1e-38]), 200)
    result = verified(board, ONE_PHASE, samples)
    assert np.isfinite(result.fitted).all()
    assert result.flags[-1] & Flag.DEAD


def test_raw_adc_counts_need_no_scaling(board):
    counts = np.round(2071 + grid(0.3, channels=1) * 4)
    result = verified(board, dataclasses.replace(ONE_PHASE, nominal_rms=4 * RMS), counts)
    assert result.rms[-1] == pytest.approx(4 * RMS, rel=0.005)


def test_the_fixed_point_monitor_measures_a_sag_and_its_power(board):
    if NUMBERS["fixed"] not in board.info.kernel_numbers:
        pytest.skip("the firmware does not hold the kernel `fixed`")
    volts = 4 * grid(0.3, steps=[Step(0.163, 0.06, 0.5)])
    counts = np.round(2048 + np.hstack([volts, volts / 2]))
    monitor = FixedMonitor(dataclasses.replace(THREE_PHASES, nominal_rms=4 * RMS, currents=3))
    assert hil.check(board, monitor, counts).passed
    result = monitor.process(counts)
    assert board.snapshot() == monitor.snapshot()
    assert only(result, "sag").extreme_pu == pytest.approx(0.5, abs=0.01)
    assert result.power.active_w[-1] == pytest.approx(8 * RMS**2, rel=0.002)


def test_the_size_of_a_block_changes_nothing(board):
    verified(board, THREE_PHASES, grid(0.1, steps=[Step(0.06, pu=0.5)]), block=7, full=True)


def test_the_sample_counter_passes_32_bits(board):
    sag = grid(0.3, channels=1, steps=[Step(0.12, 0.08, 0.5)])[:, None]
    blocks = [Block(0, sag[:200]), Block(2**32 - 500, sag)]
    recording = Recording(
        None, RATE, 200 + len(sag), (Channel("V"),), 50, None, (), blocks.__iter__
    )
    assert_exact(board, ONE_PHASE, recording)
    assert int.from_bytes(board.snapshot()[:8], "little") == 2**32 - 500 + len(sag)


def test_a_long_run_with_drift_and_sags_stays_exact(board, pytestconfig):
    seconds, rate = pytestconfig.option.long_run, 800  # a low rate puts more cycles on the line
    sags = [Step(start, 0.2, 0.6) for start in np.arange(1, seconds - 1, 3)]
    samples = waveform(
        rate, seconds, hz=lambda time: 50 + 0.3 * np.sin(time / 4), rms=RMS, steps=sags, snr_db=45
    )
    result = verified(board, Config(rate=rate, nominal_rms=RMS), samples, block=256)
    assert sum(event.type == "sag" for event in result.events) == len(sags)


def test_the_check_can_fail(board):
    def damage(done, total):
        if done == 128:
            board.flip_bit(3)  # of the sample counter, which comes first in the state

    report = hil.check(board, Monitor(THREE_PHASES), grid(0.08), block=64, progress=damage)
    first = report.first_mismatches[0]
    assert not report.passed
    assert (first.sample, first.field, first.board_value) == (128, "samples", "136")
