#include "pq_frequency_lock.h"

#include "pq_math.h"

#define MAX_UNLOCKED_CYCLES 8u  /* twice what a lock far from nominal takes */
#define OUTLIER_DEVIATIONS 4.0f /* in median absolute deviations from the median */
#define LOCK_TOLERANCE 0.01f    /* before the lock, a larger relative error makes the clock jump */
#define CYCLES_SKIPPED_AFTER_JUMP 2u /* the length of the phasors' window */
/* The clock's range over the nominal frequency. IEC 61000-4-30 needs 0.85 to 1.15. */
#define MIN_CLOCK_RATIO 0.8f
#define MAX_CLOCK_RATIO 1.2f

void pq_frequency_lock_init(pq_frequency_lock *self, float nominal_hz, uint32_t window_cycles)
{
    self->window_cycles = window_cycles;
    self->nominal_hz = self->clock_hz = nominal_hz;
}

/* The upper median of the recent frequencies' distances from `about`, by an insertion sort. */
static float median_distance(const pq_frequency_lock *self, float about)
{
    float sorted[PQ_MAX_WINDOW_CYCLES];
    uint32_t k, place;

    sorted[0] = pq_abs(self->recent_hz[0] - about);
    for (k = 1; k < self->count; k++) {
        float distance = pq_abs(self->recent_hz[k] - about);

        for (place = k; place && sorted[place - 1u] > distance; place--) {
            sorted[place] = sorted[place - 1u];
        }
        sorted[place] = distance;
    }
    return sorted[self->count / 2u];
}

static float mean_without_outliers(const pq_frequency_lock *self)
{
    float median = median_distance(self, 0.0f), sum = 0.0f, kept = 0.0f;
    float limit = OUTLIER_DEVIATIONS * median_distance(self, median);
    uint32_t k;

    for (k = 0; k < self->count; k++) {
        if (pq_abs(self->recent_hz[k] - median) <= limit) {
            sum += self->recent_hz[k] - median;
            kept += 1.0f;
        }
    }
    return median + sum / kept;
}

void pq_frequency_lock_step(pq_frequency_lock *self, float cycle_hz, int measured)
{
    float frequency_hz =
        pq_clamp(cycle_hz, MIN_CLOCK_RATIO * self->nominal_hz, MAX_CLOCK_RATIO * self->nominal_hz);

    if (self->cycles_to_skip) {
        self->cycles_to_skip--;
    } else if (measured && !self->locked_cycles &&
               pq_abs(frequency_hz - self->clock_hz) > LOCK_TOLERANCE * frequency_hz) {
        self->clock_hz = frequency_hz;
        self->cycles_to_skip = CYCLES_SKIPPED_AFTER_JUMP;
    } else if (measured) {
        self->recent_hz[self->next] = frequency_hz;
        self->next = (self->next + 1u) % self->window_cycles;
        if (self->count < self->window_cycles) self->count++;
        self->clock_hz = mean_without_outliers(self);
    }
    if (!self->count && self->unlocked_cycles < MAX_UNLOCKED_CYCLES) {
        self->unlocked_cycles++;
    } else if (self->locked_cycles < self->window_cycles) {
        self->locked_cycles++;
    }
}
