/* The monitor's block call. It takes a frame, which is one sample of every channel, at a time.
 * This is the path that every frame takes; pq_monitor_tasks.c has the rest. */
#define PQ_NO_FUSION 1
#include "pq_harmonics_step.h"
#include "pq_monitor_internal.h"
#include "pq_sag_alarm_step.h"

/* Quick tests come before the exact ones. A sample up to 2^9 is within PQ_MONITOR_LIMIT_PU, and a
 * squared amplitude from 2^-8 is over that of PQ_MONITOR_DEAD_PU. */
#define SURELY_VALID_EXPONENT 9u
#define SURELY_LIVE_HALVINGS 8u

static const pq_monitor_output no_outputs = {0};
/* Stands for the outputs of a skip, which has nobody to report an event to. */
static const pq_monitor_output skipped = {0};

PQ_SMALL PQ_APART void pq_monitor_report(pq_monitor *self, pq_monitor_call *call)
{
    const pq_monitor_output *out = call->out;

    if (out == &skipped) return;
    for (uint32_t type = 0; type <= PQ_TRANSIENT; type++) {
        if (!(self->tasks >> type & 1u)) continue;
        if (out->events && call->ended < out->event_capacity)
            pq_event_copy(&out->events[call->ended], type == PQ_TRANSIENT
                                                         ? &pq_monitor_transient(self)->event
                                                         : &self->events.event[type]);
        ++call->ended;
    }
    self->tasks &= ~PQ_TASK_REPORTS;
}

static uint32_t number_of(const pq_monitor *self, const pq_monitor_channel *channel)
{
    return (uint32_t)(channel - pq_monitor_at(self, 0));
}

/* Where a call's parts lie. Those that are for one channel move on to the next. */
typedef struct {
    const pq_harmonics *harmonics;
    pq_monitor_channel *channel;
    pq_harmonics_channel *estimate;
    float *input; /* the tracker's */
    ptrdiff_t input_to_run;
} places;

/* Takes one sample of a channel, and writes its outputs at index `at`. `flags` are those that every
 * channel has. */
PQ_INLINE void step(pq_monitor *self, const places *in, float sample, uint32_t flags, size_t at,
                    const pq_monitor_output *out, pq_monitor_call *call)
{
    pq_monitor_channel *channel = in->channel;
    float value = (sample - channel->offset) * channel->to_pu, fitted, amplitude_squared, centred;
    pq_fast_path fast;
    int is_valid = 1, is_edge;

    if (PQ_RARE(!pq_is_ordinary(value, SURELY_VALID_EXPONENT))) {
        is_valid = pq_abs(value) <= PQ_MONITOR_LIMIT_PU;
        if (is_valid) value = pq_flush(value);
    }
    *in->input = value;
    if (PQ_RARE(!(is_valid && pq_fast_path_begin(&fast, in->harmonics, in->estimate) &&
                  pq_fast_path_step(&fast, value, &fitted, in->input + in->input_to_run)))) {
        const uint32_t has_task = pq_guard_of(in->harmonics, in->estimate)->task != 0;
        pq_harmonics_sample result;

        pq_harmonics_step(in->harmonics, in->estimate, value, is_valid, &result);
        if (in->estimate->needs_full_step && pq_guard_is_on(in->estimate))
            self->tasks += (PQ_LOAD_UNSETTLED + has_task * PQ_LOAD_GUARD_TASK) * PQ_LOAD_UNIT;
        if (in->harmonics->starting | in->estimate->recent_bad_samples)
            pq_frequency_follow_step(pq_monitor_frequency(self), number_of(self, channel),
                                     *in->input, is_valid, &result);
        if (in->estimate->recent_bad_samples | (result.flags & PQ_FLAG_CHANGE))
            *in->input = pq_monitor_follow_step(self, number_of(self, channel), *in->input,
                                                is_valid, &result);
        in->input[in->input_to_run] = result.fundamental_sample;
        value = *in->input;
        fitted = result.fitted;
        flags |= result.flags;
        amplitude_squared = pq_harmonics_amplitude_squared(in->estimate);
    } else {
        pq_fast_path_end(&fast, in->estimate);
        amplitude_squared = fast.amplitude_squared;
    }
    if (PQ_RARE(pq_is_under(amplitude_squared, SURELY_LIVE_HALVINGS)) &&
        amplitude_squared < PQ_MONITOR_DEAD_PU * PQ_MONITOR_DEAD_PU) {
        if (!in->harmonics->starting) flags |= PQ_FLAG_DEAD;
        if (amplitude_squared < PQ_TINY * PQ_TINY) amplitude_squared = 0.0f;
        fitted = pq_flush(fitted);
    }
    centred = value - channel->rms.offset;
    channel->sag_alarm.sum += centred;
    if (PQ_RARE(centred * centred > channel->highest_square[0]))
        channel->highest_square[0] = centred * centred;
    is_edge = pq_rms_add(&channel->rms, value);
    if (out->fitted) out->fitted[at] = pq_add_product(channel->offset, fitted, channel->peak);
    if (out->fundamental_rms)
        out->fundamental_rms[at] = pq_sqrt(amplitude_squared) * channel->nominal_rms;
    if (PQ_RARE(is_edge)) {
        /* An earlier channel may have ended an event, which this one could overwrite. */
        if (self->tasks & PQ_TASK_REPORTS) pq_monitor_report(self, call);
        flags |= pq_monitor_close_window(self, number_of(self, channel), flags);
    }
    if (out->rms) out->rms[at] = channel->rms_output;
    if (out->flags) out->flags[at] = (uint8_t)(flags | channel->sag_alarm.is_on * PQ_FLAG_ALARM);
    if (call->confirmed) call->confirmed[at] = (uint8_t)channel->sag_alarm.is_confirmed;
}

