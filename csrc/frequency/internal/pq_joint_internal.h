/* What the parts of the joint tracker share. pq_joint.h has the terms. */
#ifndef PQ_JOINT_INTERNAL_H
#define PQ_JOINT_INTERNAL_H

#include "pq_joint.h"

PQ_BEGIN_DECLS

/* This stands for a bad sample. Adding a good one does not change it. */
#define PQ_JOINT_MISSING 1e30f
/* A change is a recent power over this many times the baseline. */
#define PQ_JOINT_CHANGE_RATIO 4.0f
/* The floor of the noise's variance, over the square of the largest stored sample. That square is
 * also the prior variance of a phasor. */
#define PQ_JOINT_MIN_NOISE_VARIANCE 1e-10f

/* Where the arrays that pq_joint.h lists are. */
typedef struct {
    pq_joint_channel *channel;
    float *orders, *turns, *x, *correction, *h, *gain, *d, *u, *stored;
    uint32_t channel_states; /* how many states a channel has */
    uint32_t offset, rocof;  /* where these states are */
} pq_joint_arrays;

static inline float pq_joint_min_noise_variance(const pq_joint *self)
{
    return PQ_JOINT_MIN_NOISE_VARIANCE * (self->largest_pu * self->largest_pu);
}

/* A state's variance at the start of a pass, which forgetting never takes it above. */
float pq_joint_prior_variance(const pq_joint *self, const pq_joint_arrays *p, uint32_t state);

/* Takes a sample from `cycles` after the state's time. The update is linearised about x, and moves
 * only `correction`. Returns the innovation, and gives its power. */
float pq_joint_measurement_update(pq_joint *self, const pq_joint_arrays *p, uint32_t channel,
                                  float sample, float cycles, float *power);

/* Moves `correction` into x. */
void pq_joint_apply_correction(pq_joint *self, const pq_joint_arrays *p);

/* Moves the state's time on by `cycles`. */
void pq_joint_time_update(pq_joint *self, const pq_joint_arrays *p, float cycles);

/* Starts a fit, which lasts for as long as pass_end is not 0. */
void pq_joint_begin_fit(pq_joint *self, const pq_joint_arrays *p);

/* Stores the new sample, and takes the pass on through up to PQ_JOINT_REPLAY stored ones. */
void pq_joint_fit(pq_joint *self, const pq_joint_arrays *p);

PQ_END_DECLS
#endif
