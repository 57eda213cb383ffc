"""Xi et al. (2017): maximum-likelihood tuning on a sag, a pulse, and a sag with harmonics."""

import time
import warnings
from typing import NamedTuple

import numpy as np

import pyembedpq as pq
from benchmarks.markdown import table
from benchmarks.papers.scoring import cell, median, noisy, rms
from pyembedpq.kernels.denoise import WaveletDenoiser
from pyembedpq.kernels.methods import harmonic_estimator

RATE = 10_000
NOISES = {40: 0.01, 30: 0.0316, 20: 0.1}
CASES = {1: "sag", 2: "pulse", 3: "harmonics"}
ORDERS = {1: [1], 2: [1], 3: [1, 3, 5]}
EDGES = {1: (500, 1201), 2: (803,), 3: (400, 800, 1201, 1601)}  # the pulse is too short for two
# The paper's Tables 1 to 3, by case and then 40, 30 and 20 dB.
PAPER_NOISE = {1: (0.00958, 0.0321, 0.0986), 2: (0.0097, 0.0297, 0.101), 3: (0.0107, 0.0313, 0.1)}
PAPER_TUNED = {
    1: (0.0182, 0.0248, 0.0432),
    2: (0.0109, 0.0174, 0.0258),
    3: (0.0246, 0.0335, 0.0534),
}
PAPER_FIXED = {1: (0.0193, 0.026, 0.0641), 2: (0.011, 0.0216, 0.0381), 3: (0.0252, 0.0403, 0.0838)}
PAPER_WAVELET = {
    1: (0.0648, 0.0656, 0.0811),
    2: (0.0382, 0.0415, 0.0625),
    3: (0.2477, 0.2479, 0.2583),
}
PAPER_SECONDS = {1: 4.96, 2: 4.87, 3: 22.4}


def signal(case: int) -> tuple[np.ndarray, np.ndarray]:
    """Eq. 11-15: the clean waveform, and its fundamental's amplitude."""
    k = np.arange(1500 if case == 2 else 2000)
    angle = 2 * np.pi * 50 * k / RATE

    def during(first: int, last: int) -> np.ndarray:
        return (k >= first) & (k <= last)

    sag = {1: 0.5 * during(500, 1200), 2: 0 * k, 3: 0.6 * during(800, 1200)}[case]
    wave = (1 - sag) * np.cos(angle)
    if case == 2:
        wave += during(803, 823) * 0.5 * np.exp(-10 * k / RATE)
    if case == 3:
        wave += during(400, 1600) * (0.23 * np.cos(3 * angle) + 0.13 * np.cos(5 * angle))
    return wave, 1 - sag


def tuned(case: int, samples: np.ndarray) -> "pq.tuning.Tuning":
    return pq.tune(samples, rate=RATE, nominal_hz=50, orders=ORDERS[case], dc=False)


def reopening(case: int) -> pq.HarmonicFilter:
    return pq.HarmonicFilter(RATE, orders=ORDERS[case], dc=False)


def fixed(case: int) -> pq.HarmonicFilter:
    """The paper does not give its fixed Q and R. These are one guess for all nine cells."""
    return pq.HarmonicFilter(
        RATE, orders=ORDERS[case], settle=False, dc=False, noise_pu=0.03, process_pu=0.01
    )


