"""The network's fast path; see network_filter.h."""

from pyembedpq._core.base cimport address, doubles, floats

import numpy as np


cdef extern from "network_filter.h" nogil:
    ctypedef struct network_device:
        int kind
        double value[4]
        size_t row
        double phase
        const double *inlet
        float noise[2]
    ctypedef struct network_filter:
        size_t linear, meters, device_count
        const double *columns
        const double *gain
        const size_t *rows
        network_device *devices
        double h
        float drift
        double *work
    void network_device_init(network_device *)
    void network_run(const network_filter *, double *, const double *, size_t, double *,
                     const float *, double *, size_t, size_t)
    void network_carry_back(const double *, size_t, double *, size_t)


def carry_back(matrix, rows):
    cdef size_t n = len(matrix), count = len(rows)
    cdef const double *by = doubles(matrix, n * n)
    cdef double *carried = doubles(rows, count * n)
    with nogil:
        network_carry_back(by, n, carried, count)


cdef class Stepper:
    """A network_filter, and the arrays that it points into."""

    cdef network_filter filter
    cdef list arrays

    cdef void *hold(self, values, dtype) except NULL:
        self.arrays.append(np.array(values, dtype, order="C"))
        return address(self.arrays[len(self.arrays) - 1], 0)

    def __init__(self, columns, gain, rows, double h, float drift, list devices):
        self.arrays = []
        self.filter = network_filter(
            columns.shape[1], len(rows), len(devices),
            <double *>self.hold(columns, float), <double *>self.hold(gain, float),
            <size_t *>self.hold(rows, np.uintp),
            <network_device *>self.hold(np.zeros(len(devices) * sizeof(network_device)), np.uint8),
            h, drift, <double *>self.hold(np.zeros(len(columns)), float))
        cdef network_device *device = self.filter.devices
        for kind, values, row, phase, inlet, noise in devices:
            device.kind, device.row, device.phase = kind, row, phase
            device.value = (*values, 0)[:4]
            device.noise = noise
            device.inlet = <double *>self.hold(inlet, float)
            network_device_init(device)
            device += 1

    def run(self, state, size_t first, angles, measured, device_measured, kept):
        cdef size_t steps = len(angles), width = len(kept) // steps
        cdef double *x = doubles(state, first + width)
        cdef const double *angle = doubles(angles, steps)
        cdef double *meters = doubles(measured, steps * self.filter.meters)
        cdef const float *devices = floats(device_measured, 2 * steps * self.filter.device_count)
        cdef double *out = doubles(kept, steps * width)
        with nogil:
            network_run(&self.filter, x, angle, steps, meters, devices, out, first, width)
