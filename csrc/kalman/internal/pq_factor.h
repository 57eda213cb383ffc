/* The square-root covariance recursion of the harmonic model (Adjei-Saforo and Su, eq. 48).
 *
 * The covariance is U'U, with U upper triangular, so rounding cannot make it indefinite. States
 * come in pairs, each with its own 2x2 transition, and the measurement is the sum of the first
 * state of every pair. pq_harmonics owns the memory and is the interface for users. */
#ifndef PQ_FACTOR_H
#define PQ_FACTOR_H

#include "pq_simd.h"

PQ_BEGIN_DECLS

/* The states of 50 orders and a DC term, rounded up to a multiple of 8. */
#define PQ_FACTOR_MAX_STRIDE 104

/* Each vector has `stride` floats and each matrix `states` such rows, padded with zeros. */
typedef struct {
    size_t states; /* even */
    size_t stride; /* a multiple of 8 */
    float *u;      /* the factor */
    float *work;   /* a scratch matrix for vector code, all zeros between calls */
    float *gain;   /* out: the Kalman gain */
    /* The transition F: x[j] becomes rotation_cos[j] x[j] + rotation_sin[j] x[j ^ 1]. A phasor's
     * pair has (cos, cos) and (-sin, sin). Any other 2x2 block has its diagonal in the first
     * vector and its other two entries in the second. */
    const float *rotation_cos, *rotation_sin;
    const float *process_deviation; /* the root of Q's diagonal, or null for no process noise */
    float noise_deviation;          /* the root of R */
} pq_factor;

/* One time update, if `predict`, and one measurement update. Returns the innovation's variance. */
float pq_factor_step(const pq_factor *factor, int predict);

#if PQ_SIMD8
/* The same step, with the same bits. It needs AVX2. */
float pq_factor_step_avx2(const pq_factor *factor, int predict);
#endif

/* The rotation of rows k and k + 1 that clears the entry which U F' has under the diagonal. */
PQ_INLINE pq_rotation pq_factor_givens(const pq_factor *f, size_t k)
{
    const float *upper = f->u + k * f->stride, *lower = upper + f->stride;
    const float above = f->rotation_cos[k] * upper[k] + f->rotation_sin[k] * upper[k + 1];
    const float below = f->rotation_sin[k] * lower[k + 1];
    const float length = pq_sqrt(above * above + below * below);
    pq_rotation givens = {1.0f, 0.0f};

    if (length >= PQ_TINY) {
        givens.cos = above / length;
        givens.sin = below / length;
    }
    return givens;
}

PQ_END_DECLS
#endif
