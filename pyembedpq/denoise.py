"""Wavelet threshold denoising, and edges from the detail levels."""

import numpy as np

from pyembedpq._core import estimators as core
from pyembedpq._front.denoise import DenoiseFront, DenoiseResult
from pyembedpq._kernel import pieces
from pyembedpq._phasors_kernel import KindKernel

__all__ = ["DenoiseResult", "WaveletDenoiser"]


class WaveletDenoiser(KindKernel, DenoiseFront):
    """Drops the wavelet details that are no more than noise, and flags those that stand out.

    It needs no model of the signal. A sag's edge shows only if the waveform steps or kinks there
    by well more than the noise; `Monitor` finds sags at any point on the wave.

    Parameters
    ----------
    levels : int
        The band under ``rate / 2**(levels + 1)`` passes as it is.
    taps : sequence of float, optional
        As for `WaveletBank`; by default db4.
    noise_rms : float, optional
        By default it is measured at the first level.
    threshold : float
        Details under this many times the noise are dropped.
    soft : bool
        Also shrink the details that are kept.
    edge_ratio : float
        A detail this many times its own level's deviation is an edge.
    """

    _kind = core.Kind.DENOISE

    def _run(self, samples: np.ndarray, out: DenoiseResult) -> None:
        with self._lock:
            for rows in pieces(len(samples), 16 * len(self._low)):
                core.denoise(self._memory, samples[rows], out.denoised[rows], out.flags[rows])
