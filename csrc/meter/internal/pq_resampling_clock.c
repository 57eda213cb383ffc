#define PQ_NO_FUSION 1
#include "pq_resampling_clock.h"

#include "pq_simd.h"

/* A window that misses whole cycles by more than this share of its length is flagged. */
#define SYNC_TOLERANCE 3e-4f
/* Locking changes the clock's rate in a jump, which disturbs the phasors. Their reports wait for
 * this many cycles after it. */
#define REPORT_DELAY_CYCLES 4u

/* The work (see pq_slices.h) for one channel: of a point and each of its taps, and of the middle
 * and the end of a segment. */
#define POINT_WORK 38u
#define TAP_WORK 4u
#define MID_SEGMENT_WORK 200u
#define SEGMENT_WORK 330u

static pq_resampler *resampler(pq_resampling_clock *self)
{
    return pq_resampling_clock_resampler(self);
}

/* Spaces the points so that a cycle at the locked frequency has the right number of them. */
PQ_SMALL static void set_point_spacing(pq_resampling_clock *self)
{
    float points_hz = self->lock.clock_hz * (float)self->points;
    resampler(self)->step = pq_q32_from_float(self->phasor.rate_hz / points_hz);
}

PQ_SMALL void pq_resampling_clock_init(pq_resampling_clock *self, float rate_hz,
                                       uint32_t nominal_hz, uint32_t orders, uint32_t report_rate,
                                       uint32_t channels, const float *nominal_rms)
{
    uint32_t cycle = (uint32_t)rate_hz / nominal_hz, points = PQ_CLOCK_POINTS(cycle, orders);
    uint32_t c, cycles = PQ_WINDOW_CYCLES(nominal_hz);

    self->transform_offset =
        (uint32_t)(sizeof *self + PQ_RESAMPLER_BYTES(cycle, points, orders, channels));
    self->points = points;
    for (c = 0; c < channels; c++) self->nominal_rms[c] = nominal_rms[c];
    pq_synchrophasor_init(&self->phasor, rate_hz, nominal_hz, report_rate, channels);
    pq_frequency_lock_init(&self->lock, (float)nominal_hz, cycles);
    pq_resampler_init(resampler(self), cycle, points, orders, channels);
    pq_transform_init(pq_resampling_clock_transform(self), cycles, points, orders);
    self->point_work = channels * (POINT_WORK + TAP_WORK * resampler(self)->taps);
    set_point_spacing(self);
}

PQ_SMALL uint32_t pq_resampling_clock_cycle_work(const pq_resampling_clock *self)
{
    uint32_t segment = self->phasor.channels * (MID_SEGMENT_WORK + SEGMENT_WORK);

    return self->points * self->point_work + PQ_SEGMENTS_PER_CYCLE * segment + PQ_CYCLE_WORK;
}

PQ_SMALL uint32_t pq_resampling_clock_next_cycle(pq_resampling_clock *self)
{
    const pq_timed_phase *phase = &self->phasor.centre;
    int measured = self->measured_segments == PQ_SEGMENTS_PER_CYCLE;

    self->frequency_flags |= self->cycle_flags;
    self->last_cycle_flags = self->cycle_flags;
    self->point = self->cycle_flags = self->measured_segments = 0;
    if (pq_synchrophasor_ready(&self->phasor)) {
        float frequency_hz =
            pq_synchrophasor_mean_hz(&self->phasor, phase->turns - self->cycle_start_phase.turns,
                                     phase->time - self->cycle_start_phase.time);
        const float *magnitude_pu = self->phasor.magnitude_pu; /* 0 for an absent channel */

        pq_frequency_lock_step(&self->lock, frequency_hz,
                               magnitude_pu[0] + magnitude_pu[1] + magnitude_pu[2], measured);
        set_point_spacing(self);
    }
    pq_timed_phase_copy(&self->cycle_start_phase, phase);
    return self->last_cycle_flags | (measured ? 0u : PQ_METER_FLAG_UNMEASURED);
}

/* Runs when the last point of an eighth of a cycle is in. */
PQ_NOINLINE void end_segment(pq_resampling_clock *self)
{
    const uint32_t count = self->points / PQ_SEGMENTS_PER_CYCLE;
    const pq_q32 step = resampler(self)->step, last = pq_resampling_clock_point_time(self) - step;
    pq_timed_phase before;
    pq_complex sums[PQ_METER_MAX_CHANNELS];
    uint32_t c;

    pq_timed_phase_copy(&before, &self->phasor.centre);
    for (c = 0; c < self->phasor.channels; c++) {
        sums[c].real = pq_flush(self->demodulated[c].real);
        sums[c].imag = pq_flush(self->demodulated[c].imag);
        self->demodulated[c].real = self->demodulated[c].imag = 0.0f;
    }
    pq_synchrophasor_step(&self->phasor, self->in_gap ? NULL : sums, self->points,
                          last - step * (count - 1u) / 2u);
    if (!self->phasor.measured) return;
    self->measured_segments++;
    /* The 10 s frequency leaves out the segments before the lock, when the clock was off frequency,
     * and those whose window was centred before these 10 s began. */
    if (self->lock.locked_cycles &&
        !pq_q32_is_negative(before.time - (self->frequency_start << 32))) {
        self->frequency_advance.time += self->phasor.centre.time - before.time;
        self->frequency_advance.turns += self->phasor.centre.turns - before.turns;
    }
}

