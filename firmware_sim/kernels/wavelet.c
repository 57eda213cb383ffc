#include "adapter.h"
#include "pq_wavelet.h"

static size_t channels(const void *config)
{
    (void)config;
    return 1;
}

/* Reserves the most that a level may give, so that the room needed is the same for every block. */
static float *band(pq_call *call, size_t level)
{
    const pq_wavelet *bank = call->state;
    size_t most = level < bank->levels ? (call->count >> (level + 1u)) + 1u : 0;
    float *values = pq_call_output(call, most * sizeof(float));

    pq_call_keep(call, values, pq_wavelet_count(bank, level, call->count) * sizeof(float));
    return values;
}

static void process(pq_call *call)
{
    pq_wavelet *bank = call->state;
    pq_wavelet_output out;
    size_t level;

    out.approximation = band(call, bank->levels - 1u);
    for (level = 0; level < PQ_WAVELET_MAX_LEVELS; level++) out.details[level] = band(call, level);
    if (pq_call_begin(call)) pq_wavelet_process(bank, call->samples, call->count, &out);
}

PQ_ADAPTER(wavelet, pq_wavelet, 4, 0);
