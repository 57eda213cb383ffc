#include "pq_sync.h"

#include "pq_math.h"

#define MOST_TRIES 8u
#define OUTLIER 4.0f /* median deviations */

void pq_sync_init(pq_sync *self, float nominal_hz, uint32_t cycles)
{
    self->cycles = cycles;
    self->nominal_hz = self->grid_hz = nominal_hz;
}

/* The upper median of |value - about|, by insertion. */
static float median_distance(const pq_sync *self, float about)
{
    float sorted[PQ_SYNC_MAX_CYCLES];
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

static float mean_without_outliers(const pq_sync *self)
{
    float median = median_distance(self, 0.0f), sum = 0.0f, kept = 0.0f;
    float limit = OUTLIER * median_distance(self, median);
    uint32_t k;

    for (k = 0; k < self->count; k++) {
        if (pq_abs(self->recent_hz[k] - median) <= limit) {
            sum += self->recent_hz[k] - median;
            kept += 1.0f;
        }
    }
    return median + sum / kept;
}

void pq_sync_step(pq_sync *self, float cycle_hz, int measured)
{
    float hertz = pq_clamp(cycle_hz, 0.8f * self->nominal_hz, 1.2f * self->nominal_hz);

    if (self->waiting) {
        self->waiting--;
    } else if (measured && !self->locked && pq_abs(hertz - self->grid_hz) > 0.01f * hertz) {
        self->grid_hz = hertz;
        self->waiting = 2;
    } else if (measured) {
        self->recent_hz[self->next] = hertz;
        self->next = (self->next + 1u) % self->cycles;
        if (self->count < self->cycles) self->count++;
        self->grid_hz = mean_without_outliers(self);
    }
    if (!self->count && self->tries < MOST_TRIES) {
        self->tries++;
    } else if (self->locked < self->cycles) {
        self->locked++;
    }
}
