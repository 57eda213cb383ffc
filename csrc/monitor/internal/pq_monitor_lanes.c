/* The monitor in vector registers, with a phase in each lane, for as long as three phases fit their
 * model. It gives the bits of pq_monitor_block.c. Hosts only.
 *
 * It takes one of the tracker's runs at a time, in four passes: the estimator, the wavelet bank,
 * the windows and ticks, and the tracker. They may be apart because, in a settled monitor, the
 * frequency changes only between runs. Any rare work is left to the scalar code, between store()
 * and load(). */
#include "pq_harmonics_step.h"
#include "pq_monitor_internal.h"
#include "pq_sag_alarm_step.h"

#if PQ_SIMD8

#include <immintrin.h>

#define LANES_INLINE PQ_AVX2 PQ_INLINE
#define LANES_APART PQ_AVX2 PQ_NOINLINE
#define PHASES 3u
/* This bounds the stack at 17 kB. It allows 1,535 samples a cycle. */
#define MAX_RUN_SAMPLES 128u
/* Vectors of eight states: the most, and those of the default model, which stay in registers. */
#define MAX_VECTORS (PQ_HARMONICS_STRIDE(PQ_MAX_ORDERS, 1) / 8u)
#define USUAL_VECTORS 2u
/* Times a byte, this gives that byte for each phase. */
#define EACH_PHASE 0x010101u

/* A field of each of three structs. The fourth lane repeats the third, so it never needs a mask. */
#define GATHER(parts, field) \
    ((pq_f4){(parts)[0]->field, (parts)[1]->field, (parts)[2]->field, (parts)[2]->field})
#define SCATTER(parts, field, vector)                                  \
    ((parts)[0]->field = (vector)[0], (parts)[1]->field = (vector)[1], \
     (parts)[2]->field = (vector)[2])

/* What the estimator leaves of each frame of a run. */
typedef struct {
    pq_f4 value[MAX_RUN_SAMPLES], fundamental_sample[MAX_RUN_SAMPLES], fitted[MAX_RUN_SAMPLES];
    pq_f4 real[MAX_RUN_SAMPLES], imag[MAX_RUN_SAMPLES]; /* the fundamental's states */
    pq_f4 amplitude_squared[MAX_RUN_SAMPLES], innovation_variance[MAX_RUN_SAMPLES];
    pq_i4 cusum_samples[MAX_RUN_SAMPLES];
} estimated_run;

typedef struct {
    pq_monitor *self;
    pq_monitor_call *call;
    const pq_harmonics *harmonics;
    pq_tracker *tracker;
    pq_monitor_channel *channels[PHASES];
    pq_harmonics_channel *estimates[PHASES];
    size_t frame, size; /* the run's first frame in the block, and its length */
    /* The RMS windows' fields. */
    pq_f4 rms_offset, last_sample, sum_squares, sum, highest_square;
    uint32_t samples_to_edge, samples_since_load; /* the edge is the first of any window */
    /* The alarms'. */
    pq_f4 tick_sum, real, imag, energy, last_energy, learning_gain, present_real, present_imag;
    int alarms_are_quiet;
    uint32_t quiet_runs; /* in a row, before the present one; see find_details() */
    estimated_run run;
} lanes;

LANES_INLINE pq_f4 read_phases(const float *from, size_t stride)
{
    return (pq_f4){from[0], from[stride], from[2 * stride], from[2 * stride]};
}

LANES_INLINE void write_phases(float *to, size_t stride, pq_f4 values)
{
    to[0] = values[0];
    to[stride] = values[1];
    to[2 * stride] = values[2];
}

LANES_INLINE void write_frame(float *to, pq_f4 values)
{
    _mm_storel_pi((__m64 *)to, values);
    to[2] = values[2];
}

/* Writes four frames as a row for each phase. */
LANES_INLINE void write_rows(float *to, size_t stride, const pq_f4 *frames)
{
    const pq_f4 early = PQ_SHUFFLE4(frames[0], frames[1], 0, 4, 1, 5);
    const pq_f4 late = PQ_SHUFFLE4(frames[2], frames[3], 0, 4, 1, 5);

    *(pq_f4 *)to = PQ_SHUFFLE4(early, late, 0, 1, 4, 5);
    *(pq_f4 *)(to + stride) = PQ_SHUFFLE4(early, late, 2, 3, 6, 7);
    *(pq_f4 *)(to + 2 * stride) =
        PQ_SHUFFLE4(PQ_SHUFFLE4(frames[0], frames[1], 2, 6, 3, 7),
                    PQ_SHUFFLE4(frames[2], frames[3], 2, 6, 3, 7), 0, 1, 4, 5);
}

