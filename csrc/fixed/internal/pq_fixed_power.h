/* The power and energy of pq_fixed, over each turn of its oscillator.
 *
 * Products of counts are summed exactly, in 64 bits, and a cycle's means are taken out afterwards.
 * So an ADC's bias never enters. The work on a cycle is cut into steps, done during the next.
 *
 * A skew between a voltage and its current is taken out in whole samples, up to PQ_FIXED_DELAYS
 * - 1. What is left of it, and the transformers' leads, turn the fundamental's complex power. The
 * harmonics' power is corrected for that rest to first order. */
#ifndef PQ_FIXED_POWER_H
#define PQ_FIXED_POWER_H

#include "pq_energy.h"
#include "pq_fixed_input.h"

PQ_BEGIN_DECLS

#define PQ_FIXED_POWER_BITS 24 /* a cycle's readings are per unit, Q24 */
#define PQ_FIXED_DELAYS 4u     /* the counts that a channel keeps */
#define PQ_FIXED_TERMS 10u     /* the sums of a phase */

/* A voltage or a current. */
typedef struct {
    pq_fixed_input input;
    pq_ratio to_pu;                   /* from counts, Q8 */
    int16_t history[PQ_FIXED_DELAYS]; /* a ring of its latest counts */
    uint32_t delay;
    int32_t centre, next_centre; /* an earlier cycle's mean in whole counts, or the first count */
    int32_t offset;              /* Q8 */
} pq_fixed_side;

/* A current and its voltage, which for the neutral is 0. */
typedef struct {
    int64_t sum[PQ_FIXED_TERMS];  /* of this cycle so far, weighted by shares */
    int64_t last[PQ_FIXED_TERMS]; /* the sums of the last cycle, and then its means */
    int32_t term[PQ_FIXED_TERMS], edge_term[PQ_FIXED_TERMS]; /* the latest; that cycle's last */
    pq_fixed_side voltage, current;
    pq_ratio to_pu;    /* from counts squared, Q16 */
    int32_t skew_rest; /* by which the current still leads, in samples, Q15 */
    uint32_t reserved;
} pq_fixed_phase;

/* In memory the phases follow. */
typedef struct {
    pq_energy energy;
    pq_fixed_cycle cycle;     /* the last, complete once its steps are done */
    int64_t active, reactive; /* the totals that the registers last counted */
    pq_ratio to_energy;       /* from a power times a share */
    pq_ratio to_mean;         /* of the last cycle's sums, Q16 */
    uint32_t channels, currents;
    uint32_t keeps_current_dc;
    int32_t no_load;
    uint32_t length, edge_share, flags; /* of this cycle so far */
    uint32_t next_step, step_count;     /* equal when no work is waiting */
    uint32_t position;                  /* in the rings */
    uint32_t has_history, reserved;
} pq_fixed_power;

static inline pq_fixed_phase *pq_fixed_phase_at(pq_fixed_power *self, uint32_t c)
{
    return (pq_fixed_phase *)(void *)(self + 1) + c;
}

/* Call once both sides' `input` and `offset` are set. The RMS values are Q8, and `step` is the
 * oscillator's at the nominal frequency. */
void pq_fixed_phase_init(pq_fixed_phase *self, int32_t nominal_rms, int32_t rated_rms,
                         uint32_t step);

/* Call once the counts of channels are set. */
void pq_fixed_power_init(pq_fixed_power *self, const pq_energy_unit *nominal_va,
                         uint32_t rate_millihz);

/* Takes a frame, and the oscillator at its time. */
void pq_fixed_power_add(pq_fixed_power *self, const pq_fixed_format *format, const uint16_t *frame,
                        const pq_pair *unit);

/* Ends a cycle, with `share` of the latest sample left for the next. No step may be waiting. */
void pq_fixed_power_end_cycle(pq_fixed_power *self, int32_t share, uint64_t sample);

/* Does a waiting step. Returns 1 if `cycle` is then complete. `step` is the oscillator's. */
int pq_fixed_power_step(pq_fixed_power *self, int32_t frequency, uint32_t step);

/* Adds the samples that the registers have yet to count to `energy`, at the last known power. */
void pq_fixed_power_extend(const pq_fixed_power *self, pq_energy *energy);

/* Before a gap: counts those samples in that way, and starts afresh. */
void pq_fixed_power_restart(pq_fixed_power *self);

PQ_END_DECLS
#endif
