/* The guard: what a channel measures over whole cycles while the model does not fit it.
 *
 * A Kalman filter is only as good as its model. So from a change or an outlier, and for as long as
 * the innovations stay large, a channel is "guarded". A current always is. The guard keeps
 *   - a sliding one-cycle DFT of the fundamental, which is right for any waveform;
 *   - the mean of the states over the last cycle, in which every whole order outside the model
 *     cancels;
 *   - the largest innovation of each cycle, so that what recurs is neither a change nor an outlier.
 * It chooses which estimate is reported. Its clock counts "segments" of a sixteenth of a cycle.
 *
 * A "surprise" is a change or an outlier, and an "episode" is a run of surprises with no whole
 * cycle between two. An episode that goes on for nearly two cycles is a lasting misfit. */
#ifndef PQ_HARMONICS_GUARD_H
#define PQ_HARMONICS_GUARD_H

#include "pq_harmonics_internal.h"
#include "pq_simd.h"

PQ_BEGIN_DECLS

/* However clean the signal, the noise is taken as at least 0.2 % of the fundamental: 0.002^2. */
#define PQ_RELATIVE_VARIANCE_FLOOR 4e-6f
/* This floor keeps the variance a normal number when there is no signal at all. */
#define PQ_MIN_VARIANCE 1e-24f
/* The guard starts when the innovations' variance is this many times its floor. That is an RMS of
 * 1 % of the fundamental's peak, which noise at 40 dB stays under. */
#define PQ_GUARD_FLOORS 25.0f

/* An episode ends after this many segments with no surprise: a cycle, and some slack. */
#define PQ_CALM_SEGMENTS 18u
/* One that has run for half a cycle is more than a lone disturbance. */
#define PQ_RECURRING_SEGMENTS 8u
/* From this age it is a lasting misfit. The DFT is then reported by two cycles after a change. */
#define PQ_LASTING_SEGMENTS 30u

/* What is reported as the fundamental. EARLIER is its amplitude from before a small change. */
enum { PQ_REPORT_STATES, PQ_REPORT_MEAN, PQ_REPORT_DFT, PQ_REPORT_EARLIER };
/* The mean of the states: not kept; in its first cycle; known. */
enum { PQ_MEAN_OFF, PQ_MEAN_BEGUN, PQ_MEAN_KNOWN };

static inline float pq_harmonics_variance_floor(float amplitude_squared)
{
    return pq_add_product(PQ_MIN_VARIANCE, PQ_RELATIVE_VARIANCE_FLOOR, amplitude_squared);
}

PQ_INLINE int pq_guard_is_on(const pq_harmonics_channel *channel)
{
    return !pq_abs_bits(channel->guard_floors);
}

PQ_INLINE pq_harmonics_guard *pq_guard_of(const pq_harmonics *self,
                                          const pq_harmonics_channel *channel)
{
    return (pq_harmonics_guard *)((unsigned char *)self + channel->guard_byte_offset);
}

/* The first of the guard's two vectors: what separates the states from their mean so far, or the
 * sums of the start-up's fit. The second is the last cycle's mean. */
static inline float *pq_guard_sums(const pq_harmonics_guard *guard) { return (float *)(guard + 1); }

static inline int pq_guard_misfit_is_lasting(const pq_harmonics_guard *guard)
{
    return guard->episode_segments >= PQ_LASTING_SEGMENTS &&
           guard->calm_segments < PQ_CALM_SEGMENTS;
}

/* Readies the guard for a start-up. A guard at work keeps its DFT, unless told to `forget`. */
void pq_guard_restart(const pq_harmonics *self, pq_harmonics_channel *channel, int forget);

/* Notes a surprise, and starts the guard if need be. */
void pq_guard_note_surprise(const pq_harmonics *self, pq_harmonics_channel *channel);

/* Notes that the states are about to be reopened or held. */
void pq_guard_note_reopening(const pq_harmonics *self, pq_harmonics_channel *channel);

/* Takes a sample after the states have advanced, and sets the channel's amplitude_squared. It may
 * correct the states and the prediction. `residual` is what the shared gain took, and `square` is
 * the squared innovation as the change detector saw it. Starts the guard if need be. */
void pq_guard_step(const pq_harmonics *self, pq_harmonics_channel *channel, float sample,
                   float residual, float square);

PQ_END_DECLS
#endif
