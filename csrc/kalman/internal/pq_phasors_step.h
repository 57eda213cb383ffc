/* The parts of pq_phasors that only the estimators use: its arrays, and the steps of one sample.
 * pq_phasors.c defines them. */
#ifndef PQ_PHASORS_STEP_H
#define PQ_PHASORS_STEP_H

#include "pq_phasors.h"

PQ_BEGIN_DECLS

/* States are clamped to this, so that their squares stay finite. */
#define PQ_PHASORS_LARGEST_STATE_PU 1e10f
/* The range of the model's frequency over the nominal one. */
#define PQ_PHASORS_MIN_FREQUENCY_RATIO 0.5f
#define PQ_PHASORS_MAX_FREQUENCY_RATIO 2.0f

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
void pq_phasors_init(pq_phasors *self, const pq_phasors_config *config);

/* Half the step of an order's phase in one sample, which unlike the whole step cannot overflow. */
uint32_t pq_phasors_half_step(const pq_phasors *self, float order);

/* Writes a phase's two entries of the basis: its cosine and its negated sine. */
void pq_phasors_basis_pair(uint32_t phase, float *pair);

/* Fills the basis for the next sample, and moves each DC level along its slope. */
void pq_phasors_predict(pq_phasors *self);

/* The sample that a channel's estimate predicts, in per unit. */
float pq_phasors_fitted(pq_phasors *self, uint32_t channel);

/* Writes one channel's outputs for sample number `row` of the block. */
void pq_phasors_report(pq_phasors *self, uint32_t channel, uint32_t flags, size_t row,
                       const pq_phasors_output *out);

/* Ends the sample: advances the phases, and measures the frequency once a cycle. */
void pq_phasors_advance(pq_phasors *self);

/* Moves every channel by `gain` times its innovation, reports, and ends the sample. */
void pq_phasors_correct(pq_phasors *self, const float *gain, const float *samples, size_t row,
                        const pq_phasors_output *out);

PQ_END_DECLS
#endif
