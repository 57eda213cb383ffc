import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.signals import Step, waveform

RATE = 1600


def lock_warnings(samples, **options):
    warnings = pq.analyze(samples, rate=RATE, nominal_hz=50, **options).warnings
    return [warning for warning in warnings if "is not measured for" in warning]


@pytest.mark.parametrize(
    ("tracker", "last_hz", "named"),
    [
        ("wavelet", 80, "37.5 to 62.5 Hz"),
        ("wavelet", 20, "37.5 to 62.5"),
        ("joint", 20, "25 to 100"),
    ],
)
def test_a_sweep_beyond_the_range_is_named_with_the_remedy(tracker, last_hz, named):
    samples = waveform(RATE, 4, hz=lambda t: np.interp(t, [1, 3], [50, last_hz]), snr_db=60)
    (warning,) = lock_warnings(samples, tracker=tracker)
    assert f"the end of the tracker's range of {named}" in warning
    assert "--nominal-hz" in warning
    assert ("--tracker joint" in warning) == (tracker != "joint")


def test_a_stretch_with_no_fundamental_is_named_with_its_time():
    samples = waveform(RATE, 3, snr_db=60)
    samples[RATE : 2 * RATE] = np.random.default_rng(0).normal(size=RATE)
    (warning,) = lock_warnings(samples)
    assert "first at 1.0" in warning
    assert "no steady fundamental" in warning


@pytest.mark.parametrize("tracker", ["wavelet", "joint"])
def test_faults_outages_and_missing_samples_are_no_lost_lock(tracker):
    steps = [Step(0.5, 0.1, 0.4, -25), Step(0.6, 1, 0.0)]
    samples = waveform(RATE, 4, channels=3, steps=steps, snr_db=60)
    samples[2 * RATE : 3 * RATE] = np.nan
    assert lock_warnings(samples, tracker=tracker) == []
