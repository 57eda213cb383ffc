#include "pq_fixed_tracker.h"

/* A reading further from the frequency than the tolerance is a phase jump, unless OUTLIERS_IN_A_ROW
 * are alike, which is one more than a jump can spoil. Ripple control of 4 % gives half of the least
 * tolerance. */
#define LEAST_TOLERANCE PQ_Q(0.0075, PQ_FREQUENCY_BITS)
#define OUTLIERS_IN_A_ROW 4u
/* A phasor whose size moves by over a sixteenth in half a cycle has a disturbed angle too. */
#define SIZE_JUMP_BITS 4
/* The filter's memory, in half cycles. The longest keeps an arc furnace's swings of phase out of
 * the frequency, which is not reported as measured until LOCKED_MEMORY. Under the shortest, a
 * reading is taken as it is: the filter would overshoot from a start that is far out. */
#define FIRST_MEMORY 3
#define SHORTEST_MEMORY 5
#define LOCKED_MEMORY 10
#define LONGEST_MEMORY 108
/* A phase error is no noise if it is over QUIET_ERROR, 0.2 degrees, and so many times the
 * roughness, or else over the tolerance. It then shortens the memory by a quarter. */
#define QUIET_ERROR PQ_Q(0.001, PQ_FREQUENCY_BITS)
#define ROUGHNESS_WEIGHT 3
/* With no reading, the frequency keeps its slope for this long, and then stands still. */
#define COASTING_HALVES 8u
#define GAIN_BITS 30 /* the filter's gains are Q30 */

PQ_SMALL void pq_fixed_tracker_init(pq_fixed_tracker *self, int32_t frequency, int32_t step)
{
    self->frequency =
        PQ_NOMINAL_FREQUENCY + pq_limit(frequency - PQ_NOMINAL_FREQUENCY, PQ_MOST_DEVIATION);
    /* Sharing the sample at a window's edge puts a reading out by up to twice the step's square. */
    self->tolerance = pq_most(pq_product(step, step, 64 - PQ_FREQUENCY_BITS - 1), LEAST_TOLERANCE);
}

PQ_SMALL void pq_fixed_tracker_restart(pq_fixed_tracker *self)
{
    self->slope = self->phase_error = self->outlier = self->last_reading = 0;
    self->oscillator[0] = self->oscillator[1] = self->oscillator[2] = self->frequency;
    self->memory = FIRST_MEMORY;
    self->outliers = self->held_halves = 0;
    self->is_held = 1;
    for (uint32_t c = 0; c < PQ_MAX_PHASES; c++) {
        pq_fixed_reading *channel = &self->channel[c];

        channel->phasor.size = channel->reading = channel->earlier_reading = 0;
    }
}

static int is_clean(const pq_fixed_tracker *self, const pq_fixed_reading *channel)
{
    return !channel->is_disturbed && pq_size(channel->reading - self->frequency) < self->tolerance;
}

PQ_SMALL void pq_fixed_tracker_read(pq_fixed_tracker *self, uint32_t c, pq_polar phasor)
{
    pq_fixed_reading *channel = &self->channel[c];
    /* Two windows in a row share the middle one of their three half cycles. */
    const int32_t oscillator =
        (self->oscillator[0] + 2 * self->oscillator[1] + self->oscillator[2]) >> 2;
    const int32_t turn = pq_signed(phasor.turns - channel->phasor.turns);

    channel->earlier_reading = is_clean(self, channel) ? channel->reading : 0;
    channel->reading =
        phasor.size && channel->phasor.size ? oscillator + pq_product(oscillator, turn, 31) : 0;
    channel->is_disturbed =
        pq_size(phasor.size - channel->phasor.size) > phasor.size >> SIZE_JUMP_BITS;
    channel->phasor.size = phasor.size;
    channel->phasor.turns = phasor.turns;
}

/* The mean over the channels with at least half the size of the largest, or 0 if there is none.
 * A clean reading is used only once the next is clean too, as a change may just have reached it. */
