"""A float32 twin of each C kernel, in plain Python and NumPy: slow, readable, and bit-exact."""

from pyembedpq._lazy import lazy_names

__getattr__ = lazy_names(
    __name__,
    {
        "baselines": "",
        "denoise": "WaveletDenoiser",
        "ensemble": "EnsembleFilter",
        "frequency": "FrequencyTracker",
        "harmonics": "HarmonicFilter",
        "joint": "JointTracker",
        "meter": "Meter",
        "monitor": "Monitor",
        "unscented": "UnscentedFilter",
        "wavelet": "WaveletBank",
    },
)
