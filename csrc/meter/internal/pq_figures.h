/* Part of the meter: the arithmetic of a window's values, for voltages and currents alike. Until a
 * record is sent, its values are held as squares in per unit, which is what aggregates average. */
#ifndef PQ_FIGURES_H
#define PQ_FIGURES_H

#include "pq_math.h"
#include "pq_record.h"
#include "pq_slices.h"

PQ_BEGIN_DECLS

#define PQ_WINDOWS_IN_THREE_SECONDS 15u /* 150 or 180 cycles */

/* The work for one value (see pq_slices.h): with its aggregates, and in a sink that copies it. */
#define PQ_VALUE_WORK 70u
#define PQ_SINK_WORK 2u

enum { PQ_POSITIVE_SEQUENCE, PQ_NEGATIVE_SEQUENCE, PQ_ZERO_SEQUENCE };

/* The square of a percentage, from the squares of its terms; 0 if the whole is under `dead_pu`. */
float pq_figures_percent_squared(float part, float whole, float dead_pu);

/* The sum of the harmonic subgroups' mean squares from order 2. */
float pq_figures_distortion(const float *subgroups, uint32_t orders);

/* The symmetrical components of three phasors, in the order of PQ_*_SEQUENCE. */
void pq_figures_sequences(const pq_complex phasor[3], pq_complex sequence[3]);

/* Writes their squares, and those of both unbalances, to a window's common values. */
void pq_figures_square_sequences(const pq_complex phasor[3], float dead_pu, float *values);

/* A running mean, which unlike a sum is exact for a steady value. `count` includes `values`. */
void pq_figures_add_to_mean(float *mean, const float *values, uint32_t count, pq_slice slice);

/* Turns squares into a record's values. `unit` multiplies those from `first_with_unit` on. */
void pq_figures_take_roots(float *squares, uint32_t first_with_unit, float unit, pq_slice slice);

PQ_END_DECLS
#endif
