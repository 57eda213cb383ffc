"""`fit_decay`"""

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.analysis.decay import fit_decay
from pyembedpq.signals import waveform


def fault_current(amplitude, decay, rows=1280):
    time = np.arange(rows) / 6400
    wave = waveform(6400, rows / 6400, hz=60, rms=100, harmonics={5: 0.1}, snr_db=50)
    return wave + amplitude * np.exp(-decay * time)


@pytest.mark.parametrize(("amplitude", "decay"), [(120, 25), (-80, 150), (30, 5)])
def test_decay_is_found_within_its_stated_error(amplitude, decay):
    samples = fault_current(amplitude, decay) + 11
    samples[[0, 1, 500]] = np.nan
    found = fit_decay(samples, 6400, 60, offset=True)
    assert found.amplitude == pytest.approx(amplitude, abs=3 * found.amplitude_error)
    assert found.decay_per_s == pytest.approx(decay, abs=3 * found.decay_error_per_s)
    assert found.decay_error_per_s < 0.04 * decay
    assert found.offset == pytest.approx(11, abs=1)


@pytest.mark.parametrize("samples", [fault_current(0, 1), fault_current(20, 0), np.zeros(1280)])
def test_no_decay_rate_is_made_up(samples):
    assert fit_decay(samples, 6400, 60).decay_per_s is None


def test_too_short_a_stretch_is_refused():
    with pytest.raises(pq.InputError, match="give 160 or more"):
        fit_decay(fault_current(50, 20, 100), 6400, 60)
