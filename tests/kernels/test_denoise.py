import numpy as np
import pytest
import pywt

import pyembedpq as pq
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
