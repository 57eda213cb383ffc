/* The monitor in vector registers, with a phase in each lane, for as long as three phases fit their
 * model. It gives the bits of pq_monitor_block.c. Hosts only.
 *
 * It takes one of the tracker's runs at a time, in four passes: the estimator, the wavelet bank,
 * the windows and ticks, and the tracker. They may be apart because, in a settled monitor, the
 * frequency changes only between runs. Any rare work is left to the scalar code, between store()
 * and load(). */
#define PQ_NO_FUSION 1
#include "pq_monitor_lanes.h"

#include "pq_sag_alarm_step.h"

#if PQ_SIMD8

/* Times a byte, this gives that byte for each phase. */
#define EACH_PHASE 0x010101u

/* Sets what the scalar code reads of the estimator to what it was after frame `k` of the run. */
LANES_INLINE void show_estimates(const pq_lanes *l, size_t k)
{
    const size_t stride = l->harmonics->channel_bytes / sizeof(float);
    float *x = pq_harmonics_states(l->estimates[0]);

    write_phases(x, stride, l->run.real[k]);
    write_phases(x + 1, stride, l->run.imag[k]);
    SCATTER(l->estimates, amplitude_squared, l->run.amplitude_squared[k]);
    SCATTER(l->estimates, innovation_variance, l->run.innovation_variance[k]);
    for (size_t c = 0; c < PHASES; c++)
        l->estimates[c]->cusum_samples = (uint32_t)l->run.cusum_samples[k][c];
}

LANES_INLINE void load(pq_lanes *l)
{
    l->rms_offset = GATHER(l->channels, rms.offset);
    l->last_sample = GATHER(l->channels, rms.last_sample);
    l->sum_squares = GATHER(l->channels, rms.current.sum_squares);
    l->sum = GATHER(l->channels, rms.current.sum);
    l->highest_square = GATHER(l->channels, highest_square[0]);
    l->tick_sum = GATHER(l->channels, sag_alarm.sum);
    l->samples_to_edge = UINT32_MAX;
    l->samples_since_load = 0;
    for (size_t c = 0; c < PHASES; c++)
        if (l->channels[c]->rms.samples_left < l->samples_to_edge)
            l->samples_to_edge = l->channels[c]->rms.samples_left;
}

LANES_INLINE void store(const pq_lanes *l)
{
    SCATTER(l->channels, rms.last_sample, l->last_sample);
    SCATTER(l->channels, rms.current.sum_squares, l->sum_squares);
    SCATTER(l->channels, rms.current.sum, l->sum);
    SCATTER(l->channels, highest_square[0], l->highest_square);
    SCATTER(l->channels, sag_alarm.sum, l->tick_sum);
    for (size_t c = 0; c < PHASES; c++) l->channels[c]->rms.samples_left -= l->samples_since_load;
}

LANES_INLINE void load_alarms(pq_lanes *l)
{
    l->real = GATHER(l->channels, sag_alarm.real);
    l->imag = GATHER(l->channels, sag_alarm.imag);
    l->energy = GATHER(l->channels, sag_alarm.energy);
    l->last_energy = GATHER(l->channels, sag_alarm.last_energy);
    l->learning_gain = GATHER(l->channels, sag_alarm.learning_gain);
    l->present_real = GATHER(l->channels, sag_alarm.present.real);
    l->present_imag = GATHER(l->channels, sag_alarm.present.imag);
    l->alarms_are_quiet = 1;
    for (size_t c = 0; c < PHASES; c++)
        l->alarms_are_quiet &= l->channels[c]->sag_alarm.is_quiet != 0;
}

LANES_INLINE void store_alarms(const pq_lanes *l)
{
    SCATTER(l->channels, sag_alarm.energy, l->energy);
    SCATTER(l->channels, sag_alarm.present.real, l->present_real);
    SCATTER(l->channels, sag_alarm.present.imag, l->present_imag);
}

/* Writes a byte for each phase in so many frames. Each store but the last runs into the next
 * frame. */
LANES_INLINE void fill_bytes(uint8_t *to, size_t frames, uint32_t bytes)
{
    PQ_UNROLL4
    for (; frames > 1; frames--, to += PHASES) __builtin_memcpy(to, &bytes, sizeof bytes);
    __builtin_memcpy(to, &bytes, PHASES);
}

