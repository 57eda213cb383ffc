/* The joint tracker's extended Kalman filter, which both the fit and the tracking run. */
#define PQ_NO_FUSION 1
#include "pq_joint_internal.h"
#include "pq_phasors_step.h"
#include "pq_simd.h"

#define OFFSET_PRIOR_VARIANCE 0.15f  /* a deviation of 3 Hz at 50 Hz */
#define ROCOF_PRIOR_VARIANCE 0.0025f /* a deviation of 20 Hz/s at 50 Hz */
#define MAX_ROCOF 1.0f               /* the state's limit: 400 Hz/s at 50 Hz */

float pq_joint_prior_variance(const pq_joint *self, const pq_joint_arrays *p, uint32_t state)
{
    if (state >= p->offset)
        return state == p->offset ? OFFSET_PRIOR_VARIANCE : ROCOF_PRIOR_VARIANCE;
    return self->largest_pu * self->largest_pu;
}

/* The turns that the fundamental makes in the next `cycles`. */
static float turns_ahead(const pq_joint_arrays *p, float cycles)
{
    return cycles * (1.0f + (p->x[p->offset] + 0.5f * cycles * p->x[p->rocof]) / PQ_TWO_PI);
}

float pq_joint_measurement_update(pq_joint *self, const pq_joint_arrays *p, uint32_t channel,
                                  float sample, float cycles, float *power)
{
    const float *x = p->x + channel * p->channel_states;
    const float noise_variance = p->channel[channel].noise_variance, ahead = turns_ahead(p, cycles);
    float *h = p->h + channel * p->channel_states;
    float fitted = x[p->channel_states - 1u], slope = 0.0f, corrected = 0.0f, innovation, variance;
    uint32_t i;

    pq_clear(p->h, p->offset);
    for (i = 0; i < self->order_count; i++, x += 2, h += 2) {
        pq_rotation angle = pq_sincos(p->turns[i] + p->orders[i] * ahead);
        h[0] = angle.cos;
        h[1] = -angle.sin;
        fitted += x[0] * angle.cos - x[1] * angle.sin;
        slope -= p->orders[i] * (x[0] * angle.sin + x[1] * angle.cos);
    }
    h[0] = 1.0f;
    p->h[p->offset] = pq_flush(slope * cycles);
    p->h[p->rocof] = pq_flush(slope * cycles * (0.5f * cycles));
    for (i = 0; i < self->states; i++) corrected += p->h[i] * p->correction[i];

    innovation = pq_flush(sample - fitted - corrected);
    variance = pq_ud_update(p->u, p->d, self->states, p->h, noise_variance, p->gain);
    for (i = 0; i < self->states; i++) {
        float correction = pq_flush(p->correction[i] + p->gain[i] * innovation);
        p->correction[i] =
            pq_clamp(correction, -PQ_PHASORS_LARGEST_STATE_PU, PQ_PHASORS_LARGEST_STATE_PU);
    }
    *power = pq_flush(innovation * (innovation * (noise_variance / variance)));
    return innovation;
}

void pq_joint_apply_correction(pq_joint *self, const pq_joint_arrays *p)
{
    uint32_t i;

    for (i = 0; i < self->states; i++) {
        p->x[i] = pq_clamp(pq_flush(p->x[i] + p->correction[i]), -PQ_PHASORS_LARGEST_STATE_PU,
                           PQ_PHASORS_LARGEST_STATE_PU);
        p->correction[i] = 0.0f;
    }
    /* In radians a cycle, these limits are half and twice the nominal frequency. */
    p->x[p->offset] = pq_clamp(p->x[p->offset], -PQ_PI, PQ_TWO_PI);
    p->x[p->rocof] = pq_clamp(p->x[p->rocof], -MAX_ROCOF, MAX_ROCOF);
}

/* An error in frequency rotates every phasor. That transition is unit upper
 * triangular, so it changes only the last two columns of U. */
void pq_joint_time_update(pq_joint *self, const pq_joint_arrays *p, float cycles)
{
    float *by_offset = p->u + PQ_UD_ABOVE(p->offset), *by_rocof = p->u + PQ_UD_ABOVE(p->rocof);
    float ahead = turns_ahead(p, cycles), rocof_factor = by_rocof[p->offset] + 0.5f * cycles;
    uint32_t channel, i;

    for (i = 0; i < self->order_count; i++) {
        float turns = p->turns[i] + p->orders[i] * ahead;
        p->turns[i] = turns - pq_round(turns);
        for (channel = 0; channel < self->channels; channel++) {
            uint32_t at = channel * p->channel_states + 2u * i;
            float real = -(p->orders[i] * cycles * p->x[at + 1u]);
            float imag = p->orders[i] * cycles * p->x[at];
            by_offset[at] += real;
            by_offset[at + 1u] += imag;
            by_rocof[at] += real * rocof_factor;
            by_rocof[at + 1u] += imag * rocof_factor;
        }
    }
    by_rocof[p->offset] += cycles;
    p->x[p->offset] = pq_flush(p->x[p->offset] + cycles * p->x[p->rocof]);
    for (i = 0; i < self->states; i++)
        p->d[i] = pq_min(p->d[i] * self->covariance_growth, pq_joint_prior_variance(self, p, i));
}
