#define PQ_NO_FUSION 1
#include "pq_meter_lanes.h"

#include "pq_interpolation.h"
#include "pq_meter_lanes_state.h"
#include "pq_positive_sequence.h"

#if PQ_SIMD8

#include <immintrin.h>

#define LANES_INLINE PQ_AVX2 PQ_INLINE
#define LANES_APART PQ_AVX2 PQ_NOINLINE

/* One value for the voltages' lanes, and one for the currents'. */
#define BY_QUANTITY(volts, amps) ((pq_f8){volts, volts, volts, volts, amps, amps, amps, amps})
/* The scalar code flushes the two quantities at different steps. */
#define FLUSH_VOLTAGES(x) PQ_KEEP8(x, PQ_ABS8(x) >= BY_QUANTITY(PQ_TINY, 0.0f))
#define FLUSH_CURRENTS(x) PQ_KEEP8(x, PQ_ABS8(x) >= BY_QUANTITY(0.0f, PQ_TINY))

/* ---- How far a run can go -------------------------------------------------------------------- */

/* How many of `count` rows come before the point `edge`, and before the second's last part. */
static uint32_t plain_rows(pq_meter *meter, uint32_t edge, size_t count)
{
    pq_resampling_clock *clock = pq_meter_clock(meter);
    const pq_resampler *resampler = pq_resampling_clock_resampler(clock);
    const uint32_t ending = pq_meter_ending_samples(meter);
    const uint32_t to_edge =
        (uint32_t)((resampler->next + (edge - clock->point) * resampler->step) >> 32) - 1u;
    uint32_t rows = (uint32_t)PQ_MIN_OF(count, PQ_MAX_RUN_ROWS);

    if (meter->bridged_samples || meter->gap_samples_left || meter->interval_ending ||
        resampler->taps > PQ_MAX_RUN_TAPS || pq_meter_second_ends_within(meter, ending))
        return 0;
    for (rows = PQ_MIN_OF(rows, to_edge); pq_meter_second_ends_within(meter, ending + rows);)
        rows--;
    return rows;
}

/* Puts rows after the history, in per unit. Returns how many come before a missing sample. */
LANES_INLINE uint32_t convert_rows(pq_meter_lanes *self, const float *samples, uint32_t rows)
{
    const uint32_t width = self->voltages + self->currents;
    const pq_i8 is_in_row = (pq_i8){0, 1, 2, 3, 4, 5, 6, 7} < (int32_t)width;
    pq_f8 *converted = self->history + pq_resampling_clock_resampler(self->clock)->taps;
    pq_f8 offset = {0.0f}, scale = {0.0f};
    pq_i8 column = (pq_i8){0} + (int32_t)(PQ_LANES - 1u); /* which no row reaches, so it reads 0 */
    uint32_t c, n;

    for (c = 0; c < width; c++) column[pq_meter_lane(self, c)] = (int32_t)c;
    for (c = 0; c < self->voltages; c++) {
        offset[c] = self->meter->offset[c];
        scale[c] = self->meter->scale[c];
    }
    for (c = 0; c < self->currents; c++) {
        const pq_currents *currents = pq_clocked_windows_currents(self->windows);

        offset[PQ_FIRST_CURRENT_LANE + c] = currents->channel[c].offset;
        scale[PQ_FIRST_CURRENT_LANE + c] = currents->scale;
    }
    for (n = 0; n < rows; n++, samples += width) {
        const __m256 row = _mm256_maskload_ps(samples, (__m256i)is_in_row);
        const pq_f8 x = (_mm256_permutevar8x32_ps(row, (__m256i)column) - offset) * scale;
        const pq_i8 is_known =
            PQ_ABS8(x) <= BY_QUANTITY(PQ_METER_LARGEST_PU, PQ_LARGEST_CURRENT_PU);

        if (_mm256_movemask_ps((__m256)~is_known)) break;
        converted[n] = PQ_FLUSH8(x);
    }
    return n;
}

