#include "pq_fixed_alarm.h"

/* Evidence is a tick that lies inside the expected wave shrunk to EVIDENCE_SHARE of the threshold,
 * or to MOST_RATIO of itself if that is less. It is the distance inside times the wave's size,
 * which is the log-likelihood ratio of a sag in white noise. */
#define EVIDENCE_SHARE PQ_Q(0.945, 15)
#define MOST_RATIO PQ_Q(0.88, 15)
/* The alarm needs 0.00045 pu^2 of evidence for a cycle, here for each tick of a quarter. A sag to
 * 0.7 pu gives 0.0016 in the 54 degrees around a zero crossing. */
#define THRESHOLD_A_TICK PQ_Q(4 * 0.00045, 16)
/* A departure of d on one side of a crossing gives up to 1.2 d^3, so the threshold is at least
 * twice the cube of the usual one. That passes the figure above at 0.06 pu. */
#define USUAL_WEIGHT 2
#define MOST_USUAL_DEPARTURE PQ_LEVEL(1)
/* One wrong sample can lie in two ticks, so a tick gives at most 13/32 of the threshold. */
#define MOST_TICK_SHARE 13
#define TICK_SHARE_BITS 5
/* A change is a departure of half as much again as usual, and this. */
#define CHANGE_MARGIN PQ_LEVEL(0.04)
/* The distortion is a running mean over four cycles, of departures that count up to this. */
#define LEARNING_BITS 2
#define MOST_LEARNED PQ_LEVEL(0.08)
/* The first distortion is one cycle's, noise and all, which can double the next departures. That,
 * and the frequency's first steps, take some cycles to pass. So a usual departure of up to this
 * size fades by only a sixteenth in a quarter. */
#define FIRST_DEPARTURE PQ_LEVEL(0.1)
#define FADING_BITS 4
/* A steady quarter moves the fundamental by less than this. Ripple control stays under it. */
#define STEADY_CHANGE PQ_LEVEL(0.03)
#define LEARNING_QUARTERS 2u /* so many of those in a row, and the distortion is learned */
/* Arming waits until every tick has been learned against a steady fundamental. */
#define ARMING_QUARTERS (PQ_FIXED_QUARTERS + 1u)
/* A distortion that has been this far out for three steady cycles is learned afresh. One from an
 * overload, or from the DC on a tripped line, could otherwise hold the alarm on for seconds. */
#define MISFIT_DEPARTURE PQ_LEVEL(0.16)
#define MISFIT_QUARTERS 12u
/* A whole cycle's fundamental under this share of the threshold is a sag even if the supply has
 * never been steady, as when the frequency is not yet known. */
#define CERTAIN_SAG_SHARE PQ_Q(0.85, 15)
/* The square of a level under 2.83 pu fits the table. */
#define MOST_SQUARED_LEVEL 23170
#define SQUARE_SHIFT 14
/* From a threshold in per unit, Q16, to a level. */
#define PU_SHIFT (16 - PQ_LEVEL_BITS)

PQ_SMALL void pq_fixed_ticks_init(pq_fixed_ticks *self, uint32_t cycle_samples,
                                  const pq_fixed_thresholds *limits)
{
    const int32_t sag = limits->sag_pu >> PU_SHIFT;
    const int32_t release = sag + (limits->hysteresis_pu >> PU_SHIFT);
    /* The squares of half a cycle of a sine wave add up to this many times its peak's. */
    const int32_t quarter_ticks = (int32_t)PQ_FIXED_QUARTER_TICKS(cycle_samples);

    self->quarter_ticks = (uint32_t)quarter_ticks;
    self->sag_level = sag;
    self->release_level = release;
    self->sag_energy = quarter_ticks * (sag * sag >> SQUARE_SHIFT);
    self->release_energy = quarter_ticks * (release * release >> SQUARE_SHIFT);
}

PQ_SMALL void pq_fixed_alarm_restart(pq_fixed_alarm *self)
{
    self->is_armed = self->steady_quarters = 0;
    self->fundamental.real = self->fundamental.imag = self->amplitude = self->evidence = 0;
}

static void add_evidence(pq_fixed_alarm *self, int32_t level, int32_t expected)
{
    const int32_t size = pq_least(pq_size(expected), PQ_MOST_LEVEL);
    const int32_t inside = (self->ratio * size >> 15) - (expected < 0 ? -level : level);
    const int32_t evidence = pq_least(pq_shift(size * inside, 2 * PQ_LEVEL_BITS - 16),
                                      MOST_TICK_SHARE * self->threshold >> TICK_SHARE_BITS);

    self->evidence = pq_most(self->evidence + evidence, 0);
    if (self->evidence < self->threshold) return;
    self->evidence = self->threshold;
    self->is_on = 1;
    self->calm_ticks = 0;
}

