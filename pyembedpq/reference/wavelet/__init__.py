"""The twins of ``csrc/wavelet``."""

from pyembedpq.reference.wavelet.wavelet import WaveletBank

__all__ = ["WaveletBank"]
