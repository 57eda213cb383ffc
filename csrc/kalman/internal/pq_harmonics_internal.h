/* The harmonic estimator's memory layout, and the calls that other kernels use to set it up and
 * read it. pq_harmonics_step.h has the work for each sample. */
#ifndef PQ_HARMONICS_INTERNAL_H
#define PQ_HARMONICS_INTERNAL_H

#include "pq_harmonics.h"

PQ_BEGIN_DECLS

/* The vectors that follow the struct, `stride` floats each. pq_harmonics_advance() relies on the
 * order of the first three. */
enum {
    PQ_ROTATION_COS, /* the transition, in the form that pq_factor.h describes */
    PQ_ROTATION_SIN,
    PQ_GAIN,              /* the gain in use */
    PQ_STEADY_GAIN,       /* the gain that the full recursion converges to */
    PQ_PROCESS_DEVIATION, /* the root of Q's diagonal */
    PQ_INITIAL_DEVIATION, /* the root of the first covariance's diagonal */
    PQ_ORDERS,
    PQ_FACTOR /* `states` rows of the covariance factor, as many of scratch, then the channels */
};

static inline float *pq_harmonics_vector(const pq_harmonics *self, size_t which)
{
    return (float *)(self + 1) + which * self->stride;
}

static inline pq_harmonics_channel *pq_harmonics_at(const pq_harmonics *self, size_t channel)
{
    float *first = pq_harmonics_vector(self, PQ_FACTOR + 2 * self->states);
    return (pq_harmonics_channel *)(first + channel * self->channel_floats) + channel;
}

static inline float *pq_harmonics_states(const pq_harmonics_channel *channel)
{
    return (float *)(channel + 1);
}

/* Returns what pq_harmonics_init_model would say of these arguments. */
pq_status pq_harmonics_check(const pq_model *model, uint32_t channels, float nominal_rms);

/* pq_harmonics_init for a kernel that holds the model in a configuration of its own. */
pq_status pq_harmonics_init_model(pq_harmonics *self, size_t bytes, const pq_model *model,
                                  uint32_t channels, float nominal_rms, int reopen_all);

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
