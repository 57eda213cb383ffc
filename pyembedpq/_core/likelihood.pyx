"""The likelihood that `tune` maximises; see likelihood_filter.h."""

from pyembedpq._core.base cimport doubles

import numpy as np


cdef extern from "likelihood_filter.h" nogil:
    ctypedef struct pq_linear_model:
        size_t states
        const double *rotation_cos
        const double *rotation_sin
        const double *process_variance
        const double *initial
        const double *initial_variance
        double noise_variance
    size_t PQ_LIKELIHOOD_WORK(size_t, size_t, size_t)
    double pq_likelihood(const pq_linear_model *, const double *, size_t, size_t, double *,
                         double *, double *, double *)


def evaluate(samples, by_state, double noise_variance):
    cdef size_t rows = samples.shape[0], channels = samples.shape[1], n = by_state.shape[1]
    if n % 2 or not (rows and channels and n):
        raise SystemError("the likelihood's arrays have the wrong shape")
    cdef const double *table = doubles(by_state, 5 * n)
    cdef const double *measured = doubles(samples, rows * channels)
    cdef pq_linear_model model = pq_linear_model(
        n, table, table + n, table + 2 * n, table + 3 * n, table + 4 * n, noise_variance)
    found = np.empty(n + 1), np.empty((channels, n)), np.empty((n, n))
    scratch = np.empty(PQ_LIKELIHOOD_WORK(n, channels, rows))
    cdef double *gradient = doubles(found[0], 0)
    cdef double *score = doubles(found[1], 0)
    cdef double *information = doubles(found[2], 0)
    cdef double *work = doubles(scratch, 0)
    cdef double value
    with nogil:
        value = pq_likelihood(&model, measured, rows, channels, work, gradient, score, information)
    return value, *found
