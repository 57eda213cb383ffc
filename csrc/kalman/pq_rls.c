#define PQ_NO_FUSION 1
#include "pq_rls.h"

#include "pq_math.h"
#include "pq_phasors_step.h"

/* The limits of a configuration. */
#define MIN_FORGETTING 0.5f /* a memory of two samples */
#define MIN_INITIAL_DIAGONAL 1e-3f
#define MAX_INITIAL_DIAGONAL 1e9f

static pq_status check(const pq_rls_config *config)
{
    pq_status status = config ? pq_phasors_check(&config->model) : PQ_ERROR_NULL;

    if (status != PQ_OK) return status;
    if (!pq_within(config->forgetting, MIN_FORGETTING, 1.0f)) return PQ_ERROR_FORGETTING;
    if (!pq_within(config->lms_step, 0.0f, 1.0f)) return PQ_ERROR_STEP_SIZE;
    return pq_within(config->initial, MIN_INITIAL_DIAGONAL, MAX_INITIAL_DIAGONAL)
               ? PQ_OK
               : PQ_ERROR_INITIAL_STATE;
}

size_t pq_rls_bytes(const pq_rls_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_RLS_BYTES(config->model.channels, config->model.order_count);
}

pq_status pq_rls_init(pq_rls *self, size_t bytes, const pq_rls_config *config)
{
    pq_status status = check(config);
    uint32_t states, i;
    float *d;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_rls_bytes(config));
    if (status != PQ_OK) return status;
    self->inverse_forgetting = 1.0f / config->forgetting;
    self->lms_step = pq_flush(config->lms_step);
    self->initial = config->initial;
    pq_phasors_init(pq_rls_model(self), &config->model);
    states = pq_phasors_states(pq_rls_model(self));
    d = (float *)pq_phasors_end(pq_rls_model(self)) + states;
    for (i = 0; i < states; i++) d[i] = config->initial;
    return PQ_OK;
}

void pq_rls_process(pq_rls *self, const float *samples, size_t count, const pq_phasors_output *out)
{
    pq_phasors *model = pq_rls_model(self);
    const float *basis = pq_phasors_basis(model);
    uint32_t states = pq_phasors_states(model), i;
    float *gain = pq_phasors_end(model), *d = gain + states, *u = d + states;
    float basis_power = (float)(model->order_count + 1u);
    size_t row;

    for (row = 0; row < count; row++) {
        float innovation_variance, step;

        pq_phasors_predict(model);
        /* The DC level follows its slope. */
        u[PQ_UD_ABOVE(states) - 1u] += model->cycles_per_sample;
        for (i = 0; i < states; i++) d[i] = pq_min(d[i] * self->inverse_forgetting, self->initial);
        innovation_variance = pq_ud_update(u, d, states, basis, 1.0f, gain);
        /* The LMS step works on what the RLS step leaves, which is the innovation over its
         * variance. */
        step = self->lms_step / (basis_power * innovation_variance);
        for (i = 0; step > 0.0f && i < states; i++) gain[i] = pq_flush(gain[i] + step * basis[i]);
        pq_phasors_correct(model, gain, samples, row, out);
    }
}
