# pq_ukf with a model written in Python, and pq_ukf_harmonics.

from libc.math cimport NAN
from libc.stdint cimport uint8_t, uint32_t

from .base cimport bytes_of, check, config_of, floats_of, pq_status

import numpy as np


cdef extern from "pq_ukf.h" nogil:
    ctypedef struct pq_ukf_config:
        pass
    ctypedef struct pq_ukf:
        uint32_t states, measurements
    ctypedef struct pq_ukf_model:
        void (*transition)(void *, float *, size_t) noexcept
        void (*observe)(void *, const float *, size_t, float *) noexcept
        void *context
        const float *process_root
        const float *noise_root
        float *work
    ctypedef struct pq_ukf_output:
        float *state
        float *deviation
        float *predicted
        uint8_t *flags
    size_t PQ_UKF_WORK_FLOATS(size_t, size_t)
    size_t pq_ukf_bytes(const pq_ukf_config *)
    pq_status pq_ukf_init(pq_ukf *, size_t, const pq_ukf_config *)
    pq_status pq_ukf_set(pq_ukf *, const float *, const float *)
    void pq_ukf_process(pq_ukf *, const pq_ukf_model *, const float *, size_t, pq_ukf_output *)


cdef extern from "pq_ukf_harmonics.h" nogil:
    ctypedef struct pq_ukf_harmonics_config:
        pass
    ctypedef struct pq_ukf_harmonics:
        uint32_t channels
    ctypedef struct pq_phasors_output:
        float *fitted
        float *fundamental_rms
        uint8_t *flags
        float *phasors
        float *dc
    size_t pq_ukf_harmonics_bytes(const pq_ukf_harmonics_config *)
    pq_status pq_ukf_harmonics_init(pq_ukf_harmonics *, size_t, const pq_ukf_harmonics_config *)
    void pq_ukf_harmonics_process(pq_ukf_harmonics *, const float *, size_t, pq_phasors_output *)
    void pq_ukf_harmonics_set_frequency(pq_ukf_harmonics *, float)


cdef class Model:
    """Carries Python functions through C, and the first exception that they raise back out."""

    cdef object transition, observe, error
    cdef size_t states, measurements

    cdef void apply(self, function, const float *points, size_t count, float *out,
                    size_t width) noexcept:
        try:
            rows = function(np.asarray(<float[:count, :self.states]><float *>points))
            np.asarray(<float[:count, :width]>out)[...] = rows
        except BaseException as error:
            self.error = error


cdef void transition(void *context, float *points, size_t count) noexcept with gil:
    cdef Model model = <Model>context
    if model.error is None:
        model.apply(model.transition, points, count, points, model.states)
    if model.error is not None:
        points[0] = NAN


cdef void observe(void *context, const float *points, size_t count, float *out) noexcept with gil:
    cdef Model model = <Model>context
    if model.error is None:
        model.apply(model.observe, points, count, out, model.measurements)
    if model.error is not None:
        out[0] = NAN


def size(bytes config):
    return pq_ukf_bytes(<const pq_ukf_config *>config_of(config, sizeof(pq_ukf_config)))


def init(unsigned char[::1] memory, bytes config):
    check(pq_ukf_init(<pq_ukf *>&memory[0], memory.shape[0],
                      <const pq_ukf_config *>config_of(config, sizeof(pq_ukf_config))))


def set_estimate(unsigned char[::1] memory, const float[::1] state, const float[:, ::1] root):
    check(pq_ukf_set(<pq_ukf *>&memory[0], &state[0], &root[0, 0]))


def process(unsigned char[::1] memory, f, h, const float[:, ::1] process_root,
            const float[:, ::1] noise_root, const float[::1] measured, float[::1] state,
            float[::1] deviation, float[::1] predicted, unsigned char[::1] flags):
    cdef pq_ukf *ukf = <pq_ukf *>&memory[0]
    cdef Model carrier = Model()
    carrier.transition, carrier.observe = f, h
    carrier.states, carrier.measurements = ukf.states, ukf.measurements
    cdef float[::1] work = np.zeros(PQ_UKF_WORK_FLOATS(ukf.states, ukf.measurements), np.float32)
    cdef pq_ukf_model model = pq_ukf_model(
        transition, observe, <void *>carrier, &process_root[0, 0], &noise_root[0, 0], &work[0])
    cdef pq_ukf_output out = pq_ukf_output(
        floats_of(state), floats_of(deviation), floats_of(predicted), bytes_of(flags))
    cdef const float *rows = floats_of(measured)
    with nogil:
        pq_ukf_process(ukf, &model, rows, flags.shape[0], &out)
    if carrier.error is not None:
        raise carrier.error


cdef const pq_ukf_harmonics_config *harmonics_config(bytes config) except NULL:
    return <const pq_ukf_harmonics_config *>config_of(config, sizeof(pq_ukf_harmonics_config))


def harmonics_size(bytes config):
    return pq_ukf_harmonics_bytes(harmonics_config(config))


def harmonics_init(unsigned char[::1] memory, bytes config):
    check(pq_ukf_harmonics_init(<pq_ukf_harmonics *>&memory[0], memory.shape[0],
                                harmonics_config(config)))


def harmonics_set_frequency(unsigned char[::1] memory, float hz):
    pq_ukf_harmonics_set_frequency(<pq_ukf_harmonics *>&memory[0], hz)


def harmonics_process(unsigned char[::1] memory, const float[::1] samples, float[::1] fitted,
                      float[::1] fundamental_rms, unsigned char[::1] flags, float[::1] phasors,
                      float[::1] dc):
    cdef pq_ukf_harmonics *kernel = <pq_ukf_harmonics *>&memory[0]
    cdef pq_phasors_output out = pq_phasors_output(
        floats_of(fitted), floats_of(fundamental_rms), bytes_of(flags), floats_of(phasors),
        floats_of(dc))
    cdef size_t count = samples.shape[0] // kernel.channels
    with nogil:
        pq_ukf_harmonics_process(kernel, &samples[0], count, &out)
