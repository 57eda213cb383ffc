"""Maximum-likelihood fit of the harmonic model's noise levels and start (Xi et al. 2017)."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyembedpq import _core
from pyembedpq.config import Model

MOST_ITERATIONS = 300
RESTARTS = 2
LONGEST_MEMORY_CYCLES = 100
NOISE_RANGE_PU = (1e-6, 1.0)
LARGEST_PROCESS_RATIO = 1000.0
MEDIAN_FOURTH_DIFFERENCE = 5.6  # of white noise, in its deviations
FLAT_SLOPE = 0.05  # of -2 log-likelihood against a level's logarithm
NEAR_BOUND = 0.02  # in logarithms: a level within 2 % of its bound rests on it


@dataclass(frozen=True, eq=False)
class Parameters:
    """Deviations in per unit, with a value for each state: the orders' pairs, then DC's."""

    noise: float
    process: np.ndarray
    initial: np.ndarray
    initial_deviation: np.ndarray


@dataclass(frozen=True, eq=False)
class Fit:
    """`bound` is -1, 0 or 1 for the noise and then each state's process noise."""

    parameters: Parameters
    neg2_log_likelihood: float
    bound: np.ndarray
    failure: str | None


class Likelihood:
    """Eq. 10 for samples of shape (n, channels) in per unit, under the transition of a model."""

    def __init__(self, samples: np.ndarray, model: Model) -> None:
        self.samples = np.ascontiguousarray(samples, float)
        self.count = int(np.isfinite(samples).all(axis=1).sum()) * samples.shape[1]
        self.cycle = model.rate / model.nominal_hz
        self.phasor_states = 2 * len(model._orders)
        step = (
            2 * np.pi * np.array(model._orders) * (model.start_hz or model.nominal_hz) / model.rate
        )
        self.rotation_cos = np.repeat(np.cos(step), 2)
        self.rotation_sin = np.outer(np.sin(step), [-1, 1]).ravel()
        if model.dc:
            self.rotation_cos = np.append(
                self.rotation_cos, [1, np.exp(-model.dc_decay_per_s / model.rate)]
            )
            self.rotation_sin = np.append(self.rotation_sin, [1 / self.cycle, 0])

    def __call__(self, at: Parameters) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """The value; its gradient by Q and R; the initial state's score and information."""
        by_state = [
            self.rotation_cos,
            self.rotation_sin,
            at.process**2,
            at.initial,
            at.initial_deviation**2,
        ]
        return _core.likelihood.evaluate(self.samples, np.array(by_state), at.noise**2)

    def process_ratios(self, memory_cycles: float) -> np.ndarray:
        """Process noise over measurement noise for a time constant, as ``pq_model_process``."""
        ratios = np.full(len(self.rotation_cos), np.sqrt(2) / (memory_cycles * self.cycle))
        ratios[self.phasor_states + 1 :] /= memory_cycles
        return ratios


def _fit_noise(likelihood: Likelihood, start: Parameters, step: Callable[[float], object]) -> Fit:
    """Search the logarithms of the noise, and of each process noise relative to it."""
    from scipy.optimize import Bounds, minimize

    def parameters(logs: np.ndarray) -> Parameters:
        noise, process = np.exp(logs[0]), np.exp(logs[0] + logs[1:])
        return Parameters(float(noise), process, start.initial, start.initial_deviation)

    def objective(logs: np.ndarray) -> tuple[float, np.ndarray]:
        at = parameters(logs)
        value, gradient, _, _ = likelihood(at)
        by_process = 2 * at.process**2 * gradient[:-1]
        by_noise = 2 * at.noise**2 * gradient[-1] + by_process.sum()
        return value / likelihood.count, np.append(by_noise, by_process) / likelihood.count

    low = np.log([NOISE_RANGE_PU[0], *likelihood.process_ratios(LONGEST_MEMORY_CYCLES)])
    high = np.log([NOISE_RANGE_PU[1], *[LARGEST_PROCESS_RATIO] * len(start.process)])
    first = np.log([start.noise, *start.process / start.noise]).clip(low, high)
    found = minimize(
        objective,
        first,
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(low, high),
        callback=lambda intermediate_result: step(intermediate_result.fun * likelihood.count),
        options={
            "maxiter": MOST_ITERATIONS,
            "maxcor": 30,
            "ftol": 1e-4 / likelihood.count / 30,
            "gtol": 0.01 / likelihood.count,
        },
    )
    logs, slope = found.x, found.jac * likelihood.count
    # In logarithms the way down to zero is a plateau, on which the search stops short of the bound.
    idle = np.append(False, (slope[1:] >= 0) & (slope[1:] < FLAT_SLOPE))
    for index in np.flatnonzero(idle):
        lowered = np.where(np.arange(len(logs)) == index, low, logs)
        if objective(lowered)[0] <= found.fun:
            logs = lowered
    bound = (logs >= high - NEAR_BOUND).astype(int) - (logs <= low + NEAR_BOUND)
    # A line search also gives up at the optimum, once rounding hides what is left of the slope.
    level = np.abs(slope[bound == 0]).max(initial=0) < FLAT_SLOPE * np.sqrt(likelihood.count)
    failure = None if level else "the search stalled on a slope"
    if found.status == 1:
        failure = f"it was still moving after {MOST_ITERATIONS} steps"
    return Fit(parameters(logs), likelihood(parameters(logs))[0], bound, failure)


def _fit_start(likelihood: Likelihood, at: Parameters) -> Parameters:
    """The phasors at the first sample given all the samples, and how well they are known.

    With the start fitted, eq. 10 falls without end as its covariance goes to zero. So the
    covariance is that of the estimate, plus the spread between channels, which share one start.
    """
    _, _, score, information = likelihood(at)
    prior = at.initial_deviation**2
    starts = at.initial + prior * score
    least = at.noise**2 / len(likelihood.samples)
    variance = np.maximum(prior - prior**2 * information.diagonal(), least) + starts.var(axis=0)
    phasor = np.arange(len(prior)) < likelihood.phasor_states  # the kernel's DC start is fixed
    initial = np.where(phasor, starts.mean(axis=0).clip(-1000, 1000), at.initial)
    deviation = np.where(phasor, np.sqrt(variance).clip(max=1000), at.initial_deviation)
    return Parameters(at.noise, at.process, initial, deviation)


def fit(likelihood: Likelihood, step: Callable[[float], object] = lambda value: None) -> Fit:
    """Fit the noise levels from a wide start, then the start, then the levels again."""
    states = len(likelihood.rotation_cos)
    differences = np.abs(np.diff(likelihood.samples, 4, axis=0))
    differences = differences[np.isfinite(differences)]
    noise = np.median(differences) / MEDIAN_FOURTH_DIFFERENCE if differences.size else 0.01
    noise = float(np.clip(noise, 1e-4, 0.3))
    process = noise * likelihood.process_ratios(0.25)
    wide = _fit_noise(
        likelihood, Parameters(noise, process, np.zeros(states), np.ones(states)), step
    )
    found = _fit_noise(likelihood, _fit_start(likelihood, wide.parameters), step)
    for _ in range(RESTARTS):  # a fresh search drops the curvature that misled the last
        if found.failure:
            found = _fit_noise(likelihood, found.parameters, step)
    return found
