"""The estimators and trackers by the names that ``--method`` and ``--tracker`` take."""

import dataclasses
from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq.baselines import LeastSquaresFilter, SlidingDft
from pyembedpq.config import Config, Model
from pyembedpq.ensemble import EnsembleFilter
from pyembedpq.errors import ConfigError
from pyembedpq.frequency import FrequencyTracker
from pyembedpq.harmonics import HarmonicFilter
from pyembedpq.joint import JointTracker
from pyembedpq.results import FrequencyResult, HarmonicResult

__all__ = ["METHODS", "TRACKERS", "frequency_tracker", "harmonic_estimator"]


class Estimator(Protocol):
    def process(self, block: ArrayLike, *, phasors: bool = False) -> HarmonicResult: ...
    def set_frequency(self, hz: float) -> None: ...


class Tracker(Protocol):
    def process(self, block: ArrayLike) -> FrequencyResult: ...


def _signal(config: Config) -> dict[str, Any]:
    """These kernels have one nominal level. The lowest calls no live channel dead."""
    return {
        "rate": config.rate,
        "nominal_hz": config.nominal_hz,
        "orders": config.orders,
        "channels": config.channels,
        "nominal_rms": min(config._by_channel("nominal_rms")),
    }


def _model(config: Config) -> dict[str, Any]:
    fields = {field.name: getattr(config, field.name) for field in dataclasses.fields(Model)}
    return fields | _signal(config)


def _ensemble(config: Config) -> EnsembleFilter:
    process = config.process_pu
    if process is not None:  # its states do not turn, so an order's two share one deviation
        process = np.sqrt(np.square(process).reshape(-1, 2).mean(axis=1)).tolist()
    return EnsembleFilter(
        **_signal(config),
        noise_pu=config.noise_pu,
        memory_cycles=config.memory_cycles,
        process_pu=process,
        dc_process_pu=config.dc_process_pu,
    )


def _rlms(config: Config) -> LeastSquaresFilter:
    """Once started, the LMS step does two thirds of the following and RLS the rest."""
    memory = config.memory_cycles * config.rate / config.nominal_hz
    step = min(2 / 3 * 2 * (len(config._orders) + 1) / memory, 1)
    return LeastSquaresFilter(
        **_signal(config), memory_cycles=3 * config.memory_cycles, lms_step=step
    )


def _unscented(config: Config) -> Estimator:
    from pyembedpq.unscented import UnscentedHarmonicFilter

    return UnscentedHarmonicFilter(**_signal(config), memory_cycles=max(config.memory_cycles, 0.25))


_ESTIMATORS: dict[str, Callable[[Config], Estimator]] = {
    "sqrt-kf": lambda config: HarmonicFilter(**_model(config), reopen_all=False),  # as in Monitor
    "enkf": _ensemble,
    "ukf": _unscented,
    "rls": lambda config: LeastSquaresFilter(**_signal(config), memory_cycles=config.memory_cycles),
    "rlms": _rlms,
    "dft": lambda config: SlidingDft(**_signal(config)),
}
_TRACKERS: dict[str, Callable[[Config], Tracker]] = {
    "wavelet": lambda config: FrequencyTracker(**_model(config)),
    "joint": lambda config: JointTracker(**_signal(config)),
}
METHODS = tuple(_ESTIMATORS)
TRACKERS = tuple(_TRACKERS)


def harmonic_estimator(method: str, config: Config) -> Estimator:
    """The estimator of that name, with as much of `config` as it has a use for."""
    if method not in METHODS:
        raise ConfigError(f"there is no method {method!r}; choose from {', '.join(METHODS)}")
    estimator = _ESTIMATORS[method](config)
    if config.start_hz is not None:
        estimator.set_frequency(config.start_hz)
    return estimator


def frequency_tracker(tracker: str, config: Config) -> Tracker:
    """The tracker of that name, with as much of `config` as it has a use for."""
    if tracker not in TRACKERS:
        raise ConfigError(f"there is no tracker {tracker!r}; choose from {', '.join(TRACKERS)}")
    return _TRACKERS[tracker](config)
