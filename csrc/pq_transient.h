/* Transients from the wavelet details of one to three phases. A part of pq_monitor.
 *
 * A detail counts if it is over the threshold and far above its level's recent RMS, so steady
 * harmonics, notches and noise do not. Details less than two cycles apart are one transient. The
 * edges of a sag or swell give details too, so a transient that touches such an event is dropped. */
#ifndef PQ_TRANSIENT_H
#define PQ_TRANSIENT_H

#include "pq_events.h"
#include "pq_wavelet.h"

PQ_BEGIN_DECLS

typedef struct {
    float background; /* running mean of the squared detail */
    uint32_t seen;    /* details since the start, up to the length of that mean */
} pq_transient_level;

/* Each channel's levels follow. */
typedef struct {
    pq_event event;
    float threshold; /* on the squared detail of level 0 */
    uint32_t levels, cycle_samples;
    uint32_t pending; /* samples until the transient is over; 0 if there is none */
    uint32_t masked;  /* the pending one will be dropped */
    uint32_t deaf;    /* samples for which details are not trusted */
} pq_transient;

#define PQ_TRANSIENT_BYTES(levels, channels) \
    (sizeof(pq_transient) + sizeof(pq_transient_level) * (levels) * (channels))

/* Starts a detector in zeroed memory. `threshold_pu` is the amplitude within one level's band. */
void pq_transient_start(pq_transient *self, uint32_t levels, uint32_t cycle_samples,
                        float threshold_pu);

void pq_transient_hit(pq_transient *self, uint32_t channel, uint32_t level, uint64_t sample);

/* Takes the details that the first `fresh` levels of a channel's db4 bank have just given. */
static inline void pq_transient_step(pq_transient *self, uint32_t channel, const pq_wavelet *bank,
                                     uint32_t fresh, uint64_t sample)
{
    pq_transient_level *level = (pq_transient_level *)(self + 1) + channel * self->levels;
    const float *detail = pq_wavelet_window(bank, 0) + PQ_DB4_TAPS;
    float threshold = self->threshold;

    for (uint32_t j = 0; j < fresh; j++, level++, detail += PQ_DB4_TAPS + 1, threshold *= 2.0f) {
        const uint32_t memory = self->cycle_samples >> j; /* two cycles of this level's details */
        float square = *detail * *detail + 1e-20f;

        /* The first details still hold the step from an empty bank. */
        if (level->seen < PQ_DB4_TAPS + memory && ++level->seen <= PQ_DB4_TAPS) continue;
        if (square > threshold && square > 25.0f * level->background &&
            8u * (level->seen - PQ_DB4_TAPS) > memory + 16u) {
            pq_transient_hit(self, channel, j, sample);
            square = pq_max(threshold, 25.0f * level->background);
        }
        level->background += (square - level->background) / (float)(level->seen - PQ_DB4_TAPS);
    }
}

/* Call once a frame, after the channels. Returns 1 when self->event has ended and is to be reported. */
static inline int pq_transient_tick(pq_transient *self, int in_event)
{
    self->deaf -= self->deaf > 0;
    if (!self->pending) return 0;
    if (in_event) self->masked = 1;
    return --self->pending == 0 && !self->masked;
}

PQ_END_DECLS
#endif
