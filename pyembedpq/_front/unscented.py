"""Arguments and results of the unscented filters, shared by the kernels and their twins."""

import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._arguments import as_block, number, switch
from pyembedpq._front.phasors import EstimatorFront, _model
from pyembedpq.errors import ConfigError, InputError

MAX_SIZE = 256
LIMIT = 1e9

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True, eq=False)
class UnscentedResult:
    """One block through an `UnscentedFilter`, with a row for each step.

    Attributes
    ----------
    state, deviation : float32 array, (steps, states)
        The estimate after the step's measurements, and its standard deviation.
    predicted : float32 array, (steps, measurements)
        What the filter expected to measure.
    flags : uint8 array, (steps,)
        `Flag.BAD_SAMPLE` where a measurement was missing. `Flag.HELD` where the model gave NaN
        or a value beyond 1e9, so that the estimate was left as it stood.
    """

    state: np.ndarray
    deviation: np.ndarray
    predicted: np.ndarray
    flags: np.ndarray


def _array(name: str, value: ArrayLike, limit: float) -> np.ndarray:
    try:
        array = np.asarray(value).astype(float, casting="same_kind")
    except (TypeError, ValueError):
        raise ConfigError(f"{name} must be an array of real numbers, not {value!r}") from None
    if not np.all(np.abs(array) <= limit):
        raise ConfigError(f"{name} has a value that is NaN or beyond {limit:g}; scale the model")
    return array


def _root(name: str, covariance: ArrayLike, size: int) -> np.ndarray:
    """The upper triangular root of one variance, a variance for each, or a whole matrix."""
    matrix = _array(name, covariance, LIMIT**2)
    if matrix.shape in ((), (size,)):
        matrix = np.eye(size) * matrix
    if matrix.shape != (size, size):
        raise ConfigError(
            f"{name} has shape {matrix.shape}; give one variance, {size}, or a {size} x {size}"
            " matrix"
        )
    # Judged as correlations, so that a small variance counts as much as a large one.
    scale = np.sqrt(np.abs(np.diag(matrix)))
    divisor = np.where(scale > 0, scale, 1)
    correlation = matrix / np.outer(divisor, divisor)
    values, vectors = np.linalg.eigh(correlation)
    if values[0] < -1e-5 or np.abs(correlation - correlation.T).max() > 1e-5:
        raise ConfigError(f"{name} is no covariance; it must be symmetric positive semidefinite")
    root = np.linalg.qr((vectors * np.sqrt(values.clip(0))).T, mode="r") * scale
    return np.ascontiguousarray(root, np.float32)


