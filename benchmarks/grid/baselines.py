"""Textbook baselines, causal, on per-unit RMS samples of shape (n, channels). NumPy only."""

import math

import numpy as np

from benchmarks.grid.scenarios import TURN, Array

SOGI_GAIN = math.sqrt(2)  # the usual choice: a damping of 0.707


def _fir(x: Array, taps: Array) -> Array:
    return np.convolve(x, taps)[: len(x)]


def _mean(x: Array, count: int) -> Array:
    return _fir(x, np.ones(count) / count)


def _clarke(x: Array) -> Array:
    return x @ np.exp(1j * TURN / 3 * np.arange(3)) * np.sqrt(2) / 3


# Magnitudes for a sag alarm. Each gives (n, channels), or (n, 1).


def sliding_rms(x: Array, rate: float, hz: float = 50) -> Array:
    return np.column_stack([np.sqrt(_mean(c * c, round(rate / hz / 2))) for c in x.T])


def sogi_magnitude(x: Array, rate: float, hz: float = 50, k: float = SOGI_GAIN) -> Array:
    size = 2 ** math.ceil(math.log2(len(x) + 0.2 * rate))
    s = 1j * np.tan(np.pi * np.fft.rfftfreq(size) * 0.999999) / np.tan(np.pi * hz / rate)
    spectrum = np.fft.rfft(x, size, axis=0) * (k / (s * s + k * s + 1))[:, None]
    d, q = (np.fft.irfft(spectrum * g, axis=0)[: len(x)] for g in (s[:, None], 1))
    return np.hypot(d, q) / np.sqrt(2)


def dq_magnitude(x: Array, rate: float, hz: float = 50) -> Array:
    """The space vector's length over a sixth of a cycle. Three phases only."""
    return _mean(np.abs(_clarke(x)), round(rate / hz / 6))[:, None]


def alarm(magnitude: Array, on: float = 0.9, off: float = 0.92) -> Array:
    state = np.where(magnitude < on, 1, np.where(magnitude > off, 0, -1))
    last = np.maximum.accumulate(np.where(state >= 0, np.arange(len(state))[:, None], 0))
    return np.take_along_axis(state, last, 0) == 1


# Frequency. Each gives (n,).


def sogi_fll(
    x: Array, rate: float, hz: float = 50, k: float = SOGI_GAIN, gamma: float = 50
) -> Array:
    """Phase a only; normalised, and averaged over a cycle."""
    w, d, q, last, out = TURN * hz, 0.0, 0.0, 0.0, []
    for n, v in enumerate((x[:, 0] / np.sqrt(2)).tolist()):
        g = math.tan(w / rate / 2)
        new = (d * (1 - g * k - g * g) + g * k * (v + last) - 2 * g * q) / (1 + g * k + g * g)
        d, q, last = new, q + g * (d + new), v
        if n > 2 * rate / hz:
            w -= gamma * k * w * (v - d) * q / max(d * d + q * q, 0.01) / rate
            w = min(max(w, 0.5 * TURN * hz), 1.5 * TURN * hz)
        out.append(w / TURN)
    return _mean(np.array(out), round(rate / hz))


def ddsrf_pll(x: Array, rate: float, hz: float = 50, natural: float = TURN * 10) -> Array:
    """Decoupled double frame; the integrator's frequency, averaged over a cycle."""
    vector = _clarke(x).tolist()
    angle, w, plus, minus, out = np.angle(vector[0]), TURN * hz, 1 + 0j, 0j, []
    share = TURN * hz / math.sqrt(2) / rate
    for v in vector:
        turn = complex(math.cos(angle), -math.sin(angle))
        p, m = v * turn - minus * turn * turn, v / turn - plus / (turn * turn)
        plus, minus = plus + share * (p - plus), minus + share * (m - minus)
        error = p.imag / max(abs(plus), 0.1)
        w += natural**2 * error / rate
        angle += (w + math.sqrt(2) * natural * error) / rate
        out.append(w / TURN)
    return _mean(np.array(out), round(rate / hz))


def two_cycle_dft(x: Array, rate: float, hz: float = 50) -> Array:
    """The positive sequence through a two-cycle triangle (P class), and its turn over a cycle."""
    cycle = round(rate / hz)
    phasor = _mean(
        _mean(_clarke(x) * np.exp(-1j * TURN * hz * np.arange(len(x)) / rate), cycle), cycle
    )
    return hz + np.angle(phasor * np.roll(phasor, cycle).conj()) * rate / cycle / TURN


def interpolated_dft(x: Array, rate: float, hz: float = 50) -> Array:
    """Two cycles of the space vector, a Hann window, and three-bin interpolation."""
    size, vector = 2 * round(rate / hz), _clarke(x)
    k = np.arange(size)
    hann = 1 - np.cos(TURN * k / size)
    a, b, c = (
        np.abs(_fir(vector, (hann * np.exp(-1j * TURN * m * k / size))[::-1])) for m in (1, 2, 3)
    )
    return (2 + 2 * (c - a) / (a + 2 * b + c + 1e-12)) * rate / size


def zero_crossings(x: Array, rate: float, hz: float = 50, cycles: int = 2) -> Array:
    """Each phase through a one-cycle cosine filter; periods over two cycles; the phases' median."""
    cycle, found = round(rate / hz), []
    for column in x.T:
        y = _fir(column, np.cos(TURN * (np.arange(cycle) + 0.5) / cycle))
        at = np.flatnonzero(y[:-1] * y[1:] < 0)
        times = at + y[at] / (y[at] - y[at + 1])
        values = np.r_[hz, cycles * rate / (times[2 * cycles :] - times[: -2 * cycles])]
        found.append(values[np.searchsorted(at[2 * cycles :] + 1, np.arange(len(y)), "right")])
    return np.median(found, axis=0)
