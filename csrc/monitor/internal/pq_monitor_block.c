/* The monitor's block call. It works in stretches within which the channels do not depend on each
 * other: up to the tracker's next update, or the next RMS window's edge. */
#include "pq_harmonics_step.h"
#include "pq_monitor.h"

typedef struct {
    pq_monitor *self;
    pq_frequency *frequency;
    pq_harmonics *harmonics;
    pq_tracker *tracker;
    const float *samples;
    const pq_monitor_output *out;
    size_t ended;    /* events */
    uint32_t common; /* flags of all channels */
} block;

static void report(block *b, const pq_event *event)
{
    if (b->out->events && b->ended < b->out->event_capacity)
        pq_event_copy(&b->out->events[b->ended], event);
    b->ended++;
}

/* The fundamental's phase at the present sample; the states are a sample ahead. */
static float phase_rad(const pq_harmonics *harmonics, const pq_harmonics_channel *channel)
{
    const float *x = pq_harmonics_states(channel);
    const float c = pq_harmonics_vector(harmonics, PQ_SAME)[0];
    const float s = pq_harmonics_vector(harmonics, PQ_CROSS)[1];

    return pq_atan2(c * x[1] - s * x[0], c * x[0] + s * x[1]);
}

/* Ends a half cycle of channel `c` in frame `k` of the stretch. Returns its flags. */
static uint32_t close_window(block *b, uint32_t c, const pq_harmonics_channel *estimate, size_t k,
                             uint32_t flags)
{
    pq_monitor *self = b->self;
    pq_monitor_channel *channel = pq_monitor_at(self, c);
    const float turns = phase_rad(b->harmonics, estimate) / PQ_TWO_PI;
    const int steer = !(flags & (PQ_FLAG_SETTLING | PQ_FLAG_DEAD | PQ_FLAG_BAD_SAMPLE));
    uint32_t ended;
    float rms_pu;

    channel->highest[1] = channel->highest[0];
    channel->highest[0] = 0.0f;
    if (!pq_rms_close(&channel->rms, self->cycle_samples, turns, steer)) return flags;
    rms_pu = PQ_SQRT2 * channel->rms.value;
    pq_watch_window(&channel->watch, b->harmonics, estimate, &self->events.config, rms_pu,
                    turns - (float)(self->clock + (uint32_t)k * self->clock_step) / PQ_CLOCK_TURN);
    ended = pq_events_update(&self->events, c, rms_pu, self->samples + k);
    for (uint32_t type = 0; type < PQ_TRANSIENT; type++) {
        pq_event *event = &self->events.event[type];

        if (self->events.open >> type & 1u)
            pq_watch_annotate(&channel->watch, c, b->harmonics->cycle_samples, event);
        if (ended >> type & 1u) report(b, event);
    }
    return flags | PQ_FLAG_NEW_RMS;
}

/* Looks at the alarm of a channel that has just taken sample number `sample`. Returns its flags. */
static uint32_t attend(const block *b, pq_monitor_channel *channel,
                       const pq_harmonics_channel *estimate, uint64_t sample)
{
    const float power = pq_harmonics_power(estimate);

    if (!channel->watch.alarm && power >= b->self->low_power) return 0;
    pq_watch_alarm(&channel->watch, b->harmonics, estimate, &b->self->events.config, sample);
    return (channel->watch.alarm ? PQ_FLAG_ALARM : 0u) |
           (power < PQ_MONITOR_DEAD_PU * PQ_MONITOR_DEAD_PU && !b->harmonics->starting
                ? PQ_FLAG_DEAD
                : 0u);
}

/* Any one sample: frame `k` of the stretch, with its input and outputs at index `at`. */
static void step(block *b, uint32_t c, size_t k, size_t at)
{
    const pq_monitor_output *out = b->out;
    pq_monitor_channel *channel = pq_monitor_at(b->self, c);
    const pq_harmonics_channel *estimate = pq_harmonics_at(b->harmonics, c);
    const float scaled = (b->samples[at] - channel->offset) * channel->to_pu,
                value = pq_flush(scaled);
    const int valid = pq_abs(scaled) <= PQ_MONITOR_LIMIT_PU;
    const uint64_t sample = b->self->samples + k;
    pq_harmonics_sample seen;
    uint32_t flags;
    int edge;

    pq_frequency_step(b->frequency, c, value, valid, &seen);
    pq_tracker_run(b->tracker, c)[b->tracker->filled + k] = seen.cleaned;
    if (seen.flags & PQ_FLAG_CHANGE)
        pq_watch_change(&channel->watch, sample - seen.lead, b->harmonics->cycle_samples);
    if (estimate->missing) pq_transient_deafen(pq_monitor_transient(b->self));
    flags = seen.flags | attend(b, channel, estimate, sample);
    edge = pq_rms_add(&channel->rms, valid ? value : pq_flush(seen.fitted), valid);
    channel->highest[0] = pq_max(channel->highest[0], pq_abs(channel->rms.last));
    if (edge) flags = close_window(b, c, estimate, k, flags);

    if (out->fitted) out->fitted[at] = pq_flush(seen.fitted) * channel->peak + channel->offset;
    if (out->fundamental_rms)
        out->fundamental_rms[at] =
            pq_flush(pq_sqrt(pq_harmonics_power(estimate))) * channel->nominal_rms;
    if (out->rms) out->rms[at] = channel->rms.value * channel->peak;
    if (out->flags) out->flags[at] = (uint8_t)(flags | b->common);
    if (out->phase_rad) out->phase_rad[at] = phase_rad(b->harmonics, estimate);
}

