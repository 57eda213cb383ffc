/* The monitor's block call.
 *
 * A frame is one sample of every channel. The block is cut into stretches of frames within which
 * the channels do not depend on each other, so that each channel can run through a stretch with
 * its state in registers. A stretch ends at the tracker's next update or at the next edge of an
 * RMS window. */
#include "pq_harmonics_step.h"
#include "pq_monitor_internal.h"

/* What the functions below share during one call. */
typedef struct {
    pq_monitor *self;
    pq_frequency *frequency;
    pq_harmonics *harmonics;
    pq_tracker *tracker;
    const float *samples;
    const pq_monitor_output *out;
    size_t event_count;    /* that have ended in this block */
    uint32_t shared_flags; /* those that every channel has in this stretch */
} block;

static void report(block *b, const pq_event *event)
{
    if (b->out->events && b->event_count < b->out->event_capacity)
        pq_event_copy(&b->out->events[b->event_count], event);
    b->event_count++;
}

/* The fundamental's phase at the present sample; the states are a sample ahead. */
static float phase_rad(const pq_harmonics *harmonics, const pq_harmonics_channel *channel)
{
    const float *x = pq_harmonics_states(channel);
    const float c = pq_harmonics_vector(harmonics, PQ_ROTATION_COS)[0];
    const float s = pq_harmonics_vector(harmonics, PQ_ROTATION_SIN)[1];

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

    channel->highest_pu[1] = channel->highest_pu[0];
    channel->highest_pu[0] = 0.0f;
    if (!pq_rms_close(&channel->rms, self->cycle_samples, turns, steer)) return flags;
    if (b->harmonics->quantity == PQ_QUANTITY_CURRENT) return flags | PQ_FLAG_NEW_RMS;
    rms_pu = PQ_SQRT2 * channel->rms.value;
    pq_sag_alarm_note_rms(&channel->sag_alarm, b->harmonics, estimate, &self->events.config, rms_pu,
                          turns - (float)(self->clock_phase + (uint32_t)k * self->clock_step) /
                                      PQ_CLOCK_TURN);
    ended = pq_events_update(&self->events, c, rms_pu, self->samples + k);
    for (uint32_t type = 0; type < PQ_TRANSIENT; type++) {
        pq_event *event = &self->events.event[type];

        if (self->events.open >> type & 1u)
            pq_sag_alarm_annotate(&channel->sag_alarm, c, b->harmonics->cycle_samples, event);
        if (ended >> type & 1u) report(b, event);
    }
    return flags | PQ_FLAG_NEW_RMS;
}

/* Updates the sag alarm of a channel that has just taken sample number `sample`. Returns
 * PQ_FLAG_ALARM and PQ_FLAG_DEAD as they apply. */
static uint32_t update_alarm(const block *b, pq_monitor_channel *channel,
                             const pq_harmonics_channel *estimate, uint64_t sample)
{
    const float amplitude_squared = pq_harmonics_amplitude_squared(estimate);

    if (!channel->sag_alarm.is_on && amplitude_squared >= b->self->low_amplitude_squared) return 0;
    if (b->harmonics->quantity == PQ_QUANTITY_VOLTAGE)
        pq_sag_alarm_update(&channel->sag_alarm, b->harmonics, estimate, &b->self->events.config,
                            sample);
    return (channel->sag_alarm.is_on ? PQ_FLAG_ALARM : 0u) |
           (amplitude_squared < PQ_MONITOR_DEAD_PU * PQ_MONITOR_DEAD_PU && !b->harmonics->starting
                ? PQ_FLAG_DEAD
                : 0u);
}

/* The full step, for any sample: channel `c` in frame `k` of the stretch, whose input and
 * outputs are at index `at`. */
static void step(block *b, uint32_t c, size_t k, size_t at)
{
    const pq_monitor_output *out = b->out;
    pq_monitor_channel *channel = pq_monitor_at(b->self, c);
    const pq_harmonics_channel *estimate = pq_harmonics_at(b->harmonics, c);
    const float scaled = (b->samples[at] - channel->offset) * channel->to_pu,
                value = pq_flush(scaled);
    const int valid = pq_abs(scaled) <= PQ_MONITOR_LIMIT_PU;
    const uint64_t sample = b->self->samples + k;
    pq_harmonics_sample result;
    uint32_t flags;
    int edge;

    pq_frequency_step(b->frequency, c, value, valid, &result);
    pq_tracker_run(b->tracker, c)[b->tracker->run_samples + k] = result.fundamental_sample;
    pq_tracker_input(b->tracker, c)[b->tracker->run_samples + k] =
        valid ? value : pq_flush(result.fitted);
    if (result.flags & PQ_FLAG_CHANGE)
        pq_sag_alarm_note_change(&channel->sag_alarm, sample - result.detection_delay,
                                 b->harmonics->cycle_samples);
    if (estimate->recent_bad_samples) pq_transient_mute(pq_monitor_transient(b->self));
    flags = result.flags | update_alarm(b, channel, estimate, sample);
    edge = pq_rms_add(&channel->rms, valid ? value : pq_flush(result.fitted), valid);
    channel->highest_pu[0] = pq_max(channel->highest_pu[0], pq_abs(channel->rms.last_sample));
    if (edge) flags = close_window(b, c, estimate, k, flags);

    if (out->fitted) out->fitted[at] = pq_flush(result.fitted) * channel->peak + channel->offset;
    if (out->fundamental_rms)
        out->fundamental_rms[at] =
            pq_flush(pq_sqrt(pq_harmonics_amplitude_squared(estimate))) * channel->nominal_rms;
    if (out->rms) out->rms[at] = channel->rms.value * channel->peak;
    if (out->flags) out->flags[at] = (uint8_t)(flags | b->shared_flags);
    if (out->phase_rad) out->phase_rad[at] = phase_rad(b->harmonics, estimate);
}

