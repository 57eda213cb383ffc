/* Part of the meter: how a long task is cut into slices, one for each sample.
 *
 * Each sample has the same allowance of work. What cannot wait, such as its points, is paid for
 * first, and the rest is the budget of that sample's slice. A task is a sequence of stages, each a
 * loop that can stop after any element.
 *
 * A unit of work is roughly one Cortex-M4F instruction. The *_WORK constants are estimates: a wrong
 * one makes the calls less even, and loses nothing. They are the same on every target, so the
 * schedule is too. */
#ifndef PQ_SLICES_H
#define PQ_SLICES_H

#include "pq_base.h"

#define PQ_MIN_OF(a, b) ((a) < (b) ? (a) : (b))

#define PQ_UNLIMITED_WORK 0xFFFFFFFFu /* a budget that finishes any task */

typedef struct {
    uint32_t stage;
    uint32_t done; /* of that stage's elements */
} pq_progress;

typedef struct {
    uint32_t first, end;
} pq_slice;

static inline void pq_spend(uint32_t *budget, uint32_t work)
{
    *budget = *budget > work ? *budget - work : 0u;
}

/* Takes the next elements of a stage of `count`, until the budget is spent, and moves on to the
 * next stage after the last. The budget must not be 0. */
static inline pq_slice pq_take_slice(pq_progress *self, uint32_t count, uint32_t work_each,
                                     uint32_t *budget)
{
    uint32_t affordable = (*budget - 1u) / work_each + 1u;
    pq_slice slice;

    slice.first = self->done;
    slice.end = slice.first + PQ_MIN_OF(affordable, count - slice.first);
    pq_spend(budget, (slice.end - slice.first) * work_each);
    self->done = slice.end < count ? slice.end : 0u;
    self->stage += slice.end == count;
    return slice;
}

#endif