/* The squared amplitudes between which attend() would keep giving the flags that this returns. */
static uint32_t steady_range(const pq_monitor *self, int alarm, float power, float *low,
                             float *high)
{
    const float dead = PQ_MONITOR_DEAD_PU * PQ_MONITOR_DEAD_PU;
    const float clear = self->events.config.sag_pu * self->events.config.sag_pu;

    *low = !alarm ? self->low_power : power < dead ? 0.0f : dead;
    *high = !alarm ? FLT_MAX : power < dead ? pq_min(dead, clear) : clear;
    return !alarm ? 0u : power < dead ? PQ_FLAG_ALARM | PQ_FLAG_DEAD : PQ_FLAG_ALARM;
}

/* A shortcut through step(), with the same bits, for frames `k` to `end` that hold no window's
 * edge. Returns the frame at which the channel stopped being quiet. */
static size_t step_quietly(block *b, uint32_t c, size_t k, size_t end, size_t at)
{
    const pq_monitor_output *out = b->out;
    pq_monitor_channel *channel = pq_monitor_at(b->self, c);
    pq_harmonics_channel *estimate = pq_harmonics_at(b->harmonics, c);
    float *const run = pq_tracker_run(b->tracker, c) + b->tracker->filled, *cleaned = run + k;
    float *const fitted = out->fitted, *const fundamental_rms = out->fundamental_rms;
    const float *const samples = b->samples;
    const float offset = channel->offset, to_pu = channel->to_pu, peak = channel->peak;
    const float nominal_rms = channel->nominal_rms, drift = channel->rms.offset;
    const size_t channels = b->self->channels, first = at;
    float squares = channel->rms.now.squares, sum = channel->rms.now.sum, last = 0.0f;
    float highest = channel->highest[0], low, high;
    const uint32_t tiny = pq_magnitude(PQ_TINY);
    uint32_t flags, least, range;
    pq_quiet quiet;

    if (!pq_quiet_begin(&quiet, b->harmonics, estimate)) return k;
    flags = b->common | steady_range(b->self, channel->watch.alarm != 0, quiet.power, &low, &high);
    least = pq_magnitude(low);
    range = high > low ? pq_magnitude(high) - least : 0;
    do {
        float value = (samples[at] - offset) * to_pu, estimated;

        if (PQ_RARE(pq_magnitude(value) - tiny > pq_magnitude(PQ_MONITOR_LIMIT_PU) - tiny)) {
            if (pq_magnitude(value) >= tiny) break;
            value = 0.0f;
        }
        if (!pq_quiet_step(&quiet, value, &estimated, cleaned)) break;
        last = value - drift;
        squares += last * last;
        sum += last;
        highest = pq_max(highest, pq_abs(last));
        if (fitted) fitted[at] = pq_flush(estimated) * peak + offset;
        if (fundamental_rms) fundamental_rms[at] = pq_flush(pq_sqrt(quiet.power)) * nominal_rms;
        at += channels;
    } while (++cleaned < run + end && pq_magnitude(quiet.power) - least < range);
    if (at == first) return k;

    end = (size_t)(cleaned - run);
    pq_quiet_end(&quiet, estimate);
    channel->rms.now.squares = squares;
    channel->rms.now.sum = sum;
    channel->rms.last = last;
    channel->rms.left -= (float)(end - k);
    channel->highest[0] = highest;
    if (out->rms) {
        const float rms = channel->rms.value * peak;
        for (float *to = out->rms + first, *stop = out->rms + at - c; to < stop; to += channels)
            *to = rms;
    }
    if (out->flags)
        for (uint8_t *to = out->flags + first, *stop = out->flags + at - c; to < stop;
             to += channels)
            *to = (uint8_t)flags;
    flags = b->common | attend(b, channel, estimate, b->self->samples + end - 1);
    if (out->flags) out->flags[at - channels] = (uint8_t)flags;
    return end;
}

