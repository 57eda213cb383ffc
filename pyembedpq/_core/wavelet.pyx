"""The calls of csrc/wavelet that no adapter makes: those of the inverse bank."""

from libc.stdint cimport uint32_t

from pyembedpq._core.base cimport address, check, floats, pq_status


cdef extern from "pq.h" nogil:
    enum: PQ_WAVELET_MAX_LEVELS
    ctypedef struct pq_wavelet_config:
        pass
    ctypedef struct pq_synthesis:
        uint32_t levels, phase
    ctypedef struct pq_synthesis_input:
        const float *approximation
        const float *details[PQ_WAVELET_MAX_LEVELS]
    size_t pq_synthesis_bytes(const void *)
    pq_status pq_synthesis_init(void *, size_t, const void *)
    void pq_synthesis_process(pq_synthesis *, const pq_synthesis_input *, size_t, float *)


def synthesis_bytes(bytes config):
    return pq_synthesis_bytes(address(config, sizeof(pq_wavelet_config)))


def synthesis_init(memory, bytes config):
    cdef const void *settings = address(config, sizeof(pq_wavelet_config))
    check(pq_synthesis_init(address(memory, 0), len(memory), settings))


def synthesis_phase(memory):
    return (<pq_synthesis *>address(memory, sizeof(pq_synthesis))).phase


def synthesis_process(memory, list bands, samples):
    cdef pq_synthesis *kernel = <pq_synthesis *>address(memory, sizeof(pq_synthesis))
    cdef size_t count = len(samples)
    cdef float *rebuilt = floats(samples, count)
    cdef pq_synthesis_input given
    for level in range(kernel.levels):
        given.details[level] = floats(bands[level], count >> (level + 1))
    given.approximation = floats(bands[kernel.levels], count >> kernel.levels)
    with nogil:
        pq_synthesis_process(kernel, &given, count, rebuilt)
