/* The monitor's block call. It takes a frame, which is one sample of every channel, at a time. */
#include "pq_harmonics_step.h"
#include "pq_monitor_internal.h"
#include "pq_sag_alarm_step.h"

/* What the functions below share during one call. */
typedef struct {
    pq_monitor *self;
    pq_frequency *frequency;
    pq_harmonics *harmonics;
    pq_tracker *tracker;
    const pq_monitor_output *out;
    size_t event_count; /* that have ended in this block */
    int is_skip;        /* the frames stand for a gap, and there is nobody to report an event to */
} block;

static const pq_monitor_output no_outputs = {0};

/* Gives the caller the event of this type, which has ended. */
static void report(block *b, uint32_t type)
{
    const pq_monitor *self = b->self;

    if (b->out->events && b->event_count < b->out->event_capacity)
        pq_event_copy(&b->out->events[b->event_count], type == PQ_TRANSIENT
                                                           ? &pq_monitor_transient(self)->event
                                                           : &self->events.event[type]);
    b->event_count++;
}

static void report_all(block *b, uint32_t types)
{
    for (uint32_t type = 0; types >> type; type++)
        if (types >> type & 1u) report(b, type);
}

/* Reports the events of these types, as bits, or keeps them if there is nobody to tell. */
static void end_events(block *b, uint32_t types)
{
    if (b->is_skip) b->self->unreported |= types;
    else report_all(b, types);
}

/* The fundamental's phase at the present sample; the states are a sample ahead. */
static float phase_rad(const pq_harmonics *harmonics, const pq_harmonics_channel *channel)
{
    const float *x = pq_harmonics_states(channel);
    const float c = pq_harmonics_vector(harmonics, PQ_ROTATION_COS)[0];
    const float s = pq_harmonics_vector(harmonics, PQ_ROTATION_SIN)[1];

    return pq_atan2(c * x[1] - s * x[0], c * x[0] + s * x[1]);
}

/* Ends a half cycle of channel `c`, whose sample has these flags. Returns any more. */
PQ_NOINLINE uint32_t close_window(block *b, uint32_t c, uint32_t flags)
{
    pq_monitor *self = b->self;
    pq_monitor_channel *channel = pq_monitor_at(self, c);
    const pq_harmonics_channel *estimate = pq_harmonics_at(b->harmonics, c);
    const float turns = phase_rad(b->harmonics, estimate) / PQ_TWO_PI;
    const float offset = channel->rms.offset;
    const int steer = !(flags & (PQ_FLAG_SETTLING | PQ_FLAG_DEAD | PQ_FLAG_BAD_SAMPLE));
    const pq_events *events = b->harmonics->quantity == PQ_QUANTITY_VOLTAGE ? &self->events : NULL;
    uint32_t ended;
    float rms_pu;

    channel->highest_pu[1] = channel->highest_pu[0];
    channel->highest_pu[0] = 0.0f;
    if (!pq_rms_close(&channel->rms, events, self->cycle_samples, turns, steer)) return 0;
    if (!events) return PQ_FLAG_NEW_RMS;
    if (pq_abs(channel->rms.offset - offset) > PQ_MAX_OFFSET_STEP_PU)
        pq_sag_alarm_restart(&channel->sag_alarm);
    /* A new event would overwrite the one that is still to be reported. */
    if (self->unreported) return PQ_FLAG_NEW_RMS;
    rms_pu = PQ_SQRT2 * channel->rms.value;
    pq_onset_note_rms(&channel->onset, b->harmonics, estimate, &events->config, rms_pu,
                      turns - (float)self->clock_phase / PQ_CLOCK_TURN);
    ended = pq_events_update(&self->events, c, rms_pu, self->samples);
    for (uint32_t type = 0; events->open >> type; type++)
        if (events->open >> type & 1u)
            pq_onset_annotate(&channel->onset, c, b->harmonics->cycle_samples,
                              channel->sag_alarm.is_on != 0, &self->events.event[type]);
    end_events(b, ended);
    return PQ_FLAG_NEW_RMS;
}

