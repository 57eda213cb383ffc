/* A channel's change detector, inline in pq_harmonics_step().
 *
 * It learns the variance of the innovations, and tests each against it. An outlier is clipped. A
 * change reopens the states, or holds a current's. The CUSUM's constants are in
 * pq_harmonics_step.h, as the fast paths need them too. */
#ifndef PQ_HARMONICS_DETECTOR_H
#define PQ_HARMONICS_DETECTOR_H

#include "pq_harmonics_reopen.h"

PQ_BEGIN_DECLS

/* A misfit is judged on no fewer samples than this, however short half a cycle is. */
#define PQ_MIN_MISFIT_SAMPLES 8
/* After a change the variance has a short memory, so that the ringing at the start of a fault is
 * forgotten before the fault clears. In samples, that memory is a minimum, plus an eighth of a
 * cycle, plus a third of the time since the change. */
#define PQ_SHORT_MEMORY_SAMPLES 8u
#define PQ_SHORT_MEMORY_CYCLE_DIVISOR 8u
#define PQ_SHORT_MEMORY_AGE_DIVISOR 3u

/* Adds an innovation's evidence to the CUSUM. Returns 1 if that shows a change. */
static inline int pq_update_cusum(pq_harmonics_channel *channel, float evidence)
{
    channel->cusum = pq_max(channel->cusum + evidence, 0.0f);
    if (channel->cusum > PQ_CUSUM_THRESHOLD * channel->innovation_variance) return 1;
    channel->cusum_samples++;
    if (channel->cusum == 0.0f) pq_harmonics_reset_cusum(channel);
    return 0;
}

/* A first change raises the innovation variance, and a second one can hide under it. So while
 * the variance stays over the misfit limit, this reports a change every half cycle. It raises
 * the limit each time, so that lasting noise is accepted in the end. */
static inline int pq_misfit_persists(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    if (2 * channel->samples_since_change < self->cycle_samples ||
        channel->samples_since_change < PQ_MIN_MISFIT_SAMPLES ||
        channel->innovation_variance <= channel->misfit_limit)
        return 0;
    channel->misfit_limit =
        pq_max(PQ_MISFIT_GROWTH * channel->misfit_limit, 0.5f * channel->innovation_variance);
    return 1;
}

/* Answers a change, and returns whether to report it. */
static inline int pq_take_change(const pq_harmonics *self, pq_harmonics_channel *channel,
                                 pq_correction *c)
{
    pq_harmonics_guard *guard = pq_guard_of(self, channel);
    const int is_current = self->quantity == PQ_QUANTITY_CURRENT;
    const int is_news = !pq_guard_is_on(channel) || guard->calm_segments >= PQ_RECURRING_SEGMENTS;

    pq_guard_note_surprise(self, channel);
    /* A current is held only once an episode: its DFT needs no help with a second change. */
    if (pq_guard_misfit_is_lasting(guard) ||
        (is_current && !self->reopen_all && guard->episode_segments >= PQ_GUARD_SEGMENTS))
        return is_news;
    pq_guard_note_reopening(self, channel);
    channel->samples_since_change = 0;
    if (is_current && !self->reopen_all) {
        channel->reopened = PQ_HELD;
        c->accepted = 0.0f;
    } else if (is_current || channel->reopened == PQ_REOPENED_ALL) {
        pq_reopen_all_orders(self, channel, c);
    } else {
        pq_reopen_fundamental(self, channel, c);
    }
    return 1;
}

/* The start-up's plain mean of the squares. Its largest counts as recurring. */
static inline void pq_learn_noise(const pq_harmonics *self, pq_harmonics_channel *channel,
                                  float square)
{
    pq_harmonics_guard *guard = pq_guard_of(self, channel);

    channel->innovation_variance += (square - channel->innovation_variance) /
                                    (float)(self->startup_samples - self->fit_samples);
    if (self->settle) guard->recurring_square = guard->last_peak = pq_max(guard->last_peak, square);
}

/* Moves the innovation variance toward a square. */
static inline void pq_update_variance(const pq_harmonics *self, pq_harmonics_channel *channel,
                                      float square)
{
    float weight = self->variance_weight;

    if (channel->reopened)
        weight = 1.0f / (float)(PQ_SHORT_MEMORY_SAMPLES +
                                self->cycle_samples / PQ_SHORT_MEMORY_CYCLE_DIVISOR +
                                channel->samples_since_change / PQ_SHORT_MEMORY_AGE_DIVISOR);
    channel->innovation_variance += weight * (square - channel->innovation_variance);
}

/* Updates the innovation variance, looks for a change or an outlier, and answers it. */
static inline void pq_screen_innovation(const pq_harmonics *self, pq_harmonics_channel *channel,
                                        pq_correction *c, pq_harmonics_sample *result)
{
    pq_harmonics_guard *guard = pq_guard_of(self, channel);
    const float variance = channel->innovation_variance, weight = self->sample_weight;
    float square = c->innovation * c->innovation, drift = PQ_CUSUM_DRIFT * variance;
    float limit = PQ_CUSUM_CLIP * variance, learning_limit = PQ_LEARNING_CLIP * variance;
    int is_lasting = 0;

    if (channel->reopened)
        square *= c->noise_share * weight / (1.0f - c->noise_share * (1.0f - weight));
    /* In the start-up, the states' own uncertainty is the share H K of the variance. */
    if (self->starting) square *= 1.0f - self->gain_sum;
    c->square = square;
    if (pq_harmonics_is_learning_noise(self)) {
        pq_learn_noise(self, channel, square);
        return;
    }
    if (pq_guard_is_on(channel)) {
        if (square > drift) guard->excess += weight * (square - drift);
        if (guard->recurring_square > drift) {
            limit += guard->recurring_square - drift;
            learning_limit += guard->recurring_square - drift;
            drift = guard->recurring_square;
        }
        is_lasting = pq_guard_misfit_is_lasting(guard);
    }
    if (pq_update_cusum(channel, weight * (pq_min(square, limit) - drift)) ||
        (channel->reopened == PQ_REOPENED_FUNDAMENTAL && pq_misfit_persists(self, channel))) {
        if (!self->settle) channel->samples_since_change = 0;
        if (!self->settle || pq_take_change(self, channel, c)) {
            result->flags |= PQ_FLAG_CHANGE;
            result->detection_delay = channel->cusum_samples;
        }
        pq_harmonics_reset_cusum(channel);
        if (!is_lasting) return;
    }
    pq_update_variance(self, channel, is_lasting ? square : pq_min(square, learning_limit));
    if (self->reopen_all && channel->reopened == PQ_REOPENED_FUNDAMENTAL &&
        channel->innovation_variance > channel->misfit_limit &&
        guard->episode_segments < PQ_LASTING_SEGMENTS) {
        pq_guard_note_reopening(self, channel);
        pq_reopen_all_orders(self, channel, c);
    } else if (square > limit && self->settle) {
        pq_guard_note_surprise(self, channel);
        if (!is_lasting) c->accepted = c->innovation * pq_sqrt(limit / square);
    }
}

PQ_END_DECLS
#endif