class UnscentedFront:
    """A user's model, checked and made into functions of all the sigma points at once."""

    def __init__(
        self,
        transition: Callable[..., ArrayLike],
        observe: Callable[..., ArrayLike],
        *,
        state: ArrayLike,
        covariance: ArrayLike,
        process_covariance: ArrayLike,
        noise_covariance: ArrayLike,
        alpha: float = 1.0,
        beta: float = 2.0,
        kappa: float = 0.0,
        vectorized: bool = False,
    ) -> None:
        if not (callable(transition) and callable(observe)):
            raise ConfigError("transition and observe must be functions of the state")
        self._transition, self._observe = transition, observe
        self._vectorized = switch("vectorized", vectorized)
        start = np.atleast_1d(_array("state", state, LIMIT)).astype(np.float32)
        if start.ndim != 1 or not 1 <= start.size <= MAX_SIZE:
            raise ConfigError(f"state has shape {start.shape}; give 1 to {MAX_SIZE} numbers")
        n = self._states = start.size
        m = self._measurements = self._evaluate(observe, "observe", start[None], (), None).size
        if not 1 <= m <= MAX_SIZE:
            raise ConfigError(f"observe gives {m} measurements; it must give 1 to {MAX_SIZE}")
        alpha, beta = number("alpha", alpha, 0.1, 1), number("beta", beta, 0, 10)
        kappa = number("kappa", kappa, max(1 - n, -beta * n / alpha**2), 100)
        self._process_root = _root("process_covariance", process_covariance, n)
        self._noise_root = _root("noise_covariance", noise_covariance, m)
        config = struct.pack("<2I3f", n, m, alpha, beta, kappa)
        self._begin(config, start, _root("covariance", covariance, n))

    def _begin(self, config: bytes, state: np.ndarray, root: np.ndarray) -> None:
        raise NotImplementedError

    def _run(self, f: Function, h: Function, measured: np.ndarray, out: UnscentedResult) -> None:
        raise NotImplementedError

    def snapshot(self) -> bytes:
        raise NotImplementedError

    def _evaluate(
        self,
        function: Callable[..., ArrayLike],
        name: str,
        points: np.ndarray,
        extra: tuple[Any, ...],
        width: int | None,
    ) -> np.ndarray:
        given = points.astype(float)
        answer: Any = (
            function(given, *extra) if self._vectorized else [function(x, *extra) for x in given]
        )
        try:
            with np.errstate(over="ignore"):
                rows = np.asarray(answer).astype(np.float32, casting="same_kind")
        except (TypeError, ValueError) as cause:
            raise ConfigError(f"{name} must return real numbers: {cause}") from None
        rows = rows[:, None] if rows.ndim == 1 else rows
        if rows.ndim != 2 or rows.shape != (len(points), width or rows.shape[1]):
            raise ConfigError(
                f"{name} gave shape {rows.shape} for {len(points)} points; it must give a row of"
                f" {width or 'one or more'} numbers for each"
            )
        return rows

    def process(self, measurements: ArrayLike, inputs: Any = None) -> UnscentedResult:
        """Predict and update once for each row. If the model raises, the whole block is undone.

        Parameters
        ----------
        measurements : array, (steps, measurements)
            Or (steps,) for a single measurement. NaN marks one that is missing.
        inputs : sequence, optional
            One item a step, which is passed on as ``transition(x, item)``.
        """
        n, m = self._states, self._measurements
        measured, _ = as_block(measurements, m)
        steps = len(measured)
        if inputs is not None and (not hasattr(inputs, "__len__") or len(inputs) != steps):
            raise InputError(f"inputs must be a sequence with an item for each of {steps} steps")
        extras = iter([()] * steps) if inputs is None else zip(inputs)
        result = UnscentedResult(
            state=np.zeros((steps, n), np.float32),
            deviation=np.zeros((steps, n), np.float32),
            predicted=np.zeros((steps, m), np.float32),
            flags=np.zeros(steps, np.uint8),
        )
        self._run(
            lambda points: self._evaluate(self._transition, "transition", points, next(extras), n),
            lambda points: self._evaluate(self._observe, "observe", points, (), m),
            measured,
            result,
        )
        return result

    def _floats(self) -> np.ndarray:
        """The floats of the ``pq_ukf`` struct, then the state and the root."""
        return np.frombuffer(self.snapshot(), np.float32, offset=8).astype(float)

    @property
    def state(self) -> np.ndarray:
        """The present estimate."""
        return self._floats()[3 : 3 + self._states]

    @property
    def covariance(self) -> np.ndarray:
        """The present estimate's covariance."""
        n = self._states
        root = self._floats()[3 + n : 3 + n + n * n].reshape(n, n)
        return root.T @ root

    @property
    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The sigma points' weights in the mean and in the covariance, the centre first."""
        _, weight, shift = self._floats()[:3]
        outer = np.full(2 * self._states, weight)
        centre = 1 - outer.sum()
        return np.r_[centre, outer], np.r_[centre + 1 + shift * (outer.sum() * shift - 2), outer]


class UnscentedHarmonicFront(EstimatorFront):
    def __init__(
        self,
        rate: float,
        nominal_hz: float = 50.0,
        orders: Iterable[float] | None = None,
        channels: int = 1,
        nominal_rms: float = 1.0,
        *,
        memory_cycles: float = 1.0,
    ) -> None:
        self._model = _model(rate, nominal_hz, orders, channels, nominal_rms)
        self._memory_cycles = number("memory_cycles", memory_cycles, 0.25, 100)
        self._begin(self._model.pack() + struct.pack("<f", self._memory_cycles))