/* What the harmonic estimator made of one sample, per unit. */
typedef struct {
    float value; /* flushed; the estimate, if the sample was bad */
    float fitted;
    uint32_t flags;
} estimated_sample;

/* The estimator's full step, for any sample. */
PQ_NOINLINE void estimate_fully(block *b, uint32_t c, float scaled, estimated_sample *sample)
{
    pq_monitor *self = b->self;
    pq_monitor_channel *channel = pq_monitor_at(self, c);
    const pq_harmonics_channel *estimate = pq_harmonics_at(b->harmonics, c);
    const int valid = pq_abs(scaled) <= PQ_MONITOR_LIMIT_PU;
    pq_harmonics_sample result;

    sample->value = pq_flush(scaled);
    pq_frequency_step(b->frequency, c, sample->value, valid, &result);
    pq_tracker_run(b->tracker, c)[b->tracker->run_samples] = result.fundamental_sample;
    sample->fitted = result.fitted;
    sample->flags = result.flags;
    if (result.flags & PQ_FLAG_CHANGE)
        pq_onset_note_change(&channel->onset, self->samples - result.detection_delay,
                             b->harmonics->cycle_samples);
    if (!estimate->recent_bad_samples) return;
    pq_transient_mute(pq_monitor_transient(self));
    if (valid) return;
    sample->value = pq_flush(result.fitted);
    channel->rms.current.bad_samples++;
    pq_sag_alarm_note_bad_sample(&channel->sag_alarm);
    /* Through a longer gap, the supply's phase may slip from the one expected. */
    if (estimate->recent_bad_samples > b->harmonics->cycle_samples)
        pq_sag_alarm_restart(&channel->sag_alarm);
}

/* Takes one sample of channel `c`, and writes its outputs at index `at`. `flags` are those that
 * every channel has. Returns 1 if a half cycle ended. */
PQ_INLINE int step(block *b, uint32_t c, float sample, size_t at, uint32_t flags)
{
    const pq_monitor_output *out = b->out;
    pq_monitor_channel *channel = pq_monitor_at(b->self, c);
    pq_harmonics_channel *estimate = pq_harmonics_at(b->harmonics, c);
    float value = (sample - channel->offset) * channel->to_pu, fitted, amplitude_squared;
    pq_fast_path fast;
    int is_edge;

    if (pq_size_within(value, PQ_TINY, PQ_MONITOR_LIMIT_PU) &&
        pq_fast_path_begin(&fast, b->harmonics, estimate) &&
        pq_fast_path_step(&fast, value, &fitted,
                          pq_tracker_run(b->tracker, c) + b->tracker->run_samples)) {
        pq_fast_path_end(&fast, estimate);
    } else {
        estimated_sample full;

        estimate_fully(b, c, value, &full);
        value = full.value;
        fitted = full.fitted;
        flags |= full.flags;
    }
    pq_tracker_input(b->tracker, c)[b->tracker->run_samples] = value;
    amplitude_squared = pq_harmonics_amplitude_squared(estimate);
    if (PQ_RARE(amplitude_squared < PQ_MONITOR_DEAD_PU * PQ_MONITOR_DEAD_PU) &&
        !b->harmonics->starting)
        flags |= PQ_FLAG_DEAD;
    is_edge = pq_rms_add(&channel->rms, value);
    channel->sag_alarm.sum += channel->rms.last_sample;
    channel->highest_pu[0] = pq_max(channel->highest_pu[0], pq_abs(channel->rms.last_sample));
    if (out->fitted) out->fitted[at] = pq_flush(fitted) * channel->peak + channel->offset;
    if (out->fundamental_rms)
        out->fundamental_rms[at] = pq_flush(pq_sqrt(amplitude_squared)) * channel->nominal_rms;
    if (PQ_RARE(is_edge)) flags |= close_window(b, c, flags);
    if (out->rms) out->rms[at] = channel->rms.value * channel->peak;
    if (out->flags) out->flags[at] = (uint8_t)(flags | channel->sag_alarm.is_on * PQ_FLAG_ALARM);
    if (out->confirmed) out->confirmed[at] = (uint8_t)channel->sag_alarm.is_confirmed;
    if (PQ_RARE(out->phase_rad)) out->phase_rad[at] = phase_rad(b->harmonics, estimate);
    return is_edge;
}

