/* Part of the meter: chooses the frequency of the grid from that of each cycle.
 *
 * The choice is the mean over one window's length, in which an interharmonic's beat cancels, less
 * the outliers that a jump of phase makes. */
#ifndef PQ_SYNC_H
#define PQ_SYNC_H

#include "pq_base.h"

PQ_BEGIN_DECLS

#define PQ_SYNC_MAX_CYCLES 12u

typedef struct {
    uint32_t cycles;  /* in a window */
    uint32_t count;   /* of frequencies held */
    uint32_t next;    /* where the next one goes */
    uint32_t waiting; /* cycles to ignore, which a jump of the grid has blurred */
    uint32_t tries;   /* cycles spent without a lock */
    uint32_t locked;  /* cycles since the lock, counted up to `cycles`; 0 before it */
    float nominal_hz;
    float grid_hz; /* within 20 % of the nominal */
    float recent_hz[PQ_SYNC_MAX_CYCLES];
} pq_sync;

/* `self` is zeroed. */
void pq_sync_init(pq_sync *self, float nominal_hz, uint32_t cycles);

/* Takes a cycle's mean frequency, if it was `measured`. A lock takes one cycle within 1 % of the
 * nominal, and four beyond. After eight it is declared anyway, so that windows can begin. */
void pq_sync_step(pq_sync *self, float cycle_hz, int measured);

PQ_END_DECLS
#endif
