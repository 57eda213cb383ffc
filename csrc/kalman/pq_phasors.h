/* The signal model that pq_enkf, pq_rls and pq_dft estimate (Ray and Subudhi 2012, eq. 15-18).
 *
 * A channel is a sum of sinusoids at any real multiples of the fundamental, plus a DC level with
 * a slope. Its states are the cosine and sine weights of each order, then the level and its
 * change in a cycle, in per unit of the nominal peak. The paper multiplies the slope by the time
 * since the start; here the level absorbs it sample by sample, so a stream stays bounded.
 *
 * The estimators differ only in how they weigh the samples. Each holds one pq_phasors. */
#ifndef PQ_PHASORS_H
#define PQ_PHASORS_H

#include "pq_base.h"

PQ_BEGIN_DECLS

#define PQ_PHASORS_MAX_ORDERS 50
#define PQ_PHASORS_MAX_CHANNELS 1024
#define PQ_PHASORS_LARGEST_PU 1e8f /* a sample beyond this is a bad sample */
#define PQ_PHASORS_DEAD_PU 0.02f   /* a fundamental below this is dead */

typedef struct {
    float rate_hz, nominal_hz;
    float nominal_rms; /* 1 per unit, in the samples' own unit */
    uint32_t channels;
    uint32_t order_count;
    float orders[PQ_PHASORS_MAX_ORDERS]; /* 1 first; 0.4 is a subharmonic, 2.6 an interharmonic */
} pq_phasors_config;

/* Any pointer may be null. Each array has an entry for every sample of every channel. */
typedef struct {
    float *fitted;
    float *fundamental_rms;
    uint8_t *flags; /* PQ_FLAG_BAD_SAMPLE, _SETTLING, _DEAD */
    float *phasors; /* the entry is order_count pairs, real and imaginary, of RMS magnitude */
    float *dc;
} pq_phasors_output;

/* The state, which only the estimators read. */
typedef struct {
    uint32_t channels, order_count;
    uint32_t settling_samples;              /* left until the orders can be told apart */
    uint32_t cycle_samples, cycle_position; /* samples in a nominal cycle, and in this one so far */
    float rate_hz, nominal_hz, nominal_rms;
    float pu_scale;          /* one over the nominal peak */
    float cycles_per_sample; /* nominal cycles */
    float model_hz;          /* the fundamental that the sinusoids are built on */
    float offset_sum_hz;     /* the sum of model_hz less nominal_hz, over this cycle */
    float measured_hz;       /* see pq_phasors_frequency */
    uint32_t padding;
    /* float orders[order_count]; uint32_t phase[order_count], step[order_count];
     * float basis[states], estimate[channels][states], last_fundamental[channels][2] */
} pq_phasors;

#define PQ_PHASORS_STATES(orders) (2u * (size_t)(orders) + 2u)
#define PQ_PHASORS_BYTES(channels, orders)                                        \
    PQ_ALIGN(sizeof(pq_phasors) +                                                 \
             sizeof(float) * (3u * (size_t)(orders) + PQ_PHASORS_STATES(orders) + \
                              (size_t)(channels) * (PQ_PHASORS_STATES(orders) + 2u)))

/* Builds the sinusoids on `hz`, kept within half and twice nominal, from the next sample on.
 * Call it about once a cycle with a tracker's output. NaN is ignored. */
void pq_phasors_set_frequency(pq_phasors *self, float hz);

/* The frequency at which the estimated fundamentals turned over the last whole nominal cycle.
 * It starts at nominal, and is held while the estimator settles or the input is dead. */
static inline float pq_phasors_frequency(const pq_phasors *self) { return self->measured_hz; }

PQ_END_DECLS
#endif
