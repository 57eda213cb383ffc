# pq_enkf, pq_rls, pq_dft, pq_joint, pq_sine, pq_denoise, and the likelihood that `tune` uses.

from libc.stdint cimport uint8_t

from .base cimport bytes_of, check, config_of, floats_of, pq_status

import numpy as np


cdef extern from "pq_phasors.h" nogil:
    ctypedef struct pq_phasors:
        pass
    ctypedef struct pq_phasors_output:
        float *fitted
        float *fundamental_rms
        uint8_t *flags
        float *phasors
        float *dc
    void pq_phasors_set_frequency(pq_phasors *, float)
    float pq_phasors_frequency(const pq_phasors *)

cdef extern from "pq_enkf.h" nogil:
    ctypedef struct pq_enkf_config:
        pass
    size_t pq_enkf_bytes(const void *)
    pq_status pq_enkf_init(void *, size_t, const void *)
    void pq_enkf_process(void *, const float *, size_t, const pq_phasors_output *)
    pq_phasors *pq_enkf_model(void *)

cdef extern from "pq_rls.h" nogil:
    ctypedef struct pq_rls_config:
        pass
    size_t pq_rls_bytes(const void *)
    pq_status pq_rls_init(void *, size_t, const void *)
    void pq_rls_process(void *, const float *, size_t, const pq_phasors_output *)
    pq_phasors *pq_rls_model(void *)

cdef extern from "pq_dft.h" nogil:
    ctypedef struct pq_dft_config:
        pass
    size_t pq_dft_bytes(const void *)
    pq_status pq_dft_init(void *, size_t, const void *)
    void pq_dft_process(void *, const float *, size_t, const pq_phasors_output *)
    pq_phasors *pq_dft_model(void *)

cdef extern from "pq_joint.h" nogil:
    ctypedef struct pq_joint_config:
        pass
    ctypedef struct pq_joint_output:
        float *frequency_hz
        float *rocof_hz_s
        uint8_t *flags
    size_t pq_joint_bytes(const void *)
    pq_status pq_joint_init(void *, size_t, const void *)
    void pq_joint_process(void *, const float *, size_t, const pq_joint_output *)

cdef extern from "pq_sine.h" nogil:
    ctypedef struct pq_sine_config:
        pass
    size_t pq_sine_bytes(const void *)
    pq_status pq_sine_init(void *, size_t, const void *)
    void pq_sine_process(void *, const float *, size_t, const pq_joint_output *)

cdef extern from "pq_denoise.h" nogil:
    ctypedef struct pq_denoise_config:
        pass
    ctypedef struct pq_denoise_output:
        float *denoised
        uint8_t *flags
    size_t pq_denoise_bytes(const void *)
    pq_status pq_denoise_init(void *, size_t, const void *)
    void pq_denoise_process(void *, const float *, size_t, const pq_denoise_output *)

cdef extern from "estimators_likelihood.h" nogil:
    ctypedef struct pq_linear_model:
        size_t states
        const double *same
        const double *cross
        const double *process
        const double *initial
        const double *initial_variance
        double noise
    size_t PQ_LIKELIHOOD_WORK(size_t, size_t, size_t)
    double pq_likelihood(const pq_linear_model *, const double *, size_t, size_t, double *,
                         double *, double *, double *)


cpdef enum Kind:
    ENKF
    RLS
    DFT
    JOINT
    SINE
    DENOISE


def size(Kind kind, bytes config):
    if kind == ENKF:
        return pq_enkf_bytes(config_of(config, sizeof(pq_enkf_config)))
    if kind == RLS:
        return pq_rls_bytes(config_of(config, sizeof(pq_rls_config)))
    if kind == DFT:
        return pq_dft_bytes(config_of(config, sizeof(pq_dft_config)))
    if kind == JOINT:
        return pq_joint_bytes(config_of(config, sizeof(pq_joint_config)))
    if kind == SINE:
        return pq_sine_bytes(config_of(config, sizeof(pq_sine_config)))
    return pq_denoise_bytes(config_of(config, sizeof(pq_denoise_config)))


