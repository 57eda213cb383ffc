#define PQ_NO_FUSION 1
#include "pq_frequency_lock.h"

#include "pq_math.h"

#define MAX_UNLOCKED_CYCLES 8u  /* twice what a lock far from nominal takes */
#define OUTLIER_DEVIATIONS 4.0f /* in median absolute deviations from the median */
#define LOCK_TOLERANCE 0.01f    /* before the lock, a larger relative error makes the clock jump */
#define CYCLES_SKIPPED_AFTER_JUMP 2u /* the length of the phasors' window */

/* The trend is an alpha-beta filter. It follows a swing of up to 1.5 Hz, but is too slow to predict
 * a beat of 5 Hz, which is that of the nearest bin. */
#define LEVEL_GAIN 0.7f
#define SLOPE_GAIN 0.35f
/* From the middle of the last measured cycle to that of the clock's next. */
#define LEAD_CYCLES 2.0f
#define ERROR_GAIN 0.125f /* the errors' memory spans such a beat */
/* The trend is used while its squared error is smaller by this factor. */
#define TREND_ADVANTAGE 6.0f

/* A beat of a share a at d Hz swings the frequency by a d Hz, which the mean misses by up to 1.3 a
 * d. The magnitude leaves its own running mean by a share of a d / 4 Hz or more. With these weights
 * that keeps the trend from its advantage, and a true swing can still move the voltage by 1 %. */
#define MAGNITUDE_GAIN 0.35f /* a corner near 3 Hz, over which the trend follows no beat anyway */
#define BEAT_HZ 2.6f

PQ_SMALL void pq_frequency_lock_init(pq_frequency_lock *self, float nominal_hz,
                                     uint32_t window_cycles)
{
    self->window_cycles = window_cycles;
    self->nominal_hz = self->clock_hz = nominal_hz;
}

/* Puts a frequency in the place of the oldest, if the ring is full, and moves it to its rank. */
static void remember(pq_frequency_lock *self, float hz)
{
    float *sorted = self->sorted_hz, *place = sorted;

    if (self->count < self->window_cycles) place += self->count++;
    else
        while (*place < self->recent_hz[self->next]) place++;
    for (; place != sorted && place[-1] > hz; place--) place[0] = place[-1];
    for (; place + 1 != sorted + self->count && place[1] < hz; place++) place[0] = place[1];
    *place = self->recent_hz[self->next] = hz;
    self->next = (self->next + 1u) % self->window_cycles;
}

/* The upper median of the distances from the upper median, which grow outward on either side. */
static float median_deviation(const float *sorted, uint32_t count)
{
    uint32_t low = count / 2u, high = low, rank;
    float median = sorted[low], distance = 0.0f;

    for (rank = count / 2u; rank; rank--) {
        distance = median - sorted[low - 1u];
        if (high + 1u < count && sorted[high + 1u] - median < distance)
            distance = sorted[++high] - median;
        else low--;
    }
    return distance;
}

static float mean_without_outliers(const pq_frequency_lock *self)
{
    float median = self->sorted_hz[self->count / 2u], sum = 0.0f, kept = 0.0f;
    float limit = OUTLIER_DEVIATIONS * median_deviation(self->sorted_hz, self->count);
    uint32_t k;

    for (k = 0; k < self->count; k++) {
        if (pq_abs(self->recent_hz[k] - median) <= limit) {
            sum += self->recent_hz[k] - median;
            kept += 1.0f;
        }
    }
    return median + sum / kept;
}

/* The magnitude's movement, weighted as a miss of the trend's. */
static float sign_of_a_beat(pq_frequency_lock *self, float magnitude_pu)
{
    const float change_pu = magnitude_pu - self->magnitude_pu;

    self->magnitude_pu += MAGNITUDE_GAIN * change_pu;
    return BEAT_HZ * change_pu / magnitude_pu;
}

/* Scores how well the mean and the trend predicted this cycle's frequency, and updates them.
 * Returns the better one's prediction for the clock's next cycle. */
static float predict(pq_frequency_lock *self, float hz, float magnitude_pu)
{
    float mean_miss, trend_miss, beat_hz;

    if (!self->count) {
        self->mean_hz = self->level_hz = hz;
        self->magnitude_pu = magnitude_pu;
    }
    self->level_hz += self->slope_hz;
    mean_miss = hz - self->mean_hz;
    trend_miss = hz - self->level_hz;
    beat_hz = sign_of_a_beat(self, magnitude_pu);
    self->mean_error =
        pq_flush(self->mean_error + ERROR_GAIN * (mean_miss * mean_miss - self->mean_error));
    self->trend_error =
        pq_flush(self->trend_error +
                 ERROR_GAIN * (trend_miss * trend_miss + beat_hz * beat_hz - self->trend_error));
    self->level_hz += LEVEL_GAIN * trend_miss;
    self->slope_hz = pq_flush(self->slope_hz + SLOPE_GAIN * trend_miss);
    remember(self, hz);
    self->mean_hz = mean_without_outliers(self);
    return TREND_ADVANTAGE * self->trend_error < self->mean_error
               ? self->level_hz + LEAD_CYCLES * self->slope_hz
               : self->mean_hz;
}

PQ_NOINLINE float within_range(const pq_frequency_lock *self, float hz)
{
    return pq_clamp(hz, PQ_MIN_CLOCK_RATIO * self->nominal_hz,
                    PQ_MAX_CLOCK_RATIO * self->nominal_hz);
}

PQ_SMALL void pq_frequency_lock_step(pq_frequency_lock *self, float cycle_hz, float magnitude_pu,
                                     int measured)
{
    float frequency_hz = within_range(self, cycle_hz);

    if (self->cycles_to_skip) {
        self->cycles_to_skip--;
    } else if (measured && !self->locked_cycles &&
               pq_abs(frequency_hz - self->clock_hz) > LOCK_TOLERANCE * frequency_hz) {
        self->clock_hz = frequency_hz;
        self->cycles_to_skip = CYCLES_SKIPPED_AFTER_JUMP;
    } else if (measured) {
        self->clock_hz = within_range(self, predict(self, frequency_hz, magnitude_pu));
    }
    if (!self->count && self->unlocked_cycles < MAX_UNLOCKED_CYCLES) {
        self->unlocked_cycles++;
    } else if (self->locked_cycles < self->window_cycles) {
        self->locked_cycles++;
    }
}
