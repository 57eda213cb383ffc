"""Power-quality estimators in C that give the same bits on a host and on a microcontroller."""

from pyembedpq._lazy import lazy_names

__version__ = "0.1.0"

__getattr__ = lazy_names(
    __name__,
    {
        "analysis": "analyze Analysis",
        "config": "Config",
        "config_file": "load_config save_config",
        "decay": "fit_decay",
        "denoise": "WaveletDenoiser",
        "ensemble": "EnsembleFilter",
        "errors": "Error ConfigError InputError LinkError MissingToolError",
        "frequency": "FrequencyTracker",
        "harmonics": "HarmonicFilter",
        "io": "read Recording",
        "joint": "JointTracker",
        "meter": "Meter",
        "monitor": "Monitor",
        "results": "Flag HarmonicResult FrequencyResult MonitorResult Event",
        "tuning": "tune Tuning",
        "unscented": "UnscentedFilter",
        "wavelet": "WaveletBank",
        "baselines": "",
        "batch": "",
        "export": "",
        "hil": "",
        "network": "",
        "reference": "",
        "report": "",
        "signals": "",
    },
)