def init(Kind kind, unsigned char[::1] memory, bytes config):
    cdef void *self = &memory[0]
    cdef size_t length = memory.shape[0]
    if kind == ENKF:
        check(pq_enkf_init(self, length, config_of(config, sizeof(pq_enkf_config))))
    elif kind == RLS:
        check(pq_rls_init(self, length, config_of(config, sizeof(pq_rls_config))))
    elif kind == DFT:
        check(pq_dft_init(self, length, config_of(config, sizeof(pq_dft_config))))
    elif kind == JOINT:
        check(pq_joint_init(self, length, config_of(config, sizeof(pq_joint_config))))
    elif kind == SINE:
        check(pq_sine_init(self, length, config_of(config, sizeof(pq_sine_config))))
    else:
        check(pq_denoise_init(self, length, config_of(config, sizeof(pq_denoise_config))))


cdef pq_phasors *model_of(Kind kind, void *self) noexcept:
    if kind == ENKF:
        return pq_enkf_model(self)
    return pq_rls_model(self) if kind == RLS else pq_dft_model(self)


def set_frequency(Kind kind, unsigned char[::1] memory, float hz):
    pq_phasors_set_frequency(model_of(kind, &memory[0]), hz)


def frequency(Kind kind, unsigned char[::1] memory):
    return pq_phasors_frequency(model_of(kind, &memory[0]))


def estimate(Kind kind, unsigned char[::1] memory, const float[:, ::1] samples, float[::1] fitted,
             float[::1] fundamental_rms, unsigned char[::1] flags, float[::1] phasors,
             float[::1] dc):
    cdef pq_phasors_output out = pq_phasors_output(
        floats_of(fitted), floats_of(fundamental_rms), bytes_of(flags), floats_of(phasors),
        floats_of(dc))
    cdef void *self = &memory[0]
    with nogil:
        if kind == ENKF:
            pq_enkf_process(self, &samples[0, 0], samples.shape[0], &out)
        elif kind == RLS:
            pq_rls_process(self, &samples[0, 0], samples.shape[0], &out)
        else:
            pq_dft_process(self, &samples[0, 0], samples.shape[0], &out)


def track(Kind kind, unsigned char[::1] memory, const float[:, ::1] samples,
          float[::1] frequency_hz, float[::1] rocof_hz_s, unsigned char[::1] flags):
    cdef pq_joint_output out = pq_joint_output(
        floats_of(frequency_hz), floats_of(rocof_hz_s), bytes_of(flags))
    cdef void *self = &memory[0]
    with nogil:
        if kind == JOINT:
            pq_joint_process(self, &samples[0, 0], samples.shape[0], &out)
        else:
            pq_sine_process(self, &samples[0, 0], samples.shape[0], &out)


def denoise(unsigned char[::1] memory, const float[::1] samples, float[::1] denoised,
            unsigned char[::1] flags):
    cdef pq_denoise_output out = pq_denoise_output(floats_of(denoised), bytes_of(flags))
    cdef void *self = &memory[0]
    with nogil:
        pq_denoise_process(self, &samples[0], samples.shape[0], &out)


def likelihood(const double[:, ::1] samples, const double[:, ::1] by_state, double noise):
    """`by_state` has a row for each array of pq_linear_model. Returns what pq_likelihood gives."""
    cdef size_t rows = samples.shape[0], channels = samples.shape[1], states = by_state.shape[1]
    if by_state.shape[0] != 5 or states % 2 or not (rows and channels and states):
        raise SystemError("the likelihood's arrays have the wrong shape")
    cdef pq_linear_model model = pq_linear_model(
        states, &by_state[0, 0], &by_state[1, 0], &by_state[2, 0], &by_state[3, 0],
        &by_state[4, 0], noise)
    found = np.empty(states + 1), np.empty((channels, states)), np.empty((states, states))
    cdef double[::1] gradient = found[0]
    cdef double[:, ::1] score = found[1], information = found[2]
    cdef double[::1] work = np.empty(PQ_LIKELIHOOD_WORK(states, channels, rows))
    cdef double value
    with nogil:
        value = pq_likelihood(&model, &samples[0, 0], rows, channels, &work[0], &gradient[0],
                              &score[0, 0], &information[0, 0])
    return value, *found
