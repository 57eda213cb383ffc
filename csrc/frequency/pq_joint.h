/* Frequency and its rate of change, from one extended Kalman filter over both and the harmonic
 * phasors and DC level of one to three phases.
 *
 * Zhang et al. (2015) filter the harmonics out first, which costs delay. Here they are states.
 * The filter forgets old samples at a fixed pace and measures the noise itself.
 *
 * An extended filter that restarts far from the truth keeps the errors of its first
 * linearisations. So after a change the tracker stores 1.32 cycles and fits them again and again
 * as they come in, each pass linearised about the last (Gauss-Newton). Meanwhile the frequency is
 * held, and a sample costs up to PQ_JOINT_REPLAY times as much as usual. It stays held until its
 * standard error is under 0.01 % of nominal for each cycle since the change, 0.25 % at most.
 *
 * Input of 128 samples a cycle or more is first averaged down to between 64 and 127, or to at
 * least 4 samples a cycle of the highest order. */
#ifndef PQ_JOINT_H
#define PQ_JOINT_H

#include "pq_phasors.h"
#include "pq_ud.h"

PQ_BEGIN_DECLS

#define PQ_JOINT_REPLAY 8u

typedef struct {
    pq_phasors_config model; /* with 1 to 3 channels */
    float memory_cycles;     /* 1 to 100. Longer is quieter; shorter follows modulation better */
} pq_joint_config;

/* Any pointer may be null. Each array has an entry for every row. */
typedef struct {
    float *frequency_hz; /* within half and twice nominal */
    float *rocof_hz_s;   /* 0 while the frequency is held */
    uint8_t *flags;      /* PQ_FLAG_BAD_SAMPLE, _SETTLING, _CHANGE, _DEAD, _HELD */
} pq_joint_output;

/* Each power is that of the innovation, scaled to be the noise's when the model fits. */
typedef struct {
    float sum;     /* of the samples being averaged */
    float noise;   /* the variance of a sample */
    float recent;  /* power over about four samples; in a fit, the sum over this pass */
    float usual;   /* the highest that `recent` gets when nothing changes */
    float highest; /* of this period; in a fit, of this pass */
    float taken;   /* good samples in this pass */
} pq_joint_channel;

/* From here on a sample is an averaged one, time is in nominal cycles and angles are radians. */
typedef struct {
    uint32_t channels, order_count, states;
    uint32_t averaged, gathered; /* input rows in a sample, and how many have come */
    uint32_t window;             /* samples in a fit */
    uint32_t period;             /* samples over which the noise is judged */
    uint32_t age;                /* samples since the change; wraps within the last period */
    uint32_t replayed, pass_end; /* of the fit's pass; pass_end is 0 after the fit */
    uint32_t unmeasured;         /* samples since the frequency was last measured */
    uint32_t flags;
    float nominal_hz, per_unit;
    float sample_cycles;
    float growth;      /* of the covariance in a sample */
    float largest;     /* stored sample, in per unit, or 1 */
    float held_offset; /* the last frequency measured, as the state has it */
    float frequency_hz, rocof_hz_s;
    /* pq_joint_channel channel[channels]; float orders[order_count], turns[order_count],
     * x[states], correction[states], h[states], gain[states], d[states], u[PQ_UD_ABOVE(states)],
     * stored[window][channels] */
} pq_joint;

/* For each channel a pair an order and the DC level; then the offset from nominal frequency, and
 * its rate of change. */
#define PQ_JOINT_STATES(channels, orders) ((size_t)(channels) * (2u * (size_t)(orders) + 1u) + 2u)

/* `window` is 1.32 cycles of averaged samples, and at least 4 * orders + 6. With no order above
 * 16, 169 is always enough. */
#define PQ_JOINT_BYTES(channels, orders, window)                                    \
    PQ_ALIGN(sizeof(pq_joint) + sizeof(pq_joint_channel) * (size_t)(channels) +     \
             4u * (2u * (size_t)(orders) + 5u * PQ_JOINT_STATES(channels, orders) + \
                   PQ_UD_ABOVE(PQ_JOINT_STATES(channels, orders)) +                 \
                   (size_t)(window) * (size_t)(channels)))

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_joint_bytes(const pq_joint_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_joint_init(pq_joint *self, size_t bytes, const pq_joint_config *config);

/* Takes `count` rows of interleaved samples. `out` may be null. */
void pq_joint_process(pq_joint *self, const float *samples, size_t count,
                      const pq_joint_output *out);

PQ_END_DECLS
#endif
