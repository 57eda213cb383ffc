/* The square-root covariance recursion of the harmonic model (Adjei-Saforo and Su, eq. 48).
 *
 * The covariance is U'U, with U upper triangular, so rounding cannot make it indefinite. States
 * come in pairs, each with its own 2x2 transition, and the measurement is the sum of the first
 * state of every pair. pq_harmonics owns the memory and is the interface for users. */
#ifndef PQ_FACTOR_H
#define PQ_FACTOR_H

#include "pq_base.h"

PQ_BEGIN_DECLS

#define PQ_FACTOR_MOST_STRIDE 104

/* Each vector has `stride` floats and each matrix `states` such rows, padded with zeros. */
typedef struct {
    size_t states;     /* even */
    size_t stride;     /* a multiple of 8 */
    float *u;          /* the factor */
    float *work;       /* a scratch matrix, all zeros between calls */
    float *gain;       /* out: the Kalman gain */
    const float *same; /* the transition: x[j] becomes same[j] x[j] + cross[j] x[j ^ 1] */
    const float *cross;
    const float *process; /* the process noise's deviations, or null for none */
    float noise;          /* the measurement noise's deviation */
} pq_factor;

/* One time update, if `predict`, and one measurement update. Returns the innovation's variance. */
float pq_factor_step(const pq_factor *factor, int predict);

PQ_END_DECLS
#endif
