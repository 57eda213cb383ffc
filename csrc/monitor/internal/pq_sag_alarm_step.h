/* The sag alarm's work for each sample, inline for the monitor.
 *
 * For each frame, add every channel's sample to its `sum`. If pq_ticks_count_sample() then says
 * that a tick has ended, pass each channel's pq_sag_alarm_end_tick() to pq_sag_alarm_tick(), end
 * the quarter or the half cycle if it is due, and call pq_ticks_advance(). */
#ifndef PQ_SAG_ALARM_STEP_H
#define PQ_SAG_ALARM_STEP_H

#include "pq_sag_alarm.h"
#include "pq_simd.h"

PQ_BEGIN_DECLS

/* A tick counts as no more than this, so that a spike cannot pass for a change of fundamental. */
#define PQ_MAX_TICK_PU 2.0f
/* A tick this near to the expected wave is no evidence of anything. */
#define PQ_QUIET_PU 0.015f

/* Returns 1 if the present tick ends within the frame that was just added. */
static inline int pq_ticks_count_sample(pq_ticks *self)
{
    self->samples_to_end -= 1.0f;
    return self->samples_to_end <= 0.0f;
}

/* Begins the next tick. */
static inline void pq_ticks_advance(pq_ticks *self, float cycle_samples)
{
    const float length_samples = self->cycles * cycle_samples;
    const pq_rotation angle = self->angle;

    self->samples_to_end += length_samples;
    self->scale = self->inverse_gain / length_samples;
    self->angle.cos = pq_subtract_product(self->step.cos * angle.cos, self->step.sin, angle.sin);
    self->angle.sin = pq_add_product(self->step.cos * angle.sin, self->step.sin, angle.cos);
    self->index++;
    if (++self->in_quarter < self->quarter_ticks) return;
    self->in_quarter = 0;
    self->quarter = (self->quarter + 1u) % PQ_QUARTERS;
    if (self->quarter) return;
    self->index = 0;
    self->angle.cos = 1.0f;
    self->angle.sin = 0.0f;
}

static inline void pq_sag_alarm_note_bad_sample(pq_sag_alarm *self)
{
    self->has_bad_samples = 1;
    self->is_quiet = 0;
}

/* Ends the present tick within the `last` sample, and returns its value. */
PQ_INLINE float pq_sag_alarm_end_tick(pq_sag_alarm *self, const pq_ticks *ticks, float last)
{
    const float after_end = -ticks->samples_to_end * last;
    const float value = (self->sum - after_end) * ticks->scale;

    self->sum = after_end;
    if (PQ_RARE(!pq_is_ordinary(value, 1)))
        return pq_clamp(pq_flush(value), -PQ_MAX_TICK_PU, PQ_MAX_TICK_PU);
    return value;
}

/* A departure from the expected wave, rounded to a multiple of 2^-24 so that the distortion never
 * decays to a subnormal number. That costs less than flushing it. */
static inline float pq_sag_alarm_departure(float undistorted, float fundamental)
{
    return ((undistorted - fundamental) + 1.0f) - 1.0f;
}

/* A shortcut through pq_sag_alarm_tick(), with the same bits, while `is_quiet`. If the tick
 * is not as expected, it returns 0 and changes nothing. */
PQ_INLINE int pq_sag_alarm_quiet_tick(pq_sag_alarm *self, const pq_ticks *ticks, float value,
                                      float *distortion, float *energy)
{
    const pq_rotation angle = ticks->angle;
    const float learned = *distortion, undistorted = value - learned;
    const float departure = pq_sag_alarm_departure(
        undistorted, pq_add_product(self->real * angle.cos, self->imag, angle.sin));
    const float energy_so_far = pq_add_product(self->energy, undistorted, undistorted);

    if (PQ_RARE(pq_abs(departure) > PQ_QUIET_PU ||
                (self->last_energy - *energy) + energy_so_far < ticks->sag_energy))
        return 0;
    self->present.real = pq_add_product(self->present.real, value, angle.cos);
    self->present.imag = pq_add_product(self->present.imag, value, angle.sin);
    self->energy = *energy = energy_so_far;
    *distortion = pq_add_product(learned, self->learning_gain, departure);
    return 1;
}

/* Call after the last tick of each half cycle. */
static inline void pq_sag_alarm_end_half(pq_sag_alarm *self)
{
    self->last_energy = self->energy;
    self->energy = 0.0f;
}

PQ_END_DECLS
#endif
