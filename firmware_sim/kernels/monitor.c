#include "adapter.h"
#include "pq_monitor_internal.h"

static size_t channels(const void *config) { return ((const pq_monitor_config *)config)->channels; }

static size_t phasor_rows(const pq_call *call)
{
    const pq_monitor *monitor = call->state;
    const size_t step = call->phasor_step;

    if (!call->extras) return 0;
    return (call->count + step - 1u - pq_monitor_until_multiple(monitor->samples, step)) / step;
}

static void process(pq_call *call)
{
    const pq_model *model = &((const pq_monitor_config *)call->config)->model;
    const size_t values = call->count * channels(call->config), costly = call->extras ? values : 0;
    const size_t cycle = (size_t)(model->rate_hz / model->nominal_hz);
    const size_t phasors = phasor_rows(call) * channels(call->config) * model->order_count;
    pq_monitor_output out;
    uint8_t *confirmed;
    size_t ended;

    out.fitted = pq_call_output(call, values * sizeof(float));
    out.fundamental_rms = pq_call_output(call, values * sizeof(float));
    out.rms = pq_call_output(call, values * sizeof(float));
    out.flags = pq_call_output(call, values);
    out.frequency_hz = pq_call_output(call, call->count * sizeof(float));
    out.rocof_hz_s = pq_call_output(call, call->count * sizeof(float));
    out.phase_rad = pq_call_output(call, costly * sizeof(float));
    out.phasors = pq_call_output(call, phasors * 2u * sizeof(float));
    out.phasor_step = call->phasor_step;
    out.event_capacity = PQ_MONITOR_MOST_EVENTS(call->count, cycle);
    out.events = pq_call_output(call, out.event_capacity * sizeof(pq_event));
    confirmed = pq_call_output(call, values);
    if (!pq_call_begin(call)) return;
    if (call->gap) pq_monitor_skip(call->state, call->gap);
    ended = pq_monitor_process_confirmed(call->state, call->samples, call->count, &out, confirmed);
    pq_call_keep(call, out.events, ended * sizeof(pq_event));
}

PQ_ADAPTER(monitor, pq_monitor, 1, 1);
