import numpy as np
import pytest
import pywt

from pyembedpq.reference.wavelet.detail_bank import DetailBank


@pytest.mark.parametrize("levels", [1, 2, 4])
def test_the_lattice_gives_the_details_of_db4(levels):
    runs = np.random.default_rng(0).normal(size=(12, 2**levels)).astype(np.float32)
    bank, found = DetailBank(levels), np.zeros_like(runs)
    for run, details in zip(runs, found, strict=True):
        for pair, (older, newer) in enumerate(run.reshape(-1, 2)):
            bank.step(older, newer, pair, details)
    expected = pywt.wavedec(np.r_[runs.ravel(), np.zeros(200)], "db4", "zero", levels)[:0:-1]
    first = 0
    for level, details in enumerate(expected):
        count = 2**levels >> level + 1
        ours = found[:, first : first + count].ravel()
        np.testing.assert_allclose(ours, details[: len(ours)], atol=5e-6)
        first += count