/* Returns the alarm's present flags. While the squared amplitude stays from `low` to under
 * `high`, update_alarm() would give the same ones, so the fast path need not call it. */
static uint32_t constant_flags_range(const pq_monitor *self, int alarm, float amplitude_squared,
                                     float *low, float *high)
{
    const float dead_squared = PQ_MONITOR_DEAD_PU * PQ_MONITOR_DEAD_PU;
    const float sag_squared = self->events.config.sag_pu * self->events.config.sag_pu;

    *low = !alarm                             ? self->low_amplitude_squared
           : amplitude_squared < dead_squared ? 0.0f
                                              : dead_squared;
    *high = !alarm                             ? FLT_MAX
            : amplitude_squared < dead_squared ? pq_min(dead_squared, sag_squared)
                                               : sag_squared;
    return !alarm                             ? 0u
           : amplitude_squared < dead_squared ? PQ_FLAG_ALARM | PQ_FLAG_DEAD
                                              : PQ_FLAG_ALARM;
}

/* A shortcut through step(), with the same bits, for frames `k` to `end`, which hold no edge of
 * an RMS window. Returns the first frame that it did not take. */
static size_t step_fast(block *b, uint32_t c, size_t k, size_t end, size_t at)
{
    const pq_monitor_output *out = b->out;
    pq_monitor_channel *channel = pq_monitor_at(b->self, c);
    pq_harmonics_channel *estimate = pq_harmonics_at(b->harmonics, c);
    float *const run = pq_tracker_run(b->tracker, c) + b->tracker->run_samples,
                 *fundamental_sample = run + k;
    float *input = pq_tracker_input(b->tracker, c) + b->tracker->run_samples + k;
    float *const fitted = out->fitted, *const fundamental_rms = out->fundamental_rms;
    const float *const samples = b->samples;
    const float offset = channel->offset, to_pu = channel->to_pu, peak = channel->peak;
    const float nominal_rms = channel->nominal_rms, tracked_offset = channel->rms.offset;
    const size_t channels = b->self->channels, first = at;
    float squares = channel->rms.current.sum_squares, sum = channel->rms.current.sum, last = 0.0f;
    float highest_pu = channel->highest_pu[0], low, high;
    const uint32_t tiny_bits = pq_abs_bits(PQ_TINY);
    uint32_t flags, low_bits, range_bits;
    pq_fast_path fast;

    if (!pq_fast_path_begin(&fast, b->harmonics, estimate)) return k;
    flags = b->shared_flags | constant_flags_range(b->self, channel->sag_alarm.is_on != 0,
                                                   fast.amplitude_squared, &low, &high);
    low_bits = pq_abs_bits(low);
    range_bits = high > low ? pq_abs_bits(high) - low_bits : 0;
    do {
        float value = (samples[at] - offset) * to_pu, estimated;

        /* The unsigned difference wraps, so one comparison finds both tiny and bad samples. */
        if (PQ_RARE(pq_abs_bits(value) - tiny_bits >
                    pq_abs_bits(PQ_MONITOR_LIMIT_PU) - tiny_bits)) {
            if (pq_abs_bits(value) >= tiny_bits) break;
            value = 0.0f;
        }
        if (!pq_fast_path_step(&fast, value, &estimated, fundamental_sample)) break;
        *input++ = value;
        last = value - tracked_offset;
        squares += last * last;
        sum += last;
        highest_pu = pq_max(highest_pu, pq_abs(last));
        if (fitted) fitted[at] = pq_flush(estimated) * peak + offset;
        if (fundamental_rms)
            fundamental_rms[at] = pq_flush(pq_sqrt(fast.amplitude_squared)) * nominal_rms;
        at += channels;
    } while (++fundamental_sample < run + end &&
             pq_abs_bits(fast.amplitude_squared) - low_bits < range_bits);
    if (at == first) return k;

    end = (size_t)(fundamental_sample - run);
    pq_fast_path_end(&fast, estimate);
    channel->rms.current.sum_squares = squares;
    channel->rms.current.sum = sum;
    channel->rms.last_sample = last;
    channel->rms.samples_to_edge -= (float)(end - k);
    channel->highest_pu[0] = highest_pu;
    if (out->rms) {
        const float rms = channel->rms.value * peak;
        for (float *to = out->rms + first, *stop = out->rms + at - c; to < stop; to += channels)
            *to = rms;
    }
    if (out->flags)
        for (uint8_t *to = out->flags + first, *stop = out->flags + at - c; to < stop;
             to += channels)
            *to = (uint8_t)flags;
    flags = b->shared_flags | update_alarm(b, channel, estimate, b->self->samples + end - 1);
    if (out->flags) out->flags[at - channels] = (uint8_t)flags;
    return end;
}

