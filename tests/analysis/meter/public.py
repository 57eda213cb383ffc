"""Steady parts of public recordings, and what float64 makes of them."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

import pyembedpq as pq


class Part(NamedTuple):
    name: str
    start_s: float
    end_s: float

    def read(self, folder, currents=False):
        """The rate, and the samples of the voltages and of any currents but the neutral's."""
        recording = pq.read(folder / self.name, currents=currents or None)
        rate, samples = recording.rate, np.vstack([block.samples for block in recording.blocks()])
        return rate, samples[round(self.start_s * rate) : round(self.end_s * rate), :6]


RELAY = Part("drewsilcock/real_1999_bin.cfg", 0, 5)
LINE = Part("go-comtrade/test1.cfg", 7, 11)
MAINS = Part("enf-whu/001_ref.wav", 0, 20)
GENERATOR = Part("mhkit/2020224_181521_PowRaw.csv", 0, 0.16)
STEADY = RELAY, LINE, MAINS
WITH_CURRENTS = RELAY, LINE, GENERATOR


def rms(values):
    return np.sqrt(np.mean(np.square(values, dtype=float), axis=0))


def meter_windows(samples, rate):
    config = pq.Config(rate, channels=samples.shape[1], nominal_rms=rms(samples).tolist())
    return pq.Meter(config).process(samples).windows


def fitted_phasors(samples, rate, orders):
    """The frequency and the RMS phasors, by order from 1, that fit the samples best."""
    time = np.arange(len(samples))[:, None] / rate

    def fit(hertz):
        angles = 2 * np.pi * hertz * time * np.arange(1, orders + 1)
        return np.linalg.lstsq(np.hstack([np.cos(angles), -np.sin(angles), time**0]), samples)

    hertz = optimize.minimize_scalar(lambda f: fit(f)[1].sum(), bounds=(49, 51)).x
    parts = fit(hertz)[0] / np.sqrt(2)
    return hertz, parts[:orders] + 1j * parts[orders:-1]


def fit_windows(samples, rate, windows):
    """For each of the meter's windows, the fitted frequency and phasors, by order and channel."""
    orders = windows.harmonic_subgroups.shape[2] - 1
    edges = np.round(rate * np.transpose([windows.start_s, windows.end_s])).astype(int)
    fits = [fitted_phasors(samples[start:end], rate, orders) for start, end in edges]
    return tuple(np.array(column) for column in zip(*fits, strict=True))


def unbalance_percent(phasors):
    """Of each window that `fit_windows` gives."""
    _, positive, negative = abs(np.fft.ifft(phasors[:, 0])).T
    return 100 * negative / positive


def measured_power(samples, rate):
    recording = pq.read(samples, rate=rate, channels=[1, 2, 3], currents=[4, 5, 6])
    return pq.meter.measure(recording).power


def power_errors(samples, rate):
    """How far `meter` is from float64, as shares of the apparent power and energy.

    The first is each phase's active, reactive and apparent power, and the second the net energy.
    """
    found = measured_power(samples, rate)
    # Whole cycles of the first voltage, from its rising zero crossings, with the edges' fractions.
    first, rows = samples[:, 0] - samples[:, 0].mean(), np.arange(len(samples))
    (before,) = np.nonzero((first[:-1] < 0) & (first[1:] >= 0))
    edges = before - first[before] / (first[before + 1] - first[before])
    weights = np.clip(rows + 0.5 - edges[0], 0, 1) * np.clip(edges[-1] + 0.5 - rows, 0, 1)
    weights /= weights.sum()
    volts, amps = np.hsplit(samples - weights @ samples, 2)
    turning = np.sqrt(2) * weights * np.exp(-2j * np.pi * np.interp(rows, edges, range(len(edges))))
    apparent = np.sqrt((weights @ volts**2) * (weights @ amps**2))
    true = weights @ (volts * amps), ((turning @ volts) * (turning @ amps).conj()).imag, apparent
    read = np.array([found.active_w, found.reactive_var, found.apparent_va])[:, :3]
    mean_w = (found.energy.imported_wh - found.energy.exported_wh) * 3600 * rate / len(samples)
    return (read - true) / apparent, (mean_w - (volts * amps).sum(axis=1).mean()) / apparent.sum()
