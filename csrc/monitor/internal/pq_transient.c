#define PQ_NO_FUSION 1
#include "pq_transient.h"

#include "pq_simd.h"
#include "pq_wavelet_internal.h"

/* A detail must be this many times its level's background to count. */
#define BACKGROUND_RATIO 3.0f
/* Between transients the background decays by this factor a run: a time constant of 100 runs,
 * which is 8 to 17 cycles. */
#define BACKGROUND_DECAY 0.99f
/* Each run with a detail that counts raises the limit by this factor, so that a disturbance that
 * goes on becomes background. */
#define LIMIT_GROWTH 1.2f
/* For the first EARLY_RUNS the background rests on few details, so the threshold is raised. */
#define EARLY_RUNS 32u
#define EARLY_THRESHOLD_FACTOR 2.0f
/* Details closer together than this are one transient. */
#define MERGE_CYCLES 2u
/* The delays of db4's two filters, in samples of their own input, rounded. A detail has been
 * through a low-pass filter at each finer level, and the high-pass filter at its own. */
#define LOW_PASS_DELAY 6u
#define HIGH_PASS_DELAY 1u

PQ_SMALL void pq_transient_start(pq_transient *self, uint32_t levels, uint32_t cycle_samples,
                                 float threshold_pu)
{
    self->least_background = PQ_SQRT2 * threshold_pu / BACKGROUND_RATIO;
    self->levels = levels;
    self->merge_runs = MERGE_CYCLES * cycle_samples >> levels;
}

/* The details of one channel's run. */
typedef struct {
    uint64_t first_sample;
    float *background; /* by level */
    uint32_t channel;
    float height_pu;
} scan;

/* Detail k of a level comes at sample (2k + 2) 2^level - 1 of the run. Its cause came earlier, by
 * LOW_PASS_DELAY (2^level - 1) + HIGH_PASS_DELAY 2^level. */
static int32_t cause_of(uint32_t level, uint32_t k)
{
    return (int32_t)(((2u * k + 2u) << level) + (LOW_PASS_DELAY - 1u)) -
           (int32_t)((LOW_PASS_DELAY + HIGH_PASS_DELAY) << level);
}

/* Extends the pending transient to the run's sample `last`. If there is none, one starts at
 * `first`. */
static void record_details(pq_transient *self, const scan *run, int32_t first, int32_t last)
{
    const uint64_t end = run->first_sample + (uint64_t)(last + 1);
    pq_event *event = &self->event;

    if (!self->pending_runs) {
        pq_event_begin(event, PQ_TRANSIENT, run->channel, 0.0f,
                       run->first_sample + (uint64_t)first);
        event->onset = event->end = event->start;
        self->overlaps_event = 0;
    }
    if (end > event->end) event->end = end;
    if (run->height_pu > event->extreme_pu) {
        event->extreme_pu = run->height_pu;
        event->worst_channel = run->channel;
    }
    event->channels |= 1u << run->channel;
    self->pending_runs = self->merge_runs;
}

/* Judges the `count` details of one level against its background, which it updates. */
PQ_SMALL PQ_NOINLINE void scan_level(pq_transient *self, const scan *run, uint32_t level,
                                     const float *details, float quiet)
{
    const uint32_t count = 1u << self->levels >> 1 >> level;
    /* A level first waits for the step from an empty bank to pass. Then it learns its background
     * for a whole cycle, since a steady wave may have one notch in each. */
    const uint32_t flush_runs = (PQ_DB4_HISTORY + count - 1u) / count;
    const uint32_t learning_runs = self->merge_runs / MERGE_CYCLES + 1u;
    float *background = run->background + level;
    const float least = self->elapsed_runs < EARLY_RUNS ? EARLY_THRESHOLD_FACTOR * quiet : quiet;
    const float limit = BACKGROUND_RATIO * pq_max(least, *background);
    uint32_t peak_bits = pq_abs_bits(quiet);
    pq_float_bits peak;

    if (self->elapsed_runs < flush_runs) return;
    for (uint32_t k = 0; k < count; k++)
        if (pq_abs_bits(details[k]) > peak_bits) peak_bits = pq_abs_bits(details[k]);
    peak.bits = peak_bits;
    if (peak.value <= limit || self->elapsed_runs < flush_runs + learning_runs) {
        *background =
            pq_max(peak.value, self->pending_runs ? *background : BACKGROUND_DECAY * *background);
        return;
    }
    *background = limit * (LIMIT_GROWTH / BACKGROUND_RATIO);
    if (!self->muted_runs) {
        uint32_t first = 0, last = count - 1u;

        while (pq_abs(details[first]) <= limit) first++;
        while (pq_abs(details[last]) <= limit) last--;
        record_details(self, run, cause_of(level, first), cause_of(level, last));
    }
}

void pq_transient_scan(pq_transient *self, uint32_t channel, const float *details,
                       uint64_t first_sample, float height_pu)
{
    const scan run = {first_sample, (float *)(self + 1) + channel * self->levels, channel,
                      height_pu};
    float quiet = self->least_background;

    /* Each level's filters have a gain of root 2. */
    for (uint32_t level = 0, count = 1u << self->levels >> 1; count;
         level++, count /= 2, quiet *= PQ_SQRT2) {
        const float *const end = details + count;
        float energy = 0.0f;

        /* While the background and every detail are under the quiet level, nothing would change. */
        if (run.background[level] == quiet) {
            do energy = pq_add_product(energy, *details, *details);
            while (++details < end);
            if (energy < quiet * quiet) continue;
        }
        scan_level(self, &run, level, end - count, quiet);
        details = end;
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
