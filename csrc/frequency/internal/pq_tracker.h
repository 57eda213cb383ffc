/* The robust EKF frequency tracker (Zhang et al. 2015), fed by a db4 bank, for 1 to 3 phases.
 *
 * Each phase is decimated to between 6 and 12 samples a cycle, and has its own EKF over a phasor,
 * the frequency and its rate of change. The result is their mean, weighted by how well each fits.
 * A phase that is dead or out of lock drops out. After an abrupt change all lock again, in about
 * five cycles. While none is locked, the frequency is held.
 *
 * The bank lets part of the third harmonic alias on to the fundamental, so take the harmonics out
 * first. pq_frequency does that, and is the interface for users. */
#ifndef PQ_TRACKER_H
#define PQ_TRACKER_H

#include "pq_wavelet.h"

PQ_BEGIN_DECLS

/* A change under 2 % of the amplitude, squared, is ridden through. */
#define PQ_TRACKER_SMALL 4e-4f

typedef struct {
    float x[4];         /* the phasor; Hz above nominal; Hz a second */
    float p[4][4];      /* covariance, with the phasor's part relative to its amplitude */
    float misfit;       /* running mean of the squared relative innovation */
    uint32_t age;       /* decimated samples since the phase started over, up to a limit */
    uint32_t unlocked;  /* decimated samples without lock, up to a limit */
    uint32_t restless;  /* while above 0, changes are too frequent to stop for */
    uint32_t disturbed; /* PQ_FLAG_* of the samples since the last decimated one */
    uint32_t doubt;     /* decimated samples for which a small change may yet prove large */
} pq_tracker_phase;

/* The phases follow, and then a bank for each: a run of 2^levels samples, as much room for its
 * details, and six samples of history a level. */
typedef struct {
    float frequency_hz, rocof_hz_s; /* the result, with the bank's delay made good */
    uint32_t locked;                /* 0 while the frequency is held */
    uint32_t channels, levels, bank_floats;
    uint32_t patience; /* decimated samples in 12 cycles */
    float nominal_hz;
    float step_s;                       /* between decimated samples */
    float delay_s;                      /* of the bank */
    float dead;                         /* least amplitude after the bank */
    float amplitude_noise, rocof_noise; /* Q */
    float locked_variance;              /* of the frequency, under which a phase counts */
    float best_weight;                  /* the highest total weight of late, fading */
    uint32_t filled;                    /* samples in the run so far */
} pq_tracker;

/* Wavelet levels for a whole number of samples a cycle; round it up. */
#define PQ_TRACKER_LEVELS(cycle)                                                     \
    ((size_t)((cycle) >= 12) + ((cycle) >= 24) + ((cycle) >= 48) + ((cycle) >= 96) + \
     ((cycle) >= 192) + ((cycle) >= 384) + ((cycle) >= 768) + ((cycle) >= 1536) +    \
     ((cycle) >= 3072) + ((cycle) >= 6144) + ((cycle) >= 12288) + ((cycle) >= 24576))
#define PQ_TRACKER_BANK_FLOATS(levels) (((size_t)2 << (levels)) + 6u * (levels))
#define PQ_TRACKER_BYTES(cycle, channels)     \
    (sizeof(pq_tracker) +                     \
     (channels) * (sizeof(pq_tracker_phase) + \
                   sizeof(float) * PQ_TRACKER_BANK_FLOATS(PQ_TRACKER_LEVELS(cycle))))

/* Starts a tracker in zeroed memory, from values that the caller has checked. An amplitude under
 * `dead_pu` is not tracked. */
void pq_tracker_start(pq_tracker *self, float rate_hz, float nominal_hz, float start_hz,
                      uint32_t channels, float dead_pu);

/* Makes every phase start over from the present frequency. */
void pq_tracker_restart(pq_tracker *self);

static inline pq_tracker_phase *pq_tracker_at(const pq_tracker *self, size_t channel)
{
    return (pq_tracker_phase *)(self + 1) + channel;
}

/* Where a channel's samples go, from index `filled` on. */
static inline float *pq_tracker_run(const pq_tracker *self, size_t channel)
{
    return (float *)pq_tracker_at(self, self->channels) + channel * self->bank_floats;
}

/* The details of the latest full run, finest level first. */
static inline float *pq_tracker_details(const pq_tracker *self, size_t channel)
{
    return pq_tracker_run(self, channel) + (1u << self->levels);
}

/* Call when the runs are full. Before it, set in each phase's `disturbed`:
 * PQ_FLAG_CHANGE for an abrupt change, with PQ_FLAG_DEAD if the phase is too weak to speak for the
 * others; PQ_FLAG_SETTLING for one that is small so far;
 * PQ_FLAG_BAD_SAMPLE if the input is of no use. */
void pq_tracker_update(pq_tracker *self);

PQ_END_DECLS
#endif
