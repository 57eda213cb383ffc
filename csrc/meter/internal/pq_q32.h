/* Q32.32 fixed point, for times in samples and for phases in turns. Its sums are exact, so nothing
 * drifts. It wraps at 2^32 whole units: use only differences. */
#ifndef PQ_Q32_H
#define PQ_Q32_H

#include "pq_base.h"

typedef uint64_t pq_q32;

#define PQ_Q32_ONE ((pq_q32)1 << 32)

static inline int pq_q32_is_negative(pq_q32 difference) { return (int)(difference >> 63); }

/* For |x| < 2^31. Both conversions go by halves, since the compiler's own may use double. */
static inline pq_q32 pq_q32_from_float(float x)
{
    float magnitude = x < 0.0f ? -x : x;
    uint32_t whole = (uint32_t)magnitude;
    pq_q32 fixed = (pq_q32)whole << 32 | (uint32_t)((magnitude - (float)whole) * (float)PQ_Q32_ONE);
    return x < 0.0f ? 0u - fixed : fixed;
}

static inline float pq_q32_to_float(pq_q32 difference)
{
    pq_q32 magnitude = pq_q32_is_negative(difference) ? 0u - difference : difference;
    float x = (float)(uint32_t)(magnitude >> 32) + (float)(uint32_t)magnitude / (float)PQ_Q32_ONE;
    return pq_q32_is_negative(difference) ? -x : x;
}

#endif
