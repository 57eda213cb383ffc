#include "pq_transient.h"

#include "pq_math.h"

#define CONTRAST 3.0f
/* A level first waits for the step from an empty bank to pass, then learns its peak. */
#define LEARNING_RUNS 4u
/* For so many runs that peak rests on few details, and the threshold is doubled. */
#define MOST_RUNS 32u

void pq_transient_start(pq_transient *self, uint32_t levels, uint32_t cycle_samples,
                        float threshold_pu)
{
    self->threshold = PQ_SQRT2 * threshold_pu;
    self->levels = levels;
    self->memory = 2 * cycle_samples >> levels;
}

static void hit(pq_transient *self, uint32_t channel, uint64_t sample, float height_pu)
{
    pq_event *event = &self->event;

    if (!self->pending) {
        pq_event_begin(event, PQ_TRANSIENT, channel, 0.0f, sample);
        event->onset = event->end = sample;
        self->masked = 0;
    }
    if (sample >= event->end) event->end = sample + 1;
    if (height_pu > event->extreme_pu) {
        event->extreme_pu = height_pu;
        event->worst_channel = channel;
    }
    event->channels |= 1u << channel;
    self->pending = self->memory;
}

void pq_transient_scan(pq_transient *self, uint32_t channel, const float *details, uint64_t first,
                       float height_pu)
{
    float *recent = (float *)(self + 1) + channel * self->levels;
    float threshold = self->runs < MOST_RUNS ? 2.0f * self->threshold : self->threshold;
    uint32_t count = 1u << self->levels >> 1;

    /* Each level's filters have a gain of root 2. */
    for (uint32_t level = 0; count; level++, details += count, count /= 2, threshold *= PQ_SQRT2) {
        const uint32_t flushed = (6u + count - 1u) / count;
        const float limit = pq_max(threshold, CONTRAST * recent[level]);
        float peak = 0.0f;

        for (uint32_t k = 0; k < count; k++) peak = pq_max(peak, pq_abs(details[k]));
        if (self->runs < flushed) continue;
        if (peak <= limit || self->runs < flushed + LEARNING_RUNS) {
            recent[level] = pq_max(pq_max(peak, PQ_TINY),
                                   self->pending ? recent[level] : 0.99f * recent[level]);
            continue;
        }
        /* What goes on and on becomes background. */
        recent[level] = limit * (1.2f / CONTRAST);
        for (uint32_t k = 0; k < count && !self->deaf; k++) {
            /* A detail is some 6 samples late for each low-pass filter before it, and 1 for its
             * own. */
            if (pq_abs(details[k]) > limit)
                hit(self, channel, first + ((2u * k + 2u) << level) + 5u - (7u << level),
                    height_pu);
        }
    }
}

int pq_transient_tick(pq_transient *self, int in_event)
{
    self->runs += self->runs < MOST_RUNS;
    self->deaf -= self->deaf > 0;
    if (!self->pending) return 0;
    if (in_event) self->masked = 1;
    return --self->pending == 0 && !self->masked;
}
