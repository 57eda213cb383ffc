#include "adapter.h"
#include "pq_harmonics.h"

static size_t channels(const void *config)
{
    return ((const pq_harmonics_config *)config)->channels;
}

static void process(pq_call *call)
{
    const pq_harmonics_config *config = call->config;
    const size_t values = call->count * config->channels, costly = call->extras ? values : 0;
    pq_harmonics_output out;

    out.fitted = pq_call_output(call, values * sizeof(float));
    out.fundamental_rms = pq_call_output(call, values * sizeof(float));
    out.flags = pq_call_output(call, values);
    out.phasors = pq_call_output(call, costly * config->model.order_count * 2u * sizeof(float));
    out.dc = pq_call_output(call, costly * sizeof(float));
    if (pq_call_begin(call)) pq_harmonics_process(call->state, call->samples, call->count, &out);
}

PQ_ADAPTER(harmonics, pq_harmonics, 2, 0);
