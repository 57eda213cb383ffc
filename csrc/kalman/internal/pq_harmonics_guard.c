/* The guard's clock: it counts segments, cycles and episodes, and hands out the work that each
 * brings. pq_harmonics_guard.h has the terms. */
#define PQ_NO_FUSION 1
#include "pq_harmonics_guard.h"

#include "pq_harmonics_dft.h"
#include "pq_harmonics_report.h"
#include "pq_harmonics_step.h"

/* The DFT of a current needs the segment before its cycle too. */
#define WINDOW_SEGMENTS (PQ_GUARD_SEGMENTS + 1u)
/* The counts of segments stop here, beyond all that they are compared with. */
#define MAX_COUNTED_SEGMENTS 64u

/* The misfit is over when the variance is a quarter under the level that starts the guard. */
#define MISFIT_FLOORS (0.75f * PQ_GUARD_FLOORS)
/* A misfit with an RMS over a tenth of the fundamental is heavy: a fit to part of a cycle is then
 * worthless. But one over twice the fundamental is the noise of a dead channel. As squares: */
#define HEAVY_MISFIT 0.01f
#define DEAD_MISFIT 4.0f
/* A cycle's peaks count, and keep the guard on, if its excess is over half of what the CUSUM trips
 * at. Gaussian noise gives a fifth. */
#define RECURRING_EXCESS (0.5f * PQ_CUSUM_THRESHOLD)
/* A squared innovation recurs if it is within this factor of the peaks of the last two cycles. */
#define PEAK_MARGIN 1.25f

/* The work that a new segment brings. Where a segment has five samples or more, they take one task
 * each, so that no call costs much more than the others. */
enum { NO_TASK, END_MEAN, MEASURE, REMOVE_DC, CHOOSE, CORRECT };
#define MAX_SLICED_SEGMENTS_PER_SAMPLE 0.2f
/* The clock starts here. If samples and segments are alike in length, the DFT's gain depends on
 * how they lie, and this gives the mean gain, where f (1 - f) is 1 / 6. */
#define FIRST_POSITION 0.21f

PQ_NOINLINE void clear_sums(const pq_harmonics *self, pq_harmonics_guard *guard)
{
    volatile float *sums = pq_guard_sums(guard); /* or the compiler calls memset */

    for (const volatile float *end = sums + self->stride; sums < end; sums += 8) {
        PQ_UNROLL
        for (size_t j = 0; j < 8; j++) sums[j] = 0.0f;
    }
}

/* Starts the guard of a channel, with no history. */
PQ_NOINLINE void begin(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    pq_harmonics_guard *guard = pq_guard_of(self, channel);

    channel->guard_floors = 0.0f;
    guard->segment_sum = 0.0f;
    guard->position = FIRST_POSITION;
    guard->task = NO_TASK;
    guard->peak = guard->last_peak = guard->recurring_square = guard->excess = 0.0f;
    guard->segment = guard->filled_segments = guard->trusted_segments = 0;
    guard->episode_segments = guard->calm_segments = MAX_COUNTED_SEGMENTS;
    guard->report = PQ_REPORT_STATES;
    guard->mean_stage = PQ_MEAN_OFF;
}

PQ_SMALL void pq_guard_restart(const pq_harmonics *self, pq_harmonics_channel *channel, int forget)
{
    pq_harmonics_guard *guard = pq_guard_of(self, channel);

    clear_sums(self, guard);
    if (forget || !pq_guard_is_on(channel)) {
        begin(self, channel);
        return;
    }
    guard->episode_segments = PQ_LASTING_SEGMENTS;
    guard->calm_segments = guard->trusted_segments = 0;
    guard->mean_stage = PQ_MEAN_OFF;
    guard->task = NO_TASK;
    if (guard->report == PQ_REPORT_MEAN) guard->report = PQ_REPORT_DFT;
}

static int misfit_is_heavy(const pq_harmonics_channel *channel)
{
    return channel->innovation_variance > HEAVY_MISFIT * channel->amplitude_squared &&
           channel->innovation_variance < DEAD_MISFIT * channel->amplitude_squared;
}

PQ_SMALL void pq_guard_note_surprise(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    pq_harmonics_guard *guard = pq_guard_of(self, channel);

    if (!pq_guard_is_on(channel)) begin(self, channel);
    /* Among large recurring pulses, a surprise is only a pulse that was sampled differently. */
    if (guard->calm_segments >= PQ_CALM_SEGMENTS) {
        guard->first_variance = channel->innovation_variance;
        guard->first_amplitude_squared = channel->amplitude_squared;
        guard->episode_segments =
            guard->recurring_square > PQ_CUSUM_CLIP * channel->innovation_variance &&
                    self->quantity == PQ_QUANTITY_VOLTAGE && misfit_is_heavy(channel)
                ? PQ_LASTING_SEGMENTS
                : 0;
    }
    guard->calm_segments = 0;
}

