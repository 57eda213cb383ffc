"""The check that each wheel gets passes on this build, and can fail."""

import numpy as np
import pytest

import pyembedpq as pq
from tests import check_wheel


@pytest.mark.slow
def test_this_build_passes():
    assert check_wheel.check() == 0


def test_one_wrong_bit_in_an_output_is_found(monkeypatch):
    run = pq.reference.SineTracker._run

    def spoilt(self, samples, out):
        run(self, samples, out)
        out.frequency_hz.view(np.uint32)[-1] ^= 1

    assert check_wheel.agrees("sine")
    monkeypatch.setattr(pq.reference.SineTracker, "_run", spoilt)
    assert not check_wheel.agrees("sine")
