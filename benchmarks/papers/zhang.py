"""Zhang et al. (2015): frequency tracking through a step and a ramp."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import pywt

import pyembedpq as pq
from benchmarks.markdown import table
from benchmarks.papers.scoring import (
    SEEDS,
    best_setting,
    cell,
    deviation_at,
    median,
    noisy,
    settling_ms,
)
from pyembedpq.kernels.baselines import SineTracker

RATE = 3200
NOMINAL_RMS = 220 / np.sqrt(2)
TIME = np.arange(-round(0.8 * RATE), round(0.9 * RATE)) / RATE  # the change is at 0
LONG_WAVELET = "db38"  # the longest in PyWavelets; the paper has db40
FREQUENCY = {
    "steady": lambda time: np.full(len(time), 50.0),
    "off nominal": lambda time: np.full(len(time), 50.5),
    "first step": lambda time: np.where(time >= 0, 54.0, 50.0),
    "both steps": lambda time: np.select([time >= 0.04, time >= 0], [52.0, 54.0], 50.0),
    "ramp": lambda time: 50 + 20 * time.clip(0, 0.1),
}
Tracker = Callable[[np.ndarray], np.ndarray]


def signal(case: str, snr_db: float, seed: int) -> tuple[np.ndarray, np.ndarray]:
    """Section 3's signal and its fundamental. The seed also picks the point on the wave."""
    turns = np.cumsum(FREQUENCY[case](TIME - 0.5 / RATE)) / RATE + 0.618034 * seed
    changed = (TIME >= 0) & ("step" in case)
    angle, peak = 2 * np.pi * turns + np.pi / 4 * changed, 220 - 66 * changed
    fundamental = peak * np.sin(angle)
    wave = fundamental + peak * (
        np.sin(3 * angle + np.pi / 6) / 6 + np.sin(5 * angle) / 12 + np.sin(7 * angle) / 18
    )
    return noisy(wave, deviation_at(wave[TIME < 0], snr_db), seed), fundamental


def joint(samples: np.ndarray) -> np.ndarray:
    return pq.JointTracker(RATE, nominal_rms=NOMINAL_RMS).process(samples).frequency_hz


def wavelet(samples: np.ndarray) -> np.ndarray:
    return pq.FrequencyTracker(RATE, nominal_rms=NOMINAL_RMS).process(samples).frequency_hz


def extracted(samples: np.ndarray, name: str) -> tuple[np.ndarray, int]:
    """Section 3.1: the band under 100 Hz, and how many samples late it is."""
    bank = pq.WaveletBank(4, taps=pywt.Wavelet(name).dec_lo)
    return bank.reconstruct(bank.process(samples), details=False), bank.reconstruction_delay


def _delay_ms(name: str) -> float:
    return 1000 * extracted(signal("steady", 80, 0)[0], name)[1] / RATE


def published(samples: np.ndarray, name: str, memory: float, live: bool = True) -> np.ndarray:
    """The paper's pipeline. Unless `live`, the bank's delay is taken out, as in the paper."""
    band, delay = extracted(samples, name)
    tracker = SineTracker(RATE, nominal_rms=NOMINAL_RMS, memory_cycles=memory)
    hz = tracker.process(band).frequency_hz
    return hz if live else np.roll(hz, -delay)


def _error(tracker: Tracker, case: str, snr_db: float, seed: int, since: float, until: float):
    error = tracker(signal(case, snr_db, seed)[0]) - FREQUENCY[case](TIME)
    return 1000 * error[(since <= TIME) & (until > TIME)]


class Scores(NamedTuple):
    """In mHz and ms. A settling time is the worse of the paper's two steps."""

    steady: float
    off_nominal: float
    within_50: float
    within_5: float
    ramp: float


def trial(tracker: Tracker, snr_db: float, seed: int) -> Scores:
    error = partial(_error, tracker, snr_db=snr_db, seed=seed)
    steps = error("first step", since=0, until=0.5), error("both steps", since=0.04, until=0.54)
    return Scores(
        *(np.abs(error(case, since=0, until=0.2)).max() for case in ("steady", "off nominal")),
        *(max(settling_ms(each, limit, RATE) for each in steps) for limit in (50, 5)),
        np.abs(error("ramp", since=0.05, until=0.1)).max(),
    )


