"""The square-root unscented Kalman filter, for a model of your own: ``pq_ukf``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq import _core
from pyembedpq._arguments import as_block, number, switch
from pyembedpq.errors import ConfigError, InputError
from pyembedpq.kernels.kernel import Kernel, pieces, zeroed_memory
from pyembedpq.kernels.layout import FLOAT, UINT32, layout, pack

MAX_SIZE = 256
UKF_LIMIT = 1e9
MIN_ALPHA = 0.1  # float32 cannot resolve sigma points that are closer to the mean
MAX_BETA = 10
MAX_KAPPA = 100
_CORRELATION_TOLERANCE = 1e-5  # lets through a covariance that was rounded to float32
CONFIG = layout(
    "pq_ukf_config", states=UINT32, measurements=UINT32, alpha=FLOAT, beta=FLOAT, kappa=FLOAT
)
HEAD = layout(  # the state and the root follow it
    "pq_ukf", states=UINT32, measurements=UINT32, spread=FLOAT, weight=FLOAT, shift=FLOAT
)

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
    matrix = _array(name, covariance, UKF_LIMIT**2)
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
    if max(-values[0], np.abs(correlation - correlation.T).max()) > _CORRELATION_TOLERANCE:
        raise ConfigError(f"{name} is no covariance; it must be symmetric positive semidefinite")
    root = np.linalg.qr((vectors * np.sqrt(values.clip(0))).T, mode="r") * scale
    return np.ascontiguousarray(root, np.float32)


class UnscentedFilter(Kernel):
    """A square-root unscented Kalman filter in float32, for a model with additive noise.

    Parameters
    ----------
    transition, observe : callable
        Each takes a state, and gives the next state or the measurements expected in it.
    state : array
        The estimate before the first step: 1 to 256 numbers, best scaled to be of order 1.
    covariance, process_covariance, noise_covariance : float or array
        Of that estimate, of the noise added at each step, and of the measurements' noise: one
        variance for all, one for each, or a whole matrix.
    alpha, beta, kappa : float
        The sigma points' scaling. `alpha` is from 0.1 to 1, as float32 cannot resolve less.
    vectorized : bool
        Call each function once a step, with all the sigma points as rows. This is much faster.

    Examples
    --------
    Estimate a constant from measurements of its square, which is 2:

    >>> import pyembedpq as pq
    >>> ukf = pq.UnscentedFilter(
    ...     transition=lambda x: x,
    ...     observe=lambda x: x**2,
    ...     state=[1.0],
    ...     covariance=0.25,
    ...     process_covariance=1e-4,
    ...     noise_covariance=0.01,
    ... )
    >>> result = ukf.process([2.0] * 50)
    >>> print(f"{result.state[-1, 0]:.2f}")
    1.41
    """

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
        start = np.atleast_1d(_array("state", state, UKF_LIMIT)).astype(np.float32)
        if start.ndim != 1 or not 1 <= start.size <= MAX_SIZE:
            raise ConfigError(f"state has shape {start.shape}; give 1 to {MAX_SIZE} numbers")
        n = self._states = start.size
        m = self._measurements = self._evaluate(observe, "observe", start[None], (), None).size
        if not 1 <= m <= MAX_SIZE:
            raise ConfigError(f"observe gives {m} measurements; it must give 1 to {MAX_SIZE}")
        alpha, beta = number("alpha", alpha, MIN_ALPHA, 1), number("beta", beta, 0, MAX_BETA)
        kappa = number("kappa", kappa, max(1 - n, -beta * n / alpha**2), MAX_KAPPA)
        self._process_root = _root("process_covariance", process_covariance, n)
        self._noise_root = _root("noise_covariance", noise_covariance, m)
        self._first_state, self._first_root = start, _root("covariance", covariance, n)
        self._start(pack(CONFIG, states=n, measurements=m, alpha=alpha, beta=beta, kappa=kappa))

    def _begin(self) -> None:
        self._memory = zeroed_memory(_core.kalman.ukf_bytes(self._config))
        _core.kalman.ukf_init(self._memory, self._config, self._first_state, self._first_root)

    def _filter(self, f: Function, h: Function, measured: np.ndarray, out: UnscentedResult) -> None:
        arrays = measured, out.state, out.deviation, out.predicted, out.flags
        memory = self._memory.copy()  # kept only if the model never raises
        for rows in pieces(len(measured), (self._states + self._measurements) ** 3):
            parts = (array[rows] for array in arrays)
            _core.kalman.ukf_process(memory, f, h, self._process_root, self._noise_root, *parts)
        self._memory = memory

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

        def transition(points: np.ndarray) -> np.ndarray:
            return self._evaluate(self._transition, "transition", points, next(extras), n)

        def observe(points: np.ndarray) -> np.ndarray:
            return self._evaluate(self._observe, "observe", points, (), m)

        with self._lock:
            self._filter(transition, observe, measured, result)
        return result

    def _state_and_root(self) -> tuple[np.ndarray, np.ndarray]:
        n = self._states
        rows = np.frombuffer(self.snapshot(), FLOAT, n + n * n, HEAD.itemsize).reshape(-1, n)
        return rows[0].astype(float), rows[1:].astype(float)

    @property
    def state(self) -> np.ndarray:
        """The present estimate."""
        return self._state_and_root()[0]

    @property
    def covariance(self) -> np.ndarray:
        """The present estimate's covariance."""
        root = self._state_and_root()[1]
        return root.T @ root

    @property
    def weights(self) -> tuple[np.ndarray, np.ndarray]:
        """The sigma points' weights in the mean and in the covariance, the centre first."""
        (head,) = np.frombuffer(self.snapshot(), HEAD, 1)
        weight, shift = float(head["weight"]), float(head["shift"])
        outer = np.full(2 * self._states, weight)
        centre = 1 - outer.sum()
        return np.r_[centre, outer], np.r_[centre + 1 + shift * (outer.sum() * shift - 2), outer]
