#include "pq_monitor.h"

#include "pq_frequency_step.h"

#define CLOCK_TURN 4294967296.0f

/* What one call to pq_monitor_process() keeps at hand. */
typedef struct {
    pq_monitor *self;
    pq_harmonics *harmonics;
    pq_transient *transient;
    const pq_monitor_output *out;
    size_t ended;
} block;

static pq_transient *transient_of(const pq_monitor *self)
{
    return (pq_transient *)pq_monitor_at(self, self->channels);
}

static void follow_frequency(pq_monitor *self)
{
    const pq_frequency *frequency = pq_monitor_frequency(self);

    self->cycle_samples =
        pq_frequency_harmonics(frequency)->rate_hz / pq_frequency_tracker(frequency)->frequency_hz;
    self->clock_step = (uint32_t)(CLOCK_TURN / self->cycle_samples);
}

size_t pq_monitor_bytes(const pq_monitor_config *config)
{
    const pq_model *model = &config->model;

    return PQ_MONITOR_BYTES(model->order_count, model->dc != 0, config->channels,
                            model->rate_hz / model->nominal_hz);
}

static pq_status check(const pq_monitor_config *config)
{
    pq_status status = config ? pq_model_check(&config->model) : PQ_ERROR_NULL;

    if (status != PQ_OK) return status;
    if (config->channels < 1 || config->channels > PQ_MAX_PHASES) return PQ_ERROR_CHANNELS;
    for (size_t c = 0; c < config->channels; c++) {
        if (!pq_within(config->nominal_rms[c], 1e-12f, 1e12f)) return PQ_ERROR_NOMINAL_RMS;
        if (!pq_within(config->offset[c], -1e15f, 1e15f)) return PQ_ERROR_OFFSET;
    }
    return pq_within(config->transient_pu, 1e-4f, 1e4f) ? PQ_OK : PQ_ERROR_THRESHOLD;
}

pq_status pq_monitor_init(pq_monitor *self, size_t bytes, const pq_monitor_config *config)
{
    pq_status status = check(config);
    uint32_t levels, cycle;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_monitor_bytes(config));
    if (status == PQ_OK) status = pq_events_init(&self->events, &config->events, config->channels);
    if (status != PQ_OK) return status;
    levels = (uint32_t)PQ_TRACKER_LEVELS(config->model.rate_hz / config->model.nominal_hz);
    self->channels = config->channels;
    self->frequency_at = (uint32_t)(sizeof *self + self->channels * sizeof(pq_monitor_channel) +
                                    PQ_TRANSIENT_BYTES(levels, self->channels));
    status = pq_frequency_init_model(pq_monitor_frequency(self), bytes - self->frequency_at,
                                     &config->model, self->channels, 1.0f, PQ_MONITOR_DEAD_PU);
    if (status != PQ_OK) return status;

    follow_frequency(self);
    self->low_power = pq_max(config->events.sag_pu, PQ_MONITOR_DEAD_PU);
    self->low_power *= self->low_power;
    cycle = pq_frequency_harmonics(pq_monitor_frequency(self))->cycle_samples;
    pq_transient_start(transient_of(self), levels, cycle, config->transient_pu);
    /* An unknown bias leaves the bank's input as a step, once the estimator has found it. */
    if (config->find_offset) transient_of(self)->deaf = 2 * cycle;
    for (size_t c = 0; c < self->channels; c++) {
        pq_monitor_channel *channel = pq_monitor_at(self, c);

        pq_watch_init(&channel->watch);
        pq_rms_init(&channel->rms, self->cycle_samples, config->find_offset != 0);
        channel->offset = pq_flush(config->offset[c]);
        channel->nominal_rms = config->nominal_rms[c];
        channel->peak = PQ_SQRT2 * channel->nominal_rms;
        channel->to_pu = 1.0f / channel->peak;
    }
    return PQ_OK;
}

