/* The likelihood of the harmonic model and its exact gradient, for the host only.
 *
 * A Kalman filter gives eq. 10 of Xi et al. (2017), and a backward pass its derivatives (Koopman
 * and Shephard 1992). It is in double: a float32 likelihood is too rough to optimise. */
#ifndef PQ_LIKELIHOOD_H
#define PQ_LIKELIHOOD_H

#include <stddef.h>

/* States come in pairs, and a sample is the sum of the first of each pair. */
typedef struct {
    size_t states;
    /* The transition T: x[j] becomes rotation_cos[j] x[j] + rotation_sin[j] x[j ^ 1]. */
    const double *rotation_cos, *rotation_sin;
    const double *process_variance; /* the diagonal of Q */
    const double *initial;          /* the state at the first sample */
    const double *initial_variance; /* the diagonal of its covariance */
    double noise_variance;          /* R */
} pq_linear_model;

#define PQ_LIKELIHOOD_WORK(states, channels, rows) \
    ((rows) * ((states) + (channels) + 1) + 2 * (states))

/* Returns -2 log-likelihood of independent channels. A row with a NaN is left out. It also
 * writes:
 *   - gradient[states + 1]: the derivatives of that by each process_variance, then by
 *     noise_variance;
 *   - score[channels][states]: the derivatives of the log-likelihood by the initial state;
 *   - information[states][states]: the Fisher information of one channel about the initial
 *     state. */
double pq_likelihood(const pq_linear_model *model, const double *samples, size_t rows,
                     size_t channels, double *work, double *gradient, double *score,
                     double *information);

#endif