LANES_INLINE pq_f4 magnitude(pq_f4 x) { return (pq_f4)((pq_i4)x & (int32_t)PQ_ABS_MASK); }

LANES_INLINE int any(pq_i4 mask) { return _mm_movemask_ps((__m128)mask); }

/* ---- The estimator ---- */

/* x <- F x + gain * innovation, for a phase. Returns the parts of H F x: lanes 0 and 2. */
LANES_INLINE pq_f4 advance(pq_f8 *x, const pq_f8 *shared, size_t vectors, float innovation)
{
    pq_f8 sum = {0};

    PQ_UNROLL4
    for (size_t j = 0; j < vectors; j++) {
        const pq_f8 turned =
            shared[PQ_ROTATION_COS * vectors + j] * x[j] +
            shared[PQ_ROTATION_SIN * vectors + j] * PQ_SHUFFLE8(x[j], x[j], 1, 0, 3, 2, 5, 4, 7, 6);

        x[j] = turned + shared[PQ_TURNED_GAIN * vectors + j] * innovation;
        if (j) sum += turned;
        else sum = turned;
    }
    return _mm256_castps256_ps128(sum) + _mm256_extractf128_ps(sum, 1);
}

/* pq_harmonics_step() of settled channels, for a run, which show_estimates() completes. Returns 0,
 * and changes no state, if any has a bad sample, a change, an outlier, a misfit, a tiny innovation
 * or no fundamental. `x` is room for each phase's `vectors`. */
LANES_INLINE int estimate(lanes *l, const float *samples, pq_f8 *x, size_t vectors)
{
    const pq_harmonics *harmonics = l->harmonics;
    const pq_f8 *shared = (const pq_f8 *)(harmonics + 1);
    const pq_f4 offset = GATHER(l->channels, offset), to_pu = GATHER(l->channels, to_pu);
    const size_t size = l->size;
    estimated_run *run = &l->run;
    pq_f4 predicted = GATHER(l->estimates, predicted), cusum = GATHER(l->estimates, cusum);
    pq_f4 amplitude_squared = GATHER(l->estimates, amplitude_squared);
    pq_f4 variance = GATHER(l->estimates, innovation_variance), real;
    pq_i4 cusum_samples = {0}, is_usual = {-1, -1, -1, -1};

    PQ_UNROLL
    for (size_t c = 0; c < PHASES; c++) {
        cusum_samples[c] = (int32_t)l->estimates[c]->cusum_samples;
        for (size_t j = 0; j < vectors; j++)
            x[c * vectors + j] = ((const pq_f8 *)pq_harmonics_states(l->estimates[c]))[j];
    }
    real = (pq_f4){x[0][0], x[vectors][0], x[2 * vectors][0], x[2 * vectors][0]};
    for (size_t k = 0; k < size; k++, samples += PHASES) {
        const pq_f4 scaled = (read_phases(samples, 1) - offset) * to_pu;
        const pq_f4 value = (pq_f4)((pq_i4)scaled & (magnitude(scaled) >= PQ_TINY));
        const pq_f4 innovation = value - predicted, square = innovation * innovation;
        const pq_f4 floor = PQ_MIN_VARIANCE + PQ_RELATIVE_VARIANCE_FLOOR * amplitude_squared;
        pq_f4 a, b, c, pairs, imag;

        run->value[k] = value;
        run->fundamental_sample[k] = real + innovation;
        run->fitted[k] = predicted + harmonics->gain_sum * innovation;
        variance = _mm_max_ps(variance, floor);
        cusum = _mm_max_ps(cusum + harmonics->sample_weight * (square - PQ_CUSUM_DRIFT * variance),
                           (pq_f4){0});
        run->cusum_samples[k] = cusum_samples = (cusum_samples + 1) & (cusum != 0.0f);
        is_usual &= (magnitude(scaled) <= PQ_MONITOR_LIMIT_PU) &
                    (magnitude(innovation) >= PQ_TINY) & (square <= PQ_CUSUM_CLIP * variance) &
                    (cusum <= PQ_CUSUM_THRESHOLD * variance) &
                    (variance <= PQ_GUARD_FLOORS * floor);
        variance += harmonics->variance_weight *
                    ((pq_f4)_mm_min_ps(square, PQ_LEARNING_CLIP * variance) - variance);
        run->innovation_variance[k] = variance;

        a = advance(x, shared, vectors, innovation[0]);
        b = advance(x + vectors, shared, vectors, innovation[1]);
        c = advance(x + 2 * vectors, shared, vectors, innovation[2]);
        pairs = PQ_SHUFFLE4(a, b, 0, 2, 4, 6);
        predicted = (PQ_SHUFFLE4(pairs, c, 0, 2, 4, 4) + PQ_SHUFFLE4(pairs, c, 1, 3, 6, 6)) +
                    harmonics->turned_gain_sum * innovation;

        a = _mm256_castps256_ps128(x[0]);
        b = _mm256_castps256_ps128(x[vectors]);
        c = _mm256_castps256_ps128(x[2 * vectors]);
        pairs = PQ_SHUFFLE4(a, b, 0, 4, 1, 5);
        run->real[k] = real = PQ_SHUFFLE4(pairs, c, 0, 1, 4, 4);
        run->imag[k] = imag = PQ_SHUFFLE4(pairs, c, 2, 3, 5, 5);
        run->amplitude_squared[k] = amplitude_squared = real * real + imag * imag;
        is_usual &= amplitude_squared >= PQ_MONITOR_DEAD_PU * PQ_MONITOR_DEAD_PU;
    }
    if (any(~is_usual)) return 0;
    SCATTER(l->estimates, predicted, predicted);
    SCATTER(l->estimates, cusum, cusum);
    PQ_UNROLL
    for (size_t c = 0; c < PHASES; c++) {
        l->estimates[c]->needs_full_step = cusum_samples[c] != 0;
        for (size_t j = 0; j < vectors; j++)
            ((pq_f8 *)pq_harmonics_states(l->estimates[c]))[j] = x[c * vectors + j];
    }
    return 1;
}

