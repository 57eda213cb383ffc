/* The network's fast path, for the host only: a converged gain on the linear states, in double,
 * and a small pq_ukf for each nonlinear load that is measured. With no measurements it simulates.
 * network/dynamics.py and network/devices.py have the same step in NumPy. */
#ifndef NETWORK_FILTER_H
#define NETWORK_FILTER_H

#include "pq_ukf.h"

enum { NETWORK_FURNACE, NETWORK_INDUCTOR, NETWORK_REACTOR };

typedef struct {
    int kind;
    double value[4];     /* the fields of the Python class, after `bus` */
    size_t row;          /* of its bus voltage in the state */
    double phase;        /* of that voltage when undisturbed, ahead of the sources' angle */
    const double *inlet; /* what a step makes of a current into that bus */
    float noise[2];      /* the deviations of its readings */
    PQ_STORAGE(pq_ukf, PQ_UKF_BYTES(2)) ukf;
} network_device;

typedef struct {
    size_t linear, meters, device_count;
    const double *columns; /* linear + 2 of them: the step's matrix, then the drive's cos and sin */
    const double *gain;    /* a column for each meter */
    const size_t *rows;    /* the state that each meter reads */
    network_device *devices;
    double h;     /* radians a step */
    float drift;  /* the process deviation of each nonlinear state */
    double *work; /* linear + 2 */
} network_filter;

void network_device_init(network_device *device);

/* One step for each angle. `measured` (steps x meters) is replaced by the innovations.
 * `device_measured` is steps x devices x 2. `kept` gets `width` states a step, from `first`. */
void network_run(const network_filter *self, double *state, const double *angles, size_t steps,
                 double *measured, const float *device_measured, double *kept, size_t first,
                 size_t width);

/* From the last row but one back to the first: row += next row * matrix, which is n x n. */
void network_carry_back(const double *matrix, size_t n, double *rows, size_t count);

#endif
