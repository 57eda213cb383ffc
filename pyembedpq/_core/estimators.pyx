# pq_enkf, pq_rls, pq_dft and pq_joint.

from libc.stdint cimport uint8_t

from .base cimport bytes_of, check, config_of, floats_of, pq_status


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


cpdef enum Kind:
    ENKF
    RLS
    DFT
    JOINT


def size(Kind kind, bytes config):
    if kind == ENKF:
        return pq_enkf_bytes(config_of(config, sizeof(pq_enkf_config)))
    if kind == RLS:
        return pq_rls_bytes(config_of(config, sizeof(pq_rls_config)))
    if kind == DFT:
        return pq_dft_bytes(config_of(config, sizeof(pq_dft_config)))
    return pq_joint_bytes(config_of(config, sizeof(pq_joint_config)))


def init(Kind kind, unsigned char[::1] memory, bytes config):
    cdef void *self = &memory[0]
    cdef size_t length = memory.shape[0]
    if kind == ENKF:
        check(pq_enkf_init(self, length, config_of(config, sizeof(pq_enkf_config))))
    elif kind == RLS:
        check(pq_rls_init(self, length, config_of(config, sizeof(pq_rls_config))))
    elif kind == DFT:
        check(pq_dft_init(self, length, config_of(config, sizeof(pq_dft_config))))
    else:
        check(pq_joint_init(self, length, config_of(config, sizeof(pq_joint_config))))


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


def track(unsigned char[::1] memory, const float[:, ::1] samples, float[::1] frequency_hz,
          float[::1] rocof_hz_s, unsigned char[::1] flags):
    cdef pq_joint_output out = pq_joint_output(
        floats_of(frequency_hz), floats_of(rocof_hz_s), bytes_of(flags))
    cdef void *self = &memory[0]
    with nogil:
        pq_joint_process(self, &samples[0, 0], samples.shape[0], &out)
