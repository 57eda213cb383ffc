#include "adapter.h"
#include "pq_frequency.h"

static size_t channels(const void *config)
{
    return ((const pq_frequency_config *)config)->channels;
}

static void process(pq_call *call)
{
    pq_frequency_output out;

    out.frequency_hz = pq_call_output(call, call->count * sizeof(float));
    out.rocof_hz_s = pq_call_output(call, call->count * sizeof(float));
    out.flags = pq_call_output(call, call->count);
    if (pq_call_begin(call)) pq_frequency_process(call->state, call->samples, call->count, &out);
}

PQ_ADAPTER(frequency, pq_frequency, 3, 0);
