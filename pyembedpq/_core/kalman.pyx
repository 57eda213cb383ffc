"""The monitor and the kernels that it is made of. Callers size the arrays."""

from libc.stdint cimport uint8_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc

from pyembedpq._core.base cimport bytes_of, check, config_of, floats_of, pq_status


cdef extern from "pq_synthesis.h" nogil:
    ctypedef struct pq_wavelet_config:
        pass
    ctypedef struct pq_wavelet:
        uint32_t levels, phase
    ctypedef struct pq_synthesis:
        uint32_t levels, phase
    ctypedef struct pq_wavelet_output:
        float *approximation
        float *details[12]
    ctypedef struct pq_synthesis_input:
        const float *approximation
        const float *details[12]
    size_t pq_wavelet_bytes(const pq_wavelet_config *)
    pq_status pq_wavelet_init(pq_wavelet *, size_t, const pq_wavelet_config *)
    void pq_wavelet_process(pq_wavelet *, const float *, size_t, const pq_wavelet_output *)
    size_t pq_synthesis_bytes(const pq_wavelet_config *)
    pq_status pq_synthesis_init(pq_synthesis *, size_t, const pq_wavelet_config *)
    void pq_synthesis_process(pq_synthesis *, const pq_synthesis_input *, size_t, float *)


cdef extern from "pq_monitor.h" nogil:
    ctypedef struct pq_harmonics_config:
        pass
    ctypedef struct pq_harmonics:
        uint32_t channels, states, stride
    ctypedef struct pq_harmonics_output:
        float *fitted
        float *fundamental_rms
        uint8_t *flags
        float *phasors
        float *dc
    size_t pq_harmonics_bytes(const pq_harmonics_config *)
    pq_status pq_harmonics_init(pq_harmonics *, size_t, const pq_harmonics_config *)
    void pq_harmonics_process(pq_harmonics *, const float *, size_t, const pq_harmonics_output *)
    void pq_harmonics_set_frequency(pq_harmonics *, float)
    const float *pq_harmonics_gain(const pq_harmonics *)
    const float *pq_harmonics_factor(const pq_harmonics *)

    ctypedef struct pq_frequency_config:
        pass
    ctypedef struct pq_frequency:
        pass
    ctypedef struct pq_frequency_output:
        float *frequency_hz
        float *rocof_hz_s
        uint8_t *flags
    size_t pq_frequency_bytes(const pq_frequency_config *)
    pq_status pq_frequency_init(pq_frequency *, size_t, const pq_frequency_config *)
    void pq_frequency_process(pq_frequency *, const float *, size_t, const pq_frequency_output *)

    ctypedef struct pq_event:
        pass
    ctypedef struct pq_monitor_config:
        pass
    ctypedef struct pq_monitor:
        uint64_t samples
    ctypedef struct pq_monitor_output:
        float *fitted
        float *fundamental_rms
        float *rms
        uint8_t *flags
        float *frequency_hz
        float *rocof_hz_s
        float *phase_rad
        float *phasors
        size_t phasor_step
        pq_event *events
        size_t event_capacity
    size_t pq_monitor_bytes(const pq_monitor_config *)
    pq_status pq_monitor_init(pq_monitor *, size_t, const pq_monitor_config *)
    size_t pq_monitor_process(pq_monitor *, const float *, size_t, const pq_monitor_output *)
    size_t pq_monitor_most_events(const pq_monitor *, size_t)
    void pq_monitor_skip(pq_monitor *, uint64_t)
    size_t pq_monitor_open_events(const pq_monitor *, pq_event *)


def harmonics_bytes(bytes config):
    return pq_harmonics_bytes(<const pq_harmonics_config *>config_of(config, sizeof(pq_harmonics_config)))


def harmonics_init(unsigned char[::1] memory, bytes config):
    cdef const void *fields = config_of(config, sizeof(pq_harmonics_config))
    cdef pq_status status
    with nogil:
        status = pq_harmonics_init(<pq_harmonics *>&memory[0], memory.shape[0], <const pq_harmonics_config *>fields)
    check(status)


def harmonics_process(unsigned char[::1] memory, const float[::1] samples, float[::1] fitted,
                      float[::1] fundamental_rms, unsigned char[::1] flags, float[::1] phasors,
                      float[::1] dc):
    cdef pq_harmonics *kernel = <pq_harmonics *>&memory[0]
    cdef size_t count = samples.shape[0] // kernel.channels
    cdef pq_harmonics_output out = pq_harmonics_output(
        floats_of(fitted), floats_of(fundamental_rms), bytes_of(flags), floats_of(phasors), floats_of(dc)
    )
    with nogil:
        pq_harmonics_process(kernel, &samples[0], count, &out)


def harmonics_set_frequency(unsigned char[::1] memory, float hz):
    pq_harmonics_set_frequency(<pq_harmonics *>&memory[0], hz)


def harmonics_covariance(unsigned char[::1] memory, float[::1] gain, float[::1] factor):
    cdef pq_harmonics *kernel = <pq_harmonics *>&memory[0]
    cdef size_t row, column
    for row in range(kernel.states):
        gain[row] = pq_harmonics_gain(kernel)[row]
        for column in range(kernel.states):
            factor[row * kernel.states + column] = pq_harmonics_factor(kernel)[row * kernel.stride + column]