/* Replaces the square of half a cycle ago. */
static void add_square(pq_fixed_alarm *self, const pq_fixed_ticks *ticks, int16_t *table,
                       int32_t level)
{
    const uint32_t half = 2u * ticks->quarter_ticks;
    int16_t *square = &table[ticks->index + (ticks->index < half ? 2u * half : half)];
    const int32_t size = pq_least(pq_size(level), MOST_SQUARED_LEVEL);

    self->energy -= *square;
    *square = (int16_t)(size * size >> SQUARE_SHIFT);
    self->energy += *square;
}

PQ_SMALL int pq_fixed_alarm_tick(pq_fixed_alarm *self, const pq_fixed_ticks *ticks, int16_t *table,
                                 int32_t level, const pq_pair *unit)
{
    const int32_t fundamental =
        pq_shift(self->fundamental.real * unit->real - self->fundamental.imag * unit->imag, 15);
    const int32_t distortion = table[ticks->index], departure = level - fundamental - distortion;
    const int32_t size = pq_size(departure);

    if (PQ_RARE(!self->is_armed)) {
        table[ticks->index] = (int16_t)pq_limit(level - fundamental, PQ_MOST_LEVEL);
        add_square(self, ticks, table, fundamental);
        return 0;
    }
    add_square(self, ticks, table, level - distortion);
    self->calm_ticks += self->calm_ticks < PQ_FIXED_QUARTERS * ticks->quarter_ticks;
    add_evidence(self, level, fundamental + distortion);
    if (PQ_RARE(self->energy < (self->is_confirmed ? ticks->release_energy : ticks->sag_energy))) {
        self->is_on = self->is_confirmed = 1;
        self->calm_ticks = 0;
    }
    if (self->steady_quarters >= LEARNING_QUARTERS)
        table[ticks->index] = (int16_t)pq_limit(
            distortion + pq_shift(pq_limit(departure, MOST_LEARNED) + 2, LEARNING_BITS),
            PQ_MOST_LEVEL);
    self->departure[0] = pq_most(self->departure[0], size);
    return size > CHANGE_MARGIN + self->usual_departure + (self->usual_departure >> 1);
}

/* The usual departure leaves out the quarter that has just ended, where a sag may have begun. */
static void renew_threshold(pq_fixed_alarm *self, const pq_fixed_ticks *ticks)
{
    int32_t usual = pq_least(self->usual_departure, FIRST_DEPARTURE), cube;

    usual -= usual >> FADING_BITS;
    if (!self->is_armed) self->departure[0] = FIRST_DEPARTURE;
    for (uint32_t k = PQ_FIXED_QUARTERS; k; k--) {
        usual = pq_most(usual, self->departure[k]);
        self->departure[k] = self->departure[k - 1u];
    }
    self->departure[0] = 0;
    self->usual_departure = usual;
    usual = pq_least(usual, MOST_USUAL_DEPARTURE);
    cube = (usual * usual >> 10) * usual >> PQ_LEVEL_BITS;
    self->threshold = (int32_t)ticks->quarter_ticks *
                      pq_most(THRESHOLD_A_TICK, (int32_t)PQ_FIXED_QUARTERS * USUAL_WEIGHT * cube);
}

PQ_SMALL void pq_fixed_alarm_end_quarter(pq_fixed_alarm *self, const pq_fixed_ticks *ticks,
                                         int32_t real, int32_t imag, int32_t amplitude)
{
    const int32_t change =
        pq_most(pq_size(real - self->fundamental.real), pq_size(imag - self->fundamental.imag));
    const int is_calm = self->calm_ticks == PQ_FIXED_QUARTERS * ticks->quarter_ticks;

    self->steady_quarters += self->steady_quarters < ARMING_QUARTERS;
    if (change >= STEADY_CHANGE) self->steady_quarters = 0;
    self->fundamental.real = real;
    self->fundamental.imag = imag;
    self->amplitude = amplitude;
    self->ratio =
        pq_least(pq_quotient(EVIDENCE_SHARE * ticks->sag_level, (uint32_t)pq_most(amplitude, 1)),
                 MOST_RATIO);
    renew_threshold(self, ticks);
    self->misfit_quarters++;
    if (!self->steady_quarters || self->usual_departure < MISFIT_DEPARTURE)
        self->misfit_quarters = 0;
    if (self->misfit_quarters == MISFIT_QUARTERS) self->is_armed = self->steady_quarters = 0;
    if (self->steady_quarters == ARMING_QUARTERS) self->is_armed = 1;
    if (amplitude < CERTAIN_SAG_SHARE * ticks->sag_level >> 15)
        self->is_on = self->is_confirmed = 1;
    else if ((is_calm || !self->is_armed) &&
             amplitude >= (self->is_confirmed ? ticks->release_level : ticks->sag_level))
        self->is_on = self->is_confirmed = 0;
}
