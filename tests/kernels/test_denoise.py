import numpy as np
import pytest
import pywt

import pyembedpq as pq
from pyembedpq.kernels.denoise import WaveletDenoiser
from pyembedpq.signals import Step, waveform
from tests.support import assert_same_bits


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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("wavelet", "levels", "options"),
    [
        ("db4", 4, {}),
        ("db4", 1, {"soft": True}),
        ("db4", 7, {"noise_rms": 0.02, "soft": True}),
        ("haar", 3, {"edge_ratio": 3}),
        ("db38", 4, {"threshold": 0}),
    ],
)
def test_long_blocks_give_the_bits_of_short_ones(wavelet, levels, options):
    """Only long blocks take the vector code: of the denoiser, the bank and its inverse."""
    samples = waveform(10_000, 3.072, steps=[Step(0.9, 0.5, 0.5), Step(2.3, 0.4, 0.1)], snr_db=40)
    samples[[5000, 5001, 6143, 28_000]] = np.nan, np.inf, 1e19, 1e17
    samples[15_000:17_000] *= 1e-13
    samples[17_000:22_000] = 0
    taps, found = pywt.Wavelet(wavelet).dec_lo, []
    for cuts in ([5, 3000, 4096, 9001, 20_480], range(15, len(samples), 15)):
        denoiser = WaveletDenoiser(levels, taps=taps, **options)
        bank = pq.WaveletBank(levels, taps=taps)
        blocks = np.split(samples.astype(np.float32), cuts)
        results = [denoiser.process(block) for block in blocks]
        found.append(
            [
                np.concatenate([result.denoised for result in results]),
                np.concatenate([result.flags for result in results]),
                np.concatenate([bank.reconstruct(bank.process(block)) for block in blocks]),
                *(denoiser._memory, bank._memory, bank._inverse_memory),
            ]
        )
    assert_same_bits(*found)
    assert (found[0][1] & pq.Flag.CHANGE).any()
