#include "phasors.h"
#include "pq_ukf_harmonics.h"

static size_t channels(const void *config) { return model_channels(config); }

static void process(pq_call *call)
{
    pq_phasors_output out;
    if (!begin_estimator(call, &out)) return;
    pq_ukf_harmonics_process(call->state, call->samples, call->count, &out);
}

PQ_ADAPTER(ukf, pq_ukf_harmonics, 32, 0);
