"""The board application on the host: as the `sim` target, and as the measure of other boards."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t

from pyembedpq._core.base cimport bytes_of, check, config_of, floats_of, pq_status


cdef extern from "adapter.h" nogil:
    ctypedef struct pq_call:
        void *state
        const void *config
        const float *samples
        size_t count
        uint64_t gap
        int extras
        uint8_t *room
        size_t room_bytes, needed_bytes, packed_bytes

    ctypedef struct pq_adapter:
        uint8_t takes_gaps
        size_t config_bytes
        pq_status (*init)(void *, size_t, const void *)
        size_t (*state_bytes)(const void *)
        size_t (*channels)(const void *)

    const pq_adapter *pq_adapter_find(uint32_t number)
    int pq_call_run(pq_call *call, const pq_adapter *adapter)


cdef extern from *:
    """int pq_sim_serve(void);"""
    int pq_sim_serve() nogil


cdef const pq_adapter *find(uint32_t number) except NULL:
    cdef const pq_adapter *adapter = pq_adapter_find(number)
    if adapter == NULL:
        raise SystemError(f"this build has no adapter for kernel {number}")
    return adapter


def serve():
    with nogil:
        pq_sim_serve()


def describe(uint32_t number, bytes config):
    cdef const pq_adapter *adapter = find(number)
    cdef const void *settings = config_of(config, adapter.config_bytes)
    return adapter.state_bytes(settings), adapter.channels(settings), bool(adapter.takes_gaps)


def init(uint32_t number, unsigned char[::1] memory, bytes config):
    cdef const pq_adapter *adapter = find(number)
    check(adapter.init(&memory[0], memory.shape[0], config_of(config, adapter.config_bytes)))


def run(
    uint32_t number,
    unsigned char[::1] memory,
    bytes config,
    const float[::1] samples,
    uint64_t gap,
    bint extras,
    unsigned char[::1] room,
):
    cdef const pq_adapter *adapter = find(number)
    cdef pq_call call
    cdef int fitted
    call.state = &memory[0]
    call.config = config_of(config, adapter.config_bytes)
    call.samples = floats_of(samples)
    call.count = <size_t>samples.shape[0] // adapter.channels(call.config)
    call.gap = gap
    call.extras = extras
    call.room = bytes_of(room)
    call.room_bytes = room.shape[0]
    with nogil:
        fitted = pq_call_run(&call, adapter)
    return call.needed_bytes, call.packed_bytes if fitted else 0