size_t pq_monitor_most_events(const pq_monitor *self, size_t count)
{
    return PQ_MONITOR_MOST_EVENTS(count, transient_of(self)->cycle_samples - 1u);
}

static void deafen(pq_transient *transient) { transient->deaf = 2 * transient->cycle_samples; }

void pq_monitor_skip(pq_monitor *self, uint64_t count)
{
    if (!count) return;
    self->samples += count;
    pq_frequency_restart(pq_monitor_frequency(self));
    deafen(transient_of(self));
    for (size_t c = 0; c < self->channels; c++) {
        pq_rms_restart(&pq_monitor_at(self, c)->rms, self->cycle_samples);
        pq_monitor_at(self, c)->watch.has_before = 0;
    }
}

size_t pq_monitor_open_events(const pq_monitor *self, pq_event events[4])
{
    const pq_transient *transient = transient_of(self);
    size_t count = 0;

    for (uint32_t type = 0; type < PQ_TRANSIENT; type++)
        if (self->events.open >> type & 1u) pq_event_copy(&events[count++], &self->events.event[type]);
    if (transient->pending && !transient->masked) pq_event_copy(&events[count++], &transient->event);
    return count;
}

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

/* Ends a half cycle of channel `c`. Returns its flags. */
static uint32_t close_window(block *b, uint32_t c, const pq_harmonics_channel *estimate, uint32_t flags)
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
                    turns - (float)self->clock / CLOCK_TURN);
    ended = pq_events_update(&self->events, c, rms_pu, self->samples);
    for (uint32_t type = 0; type < PQ_TRANSIENT; type++) {
        pq_event *event = &self->events.event[type];

        if (self->events.open >> type & 1u)
            pq_watch_annotate(&channel->watch, c, b->harmonics->cycle_samples, event);
        if (ended >> type & 1u) report(b, event);
    }
    return flags | PQ_FLAG_NEW_RMS;
}

/* What a channel needs only when it is flagged, low or in alarm. Returns its flags. */
static uint32_t attend(block *b, pq_monitor_channel *channel, const pq_harmonics_channel *estimate,
                       const pq_harmonics_sample *seen)
{
    const pq_monitor *self = b->self;
    uint32_t flags = seen->flags;

    if (flags & PQ_FLAG_CHANGE)
        pq_watch_change(&channel->watch, self->samples - seen->lead, b->harmonics->cycle_samples);
    if (flags & PQ_FLAG_BAD_SAMPLE) deafen(b->transient);
    pq_watch_alarm(&channel->watch, b->harmonics, estimate, &self->events.config, self->samples);
    if (channel->watch.alarm) flags |= PQ_FLAG_ALARM;
    if (pq_harmonics_power(estimate) < PQ_MONITOR_DEAD_PU * PQ_MONITOR_DEAD_PU && !b->harmonics->starting)
        flags |= PQ_FLAG_DEAD;
    return flags;
}

/* One sample of channel `c`, whose outputs go to index `at`. Returns the wavelet levels that gave. */
PQ_INLINE uint32_t step(block *b, uint32_t c, const pq_frequency_parts *parts, float sample, size_t at)
{
    const pq_monitor_output *out = b->out;
    pq_monitor_channel *channel = pq_monitor_at(b->self, c);
    const float scaled = (sample - channel->offset) * channel->to_pu, value = pq_flush(scaled);
    const int valid = pq_abs(scaled) <= PQ_MONITOR_LIMIT_PU;
    pq_harmonics_sample seen;
    const uint32_t levels = pq_frequency_step(b->harmonics, parts, value, valid, &seen);
    const float power = pq_harmonics_power(parts->channel), fitted = pq_flush(seen.fitted);
    uint32_t flags = 0;
    int edge;

    if (PQ_RARE(seen.flags || channel->watch.alarm || power < b->self->low_power))
        flags = attend(b, channel, parts->channel, &seen);
    pq_transient_step(b->transient, c, parts->bank, levels, b->self->samples);
    edge = pq_rms_add(&channel->rms, valid ? value : fitted, valid);
    channel->highest[0] = pq_max(channel->highest[0], pq_abs(channel->rms.last));
    if (PQ_RARE(edge)) flags = close_window(b, c, parts->channel, flags);

    if (out->fitted) out->fitted[at] = fitted * channel->peak + channel->offset;
    if (out->fundamental_rms) out->fundamental_rms[at] = pq_flush(pq_sqrt(power)) * channel->nominal_rms;
    if (out->rms) out->rms[at] = channel->rms.value * channel->peak;
    if (out->flags) out->flags[at] = (uint8_t)flags;
    if (out->phase_rad) out->phase_rad[at] = phase_rad(b->harmonics, parts->channel);
    return levels;
}

