/* Part of the meter: blocks 1 to 4 of the flickermeter (IEC 61000-4-15), which give Pinst.
 *
 * The square of the voltage is decimated to 1.6-3.2 kHz and low-passed before it is divided by its
 * level. That is the standard's chain in another order, with the slow parts at the low rate. */
#ifndef PQ_FLICKER_H
#define PQ_FLICKER_H

#include "pq_record.h"

PQ_BEGIN_DECLS

/* With fewer samples in a cycle the filters warp, and the square folds on to the flicker band. */
#define PQ_FLICKER_LEAST_CYCLE 15u
#define PQ_FLICKER_SECTIONS 5u /* three of the Butterworth filter, two of the lamp and eye */

/* A state-variable section, which unlike a direct form stays exact far below the sample rate. */
typedef struct {
    float gain, feedback, scale;
} pq_flicker_section;

typedef struct {
    float sum, falling, rising; /* of the squares, under the two sides of a triangle */
    float integrators[PQ_FLICKER_SECTIONS][2];
    float level, drift, pinst;
} pq_flicker_channel;

typedef struct {
    uint32_t channels;
    uint32_t decimation, samples; /* samples in a step, and in this one so far */
    uint32_t thinning, steps;     /* steps from one value of Pinst to the next, and so far */
    uint32_t half_second, age;    /* in steps; the age stops at two seconds */
    float level_share, drift_share, memory_share; /* of the one-pole filters */
    float lamp_gain, lamp_lead;
    pq_flicker_section section[PQ_FLICKER_SECTIONS];
    uint32_t unused;
    pq_flicker_channel channel[PQ_METER_MAX_CHANNELS];
} pq_flicker;

/* `self` is zeroed. `lamp_volts` is 230 or 120. */
void pq_flicker_init(pq_flicker *self, float rate_hz, uint32_t nominal_hz, uint32_t lamp_volts,
                     uint32_t channels);

/* Takes a sample of each channel, in per unit. Returns 1, at most 100 times a second, when each
 * channel's `pinst` is to be read; never in the first two seconds, while the filters settle. */
int pq_flicker_step(pq_flicker *self, const float *sample);

/* Settles again, as after a gap in the input. */
static inline void pq_flicker_restart(pq_flicker *self) { self->age = 0; }

PQ_END_DECLS
#endif
