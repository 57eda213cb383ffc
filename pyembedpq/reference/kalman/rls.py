"""The twin of ``pq_rls``: recursive least squares."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import rls
from pyembedpq.kernels.rls import INITIAL_DIAGONAL
from pyembedpq.reference.base.maths import F32, ONE, flush, flush_all
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.kalman.phasors import EstimatorTwin, Phasors
from pyembedpq.reference.kalman.ud import Covariance


class LeastSquaresFilter(EstimatorTwin, rls.LeastSquaresFilter):
    """`pyembedpq.baselines.LeastSquaresFilter` in NumPy."""

    def _begin(self) -> None:
        self.model = Phasors(self._model)
        self.growth = 1 / F32(self._forgetting)
        self.lms_step, self.initial = flush(F32(self._lms_step)), F32(INITIAL_DIAGONAL)
        self.inverse = Covariance(np.full(self.model.states, self.initial))

    def _take(self, samples: np.ndarray) -> np.ndarray:
        model, inverse = self.model, self.inverse
        model.predict()
        inverse.u[-2, -1] += model.sample_cycles  # the DC level takes in its slope
        inverse.d = np.minimum(inverse.d * self.growth, self.initial)
        variance = inverse.update(model.basis, ONE)
        # The LMS step works on what the RLS step leaves: 1 / variance of the innovation.
        step = self.lms_step / (F32(model.order_count + 1) * variance)
        inverse.gain = flush_all(inverse.gain + step * model.basis)
        return model.correct(inverse.gain, samples)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "growth lms_step initial")
        yield "spare", np.zeros(1, np.uint32)
        yield from nested("model", self.model.fields())
        yield from self.inverse.fields()
