"""The calls of csrc/kalman that no adapter makes."""

from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.math cimport NAN
from libc.stdint cimport uint8_t, uint32_t

from pyembedpq._core.base cimport address, check, floats, pq_status

import numpy as np


cdef extern from "pq.h" nogil:
    ctypedef struct pq_harmonics:
        uint32_t states, stride
    void pq_harmonics_set_frequency(void *, float)
    const float *pq_harmonics_gain(const pq_harmonics *)
    const float *pq_harmonics_factor(const pq_harmonics *)

    void *pq_enkf_model(void *)
    void *pq_rls_model(void *)
    void *pq_dft_model(void *)
    void pq_phasors_set_frequency(void *, float)
    float pq_phasors_frequency(const void *)
    void pq_ukf_harmonics_set_frequency(void *, float)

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
    size_t pq_ukf_bytes(const void *)
    pq_status pq_ukf_init(void *, size_t, const void *)
    pq_status pq_ukf_set(pq_ukf *, const float *, const float *)
    void pq_ukf_process(pq_ukf *, const pq_ukf_model *, const float *, size_t, pq_ukf_output *)


cdef matrix_at(const float *first, size_t rows, size_t columns):
    """A view of the C's floats, not a copy."""
    held = PyMemoryView_FromMemory(<char *>first, rows * columns * sizeof(float), PyBUF_WRITE)
    return np.frombuffer(held, np.float32).reshape(rows, columns)


def harmonics_set_frequency(memory, float hz):
    pq_harmonics_set_frequency(address(memory, 0), hz)


def harmonics_gain_and_factor(memory):
    cdef pq_harmonics *kernel = <pq_harmonics *>address(memory, sizeof(pq_harmonics))
    gain = matrix_at(pq_harmonics_gain(kernel), 1, kernel.states)[0]
    factor = matrix_at(pq_harmonics_factor(kernel), kernel.states, kernel.stride)
    return gain.copy(), factor[:, : kernel.states].copy()


cdef void *phasors_in(str adapter, memory) except NULL:
    if adapter == "enkf":
        return pq_enkf_model(address(memory, 0))
    if adapter == "rls":
        return pq_rls_model(address(memory, 0))
    if adapter == "dft":
        return pq_dft_model(address(memory, 0))
    raise SystemError(f"{adapter} holds no pq_phasors")


def phasors_set_frequency(str adapter, memory, float hz):
    pq_phasors_set_frequency(phasors_in(adapter, memory), hz)


def phasors_frequency(str adapter, memory):
    return pq_phasors_frequency(phasors_in(adapter, memory))


def ukf_harmonics_set_frequency(memory, float hz):
    pq_ukf_harmonics_set_frequency(address(memory, 0), hz)


# pq_ukf calls a model written in Python, so it has no adapter and cannot run on a board.

cdef class Callbacks:
    """Carries Python functions through C, and the first exception that they raise back out."""

    cdef object transition, observe, error
    cdef size_t states, measurements

    cdef void apply(self, function, const float *points, size_t count, float *out,
                    size_t width) noexcept:
        if self.error is None:
            try:
                matrix_at(out, count, width)[...] = function(matrix_at(points, count, self.states))
            except BaseException as error:
                self.error = error
        if self.error is not None:
            out[0] = NAN


cdef void transition(void *context, float *points, size_t count) noexcept with gil:
    cdef Callbacks model = <Callbacks>context
    model.apply(model.transition, points, count, points, model.states)


cdef void observe(void *context, const float *points, size_t count, float *out) noexcept with gil:
    cdef Callbacks model = <Callbacks>context
    model.apply(model.observe, points, count, out, model.measurements)


def ukf_bytes(bytes config):
    return pq_ukf_bytes(address(config, sizeof(pq_ukf_config)))


def ukf_init(memory, bytes config, state, root):
    cdef pq_ukf *ukf = <pq_ukf *>address(memory, 0)
    check(pq_ukf_init(ukf, len(memory), address(config, sizeof(pq_ukf_config))))
    check(pq_ukf_set(ukf, floats(state, ukf.states), floats(root, ukf.states * ukf.states)))


def ukf_process(memory, f, h, process_root, noise_root, measured, state, deviation, predicted,
                flags):
    cdef pq_ukf *ukf = <pq_ukf *>address(memory, sizeof(pq_ukf))
    cdef size_t n = ukf.states, m = ukf.measurements, steps = len(measured)
    cdef Callbacks callbacks = Callbacks()
    callbacks.transition, callbacks.observe, callbacks.states, callbacks.measurements = f, h, n, m
    work = np.zeros(PQ_UKF_WORK_FLOATS(n, m), np.float32)
    cdef pq_ukf_model model = pq_ukf_model(
        transition, observe, <void *>callbacks, floats(process_root, n * n),
        floats(noise_root, m * m), floats(work, 0))
    cdef pq_ukf_output out = pq_ukf_output(
        floats(state, steps * n), floats(deviation, steps * n), floats(predicted, steps * m),
        <uint8_t *>address(flags, steps))
    cdef const float *rows = floats(measured, steps * m)
    with nogil:
        pq_ukf_process(ukf, &model, rows, steps, &out)
    if callbacks.error is not None:
        raise callbacks.error