void pq_guard_note_reopening(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    pq_harmonics_guard *guard = pq_guard_of(self, channel);

    if (self->quantity == PQ_QUANTITY_CURRENT) {
        guard->report =
            guard->filled_segments == WINDOW_SEGMENTS ? PQ_REPORT_DFT : PQ_REPORT_STATES;
    } else if (!guard->trusted_segments) {
        guard->report = PQ_REPORT_EARLIER;
        guard->earlier[0] = pq_harmonics_states(channel)[0];
        guard->earlier[1] = pq_harmonics_states(channel)[1];
    }
    guard->mean_stage = PQ_MEAN_OFF;
    guard->trusted_segments = WINDOW_SEGMENTS;
    guard->task = NO_TASK;
}

PQ_NOINLINE int has_misfit(const pq_harmonics *self, const pq_harmonics_channel *channel,
                           const pq_harmonics_guard *guard)
{
    if (guard->calm_segments < PQ_CALM_SEGMENTS &&
        (self->quantity == PQ_QUANTITY_CURRENT ||
         guard->episode_segments >= guard->calm_segments + PQ_RECURRING_SEGMENTS))
        return 1;
    return channel->innovation_variance >
           MISFIT_FLOORS * pq_harmonics_variance_floor(channel->amplitude_squared);
}

/* Takes the DFT, unless the states are to be reported. Returns the next task. */
static uint32_t measure(const pq_harmonics *self, const pq_harmonics_channel *channel,
                        pq_harmonics_guard *guard)
{
    const int fits = !has_misfit(self, channel, guard);

    if (guard->trusted_segments && self->quantity == PQ_QUANTITY_VOLTAGE) {
        if (fits && guard->trusted_segments <= WINDOW_SEGMENTS - PQ_SMALL_CHANGE_SEGMENTS)
            guard->report = PQ_REPORT_STATES;
        return NO_TASK;
    }
    if (fits || guard->filled_segments < WINDOW_SEGMENTS) {
        guard->report = PQ_REPORT_STATES;
        return NO_TASK;
    }
    pq_guard_take_dft(self, guard);
    return self->quantity == PQ_QUANTITY_CURRENT ? REMOVE_DC : CHOOSE;
}

static int is_steady(const pq_harmonics *self, const pq_harmonics_channel *channel)
{
    return !channel->reopened && !self->starting;
}

/* Ends a cycle of the mean, and begins the next. Returns the next task. */
static uint32_t end_mean(const pq_harmonics *self, const pq_harmonics_channel *channel,
                         pq_harmonics_guard *guard)
{
    const float *x = pq_harmonics_states(channel), *end = x + 2 * self->order_count;
    float *sums = pq_guard_sums(guard), *mean = sums + self->stride;

    if (guard->mean_stage != PQ_MEAN_OFF) {
        do {
            *mean++ = *x++ - *sums++;
            *mean++ = *x++ - *sums++;
        } while (x < end);
        guard->mean_stage = PQ_MEAN_KNOWN;
    } else if (is_steady(self, channel)) {
        guard->mean_stage = PQ_MEAN_BEGUN;
    }
    if (guard->mean_stage != PQ_MEAN_OFF) clear_sums(self, guard);
    guard->mean_age_samples = 0;
    return MEASURE;
}

/* Returns the next task. */
static uint32_t do_task(const pq_harmonics *self, pq_harmonics_channel *channel,
                        pq_harmonics_guard *guard)
{
    if (guard->task == MEASURE) return measure(self, channel, guard);
    if (guard->task == REMOVE_DC) {
        pq_guard_remove_dc(guard);
        return CHOOSE;
    }
    if (guard->task == CHOOSE)
        return pq_guard_choose_report(self, channel, guard) ? CORRECT : NO_TASK;
    if (guard->task == CORRECT) {
        pq_guard_correct_states(self, channel, guard);
        return NO_TASK;
    }
    return end_mean(self, channel, guard);
}

PQ_SMALL PQ_NOINLINE void do_tasks(const pq_harmonics *self, pq_harmonics_channel *channel,
                                   pq_harmonics_guard *guard)
{
    do {
        guard->task = do_task(self, channel, guard);
    } while (guard->task && self->segments_per_sample > MAX_SLICED_SEGMENTS_PER_SAMPLE);
}

