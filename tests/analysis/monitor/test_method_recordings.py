"""Every method, tracker and tuned filter reads a real recording as the default monitor does."""

import functools

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.kernels.methods import METHODS

NAMES = [
    "drewsilcock/real_1999_bin.cfg",
    "go-comtrade/test1.cfg",
    "wisp/3.cfg",
    "wisp/4.CFG",
    "mhkit/2020224_181521_PowRaw.csv",
]


@functools.cache
def recording_and_default(path):
    """With orders given, the harmonics are the estimator's own."""
    recording = pq.read(path)
    config = pq.analyze(recording).config
    orders = pq.Config(config.rate, config.nominal_hz).orders
    return recording, orders, pq.analyze(recording, orders=orders).to_dict()


def assert_reads_alike(path, **options):
    recording, orders, expected = recording_and_default(path)
    found = pq.analyze(recording, orders=orders, **options).to_dict()
    hz, usual = (each["frequency_hz"] for each in (found, expected))
    assert hz["median"] == pytest.approx(
        usual["median"], abs=0.01 + 0.1 * (usual["max"] - usual["min"])
    )
    for ours, theirs in zip(found["channels"], expected["channels"], strict=True):
        levels = [[part["rms"] for part in each["harmonics"]] for each in (ours, theirs)]
        np.testing.assert_allclose(*levels, atol=0.004 * theirs["reference_rms"])


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("method", METHODS[1:])
def test_method(shared, name, method):
    assert_reads_alike(shared / "recordings" / name, method=method)


@pytest.mark.parametrize("name", NAMES)
def test_joint_tracker(shared, name):
    assert_reads_alike(shared / "recordings" / name, tracker="joint")


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_tuned_filter(shared, name):
    path = shared / "recordings" / name
    tuning = pq.tune(recording_and_default(path)[0])
    assert tuning.converged
    assert_reads_alike(path, config=tuning.config)
