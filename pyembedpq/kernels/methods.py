"""The estimators and trackers by the names that ``--method`` and ``--tracker`` take."""

from pyembedpq.config import Config
from pyembedpq.errors import ConfigError
from pyembedpq.kernels.estimator import Estimator, Tracker
from pyembedpq.kernels.harmonics import HarmonicFilter
from pyembedpq.kernels.model import model_arguments
from pyembedpq.kernels.registry import make_kernel

__all__ = ["METHODS", "TRACKERS", "frequency_tracker", "harmonic_estimator"]

# The first of each is the monitor's own. The others are the presets of those names.
METHODS = ("sqrt-kf", "enkf", "ukf", "rls", "rlms", "dft")
TRACKERS = ("wavelet", "joint")


def harmonic_estimator(method: str, config: Config) -> Estimator:
    """The estimator of that name, with as much of `config` as it has a use for."""
    if method not in METHODS:
        raise ConfigError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    if method == METHODS[0]:
        estimator = HarmonicFilter(**model_arguments(config), reopen_all=False)
    else:
        estimator = make_kernel(method, config)
    if config.start_hz is not None:
        estimator.set_frequency(config.start_hz)
    return estimator


def frequency_tracker(tracker: str, config: Config) -> Tracker:
    """The tracker of that name, with as much of `config` as it has a use for."""
    if tracker not in TRACKERS:
        raise ConfigError(f"there is no tracker {tracker!r}; choose from {', '.join(TRACKERS)}")
    return make_kernel("frequency" if tracker == TRACKERS[0] else tracker, config)