def denoised(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The waveform with its delay removed, and the samples at which edges showed."""
    denoiser = WaveletDenoiser()
    result = denoiser.process(np.pad(samples, (0, denoiser.delay), "symmetric"))
    edges = np.flatnonzero(result.flags[: len(samples)] & pq.Flag.CHANGE)
    return result.denoised[denoiser.delay :], edges


class Scores(NamedTuple):
    noise: float
    tuned: float
    reopening: float
    fixed: float
    wavelet: float
    edges_found: float
    edges_false: float


def scores(case: int, noise: float) -> Scores:
    """The noise estimate, each method's RMSE against the clean waveform, and the edges."""
    clean, _ = signal(case)

    def trial(seed: int) -> Scores:
        samples = noisy(clean, noise, seed)
        tuning = tuned(case, samples)
        filters = harmonic_estimator("sqrt-kf", tuning.fitted), reopening(case), fixed(case)
        smooth, edges = denoised(samples)
        waves = [each.process(samples).fitted for each in filters] + [smooth]
        lag = edges[:, None] - np.array(EDGES[case])
        timely = (lag >= 0) & (lag <= 0.01 * RATE)
        errors = (rms(wave - clean) for wave in waves)
        return Scores(tuning.noise_rms, *errors, timely.any(0).sum(), (~timely.any(1)).sum())

    return Scores(*median(trial))


def statsmodels_model(samples: np.ndarray, orders: list[float], hz: float = 50.0):
    """The same model. Its parameters are the logarithms of the deviations of the noise, of each
    state's process noise and of its start; and then the start."""
    from scipy.linalg import block_diag
    from statsmodels.tsa.statespace.mlemodel import MLEModel

    states = 2 * len(orders)

    class Harmonics(MLEModel):
        start_params = np.repeat([np.log(0.03), np.log(0.01), 0, 0], [1, states, states, states])

        def update(self, params, **options):
            params = super().update(params, **options)
            variances = np.exp(2 * params[:-states])
            self["obs_cov", 0, 0] = variances[0]
            self["state_cov"] = np.diag(variances[1 : 1 + states])
            self.ssm.initialize_known(params[-states:], np.diag(variances[1 + states :]))

    model = Harmonics(samples, k_states=states)
    steps = 2 * np.pi * hz * np.array(orders) / RATE
    turns = ([[np.cos(step), -np.sin(step)], [np.sin(step), np.cos(step)]] for step in steps)
    model["transition"], model["selection"] = block_diag(*turns), np.eye(states)
    model["design"] = np.tile([[1.0, 0.0]], len(orders))
    return model


def fit_times(case: int) -> tuple[float, float, float, float]:
    """CPU seconds of our fit and of statsmodels', at 30 dB; then their noise estimates."""
    samples = noisy(signal(case)[0], NOISES[30], 0)
    model = statsmodels_model(samples, ORDERS[case])
    tuned(case, samples)  # imports SciPy
    began = time.process_time()
    ours = tuned(case, samples)
    between = time.process_time()
    with warnings.catch_warnings(action="ignore"):
        theirs = model.fit(disp=False, maxiter=300, return_params=True)
    return between - began, time.process_time() - between, ours.noise_rms, np.exp(theirs[0])


def tables() -> dict[str, str]:
    noise_rows, error_rows, time_rows = [], [], []
    for case, name in CASES.items():
        for column, (decibels, noise) in enumerate(NOISES.items()):
            found, label = scores(case, noise), f"{case}, {name}, {decibels} dB"
            edges = f"{found.edges_found:g} of {len(EDGES[case])}", f"{found.edges_false:g}"
            noises = noise, PAPER_NOISE[case][column], found.noise
            noise_rows.append([label, *map(cell, noises), *edges])
            errors = (
                *(PAPER_TUNED[case][column], found.tuned, found.reopening),
                *(PAPER_FIXED[case][column], found.fixed),
                *(PAPER_WAVELET[case][column], found.wavelet),
            )
            error_rows.append([label, *(f"{error:.4f}" for error in errors)])
        ours, theirs, *noises = fit_times(case)
        timings = cell(PAPER_SECONDS[case]), cell(ours, 2), cell(theirs, 2), cell(theirs / ours, 2)
        time_rows.append([str(case), *timings, " and ".join(map(cell, noises))])
    return {
        "xi-noise": table(
            ["Case", "True noise", "Paper", "Ours", "Wavelet edges found", "False edges"],
            noise_rows,
        ),
        "xi-rmse": table(
            [
                "Case",
                "Tuned, paper",
                "Tuned, ours",
                "Reopening",
                "Fixed, paper",
                "Fixed, ours",
                "Wavelet, paper",
                "Wavelet, ours",
            ],
            error_rows,
        ),
        "xi-time": table(
            ["Case", "Paper, s", "Ours, s", "statsmodels, s", "Ratio", "Noise that each finds"],
            time_rows,
        ),
    }


def plot(figure) -> None:
    """Figures 3, 11 and 19, with the wavelet edges of Figures 7, 15 and 23."""
    axes = figure.subplots(2, 3, sharex="col", sharey="row")
    for case, (top, bottom) in zip(CASES, axes.T, strict=True):
        clean, amplitude = signal(case)
        samples, ms = noisy(clean, NOISES[30], 0), 1000 * np.arange(len(clean)) / RATE
        top.plot(ms, samples, color="0.45", linewidth=0.6, label="samples")
        edges = ms[denoised(samples)[1]]
        top.plot(edges, np.full(len(edges), 1.55), "v", color="C3", label="wavelet edge")
        top.set(title=f"Case {case}: {CASES[case]}, 30 dB")
        fitted = harmonic_estimator("sqrt-kf", tuned(case, samples).fitted)
        for label, each in (("tuned", fitted), ("reopening", reopening(case))):
            bottom.plot(ms, np.sqrt(2) * each.process(samples).fundamental_rms, label=label)
        bottom.plot(ms, amplitude, "k--", label="true")
        bottom.set(xlabel="ms", ylim=(0, 1.6))
    for first, label in zip(axes[:, 0], ("waveform, pu", "fundamental, pu"), strict=True):
        first.set(ylabel=label)
        first.legend(loc="lower left", ncols=3, columnspacing=1, handlelength=1.5)
    axes[0, 0].set(ylim=(-1.9, 1.7))
