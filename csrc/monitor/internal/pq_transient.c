#include "pq_transient.h"

#include "pq_wavelet_internal.h"

/* A detail must be this many times its level's background to count. */
#define BACKGROUND_RATIO 3.0f
/* Between transients the background decays by this factor a run: a time constant of 100 runs,
 * which is 8 to 17 cycles. */
#define BACKGROUND_DECAY 0.99f
/* Each run with a detail that counts raises the limit by this factor, so that a disturbance that
 * goes on becomes background. */
#define LIMIT_GROWTH 1.2f
/* A level first waits for the step from an empty bank to pass. Then it learns its background for
 * this many runs before any detail counts. */
#define LEARNING_RUNS 4u
/* For the first EARLY_RUNS the background rests on few details, so the threshold is raised. */
#define EARLY_RUNS 32u
#define EARLY_THRESHOLD_FACTOR 2.0f
/* Details closer together than this are one transient. */
#define MERGE_CYCLES 2u
/* The delays of db4's two filters, in samples of their own input, rounded. A detail has been
 * through a low-pass filter at each finer level, and the high-pass filter at its own. */
#define LOW_PASS_DELAY 6u
#define HIGH_PASS_DELAY 1u

void pq_transient_start(pq_transient *self, uint32_t levels, uint32_t cycle_samples,
                        float threshold_pu)
{
    self->threshold = PQ_SQRT2 * threshold_pu;
    self->levels = levels;
    self->merge_runs = MERGE_CYCLES * cycle_samples >> levels;
}

/* Starts a transient at `sample`, or extends the pending one to it. */
static void record_detail(pq_transient *self, uint32_t channel, uint64_t sample, float height_pu)
{
    pq_event *event = &self->event;

    if (!self->pending_runs) {
        pq_event_begin(event, PQ_TRANSIENT, channel, 0.0f, sample);
        event->onset = event->end = sample;
        self->overlaps_event = 0;
    }
    if (sample >= event->end) event->end = sample + 1;
    if (height_pu > event->extreme_pu) {
        event->extreme_pu = height_pu;
        event->worst_channel = channel;
    }
    event->channels |= 1u << channel;
    self->pending_runs = self->merge_runs;
}

void pq_transient_scan(pq_transient *self, uint32_t channel, const float *details,
                       uint64_t first_sample, float height_pu)
{
    float *background = (float *)(self + 1) + channel * self->levels;
    float threshold = self->elapsed_runs < EARLY_RUNS ? EARLY_THRESHOLD_FACTOR * self->threshold
                                                      : self->threshold;
    uint32_t count = 1u << self->levels >> 1;

    /* Each level's filters have a gain of root 2. */
    for (uint32_t level = 0; count; level++, details += count, count /= 2, threshold *= PQ_SQRT2) {
        const uint32_t flush_runs = (PQ_DB4_HISTORY + count - 1u) / count;
        const float limit = pq_max(threshold, BACKGROUND_RATIO * background[level]);
        float peak = 0.0f;

        for (uint32_t k = 0; k < count; k++) peak = pq_max(peak, pq_abs(details[k]));
        if (self->elapsed_runs < flush_runs) continue;
        if (peak <= limit || self->elapsed_runs < flush_runs + LEARNING_RUNS) {
            background[level] = pq_max(pq_max(peak, PQ_TINY),
                                       self->pending_runs ? background[level]
                                                          : BACKGROUND_DECAY * background[level]);
            continue;
        }
        background[level] = limit * (LIMIT_GROWTH / BACKGROUND_RATIO);
        for (uint32_t k = 0; k < count && !self->muted_runs; k++) {
            /* Detail k comes at sample (2k + 2) 2^level - 1 of the run. Its cause came earlier,
             * by LOW_PASS_DELAY (2^level - 1) + HIGH_PASS_DELAY 2^level. */
            if (pq_abs(details[k]) > limit)
                record_detail(self, channel,
                              first_sample + ((2u * k + 2u) << level) + (LOW_PASS_DELAY - 1u) -
                                  ((LOW_PASS_DELAY + HIGH_PASS_DELAY) << level),
                              height_pu);
        }
    }
}

int pq_transient_end_run(pq_transient *self, int in_event)
{
    self->elapsed_runs += self->elapsed_runs < EARLY_RUNS;
    self->muted_runs -= self->muted_runs > 0;
    if (!self->pending_runs) return 0;
    if (in_event) self->overlaps_event = 1;
    return --self->pending_runs == 0 && !self->overlaps_event;
}
