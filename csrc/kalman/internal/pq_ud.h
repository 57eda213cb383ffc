/* A covariance kept as U D U', which cannot turn indefinite in float32 (Bierman 1977).
 *
 * D is an array of `states` variances. U is unit upper triangular; the part above its diagonal
 * is stored by columns, so row i of column j is u[PQ_UD_ABOVE(j) + i]. */
#ifndef PQ_UD_H
#define PQ_UD_H

#include "pq_base.h"

PQ_BEGIN_DECLS

/* The entries above the diagonal in the first `columns` columns. */
#define PQ_UD_ABOVE(columns) ((size_t)(columns) * ((size_t)(columns) - 1u) / 2u)

/* Takes in one measurement, of sensitivity `h` and variance `noise_variance` > 0. Writes the Kalman
 * gain and returns the variance of the innovation. */
float pq_ud_update(float *u, float *d, uint32_t states, const float *h, float noise_variance,
                   float *gain);

PQ_END_DECLS
#endif
