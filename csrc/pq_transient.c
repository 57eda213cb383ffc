#include "pq_transient.h"

void pq_transient_start(pq_transient *self, uint32_t levels, uint32_t cycle_samples,
                        float threshold_pu)
{
    /* Each level's filters have a gain of root 2. */
    self->threshold = 2.0f * threshold_pu * threshold_pu;
    self->levels = levels;
    self->cycle_samples = cycle_samples;
}

void pq_transient_hit(pq_transient *self, uint32_t channel, uint32_t level, uint64_t sample)
{
    /* About 6 samples through each low-pass filter before, and 1 through the high-pass. */
    const uint32_t delay = (7u << level) - 6u;
    const uint64_t at = sample > delay ? sample - delay : 0;
    pq_event *event = &self->event;

    if (self->deaf) return;
    if (!self->pending) {
        pq_event_begin(event, PQ_TRANSIENT, channel, 0.0f, at);
        event->onset = at;
        event->end = at + 1;
        self->masked = 0;
    }
    if (at >= event->end) event->end = at + 1;
    event->channels |= 1u << channel;
    self->pending = 2 * self->cycle_samples;
}
