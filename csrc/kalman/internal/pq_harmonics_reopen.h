/* Reopening: after a change, a channel's covariance is reset to a wide prior, for its fundamental
 * or for every order, so that those states follow the change at once.
 *
 * That covariance is the channel's own. It is kept in units of the noise variance over the
 * sample_weight, so R is 1 in its updates. All this is inline in pq_harmonics_step(). */
#ifndef PQ_HARMONICS_REOPEN_H
#define PQ_HARMONICS_REOPEN_H

#include "pq_harmonics_step.h"

PQ_BEGIN_DECLS

/* A reopened state's prior variance is this share of the fundamental's squared amplitude, plus
 * the squared innovation: a change of half the amplitude is one standard deviation. */
#define PQ_PRIOR_VARIANCE_SHARE 0.25f
/* The noise variance is raised to at least this share of that prior, which bounds the ratio that
 * the float32 update must resolve. */
#define PQ_MIN_NOISE_TO_PRIOR 1e-6f
/* The harmonics may change with the fundamental. Until they are learnt again, a tenth of their
 * amplitude counts as noise: 0.1^2. */
#define PQ_HARMONIC_NOISE_SHARE 0.01f
/* The fundamental alone explains a change while the innovation variance stays under the misfit
 * limit. That starts at PQ_MISFIT_GROWTH times the earlier variance, plus PQ_MISFIT_SHARE of the
 * squared amplitude (about 3 %, squared). It grows by PQ_MISFIT_GROWTH each time that a misfit
 * persists. */
#define PQ_MISFIT_GROWTH 2.0f
#define PQ_MISFIT_SHARE 1e-3f

/* What is worked out about one sample. */
typedef struct {
    float innovation;
    float accepted;    /* the innovation that corrects the states: an outlier is clipped */
    float noise_share; /* of the innovation's variance: 1 unless the channel is reopened */
    float square;      /* of the innovation, less the share that the states' uncertainty explains */
} pq_correction;

/* R / (H P H' + R) for the reopened fundamental: the share of the innovation's variance that is
 * measurement noise. */
PQ_INLINE float pq_fundamental_noise_share(const float *factor)
{
    return 1.0f / (1.0f + (factor[0] * factor[0] + factor[1] * factor[1]));
}

static inline void pq_reset_fundamental_factor(pq_harmonics_channel *channel, float deviation)
{
    channel->fundamental_factor[0] = channel->fundamental_factor[3] = deviation;
    channel->fundamental_factor[1] = channel->fundamental_factor[2] = 0.0f;
}

/* Returns a reopened state's prior deviation over the noise's, which it may raise. */
static inline float pq_prior_deviation(const pq_harmonics *self, pq_harmonics_channel *channel,
                                       float innovation)
{
    const float prior_variance =
        PQ_PRIOR_VARIANCE_SHARE * channel->amplitude_squared + innovation * innovation;

    channel->innovation_variance =
        pq_max(channel->innovation_variance, PQ_MIN_NOISE_TO_PRIOR * prior_variance);
    return pq_sqrt(prior_variance / channel->innovation_variance * self->sample_weight);
}

/* Resets the covariance of the fundamental alone to a wide prior. */
static inline void pq_reopen_fundamental(const pq_harmonics *self, pq_harmonics_channel *channel,
                                         pq_correction *c)
{
    const float *x = pq_harmonics_states(channel);
    float harmonics = 0.0f;

    if (channel->reopened == PQ_CLOSED)
        channel->misfit_limit = PQ_MISFIT_GROWTH * channel->innovation_variance +
                                PQ_MISFIT_SHARE * channel->amplitude_squared;
    for (const float *at = x + 2; at < x + 2 * self->order_count; at += 2)
        harmonics += at[0] * at[0] + at[1] * at[1];
    channel->innovation_variance += PQ_HARMONIC_NOISE_SHARE * harmonics;
    pq_reset_fundamental_factor(channel, pq_prior_deviation(self, channel, c->innovation));
    channel->reopened = PQ_REOPENED_FUNDAMENTAL;
    c->noise_share = pq_fundamental_noise_share(channel->fundamental_factor);
}

/* One step of the channel's own factor of every order. It leaves the gain in memory after the
 * states, and returns the noise share. */
static inline float pq_step_full_factor(const pq_harmonics *self, pq_harmonics_channel *channel,
                                        int predict)
{
    float *gain = pq_harmonics_states(channel) + self->stride;

    return 1.0f / pq_harmonics_factor_step(self, gain + self->stride, gain, 1.0f, predict, 0);
}

/* The states that pq_reopen_all_orders() reopens: a current's include the DC term. */
static inline size_t pq_reopened_states(const pq_harmonics *self)
{
    return self->quantity == PQ_QUANTITY_CURRENT ? self->states : 2 * self->order_count;
}

/* Resets the covariance of every order to a wide prior. */
PQ_SMALL static inline void pq_reopen_all_orders(const pq_harmonics *self,
                                                 pq_harmonics_channel *channel, pq_correction *c)
{
    const float deviation = pq_prior_deviation(self, channel, c->innovation);
    volatile float *u = pq_harmonics_states(channel) + 2 * self->stride;

    for (size_t k = 0; k < self->states; k++, u += self->stride)
        for (size_t j = k; j < self->states; j++)
            u[j] = j == k && k < pq_reopened_states(self) ? deviation : 0.0f;
    channel->reopened = PQ_REOPENED_ALL;
    channel->samples_since_change = 0;
    c->noise_share = pq_step_full_factor(self, channel, 0);
}

PQ_END_DECLS
#endif