/* The full work of a tick for channel `c`. Returns 1 if that switched its alarm or confirmed it. */
PQ_NOINLINE int tick_fully(block *b, uint32_t c, float value, float *distortion, float *energy)
{
    pq_monitor *self = b->self;
    pq_monitor_channel *channel = pq_monitor_at(self, c);
    pq_sag_alarm *alarm = &channel->sag_alarm;
    const uint32_t was_on = alarm->is_on, was_confirmed = alarm->is_confirmed;

    if (pq_sag_alarm_tick(alarm, &self->ticks, value, distortion, energy) &&
        pq_onset_is_sag(b->harmonics, pq_harmonics_at(b->harmonics, c), self->ticks.sag_pu))
        pq_sag_alarm_raise(alarm);
    if (alarm->is_on > was_on)
        pq_onset_note_alarm(&channel->onset, self->samples, b->harmonics->cycle_samples);
    return alarm->is_on != was_on || alarm->is_confirmed != was_confirmed;
}

/* Ends the quarter of each channel whose turn it is. */
PQ_NOINLINE void end_quarters(block *b)
{
    pq_monitor *self = b->self;

    for (uint32_t c = self->ticks.in_quarter; c < self->channels; c += self->ticks.quarter_ticks) {
        pq_monitor_channel *channel = pq_monitor_at(self, c);
        const uint32_t was_on = channel->sag_alarm.is_on;

        pq_sag_alarm_end_quarter(&channel->sag_alarm, &self->ticks, &channel->rms);
        if (channel->sag_alarm.is_on > was_on)
            pq_onset_note_alarm(&channel->onset, self->samples, b->harmonics->cycle_samples);
    }
}

/* Passes the tick that ends in this frame to the alarms. Returns 1 if any may have changed. */
PQ_INLINE int end_tick(block *b)
{
    pq_monitor *self = b->self;
    pq_ticks *ticks = &self->ticks;
    const uint32_t channels = self->channels, quarter_ticks = ticks->quarter_ticks;
    float *const row = pq_monitor_table(self) + ticks->in_quarter * channels;
    float *const distortion = row + ticks->quarter * quarter_ticks * channels;
    float *const energy = row + (PQ_QUARTERS + ticks->quarter % 2u) * quarter_ticks * channels;
    int has_changed = 0;

    for (uint32_t c = 0; c < channels; c++) {
        pq_monitor_channel *channel = pq_monitor_at(self, c);
        pq_sag_alarm *alarm = &channel->sag_alarm;
        const float value = pq_sag_alarm_end_tick(alarm, ticks, channel->rms.last_sample);

        if (PQ_RARE(!pq_sag_alarm_quiet_tick(alarm, ticks, value, distortion + c, energy + c)))
            has_changed |= tick_fully(b, c, value, distortion + c, energy + c);
    }
    if (PQ_RARE(ticks->in_quarter < channels)) {
        end_quarters(b);
        has_changed = 1;
    }
    pq_ticks_advance(ticks, self->cycle_samples);
    if (PQ_RARE(ticks->in_quarter == 0 && ticks->quarter % 2u == 0))
        for (uint32_t c = 0; c < channels; c++)
            pq_sag_alarm_end_half(&pq_monitor_at(self, c)->sag_alarm);
    return has_changed;
}

