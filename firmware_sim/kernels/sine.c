#include "phasors.h"
#include "pq_sine.h"

static size_t channels(const void *config) { return (void)config, 1; }

static void process(pq_call *call)
{
    pq_joint_output out;
    if (begin_tracker(call, &out)) pq_sine_process(call->state, call->samples, call->count, &out);
}

PQ_ADAPTER(sine, pq_sine, 20, 0);