PQ_APART void pq_monitor_end_tick(pq_monitor *self)
{
    pq_ticks *ticks = &self->ticks;
    const uint32_t channels = self->channels, half = 2u * ticks->quarter_ticks;
    const uint32_t in_half = ticks->index < half ? ticks->index : ticks->index - half;
    float *distortion = pq_monitor_table(self) + ticks->index * channels;
    float *energy = pq_monitor_table(self) + (2u * half + in_half) * channels;
    pq_monitor_channel *channel = pq_monitor_at(self, 0);
    const pq_ticks now = *ticks; /* a copy, which can stay in registers */
    const float *const end = distortion + channels;

    while (PQ_RARE(self->tasks & PQ_EVERY_CHANNEL * PQ_TASK_QUARTER)) pq_monitor_do_task(self);
    do {
        pq_sag_alarm *alarm = &channel->sag_alarm;
        const float value = pq_sag_alarm_end_tick(alarm, &now, channel->rms.last_sample);

        if (PQ_RARE(!alarm->is_quiet ||
                    !pq_sag_alarm_quiet_tick(alarm, &now, value, distortion, energy))) {
            const uint32_t was_on = alarm->is_on, was_confirmed = alarm->is_confirmed;
            const int is_far = pq_sag_alarm_tick(alarm, ticks, value, distortion, energy);

            if (is_far || alarm->is_on != was_on || alarm->is_confirmed != was_confirmed)
                pq_monitor_follow_tick(self, number_of(self, channel), is_far, was_on);
        }
        channel++;
        energy++;
    } while (++distortion < end);
    /* The channels take turns to end their quarter. */
    if (PQ_RARE(ticks->in_quarter < channels)) {
        for (uint32_t c = ticks->in_quarter; c < channels; c += ticks->quarter_ticks)
            self->tasks |= PQ_TASK_QUARTER << c;
        while (!self->is_sliced && self->tasks & PQ_EVERY_CHANNEL * PQ_TASK_QUARTER)
            pq_monitor_do_task(self);
    }
    if (PQ_RARE(in_half + 1u == half))
        for (uint32_t c = 0; c < channels; c++)
            pq_sag_alarm_end_half(&pq_monitor_at(self, c)->sag_alarm);
    pq_ticks_advance(ticks, self->cycle_samples);
}

