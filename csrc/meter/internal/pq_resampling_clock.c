#include "pq_resampling_clock.h"

#include "pq_math.h"

/* A window that misses whole cycles by more than this share of its length is flagged. */
#define SYNC_TOLERANCE 3e-4f
/* Locking changes the clock's rate in a jump, which disturbs the phasors. Their reports wait for
 * this many cycles after it. */
#define REPORT_DELAY_CYCLES 4u

/* The work (see pq_slices.h) for one channel: of a point and each of its taps, and of the middle
 * and the end of a segment. Then that of a new cycle, for all channels. */
#define POINT_WORK 38u
#define TAP_WORK 4u
#define MID_SEGMENT_WORK 200u
#define SEGMENT_WORK 330u
#define CYCLE_WORK 1000u

static pq_resampler *resampler(pq_resampling_clock *self) { return (pq_resampler *)(self + 1); }

static pq_spectrum *spectrum(pq_resampling_clock *self)
{
    return (pq_spectrum *)(void *)((char *)self + self->spectrum_offset);
}

/* Spaces the points so that a cycle at the locked frequency has the spectrum's number of them. */
static void set_point_spacing(pq_resampling_clock *self)
{
    float points_hz = self->lock.clock_hz * (float)spectrum(self)->points;
    resampler(self)->step = pq_q32_from_float(self->phasor.rate_hz / points_hz);
}

void pq_resampling_clock_init(pq_resampling_clock *self, float rate_hz, uint32_t nominal_hz,
                              uint32_t orders, uint32_t report_rate, uint32_t channels,
                              const float *nominal_rms)
{
    uint32_t cycle = (uint32_t)rate_hz / nominal_hz, points = PQ_CLOCK_POINTS(cycle, orders);
    uint32_t cycles = PQ_WINDOW_CYCLES(nominal_hz);

    self->spectrum_offset =
        (uint32_t)(sizeof *self + PQ_RESAMPLER_BYTES(cycle, points, orders, channels));
    self->window_offset =
        self->spectrum_offset + (uint32_t)PQ_SPECTRUM_BYTES(cycles, points, orders, channels);
    pq_synchrophasor_init(&self->phasor, rate_hz, nominal_hz, report_rate, channels);
    pq_frequency_lock_init(&self->lock, (float)nominal_hz, cycles);
    pq_resampler_init(resampler(self), cycle, points, orders, channels);
    pq_spectrum_init(spectrum(self), cycles, points, orders, channels);
    pq_window_init(pq_resampling_clock_window(self), orders, channels, nominal_rms);
    self->point_work = channels * (POINT_WORK + TAP_WORK * resampler(self)->taps);
    set_point_spacing(self);
}

/* The time of the point that is due. */
static pq_q32 point_time(pq_resampling_clock *self)
{
    return ((self->samples - 1u) << 32) - pq_resampler_lag(resampler(self));
}

static uint64_t nearest_sample(const pq_resampling_clock *self, pq_q32 time)
{
    return self->samples - (((self->samples << 32) - time + PQ_Q32_ONE / 2u) >> 32);
}

uint32_t pq_resampling_clock_cycle_work(pq_resampling_clock *self)
{
    uint32_t segment = self->phasor.channels * (MID_SEGMENT_WORK + SEGMENT_WORK);

    return spectrum(self)->points * self->point_work + PQ_SEGMENTS_PER_CYCLE * segment + CYCLE_WORK;
}

uint32_t pq_resampling_clock_window_work(pq_resampling_clock *self)
{
    return pq_spectrum_work(spectrum(self)) + pq_window_work(pq_resampling_clock_window(self));
}

void pq_resampling_clock_run(pq_resampling_clock *self, int may_finish, uint32_t *budget,
                             const pq_record_sink *sink)
{
    /* The window is complete only from the next one's second cycle. */
    if (self->window_pending && pq_spectrum_run(spectrum(self), budget) && may_finish &&
        self->cycle) {
        self->window_pending = !pq_window_finish(
            pq_resampling_clock_window(self), &self->closed_window, spectrum(self), budget, sink);
    }
}

/* Closes the open window, if there is one, starts its transform, and opens the next. */
static void next_window(pq_resampling_clock *self)
{
    pq_q32 now = point_time(self);
    uint32_t c;

    if (self->windows_opened) {
        float samples = pq_q32_to_float(now - self->window_start);

        self->closed_window.start = nearest_sample(self, self->window_start);
        self->closed_window.end = nearest_sample(self, now);
        self->closed_window.flags = self->window_flags;
        self->closed_window.has_gap = self->window_has_gap;
        for (c = 0; c < self->phasor.channels; c++) {
            self->closed_window.mean_square[c] =
                pq_flush(pq_max(self->window_energy[c], 0.0f) / samples);
        }
        self->window_pending = 1;
        if (!self->window_has_gap) pq_spectrum_start(spectrum(self));
    }
    self->window_energy[0] = self->window_energy[1] = self->window_energy[2] = 0.0f;
    self->window_start = now;
    self->cycle = self->window_flags = self->window_has_gap = 0;
    if (self->windows_opened < 2u) self->windows_opened++;
}

/* The measured phase and the half-cycle RMS run a cycle behind the clock, so the closed window gets
 * its frequency and its last flags one cycle after its end. */
