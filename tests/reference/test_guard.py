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


def test_monitor_of_a_current():
    config, samples = pq.Config(3300, quantity="current"), signal("fault", 3300)[:700]
    kernel, twin = pq.Monitor(config), reference.Monitor(config)
    assert_same_bits(kernel.process(samples, phasors=5), twin.process(samples, phasors=5))
    assert_same_state(kernel, twin)
