"""The twin of ``pq_enkf``: the ensemble Kalman filter of Ray and Subudhi (2012)."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import enkf
from pyembedpq.reference.base.maths import F32, flush_all, sqrt, total
from pyembedpq.reference.base.random import Random
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.kalman.phasors import EstimatorTwin, Phasors

LANES = 8  # running sums in a covariance


def _by_state(settings: tuple[float, ...]) -> np.ndarray:
    """An order's setting serves both of its states; the DC states have one each."""
    return flush_all(np.array([*np.repeat(settings[:-2], 2), *settings[-2:]], F32))


class EnsembleFilter(EstimatorTwin, enkf.EnsembleFilter):
    """The twin of `pyembedpq.EnsembleFilter`.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> twin = pq.reference.EnsembleFilter(800, orders=[1])
    >>> kernel = pq.EnsembleFilter(800, orders=[1])
    >>> block = pq.signals.waveform(800, 0.02)
    >>> results = twin.process(block), kernel.process(block)
    >>> twin.snapshot() == kernel.snapshot()
    True
    """

    def _begin(self) -> None:
        self.model = Phasors(self._model)
        self.members = self._members
        self.random = Random(self._seed)
        self.noise_variance = F32(self._noise_pu) * F32(self._noise_pu)
        self.member_weight = 1 / F32(self.members)
        self.process_deviation = _by_state(self._process_pu)
        self.gain = np.zeros(self.model.states, F32)
        self.observed_anomaly = np.zeros(self.members, F32)
        spreads = _by_state(self._initial_pu)
        self.anomaly = np.array([self.random.draw(self.members, each) for each in spreads])

    def _covariance(self, a: np.ndarray, b: np.ndarray) -> F32:
        """Eq. 7, summed in eight lanes and then what is left over."""
        products = a * b
        whole = self.members - self.members % LANES
        lanes = np.add.accumulate(products[:whole].reshape(-1, LANES))[-1:].ravel()
        return total(np.concatenate([lanes, products[whole:]])) * self.member_weight

    def _step(self, samples: np.ndarray) -> np.ndarray:
        model, anomaly = self.model, self.anomaly
        model.predict()
        anomaly[-2] += model.cycles_per_sample * anomaly[-1]
        for state in np.flatnonzero(self.process_deviation).tolist():
            anomaly[state] += self.random.draw(self.members, self.process_deviation[state])

        terms = model.basis[:-1, None] * anomaly[:-1]
        self.observed_anomaly = flush_all(np.add.accumulate(terms)[-1])
        innovation_variance = (
            self._covariance(self.observed_anomaly, self.observed_anomaly) + self.noise_variance
        )
        covariances = np.array([self._covariance(row, self.observed_anomaly) for row in anomaly])
        self.gain = flush_all(covariances / innovation_variance)  # eq. 9
        # A reduced gain leaves the right spread with no perturbed observations.
        gain_reduction = -1 / (1 + sqrt(self.noise_variance / innovation_variance))
        anomaly += np.outer(gain_reduction * self.gain, self.observed_anomaly)
        return model.correct(self.gain, samples)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "members")
        yield from scalars(self.random, np.uint32, "position")
        yield from scalars(self, F32, "noise_variance member_weight")
        yield from nested("model", self.model.fields())
        yield from scalars(self, F32, "process_deviation gain observed_anomaly anomaly")
