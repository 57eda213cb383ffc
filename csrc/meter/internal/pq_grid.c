#include "pq_grid.h"

#include "pq_math.h"

#define SYNC_TOLERANCE 3e-4f
#define CYCLES_TO_REPORTS 4u /* from the lock, whose jump of the grid disturbs the phasors */

static pq_resample *resampler(pq_grid *self) { return (pq_resample *)(self + 1); }

static pq_spectrum *spectrum(pq_grid *self)
{
    return (pq_spectrum *)(void *)((char *)self + self->spectrum_at);
}

static void set_pace(pq_grid *self)
{
    float points_hz = self->sync.grid_hz * (float)spectrum(self)->points;
    resampler(self)->step = pq_ticks_of(self->phasor.rate_hz / points_hz);
}

void pq_grid_init(pq_grid *self, float rate_hz, uint32_t nominal_hz, uint32_t orders,
                  uint32_t report_rate, uint32_t channels, const float *unit)
{
    uint32_t cycle = (uint32_t)rate_hz / nominal_hz, points = PQ_SPECTRUM_POINTS(orders);
    uint32_t cycles = PQ_GRID_CYCLES(nominal_hz);

    self->spectrum_at =
        (uint32_t)(sizeof *self + PQ_RESAMPLE_BYTES(cycle, points, orders, channels));
    self->window_at = self->spectrum_at + (uint32_t)PQ_SPECTRUM_BYTES(cycles, orders, channels);
    pq_synchrophasor_init(&self->phasor, rate_hz, nominal_hz, report_rate, channels);
    pq_sync_init(&self->sync, (float)nominal_hz, cycles);
    pq_resample_init(resampler(self), cycle, points, orders, channels);
    pq_spectrum_init(spectrum(self), cycles, orders, channels);
    pq_window_init(pq_grid_window(self), orders, channels, unit);
    set_pace(self);
}

/* The time of the point that is due. */
static pq_ticks point_time(pq_grid *self)
{
    return ((self->samples - 1u) << 32) - pq_resample_lag(resampler(self));
}

static uint64_t nearest_sample(const pq_grid *self, pq_ticks time)
{
    return self->samples - (((self->samples << 32) - time + PQ_TICKS_ONE / 2u) >> 32);
}

/* The last job, one past the transform's, sends the window. All fit in the spare cycles. */
static uint32_t points_a_job(pq_grid *self)
{
    uint32_t spare_points = PQ_SPECTRUM_SPARE_CYCLES * spectrum(self)->points;
    return spare_points / (pq_spectrum_jobs(spectrum(self)) + 1u);
}

PQ_NOINLINE void run_job(pq_grid *self, const pq_record_sink *sink)
{
    if (self->job == pq_spectrum_jobs(spectrum(self))) {
        pq_window_finish(pq_grid_window(self), &self->closed, spectrum(self), sink);
        return;
    }
    if (!self->closed.broken) pq_spectrum_run(spectrum(self), self->job);
    self->job++;
    self->job_wait = points_a_job(self);
}

static void next_window(pq_grid *self)
{
    pq_ticks now = point_time(self);
    uint32_t c;

    if (self->windows) {
        float samples = pq_ticks_value(now - self->window_start);

        self->closed.start = nearest_sample(self, self->window_start);
        self->closed.end = nearest_sample(self, now);
        self->closed.flags = self->flags;
        self->closed.broken = self->broken;
        for (c = 0; c < self->phasor.channels; c++) {
            self->closed.mean_square[c] = pq_flush(pq_max(self->energy[c], 0.0f) / samples);
        }
        self->job = 0;
        self->job_wait = points_a_job(self);
    }
    self->energy[0] = self->energy[1] = self->energy[2] = 0.0f;
    self->window_start = now;
    self->cycle = self->flags = self->broken = 0;
    if (self->windows < 2u) self->windows++;
}

/* The track and the half-cycle RMS run a cycle behind the grid, so a window's frequency and
 * flags are complete one cycle after its end. */
static void complete_window(pq_grid *self, uint32_t flags)
{
    pq_ticks turns = self->phasor.centre.turns - self->window_mark.turns;
    float cycles = (float)self->sync.cycles;

    self->closed.flags |= flags & (PQ_METER_FLAG_EVENT | PQ_METER_FLAG_UNMEASURED);
    if (pq_abs(pq_ticks_value(turns) - cycles) > SYNC_TOLERANCE * cycles) {
        self->closed.flags |= PQ_METER_FLAG_UNSYNCHRONISED;
    }
    self->closed.frequency_hz = pq_synchrophasor_mean_hz(
        &self->phasor, turns, self->phasor.centre.time - self->window_mark.time);
    pq_phase_mark_copy(&self->window_mark, &self->phasor.centre);
}