/* `frames` frames from `frame` on, or fewer: only the last may hold a window's edge.
 * Returns how many. */
static size_t stretch(block *b, size_t frame, size_t frames)
{
    const pq_monitor *self = b->self;
    const pq_monitor_output *out = b->out;
    const size_t channels = self->channels;
    const uint32_t held = b->tracker->locked ? 0u : PQ_FLAG_HELD;
    const float hz = b->tracker->frequency_hz, rocof = b->tracker->rocof_hz_s;

    for (size_t c = 0; c < channels; c++) {
        const float left = pq_monitor_at(self, c)->rms.left;
        if (left < (float)frames)
            frames = left > 1.0f ? (size_t)left + ((float)(size_t)left < left) : 1;
    }
    b->common = held | (self->events.open ? PQ_FLAG_EVENT : 0u);
    for (uint32_t c = 0; c < channels; c++) {
        const size_t inside =
            out->phase_rad ? 0 : frames - (pq_monitor_at(self, c)->rms.left <= (float)frames);

        for (size_t k = 0; k < frames; k++) {
            if (k < inside) k = step_quietly(b, c, k, inside, (frame + k) * channels + c);
            if (k < frames) step(b, c, k, (frame + k) * channels + c);
        }
    }
    /* An event counts from the frame in which it starts, on every channel. */
    if ((b->common != held) != (self->events.open != 0))
        for (size_t c = 0; out->flags && c < channels; c++)
            out->flags[(frame + frames - 1) * channels + c] ^= PQ_FLAG_EVENT;
    for (size_t k = frame; k < frame + frames; k++) {
        if (out->frequency_hz) out->frequency_hz[k] = hz;
        if (out->rocof_hz_s) out->rocof_hz_s[k] = rocof;
    }
    return frames;
}

/* After the tracker has taken a run. */
static void end_run(block *b)
{
    pq_monitor *self = b->self;
    pq_transient *transient = pq_monitor_transient(self);

    for (uint32_t c = 0; c < self->channels; c++) {
        const float *highest = pq_monitor_at(self, c)->highest;

        pq_transient_scan(transient, c, pq_tracker_details(b->tracker, c),
                          self->samples - (1u << b->tracker->levels),
                          pq_max(highest[0], highest[1]));
    }
    if (pq_transient_tick(transient, self->events.open != 0)) report(b, &transient->event);
    if (b->harmonics->steps == 0) pq_transient_deafen(transient);
    pq_monitor_follow_frequency(self);
}

static float *write_phasors(const block *b, float *to)
{
    for (size_t c = 0; c < b->self->channels; c++, to += 2 * b->harmonics->order_count)
        pq_harmonics_read(b->harmonics, c, pq_monitor_at(b->self, c)->nominal_rms, to, NULL);
    return to;
}

/* Samples until the next multiple of `step`. Long division, since a 64-bit % would link a library.
 */
static size_t until_multiple(uint64_t sample, size_t step)
{
    uint64_t rest = 0;

    for (int bit = 0; bit < 64; bit++, sample <<= 1) {
        rest = rest << 1 | sample >> 63;
        if (rest >= step) rest -= step;
    }
    return rest ? step - (size_t)rest : 0;
}

size_t pq_monitor_process(pq_monitor *self, const float *samples, size_t count,
                          const pq_monitor_output *out)
{
    static const pq_monitor_output nothing = {0};
    if (!out) out = &nothing;

    const size_t phasor_step = out->phasor_step ? out->phasor_step : 1;
    size_t next_phasors = out->phasors ? until_multiple(self->samples, phasor_step) : count;
    float *phasors = out->phasors;
    block b;

    b.self = self;
    b.frequency = pq_monitor_frequency(self);
    b.harmonics = pq_frequency_harmonics(b.frequency);
    b.tracker = pq_frequency_tracker(b.frequency);
    b.samples = samples;
    b.out = out;
    b.ended = 0;
    for (size_t frame = 0; frame < count;) {
        const size_t most = (next_phasors < count ? next_phasors + 1 : count) - frame;
        const size_t frames = stretch(&b, frame, pq_frequency_begin(b.frequency, most));

        frame += frames;
        self->samples += frames;
        self->clock += (uint32_t)frames * self->clock_step;
        if (frame > next_phasors) {
            phasors = write_phasors(&b, phasors);
            next_phasors += phasor_step;
        }
        if (pq_frequency_end(b.frequency, frames)) end_run(&b);
    }
    return b.ended;
}
