/* Readings of the frequency from the turn of a one-cycle phasor, for 1 to 3 phases.
 *
 * An oscillator turns at the tracked frequency. Each sample is multiplied by it and summed into a
 * "bin" of an eighth of its turn; the sample at an edge is shared between two bins. The last eight
 * bins make a phase's phasor. They span exactly one cycle, so DC and every whole order drop out,
 * whether the harmonic model has them or not, and a change is forgotten after a cycle.
 *
 * Each bin gives one reading: how fast the phasors turn and grow, as a mean over the phases. A
 * phase that is dead, noisy or not a power-frequency waveform drops out of that mean.
 *
 * Time is in nominal cycles. An "offset" is a frequency above nominal, in radians a cycle. */
#ifndef PQ_DEMODULATOR_H
#define PQ_DEMODULATOR_H

#include "pq_math.h"

PQ_BEGIN_DECLS

#define PQ_CYCLE_BINS 8u

typedef struct {
    pq_complex open;                  /* the sum of the present bin so far */
    pq_complex closed[PQ_CYCLE_BINS]; /* a ring of the last cycle's, as shares of the phasor */
} pq_bins;

/* A "step" is the logarithm of a phasor over the one before: its growth, and its turn in
 * radians. */
typedef struct {
    pq_bins bins;
    pq_complex phasor;
    pq_complex steps[2];      /* the last, and the one before */
    pq_complex smooth_step;   /* the mean of the last step and that of a quarter cycle earlier */
    float roughness;          /* the mean square of the changes in smooth_step */
    float proposed_roughness; /* the same with the last bin, which may yet prove to hold a change */
    uint32_t good_bins;       /* in a row, up to a limit */
    uint32_t is_unreliable;   /* set by the caller during a run; see pq_tracker_step() */
} pq_demodulator_phase;

/* The real parts are the relative growth a cycle, and the imaginary parts the offset. */
typedef struct {
    /* The mean over the last cycle. While the oscillator is off frequency, this ripples at twice
     * the fundamental, unless the phases are balanced. */
    pq_complex prompt;
    pq_complex smooth;  /* a bin later, and free of that ripple */
    float cycles;       /* since the last reading */
    uint32_t is_usable; /* 0 if no phase gave one; the two readings are then 0 */
} pq_reading;

/* In memory the phases follow. */
typedef struct {
    pq_reading reading;
    pq_rotation oscillator;    /* at the next sample */
    pq_rotation rotation;      /* its turn in a sample */
    pq_rotation next_rotation; /* that for the next bin */
    float turns_per_sample, next_turns_per_sample;
    float samples_to_edge;
    float nominal_turns_per_sample;
    float dead_squared;
    /* How much longer than nominal the last bins were, in cycles: a ring, and the one that left. */
    float stretch[PQ_CYCLE_BINS], left_stretch;
    /* The same for the time between phasors: the last, and the one before. */
    float window_stretch[2];
    /* The oscillator's own cosine, binned as a phase is. It shows how much of a real signal's
     * negative frequency the shared samples let through. */
    pq_bins cosine;
    uint32_t channels;
    uint32_t bin; /* the open one's place in the rings, and in the oscillator's turn */
} pq_demodulator;

/* Starts a demodulator in zeroed memory. An amplitude under `dead_pu` gives no reading. */
void pq_demodulator_start(pq_demodulator *self, float cycle_samples, float offset,
                          uint32_t channels, float dead_pu);

/* Sets the oscillator's frequency, from the next bin on. */
void pq_demodulator_tune(pq_demodulator *self, float offset);

/* Adds from 1 to `count` samples of each phase to the open bins, and returns how many: it stops
 * after the one that holds the edge. The phases' samples are `stride` apart. */
size_t pq_demodulator_add(pq_demodulator *self, const float *samples, size_t stride, size_t count);

/* Closes the bins, once samples_to_edge is no longer above 0. `samples` is the frame that holds the
 * edge, and has been added. */
void pq_demodulator_close(pq_demodulator *self, const float *samples, size_t stride);

/* Turns the closed bins into each phase's step, and then those into a reading. These are two
 * calls so that the work can be spread. */
void pq_demodulator_measure(pq_demodulator *self);
void pq_demodulator_combine(pq_demodulator *self);

/* Lets the last bin count toward each phase's weight. Do not call it while a change passes. */
void pq_demodulator_learn(pq_demodulator *self);

static inline pq_demodulator_phase *pq_demodulator_at(const pq_demodulator *self, size_t channel)
{
    return (pq_demodulator_phase *)(self + 1) + channel;
}

static inline float pq_complex_power(pq_complex z) { return z.real * z.real + z.imag * z.imag; }

static inline pq_complex pq_complex_minus(pq_complex a, pq_complex b)
{
    a.real -= b.real;
    a.imag -= b.imag;
    return a;
}

PQ_END_DECLS
#endif