/* Gives a pending transient its height, and reports it once it is over. */
static void follow_transient(block *b)
{
    const pq_monitor *self = b->self;
    pq_event *event = &b->transient->event;

    for (uint32_t c = 0; b->transient->pending == 2 * b->transient->cycle_samples && c < self->channels; c++) {
        const float *highest = pq_monitor_at(self, c)->highest;

        if (!(event->channels >> c & 1u) || pq_max(highest[0], highest[1]) <= event->extreme_pu) continue;
        event->extreme_pu = pq_max(highest[0], highest[1]);
        event->worst_channel = c;
    }
    if (pq_transient_tick(b->transient, self->events.open != 0)) report(b, event);
}

static float *write_phasors(const block *b, float *to)
{
    for (size_t c = 0; c < b->self->channels; c++, to += 2 * b->harmonics->order_count)
        pq_harmonics_read(b->harmonics, c, pq_monitor_at(b->self, c)->nominal_rms, to, NULL);
    return to;
}

/* Samples until the next multiple of `step`. Long division, since a 64-bit % would link a library. */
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
    pq_frequency *frequency = pq_monitor_frequency(self);
    const pq_tracker *tracker = pq_frequency_tracker(frequency);
    const uint32_t channels = self->channels;
    const size_t phasor_step = out->phasor_step ? out->phasor_step : 1;
    size_t next_phasors = out->phasors ? until_multiple(self->samples, phasor_step) : count;
    float *phasors = out->phasors;
    pq_frequency_parts parts[PQ_MAX_PHASES];
    block b;

    b.self = self;
    b.harmonics = pq_frequency_harmonics(frequency);
    b.transient = transient_of(self);
    b.out = out;
    b.ended = 0;
    for (size_t c = 0; c < channels; c++) pq_frequency_find(frequency, c, &parts[c]);
    for (size_t k = 0, at = 0; k < count; k++, at += channels) {
        uint32_t levels = 0, common;

        pq_harmonics_begin(b.harmonics);
        for (uint32_t c = 0; c < channels; c++) levels = step(&b, c, &parts[c], samples[at + c], at + c);
        if (PQ_RARE(b.transient->pending | b.transient->deaf)) follow_transient(&b);
        if (PQ_RARE(k == next_phasors)) {
            phasors = write_phasors(&b, phasors);
            next_phasors += phasor_step;
        }
        if (levels == tracker->levels) {
            pq_frequency_update(frequency);
            follow_frequency(self);
            if (b.harmonics->steps == 0) deafen(b.transient);
        }
        common = (tracker->locked ? 0u : PQ_FLAG_HELD) | (self->events.open ? PQ_FLAG_EVENT : 0u);
        for (size_t c = 0; common && out->flags && c < channels; c++) out->flags[at + c] |= (uint8_t)common;
        if (out->frequency_hz) out->frequency_hz[k] = tracker->frequency_hz;
        if (out->rocof_hz_s) out->rocof_hz_s[k] = tracker->rocof_hz_s;
        self->clock += self->clock_step;
        self->samples++;
    }
    return b.ended;
}
