"""pq_meter, with its records gathered by kind."""

from libc.stdint cimport uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

from pyembedpq._core.base cimport bytes_of, check, config_of, floats_of, pq_status

cdef extern from "pq_meter.h" nogil:
    enum: PQ_RECORD_KINDS
    ctypedef struct pq_meter:
        uint32_t channels
    ctypedef struct pq_meter_config:
        pass
    ctypedef struct pq_record:
        uint16_t kind
        uint32_t count
    ctypedef struct pq_record_sink:
        void (*take)(void *, const pq_record *, const float *) noexcept nogil
        void *context
    ctypedef struct pq_event:
        uint64_t start
        float extreme_pu
        uint32_t channels
    ctypedef struct pq_events:
        pq_event event[3]
        uint32_t open
    const pq_events *pq_meter_events(const pq_meter *)
    size_t pq_meter_bytes(const pq_meter_config *)
    pq_status pq_meter_init(pq_meter *, size_t, const pq_meter_config *)
    void pq_meter_process(pq_meter *, const float *, size_t, const pq_record_sink *)

ctypedef struct Pile:
    char *data
    size_t used, room
    bint failed


cdef void take(void *context, const pq_record *record, const float *values) noexcept nogil:
    cdef Pile *pile = <Pile *>context + record.kind
    cdef size_t needed = pile.used + sizeof(pq_record) + record.count * sizeof(float)
    cdef void *grown
    if needed > pile.room:
        grown = realloc(pile.data, 2 * needed)
        if grown == NULL:
            pile.failed = True
            return
        pile.data, pile.room = <char *>grown, 2 * needed
    memcpy(pile.data + pile.used, record, sizeof(pq_record))
    memcpy(pile.data + pile.used + sizeof(pq_record), values, record.count * sizeof(float))
    pile.used = needed


cdef const pq_meter_config *settings(bytes config) except NULL:
    return <const pq_meter_config *>config_of(config, sizeof(pq_meter_config))


def size(bytes config):
    return pq_meter_bytes(settings(config))


def init(unsigned char[::1] memory, bytes config):
    check(pq_meter_init(<pq_meter *>bytes_of(memory), len(memory), settings(config)))


def open_events(unsigned char[::1] memory):
    cdef const pq_events *events = pq_meter_events(<pq_meter *>bytes_of(memory))
    cdef int k
    return [
        (k, events.event[k].channels, events.event[k].extreme_pu, events.event[k].start)
        for k in range(3)
        if events.open >> k & 1
    ]


def process(unsigned char[::1] memory, const float[::1] samples):
    cdef pq_meter *meter = <pq_meter *>bytes_of(memory)
    cdef const float *rows = floats_of(samples)
    cdef size_t count = samples.shape[0] // meter.channels
    cdef Pile piles[PQ_RECORD_KINDS]
    cdef pq_record_sink sink
    cdef int kind
    memset(piles, 0, sizeof(piles))
    sink.take, sink.context = take, piles
    with nogil:
        pq_meter_process(meter, rows, count, &sink)
    try:
        records = []
        for kind in range(PQ_RECORD_KINDS):
            if piles[kind].failed:
                raise MemoryError
            records.append(piles[kind].data[:piles[kind].used] if piles[kind].used else b"")
        return records
    finally:
        for kind in range(PQ_RECORD_KINDS):
            free(piles[kind].data)
