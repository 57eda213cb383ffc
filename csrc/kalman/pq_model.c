#include "pq_model.h"

#include "pq_math.h"

#define LARGEST_PU 1000.0f
#define DEFAULT_MEMORY_CYCLES 1.5f

static pq_status check_orders(const pq_model *model)
{
    if (model->order_count < 1 || model->order_count > PQ_MAX_ORDERS) return PQ_ERROR_ORDER_COUNT;
    for (size_t i = 0; i < model->order_count; i++) {
        float order = model->orders[i];
        if (!(order >= 0.01f && order * model->nominal_hz < 0.5f * model->rate_hz))
            return PQ_ERROR_ORDER;
        for (size_t j = 0; j < i; j++)
            if (model->orders[j] == order) return PQ_ERROR_ORDER_REPEATED;
    }
    return model->orders[0] == 1.0f ? PQ_OK : PQ_ERROR_NO_FUNDAMENTAL;
}

pq_status pq_model_check(const pq_model *model)
{
    pq_status status = pq_check_rate(model->rate_hz, model->nominal_hz);

    if (status == PQ_OK) status = check_orders(model);
    if (status != PQ_OK) return status;
    if (!(pq_abs(pq_model_start_hz(model) - model->nominal_hz) <=
          1.001f * PQ_FREQUENCY_SPAN * model->nominal_hz))
        return PQ_ERROR_FREQUENCY;
    if (!pq_within(model->noise_pu, 1e-7f, LARGEST_PU)) return PQ_ERROR_NOISE;
    if (model->dc && !pq_within(model->dc_decay_per_s, 0.0f, 10.0f * model->nominal_hz))
        return PQ_ERROR_DC_DECAY;
    if (model->memory_cycles != 0.0f && !pq_within(model->memory_cycles, 0.1f, 100.0f))
        return PQ_ERROR_PROCESS_NOISE;
    for (size_t j = 0; j < 2 * model->order_count; j++) {
        if (!pq_within(model->process_pu[j], 0.0f, LARGEST_PU) ||
            !pq_within(model->dc_process_pu[j % 2], 0.0f, LARGEST_PU))
            return PQ_ERROR_PROCESS_NOISE;
        if (!pq_within(model->initial_pu[j], -LARGEST_PU, LARGEST_PU) ||
            !pq_within(model->initial_deviation_pu[j], 0.0f, LARGEST_PU))
            return PQ_ERROR_INITIAL_STATE;
    }
    return PQ_OK;
}

float pq_model_process(const pq_model *model, size_t state)
{
    float cycle = model->rate_hz / model->nominal_hz;
    float memory = model->memory_cycles != 0.0f ? model->memory_cycles : DEFAULT_MEMORY_CYCLES;
    /* An error in a lone phasor shrinks by root(Q / 2R) a sample. */
    float shrink = 1.0f / (memory * cycle);

    if (state < 2 * model->order_count) {
        if (model->memory_cycles == 0.0f) return pq_flush(model->process_pu[state]);
        return PQ_SQRT2 * shrink * model->noise_pu;
    }
    if (model->dc_process_pu[state % 2] >= PQ_TINY) return model->dc_process_pu[state % 2];
    /* These put both poles of the DC term near the phasors'. */
    return (state % 2 ? shrink / memory : shrink) * PQ_SQRT2 * model->noise_pu;
}
