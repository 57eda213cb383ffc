"""PowerMeter's shapes, blocks and errors."""

import numpy as np
import pytest

import pyembedpq as pq
from tests.kernels.power.circuits import turns, wave

ONE, THREE = pq.Config(1600), pq.Config(1600, channels=3)
WAVES = wave(turns(1600, 0.5, phases=4))


@pytest.mark.parametrize(
    ("config", "volts", "amps", "phases", "currents"),
    [
        (ONE, 0, 0, (), ()),
        (ONE, slice(1), slice(1), (1,), (1,)),
        (ONE, 0, slice(2), (), (2,)),
        (THREE, slice(3), slice(3), (3,), (3,)),
        (THREE, slice(3), slice(4), (3,), (4,)),
    ],
)
def test_results_have_the_shape_of_the_blocks(config, volts, amps, phases, currents):
    meter = pq.PowerMeter(config)
    result, rest = meter.process(WAVES[:, volts], WAVES[:, amps]), meter.open_window()
    assert (result.active_w.shape, result.current_rms.shape) == ((2, *phases), (2, *currents))
    assert (rest.voltage_rms.shape, rest.total.active_w.shape) == ((1, *phases), (1,))
    assert (result.cycles.tolist(), rest.cycles.tolist()) == ([10, 10], [4])
    np.testing.assert_allclose(result.current_rms, 1, rtol=1e-5)


def test_a_neutral_that_the_first_block_brings_keeps_the_registers_and_the_time():
    meter = pq.PowerMeter(THREE, energy=pq.Energy((0, 1 << 64, 0, 0)))
    meter.skip(1600)
    assert meter.process(WAVES[:, :3], WAVES).start_s[0] == pytest.approx(1, abs=1e-3)
    assert meter.energy.exported_wh == 1


def test_any_split_gives_the_same_bits():
    frames = pq.signals.fault(1600)[:, :2]
    whole, cut = (pq.PowerMeter(ONE, window_cycles=3) for _ in "12")
    expected = whole.process(frames).active_w
    edges = np.sort(np.random.default_rng(0).integers(0, len(frames), 400))
    parts = [cut.process(block).active_w for block in np.split(frames, edges)]
    assert (np.concatenate(parts).tobytes(), cut.snapshot()) == (
        expected.tobytes(),
        whole.snapshot(),
    )


@pytest.mark.parametrize(
    ("rows", "cycles", "flags"), [(20, [], []), (40, [1], [2]), (70, [2], [0])]
)
def test_a_record_of_a_cycle_or_two_has_a_reading(rows, cycles, flags):
    meter = pq.PowerMeter(ONE)
    assert len(meter.process(WAVES[:rows, 0], WAVES[:rows, 0]).flags) == 0
    rest = meter.open_window()
    assert (rest.cycles.tolist(), rest.flags.tolist()) == (cycles, flags)
    np.testing.assert_allclose(rest.active_w, 1, rtol=1e-5)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ((WAVES[:, :3],), "the currents are missing"),
        ((WAVES[:, :3], WAVES[:5, :3]), "800 samples of voltage and 5 of current"),
        ((WAVES[:, :2], WAVES[:, :3]), r"volts has shape \(800, 2\).*channels=3"),
        ((WAVES[:, :3], WAVES[:, 0]), r"amps has shape \(800,\).*3 or 4 columns"),
        ((WAVES[:, :3], [[1, 2, 3], [1]]), "amps.*real numbers"),
    ],
)
def test_a_wrong_block_is_named_and_changes_nothing(blocks, message):
    meter = pq.PowerMeter(THREE)
    with pytest.raises(pq.InputError, match=message):
        meter.process(*blocks)
    assert meter.snapshot() == pq.PowerMeter(THREE).snapshot()


def test_a_neutral_cannot_come_later():
    meter = pq.PowerMeter(THREE)
    meter.process(WAVES[:, :3], WAVES[:, :3])
    with pytest.raises(pq.InputError, match="3 columns"):
        meter.process(WAVES[:, :3], WAVES)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: pq.PowerMeter(6400), "takes a Config"),
        (lambda: pq.PowerMeter(ONE, window_cycles=0), "window_cycles is 0"),
        (lambda: pq.PowerMeter(ONE, energy=bytes(72)), "Energy.from_bytes"),
        (lambda: pq.PowerMeter(pq.Config(1600, quantity="current")), "of the voltages"),
        (lambda: pq.Energy((1.5, 0, 0, 0)), "four whole numbers"),
    ],
)
def test_a_wrong_setting_is_named(make, message):
    with pytest.raises(pq.ConfigError, match=message):
        make()