static int32_t mean_reading(const pq_fixed_tracker *self, int clean)
{
    int32_t largest = 0;
    uint32_t sum = 0, count = 0;

    for (uint32_t c = 0; c < PQ_MAX_PHASES; c++)
        largest = pq_most(largest, self->channel[c].phasor.size);
    for (uint32_t c = 0; c < PQ_MAX_PHASES; c++) {
        const pq_fixed_reading *channel = &self->channel[c];
        const int32_t reading = clean ? channel->earlier_reading : channel->reading;

        if (!reading || 2 * channel->phasor.size < largest || (clean && !is_clean(self, channel)))
            continue;
        sum += (uint32_t)reading;
        count++;
    }
    return count ? (int32_t)(sum / count) : 0;
}

static void filter(pq_fixed_tracker *self, int32_t reading)
{
    /* A reading is the mean over the half cycle that leads up to the filter's time. */
    const int32_t error =
        self->phase_error + reading - (self->frequency - pq_shift(self->slope, 1));
    const int32_t n =
        pq_size(error) > pq_least(QUIET_ERROR + ROUGHNESS_WEIGHT * self->roughness, self->tolerance)
            ? pq_most(self->memory - (self->memory >> 2), SHORTEST_MEMORY)
            : pq_least(self->memory + 1, LONGEST_MEMORY);
    const int32_t unit = pq_quotient(1 << GAIN_BITS, (uint32_t)(n * (n + 1) * (n + 2)));

    self->memory = n;
    self->phase_error = error - pq_product(error, 3 * (3 * n * (n - 1) + 2) * unit, GAIN_BITS);
    self->frequency += pq_product(error, 18 * (2 * n - 1) * unit, GAIN_BITS);
    self->slope = pq_limit(self->slope + pq_product(error, 60 * unit, GAIN_BITS), LEAST_TOLERANCE);
}

/* Starts again from a reading that is far from the frequency, if such readings have lasted. */
static void acquire(pq_fixed_tracker *self, int32_t reading)
{
    const int32_t deviation = reading ? reading - self->frequency : 0;
    const int is_far = pq_size(deviation) > self->tolerance >> 1;
    const int is_alike = pq_size(deviation - self->outlier) < pq_size(deviation) >> 1;

    self->outliers = !is_far ? 0 : is_alike ? self->outliers + 1u : 1u;
    self->outlier = is_far ? deviation : 0;
    if (self->outliers < OUTLIERS_IN_A_ROW) return;
    self->frequency = reading;
    self->slope = self->phase_error = 0;
    self->memory = FIRST_MEMORY;
    self->outliers = 0;
}

PQ_SMALL void pq_fixed_tracker_update(pq_fixed_tracker *self, int32_t oscillator)
{
    const int32_t reading = mean_reading(self, 1);
    int32_t deviation;

    self->oscillator[2] = self->oscillator[1];
    self->oscillator[1] = self->oscillator[0];
    self->oscillator[0] = oscillator;
    self->frequency += self->slope;
    /* It dies away with the memory, so that of an acquisition soon does. */
    self->roughness -= pq_quotient(self->roughness, (uint32_t)self->memory);
    if (reading && self->last_reading)
        self->roughness = pq_most(self->roughness, pq_size(reading - self->last_reading));
    self->last_reading = reading;
    if (reading) {
        if (self->memory < SHORTEST_MEMORY) {
            self->frequency = reading;
            self->memory++;
        } else {
            filter(self, reading);
        }
        self->held_halves = self->outliers = 0;
    } else {
        acquire(self, mean_reading(self, 0));
        self->held_halves += self->held_halves < COASTING_HALVES;
        if (self->held_halves == COASTING_HALVES) self->slope = 0;
    }
    deviation = pq_limit(self->frequency - PQ_NOMINAL_FREQUENCY, PQ_MOST_DEVIATION);
    self->frequency = PQ_NOMINAL_FREQUENCY + deviation;
    self->is_held =
        !reading || self->memory < LOCKED_MEMORY || pq_size(deviation) == PQ_MOST_DEVIATION;
}
