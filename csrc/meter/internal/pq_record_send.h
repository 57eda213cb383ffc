/* Part of the meter: how its parts send a record, and the sizes of the short records. */
#ifndef PQ_RECORD_SEND_H
#define PQ_RECORD_SEND_H

#include "pq_record.h"

/* pq_record.h says what these values are. */
#define PQ_PHASOR_COMMON_VALUES 2u /* frequency and ROCOF */
#define PQ_PHASOR_VALUES(channels) (PQ_PHASOR_COMMON_VALUES + 2u * (channels))
#define PQ_POSITIVE_SEQUENCE_VALUES 2u
#define PQ_RAPID_CHANGE_VALUES 2u
#define PQ_VOLTAGE_EVENT_VALUES 3u

/* In both of these, `sink` may be null. */
static inline void pq_record_pass(const pq_record_sink *sink, const pq_record *record,
                                  const float *values)
{
    if (sink && sink->take) sink->take(sink->context, record, values);
}

static inline void pq_record_send(const pq_record_sink *sink, uint32_t kind, uint32_t flags,
                                  uint64_t start, uint64_t end, const float *values, uint32_t count)
{
    pq_record record;

    record.start = start;
    record.end = end;
    record.kind = (uint16_t)kind;
    record.flags = (uint16_t)flags;
    record.count = count;
    pq_record_pass(sink, &record, values);
}

#endif