PQ_INLINE uint32_t count_point(pq_resampling_clock *self, uint32_t channels,
                               uint32_t segment_points)
{
    const uint32_t in_segment = ++self->point & (segment_points - 1u);

    if (in_segment == segment_points / 2u) {
        pq_synchrophasor_prepare(&self->phasor);
        return self->point_work + channels * MID_SEGMENT_WORK;
    }
    if (in_segment) return self->point_work;
    end_segment(self);
    return self->point_work + channels * SEGMENT_WORK;
}

#if PQ_SIMD8
uint32_t pq_resampling_clock_count_point(pq_resampling_clock *self)
{
    return count_point(self, self->phasor.channels, self->points / PQ_SEGMENTS_PER_CYCLE);
}
#endif

/* The points are demodulated with their bias. The phasors' window rejects any steady DC, and would
 * not reject the step of a new bias. */
uint32_t pq_resampling_clock_take_point(pq_resampling_clock *self, float *point, size_t stride)
{
    const float *cosine = pq_transform_cosine(pq_resampling_clock_transform(self)) + self->point;
    const float real = cosine[0], imag = cosine[self->points / 4u];
    const uint32_t segment_points = self->points / PQ_SEGMENTS_PER_CYCLE;
    uint32_t c, channels = self->phasor.channels;
    float pulled[4];

    pq_resampler_pull(resampler(self), pulled);
    PQ_EACH_CHANNEL(c, channels)
    {
        float value = pq_flush(pulled[c]);

        self->demodulated[c].real += value * real;
        self->demodulated[c].imag += value * imag;
        point[c * stride] = value - resampler(self)->bias[c];
    }
    return count_point(self, channels, segment_points);
}

PQ_SMALL int pq_resampling_clock_report(pq_resampling_clock *self, pq_record *record, float *values)
{
    pq_synchrophasor *phasor = &self->phasor;
    const uint32_t count = self->points / PQ_SEGMENTS_PER_CYCLE;
    float ahead_s;

    while (phasor->report_rate && (ahead_s = pq_synchrophasor_report_ahead_s(phasor)) <= 0.0f) {
        const int is_sent =
            self->lock.locked_cycles > REPORT_DELAY_CYCLES && pq_synchrophasor_ready(phasor);

        if (is_sent) {
            /* The clock's phase at the centre of the phasors' window. That is the middle of the
             * segment seven before the last, which is a whole turn before the middle of the
             * next. */
            float turns = ((float)self->point + 0.5f * (float)(count - 1u)) / (float)self->points;

            pq_synchrophasor_report(phasor, ahead_s, turns, self->nominal_rms, values);
            record->start = record->end = phasor->report_number;
            record->kind = PQ_RECORD_PHASORS;
            record->flags = (uint16_t)(self->cycle_flags | self->last_cycle_flags |
                                       (phasor->measured ? 0u : PQ_METER_FLAG_UNMEASURED));
            record->count = PQ_PHASOR_VALUES(phasor->channels);
        }
        pq_synchrophasor_next_report(phasor);
        if (is_sent) return 1;
    }
    return 0;
}

PQ_SMALL float pq_resampling_clock_window_hz(const pq_resampling_clock *self,
                                             const pq_timed_phase *start, uint32_t *flags)
{
    pq_q32 turns = self->phasor.centre.turns - start->turns;
    float cycles = (float)self->lock.window_cycles;

    if (pq_abs(pq_q32_to_float(turns) - cycles) > SYNC_TOLERANCE * cycles)
        *flags |= PQ_METER_FLAG_UNSYNCHRONISED;
    return pq_synchrophasor_mean_hz(&self->phasor, turns, self->phasor.centre.time - start->time);
}

PQ_SMALL void pq_resampling_clock_skip(pq_resampling_clock *self, uint64_t samples,
                                       uint32_t seconds)
{
    pq_synchrophasor *phasor = &self->phasor;

    self->samples += samples;
    self->cycle_start_phase.time += samples << 32;
    pq_synchrophasor_skip(phasor, samples << 32);
    phasor->report_second += seconds * pq_q32_from_float(phasor->rate_hz);
    phasor->report_number += (uint64_t)seconds * phasor->report_rate;
    pq_synchrophasor_drop_reports(phasor, 0.0f);
}

PQ_SMALL float pq_resampling_clock_next_sample_point(pq_resampling_clock *self)
{
    return (float)self->point + pq_q32_to_float(pq_resampler_lag(resampler(self)) + PQ_Q32_ONE) /
                                    pq_q32_to_float(resampler(self)->step);
}

PQ_SMALL void pq_resampling_clock_send_frequency(pq_resampling_clock *self,
                                                 const pq_record_sink *sink)
{
    int measured =
        (self->frequency_advance.time >> 32) * 2u >= self->samples - self->frequency_start;
    float frequency_hz =
        measured ? pq_synchrophasor_mean_hz(&self->phasor, self->frequency_advance.turns,
                                            self->frequency_advance.time)
                 : 0.0f;

    pq_record_send(sink, PQ_RECORD_FREQUENCY,
                   self->frequency_flags | self->cycle_flags |
                       (measured ? 0u : PQ_METER_FLAG_UNMEASURED),
                   self->frequency_start, self->samples, &frequency_hz, 1);
    self->frequency_start = self->samples;
    self->frequency_advance.time = self->frequency_advance.turns = 0;
    self->frequency_flags = 0;
}
