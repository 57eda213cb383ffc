# The network's fast path; see network_filter.h.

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


def carry_back(const double[:, ::1] matrix, double[:, ::1] rows):
    with nogil:
        network_carry_back(&matrix[0, 0], matrix.shape[0], &rows[0, 0], rows.shape[0])


cdef class Stepper:
    """A network_filter, and the arrays that it points into."""

    cdef network_filter filter
    cdef list arrays

    cdef void *hold(self, values, dtype) except NULL:
        self.arrays.append(np.array(values, dtype, order="C"))
        return <void *><size_t>self.arrays[len(self.arrays) - 1].ctypes.data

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

    def run(self, double[::1] state, size_t first, const double[::1] angles, double[::1] measured,
            const float[::1] device_measured, double[::1] kept):
        cdef size_t steps = angles.shape[0], width = kept.shape[0] // steps
        with nogil:
            network_run(&self.filter, &state[0], &angles[0], steps, &measured[0],
                        &device_measured[0], &kept[0], first, width)
