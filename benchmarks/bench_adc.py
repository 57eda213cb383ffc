"""The front end against the same corrections in NumPy and SciPy, on six 12-bit channels.

The peer gets float32 and ready coefficients, and filters each channel in one call. It flags no
rail and bridges no missing sample.
"""

import time
from collections.abc import Iterator

import numpy as np
from scipy import signal

import pyembedpq as pq
from benchmarks.timing import Row, best_seconds
from pyembedpq.signals import waveform

RATE, SECONDS, GAIN, BIAS = 6400, 10, 0.25, 2048
SKEWS = np.arange(6) * 0.08  # samples
LEADS_DEG = [0, 0, 0, 1.5, 1.5, 1.5]


def _peer_filter(skew: float, lead_deg: float) -> tuple[np.ndarray, np.ndarray]:
    """Thiran's all-pass filter of order 2, and a lag whose integral forgets in five cycles."""
    first, second = -2 * skew / (skew + 3), skew * (skew + 1) / ((skew + 3) * (skew + 4))
    top, bottom = [second, first, 1], [1, first, second]
    if lead_deg:
        lead, pole = np.radians(lead_deg), 50 / 5
        corner = 2 * np.pi * 50 * np.tan(lead)
        lag_top, lag_bottom = signal.bilinear([1, pole + corner], [1, pole], RATE)
        top, bottom = np.convolve(top, lag_top), np.convolve(bottom, lag_bottom)
    return np.float32(GAIN) * np.float32(top), np.float32(bottom)


def rows() -> Iterator[Row]:
    volts = waveform(RATE, SECONDS, rms=230, channels=3, harmonics={5: 0.04})
    frames = (np.hstack([volts, volts]) / GAIN + BIAS).round().astype(np.uint16)
    ones = [
        pq.Correction(gain=GAIN, bias=BIAS, skew_s=skew / RATE, lead_deg=lead_deg)
        for skew, lead_deg in zip(SKEWS, LEADS_DEG, strict=True)
    ]
    calibration = pq.Calibration(voltages=ones[:3], currents=ones[3:], word="uint16", bits=12)
    adc = pq.Adc(pq.Config(RATE, channels=3, calibration=calibration))
    filters = list(map(_peer_filter, SKEWS, LEADS_DEG))

    def peer() -> np.ndarray:
        columns = frames.T.astype(np.float32, order="C") - np.float32(BIAS)
        return np.stack([signal.lfilter(*f, x) for f, x in zip(filters, columns, strict=True)], 1)

    np.testing.assert_allclose(adc.process(frames).samples[RATE:], peer()[RATE:], atol=0.5)
    ours, theirs = best_seconds(lambda: adc.process(frames), peer, clock=time.thread_time)
    to_ns = 1e9 / len(frames)
    yield Row("`Adc`, correcting six channels", "frame", ours * to_ns, "SciPy", theirs * to_ns)
