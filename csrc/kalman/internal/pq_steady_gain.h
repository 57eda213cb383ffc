/* The steady-state Kalman gain of the harmonic model, without running the recursion. */
#ifndef PQ_STEADY_GAIN_H
#define PQ_STEADY_GAIN_H

#include "pq_harmonics_internal.h"

PQ_BEGIN_DECLS

/* Writes PQ_STEADY_GAIN and returns 1. Returns 0, with that vector zero, for a model that the
 * method does not suit: a state with no process noise, or orders that are close together for so
 * short a memory. It uses PQ_TURNED_GAIN as scratch. */
int pq_steady_gain_solve(const pq_harmonics *self);

PQ_END_DECLS
#endif
