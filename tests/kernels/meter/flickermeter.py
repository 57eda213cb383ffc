"""A float64 flickermeter made with SciPy, and the conformance signals that it must vouch for."""

import numpy as np
from scipy import signal as filters

from pyembedpq.hil.conformance import flicker
from pyembedpq.hil.conformance.points import cosine
from pyembedpq.reference.meter.flicker import LAMPS


def scipy_pinst(voltage, rate, nominal_hz, lamp):
    """The standard's chain in its own order, at the full rate, for a steady mean level."""
    k, *corners = LAMPS[lamp]
    lam, w1, w2, w3, w4 = 2 * np.pi * np.array(corners)
    zeros, poles = [0, 0, -w2], [-2 * np.pi * 0.05, *np.roots([1, 2 * lam, w1**2]), -w3, -w4]
    eye = filters.zpk2sos(*filters.bilinear_zpk(zeros, poles, k * w1 * w3 * w4 / w2, rate))
    low = filters.butter(6, {50: 35, 60: 42}[nominal_hz], fs=rate, output="sos")
    seen = filters.sosfilt(np.vstack([low, eye]), voltage**2 / np.mean(voltage**2) - 1)
    return 309600 * filters.lfilter(*filters.bilinear(1, [0.3, 1], rate), seen**2)


def numpy_pst(pinst):
    def level(*percentages):
        return np.percentile(pinst, 100 - np.array(percentages)).mean()

    square = 0.0314 * level(0.1) + 0.0525 * level(0.7, 1, 1.5) + 0.0657 * level(2.2, 3, 4)
    return np.sqrt(square + 0.28 * level(6, 8, 10, 13, 17) + 0.08 * level(30, 50, 80))


def beating(rate, seconds):
    """4,800 changes a minute, of the depth that gives a Pst of 1 at 60 Hz, but at 60.25 Hz."""
    time = np.arange(seconds * rate) / rate
    changes = np.sign(np.cos(2 * np.pi * 40 * time + 1e-6))
    return (1 + flicker.DEPTHS[60][4800] / 200 * changes) * cosine(60.25 * time)


def unconfirmed_points(rate, nominal_hz, seconds):
    """The name, voltage and expected Pst, over two minutes, of those that no source confirms."""
    time = (np.arange(seconds * rate) + 0.5) / rate
    for degrees, true in flicker.PHASE_JUMP_PST[nominal_hz].items():
        jumped = cosine(nominal_hz * time - 0.25 + degrees / 360 * (time > 60))
        yield f"A jump of {degrees} degrees", jumped, true
    depths = flicker.DUTY_DEPTHS[nominal_hz] * (abs(time % 60 - 30) < flicker.DUTY_S / 2)
    levels = 1 + depths / 200 * np.sign(np.sin(2 * np.pi * flicker.DUTY_HZ * time))
    yield "The duty ratio", levels * cosine(nominal_hz * time), 1