LANES_APART int estimate_run(lanes *l, const float *samples)
{
    pq_f8 usual[PHASES * USUAL_VECTORS], other[PHASES * MAX_VECTORS];
    const size_t vectors = l->harmonics->stride / 8u;

    if (vectors == USUAL_VECTORS) return estimate(l, samples, usual, USUAL_VECTORS);
    return estimate(l, samples, other, vectors);
}

/* Sets what the scalar code reads of the estimator to what it was after frame `k` of the run. */
LANES_INLINE void show_estimates(const lanes *l, size_t k)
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

/* Gives the run to the tracker, and writes the outputs that need nothing more. */
LANES_APART void write_estimates(const lanes *l)
{
    const pq_monitor_output out = *l->call->out;
    const pq_f4 offset = GATHER(l->channels, offset), peak = GATHER(l->channels, peak);
    const pq_f4 nominal_rms = GATHER(l->channels, nominal_rms);
    const pq_f4 frequency_hz = _mm_set1_ps(l->tracker->frequency_hz);
    const pq_f4 rocof_hz_s = _mm_set1_ps(l->tracker->rocof_hz_s);
    const size_t size = l->size, frame = l->frame, stride = l->tracker->channel_floats;
    float *input = pq_tracker_input(l->tracker, 0), *run = pq_tracker_run(l->tracker, 0);

    for (size_t first = 0; first < size; first += 4) {
        write_rows(input + first, stride, l->run.value + first);
        write_rows(run + first, stride, l->run.fundamental_sample + first);
        if (out.frequency_hz) *(pq_f4 *)(out.frequency_hz + frame + first) = frequency_hz;
        if (out.rocof_hz_s) *(pq_f4 *)(out.rocof_hz_s + frame + first) = rocof_hz_s;
        if (out.fitted) {
            PQ_UNROLL4
            for (size_t k = first; k < first + 4; k++)
                write_frame(out.fitted + (frame + k) * PHASES, offset + l->run.fitted[k] * peak);
        }
        if (out.fundamental_rms) {
            PQ_UNROLL4
            for (size_t k = first; k < first + 4; k++)
                write_frame(out.fundamental_rms + (frame + k) * PHASES,
                            _mm_sqrt_ps(l->run.amplitude_squared[k]) * nominal_rms);
        }
    }
}

/* ---- The wavelet bank ---- */

/* pq_detail_bank_step() for the run, a level at a time. It uses up the fundamental's samples.
 * Returns whether the run is quiet: no detail is over its level's least background, every
 * background is at that least, and no transient is pending. */
