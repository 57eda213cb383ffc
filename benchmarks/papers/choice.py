"""Every ``--method`` and ``--tracker`` with its default settings, on the same signals."""

from collections.abc import Callable
from functools import partial

import numpy as np

import pyembedpq as pq
from benchmarks.markdown import table
from benchmarks.papers.scoring import cell, median, rms, settling_ms
from benchmarks.timing import best_seconds
from pyembedpq.kernels.methods import METHODS, TRACKERS, frequency_tracker, harmonic_estimator
from pyembedpq.signals import Step, waveform

RATE = 6400
CONFIG = pq.Config(RATE, nominal_rms=230)
HARMONICS = {3: 0.02, 5: 0.04, 7: 0.02}
TIME = np.arange(round(0.8 * RATE)) / RATE
LATE = TIME >= 0.4


def _signal(seed: int, **changes) -> np.ndarray:
    settings = {"harmonics": HARMONICS, "snr_db": 40, "phase_deg": 137.5 * seed} | changes
    return waveform(RATE, 0.8, rms=230, seed=seed, **settings)


def _estimator(name: str, config: pq.Config):
    if name == "HarmonicFilter":
        return pq.HarmonicFilter(config.rate, nominal_rms=config.nominal_rms)
    return harmonic_estimator(name, config)


def _method_trial(method: str, seed: int) -> list[float]:
    def levels(samples: np.ndarray) -> np.ndarray:
        result = _estimator(method, CONFIG).process(samples, phasors=True)
        return np.abs(result.phasors[LATE]) / 230

    truth = [1, *HARMONICS.values(), 0, 0, 0]
    steady, sag = _signal(seed), _signal(seed, steps=[Step(0.4, pu=0.5)])
    switched = np.where(LATE, _signal(seed, harmonics=HARMONICS | {5: 0.14}), steady)
    foreign = _signal(seed, harmonics=HARMONICS | {2: 0.05, 5.4: 0.02})
    return [
        100 * rms((levels(steady) - truth)[:, :4]),
        100 * rms((levels(foreign) - truth)[:, :4]),
        settling_ms(levels(sag)[:, 0] - 0.5, 0.02, RATE),
        settling_ms(levels(switched)[:, 2] - 0.14, 0.01, RATE),
    ]


def _tracker_trial(tracker: str, seed: int) -> list[float]:
    def error_mhz(hz: Callable, **changes) -> np.ndarray:
        found = frequency_tracker(tracker, CONFIG).process(_signal(seed, hz=hz, **changes))
        return 1000 * (found.frequency_hz - hz(TIME))[LATE]

    def steady(time: np.ndarray) -> np.ndarray:
        return np.full(len(time), 50.2)

    return [
        rms(error_mhz(steady)),
        rms(error_mhz(steady, harmonics=HARMONICS | {2: 0.05, 5.4: 0.02})),
        rms(error_mhz(lambda time: 50 + time)),
        np.abs(error_mhz(steady, steps=[Step(0.5, 0.08, pu=0.5, phase_deg=-20)])).max(),
        settling_ms(error_mhz(lambda time: 50 + 0.5 * (time >= 0.4)), 50, RATE),
    ]


def _rows(names: tuple[str, ...], make: Callable, trial: Callable) -> list[list[str]]:
    kernels, samples = [make(name, CONFIG) for name in names], _signal(0)
    seconds = best_seconds(*(partial(kernel.process, samples) for kernel in kernels))
    return [
        [
            f"`{name}`",
            *(cell(value, 2) for value in median(partial(trial, name))),
            cell(spent / seconds[0], 2),
            f"{len(kernel.snapshot()):,}",
        ]
        for name, kernel, spent in zip(names, kernels, seconds, strict=True)
    ]


def tables() -> dict[str, str]:
    cost = ["Host time, relative to the first row", "RAM, bytes"]
    methods = ["Method", "Steady, %", "Foreign parts, %", "Sag, ms", "Harmonic step, ms"]
    trackers = [
        "Tracker",
        "Steady, mHz",
        "Foreign parts, mHz",
        "On a ramp of 1 Hz/s, mHz",
        "Through a sag, worst mHz",
    ]
    return {
        "choice-methods": table(
            [*methods, *cost], _rows((*METHODS, "HarmonicFilter"), _estimator, _method_trial)
        ),
        "choice-trackers": table(
            [*trackers, "0.5 Hz step, ms", *cost],
            _rows(TRACKERS, frequency_tracker, _tracker_trial),
        ),
    }
