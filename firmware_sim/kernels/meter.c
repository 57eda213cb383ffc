#include "meter_records.h"

static size_t channels(const void *config) { return ((const pq_meter_config *)config)->channels; }

static void process(pq_call *call)
{
    const pq_meter_config *config = call->config;
    const size_t cycles = 1u + call->count / ((size_t)config->rate_hz / config->nominal_hz);
    pq_meter_records records;
    pq_record_sink sink;

    /* A cycle holds two Pinst, its share of the phasors and, at the very most, an event for every
     * half-cycle RMS. The rest is for what may all end at once. */
    if (!pq_meter_records_begin(&records, call, ~0u, 4u + cycles / 7u,
                                8u + cycles * (12u + config->report_rate / 40u)))
        return;
    sink.take = pq_meter_records_take;
    sink.context = &records;
    pq_meter_process(call->state, call->samples, call->count, &sink);
    pq_meter_records_end(&records, call);
}

PQ_ADAPTER(meter, pq_meter, 40, 0);
