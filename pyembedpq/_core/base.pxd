# What every wrapper needs: the status check, and pointers into arrays that may be empty or None.

cdef extern from "pq_base.h" nogil:
    ctypedef int pq_status
    const char *pq_status_text(pq_status status)


cdef inline int check(pq_status status) except -1:
    if status != 0:
        from pyembedpq.errors import ConfigError
        raise ConfigError(pq_status_text(status).decode())
    return 0


cdef inline const void *config_of(bytes config, size_t size) except NULL:
    if <size_t>len(config) != size:
        raise SystemError(f"the configuration has {len(config)} bytes, and the C expects {size}")
    return <const char *>config


cdef inline float *floats_of(const float[::1] view) noexcept:
    return NULL if view is None or view.shape[0] == 0 else <float *>&view[0]


cdef inline unsigned char *bytes_of(const unsigned char[::1] view) noexcept:
    return NULL if view is None or view.shape[0] == 0 else <unsigned char *>&view[0]