/* Takes up to `frames` frames from `frame` on, stopping after the first that holds the edge of
 * an RMS window. Returns how many it took. */
static size_t process_stretch(block *b, size_t frame, size_t frames)
{
    const pq_monitor *self = b->self;
    const pq_monitor_output *out = b->out;
    const size_t channels = self->channels;
    const uint32_t held = b->tracker->locked ? 0u : PQ_FLAG_HELD;
    const float hz = b->tracker->frequency_hz, rocof = b->tracker->rocof_hz_s;

    for (size_t c = 0; c < channels; c++) {
        const float left = pq_monitor_at(self, c)->rms.samples_to_edge;
        if (left < (float)frames)
            frames = left > 1.0f ? (size_t)left + ((float)(size_t)left < left) : 1;
    }
    b->shared_flags = held | (self->events.open ? PQ_FLAG_EVENT : 0u);
    for (uint32_t c = 0; c < channels; c++) {
        const size_t fast_frames =
            out->phase_rad
                ? 0
                : frames - (pq_monitor_at(self, c)->rms.samples_to_edge <= (float)frames);

        for (size_t k = 0; k < frames; k++) {
            if (k < fast_frames) k = step_fast(b, c, k, fast_frames, (frame + k) * channels + c);
            if (k < frames) step(b, c, k, (frame + k) * channels + c);
        }
    }
    /* If an event started or ended in the last frame, correct that frame on every channel. */
    if ((b->shared_flags != held) != (self->events.open != 0))
        for (size_t c = 0; out->flags && c < channels; c++)
            out->flags[(frame + frames - 1) * channels + c] ^= PQ_FLAG_EVENT;
    for (size_t k = frame; k < frame + frames; k++) {
        if (out->frequency_hz) out->frequency_hz[k] = hz;
        if (out->rocof_hz_s) out->rocof_hz_s[k] = rocof;
    }
    return frames;
}

/* Call when the tracker has taken a run. Scans the run's wavelet details for transients, and
 * follows the new frequency. */
static void end_run(block *b)
{
    pq_monitor *self = b->self;
    pq_transient *transient = pq_monitor_transient(self);

    for (uint32_t c = 0; c < self->channels; c++) {
        const float *highest_pu = pq_monitor_at(self, c)->highest_pu;

        pq_transient_scan(transient, c, pq_tracker_details(b->tracker, c),
                          self->samples - (1u << b->tracker->levels),
                          pq_max(highest_pu[0], highest_pu[1]));
    }
    if (pq_transient_end_run(transient, self->events.open != 0)) report(b, &transient->event);
    /* The estimator has just restarted, which puts a step in the wavelet bank's input. */
    if (b->harmonics->startup_samples == 0) pq_transient_mute(transient);
    pq_monitor_follow_frequency(self);
}

static float *write_phasors(const block *b, float *to)
{
    for (size_t c = 0; c < b->self->channels; c++, to += 2 * b->harmonics->order_count)
        pq_harmonics_read(b->harmonics, c, pq_monitor_at(b->self, c)->nominal_rms, to, NULL);
    return to;
}

/* It divides bit by bit, because on a 32-bit core a 64-bit % would link a routine of the compiler's
 * library. */
size_t pq_monitor_until_multiple(uint64_t sample, size_t step)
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
    static const pq_monitor_output no_outputs = {0};
    if (!out) out = &no_outputs;

    const size_t phasor_step = out->phasor_step ? out->phasor_step : 1;
    size_t next_phasors =
        out->phasors ? pq_monitor_until_multiple(self->samples, phasor_step) : count;
    float *phasors = out->phasors;
    block b;

    b.self = self;
    b.frequency = pq_monitor_frequency(self);
    b.harmonics = pq_frequency_harmonics(b.frequency);
    b.tracker = pq_frequency_tracker(b.frequency);
    b.samples = samples;
    b.out = out;
    b.event_count = 0;
    for (size_t frame = 0; frame < count;) {
        const size_t max_frames = (next_phasors < count ? next_phasors + 1 : count) - frame;
        const size_t frames =
            process_stretch(&b, frame, pq_frequency_begin(b.frequency, max_frames));

        frame += frames;
        self->samples += frames;
        self->clock_phase += (uint32_t)frames * self->clock_step;
        if (frame > next_phasors) {
            phasors = write_phasors(&b, phasors);
            next_phasors += phasor_step;
        }
        if (pq_frequency_end(b.frequency, frames)) end_run(&b);
    }
    return b.event_count;
}
