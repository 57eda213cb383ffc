/* The robust extended Kalman filter (EKF) for frequency of Zhang et al. (2015), fed by a db4
 * wavelet bank, for 1 to 3 phases.
 *
 * The bank turns each "run" of 2^levels samples into one decimated sample, which leaves between
 * 6 and 12 a cycle. A "step" is one such sample. Each phase has its own EKF over a phasor, the
 * frequency and its rate of change (ROCOF). The result is their mean, weighted by how well each
 * fits. A phase that is dead or out of lock drops out. After an abrupt change all phases
 * restart, and lock again in about five cycles. While none is locked, the frequency is held.
 *
 * The bank lets part of the third harmonic alias on to the fundamental, so take the harmonics
 * out first. pq_frequency does that, and is the interface for users. */
#ifndef PQ_TRACKER_H
#define PQ_TRACKER_H

#include "pq_wavelet_internal.h"

PQ_BEGIN_DECLS

/* A change under 2 % of the amplitude does not restart the tracker: 0.02^2. */
#define PQ_TRACKER_SMALL_CHANGE_SQUARED 4e-4f
#define PQ_TRACKER_STATES 4

/* The EKF of one phase of the supply. */
typedef struct {
    float x[PQ_TRACKER_STATES]; /* the phasor's two parts; Hz above nominal; Hz a second */
    /* The covariance, with the phasor's part relative to its amplitude. */
    float p[PQ_TRACKER_STATES][PQ_TRACKER_STATES];
    float misfit;            /* running mean of the squared innovation, relative to the amplitude */
    uint32_t age_steps;      /* since the phase restarted, up to a limit */
    uint32_t unlocked_steps; /* since it was last in lock, up to lock_timeout_steps */
    uint32_t ignore_change_steps; /* while above 0, changes come too often to restart for each */
    uint32_t disturbance_flags;   /* PQ_FLAG_* since the last step; see pq_tracker_update() */
    uint32_t small_change_steps;  /* while above 0, a recent small change may yet prove large */
} pq_tracker_phase;

/* In memory the phases follow, and then a bank for each: a run of 2^levels samples, as much room
 * for its details, and PQ_DB4_HISTORY samples for each level. */
typedef struct {
    float frequency_hz, rocof_hz_s; /* the result, compensated for the bank's delay */
    uint32_t locked;                /* 0 while the frequency is held */
    uint32_t channels, levels, bank_floats;
    uint32_t lock_timeout_steps; /* a phase unlocked for this long stops restarting on changes */
    float nominal_hz;
    float step_s;         /* between decimated samples */
    float delay_s;        /* of the bank */
    float dead_amplitude; /* the least that is tracked, after the bank's gain */
    float amplitude_process_variance, rocof_process_variance; /* Q */
    float lock_variance_limit; /* in Hz^2: a phase may lock once its frequency's is lower */
    float peak_weight;         /* the highest recent sum of the phases' weights, which decays */
    uint32_t run_samples;      /* in the present run so far */
} pq_tracker;

/* The wavelet levels that leave 6 to 12 samples a cycle: one for each halving of `cycle`, the
 * number of samples in a nominal cycle, that starts from 12 or more. */
#define PQ_TRACKER_LEVELS(cycle)                                                     \
    ((size_t)((cycle) >= 12) + ((cycle) >= 24) + ((cycle) >= 48) + ((cycle) >= 96) + \
     ((cycle) >= 192) + ((cycle) >= 384) + ((cycle) >= 768) + ((cycle) >= 1536) +    \
     ((cycle) >= 3072) + ((cycle) >= 6144) + ((cycle) >= 12288) + ((cycle) >= 24576))
#define PQ_TRACKER_BANK_FLOATS(levels) (((size_t)2 << (levels)) + PQ_DB4_HISTORY * (levels))
#define PQ_TRACKER_BYTES(cycle, channels)     \
    (sizeof(pq_tracker) +                     \
     (channels) * (sizeof(pq_tracker_phase) + \
                   sizeof(float) * PQ_TRACKER_BANK_FLOATS(PQ_TRACKER_LEVELS(cycle))))

/* Starts a tracker in zeroed memory, from values that the caller has checked. An amplitude under
 * `dead_pu` is not tracked. */
void pq_tracker_start(pq_tracker *self, float rate_hz, float nominal_hz, float start_hz,
                      uint32_t channels, float dead_pu);

/* Restarts every phase from the present frequency. */
void pq_tracker_restart(pq_tracker *self);

static inline pq_tracker_phase *pq_tracker_at(const pq_tracker *self, size_t channel)
{
    return (pq_tracker_phase *)(self + 1) + channel;
}

/* Where a channel's samples go, from index `run_samples` on. */
static inline float *pq_tracker_run(const pq_tracker *self, size_t channel)
{
    return (float *)pq_tracker_at(self, self->channels) + channel * self->bank_floats;
}

/* The details of the latest full run, finest level first. */
static inline float *pq_tracker_details(const pq_tracker *self, size_t channel)
{
    return pq_tracker_run(self, channel) + (1u << self->levels);
}

/* Takes one step. Call it when the runs are full, after setting each phase's disturbance_flags:
 *   - PQ_FLAG_CHANGE for an abrupt change, which restarts every phase;
 *   - PQ_FLAG_DEAD with it, if the phase is so weak that it should restart alone;
 *   - PQ_FLAG_SETTLING for a change that is small so far;
 *   - PQ_FLAG_BAD_SAMPLE if the run is of no use, which restarts that phase. */
void pq_tracker_update(pq_tracker *self);

PQ_END_DECLS
#endif
