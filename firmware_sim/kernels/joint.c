#include "phasors.h"
#include "pq_joint.h"

static size_t channels(const void *config) { return model_channels(config); }

static void process(pq_call *call)
{
    pq_joint_output out;
    if (begin_tracker(call, &out)) pq_joint_process(call->state, call->samples, call->count, &out);
}

PQ_ADAPTER(joint, pq_joint, 19, 0);
