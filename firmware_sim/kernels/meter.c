#include "meter_records.h"

/* Upper bounds on the records of a block, by its length in nominal cycles. */
#define MIN_CYCLES_PER_LARGE_RECORD 7u /* a window at 20 % over nominal, with its aggregates */
#define SMALL_RECORDS_PER_CYCLE 12u    /* two Pinst, and at most an event for each half-cycle RMS */
#define MIN_CYCLES_PER_SECOND 40u      /* turns the report rate into phasor reports a cycle */
/* Room for the records that may all end at one sample. */
#define EXTRA_LARGE_RECORDS 4u
#define EXTRA_SMALL_RECORDS 8u

static size_t channels(const void *config) { return ((const pq_meter_config *)config)->channels; }

static void process(pq_call *call)
{
    const pq_meter_config *config = call->config;
    const size_t cycles = 1u + call->count / ((size_t)config->rate_hz / config->nominal_hz);
    pq_meter_records records;
    pq_record_sink sink;

    if (!pq_meter_records_begin(
            &records, call, ~0u, EXTRA_LARGE_RECORDS + cycles / MIN_CYCLES_PER_LARGE_RECORD,
            EXTRA_SMALL_RECORDS +
                cycles * (SMALL_RECORDS_PER_CYCLE + config->report_rate / MIN_CYCLES_PER_SECOND)))
        return;
    sink.take = pq_meter_records_take;
    sink.context = &records;
    pq_meter_process(call->state, call->samples, call->count, &sink);
    pq_meter_records_end(&records, call);
}

PQ_ADAPTER(meter, pq_meter, 40, 0);