/* Writes the outputs that seldom change, as they are now, from frame `k` to the end of the run. */
LANES_APART void write_levels(const pq_lanes *l, size_t k)
{
    const pq_monitor_output *out = l->call->out;
    const size_t at = (l->frame + k) * PHASES, frames = l->size - k;
    const pq_f4 rms = GATHER(l->channels, rms_output);
    uint32_t flags = pq_monitor_shared_flags(l->self, l->tracker) * EACH_PHASE, confirmed = 0;

    if (!frames) return;
    for (size_t c = 0; c < PHASES; c++) {
        flags |= l->channels[c]->sag_alarm.is_on * PQ_FLAG_ALARM << 8 * c;
        confirmed |= l->channels[c]->sag_alarm.is_confirmed << 8 * c;
    }
    if (out->flags) fill_bytes(out->flags + at, frames, flags);
    if (l->call->confirmed) fill_bytes(l->call->confirmed + at, frames, confirmed);
    if (out->rms) {
        float *to = out->rms + at;

        PQ_UNROLL4
        for (size_t left = frames; left > 1; left--, to += PHASES) *(pq_f4 *)to = rms;
        write_frame(to, rms);
    }
}

/* Adds frame `k`, in which a window ends, to the windows. */
LANES_APART void close_windows(pq_lanes *l, size_t k)
{
    pq_monitor *self = l->self;
    uint8_t *flags = l->call->out->flags;
    uint32_t more[PHASES] = {0};

    store(l);
    store_alarms(l);
    for (uint32_t c = 0; c < PHASES; c++) {
        if (!pq_rms_add(&l->channels[c]->rms, l->run.value[k][c])) continue;
        if (self->tasks & PQ_TASK_REPORTS) pq_monitor_report(self, l->call);
        more[c] = pq_monitor_close_window(self, c, 0);
    }
    load(l);
    load_alarms(l);
    write_levels(l, k);
    for (size_t c = 0; flags && c < PHASES; c++)
        flags[(l->frame + k) * PHASES + c] |= (uint8_t)more[c];
}

/* pq_monitor_end_tick() where every alarm takes pq_sag_alarm_quiet_tick(). Otherwise it returns 0
 * and changes nothing. A rate that has sliced runs has PQ_MAX_QUARTER_TICKS. */
LANES_INLINE int end_quiet_tick(pq_lanes *l, pq_monitor *self)
{
    pq_ticks *ticks = &self->ticks;
    const uint32_t half = 2u * PQ_MAX_QUARTER_TICKS, in_half = ticks->index % half;
    float *distortion = pq_monitor_table(self) + ticks->index * PHASES;
    float *energies = pq_monitor_table(self) + (2u * half + in_half) * PHASES;
    const pq_rotation angle = ticks->angle;
    const pq_f4 after_end = -ticks->samples_to_end * l->last_sample;
    const pq_f4 value = (l->tick_sum - after_end) * ticks->scale;
    const pq_f4 learned = read_phases(distortion, 1), undistorted = value - learned;
    const pq_f4 departure =
        ((undistorted - (l->real * angle.cos + l->imag * angle.sin)) + 1.0f) - 1.0f;
    const pq_f4 energy = l->energy + undistorted * undistorted;

    if (PQ_RARE(!l->alarms_are_quiet || self->tasks & PQ_EVERY_CHANNEL * PQ_TASK_QUARTER ||
                any((magnitude(value) < PQ_TINY) | (magnitude(value) > PQ_MAX_TICK_PU) |
                    (magnitude(departure) > PQ_QUIET_PU) |
                    ((l->last_energy - read_phases(energies, 1)) + energy < ticks->sag_energy))))
        return 0;
    l->tick_sum = after_end;
    l->present_real += value * angle.cos;
    l->present_imag += value * angle.sin;
    l->energy = energy;
    write_frame(energies, energy);
    write_frame(distortion, learned + l->learning_gain * departure);
    if (ticks->in_quarter < PHASES) self->tasks |= PQ_TASK_QUARTER << ticks->in_quarter;
    if (PQ_RARE(in_half + 1u == half)) {
        SCATTER(l->channels, sag_alarm.last_energy, energy);
        l->last_energy = energy;
        l->energy = (pq_f4){0};
    }
    pq_ticks_advance(ticks, self->cycle_samples);
    return 1;
}

/* Does the tasks that are due in frame `k`, after its tick if that `is_left` to the scalar code. */
LANES_APART void do_tasks(pq_lanes *l, size_t k, int has_tick, int is_left)
{
    pq_monitor *self = l->self;
    /* The commonest task ends an alarm's quarter, and needs neither estimates nor windows. */
    const int is_for_alarms =
        !has_tick && self->tasks & PQ_EVERY_CHANNEL * PQ_TASK_QUARTER && k + 1 < l->size;
    uint32_t has_alarm = 0;

    for (size_t c = 0; c < PHASES; c++) has_alarm |= l->channels[c]->sag_alarm.is_on;
    store_alarms(l);
    if (!is_for_alarms) {
        store(l);
        show_estimates(l, k);
    }
    l->tracker->run_samples = (uint32_t)k;
    if (is_left) pq_monitor_end_tick(self);
    pq_monitor_do_tasks(self, (l->frame + k + 1) * PHASES, l->call, has_tick);
    if (!is_for_alarms) load(l);
    load_alarms(l);
    for (size_t c = 0; c < PHASES; c++) has_alarm |= l->channels[c]->sag_alarm.is_on;
    if (has_alarm) write_levels(l, k + 1);
}

