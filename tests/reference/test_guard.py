"""The C and its twin agree through every stage of the guard, where its tasks are sliced too."""

import numpy as np
import pytest

import pyembedpq as pq
from benchmarks.grid import scenarios
from pyembedpq import reference
from tests.support import assert_same_bits, assert_same_state


def signal(name, rate):
    if name == "inrush":
        return scenarios.inrush_current(20, rate=rate).samples[round(0.14 * rate) :, 0] / 100
    if name == "fault":
        return scenarios.fault_current(0.02, rate=rate).samples[round(0.44 * rate) :, 0] / 100
    return scenarios.step(0.96, supply=name, rate=rate, at_s=0.1, seconds=0.2).samples[:, 0]


@pytest.mark.parametrize("reopen_all", [False, True])
@pytest.mark.parametrize(
    ("name", "quantity", "rate"),
    [
        ("inrush", "voltage", 3300),
        ("inrush", "current", 600),
        ("fault", "current", 3300),
        ("notches", "voltage", 8000),
    ],
)
def test_harmonic_filter(name, quantity, rate, reopen_all):
    samples = signal(name, rate)[: round(0.18 * rate)]
    settings = {"orders": [1, 3, 5], "quantity": quantity, "reopen_all": reopen_all}
    kernel, twin = pq.HarmonicFilter(rate, **settings), reference.HarmonicFilter(rate, **settings)
    for k, block in enumerate(np.array_split(samples, 9)):
        phasors = k % 3 == 2  # without them, the C takes its shortcuts
        assert_same_bits(
            kernel.process(block, phasors=phasors), twin.process(block, phasors=phasors)
        )
        assert_same_state(kernel, twin)


@pytest.mark.parametrize("dc", [False, True])
@pytest.mark.parametrize("channels", [1, 25])
def test_vector_code_for_the_default_orders_gives_the_scalar_bits(channels, dc):
    samples = pq.signals.waveform(3200, 0.6, channels=channels, snr_db=43).reshape(-1, channels)
    samples[600, -1], samples[900, 0], samples[1200:1300, 0] = np.nan, 3, 0
    samples[:, channels // 2] *= channels == 1  # a dead channel has no innovation
    vector, scalar = (pq.HarmonicFilter(3200, channels=channels, dc=dc) for _ in range(2))
    ours, expected = vector.process(samples), scalar.process(samples, phasors=True)
    for name in ("fitted", "fundamental_rms", "flags"):
        assert_same_bits(getattr(ours, name), getattr(expected, name), name)
    assert vector.snapshot() == scalar.snapshot()


def test_monitor_of_a_current():
    config, samples = pq.Config(3300, quantity="current"), signal("fault", 3300)[:700]
    kernel, twin = pq.Monitor(config), reference.Monitor(config)
    assert_same_bits(kernel.process(samples, phasors=5), twin.process(samples, phasors=5))
    assert_same_state(kernel, twin)
