/* The square-root Kalman harmonic estimator (Adjei-Saforo and Su), for any number of channels.
 *
 * The covariance does not depend on the data, so all channels share one factor and one gain.
 * With model.settle = 0 the full recursion runs: the covariance and the gain are worked out at
 * every sample. With model.settle = 1:
 *   1. Init solves for the steady-state gain. A model with a state that has no process noise, or
 *      with close orders and a short memory, needs the full recursion for that: ten cycles' worth
 *      of steps or more.
 *   2. The start-up, a cycle or two, runs the recursion without process noise, which costs a third
 *      as much, until its gain has fallen to the steady-state one.
 *   3. From then on a sample costs one gain and one 2x2 rotation for each order.
 *   4. A CUSUM (cumulative sum) test watches each channel's innovations. When it detects a
 *      change, that channel's fundamental is "reopened": its covariance is reset to a wide
 *      prior, so that it follows the change at once. A single outlier is clipped and reopens
 *      nothing. Nor does whatever recurs in every cycle, which is not clipped either. A change
 *      under 6 % may be ripple control, and is reported only after half a cycle or a whole one.
 *   5. With reopen_all, every order is reopened if the fundamental alone does not explain the
 *      change. Each channel then needs a factor of its own, and until it has settled each of its
 *      samples costs as much as one of the start-up.
 *   6. While the innovations' RMS is over 1 % of the fundamental's peak, the model does not fit.
 *      The phasors reported are then the states' mean over the last cycle, in which whole orders
 *      outside the model cancel. A sliding one-cycle DFT checks the fundamental, and stands in
 *      where they disagree. A sample then costs about twice as much.
 *   7. After a change in a current, the fundamental is that DFT with the decaying DC taken out.
 *
 * A bad sample is flagged and replaced by the prediction. */
#ifndef PQ_HARMONICS_H
#define PQ_HARMONICS_H

#include "pq_model.h"

PQ_BEGIN_DECLS

#define PQ_HARMONICS_MAX_CHANNELS 4096
/* A sample beyond this many nominal peaks is bad. It leaves room for volts with nominal_rms = 1. */
#define PQ_HARMONICS_LIMIT_PU 1e8f

typedef struct {
    pq_model model;
    uint32_t channels;
    float nominal_rms;   /* 1 per unit, in the samples' own unit */
    uint32_t reopen_all; /* 1 follows a step in the harmonics within a cycle; 0 bounds the cost */
    uint32_t quantity;   /* PQ_QUANTITY_*: a change in a current may bring a decaying DC term */
} pq_harmonics_config;

/* Arrays to fill, in the samples' own unit. Any may be null. */
typedef struct {
    float *fitted;          /* [count][channels]: the estimated waveform */
    float *fundamental_rms; /* [count][channels] */
    uint8_t *flags;         /* [count][channels]: BAD_SAMPLE, SETTLING, CHANGE */
    float *phasors;         /* [count][channels][orders][2]: RMS phasors, real then imaginary */
    float *dc;              /* [count][channels] */
} pq_harmonics_output;

typedef struct pq_harmonics pq_harmonics;

/* Floats in a vector of states: two for each order and for the DC term, padded to a multiple of
 * 8 for vector code. `dc` is 0 or 1. */
