"""The C and its twin give the same records and hold the same bytes."""

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.hil.conformance.points import THIRDS, distorted
from tests.support import assert_same_bits, assert_same_state, state_field


def eventful(rate, hertz, seconds, channels):
    """Noise, a phase jump, one lost sample, a gap, a sag and an outage, all in the first second."""
    time = np.arange(int(rate * seconds))[:, None] / rate
    signal = distorted(hertz * time + THIRDS[:channels] + 0.1 * (time > 0.3))
    signal += np.random.default_rng(1).normal(0, 0.003, signal.shape)
    signal[int(0.2 * rate), 0] = np.inf
    for start, end, level in ((0.43, 0.5, 0.4), (0.6, 0.63, np.nan), (0.8, 0.95, 0)):
        signal[int(start * rate) : int(end * rate)] *= level
    return signal


def compare(config, signal, **options):
    meter, twin = pq.Meter(config, **options), pq.reference.Meter(config, **options)
    assert_same_state(meter, twin)
    result = meter.process(signal)
    assert_same_bits(result, twin.process(signal))
    assert_same_state(meter, twin)
    assert meter.open_events() == twin.open_events()
    return result


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rate", "nominal_hz", "hertz", "channels", "seconds"),
    [
        (12800, 50, 50.2, 3, 0.65),
        (3333.3, 60, 53.0, 2, 1.3),
        (1350, 50, 50.4, 1, 0.9),
        (400, 50, 49.9, 1, 1.3),
        (1000, 50, 80.0, 3, 0.9),
        (48000, 60, 60.1, 1, 0.31),
    ],
)
def test_twin_agrees_through_every_kind_of_trouble(rate, nominal_hz, hertz, channels, seconds):
    units = [230, 0.02, 4e5][:channels]
    config = pq.Config(rate, nominal_hz, channels=channels, nominal_rms=units, offset=0.001)
    result = compare(config, units * eventful(rate, hertz, seconds, channels))
    assert len(result.windows.rms)
    assert len(result.phasors.rms)


@pytest.mark.slow
def test_twin_agrees_on_flicker_rapid_changes_and_the_slow_clocks():
    """Both start on the twelfth interval, since two hours of the twin would take too long."""
    config, time = pq.Config(750, 50), np.arange(750 * 10) / 750
    levels = 1 - 0.05 * (time > 4) + 0.004 * np.sign(np.sin(31 * time))
    signal = levels * distorted(50.1 * time)
    meter, twin = (kind(config, interval_s=10) for kind in (pq.Meter, pq.reference.Meter))
    twin.second = state_field(meter, "second")[0] = 110
    result = meter.process(signal)
    assert_same_bits(result, twin.process(signal))
    assert_same_state(meter, twin)
    counts = [len(part.flags) for part in (result.pst, result.plt, result.two_hours)]
    assert (*counts, len(result.rapid_changes)) == (1, 1, 1, 1)


@pytest.mark.slow
def test_twin_agrees_after_each_slice_of_a_window_that_meets_the_end_of_an_interval():
    config = pq.Config(3200, 50, channels=3)
    signal = distorted(48.295 * np.arange(3210)[:, None] / 3200 + THIRDS)
    meter, twin = (kind(config, interval_s=10) for kind in (pq.Meter, pq.reference.Meter))
    twin.second = state_field(meter, "second")[0] = 119
    met = False
    for block in np.split(signal, range(3080, 3202)):
        assert_same_bits(meter.process(block), twin.process(block))
        assert_same_state(meter, twin)
        met |= twin.clock.samples == 3200 - 17 and twin.clock.window.is_finishing
    assert met, "the frequency no longer puts a window on the last quarter cycle's start"
