/* The square-root Kalman harmonic estimator (Adjei-Saforo and Su), for any number of channels.
 *
 * The covariance does not depend on the data, so all channels share one factor and one gain.
 * With model.settle = 0 the full recursion runs at every sample. With model.settle = 1:
 *   1. init runs the full recursion until the gain converges (about ten cycles' worth of steps);
 *   2. the first cycle or two run it without process noise, which costs a third as much, until
 *      its gain has fallen to the converged one;
 *   3. from then on a sample costs one gain and one 2x2 rotation an order;
 *   4. when a CUSUM of one channel's innovations shows a change, the covariance of that channel's
 *      fundamental is opened again. A lone outlier is clipped and opens nothing;
 *   5. with reopen_all, if the fundamental alone does not explain the change, every order is
 *      opened. That costs each channel a factor of its own, and a start-up's time for each sample.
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
} pq_harmonics_config;

/* Arrays to fill, in the samples' own unit. Any may be null. */
typedef struct {
    float *fitted;          /* [count][channels]: the estimated waveform */
    float *fundamental_rms; /* [count][channels] */
    uint8_t *flags;         /* [count][channels]: BAD_SAMPLE, SETTLING, CHANGE */
    float *phasors;         /* [count][channels][orders][2]: RMS phasors, real then imaginary */
    float *dc;              /* [count][channels] */
} pq_harmonics_output;

/* One channel. Its `stride` states, as predicted for the next sample, follow it; and with
 * reopen_all, a gain and a factor. */
typedef struct {
    float predicted; /* the next sample */
    float variance;  /* running estimate of the innovations' */
    float cusum;
    float first;      /* the innovation with which the CUSUM left zero; 0 while it is zero */
    float open[4];    /* a root of the fundamental's reopened covariance, over the variance */
    uint32_t age;     /* samples since the last change, up to open_samples */
    uint32_t suspect; /* samples since the CUSUM left zero */
    uint32_t missing; /* bad samples of late: each good one takes one off */
    float tolerated; /* variance up to which the open fundamental explains a change; 0: all are open
                      */
} pq_harmonics_channel;

typedef struct {
    uint32_t channels, order_count, states, stride, settle, dc;
    uint32_t cycle_samples; /* rounded */
    uint32_t open_samples;  /* how long a reopening lasts */
    uint32_t steps;         /* since the start, while starting */
    uint32_t starting;
    uint32_t channel_floats; /* that follow each channel */
    float turns;             /* of the fundamental in one sample */
    float rate_hz, nominal_hz, nominal_rms, noise_pu;
    float forget;         /* weight of a new sample in a channel's variance */
    float gain_sum;       /* share of an innovation that goes into the fitted waveform */
    uint32_t reserved[6]; /* so that vectors are aligned to 32 if the struct is, which is faster */
} pq_harmonics;

/* Floats in a vector of states. `dc` is 0 or 1. */
#define PQ_HARMONICS_STRIDE(orders, dc) ((2u * ((size_t)(orders) + (dc)) + 7u) / 8u * 8u)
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

/* For kernels that build on this one; see also pq_harmonics_step.h. */

/* What one sample gave, per unit. */
typedef struct {
    float fitted;
    float cleaned; /* the sample less the predicted harmonics and DC */
    uint32_t flags;
    uint32_t lead; /* with PQ_FLAG_CHANGE: how many samples ago the change began */
} pq_harmonics_sample;

pq_status pq_harmonics_check(const pq_model *model, uint32_t channels, float nominal_rms);

pq_status pq_harmonics_init_model(pq_harmonics *self, size_t bytes, const pq_model *model,
                                  uint32_t channels, float nominal_rms, int reopen_all);

/* Runs the start-up again: from zero states if `forget`, else from the present ones. */
void pq_harmonics_restart(pq_harmonics *self, int forget);

/* Writes a channel's phasors [orders][2] at the last sample, and its DC term; either may be null.
 * `nominal_rms` is 1 per unit. */
void pq_harmonics_read(const pq_harmonics *self, size_t channel, float nominal_rms, float *phasors,
                       float *dc);

PQ_END_DECLS
#endif