LANES_APART int find_details(lanes *l)
{
    static const float tangents[PQ_DB4_DELAYS + 1] = PQ_DB4_TANGENTS;
    const pq_tracker *tracker = l->tracker;
    const pq_transient *transient = pq_monitor_transient(l->self);
    const float *backgrounds = (const float *)(transient + 1);
    const size_t stride = tracker->channel_floats;
    float *details = pq_tracker_run(tracker, 0) + 2 * l->size - tracker->full_details;
    float *bank = (float *)pq_tracker_bank(tracker, 0), quiet = transient->least_background;
    pq_f4 *samples = l->run.fundamental_sample;
    pq_i4 is_loud = {0};

    for (size_t pairs = l->size / 2; pairs; details += pairs, pairs /= 2) {
        pq_f4 level[PQ_DB4_DELAYS + 1]; /* as pq_detail_level */

        PQ_UNROLL4
        for (size_t i = 0; i < PQ_DB4_DELAYS; i++) level[i] = read_phases(bank + i, stride);
        for (size_t pair = 0; pair < pairs; pair++) {
            const pq_f4 older = samples[2 * pair], newer = samples[2 * pair + 1];
            pq_f4 high = older - tangents[0] * newer, low = newer + tangents[0] * older;

            PQ_UNROLL4
            for (size_t i = 0; i < PQ_DB4_DELAYS; i++) {
                const pq_f4 delayed = level[i];

                level[i] = high;
                high = delayed - tangents[i + 1] * low;
                low += tangents[i + 1] * delayed;
            }
            high *= PQ_DB4_SCALE;
            write_phases(details + pair, stride, high);
            is_loud |= magnitude(high) > quiet;
            samples[pair] = PQ_DB4_SCALE * low;
        }
        level[PQ_DB4_DELAYS] = samples[pairs > 1 ? pairs - 2 : 0]; /* the last that waited */
        write_rows(bank, stride, level);
        is_loud |= read_phases(backgrounds++, transient->levels) != quiet;
        bank += PQ_DB4_DELAYS + 1;
        quiet *= PQ_SQRT2;
    }
    return !any(is_loud) && !transient->pending_runs;
}

/* ---- The windows and the ticks ---- */

LANES_INLINE void load(lanes *l)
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

LANES_INLINE void store(const lanes *l)
{
    SCATTER(l->channels, rms.last_sample, l->last_sample);
    SCATTER(l->channels, rms.current.sum_squares, l->sum_squares);
    SCATTER(l->channels, rms.current.sum, l->sum);
    SCATTER(l->channels, highest_square[0], l->highest_square);
    SCATTER(l->channels, sag_alarm.sum, l->tick_sum);
    for (size_t c = 0; c < PHASES; c++) l->channels[c]->rms.samples_left -= l->samples_since_load;
}

LANES_INLINE void load_alarms(lanes *l)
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

LANES_INLINE void store_alarms(const lanes *l)
{
    SCATTER(l->channels, sag_alarm.energy, l->energy);
    SCATTER(l->channels, sag_alarm.present.real, l->present_real);
    SCATTER(l->channels, sag_alarm.present.imag, l->present_imag);
}

/* Writes a byte for each phase in so many frames. Each store but the last runs into the next frame.
 */
LANES_INLINE void fill_bytes(uint8_t *to, size_t frames, uint32_t bytes)
{
    PQ_UNROLL4
    for (; frames > 1; frames--, to += PHASES) __builtin_memcpy(to, &bytes, sizeof bytes);
    __builtin_memcpy(to, &bytes, PHASES);
}

/* Writes the outputs that seldom change, as they are now, from frame `k` to the end of the run. */
LANES_APART void write_levels(const lanes *l, size_t k)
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
LANES_APART void close_windows(lanes *l, size_t k)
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
 * and changes nothing. */
LANES_INLINE int end_quiet_tick(lanes *l, pq_monitor *self)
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
LANES_APART void do_tasks(lanes *l, size_t k, int has_tick, int is_left)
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
LANES_INLINE int pass_quiet_scan(const lanes *l, pq_monitor *self)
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

LANES_APART void take_frames(lanes *l)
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
    lanes l;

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
         end - l.frame >= l.size && !l.tracker->awaits_lock && estimate_run(&l, samples);
         l.frame += l.size, samples += l.size * PHASES) {
        int is_quiet;

        write_estimates(&l);
        is_quiet = find_details(&l);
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