/* ---- A row ----------------------------------------------------------------------------------- */

LANES_APART void end_half_cycle(pq_meter_lanes *self, const pq_f8 *row, uint32_t *budget,
                                const pq_record_sink *sink)
{
    pq_meter_lanes_store_rms(self);
    pq_rms_events_step(pq_meter_rms_events(self->meter), (const float *)row, self->clock, budget,
                       sink);
    pq_meter_lanes_load_rms(self);
}

/* As pq_rms_events_step(). */
LANES_INLINE void add_to_rms(pq_meter_lanes *self, const pq_f8 *row, uint32_t *budget,
                             const pq_record_sink *sink)
{
    const pq_f8 x = *row - self->rms_offset;

    if (PQ_RARE(self->half_cycle_rows == 1u)) {
        end_half_cycle(self, row, budget, sink);
        return;
    }
    self->half_cycle_rows--;
    self->rms_last_sample = x;
    self->rms_sum_squares += x * x;
    self->rms_sum += x;
}

/* The sums of pq_resampler_push() and pq_currents_push(), of the row in the history's middle. */
LANES_INLINE void integrate(pq_meter_lanes *self, pq_f8 middle, int is_full)
{
    pq_f8 x = middle - self->bias;

    if (is_full) {
        x = FLUSH_CURRENTS(x);
        self->product += x * PQ_SHUFFLE8(x, x, 4, 5, 6, 7, 0, 1, 2, 3);
        self->cross += x * PQ_SHUFFLE8(x, x, 1, 0, 3, 2, 5, 4, 7, 6);
    }
    self->energy += x * x;
}

/* As pq_interpolate(), whose four interleaved sums are a vector each here. */
LANES_INLINE pq_f8 interpolate(const pq_resampler *resampler, const pq_f8 *past)
{
    const size_t taps = resampler->taps;
    float fraction;
    const float *row = pq_interpolation_row(resampler, &fraction), *end = row + taps;
    pq_f8 a = {0.0f}, b = a, c = a, d = a;

    for (; row != end; row += PQ_RESAMPLER_LANES, past += PQ_RESAMPLER_LANES) {
        const pq_f8 from = _mm256_broadcast_ps((const __m128 *)(const void *)row);
        const pq_f8 to = _mm256_broadcast_ps((const __m128 *)(const void *)(row + taps));
        const pq_f8 weights = from + fraction * (to - from);

        a += PQ_SHUFFLE8(weights, weights, 0, 0, 0, 0, 4, 4, 4, 4) * past[0];
        b += PQ_SHUFFLE8(weights, weights, 1, 1, 1, 1, 5, 5, 5, 5) * past[1];
        c += PQ_SHUFFLE8(weights, weights, 2, 2, 2, 2, 6, 6, 6, 6) * past[2];
        d += PQ_SHUFFLE8(weights, weights, 3, 3, 3, 3, 7, 7, 7, 7) * past[3];
    }
    return (a + c) + (b + d);
}

/* Moves the latest points, of which the first has this index in the run, to their channels. */
LANES_INLINE void transpose_points(pq_meter_lanes *self, uint32_t first)
{
    const pq_f8 *point = self->latest_points;
    pq_f8 pairs[PQ_LANES], fours[PQ_LANES];
    uint32_t n;

    PQ_UNROLL
    for (n = 0; n < PQ_LANES; n += 2u) {
        pairs[n] = _mm256_unpacklo_ps(point[n], point[n + 1u]);
        pairs[n + 1u] = _mm256_unpackhi_ps(point[n], point[n + 1u]);
    }
    PQ_UNROLL
    for (n = 0; n < PQ_LANES; n += 2u) {
        const pq_f8 early = pairs[n / 4u * 4u + n / 2u % 2u];
        const pq_f8 late = pairs[n / 4u * 4u + n / 2u % 2u + 2u];

        fours[n] = PQ_SHUFFLE8(early, late, 0, 1, 8, 9, 4, 5, 12, 13);
        fours[n + 1u] = PQ_SHUFFLE8(early, late, 2, 3, 10, 11, 6, 7, 14, 15);
    }
    PQ_UNROLL
    for (n = 0; n < PQ_LANES / 2u; n++) {
        *(pq_f8 *)&self->points[n][first] =
            PQ_SHUFFLE8(fours[n], fours[n + 4u], 0, 1, 2, 3, 8, 9, 10, 11);
        *(pq_f8 *)&self->points[n + 4u][first] =
            PQ_SHUFFLE8(fours[n], fours[n + 4u], 4, 5, 6, 7, 12, 13, 14, 15);
    }
}

