import numpy as np
import pytest
import pywt

import pyembedpq as pq
from pyembedpq.analysis.decay import fit_decay
from pyembedpq.kernels.denoise import WaveletDenoiser
from pyembedpq.signals import Step, waveform


@pytest.mark.parametrize(("wavelet", "mode"), [("db4", "hard"), ("db4", "soft"), ("sym10", "hard")])
def test_denoiser_is_pywavelets_thresholding(wavelet, mode):
    samples = waveform(10_000, 0.2, steps=[Step(0.05, 0.07, 0.5)], snr_db=25)
    approximation, *details = pywt.wavedec(samples, wavelet, "zero", level=4)
    kept = (pywt.threshold(detail, 2 * 0.05, mode) for detail in details)
    expected = pywt.waverec([approximation, *kept], wavelet, "zero")
    denoiser = WaveletDenoiser(
        taps=pywt.Wavelet(wavelet).dec_lo, noise_rms=0.05, threshold=2, soft=mode == "soft"
    )
    found = denoiser.process(samples).denoised[denoiser.delay :]
    np.testing.assert_allclose(found, expected[: len(found)], atol=1e-5)


@pytest.mark.parametrize("rms", [1, 4e5])
@pytest.mark.parametrize("snr_db", [None, 40])
def test_denoiser_finds_both_edges_of_a_sag_among_harmonics(rms, snr_db):
    steps = [Step(0.2, 0.07, 0.5)]
    samples = waveform(10_000, 1, rms=rms, harmonics={5: 0.05, 7: 0.03}, steps=steps, snr_db=snr_db)
    edges = np.flatnonzero(WaveletDenoiser().process(samples).flags & pq.Flag.CHANGE)
    np.testing.assert_allclose(edges / 10_000, [0.2005, 0.2705], atol=0.0005)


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
