/* Part of the full meter: UTC, and the spans that follow it.
 *
 * The meter counts seconds by its samples. Setting the time tells it which second is under way and
 * when that ends. If that is the meter's own second or one beside it, only the end moves, so no
 * tick is lost or comes twice however often the clock is trimmed. Any other time is a step, which
 * ends those spans that the new second does not belong to. */
#ifndef PQ_TIMEKEEPER_H
#define PQ_TIMEKEEPER_H

#include "pq_meter_front.h"
#include "pq_span.h"

PQ_BEGIN_DECLS

#define PQ_NANOSECONDS 1000000000u /* in a second */

/* It lies at pq_meter_rest(). */
typedef struct {
    pq_span span[PQ_SPANS]; /* the start of each that is under way, and whether it is partial */
    uint32_t has_time;
    uint32_t padding;
} pq_timekeeper;

static inline pq_timekeeper *pq_timekeeper_of(pq_meter *meter)
{
    return (pq_timekeeper *)pq_meter_rest(meter);
}

/* Its memory is zeroed. */
void pq_timekeeper_init(pq_meter *meter);

/* Writes the sample and the UTC of a time, in samples, that is not after the next sample. */
void pq_timekeeper_instant(pq_meter *meter, pq_q32 time, pq_instant *instant);

/* Whether setting this second is a step. */
static inline int pq_timekeeper_is_step(pq_meter *meter, uint32_t second)
{
    return !pq_timekeeper_of(meter)->has_time || second - meter->second + 1u > 2u;
}

/* The samples until the end of a second that is so many nanoseconds old. */
static inline float pq_timekeeper_samples_left(pq_meter *meter, uint32_t nanoseconds)
{
    return (float)(PQ_NANOSECONDS - nanoseconds) / (float)PQ_NANOSECONDS *
           pq_meter_clock(meter)->phasor.rate_hz;
}

/* Sets the time of the next sample, and starts the spans in `ended`, as bits, again there. */
void pq_timekeeper_set(pq_meter *meter, uint32_t second, uint32_t nanoseconds, uint32_t ended);

PQ_END_DECLS
#endif
