/* The two outputs of both meter adapters: every record's header, and all their values. */
#ifndef PQ_METER_RECORDS_H
#define PQ_METER_RECORDS_H

#include "adapter.h"
#include "pq_meter.h"

typedef struct {
    pq_record *headers;
    float *values;
    size_t header_count, header_capacity, value_count, value_capacity;
    uint32_t kinds; /* a bit for each kind to keep */
} pq_meter_records;

/* The sink's time counts in the call's, so it copies four values at a time. */
static inline void pq_meter_records_copy(float *to, const float *from, size_t count)
{
    typedef struct {
        float values[4];
    } four;

    for (; count >= 4u; count -= 4u, to += 4, from += 4) *(four *)to = *(const four *)from;
    while (count--) *to++ = *from++;
}

static inline void pq_meter_records_take(void *context, const pq_record *record,
                                         const float *values)
{
    pq_meter_records *self = (pq_meter_records *)context;
    size_t first_value = self->value_count;
    pq_record *header;

    if (!(self->kinds >> record->kind & 1u)) return;
    self->header_count++; /* also with no room left, so that pq_call_keep() tells of the loss */
    self->value_count += record->count;
    if (self->header_count > self->header_capacity || self->value_count > self->value_capacity)
        return;
    header = self->headers + self->header_count - 1u;
    header->start = record->start;
    header->end = record->end;
    header->kind = record->kind;
    header->flags = record->flags;
    header->count = record->count;
    pq_meter_records_copy(self->values + first_value, values, record->count);
}

/* Reserves room for `large` records of a window's size and `small` ones of a phasor report's, which
 * is the largest of the others. Then it starts the timing of the call. */
static inline int pq_meter_records_begin(pq_meter_records *self, pq_call *call, uint32_t kinds,
                                         size_t large, size_t small)
{
    const pq_meter_config *config = (const pq_meter_config *)call->config;

    self->kinds = kinds;
    self->header_count = self->value_count = 0;
    self->header_capacity = large + small;
    self->value_capacity = large * PQ_WINDOW_VALUES(config->orders, config->channels) +
                           small * PQ_PHASOR_VALUES(config->channels);
    self->headers = (pq_record *)pq_call_output(call, self->header_capacity * sizeof(pq_record));
    self->values = (float *)pq_call_output(call, self->value_capacity * sizeof(float));
    return pq_call_begin(call);
}

static inline void pq_meter_records_end(const pq_meter_records *self, pq_call *call)
{
    pq_call_keep(call, self->headers, self->header_count * sizeof(pq_record));
    pq_call_keep(call, self->values, self->value_count * sizeof(float));
}

#endif
