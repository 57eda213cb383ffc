"""The estimators and trackers by the names that ``--method`` and ``--tracker`` take."""

from pyembedpq.config import Config
from pyembedpq.errors import ConfigError
from pyembedpq.kernels.adc import add_front_end
from pyembedpq.kernels.estimator import Estimator, Tracker
from pyembedpq.kernels.harmonics import HarmonicFilter
from pyembedpq.kernels.model import model_arguments
from pyembedpq.kernels.registry import make_kernel

__all__ = ["METHODS", "TRACKERS", "frequency_tracker", "harmonic_estimator"]

# The first of each is the monitor's own. The others are the presets of those names.
METHODS = ("sqrt-kf", "enkf", "ukf", "rls", "rlms", "dft")
TRACKERS = ("wavelet", "joint")


def harmonic_estimator(method: str, config: Config) -> Estimator:
    """Make a harmonic estimator by name, so that methods can be compared on the same settings.

    Parameters
    ----------
    method : str
        One of `METHODS`.
    config : Config
        The estimator takes the settings that apply to it, and ignores the rest.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> samples = pq.signals.waveform(3200, 0.2, rms=230)
    >>> config = pq.Config(rate=3200, nominal_rms=230)
    >>> for method in ("sqrt-kf", "dft"):
    ...     result = pq.methods.harmonic_estimator(method, config).process(samples)
    ...     print(f"{method}: {result.fundamental_rms[-1]:.1f} V")
    sqrt-kf: 230.0 V
    dft: 230.0 V
    """
    if method not in METHODS:
        raise ConfigError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    if method == METHODS[0]:
        arguments = model_arguments(config)
        estimator = HarmonicFilter(**arguments, reopen_all=False, quantity=config.quantity)
        add_front_end(estimator, config)
    else:
        estimator = make_kernel(method, config)
    if config.start_hz is not None:
        estimator.set_frequency(config.start_hz)
    return estimator


def frequency_tracker(tracker: str, config: Config) -> Tracker:
    """Make a frequency tracker by name, so that trackers can be compared on the same settings.

    Parameters
    ----------
    tracker : str
        "wavelet" for a `FrequencyTracker`, or "joint" for a `JointTracker`.
    config : Config
        The tracker takes the settings that apply to it, and ignores the rest.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> samples = pq.signals.waveform(3200, 0.5, hz=49.9)
    >>> for name in pq.methods.TRACKERS:
    ...     result = pq.methods.frequency_tracker(name, pq.Config(rate=3200)).process(samples)
    ...     print(f"{name}: {result.frequency_hz[-1]:.2f} Hz")
    wavelet: 49.90 Hz
    joint: 49.90 Hz
    """
    if tracker not in TRACKERS:
        raise ConfigError(f"there is no tracker {tracker!r}; choose from {', '.join(TRACKERS)}")
    return make_kernel("frequency" if tracker == TRACKERS[0] else tracker, config)
