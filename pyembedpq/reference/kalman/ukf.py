"""The twin of ``pq_ukf``. Equation numbers are those of Cisneros-Magaña et al. 2018."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import ukf
from pyembedpq.kernels.ukf import LIMIT, Function, UnscentedResult
from pyembedpq.reference.base.maths import F32, flush, flush_all, sqrt, total
from pyembedpq.reference.base.state import Field, aligned, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.results import Flag


def usable(*arrays: np.ndarray) -> bool:
    return all(np.all(np.abs(array) <= F32(LIMIT)) for array in arrays)


def absorb(root: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The triangular root of ``root.T @ root + rows.T @ rows``, by Householder reflections."""
    root, rows = flush_all(root), rows.copy()
    for k in range(len(root)):
        column, rest = rows[:, k : k + 1], rows[:, k + 1 :]
        squares = total(column * column)[0]
        if squares == 0:
            continue
        size = sqrt(root[k, k] * root[k, k] + squares)
        length = -size if root[k, k] < 0 else size
        lead = root[k, k] + length
        along = total(np.vstack([lead * root[k, k + 1 :], column * rest]))
        along = flush_all(along / (length * lead))
        root[k, k], root[k, k + 1 :] = length, flush_all(along * lead - root[k, k + 1 :])
        rest[:] = flush_all(rest - column * along)
    return root


def condition(above: np.ndarray, below: np.ndarray) -> None:
    """Rotate [slopes, root] into [innovation, gain] until no slope is left (eq. 21-23, 25)."""
    for row in below[::-1]:
        for k, top in enumerate(above):
            if row[k] == 0:
                continue
            length = sqrt(top[k] * top[k] + row[k] * row[k])
            cos, sin = flush(top[k] / length), flush(row[k] / length)
            top[:], row[:] = flush_all(cos * top + sin * row), flush_all(cos * row - sin * top)
            top[k], row[k] = length, 0


class SquareRootUkf:
    """An estimate, the upper triangular root of its covariance, and the two steps."""

    def __init__(
        self, states: int, measurements: int, alpha: float, beta: float, kappa: float
    ) -> None:
        self.states, self.measurements = states, measurements
        self._set_weights(F32(states), F32(alpha), F32(beta), F32(kappa))
        self.state = np.zeros(states, F32)
        self.root = np.zeros((states, states), F32)

    def _set_weights(self, n: F32, alpha: F32, beta: F32, kappa: F32) -> None:
        spread2 = alpha * alpha * (n + flush(kappa))  # n + lambda, eq. 6
        self.spread = sqrt(spread2)  # eq. 7
        self.weight = 0.5 / spread2  # eq. 5
        # Eq. 4 weights the centre, perhaps negatively. Taking the outer points about a centre
        # moved this share of the way to the mean gives the same covariance as a sum of squares.
        margin = alpha * alpha * flush(kappa) + flush(beta) * n
        self.shift = (1 - sqrt(margin / spread2)) * (spread2 / n)

    def fields(self) -> Iterator[Field]:
        return aligned(
            [
                *scalars(self, np.uint32, "states measurements"),
                *scalars(self, F32, "spread weight shift state root"),
            ]
        )

    def commit(self, state: np.ndarray, root: np.ndarray) -> int:
        if not usable(state, root):
            return Flag.HELD
        self.state, self.root = flush_all(state), flush_all(root)
        return 0

    def draw(self) -> np.ndarray:
        """The sigma points (eq. 14 and 18)."""
        reach = self.spread * self.root
        return flush_all(np.vstack([self.state, self.state + reach, self.state - reach]))

    def summarise(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The mean, and slopes and bends whose outer products sum to the covariance (eq. 16-17)."""
        centre, up, down = np.split(flush_all(points), [1, 1 + self.states])
        scale = 0.5 / self.spread
        bends = (up - centre) + (down - centre)
        drift = flush_all(self.weight * total(bends))
        return (
            flush_all(centre[0] + drift),
            flush_all(scale * (up - down)),
            flush_all(scale * (bends - 2 * self.shift * drift)),
        )

    def predict(self, transition: Function, process_root: np.ndarray) -> int:
        points = transition(self.draw())  # eq. 15
        if not usable(points, process_root):
            return Flag.HELD
        mean, slopes, bends = self.summarise(points)
        return self.commit(mean, absorb(process_root, np.vstack([slopes, bends])))

    def update(
        self, observe: Function, noise_root: np.ndarray, measured: np.ndarray
    ) -> tuple[int, np.ndarray]:
        """The flags, and the measurements that were expected."""
        n, m = self.states, self.measurements
        present = np.abs(measured) <= F32(LIMIT)
        flags = 0 if present.all() else int(Flag.BAD_SAMPLE)
        points = observe(self.draw())  # eq. 19
        if not usable(points, noise_root):
            return flags | Flag.HELD, np.zeros(m, F32)
        expected, slopes, bends = self.summarise(points)  # eq. 20
        unexplained = np.vstack([bends, flush_all(noise_root)]) * present
        above = np.hstack([absorb(np.zeros((m, m), F32), unexplained), np.zeros((m, n), F32)])
        below = np.hstack([slopes * present, self.root])
        condition(above, below)
        innovation, gain = above[:, :m], above[:, m:]

        left, correction = flush_all(measured) - expected, np.zeros(n, F32)
        for k in np.flatnonzero(np.diag(innovation)):  # eq. 24, by forward substitution
            error = flush(left[k] / innovation[k, k])
            if abs(error) > F32(LIMIT):
                return flags | Flag.HELD, expected
            left -= innovation[k] * error
            correction += gain[k] * error
        return flags | self.commit(correction + self.state, below[:, m:]), expected


class UnscentedFilter(Twin, ukf.UnscentedFilter):
    """The twin of `pyembedpq.UnscentedFilter`."""

    def _begin(self) -> None:
        self._ukf = SquareRootUkf(*np.frombuffer(self._config, ukf.CONFIG)[0].tolist())
        self._ukf.commit(self._first_state, self._first_root)

    def fields(self) -> Iterator[Field]:
        return self._ukf.fields()

    def _filter(self, f: Function, h: Function, measured: np.ndarray, out: UnscentedResult) -> None:
        before = self._ukf.state, self._ukf.root
        try:
            for step, row in enumerate(measured):
                held = self._ukf.predict(f, self._process_root)
                flags, out.predicted[step] = self._ukf.update(h, self._noise_root, row)
                out.flags[step] = held | flags
                out.state[step] = self._ukf.state
                out.deviation[step] = np.sqrt(total(self._ukf.root * self._ukf.root))
        except BaseException:
            self._ukf.state, self._ukf.root = before
            raise
