import numpy as np
import pytest
import pywt

import pyembedpq as pq
from pyembedpq.signals import waveform

NOISE = np.random.default_rng(0).normal(size=5000)


@pytest.mark.parametrize(("name", "levels"), [("db4", 1), ("db4", 4), ("db4", 9), ("db38", 3)])
def test_coefficients_are_pywavelets(name, levels):
    taps = {} if name == "db4" else {"taps": pywt.Wavelet(name).dec_lo}
    ours = pq.WaveletBank(levels, **taps).process(NOISE)
    theirs = pywt.wavedec(NOISE, name, mode="zero", level=levels)
    for band, expected in zip([ours.approximation, *ours.details[::-1]], theirs, strict=True):
        assert band == pytest.approx(expected[: len(band)], abs=5e-6)
    assert len(ours.approximation) == len(NOISE) >> levels


def test_reconstruction_is_the_input_after_the_stated_delay():
    bank = pq.WaveletBank(levels=4)
    parts = [bank.reconstruct(bank.process(block)) for block in np.split(NOISE, [3, 3, 1001])]
    assert bank.reconstruction_delay == 105
    assert np.concatenate(parts)[105:] == pytest.approx(NOISE[:-105], abs=5e-6)


def test_the_low_band_alone_is_pywavelets_too():
    bank = pq.WaveletBank(levels=4)
    low = bank.reconstruct(bank.process(NOISE), details=False)
    approximation, *details = pywt.wavedec(NOISE, "db4", mode="zero", level=4)
    expected = pywt.waverec([approximation, *map(np.zeros_like, details)], "db4", mode="zero")
    assert low[105:] == pytest.approx(expected[: len(NOISE) - 105], abs=5e-6)


@pytest.mark.parametrize(("hz", "gain"), [(50, 0.994), (60, 0.981), (150, 0.098)])
def test_stated_gain_is_the_measured_one(hz, gain):
    bank = pq.WaveletBank(levels=4)
    measured = bank.process(waveform(3200, 1.1, hz=hz)).approximation[20:].std() / 4
    assert bank.gain(hz, 3200) == pytest.approx(gain, abs=0.001)
    assert measured == pytest.approx(gain, abs=0.001)


def test_stated_delay_is_that_of_a_bursts_envelope():
    time = np.arange(6400) / 3200
    bank = pq.WaveletBank(levels=4)
    burst = np.exp(-(((time - 1) / 0.2) ** 2)) * np.cos(2 * np.pi * 40 * time)
    energy = bank.process(burst).approximation.astype(float) ** 2
    assert np.average(time[15::16], weights=energy) - 1 == pytest.approx(bank.delay(40, 3200), 1e-3)


def test_coefficients_out_of_step_are_refused():
    bank = pq.WaveletBank()
    bank.process(NOISE[:7])
    with pytest.raises(pq.InputError, match="in order"):
        bank.reconstruct(bank.process(NOISE[:9]))