/* Counts a point at the middle or the end of a segment, and returns its work. */
LANES_APART uint32_t end_half_segment(pq_meter_lanes *self, const pq_record_sink *sink)
{
    pq_resampling_clock *clock = self->clock;
    uint32_t work;

    pq_meter_lanes_store_demodulated(self);
    work = pq_resampling_clock_count_point(clock);
    if (!pq_resampling_clock_ended_segment(clock)) return work;
    self->demodulated_real = self->demodulated_imag = (pq_f8){0.0f};
    if (!self->windows) {
        pq_window_series_send_reports(clock, sink);
        return work;
    }
    if (!clock->phasor.measured) self->windows->flags |= PQ_METER_FLAG_UNMEASURED;
    pq_positive_sequence_report(clock, sink);
    return work;
}

/* As pq_currents_pull() and pq_resampling_clock_take_point(). Returns the clock's work. */
LANES_INLINE uint32_t take_point(pq_meter_lanes *self, pq_resampling_clock *clock,
                                 const pq_f8 *past, int is_full, const pq_record_sink *sink)
{
    pq_resampler *resampler = pq_resampling_clock_resampler(clock);
    const float *cosine = pq_transform_cosine(pq_resampling_clock_transform(clock)) + clock->point;
    const uint32_t index = clock->point - self->first_point;
    pq_f8 x = interpolate(resampler, past);

    resampler->next += resampler->step;
    x = FLUSH_VOLTAGES(x);
    self->demodulated_real += x * cosine[0];
    self->demodulated_imag += x * cosine[clock->points / 4u];
    x -= self->bias;
    if (is_full) {
        x = FLUSH_CURRENTS(x);
        self->sum += x;
        self->falling_sum += self->sum;
        self->peak = _mm256_max_ps(self->peak, PQ_ABS8(x));
    }
    self->latest_points[index % PQ_LANES] = x;
    if (index % PQ_LANES == PQ_LANES - 1u) transpose_points(self, index - (PQ_LANES - 1u));
    if (PQ_RARE(!((clock->point + 1u) & (clock->points / PQ_SEGMENTS_PER_CYCLE / 2u - 1u))))
        return end_half_segment(self, sink);
    clock->point++;
    return clock->point_work;
}

/* As pq_meter_front_end_row(). */
LANES_INLINE void end_row(pq_meter_lanes *self, pq_meter *meter, const pq_f8 *row, uint32_t flags,
                          uint32_t *budget, const pq_record_sink *sink)
{
    const pq_f8 x = *row - self->bias;

    if (flags) self->clock->cycle_flags |= flags;
    if (!meter->lamp_volts) return;
    if (meter->flicker.samples + 1u < meter->flicker.decimation) {
        meter->flicker.samples++;
        self->flicker_square_sum += x * x;
        self->flicker_falling_sum += self->flicker_square_sum;
        return;
    }
    pq_meter_lanes_store_flicker(self);
    pq_meter_front_end_row(meter, (const float *)row, flags, budget, sink);
    self->flicker_square_sum = self->flicker_falling_sum = (pq_f8){0.0f};
}

