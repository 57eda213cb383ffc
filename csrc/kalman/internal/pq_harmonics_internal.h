/* The harmonic estimator's memory layout, and the calls that other kernels use to set it up and
 * read it. pq_harmonics_step.h has the work for each sample. */
#ifndef PQ_HARMONICS_INTERNAL_H
#define PQ_HARMONICS_INTERNAL_H

#include "pq_harmonics.h"

PQ_BEGIN_DECLS

/* The vectors that follow the struct, `stride` floats each. pq_harmonics_advance() relies on the
 * order of the first two. */
enum {
    PQ_ROTATION_COS, /* the transition F, in the form that pq_factor.h describes */
    PQ_ROTATION_SIN,
    PQ_TURNED_GAIN,       /* F K */
    PQ_GAIN,              /* K, the gain in use */
    PQ_STEADY_GAIN,       /* the gain that the full recursion converges to */
    PQ_FIT_GAIN,          /* a DFT's weights: 2 for an order's real part, and 1 for the DC level */
    PQ_PROCESS_DEVIATION, /* the root of Q's diagonal */
    PQ_INITIAL_DEVIATION, /* the root of the first covariance's diagonal */
    PQ_ORDERS,
    PQ_FACTOR /* `states` rows of the covariance factor, then the work area, then the channels */
};

/* A channel's `reopened`. A current's states are held: they take no innovation for a cycle. */
enum { PQ_CLOSED, PQ_REOPENED_FUNDAMENTAL, PQ_REOPENED_ALL, PQ_HELD };

PQ_INLINE float *pq_harmonics_vector(const pq_harmonics *self, size_t which)
{
    return (float *)(self + 1) + which * self->stride;
}

PQ_INLINE pq_harmonics_channel *pq_harmonics_at(const pq_harmonics *self, size_t channel)
{
    return (pq_harmonics_channel *)((unsigned char *)self + self->first_channel_byte_offset +
                                    channel * self->channel_bytes);
}

PQ_INLINE float *pq_harmonics_states(const pq_harmonics_channel *channel)
{
    return (float *)(channel + 1);
}

/* Returns what pq_harmonics_init_model would say of these arguments. */
pq_status pq_harmonics_check(const pq_model *model, uint32_t channels, float nominal_rms);

/* pq_harmonics_init for a kernel that holds the model in a configuration of its own. Its start-up
 * is a one-cycle fit, which costs a tenth of the recursion, unless the model has an order that is
 * not whole or gives initial deviations. */
pq_status pq_harmonics_init_model(pq_harmonics *self, size_t bytes, const pq_model *model,
                                  uint32_t channels, float nominal_rms, int reopen_all);

/* pq_harmonics_set_frequency in slices: it sets the fundamental's rotation and a sixth of the
 * others, in turn. */
void pq_harmonics_follow_frequency(pq_harmonics *self, float hz);

/* Call while the frequency is not measured. After motors have run down, the supply returns near
 * the nominal frequency and not the held one, so this keeps the guards' cycle near the nominal. */
void pq_harmonics_hold_frequency(pq_harmonics *self);

/* Runs the start-up again: from zero states if `clear_states`, else from the present ones. */
void pq_harmonics_restart(pq_harmonics *self, int clear_states);

/* Writes a channel's phasors [orders][2] at the last sample, and its DC term; either may be null.
 * `nominal_rms` is 1 per unit. */
void pq_harmonics_read(const pq_harmonics *self, size_t channel, float nominal_rms, float *phasors,
                       float *dc);

/* One step of the covariance recursion on the factor `u`. Returns the innovation's variance. */
float pq_harmonics_factor_step(const pq_harmonics *self, float *u, float *gain,
                               float noise_deviation, int predict, int with_process_noise);

/* Advances the shared covariance and gain by one sample, and ends the start-up when it is due. */
void pq_harmonics_update_gain(pq_harmonics *self);

/* Brings the gain up to date for the next frame. A steady-state gain needs no work. */
static inline void pq_harmonics_begin_frame(pq_harmonics *self)
{
    if (self->starting || !self->settle) pq_harmonics_update_gain(self);
}

PQ_END_DECLS
#endif
