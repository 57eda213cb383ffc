/* The signal model that pq_enkf, pq_rls and pq_dft estimate (Ray and Subudhi 2012, eq. 15-18).
 *
 * A channel is a sum of sinusoids at any real multiples of the fundamental, plus a DC level with
 * a slope. Its states are the cosine and sine weights of each order, then the level and its
 * change in a cycle, in per unit of the nominal peak. The paper multiplies the slope by the time
 * since the start; here the level absorbs it sample by sample, so a stream stays bounded.
 *
 * The estimators differ only in how they weigh the samples. Each holds one pq_phasors, and
 * firmware needs just the configuration, the output and the first two functions below. */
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

typedef struct {
    uint32_t channels, order_count;
    uint32_t settling;     /* samples until the orders can be told apart */
    uint32_t period, tick; /* samples in a nominal cycle, and how many of them have passed */
    float rate_hz, nominal_hz, nominal_rms;
    float per_unit;      /* one over the nominal peak */
    float sample_cycles; /* a sample's length in nominal cycles */
    float model_hz;      /* the fundamental that the sinusoids are built on */
    float offset_sum_hz; /* of model_hz less nominal_hz, over this period */
    float measured_hz;   /* see pq_phasors_frequency */
    uint32_t spare;
    /* float orders[order_count]; uint32_t phase[order_count], step[order_count];
     * float basis[states], estimate[channels][states], last_fundamental[channels][2] */
} pq_phasors;

#define PQ_PHASORS_STATES(orders) (2u * (size_t)(orders) + 2u)
#define PQ_PHASORS_BYTES(channels, orders)                                                  \
    PQ_ALIGN(sizeof(pq_phasors) + 4u * (3u * (size_t)(orders) + PQ_PHASORS_STATES(orders) + \
                                        (size_t)(channels) * (PQ_PHASORS_STATES(orders) + 2u)))

/* Builds the sinusoids on `hz`, kept within half and twice nominal, from the next sample on.
 * Call it about once a cycle with a tracker's output. NaN is ignored. */
void pq_phasors_set_frequency(pq_phasors *self, float hz);

/* The frequency at which the estimated fundamentals turned over the last whole nominal cycle.
 * It starts at nominal, and is held while the estimator settles or the input is dead. */
static inline float pq_phasors_frequency(const pq_phasors *self) { return self->measured_hz; }

/* The rest is for the estimators. */

static inline uint32_t pq_phasors_states(const pq_phasors *self)
{
    return 2u * self->order_count + 2u;
}

static inline float *pq_phasors_orders(pq_phasors *self) { return (float *)(self + 1); }

/* Each order's phase; a whole turn is 2^32. */
static inline uint32_t *pq_phasors_phase(pq_phasors *self)
{
    return (uint32_t *)(self + 1) + self->order_count;
}

/* The row H of eq. 16 at this sample. */
static inline float *pq_phasors_basis(pq_phasors *self)
{
    return (float *)(self + 1) + 3u * self->order_count;
}

static inline float *pq_phasors_estimate(pq_phasors *self, uint32_t channel)
{
    return pq_phasors_basis(self) + (channel + 1u) * pq_phasors_states(self);
}

/* The first byte after the model's arrays. */
static inline void *pq_phasors_end(pq_phasors *self)
{
    return (unsigned char *)self + PQ_PHASORS_BYTES(self->channels, self->order_count);
}

pq_status pq_phasors_check(const pq_phasors_config *config);

/* Needs a checked configuration and zeroed memory. */
void pq_phasors_start(pq_phasors *self, const pq_phasors_config *config);

/* How far an order turns in a sample; a whole turn is 2^31. */
uint32_t pq_phasors_half_step(const pq_phasors *self, float order);

/* Writes the cosine and the negated sine of a phase. */
void pq_phasors_project(uint32_t phase, float *pair);

/* Fills the basis for the next sample, and moves each DC level along its slope. */
void pq_phasors_predict(pq_phasors *self);

/* What a channel's estimate makes of this sample, in per unit. */
float pq_phasors_fitted(pq_phasors *self, uint32_t channel);

/* Writes one channel's outputs for sample number `row` of the block. */
void pq_phasors_report(pq_phasors *self, uint32_t channel, uint32_t flags, size_t row,
                       const pq_phasors_output *out);

/* Ends the sample. */
void pq_phasors_advance(pq_phasors *self);

/* Moves every channel by `gain` times its innovation, reports, and ends the sample. */
void pq_phasors_correct(pq_phasors *self, const float *gain, const float *samples, size_t row,
                        const pq_phasors_output *out);

PQ_END_DECLS
#endif
