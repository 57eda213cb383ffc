/* Limits on the configuration that several kernels share. */
#ifndef PQ_LIMITS_H
#define PQ_LIMITS_H

/* In the samples' own unit. The range takes any physical unit or ADC count, and keeps the
 * scaling to and from per unit far from float32's overflow and underflow. */
#define PQ_MIN_NOMINAL_RMS 1e-12f
#define PQ_MAX_NOMINAL_RMS 1e12f
/* The magnitude of a channel's offset, in the same unit: a thousand times the largest nominal
 * RMS. */
#define PQ_MAX_OFFSET 1e15f

#endif
