"""A front end made from its corrections, and its response to one tone."""

import copy

import numpy as np

import pyembedpq as pq

RATE = 6400


def adc_of(*corrections, rate=RATE, **settings):
    calibration = pq.Calibration(voltages=corrections[:1], currents=corrections[1:], **settings)
    return pq.Adc(pq.Config(rate, calibration=calibration))


def response(adc, hz, ahead_s=0.0, corner_hz=0.0):
    """What is left of a tone that is sampled late, through a transformer with this corner."""
    rate = adc.config.rate
    time = np.arange(round(1.2 * rate)) / rate
    turning = np.exp(2j * np.pi * hz * time)
    wave = turning * np.exp(2j * np.pi * hz * ahead_s) / (1 - 1j * corner_hz / hz)
    real, imag = (copy.copy(adc).process(part).samples[:, 0] for part in (wave.real, wave.imag))
    left = (real + 1j * imag) / turning * np.exp(2j * np.pi * hz * adc.latency / rate)
    return left[round(rate) :].mean()