/* Brings the outputs of the frame at index `at` up to date with the alarms and the events. */
PQ_NOINLINE void revise_outputs(const block *b, size_t at)
{
    const pq_monitor *self = b->self;
    const pq_monitor_output *out = b->out;
    const uint32_t event = self->events.open ? PQ_FLAG_EVENT : 0u;

    for (uint32_t c = 0; c < self->channels; c++, at++) {
        const pq_sag_alarm *alarm = &pq_monitor_at(self, c)->sag_alarm;

        if (out->flags)
            out->flags[at] = (uint8_t)((out->flags[at] & ~(PQ_FLAG_ALARM | PQ_FLAG_EVENT)) | event |
                                       alarm->is_on * PQ_FLAG_ALARM);
        if (out->confirmed) out->confirmed[at] = (uint8_t)alarm->is_confirmed;
    }
}

/* Call when the tracker has taken a run. Scans the run's wavelet details for transients, and
 * follows the new frequency. */
PQ_NOINLINE void end_run(block *b)
{
    pq_monitor *self = b->self;
    pq_transient *transient = pq_monitor_transient(self);

    for (uint32_t c = 0; c < self->channels; c++) {
        const float *highest_pu = pq_monitor_at(self, c)->highest_pu;

        pq_transient_scan(transient, c, pq_tracker_details(b->tracker, c),
                          self->samples - (1u << b->tracker->levels),
                          pq_max(highest_pu[0], highest_pu[1]));
    }
    if (pq_transient_end_run(transient, self->events.open != 0)) end_events(b, 1u << PQ_TRANSIENT);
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

static size_t process(pq_monitor *self, const float *samples, size_t count,
                      const pq_monitor_output *out, int is_skip)
{
    const uint32_t channels = self->channels;
    const size_t phasor_step = out->phasor_step ? out->phasor_step : 1;
    size_t next_phasors =
        out->phasors ? pq_monitor_until_multiple(self->samples, phasor_step) : count;
    float *phasors = out->phasors;
    block b;

    b.self = self;
    b.frequency = pq_monitor_frequency(self);
    b.harmonics = pq_frequency_harmonics(b.frequency);
    b.tracker = pq_frequency_tracker(b.frequency);
    b.out = out;
    b.event_count = 0;
    b.is_skip = is_skip;
    if (PQ_RARE(self->unreported) && count && !is_skip) {
        report_all(&b, self->unreported);
        self->unreported = 0;
    }
    for (size_t frame = 0, at = 0; frame < count; frame++) {
        const uint32_t flags =
            (b.tracker->locked ? 0u : PQ_FLAG_HELD) | (self->events.open ? PQ_FLAG_EVENT : 0u);
        int has_changed = 0;

        pq_harmonics_begin_frame(b.harmonics);
        for (uint32_t c = 0; c < channels; c++, at++)
            has_changed |= step(&b, c, samples[at], at, flags);
        if (b.harmonics->quantity == PQ_QUANTITY_VOLTAGE && pq_ticks_count_sample(&self->ticks))
            has_changed |= end_tick(&b);
        if (PQ_RARE(has_changed)) revise_outputs(&b, at - channels);
        if (out->frequency_hz) out->frequency_hz[frame] = b.tracker->frequency_hz;
        if (out->rocof_hz_s) out->rocof_hz_s[frame] = b.tracker->rocof_hz_s;
        if (PQ_RARE(frame == next_phasors)) {
            phasors = write_phasors(&b, phasors);
            next_phasors += phasor_step;
        }
        self->samples++;
        self->clock_phase += self->clock_step;
        if (pq_frequency_end(b.frequency, 1)) end_run(&b);
    }
    return b.event_count;
}

size_t pq_monitor_process(pq_monitor *self, const float *samples, size_t count,
                          const pq_monitor_output *out)
{
    return process(self, samples, count, out ? out : &no_outputs, 0);
}

void pq_monitor_bridge(pq_monitor *self)
{
    static const float bad[PQ_MAX_PHASES] = {FLT_MAX, FLT_MAX, FLT_MAX};

    process(self, bad, 1, &no_outputs, 1);
}
