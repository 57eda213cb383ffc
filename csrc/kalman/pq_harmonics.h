/* The square-root Kalman harmonic estimator (Adjei-Saforo and Su), for any number of channels.
 *
 * The covariance does not depend on the data, so all channels share one factor and one gain.
 * With model.settle = 0 the full recursion runs at every sample. With model.settle = 1:
 *   1. Init runs the full recursion until the gain reaches its steady state, which takes about
 *      ten cycles' worth of steps.
 *   2. The start-up, a cycle or two, runs it without process noise, which costs a third as much,
 *      until its gain has fallen to the steady-state one.
 *   3. From then on a sample costs one gain and one 2x2 rotation for each order.
 *   4. A CUSUM (cumulative sum) test watches each channel's innovations. When it detects a
 *      change, that channel's fundamental is "reopened": its covariance is reset to a wide
 *      prior, so that it follows the change at once. A single outlier is clipped and reopens
 *      nothing.
 *   5. With reopen_all, every order is reopened if the fundamental alone does not explain the
 *      change. Each channel then needs a factor of its own, and until it has settled each of its
 *      samples costs as much as one of the start-up.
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
/* The memory for a configuration: 7 shared vectors, a factor, its scratch, and the channels. */
#define PQ_HARMONICS_BYTES(orders, dc, channels, reopen_all)            \
    (sizeof(pq_harmonics) + (channels) * sizeof(pq_harmonics_channel) + \
     sizeof(float) * PQ_HARMONICS_STRIDE(orders, dc) *                  \
         (7u + 4u * ((size_t)(orders) + (dc)) +                         \
          (channels) * ((reopen_all) ? 2u + 2u * ((size_t)(orders) + (dc)) : 1u)))

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_harmonics_bytes(const pq_harmonics_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_harmonics_init(pq_harmonics *self, size_t bytes, const pq_harmonics_config *config);

/* Takes `count` frames of interleaved samples. `out` may be null. */
void pq_harmonics_process(pq_harmonics *self, const float *samples, size_t count,
                          const pq_harmonics_output *out);

/* Turns the phasors at this fundamental frequency from now on, within PQ_FREQUENCY_SPAN. */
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
    float innovation_variance; /* a running estimate, which stands for the noise's variance */
    float cusum; /* the change detector's sum of squared innovations, less their allowance */
    float first_innovation; /* the one with which the CUSUM left zero; 0 while it is zero */
    /* S, 2x2 by rows: the reopened fundamental's covariance is S S' innovation_variance. */
    float fundamental_factor[4];
    uint32_t samples_since_change; /* stops at settling_samples */
    uint32_t cusum_samples;        /* since the CUSUM left zero */
    uint32_t recent_bad_samples;   /* each bad sample adds one, and each good one takes one off */
    /* While the innovation variance stays under this, the fundamental alone explains the last
     * change. It is 0 when every order has been reopened. */
    float misfit_limit;
} pq_harmonics_channel;

/* What the channels share. pq_harmonics_internal.h lays out the arrays that follow it. */
struct pq_harmonics {
    uint32_t channels, order_count, states, stride, settle, dc;
    uint32_t cycle_samples;    /* in a nominal cycle, rounded */
    uint32_t settling_samples; /* how long a channel stays reopened after a change */
    uint32_t startup_samples;  /* taken so far in the start-up */
    uint32_t starting;         /* 1 during the start-up */
    uint32_t channel_floats;   /* that follow each pq_harmonics_channel */
    float turns_per_sample;    /* of the fundamental */
    float rate_hz, nominal_hz, nominal_rms, noise_pu;
    float variance_weight; /* of a new sample in a channel's innovation_variance */
    float gain_sum;        /* H K: the share of an innovation that goes into the fitted waveform */
    uint32_t quantity;     /* PQ_QUANTITY_* */
    uint32_t reserved[5];  /* so that vectors are aligned to 32 if the struct is, which is faster */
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