static void complete_window(pq_resampling_clock *self, uint32_t flags)
{
    pq_q32 turns = self->phasor.centre.turns - self->window_start_phase.turns;
    float cycles = (float)self->lock.window_cycles;

    self->closed_window.flags |= flags & (PQ_METER_FLAG_EVENT | PQ_METER_FLAG_UNMEASURED);
    if (pq_abs(pq_q32_to_float(turns) - cycles) > SYNC_TOLERANCE * cycles) {
        self->closed_window.flags |= PQ_METER_FLAG_UNSYNCHRONISED;
    }
    self->closed_window.frequency_hz = pq_synchrophasor_mean_hz(
        &self->phasor, turns, self->phasor.centre.time - self->window_start_phase.time);
    pq_timed_phase_copy(&self->window_start_phase, &self->phasor.centre);
}

/* Runs when the first point of a cycle is due. */
PQ_NOINLINE void next_cycle(pq_resampling_clock *self)
{
    const pq_timed_phase *phase = &self->phasor.centre;
    int measured = self->measured_segments == PQ_SEGMENTS_PER_CYCLE, window_ends;
    uint32_t c, flags = self->cycle_flags | (measured ? 0u : PQ_METER_FLAG_UNMEASURED);
    uint32_t unlimited = PQ_UNLIMITED_WORK;
    float energy[PQ_METER_MAX_CHANNELS];

    pq_resampler_take_energy(resampler(self), energy);
    for (c = 0; c < self->phasor.channels; c++) self->window_energy[c] += energy[c];
    self->window_flags |= flags;
    self->frequency_flags |= self->cycle_flags;
    self->last_cycle_flags = self->cycle_flags;
    self->cycle_flags = self->measured_segments = 0;

    if (pq_synchrophasor_ready(&self->phasor)) {
        float frequency_hz =
            pq_synchrophasor_mean_hz(&self->phasor, phase->turns - self->cycle_start_phase.turns,
                                     phase->time - self->cycle_start_phase.time);

        pq_frequency_lock_step(&self->lock, frequency_hz, measured);
        set_point_spacing(self);
    }
    pq_timed_phase_copy(&self->cycle_start_phase, phase);

    if (self->windows_opened && ++self->cycle == 1u) complete_window(self, flags);
    window_ends = self->cycle == self->lock.window_cycles;
    /* This cycle overwrites the closed window's first. The allowance gets the transform done
     * sooner, and the result does not rest on that. */
    if (self->cycle == PQ_SPECTRUM_SPARE_CYCLES) pq_spectrum_run(spectrum(self), &unlimited);
    pq_spectrum_next_cycle(spectrum(self));
    if (window_ends || (!self->windows_opened && self->lock.locked_cycles)) next_window(self);
}

/* Runs when the last point of an eighth of a cycle, at `time`, is in. */
PQ_NOINLINE void end_segment(pq_resampling_clock *self, pq_q32 time, const pq_record_sink *sink)
{
    uint32_t points = spectrum(self)->points, count = points / PQ_SEGMENTS_PER_CYCLE;
    pq_timed_phase before;
    pq_complex sums[PQ_METER_MAX_CHANNELS];
    /* The clock's phase at the centre of the phasors' window. That is the middle of the segment
     * seven before this one, which is a whole turn before the middle of the next. */
    float centre_turns = ((float)self->point + 0.5f * (float)(count - 1u)) / (float)points;

    pq_timed_phase_copy(&before, &self->phasor.centre);
    pq_spectrum_take_demodulated(spectrum(self), sums);
    pq_synchrophasor_step(&self->phasor, self->in_gap ? NULL : sums, points,
                          time - resampler(self)->step * (count - 1u) / 2u);
    pq_synchrophasor_report(&self->phasor, centre_turns,
                            pq_resampling_clock_window(self)->nominal_rms,
                            self->cycle_flags | self->last_cycle_flags,
                            self->lock.locked_cycles > REPORT_DELAY_CYCLES ? sink : NULL);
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

void pq_resampling_clock_step(pq_resampling_clock *self, const float *sample, uint32_t flags,
                              uint32_t *budget, const pq_record_sink *sink)
{
    uint32_t points = spectrum(self)->points, segment_points = points / PQ_SEGMENTS_PER_CYCLE;
    uint32_t work = 0;

    self->samples++;
    pq_resampler_push(resampler(self), sample);
    while (pq_resampler_due(resampler(self))) {
        pq_q32 time = point_time(self);
        uint32_t in_segment;

        if (self->point == points) {
            self->point = 0;
            next_cycle(self);
            work += CYCLE_WORK;
        }
        pq_resampler_pull(resampler(self), pq_spectrum_cycle(spectrum(self)) + self->point, points);
        pq_spectrum_demodulate(spectrum(self), self->point);
        work += self->point_work;
        in_segment = ++self->point & (segment_points - 1u);
        if (in_segment == segment_points / 2u) {
            pq_synchrophasor_prepare(&self->phasor);
            work += self->phasor.channels * MID_SEGMENT_WORK;
        } else if (!in_segment) {
            end_segment(self, time, sink);
            work += self->phasor.channels * SEGMENT_WORK;
        }
    }
    pq_spend(budget, work);
    self->cycle_flags |= flags;
    self->window_has_gap |= self->in_gap;
}

float pq_resampling_clock_phase(pq_resampling_clock *self, uint32_t channel)
{
    float points_ahead = pq_q32_to_float(pq_resampler_lag(resampler(self)) + PQ_Q32_ONE) /
                         pq_q32_to_float(resampler(self)->step);

    return self->phasor.angle_turns[channel] +
           ((float)self->point + points_ahead) / (float)spectrum(self)->points;
}

void pq_resampling_clock_send_frequency(pq_resampling_clock *self, const pq_record_sink *sink)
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