#define PQ_HARMONICS_STRIDE(orders, dc) ((2u * ((size_t)(orders) + (dc)) + 7u) / 8u * 8u)
/* The memory for a configuration: 9 shared vectors, a factor, a work area, and the channels. */
#define PQ_HARMONICS_BYTES(orders, dc, channels, reopen_all)            \
    (sizeof(pq_harmonics) + (channels) * sizeof(pq_harmonics_channel) + \
     PQ_HARMONICS_WORK_BYTES(orders, dc, channels) +                    \
     sizeof(float) * PQ_HARMONICS_STRIDE(orders, dc) *                  \
         (9u + 2u * ((size_t)(orders) + (dc)) +                         \
          (channels) * ((reopen_all) ? 2u + 2u * ((size_t)(orders) + (dc)) : 1u)))

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_harmonics_bytes(const pq_harmonics_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_harmonics_init(pq_harmonics *self, size_t bytes, const pq_harmonics_config *config);

/* Takes `count` frames of interleaved samples. `out` may be null. */
void pq_harmonics_process(pq_harmonics *self, const float *samples, size_t count,
                          const pq_harmonics_output *out);

/* Turns the phasors at this fundamental frequency from now on, within PQ_FREQUENCY_SPAN. NaN is
 * ignored. */
void pq_harmonics_set_frequency(pq_harmonics *self, float hz);

/* The latest gain [states] and covariance factor U [states][stride], with P = U'U. */
const float *pq_harmonics_gain(const pq_harmonics *self);
const float *pq_harmonics_factor(const pq_harmonics *self);

/* ---- Internal --------------------------------------------------------------------------------
 * The rest of this header is internal. It is here so that the compiler knows the size of the
 * state; its members may change in any release. */

/* One channel. In memory its `stride` states follow it, as predicted for the next sample. With
 * reopen_all, its own gain and covariance factor follow those. */
typedef struct {
    float predicted;           /* the next sample */
    float amplitude_squared;   /* of the fundamental, as reported */
    float innovation_variance; /* a running estimate, which stands for the noise's variance */
    float cusum; /* the change detector's sum of squared innovations, less their allowance */
    /* S, 2x2 by rows: the reopened fundamental's covariance is S S' innovation_variance, over the
     * sample_weight. */
    float fundamental_factor[4];
    /* While the innovation variance stays under this, the fundamental alone explains the last
     * change. */
    float misfit_limit;
    uint32_t samples_since_change; /* stops at settling_samples */
    uint32_t cusum_samples;        /* since the CUSUM left zero */
    uint32_t recent_bad_samples;   /* each bad sample adds one, and each good one takes one off */
    uint32_t reopened;             /* what the last change did to the states, until they settle */
    uint32_t needs_full_step; /* 1 while starting or settling, or with a CUSUM or bad samples */
    float guard_floors;       /* the guard takes a variance over so many floors: 0 while it is on */
    uint32_t guard_byte_offset; /* from the pq_harmonics */
} pq_harmonics_channel;

#define PQ_GUARD_SEGMENTS 16u

/* A channel's measurements over whole cycles; see pq_harmonics_guard.h. Two vectors follow it. */
typedef struct {
    float segments[PQ_GUARD_SEGMENTS]; /* the mean of the samples in each part of the last cycle */
    float segment_sum, position;       /* of the present segment; the position runs from 0 to 1 */
    float peak, last_peak;  /* the largest squared innovation in this cycle and the last */
    float recurring_square; /* a squared innovation up to this is no surprise */
    float excess;           /* what this cycle's squares had over the CUSUM's drift */
    float earlier[2]; /* the fundamental from before a change, while its amplitude is reported */
    float first_variance, first_amplitude_squared; /* the channel's, when the episode began */
    float drop;                                    /* the segment of a cycle ago, less the newest */
    float dft[2], dc[2]; /* at the newest segment's middle: the fundamental; a current's DC term */
    uint32_t task;       /* what is left to do about the newest segment */
    uint32_t segment;    /* the present one */
    uint32_t filled_segments;
    uint32_t episode_segments, calm_segments; /* since an episode's first surprise, and its last */
    uint32_t trusted_segments;                /* left until the DFT may overrule reopened states */
    uint32_t report, mean_stage;
    uint32_t mean_age_samples;
} pq_harmonics_guard;

/* The work area is the factor's scratch matrix while the recursion has process noise, and the
 * channels' guards otherwise. */
#define PQ_HARMONICS_SCRATCH_BYTES(orders, dc) \
    (sizeof(float) * PQ_HARMONICS_STRIDE(orders, dc) * 2u * ((size_t)(orders) + (dc)))
#define PQ_HARMONICS_GUARD_BYTES(orders, dc) \
    (sizeof(pq_harmonics_guard) + 2u * sizeof(float) * PQ_HARMONICS_STRIDE(orders, dc))
#define PQ_HARMONICS_WORK_BYTES(orders, dc, channels)                                           \
    ((channels) * PQ_HARMONICS_GUARD_BYTES(orders, dc) > PQ_HARMONICS_SCRATCH_BYTES(orders, dc) \
         ? (channels) * PQ_HARMONICS_GUARD_BYTES(orders, dc)                                    \
         : PQ_HARMONICS_SCRATCH_BYTES(orders, dc))

/* What the channels share. pq_harmonics_internal.h lays out the arrays that follow it. */
struct pq_harmonics {
    uint32_t channels, order_count, states, stride, settle, dc;
    uint32_t cycle_samples;    /* in a nominal cycle, rounded */
    uint32_t settling_samples; /* how long a channel stays reopened after a change */
    uint32_t startup_samples;  /* taken so far in the start-up */
    uint32_t starting;         /* 1 during the start-up */
    uint32_t fit_samples;      /* of a start-up's one-cycle fit; 0 if it runs the recursion */
    uint32_t learning_samples; /* of the start-up, by which it has learnt the noise */
    uint32_t first_channel_byte_offset, channel_bytes;
    uint32_t reopen_all, whole_orders; /* 0 or 1 */
    uint32_t renewed_order;            /* whose rotation was renewed last */
    uint32_t quantity;                 /* PQ_QUANTITY_* */
    float turns_per_sample;            /* of the fundamental */
    float segments_per_sample;         /* of the guards' clocks */
    float rate_hz, nominal_hz, nominal_rms, noise_pu;
    float variance_weight; /* of a new sample in a channel's innovation_variance */
    float sample_weight;   /* as evidence: under 1 where neighbours are not independent */
    float gain_sum;        /* H K: the share of an innovation that goes into the fitted waveform */
    float turned_gain_sum; /* H F K: the share that goes into the next prediction */
    uint32_t reserved[4];  /* so that vectors are aligned to 32 if the struct is, which is faster */
};

/* The result of one sample of one channel, per unit. */
typedef struct {
    float fitted;
    float fundamental_sample; /* the sample less the predicted harmonics and DC */
    uint32_t flags;
    uint32_t detection_delay; /* with PQ_FLAG_CHANGE: how many samples ago the change began */
} pq_harmonics_sample;

PQ_END_DECLS
#endif