def frequency_bytes(bytes config):
    return pq_frequency_bytes(<const pq_frequency_config *>config_of(config, sizeof(pq_frequency_config)))


def frequency_init(unsigned char[::1] memory, bytes config):
    cdef const void *fields = config_of(config, sizeof(pq_frequency_config))
    cdef pq_status status
    with nogil:
        status = pq_frequency_init(<pq_frequency *>&memory[0], memory.shape[0], <const pq_frequency_config *>fields)
    check(status)


def frequency_process(unsigned char[::1] memory, const float[::1] samples, float[::1] frequency_hz,
                      float[::1] rocof_hz_s, unsigned char[::1] flags):
    cdef pq_frequency_output out = pq_frequency_output(
        floats_of(frequency_hz), floats_of(rocof_hz_s), bytes_of(flags)
    )
    with nogil:
        pq_frequency_process(<pq_frequency *>&memory[0], &samples[0], frequency_hz.shape[0], &out)


def monitor_bytes(bytes config):
    return pq_monitor_bytes(<const pq_monitor_config *>config_of(config, sizeof(pq_monitor_config)))


def monitor_init(unsigned char[::1] memory, bytes config):
    cdef const void *fields = config_of(config, sizeof(pq_monitor_config))
    cdef pq_status status
    with nogil:
        status = pq_monitor_init(<pq_monitor *>&memory[0], memory.shape[0], <const pq_monitor_config *>fields)
    check(status)


def monitor_process(unsigned char[::1] memory, float[::1] phasors, size_t phasor_step,
                    const float[::1] samples, float[::1] fitted, float[::1] fundamental_rms,
                    float[::1] rms, unsigned char[::1] flags, float[::1] phase_rad,
                    float[::1] frequency_hz, float[::1] rocof_hz_s):
    cdef pq_monitor *kernel = <pq_monitor *>&memory[0]
    cdef size_t count = frequency_hz.shape[0], ended, capacity = pq_monitor_most_events(kernel, count)
    cdef pq_event *events = <pq_event *>malloc(capacity * sizeof(pq_event))
    cdef pq_monitor_output out = pq_monitor_output(
        floats_of(fitted), floats_of(fundamental_rms), floats_of(rms), bytes_of(flags),
        floats_of(frequency_hz), floats_of(rocof_hz_s), floats_of(phase_rad), floats_of(phasors),
        phasor_step, events, capacity
    )
    if events == NULL:
        raise MemoryError
    try:
        with nogil:
            ended = pq_monitor_process(kernel, &samples[0], count, &out)
        return (<char *>events)[:min(ended, capacity) * sizeof(pq_event)]
    finally:
        free(events)


def monitor_samples(unsigned char[::1] memory):
    return (<pq_monitor *>&memory[0]).samples


def monitor_skip(unsigned char[::1] memory, uint64_t count):
    pq_monitor_skip(<pq_monitor *>&memory[0], count)


def monitor_open_events(unsigned char[::1] memory):
    cdef pq_event events[4]
    cdef size_t count = pq_monitor_open_events(<pq_monitor *>&memory[0], events)
    return (<char *>events)[:count * sizeof(pq_event)]


def wavelet_bytes(bytes config):
    return pq_wavelet_bytes(<const pq_wavelet_config *>config_of(config, sizeof(pq_wavelet_config)))


def wavelet_init(unsigned char[::1] memory, bytes config):
    check(pq_wavelet_init(<pq_wavelet *>&memory[0], memory.shape[0],
                          <const pq_wavelet_config *>config_of(config, sizeof(pq_wavelet_config))))


def wavelet_phase(unsigned char[::1] memory):
    return (<pq_wavelet *>&memory[0]).phase


def wavelet_process(unsigned char[::1] memory, const float[::1] samples, list bands):
    cdef pq_wavelet *kernel = <pq_wavelet *>&memory[0]
    cdef const float *first = floats_of(samples)
    cdef pq_wavelet_output out
    for level in range(kernel.levels):
        out.details[level] = floats_of(bands[level])
    out.approximation = floats_of(bands[kernel.levels])
    with nogil:
        pq_wavelet_process(kernel, first, samples.shape[0], &out)


def synthesis_bytes(bytes config):
    return pq_synthesis_bytes(<const pq_wavelet_config *>config_of(config, sizeof(pq_wavelet_config)))


def synthesis_init(unsigned char[::1] memory, bytes config):
    check(pq_synthesis_init(<pq_synthesis *>&memory[0], memory.shape[0],
                            <const pq_wavelet_config *>config_of(config, sizeof(pq_wavelet_config))))


def synthesis_phase(unsigned char[::1] memory):
    return (<pq_synthesis *>&memory[0]).phase


def synthesis_process(unsigned char[::1] memory, list bands, float[::1] samples):
    cdef pq_synthesis *kernel = <pq_synthesis *>&memory[0]
    cdef float *first = floats_of(samples)
    cdef pq_synthesis_input given
    for level in range(kernel.levels):
        given.details[level] = floats_of(bands[level])
    given.approximation = floats_of(bands[kernel.levels])
    with nogil:
        pq_synthesis_process(kernel, &given, samples.shape[0], first)