/* ---- A run ----------------------------------------------------------------------------------- */

/* The loop of pq_meter_process() or pq_full_meter_process(); `is_full` is a constant. */
LANES_INLINE void take_rows(pq_meter_lanes *self, uint32_t rows, int is_full,
                            const pq_record_sink *sink)
{
    pq_meter *meter = self->meter;
    pq_resampling_clock *clock = self->clock;
    pq_resampler *resampler = pq_resampling_clock_resampler(clock);
    pq_clocked_windows *windows = self->windows;
    pq_window_series *series = pq_meter_rest(meter);
    const pq_events *events = &pq_meter_rms_events(meter)->events;
    const uint32_t taps = resampler->taps, row_work = self->currents * PQ_CURRENT_SAMPLE_WORK;
    const pq_f8 *past = self->history, *end = past + rows;
    int is_busy = 1; /* only an edge brings new work */

    for (; past != end; past++) {
        uint32_t budget = meter->allowance << (is_full && windows->is_hurried);
        uint32_t flags, work = row_work;

        add_to_rms(self, past + taps, &budget, sink);
        flags = events->open ? PQ_METER_FLAG_EVENT : 0u;
        if (PQ_RARE(flags)) {
            meter->interval_flags |= flags;
            if (is_full) windows->flags |= flags;
        }
        integrate(self, past[taps / 2u], is_full);
        clock->samples++;
        for (resampler->next -= PQ_Q32_ONE; pq_resampler_due(resampler);) {
            work += take_point(self, clock, past + 1, is_full, sink);
            if (is_full) work += windows->point_work;
        }
        end_row(self, meter, past + taps, flags, &budget, sink);
        if (!is_busy) continue;
        pq_spend(&budget, work);
        if (is_full) {
            pq_clocked_windows_run(meter, &budget, sink);
            is_busy = !budget; /* it leaves some only if nothing waits */
        } else {
            pq_window_series_run(series, clock, 1, &budget, sink);
            is_busy = (int)series->is_pending;
        }
    }
}

LANES_INLINE size_t run(pq_meter *meter, pq_clocked_windows *windows, const float *samples,
                        uint32_t rows, int is_full, const pq_record_sink *sink)
{
    pq_meter_lanes self PQ_AVX2_ALIGNED;
    uint32_t points;

    if (rows < PQ_MIN_RUN_ROWS) return 0;
    self.meter = meter;
    self.clock = pq_meter_clock(meter);
    self.windows = windows;
    self.voltages = meter->channels;
    self.currents = is_full ? pq_clocked_windows_currents(windows)->count : 0u;
    rows = convert_rows(&self, samples, rows);
    if (rows < PQ_MIN_RUN_ROWS) return 0;
    pq_meter_lanes_load(&self);
    take_rows(&self, rows, is_full, sink);
    points = self.clock->point - self.first_point;
    if (points % PQ_LANES) transpose_points(&self, points - points % PQ_LANES);
    pq_meter_lanes_store(&self, rows);
    return rows;
}

PQ_AVX2 size_t pq_meter_run_in_lanes(pq_meter *meter, const float *samples, size_t count,
                                     const pq_record_sink *sink)
{
    return run(meter, NULL, samples, plain_rows(meter, pq_meter_clock(meter)->points, count), 0,
               sink);
}

PQ_AVX2 size_t pq_full_meter_run_in_lanes(pq_meter *meter, const float *samples, size_t count,
                                          const pq_record_sink *sink)
{
    pq_clocked_windows *windows = pq_clocked_windows_of(meter);

    /* A missing current outlasts its bridge and its gap. */
    if (windows->end == PQ_END_AWAITS_POINT || windows->missing_samples_left ||
        pq_clocked_windows_currents(windows)->missing_samples_left)
        return 0;
    return run(meter, windows, samples, plain_rows(meter, windows->next_edge, count), 1, sink);
}

#endif
