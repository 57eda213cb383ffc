"""The streaming wavelet filter bank."""

import struct

import numpy as np

from pyembedpq._arguments import aligned
from pyembedpq._core import kalman
from pyembedpq._front.wavelet import MAX_TAPS, WaveletFront
from pyembedpq._kernel import Kernel
from pyembedpq.results import WaveletResult


class WaveletBank(WaveletFront, Kernel):
    """A decimating db4 filter bank for one channel, with its inverse.

    The coefficients are those of ``pywt.wavedec(x, "db4", mode="zero")``, as they become known.

    Parameters
    ----------
    levels : int
    taps : sequence of float, optional
        Another orthogonal wavelet's decomposition low-pass filter, of up to 128 taps.
    """

    def _begin(self) -> None:
        config = struct.pack("<2I", self.levels, len(self._low))
        config += self._low.tobytes().ljust(4 * MAX_TAPS, b"\0")
        self._start(config, kalman.wavelet_bytes, kalman.wavelet_init)
        self._inverse = Kernel()
        self._inverse._start(config, kalman.synthesis_bytes, kalman.synthesis_init)

    def _analyse(self, samples: np.ndarray) -> WaveletResult:
        with self._lock:
            counts = self._counts(kalman.wavelet_phase(self._memory), len(samples))
            bands = [aligned((count,), np.float32) for count in (*counts, counts[-1])]
            kalman.wavelet_process(self._memory, samples, bands)
        return WaveletResult(bands[-1], tuple(bands[:-1]), len(samples))

    def _synthesise(self, coefficients: WaveletResult, details: bool) -> np.ndarray:
        memory = self._inverse._memory
        with self._inverse._lock:
            bands = self._bands(coefficients, kalman.synthesis_phase(memory), details)
            samples = np.empty(coefficients.samples, np.float32)
            kalman.synthesis_process(memory, bands, samples)
        return samples
