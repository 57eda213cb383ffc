/* The harmonic estimator's transition: the rotation of each order's phasor in a sample, at the
 * present frequency. Only pq_harmonics.c includes it. */
#ifndef PQ_HARMONICS_ROTATIONS_H
#define PQ_HARMONICS_ROTATIONS_H

#include "pq_harmonics_gain.h"
#include "pq_harmonics_guard.h"
#include "pq_limits.h"

PQ_BEGIN_DECLS

/* pq_harmonics_follow_frequency() renews every rotation within this many calls. */
#define PQ_ROTATION_SLICES 6u

PQ_STATIC void pq_set_rotation(pq_harmonics *self, size_t order)
{
    const pq_rotation step =
        pq_sincos(pq_harmonics_vector(self, PQ_ORDERS)[order] * self->turns_per_sample);
    float *rotation_cos = pq_harmonics_vector(self, PQ_ROTATION_COS) + 2 * order;
    float *rotation_sin = rotation_cos + self->stride;

    rotation_cos[0] = rotation_cos[1] = step.cos;
    rotation_sin[0] = -step.sin;
    rotation_sin[1] = step.sin;
    pq_turn_gain(self, 2 * order);
}

/* Renews the rotations of so many of the harmonics, the oldest first. */
PQ_STATIC void pq_renew_rotations(pq_harmonics *self, uint32_t count)
{
    for (; count; count--) {
        self->renewed_order =
            self->renewed_order + 1u < self->order_count ? self->renewed_order + 1u : 1u;
        pq_set_rotation(self, self->renewed_order);
    }
    self->turned_gain_sum = pq_measured_sum(self, PQ_TURNED_GAIN);
}

PQ_STATIC uint32_t pq_rotations_in_a_slice(const pq_harmonics *self)
{
    return (self->order_count - 1u + PQ_ROTATION_SLICES - 1u) / PQ_ROTATION_SLICES;
}

PQ_STATIC void pq_set_fundamental_rotation(pq_harmonics *self, float hz)
{
    self->turns_per_sample = pq_clamp(hz, (1.0f - PQ_FREQUENCY_SPAN) * self->nominal_hz,
                                      (1.0f + PQ_FREQUENCY_SPAN) * self->nominal_hz) /
                             self->rate_hz;
    self->segments_per_sample = (float)PQ_GUARD_SEGMENTS * self->turns_per_sample;
    pq_set_rotation(self, 0);
}

PQ_STATIC void pq_set_every_rotation(pq_harmonics *self, float hz)
{
    pq_set_fundamental_rotation(self, hz);
    pq_renew_rotations(self, self->order_count - 1u);
}

PQ_END_DECLS
#endif
