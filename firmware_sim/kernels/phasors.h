/* What the adapters of the kernels built on pq_phasors share. */
#ifndef PQ_KERNELS_PHASORS_H
#define PQ_KERNELS_PHASORS_H

#include "adapter.h"
#include "pq_joint.h"

/* Each of their configurations begins with the model's. */
static inline size_t model_channels(const void *config)
{
    return ((const pq_phasors_config *)config)->channels;
}

/* Reserves an estimator's outputs, and returns what pq_call_begin does. */
static inline int begin_estimator(pq_call *call, pq_phasors_output *out)
{
    const pq_phasors_config *model = call->config;
    size_t values = call->count * model->channels, extras = call->extras ? values : 0;

    out->fitted = pq_call_output(call, values * sizeof(float));
    out->fundamental_rms = pq_call_output(call, values * sizeof(float));
    out->flags = pq_call_output(call, values);
    out->phasors = pq_call_output(call, extras * model->order_count * 2u * sizeof(float));
    out->dc = pq_call_output(call, extras * sizeof(float));
    return pq_call_begin(call);
}

/* The same for a tracker. */
static inline int begin_tracker(pq_call *call, pq_joint_output *out)
{
    out->frequency_hz = pq_call_output(call, call->count * sizeof(float));
    out->rocof_hz_s = pq_call_output(call, call->count * sizeof(float));
    out->flags = pq_call_output(call, call->count);
    return pq_call_begin(call);
}

#endif
