#include "phasors.h"
#include "pq_dft.h"

static size_t channels(const void *config) { return model_channels(config); }

static void process(pq_call *call)
{
    pq_phasors_output out;
    if (begin_estimator(call, &out)) pq_dft_process(call->state, call->samples, call->count, &out);
}

PQ_ADAPTER(dft, pq_dft, 18, 0);