/* Does the next task, and returns 1, if that is a scan that would find nothing. That needs a quiet
 * run, after another whose own scans left the backgrounds as they were. */
LANES_INLINE int pass_quiet_scan(const pq_lanes *l, pq_monitor *self)
{
    const uint32_t scans = self->tasks & PQ_EVERY_CHANNEL * PQ_TASK_SCAN;

    if (l->quiet_runs < 2 || !scans ||
        self->tasks & (~PQ_TASK_WAITING | PQ_EVERY_CHANNEL * PQ_TASK_QUARTER))
        return 0;
    self->tasks -= scans & (0u - scans); /* the lowest bit */
    if (scans == PQ_TASK_SCAN << (PHASES - 1u))
        pq_transient_end_run(pq_monitor_transient(self), self->events.open != 0);
    return 1;
}

LANES_APART void take_frames(pq_lanes *l)
{
    pq_monitor *self = l->self;
    const size_t size = l->size;

    write_levels(l, 0);
    for (size_t k = 0; k < size; k++, self->samples++) {
        const pq_f4 centred = l->run.value[k] - l->rms_offset, square = centred * centred;

        l->tick_sum += centred;
        l->highest_square = _mm_max_ps(square, l->highest_square);
        if (PQ_RARE(l->samples_since_load + 1u == l->samples_to_edge)) {
            close_windows(l, k);
        } else {
            l->samples_since_load++;
            l->last_sample = centred;
            l->sum_squares += square;
            l->sum += centred;
        }
        if (!pq_ticks_count_sample(&self->ticks)) {
            if (self->tasks && (k + 1 == size || !pass_quiet_scan(l, self))) do_tasks(l, k, 0, 0);
        } else if (PQ_RARE(!end_quiet_tick(l, self))) {
            do_tasks(l, k, 1, 1);
        } else if (PQ_RARE(self->tasks & ~PQ_TASK_WAITING ||
                           (k + 1 == size && self->tasks & PQ_EVERY_CHANNEL * PQ_TASK_SCAN))) {
            do_tasks(l, k, 1, 0);
        }
    }
    show_estimates(l, size - 1);
}

int pq_monitor_fits_lanes(const pq_monitor *self)
{
    const pq_frequency *frequency = pq_monitor_frequency(self);
    const pq_harmonics *harmonics = pq_frequency_harmonics(frequency);
    const pq_tracker *tracker = pq_frequency_tracker(frequency);

    /* Until its first lock, the tracker may restart the estimator. */
    if (self->channels != PHASES || !self->is_sliced || !tracker->is_sliced ||
        1u << tracker->levels > MAX_RUN_SAMPLES || !harmonics->settle || harmonics->starting ||
        frequency->start_hz != 0.0f || self->tasks & PQ_TASK_PUT_OFF)
        return 0;
    for (size_t c = 0; c < PHASES; c++) {
        const pq_harmonics_channel *channel = pq_harmonics_at(harmonics, c);

        if (channel->samples_since_change != harmonics->settling_samples || channel->reopened ||
            channel->recent_bad_samples || pq_guard_is_on(channel))
            return 0;
    }
    return pq_has_avx2();
}

PQ_AVX2 size_t pq_monitor_lanes(pq_monitor *self, const float *samples, size_t frame, size_t end,
                                pq_monitor_call *call)
{
    pq_lanes l;

    l.self = self;
    l.call = call;
    l.harmonics = pq_frequency_harmonics(pq_monitor_frequency(self));
    l.tracker = pq_frequency_tracker(pq_monitor_frequency(self));
    l.size = (size_t)1 << l.tracker->levels;
    for (size_t c = 0; c < PHASES; c++) {
        l.channels[c] = pq_monitor_at(self, c);
        l.estimates[c] = pq_harmonics_at(l.harmonics, c);
    }
    load(&l);
    load_alarms(&l);
    l.quiet_runs = 0;
    /* A tracker that awaits a lock may give a new frequency within the run. */
    for (l.frame = frame;
         end - l.frame >= l.size && !l.tracker->awaits_lock && pq_lanes_estimate(&l, samples);
         l.frame += l.size, samples += l.size * PHASES) {
        int is_quiet;

        pq_lanes_write_estimates(&l);
        is_quiet = pq_lanes_find_details(&l);
        take_frames(&l);
        l.quiet_runs = is_quiet ? l.quiet_runs + (l.quiet_runs < 2) : 0;
        pq_tracker_take_run(l.tracker);
        pq_monitor_end_run(self);
    }
    store(&l);
    store_alarms(&l);
    return l.frame;
}

#endif
