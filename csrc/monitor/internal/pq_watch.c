#include "pq_watch.h"

#include "pq_harmonics_step.h"

/* The phase jump is read in an event's first windows, before the frequency can have drifted. */
#define JUMP_WINDOWS 3u
#define LEAST_AMPLITUDE_PU 0.05f

void pq_watch_init(pq_watch *self) { self->change = self->raised = PQ_NEVER; }

/* The RMS confirms a change within a cycle and a half: what follows sooner is the same disturbance.
 */
static void mark(uint64_t *time, uint64_t sample, uint32_t cycle_samples)
{
    if (*time == PQ_NEVER || sample > *time + cycle_samples + cycle_samples / 2) *time = sample;
}

void pq_watch_change(pq_watch *self, uint64_t sample, uint32_t cycle_samples)
{
    mark(&self->change, sample, cycle_samples);
}

/* The variance of the fundamental's amplitude, over that of the innovations. */
static float amplitude_share(const pq_harmonics *harmonics, const pq_harmonics_channel *channel,
                             float power)
{
    const float *x = pq_harmonics_states(channel), *open = channel->open;
    float a, b;

    if (!harmonics->settle || channel->age == harmonics->open_samples) return 0.25f;
    a = open[0] * x[0] + open[2] * x[1];
    b = open[1] * x[0] + open[3] * x[1];
    /* Above 128 samples a cycle, neighbouring errors are seldom independent. */
    return 0.25f + (a * a + b * b) / (power + PQ_VARIANCE_LEAST) *
                       pq_max((float)harmonics->cycle_samples / 128.0f, 1.0f);
}

void pq_watch_alarm(pq_watch *self, const pq_harmonics *harmonics,
                    const pq_harmonics_channel *channel, const pq_events_config *limits,
                    uint64_t sample)
{
    const float power = pq_harmonics_power(channel), amplitude = pq_sqrt(power);
    const float room = self->alarm ? amplitude - (limits->sag_pu + limits->hysteresis_pu)
                                   : limits->sag_pu - amplitude;

    if (room <= 0.0f || pq_harmonics_is_learning(harmonics) || channel->missing) return;
    /* Two samples fit any phasor. */
    if (channel->age < 3 && harmonics->settle) return;
    if (room * room <= (self->alarm ? 1.0f : 6.25f) * channel->variance *
                           amplitude_share(harmonics, channel, power))
        return;
    self->alarm = !self->alarm;
    if (self->alarm) mark(&self->raised, sample, harmonics->cycle_samples);
}

void pq_watch_window(pq_watch *self, const pq_harmonics *harmonics,
                     const pq_harmonics_channel *channel, const pq_events_config *limits,
                     float rms_pu, float phase_turns)
{
    const float amplitude = pq_sqrt(pq_harmonics_power(channel));
    const float low = limits->sag_pu + limits->hysteresis_pu;
    const float high = limits->swell_pu - limits->hysteresis_pu;

    if (self->windows ? pq_within(rms_pu, low, high)
                      : pq_within(rms_pu, limits->sag_pu, limits->swell_pu)) {
        self->windows = 0;
        if (harmonics->starting || channel->suspect || channel->age < harmonics->open_samples)
            return;
        self->before_turns = phase_turns;
        self->has_before = 1;
        return;
    }
    if (self->windows == 0) self->has_jump = 0;
    self->windows += self->windows <= JUMP_WINDOWS;
    if (self->windows > JUMP_WINDOWS) return;
    if (!self->has_before || harmonics->starting || 4u * channel->age < harmonics->cycle_samples ||
        pq_within(amplitude, low, high))
        return;
    self->has_jump = amplitude >= LEAST_AMPLITUDE_PU;
    phase_turns -= self->before_turns;
    self->jump_turns = phase_turns - pq_round(phase_turns);
}

static int is_recent(uint64_t time, uint64_t start, uint32_t cycle_samples)
{
    return time != PQ_NEVER && time + 3u * cycle_samples >= start;
}

void pq_watch_annotate(const pq_watch *self, uint32_t c, uint32_t cycle_samples, pq_event *event)
{
    if (!(event->channels >> c & 1u)) return;
    if (is_recent(self->change, event->start, cycle_samples) && self->change <= event->start &&
        self->change < event->onset)
        event->onset = self->change;
    if (event->type != PQ_SWELL && self->raised < event->alarm &&
        (self->alarm || is_recent(self->raised, event->start, cycle_samples)))
        event->alarm = self->raised;
    if (c == event->worst_channel && self->windows && self->windows <= JUMP_WINDOWS &&
        event->type != PQ_INTERRUPTION) {
        event->has_phase_jump = self->has_jump;
        event->phase_jump_deg = self->has_jump ? 360.0f * self->jump_turns : 0.0f;
    }
}
