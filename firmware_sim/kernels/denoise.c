#include "adapter.h"
#include "pq_denoise.h"

static size_t channels(const void *config) { return (void)config, 1; }

static void process(pq_call *call)
{
    pq_denoise_output out;

    out.denoised = pq_call_output(call, call->count * sizeof(float));
    out.flags = pq_call_output(call, call->count);
    if (pq_call_begin(call)) pq_denoise_process(call->state, call->samples, call->count, &out);
}

PQ_ADAPTER(denoise, pq_denoise, 21, 0);