/* Brings the outputs of the frame at index `at` up to date with the alarms and the events. */
static void revise_outputs(const pq_monitor *self, size_t at, const pq_monitor_output *out,
                           uint8_t *confirmed)
{
    const uint32_t event = self->events.open ? PQ_FLAG_EVENT : 0u;

    for (uint32_t c = 0; c < self->channels; c++, at++) {
        const pq_sag_alarm *alarm = &pq_monitor_at(self, c)->sag_alarm;

        if (out->flags)
            out->flags[at] = (uint8_t)((out->flags[at] & ~(PQ_FLAG_ALARM | PQ_FLAG_EVENT)) | event |
                                       alarm->is_on * PQ_FLAG_ALARM);
        if (confirmed) confirmed[at] = (uint8_t)alarm->is_confirmed;
    }
}

/* Acts on the bits of `tasks` that may not wait. `load` is that of the tick and the tasks. */
static void end_unusual_frame(pq_monitor *self, pq_tracker *tracker, size_t end,
                              pq_monitor_call *call, uint32_t load)
{
    if (self->tasks & PQ_TASK_REPORTS) pq_monitor_report(self, call);
    if (self->tasks & PQ_TASK_REVISE)
        revise_outputs(self, end - self->channels, call->out, call->confirmed);
    load += self->tasks / PQ_LOAD_UNIT;
    self->tasks &= PQ_TASK_WAITING | PQ_TASK_REPORTS | PQ_TASK_TUNE;
    if (load <= PQ_CROWDED_LOAD || !self->is_sliced) return;
    pq_tracker_put_off(tracker);
    self->tasks |= PQ_TASK_CATCH_UP;
}

PQ_APART void pq_monitor_do_tasks(pq_monitor *self, size_t end, pq_monitor_call *call, int has_tick)
{
    pq_tracker *tracker = pq_frequency_tracker(pq_monitor_frequency(self));
    uint32_t load = has_tick ? PQ_LOAD_TICK : 0u;

    if (PQ_RARE(self->tasks & PQ_TASK_PUT_OFF)) pq_monitor_catch_up(self, has_tick);
    if (!self->is_sliced) {
        while (self->tasks & PQ_TASK_WAITING) pq_monitor_do_task(self);
    } else if (self->tasks & PQ_TASK_WAITING && !has_tick && !(self->tasks & PQ_TASK_BUSY) &&
               (self->tasks / PQ_LOAD_UNIT <= PQ_BUSY_LOAD ||
                tracker->run_samples >= PQ_SPARE_FRAMES)) {
        pq_monitor_do_task(self);
        load = PQ_LOAD_TASK;
    }
    /* The last run's details do not outlast this one. */
    if (pq_tracker_is_last_of_run(tracker)) {
        while (self->tasks & PQ_EVERY_CHANNEL * PQ_TASK_SCAN) pq_monitor_do_task(self);
        load += PQ_LOAD_END_OF_RUN;
    }
    if (PQ_RARE(self->tasks & ~PQ_TASK_WAITING)) end_unusual_frame(self, tracker, end, call, load);
}

/* It divides bit by bit, because on a 32-bit core a 64-bit % would link a routine of the compiler's
 * library. */
PQ_SMALL size_t pq_monitor_until_multiple(uint64_t sample, size_t step)
{
    uint64_t rest = 0;

    for (int bit = 0; bit < 64; bit++, sample <<= 1) {
        rest = rest << 1 | sample >> 63;
        if (rest >= step) rest -= step;
    }
    return rest ? step - (size_t)rest : 0;
}

/* The costly outputs' progress through a call. */
typedef struct {
    float *phasors;
    size_t phasor_frame; /* the next at which they are due */
} extras;

/* Writes the costly outputs of a frame. Returns the next frame that has any. */
PQ_SMALL PQ_NOINLINE size_t write_extras(const pq_monitor *self, size_t frame,
                                         const pq_monitor_output *out, extras *next)
{
    const pq_harmonics *harmonics = pq_frequency_harmonics(pq_monitor_frequency(self));
    const size_t phasor_step = out->phasor_step ? out->phasor_step : 1;

    if (frame == 0) {
        next->phasors = out->phasors;
        next->phasor_frame =
            out->phasors ? pq_monitor_until_multiple(self->samples, phasor_step) : SIZE_MAX;
    }
    for (uint32_t c = 0; c < self->channels; c++) {
        if (out->phase_rad)
            out->phase_rad[frame * self->channels + c] = pq_monitor_phase_rad(self, c);
        if (frame != next->phasor_frame) continue;
        pq_harmonics_read(harmonics, c, pq_monitor_at(self, c)->nominal_rms, next->phasors, NULL);
        next->phasors += 2 * harmonics->order_count;
    }
    if (frame == next->phasor_frame) next->phasor_frame += phasor_step;
    return out->phase_rad ? frame + 1 : next->phasor_frame;
}

