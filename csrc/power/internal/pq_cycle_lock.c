#define PQ_NO_FUSION 1
#include "pq_cycle_lock.h"

#include "pq_math.h"

/* A live voltage is mostly fundamental: 0.8 of it even 25 % off frequency, or for a square wave. */
#define LIVE_SHARE 0.5f
/* Under this share of an offset's square, a fundamental may be its rounding error. */
#define ROUNDING_SHARE 1e-5f
/* Each pass over an estimate leaves a sixth of the error that a wrong length made in it. */
#define PASSES 2

/* The tolerances below are shares of the period. */
/* A cycle of the search this near the period starts the first window. */
#define WHOLE_TOLERANCE 1e-4f
/* A clean wave is found in this many cycles. Each further one doubles the tolerance, for noise. */
#define STRICT_CYCLES 5u
#define MOST_SEARCH_CYCLES 12u
/* A search gives up after so many dead cycles in a row. The first may hold the end of a wave and
 * the last the start of one, but the middle one holds neither. */
#define DEAD_SEARCH_CYCLES 3u
/* From a cycle further off than this, the harmonics leak into the estimate. */
#define LEAKAGE_TOLERANCE 0.01f
/* The squared correlation of two cycles' fundamentals, when they differ by 3 %. */
#define STEADY_CORRELATION 0.999f
/* From a cycle further off than this, the current's harmonics leak into the reactive power. */
#define FAR_OFF 0.002f
/* A larger change in one cycle, 12 Hz/s at 50 Hz, is no drift of the frequency. */
#define DRIFT_TOLERANCE 0.005f
/* A phase jump within a cycle spoils two estimates alike, so a new frequency needs three. */
#define AGREEING_ESTIMATES 3u
#define AGREEING_TOLERANCE 0.02f
/* The share of the slip that each cycle makes up, which keeps the cycles whole during a ramp of
 * frequency. Above 0.34 it would overshoot. */
#define SLIP_GAIN 0.25f
#define MOST_SLIP 0.04f

typedef struct {
    float period, turns_gained, correlation;
} estimate;

void pq_cycle_lock_init(pq_cycle_lock *self, float nominal_period, float first_period)
{
    self->shortest = nominal_period / (1.0f + PQ_CYCLE_LOCK_SPAN);
    self->longest = nominal_period / (1.0f - PQ_CYCLE_LOCK_SPAN);
    self->period = pq_clamp(first_period, self->shortest, self->longest);
    pq_cycle_lock_search(self);
}

void pq_cycle_lock_search(pq_cycle_lock *self)
{
    self->is_searching = 1;
    self->searched = self->dead_cycles = 0;
    self->first_period = self->period;
}

void pq_cycle_lock_break(pq_cycle_lock *self)
{
    self->length = self->period;
    self->last_length = self->last_level = self->slip = 0.0f;
    self->agreeing = 0;
}

static int is_near(float value, float period, float tolerance)
{
    return pq_abs(value - period) <= tolerance * period;
}

/* Over a length of r periods, a wave's part along the sine reads r times too low beside its part
 * along the cosine. With that put right, the angle between two cycles is the wave's own. */
static estimate estimate_period(const pq_cycle_lock *self, const pq_cycle_evidence *cycle)
{
    const float scale = 2.0f / (cycle->level + self->last_level);
    const float between_centres = 0.5f * (self->length + self->last_length);
    estimate found;

    found.period = self->period;
    for (int pass = 0; pass < PASSES; pass++) {
        const float now = self->length / found.period, last = self->last_length / found.period;
        const float real = pq_flush(scale * (cycle->cos_cos + now * last * cycle->sin_sin));
        const float imag = pq_flush(scale * (last * cycle->cos_sin - now * cycle->sin_cos));

        found.correlation = real * real + imag * imag;
        found.turns_gained = pq_atan2(imag, real) / PQ_TWO_PI;
        found.period = between_centres / (1.0f + found.turns_gained);
    }
    return found;
}

static uint32_t search(pq_cycle_lock *self, const estimate *found)
{
    const uint32_t doublings = self->searched > STRICT_CYCLES ? self->searched - STRICT_CYCLES : 0u;
    const float tolerance = WHOLE_TOLERANCE * (float)(1u << doublings);
    uint32_t verdict = 0;

    self->period = pq_clamp(found->period, self->shortest, self->longest);
    if (found->correlation < STEADY_CORRELATION ||
        !is_near(self->length, found->period, tolerance) ||
        !is_near(self->last_length, found->period, LEAKAGE_TOLERANCE))
        return PQ_FLAG_SETTLING;
    self->is_searching = 0;
    if (is_near(self->last_length, self->period, tolerance)) verdict |= PQ_CYCLE_LAST_WAS_WHOLE;
    if (!is_near(self->first_period, self->period, FAR_OFF)) verdict |= PQ_CYCLE_BEGAN_FAR_OFF;
    return verdict;
}

static uint32_t follow(pq_cycle_lock *self, const estimate *found)
{
    const int is_in_range = pq_within(found->period, self->shortest, self->longest);

    if (is_in_range && is_near(found->period, self->period, DRIFT_TOLERANCE)) {
        self->period = found->period;
        self->slip = pq_flush(pq_clamp(self->slip + found->turns_gained, -MOST_SLIP, MOST_SLIP));
        self->agreeing = 0;
        return 0;
    }
    if (!is_near(found->period, self->last_estimate, AGREEING_TOLERANCE)) self->agreeing = 0;
    if (self->agreeing < AGREEING_ESTIMATES) self->agreeing++;
    if (self->agreeing == AGREEING_ESTIMATES)
        self->period = pq_clamp(found->period, self->shortest, self->longest);
    self->last_estimate = found->period;
    return PQ_FLAG_HELD;
}

uint32_t pq_cycle_lock_update(pq_cycle_lock *self, const pq_cycle_evidence *cycle)
{
    const int is_live = cycle->level > LIVE_SHARE * (cycle->total - cycle->offset) &&
                        cycle->level > ROUNDING_SHARE * cycle->offset;
    const uint32_t searched = self->is_searching ? PQ_CYCLE_SEARCHED : 0u;
    uint32_t verdict = is_live ? 0u : PQ_FLAG_DEAD;

    if (searched) {
        self->searched++;
        self->dead_cycles = is_live ? 0u : self->dead_cycles + 1u;
    }
    if (is_live && self->last_level > 0.0f) {
        const estimate found = estimate_period(self, cycle);

        verdict = self->is_searching ? search(self, &found) : follow(self, &found);
    } else if (!self->is_searching) {
        verdict |= PQ_FLAG_HELD;
        self->agreeing = 0;
    } else if (self->dead_cycles == DEAD_SEARCH_CYCLES) {
        verdict |= PQ_FLAG_HELD | PQ_CYCLE_FOUND_NOTHING;
        self->is_searching = 0;
    } else {
        verdict |= PQ_FLAG_SETTLING;
    }
    if (self->searched >= MOST_SEARCH_CYCLES) self->is_searching = 0;
    if (verdict) self->slip = 0.0f;
    self->last_level = is_live ? cycle->level : 0.0f;
    self->last_length = self->length;
    self->length = self->period * (1.0f - SLIP_GAIN * self->slip);
    return verdict | searched;
}
