/* One frame through pq_frequency, inline for the kernels that build on it: pq_harmonics_begin(),
 * pq_frequency_step() for every channel, and then pq_frequency_update() if all levels gave. */
#ifndef PQ_FREQUENCY_STEP_H
#define PQ_FREQUENCY_STEP_H

#include "pq_frequency.h"
#include "pq_harmonics_step.h"

PQ_BEGIN_DECLS

/* Where one channel's parts lie; look it up once a block. */
typedef struct {
    pq_harmonics_channel *channel;
    pq_tracker_phase *phase;
    pq_wavelet *bank;
} pq_frequency_parts;

static inline void pq_frequency_find(const pq_frequency *self, size_t c, pq_frequency_parts *parts)
{
    parts->channel = pq_harmonics_at(pq_frequency_harmonics(self), c);
    parts->phase = pq_tracker_at(pq_frequency_tracker(self), c);
    parts->bank = pq_tracker_bank(pq_frequency_tracker(self), c);
}

/* `value` is per unit and flushed. Returns how many wavelet levels gave a coefficient. */
PQ_INLINE uint32_t pq_frequency_step(const pq_harmonics *harmonics, const pq_frequency_parts *parts,
                                     float value, int valid, pq_harmonics_sample *seen)
{
    pq_harmonics_step(harmonics, parts->channel, value, valid, seen);
    if (PQ_RARE(seen->flags)) {
        /* The harmonics are not known before a whole cycle has been seen. */
        int early = harmonics->steps < harmonics->cycle_samples && harmonics->starting;

        if (early) seen->cleaned = valid ? value : 0.0f;
        if (early || 4u * parts->channel->missing > harmonics->cycle_samples)
            parts->phase->disturbed |= PQ_FLAG_BAD_SAMPLE;
        parts->phase->disturbed |= seen->flags & PQ_FLAG_CHANGE;
    }
    return pq_wavelet_step(parts->bank, seen->cleaned);
}

/* Runs the tracker, and hands its frequency to the harmonic estimator. */
void pq_frequency_update(pq_frequency *self);

PQ_END_DECLS
#endif