size_t pq_monitor_process_confirmed(pq_monitor *self, const float *samples, size_t count,
                                    const pq_monitor_output *out, uint8_t *confirmed)
{
    pq_harmonics *harmonics = pq_frequency_harmonics(pq_monitor_frequency(self));
    pq_tracker *tracker = pq_frequency_tracker(pq_monitor_frequency(self));
    pq_harmonics_channel *const first_estimate = pq_harmonics_at(harmonics, 0);
    const ptrdiff_t estimate_bytes = (char *)pq_harmonics_at(harmonics, 1) - (char *)first_estimate;
    const pq_monitor_channel *const end = pq_monitor_at(self, self->channels);
    float *const first_input = pq_tracker_input(tracker, 0);
    const size_t input_floats = tracker->channel_floats;
    size_t extras_frame;
    pq_monitor_call call;
    extras next;
    places in;

    if (!out) out = &no_outputs;
    call.out = out;
    call.confirmed = confirmed;
    call.ended = 0;
    extras_frame = out->phase_rad || out->phasors ? 0 : count;
    in.harmonics = harmonics;
    in.input_to_run = pq_tracker_run(tracker, 0) - first_input;
    if (PQ_RARE(self->tasks & PQ_TASK_REPORTS) && count) pq_monitor_report(self, &call);
    for (size_t frame = 0, at = 0; frame < count; frame++) {
        uint32_t flags;

#if PQ_SIMD8
        if (!tracker->run_samples) {
            const size_t last = extras_frame < count ? extras_frame : count;

            if ((last - frame) >> tracker->levels && pq_monitor_fits_lanes(self)) {
                frame = pq_monitor_lanes(self, samples, frame, last, &call);
                if (frame == count) break;
                samples += frame * self->channels - at;
                at = frame * self->channels;
            }
        }
#endif
        flags = pq_monitor_shared_flags(self, tracker);
        pq_harmonics_begin_frame(harmonics);
        in.channel = pq_monitor_at(self, 0);
        in.estimate = first_estimate;
        in.input = first_input + tracker->run_samples;
        do {
            step(self, &in, *samples++, flags, at, out, &call);
            in.estimate = (pq_harmonics_channel *)((char *)in.estimate + estimate_bytes);
            in.input += input_floats;
            at++;
        } while (++in.channel < end);
        if (pq_ticks_count_sample(&self->ticks)) {
            pq_monitor_end_tick(self);
            if (self->tasks && (self->tasks & ~PQ_TASK_WAITING ||
                                pq_tracker_is_last_of_run(tracker) || !self->is_sliced))
                pq_monitor_do_tasks(self, at, &call, 1);
        } else if (self->tasks) {
            pq_monitor_do_tasks(self, at, &call, 0);
        }
        if (out->frequency_hz) out->frequency_hz[frame] = tracker->frequency_hz;
        if (out->rocof_hz_s) out->rocof_hz_s[frame] = tracker->rocof_hz_s;
        if (PQ_RARE(frame == extras_frame)) extras_frame = write_extras(self, frame, out, &next);
        self->samples++;
        if (pq_tracker_step(tracker)) pq_monitor_end_run(self);
    }
    return call.ended;
}

size_t pq_monitor_process(pq_monitor *self, const float *samples, size_t count,
                          const pq_monitor_output *out)
{
    return pq_monitor_process_confirmed(self, samples, count, out, NULL);
}

void pq_monitor_bridge(pq_monitor *self)
{
    static const float bad[PQ_MAX_PHASES] = {FLT_MAX, FLT_MAX, FLT_MAX};

    pq_monitor_process(self, bad, 1, &skipped);
}
