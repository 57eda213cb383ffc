/* How long the harmonic estimator's start-up lasts. It is either a fit over one cycle, or the full
 * recursion until the gain has fallen. Only pq_harmonics.c includes it. */
#ifndef PQ_HARMONICS_STARTUP_H
#define PQ_HARMONICS_STARTUP_H

#include "pq_harmonics_rotations.h"

PQ_BEGIN_DECLS

/* After its first cycle, the start-up learns the noise for a third of a cycle, which holds one of
 * a six-pulse bridge's notches. It takes at least a sample for each state, and this many more. */
#define PQ_LEARNING_CYCLE_DIVISOR 3u
#define PQ_NOISE_LEARNING_SAMPLES 16u

/* A cycle's DFT is the least-squares fit only of whole orders, and only from a wide prior. */
PQ_STATIC int pq_can_start_from_fit(const pq_harmonics *self)
{
    for (size_t j = 0; j < self->states; j++)
        if (pq_harmonics_vector(self, PQ_INITIAL_DEVIATION)[j] != 1.0f) return 0;
    return self->settle && self->whole_orders;
}

/* Sets the length of a start-up whose first cycle has so many samples. */
PQ_STATIC void pq_plan_learning(pq_harmonics *self, uint32_t first_cycle_samples)
{
    const uint32_t part = self->cycle_samples / PQ_LEARNING_CYCLE_DIVISOR;
    const uint32_t least = self->states + PQ_NOISE_LEARNING_SAMPLES;

    self->learning_samples = first_cycle_samples + (part > least ? part : least);
}

/* A frame of the start-up that begins with a fit. That lasts a cycle at the present frequency,
 * which the rotations catch up with in its first frames. */
PQ_STATIC void pq_count_fit(pq_harmonics *self)
{
    if (self->startup_samples == 0) {
        self->fit_samples = (uint32_t)(1.0f / self->turns_per_sample) + 1u;
        pq_plan_learning(self, self->fit_samples);
    }
    if (self->startup_samples < PQ_ROTATION_SLICES)
        pq_renew_rotations(self, pq_rotations_in_a_slice(self));
    if (self->startup_samples < self->learning_samples) self->startup_samples++;
    else self->starting = 0;
}

/* The start-up lasts at least a cycle, and until its gain has fallen to the steady-state one. */
PQ_STATIC int pq_startup_is_over(const pq_harmonics *self)
{
    if (!self->settle) return self->startup_samples >= self->settling_samples;
    return self->startup_samples >= self->cycle_samples &&
           (pq_sum_of_squares(self, PQ_GAIN) <= pq_sum_of_squares(self, PQ_STEADY_GAIN) ||
            self->startup_samples >= PQ_MAX_CONVERGENCE_CYCLES * self->cycle_samples);
}

PQ_END_DECLS
#endif
