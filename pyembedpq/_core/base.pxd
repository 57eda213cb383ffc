# What every module needs: the status check, and the address of a contiguous array.
#
# Typed memoryviews would do the second, but each module that uses them takes seconds to compile.

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBuffer_Release, PyObject_GetBuffer)


cdef extern from "pq_base.h" nogil:
    ctypedef int pq_status
    const char *pq_status_text(pq_status status)


cdef inline int check(pq_status status) except -1:
    if status != 0:
        from pyembedpq.errors import ConfigError
        raise ConfigError(pq_status_text(status).decode())
    return 0


cdef inline void *address(array, size_t least_bytes) except? NULL:
    """Null for None. The caller keeps the array alive, which keeps the address valid."""
    cdef Py_buffer view
    if array is None:
        return NULL
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    cdef void *first = view.buf
    cdef size_t size = view.len
    PyBuffer_Release(&view)
    if size < least_bytes:
        raise SystemError(f"an array has {size} bytes, and the C needs {least_bytes}")
    return first


cdef inline int check_type(array, char code) except -1:
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
    cdef bytes held = view.format
    PyBuffer_Release(&view)
    if held[len(held) - 1] != code:
        raise SystemError(f"an array has the type {held}, which is not the C's")
    return 0


cdef inline float *floats(array, size_t least) except? NULL:
    if array is not None:
        check_type(array, b"f")
    return <float *>address(array, least * sizeof(float))


cdef inline double *doubles(array, size_t least) except? NULL:
    if array is not None:
        check_type(array, b"d")
    return <double *>address(array, least * sizeof(double))
