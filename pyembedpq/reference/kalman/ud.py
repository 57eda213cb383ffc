"""The twin of ``pq_ud``: a covariance kept as U D U' (Bierman 1977)."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.base.maths import F32, TINY, flush, flush_all, maximum, total
from pyembedpq.reference.base.state import Field


class Ud:
    """`d` holds the diagonal of D, and `u` the part of U above its unit diagonal."""

    def __init__(self, variances: np.ndarray) -> None:
        self.d = variances.astype(F32)
        self.u = np.zeros((len(variances), len(variances)), F32)
        self.gain = np.zeros(len(variances), F32)

    def update(self, h: np.ndarray, noise_variance: F32) -> F32:
        """Take in one measurement and set `gain`. Returns the variance of the innovation."""
        variance, gain = noise_variance, self.gain
        for j in range(len(h)):
            column, variance_before = self.u[:j, j].copy(), variance
            projected = flush(total(np.append(column, F32(1)) * h[: j + 1]))
            weighted = self.d[j] * projected
            variance = variance_before + weighted * projected
            self.d[j] = maximum(self.d[j] * (variance_before / variance), TINY)
            self.u[:j, j] = flush_all(column - (projected / variance_before) * gain[:j])
            gain[:j] += column * weighted
            gain[j] = weighted
        gain[:] = flush_all(gain / variance)
        return variance

    def fields(self) -> Iterator[Field]:
        yield "gain", self.gain
        yield "d", self.d
        yield "u", self.u.T[np.tril_indices(len(self.d), -1)]
