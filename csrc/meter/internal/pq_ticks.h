/* Fixed point with 32 fractional bits, for times in samples and for phases in turns.
 *
 * Sums are exact, so nothing drifts. Ticks wrap at 2^32 whole units: use only differences. */
#ifndef PQ_TICKS_H
#define PQ_TICKS_H

#include "pq_base.h"

typedef uint64_t pq_ticks;

#define PQ_TICKS_ONE ((pq_ticks)1 << 32)

static inline int pq_ticks_negative(pq_ticks difference) { return (int)(difference >> 63); }

/* For |x| < 2^31. Both conversions go by halves, since the compiler's own may use double. */
static inline pq_ticks pq_ticks_of(float x)
{
    float size = x < 0.0f ? -x : x;
    uint32_t whole = (uint32_t)size;
    pq_ticks ticks = (pq_ticks)whole << 32 | (uint32_t)((size - (float)whole) * 4294967296.0f);
    return x < 0.0f ? 0u - ticks : ticks;
}

static inline float pq_ticks_value(pq_ticks difference)
{
    pq_ticks size = pq_ticks_negative(difference) ? 0u - difference : difference;
    float x = (float)(uint32_t)(size >> 32) + (float)(uint32_t)size / 4294967296.0f;
    return pq_ticks_negative(difference) ? -x : x;
}

#endif