/* Ends a cycle of the peaks. Ends the guard if it has nothing left to do. */
static void end_cycle(const pq_harmonics *self, pq_harmonics_channel *channel,
                      pq_harmonics_guard *guard)
{
    const int has_peaks = guard->excess > RECURRING_EXCESS * channel->innovation_variance;

    guard->task = END_MEAN;
    guard->recurring_square =
        has_peaks ? PEAK_MARGIN * pq_min(guard->peak, guard->last_peak) : 0.0f;
    guard->last_peak = guard->peak;
    guard->peak = 0.0f;
    if (is_steady(self, channel) && !has_peaks && self->quantity == PQ_QUANTITY_VOLTAGE &&
        guard->calm_segments >= PQ_CALM_SEGMENTS && !has_misfit(self, channel, guard)) {
        channel->guard_floors = PQ_GUARD_FLOORS;
        guard->task = NO_TASK;
        guard->report = PQ_REPORT_STATES;
    }
    guard->excess = 0.0f;
}

/* Whether a voltage's episode has brought a heavy misfit, which must go before it can end. */
static int episode_must_go_on(const pq_harmonics *self, const pq_harmonics_channel *channel,
                              const pq_harmonics_guard *guard)
{
    return guard->calm_segments == PQ_CALM_SEGMENTS - 1u && self->quantity == PQ_QUANTITY_VOLTAGE &&
           channel->innovation_variance >
               2.0f * guard->first_variance + HEAVY_MISFIT * guard->first_amplitude_squared &&
           misfit_is_heavy(channel);
}

/* Counts a segment. The reopened states are trusted until the window has left their change behind,
 * but beyond an episode's first cycle only while they fit. */
static void count_segment(const pq_harmonics *self, pq_harmonics_channel *channel,
                          pq_harmonics_guard *guard)
{
    guard->segment = (guard->segment + 1u) % PQ_GUARD_SEGMENTS;
    guard->filled_segments += guard->filled_segments < WINDOW_SEGMENTS;
    guard->episode_segments += guard->episode_segments < MAX_COUNTED_SEGMENTS;
    if (!pq_harmonics_is_learning_noise(self) && !episode_must_go_on(self, channel, guard))
        guard->calm_segments += guard->calm_segments < MAX_COUNTED_SEGMENTS;
    if (!guard->trusted_segments) return;
    guard->trusted_segments--;
    if (guard->episode_segments >= PQ_LASTING_SEGMENTS ||
        (guard->episode_segments >= WINDOW_SEGMENTS && misfit_is_heavy(channel)))
        guard->trusted_segments = 0;
    if (!guard->trusted_segments && channel->reopened == PQ_HELD) channel->reopened = PQ_CLOSED;
}

/* Shares a sample among the segments that it ends and the one that it begins. */
PQ_SMALL PQ_NOINLINE void end_segments(const pq_harmonics *self, pq_harmonics_channel *channel,
                                       pq_harmonics_guard *guard, float sample)
{
    guard->task = MEASURE;
    do {
        float *segment = guard->segments + guard->segment, mean;

        guard->position -= 1.0f;
        mean = pq_flush(guard->segment_sum - guard->position * sample);
        guard->segment_sum = guard->position * sample;
        guard->drop = pq_flush(*segment - mean);
        *segment = mean;
        count_segment(self, channel, guard);
        if (guard->segment == 0) end_cycle(self, channel, guard);
    } while (guard->position >= 1.0f);
    if (guard->task && self->segments_per_sample > MAX_SLICED_SEGMENTS_PER_SAMPLE)
        do_tasks(self, channel, guard);
}

PQ_SMALL void pq_guard_step(const pq_harmonics *self, pq_harmonics_channel *channel, float sample,
                            float residual, float square)
{
    pq_harmonics_guard *guard = pq_guard_of(self, channel);
    const float *x = pq_harmonics_states(channel);

    if (PQ_RARE(!pq_guard_is_on(channel))) begin(self, channel);
    if (guard->mean_stage != PQ_MEAN_OFF) {
        /* A correction made at a share of the cycle is missing from that share of the mean. */
        const uint32_t segments = guard->task == END_MEAN ? PQ_GUARD_SEGMENTS : guard->segment;
        const float share = PQ_SEGMENT_TURNS * ((float)segments + guard->position);

        pq_harmonics_turn(self, pq_guard_sums(guard), PQ_TURNED_GAIN, share * residual);
        guard->mean_age_samples++;
    }
    if (guard->report == PQ_REPORT_EARLIER) pq_guard_compare_with_earlier(self, channel, guard);
    if (PQ_RARE(!self->whole_orders)) sample -= pq_guard_interharmonics(self, x);
    sample = pq_flush(sample);
    guard->peak = pq_max(guard->peak, square);
    guard->segment_sum += self->segments_per_sample * sample;
    guard->position += self->segments_per_sample;
    if (guard->position >= 1.0f) end_segments(self, channel, guard, sample);
    else if (guard->task) do_tasks(self, channel, guard);
    if (guard->report == PQ_REPORT_STATES) channel->amplitude_squared = x[0] * x[0] + x[1] * x[1];
}
