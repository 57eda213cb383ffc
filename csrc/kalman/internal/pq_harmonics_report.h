/* Which fundamental a guarded channel reports: that of the states, of their mean, of the DFT, or
 * the one from before a small change. It is inline in pq_harmonics_guard.c. */
#ifndef PQ_HARMONICS_REPORT_H
#define PQ_HARMONICS_REPORT_H

#include "pq_harmonics_guard.h"

PQ_BEGIN_DECLS

/* An estimate agrees with the DFT within 3 %, and four deviations of the DFT's noise up to 5 %.
 * As squares, where that noise has a variance of 2 / (samples a cycle) of the innovations': */
#define PQ_AGREEMENT_SQUARED 9e-4f
#define PQ_MAX_NOISE_AGREEMENT_SQUARED 2.5e-3f
#define PQ_NOISE_AGREEMENT_VARIANCES 32.0f

/* A fit to part of a cycle takes ripple control for a change of the fundamental, and overshoots.
 * So the earlier amplitude is reported until the fit has left it by more than such signals make it:
 * 6 % in the wave, or 15 % in amplitude, which is 30 % in its square. A smaller change is reported
 * once it has fitted well for 6 segments, or else when the DFT has it. */
#define PQ_CLEAR_CHANGE_SQUARED 3.6e-3f
#define PQ_CLEAR_CHANGE_IN_SQUARE 0.3f
#define PQ_SMALL_CHANGE_SEGMENTS 6u

static inline int pq_guard_agrees(const float *phasor, float amplitude, float tolerance_squared)
{
    const float error =
        pq_flush(pq_sqrt(phasor[0] * phasor[0] + phasor[1] * phasor[1]) - amplitude);
    return error * error <= tolerance_squared;
}

/* Reports the mean if it agrees with the DFT, and else the DFT. Returns 1 if the states should be
 * corrected from the DFT. */
static inline int pq_guard_choose_report(const pq_harmonics *self, pq_harmonics_channel *channel,
                                         pq_harmonics_guard *guard)
{
    const float *mean = pq_guard_sums(guard) + self->stride;
    const float amplitude_squared = guard->dft[0] * guard->dft[0] + guard->dft[1] * guard->dft[1];
    const float amplitude = pq_sqrt(amplitude_squared);
    const float tolerance_squared =
        PQ_AGREEMENT_SQUARED * amplitude_squared +
        pq_min(PQ_NOISE_AGREEMENT_VARIANCES * self->turns_per_sample * channel->innovation_variance,
               PQ_MAX_NOISE_AGREEMENT_SQUARED * amplitude_squared);

    if (guard->mean_stage == PQ_MEAN_KNOWN && pq_guard_agrees(mean, amplitude, tolerance_squared)) {
        guard->report = PQ_REPORT_MEAN;
        channel->amplitude_squared = mean[0] * mean[0] + mean[1] * mean[1];
        return 0;
    }
    guard->report = PQ_REPORT_DFT;
    channel->amplitude_squared = amplitude_squared;
    /* Through bad samples the DFT sees the states' own prediction, and must not feed them. */
    if (channel->reopened == PQ_REOPENED_ALL || channel->recent_bad_samples) return 0;
    if (self->quantity == PQ_QUANTITY_CURRENT) return 1;
    return !pq_guard_agrees(pq_harmonics_states(channel), amplitude, tolerance_squared);
}

/* Turns the earlier fundamental along, and reports the states once they have clearly left it. */
static inline void pq_guard_compare_with_earlier(const pq_harmonics *self,
                                                 const pq_harmonics_channel *channel,
                                                 pq_harmonics_guard *guard)
{
    const float c = pq_harmonics_vector(self, PQ_ROTATION_COS)[0];
    const float s = pq_harmonics_vector(self, PQ_ROTATION_SIN)[1];
    const float *x = pq_harmonics_states(channel), real = guard->earlier[0],
                imag = guard->earlier[1];
    const float departure = pq_flush((c * x[0] + s * x[1]) - real); /* at the last sample */
    const float earlier = channel->amplitude_squared;

    guard->earlier[0] = c * real - s * imag;
    guard->earlier[1] = c * imag + s * real;
    if ((departure * departure > PQ_CLEAR_CHANGE_SQUARED * earlier ||
         pq_abs(x[0] * x[0] + x[1] * x[1] - earlier) > PQ_CLEAR_CHANGE_IN_SQUARE * earlier) &&
        channel->reopened != PQ_REOPENED_ALL)
        guard->report = PQ_REPORT_STATES;
}

PQ_END_DECLS
#endif
