/* Part of the meter: blocks 1 to 4 of the flickermeter (IEC 61000-4-15), which give Pinst.
 *
 * The square of the voltage is decimated to 1.6-3.2 kHz; one value at that rate is a "step". Each
 * step then goes through:
 *   1. the sixth-order Butterworth low-pass, which removes twice the mains frequency (block 3);
 *   2. division by its own slow mean (the voltage adaptor, block 1);
 *   3. the 0.05 Hz high-pass and the lamp-eye weighting filter (block 3);
 *   4. squaring, and the 300 ms low-pass (block 4).
 * That is the standard's chain in another order, so that all the filters run at the low rate. */
#ifndef PQ_FLICKER_H
#define PQ_FLICKER_H

#include "pq_record.h"

PQ_BEGIN_DECLS

#define PQ_FLICKER_MAX_PINST_PER_SECOND 100u
#define PQ_FLICKER_STEP_WORK 235u /* for one channel; see pq_slices.h */
#define PQ_FLICKER_BUTTERWORTH_SECTIONS 3u
/* With the two of the weighting filter. */
#define PQ_FLICKER_SECTIONS (PQ_FLICKER_BUTTERWORTH_SECTIONS + 2u)

/* A second-order state-variable filter. Unlike a direct form, it stays accurate in float32 when
 * its corner is far below the sample rate. */
typedef struct {
    float gain, feedback, scale;
} pq_flicker_section;

typedef struct {
    float square_sum;  /* of this step's samples */
    float falling_sum; /* the same, under the falling side of the decimator's triangle */
    float rising_sum;  /* the last step's, under its rising side */
    float integrators[PQ_FLICKER_SECTIONS][2];
    float mean_square;   /* the voltage adaptor's slow mean */
    float highpass_mean; /* what the high-pass subtracts */
    float pinst;
} pq_flicker_channel;

typedef struct {
    uint32_t channels;
    uint32_t decimation, samples;    /* samples in a step, and in this one so far */
    uint32_t steps_per_pinst, steps; /* from one value of Pinst to the next, and so far */
    uint32_t half_second_steps;
    uint32_t age_steps; /* since the start or a gap, counted until the filters have settled */
    float adaptor_gain, highpass_gain, smoothing_gain; /* of the one-pole filters */
    float lamp_gain;                                   /* the weighting filter's K */
    float lamp_zero_gain; /* the share of the band-pass output that makes its zero at omega 2 */
    pq_flicker_section section[PQ_FLICKER_SECTIONS];
    uint32_t padding;
    pq_flicker_channel channel[PQ_METER_MAX_CHANNELS];
} pq_flicker;

/* `self` is zeroed. `lamp_volts` is 230 or 120. */
void pq_flicker_init(pq_flicker *self, float rate_hz, uint32_t nominal_hz, uint32_t lamp_volts,
                     uint32_t channels);

/* Takes a sample of each channel and its bias, in per unit. Returns 1, at most 100 times a second,
 * when each channel's `pinst` is to be read; never in the first two seconds, while the filters
 * settle. */
int pq_flicker_step(pq_flicker *self, const float *sample, const float *bias);

/* Settles again, as after a gap in the input. */
static inline void pq_flicker_restart(pq_flicker *self) { self->age_steps = 0; }

PQ_END_DECLS
#endif
