/* Chooses the length of each of pq_power's cycles, so that it is one period of the voltages.
 *
 * The period comes from how far the fundamentals turn from one cycle to the next. Each voltage
 * counts by its square, so no phase is the reference and any may be lost. At the start there is a
 * search, which believes every estimate. After it, one that departs from the period is taken for a
 * phase jump or the edge of a sag, until several in a row agree. */
#ifndef PQ_CYCLE_LOCK_H
#define PQ_CYCLE_LOCK_H

#include "pq_base.h"

PQ_BEGIN_DECLS

/* The frequency is followed this far either side of nominal. */
#define PQ_CYCLE_LOCK_SPAN 0.25f

/* Periods and lengths are in samples. */
typedef struct {
    float period, shortest, longest;
    float length, last_length; /* of this cycle, and of the one before */
    float first_period;        /* where the search began */
    float last_estimate;
    float last_level;  /* the last cycle's `level`, or 0 if it was dead */
    float slip;        /* the turns that the voltages have gained on the cycles */
    uint32_t agreeing; /* estimates in a row that depart from the period, and not from each other */
    uint32_t searched; /* cycles so far */
    uint32_t dead_cycles; /* of those, in a row */
    uint32_t is_searching;
} pq_cycle_lock;

/* What a cycle shows, summed over the voltages. All are in squares of peak values. */
typedef struct {
    float cos_cos, sin_sin, cos_sin, sin_cos; /* this cycle's fundamental times the last one's */
    float level;                              /* the fundamental's */
    float total, offset;                      /* twice the mean square, and the mean's part of it */
} pq_cycle_evidence;

/* The "verdict" of pq_cycle_lock_update() has PQ_FLAG_DEAD, PQ_FLAG_HELD and PQ_FLAG_SETTLING, and
 * the bits above them. The first three of those say how a search has just ended. */
#define PQ_CYCLE_FLAGS 0xFFu
#define PQ_CYCLE_LAST_WAS_WHOLE 0x100u /* the cycle before had the right length too */
#define PQ_CYCLE_BEGAN_FAR_OFF 0x200u  /* far from the period at which it began */
#define PQ_CYCLE_FOUND_NOTHING 0x400u  /* there is no voltage */
#define PQ_CYCLE_SEARCHED 0x800u       /* the cycle was part of a search */

void pq_cycle_lock_init(pq_cycle_lock *self, float nominal_period, float first_period);

/* Starts a search from the present period. */
void pq_cycle_lock_search(pq_cycle_lock *self);

/* The next cycle does not follow on from the last. */
void pq_cycle_lock_break(pq_cycle_lock *self);

/* Takes the cycle that has ended, sets the next one's `length`, and returns a verdict. */
uint32_t pq_cycle_lock_update(pq_cycle_lock *self, const pq_cycle_evidence *cycle);

PQ_END_DECLS
#endif
