"""The twin of ``pq_enkf``: the ensemble Kalman filter of Ray and Subudhi (2012)."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import enkf
from pyembedpq.reference.base.maths import F32, flush, flush_all, sqrt, total
from pyembedpq.reference.base.random import Random
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.kalman.phasors import EstimatorTwin, Phasors

_LANES = 8


def _by_state(settings: tuple[float, ...]) -> np.ndarray:
    """An order's setting serves both of its states; the DC states have one each."""
    return flush_all(np.array([*np.repeat(settings[:-2], 2), *settings[-2:]], F32))


class EnsembleFilter(EstimatorTwin, enkf.EnsembleFilter):
    """`pyembedpq.EnsembleFilter` in NumPy. `departure` is G of eq. 6: a column a member."""

    def _begin(self) -> None:
        self.model = Phasors(self._model)
        self.members = self._members
        self.random = Random(self._seed)
        self.noise_variance = F32(self._noise_pu) * F32(self._noise_pu)
        self.member_weight = 1 / F32(self.members)
        self.drift = _by_state(self._process_pu)
        self.gain = np.zeros(self.model.states, F32)
        self.observed = np.zeros(self.members, F32)
        spreads = _by_state(self._initial_pu)
        self.departure = np.array([self.random.draw(self.members, each) for each in spreads])

    def _covariance(self, a: np.ndarray, b: np.ndarray) -> F32:
        """Eq. 7, summed in eight lanes and then what is left over."""
        products = a * b
        whole = self.members - self.members % _LANES
        lanes = np.add.accumulate(products[:whole].reshape(-1, _LANES))[-1:].ravel()
        return total(np.concatenate([lanes, products[whole:]])) * self.member_weight

    def _take(self, samples: np.ndarray) -> np.ndarray:
        model, departure = self.model, self.departure
        model.predict()
        departure[-2] += model.sample_cycles * departure[-1]
        for state in np.flatnonzero(self.drift).tolist():
            departure[state] += self.random.draw(self.members, self.drift[state])

        terms = model.basis[:-1, None] * departure[:-1]
        self.observed = flush_all(np.add.accumulate(terms)[-1])
        variance = self._covariance(self.observed, self.observed) + self.noise_variance
        for state, row in enumerate(departure):
            self.gain[state] = flush(self._covariance(row, self.observed) / variance)  # eq. 9
        # A reduced gain leaves the right spread with no perturbed observations.
        shrink = -1 / (1 + sqrt(self.noise_variance / variance))
        departure += np.outer(shrink * self.gain, self.observed)
        return model.correct(self.gain, samples)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "members")
        yield from scalars(self.random, np.uint32, "position")
        yield from scalars(self, F32, "noise_variance member_weight")
        yield from nested("model", self.model.fields())
        yield from scalars(self, F32, "drift gain observed departure")
