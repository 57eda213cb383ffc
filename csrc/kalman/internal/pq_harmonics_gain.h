/* The covariance and the gain that the harmonic estimator's channels share: a step of the
 * recursion, and the search for its steady state. Only pq_harmonics.c includes it. */
#ifndef PQ_HARMONICS_GAIN_H
#define PQ_HARMONICS_GAIN_H

#include "pq_harmonics_internal.h"
#include "pq_math.h"
#include "pq_steady_gain.h"

PQ_BEGIN_DECLS

/* The gain has converged when a cycle changes it by under 0.1 %: 0.001^2, as squares are
 * compared. */
#define PQ_GAIN_TOLERANCE_SQUARED 1e-6f
/* Neither the search for the steady-state gain nor the start-up runs for longer than this. */
#define PQ_MAX_CONVERGENCE_CYCLES 100u
/* A channel stays reopened for a time within these bounds, whatever the steady-state gain. */
#define PQ_MIN_SETTLING_CYCLES 0.5f
#define PQ_MAX_SETTLING_CYCLES 8.0f
/* This keeps a model with no process noise from dividing by a gain of zero. */
#define PQ_MIN_STEADY_GAIN 1e-9f

PQ_STATIC void pq_step_shared_factor(pq_harmonics *self, int predict, int with_process_noise)
{
    pq_harmonics_factor_step(self, pq_harmonics_vector(self, PQ_FACTOR),
                             pq_harmonics_vector(self, PQ_GAIN), self->noise_pu, predict,
                             with_process_noise);
}

PQ_STATIC float pq_sum_of_squares(const pq_harmonics *self, size_t which)
{
    const float *vector = pq_harmonics_vector(self, which);
    float sum = 0.0f;

    for (size_t j = 0; j < self->states; j++) sum += vector[j] * vector[j];
    return sum;
}

PQ_SMALL PQ_STATIC void pq_reset_shared_factor(pq_harmonics *self)
{
    const float *deviation = pq_harmonics_vector(self, PQ_INITIAL_DEVIATION);
    volatile float *u = pq_harmonics_vector(self, PQ_FACTOR);

    for (size_t k = 0; k < self->states; k++, u += self->stride)
        for (size_t j = k; j < self->states; j++) u[j] = j == k ? deviation[k] : 0.0f;
}

/* Runs the full recursion until the gain is steady. */
PQ_STATIC void pq_converge_gain(pq_harmonics *self)
{
    const float *gain = pq_harmonics_vector(self, PQ_GAIN);
    float *steady_gain = pq_harmonics_vector(self, PQ_STEADY_GAIN);

    pq_reset_shared_factor(self);
    for (uint32_t cycles = 0; cycles < PQ_MAX_CONVERGENCE_CYCLES; cycles++) {
        float change_squared = 0.0f;

        for (uint32_t k = 0; k < self->cycle_samples; k++)
            pq_step_shared_factor(self, cycles || k, 1);
        for (size_t j = 0; j < self->states; j++) {
            change_squared += (gain[j] - steady_gain[j]) * (gain[j] - steady_gain[j]);
            steady_gain[j] = gain[j];
        }
        if (change_squared <= PQ_GAIN_TOLERANCE_SQUARED * pq_sum_of_squares(self, PQ_GAIN)) break;
    }
}

PQ_STATIC void pq_find_steady_gain(pq_harmonics *self)
{
    const float cycle = (float)self->cycle_samples;

    if (!pq_steady_gain_solve(self)) pq_converge_gain(self);
    /* After n samples a reopened phasor's gain is about 2 / n. The channel has settled when that
     * has fallen to the steady-state gain. */
    self->settling_samples = (uint32_t)pq_clamp(
        2.0f / pq_max(pq_harmonics_vector(self, PQ_STEADY_GAIN)[0], PQ_MIN_STEADY_GAIN),
        PQ_MIN_SETTLING_CYCLES * cycle, PQ_MAX_SETTLING_CYCLES * cycle);
}

/* F K for the pair of states at `j`. */
PQ_INLINE void pq_turn_gain(const pq_harmonics *self, size_t j)
{
    const float *rotation_cos = pq_harmonics_vector(self, PQ_ROTATION_COS) + j;
    const float *rotation_sin = rotation_cos + self->stride;
    const float *gain = pq_harmonics_vector(self, PQ_GAIN) + j, real = gain[0], imag = gain[1];
    float *turned = pq_harmonics_vector(self, PQ_TURNED_GAIN) + j;

    turned[0] = rotation_cos[0] * real + rotation_sin[0] * imag;
    turned[1] = rotation_cos[1] * imag + rotation_sin[1] * real;
}

/* H times a vector. */
PQ_STATIC float pq_measured_sum(const pq_harmonics *self, size_t which)
{
    const float *vector = pq_harmonics_vector(self, which);
    float sum = 0.0f;

    for (size_t j = 0; j < self->states; j += 2) sum += vector[j];
    return pq_flush(sum);
}

/* Call when PQ_GAIN has changed. */
PQ_SMALL PQ_STATIC void pq_adopt_gain(pq_harmonics *self)
{
    for (size_t j = 0; j < self->states; j += 2) pq_turn_gain(self, j);
    self->gain_sum = pq_measured_sum(self, PQ_GAIN);
    self->turned_gain_sum = pq_measured_sum(self, PQ_TURNED_GAIN);
}

PQ_SMALL PQ_STATIC void pq_adopt_steady_gain(pq_harmonics *self)
{
    volatile float *gain = pq_harmonics_vector(self, PQ_GAIN);

    for (size_t j = 0; j < self->states; j++)
        gain[j] = pq_harmonics_vector(self, PQ_STEADY_GAIN)[j];
    pq_adopt_gain(self);
}

PQ_END_DECLS
#endif