/* Runs when the first point of a cycle is due. */
PQ_NOINLINE void next_cycle(pq_grid *self)
{
    const pq_phase_mark *track = &self->phasor.centre;
    int measured = self->measured_steps == PQ_SYNCHROPHASOR_STEPS, window_ends;
    uint32_t c, flags = self->cycle_flags | (measured ? 0u : PQ_METER_FLAG_UNMEASURED);
    float energy[PQ_METER_MAX_CHANNELS];

    pq_resample_energy(resampler(self), energy);
    for (c = 0; c < self->phasor.channels; c++) self->energy[c] += energy[c];
    self->flags |= flags;
    self->counted_flags |= self->cycle_flags;
    self->last_cycle_flags = self->cycle_flags;
    self->cycle_flags = self->measured_steps = 0;

    if (pq_synchrophasor_ready(&self->phasor)) {
        float hertz = pq_synchrophasor_mean_hz(&self->phasor, track->turns - self->cycle_mark.turns,
                                               track->time - self->cycle_mark.time);

        pq_sync_step(&self->sync, hertz, measured);
        set_pace(self);
    }
    pq_phase_mark_copy(&self->cycle_mark, track);

    if (self->windows && ++self->cycle == 1u) complete_window(self, flags);
    window_ends = self->cycle == self->sync.cycles;
    pq_spectrum_turn(spectrum(self), window_ends);
    if (window_ends || (!self->windows && self->sync.locked)) next_window(self);
}

/* Runs when the last point of an eighth of a cycle, at `time`, is in. */
PQ_NOINLINE void end_segment(pq_grid *self, pq_ticks time, const pq_record_sink *sink)
{
    uint32_t points = spectrum(self)->points, count = points / PQ_SYNCHROPHASOR_STEPS;
    pq_phase_mark before;
    pq_complex sums[PQ_METER_MAX_CHANNELS];
    /* The phasors' window is centred on the middle of the segment seven before this one. */
    float centre = ((float)self->point + 0.5f * (float)(count - 1u)) / (float)points;

    pq_phase_mark_copy(&before, &self->phasor.centre);
    pq_spectrum_demodulate(spectrum(self), self->point - count, count, sums);
    pq_synchrophasor_step(&self->phasor, self->gap ? NULL : sums, points,
                          time - resampler(self)->step * (count - 1u) / 2u);
    pq_synchrophasor_report(&self->phasor, centre, pq_grid_window(self)->unit,
                            self->cycle_flags | self->last_cycle_flags,
                            self->sync.locked > CYCLES_TO_REPORTS ? sink : NULL);
    if (!self->phasor.measured) return;
    self->measured_steps++;
    /* Steps before the lock are off the grid, and those centred in the last 10 s are not ours. */
    if (self->sync.locked && !pq_ticks_negative(before.time - (self->counted_start << 32))) {
        self->counted.time += self->phasor.centre.time - before.time;
        self->counted.turns += self->phasor.centre.turns - before.turns;
    }
}

void pq_grid_step(pq_grid *self, const float *sample, uint32_t flags, const pq_record_sink *sink)
{
    uint32_t points = spectrum(self)->points;

    self->samples++;
    pq_resample_push(resampler(self), sample);
    while (pq_resample_due(resampler(self))) {
        pq_ticks time = point_time(self);

        if (self->point == points) {
            self->point = 0;
            next_cycle(self);
        }
        pq_resample_pull(resampler(self), pq_spectrum_cycle(spectrum(self)) + self->point, points);
        if (!(++self->point & (points / PQ_SYNCHROPHASOR_STEPS - 1u)))
            end_segment(self, time, sink);
        if (self->job_wait && !--self->job_wait) run_job(self, sink);
    }
    self->cycle_flags |= flags;
    self->broken |= self->gap;
}

float pq_grid_phase(pq_grid *self, uint32_t channel)
{
    float points_ahead = pq_ticks_value(pq_resample_lag(resampler(self)) + PQ_TICKS_ONE) /
                         pq_ticks_value(resampler(self)->step);

    return self->phasor.angle[channel] +
           ((float)self->point + points_ahead) / (float)spectrum(self)->points;
}

void pq_grid_end_count(pq_grid *self, const pq_record_sink *sink)
{
    int measured = (self->counted.time >> 32) * 2u >= self->samples - self->counted_start;
    float hertz =
        measured ? pq_synchrophasor_mean_hz(&self->phasor, self->counted.turns, self->counted.time)
                 : 0.0f;

    pq_record_send(sink, PQ_RECORD_FREQUENCY,
                   self->counted_flags | self->cycle_flags |
                       (measured ? 0u : PQ_METER_FLAG_UNMEASURED),
                   self->counted_start, self->samples, &hertz, 1);
    self->counted_start = self->samples;
    self->counted.time = self->counted.turns = 0;
    self->counted_flags = 0;
}