def scores(tracker: Tracker, snr_db: float = 80) -> Scores:
    return Scores(*median(partial(trial, tracker, snr_db)))


def published_memory(name: str) -> float:
    """The setting that comes within 50 mHz soonest or, if none ever does, the steadiest."""

    def cost(memory: float, seed: int) -> float:
        found = trial(partial(published, name=name, memory=memory), 80, seed)
        return min(found.within_50, 1000 + found.off_nominal)

    return best_setting([0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 2.5, 3, 4], cost)


def extraction_percent(name: str, case: str) -> float:
    """The worst error of the extracted fundamental's waveform, relative to its peak."""

    def error(seed: int) -> float:
        samples, fundamental = signal(case, 80, seed)
        if name == "kalman":
            monitor = pq.Monitor(pq.Config(RATE, nominal_rms=NOMINAL_RMS))
            wave, delay = np.sqrt(2) * monitor.process(samples, phasors=True).phasors[:, 0].real, 0
        else:
            wave, delay = extracted(samples, name)
        return np.abs(np.roll(wave, -delay) - fundamental)[(TIME >= 0) & (TIME < 0.2)].max() / 2.2

    return median(error)


def tables() -> dict[str, str]:
    rows = [["Paper (noise not stated)", "0.5", "", "", "28", "5, at a lag of 20 ms"]]
    trackers = {f"`joint`, {snr_db} dB": (joint, snr_db) for snr_db in (80, 60, 40)}
    trackers["`wavelet`, 80 dB"] = wavelet, 80
    banks = "db4", LONG_WAVELET
    for name in banks:
        pipeline = partial(published, name=name, memory=published_memory(name))
        trackers[f"As published, {name}, live"] = pipeline, 80
        trackers[f"As published, {name}, delay removed"] = partial(pipeline, live=False), 80
    rows += [[label, *(cell(x, 3) for x in scores(*each))] for label, each in trackers.items()]
    worst = np.max([trial(joint, 80, seed) for seed in SEEDS], axis=0)
    rows.insert(2, ["`joint`, 80 dB, worst seed", *map(cell, worst)])
    errors = [
        [label, *(f"{cell(extraction_percent(name, case), 2)} %" for name in (*banks, "kalman"))]
        for label, case in (("At 50 Hz", "steady"), ("At 50.5 Hz", "off nominal"))
    ]
    return {
        "zhang-tracking": table(
            [
                "Tracker",
                "At 50 Hz, mHz",
                "At 50.5 Hz, mHz",
                "Steps: ms until within 50 mHz",
                "ms until within 5 mHz",
                "Ramp, mHz",
            ],
            rows,
        ),
        "zhang-extraction": table(
            ["Fundamental from", *banks, "`Monitor`'s phasor"],
            [*errors, ["Delay", *(f"{_delay_ms(name):.0f} ms" for name in banks), "None"]],
        ),
    }


def plot(figure) -> None:
    """Figures 3 and 4."""
    shown = (TIME >= -0.02) & (TIME < 0.2)
    trackers = {
        "joint": joint,
        "wavelet": wavelet,
        "as published, db4, live": partial(published, name="db4", memory=published_memory("db4")),
    }
    titles = {"both steps": "Step of amplitude, phase and frequency", "ramp": "Ramp of 20 Hz/s"}
    for axis, (case, title) in zip(figure.subplots(1, 2), titles.items(), strict=True):
        for label, tracker in trackers.items():
            axis.plot(1000 * TIME[shown], tracker(signal(case, 80, 0)[0])[shown], label=label)
        axis.plot(1000 * TIME[shown], FREQUENCY[case](TIME[shown]), "k--", label="true")
        axis.set(title=title, xlabel="ms", ylabel="Hz")
    figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=4)
