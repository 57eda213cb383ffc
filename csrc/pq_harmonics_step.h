/* One sample through the harmonic estimator, inline for the kernels that build on it.
 * For each frame call pq_harmonics_begin(), then pq_harmonics_step() for every channel. */
#ifndef PQ_HARMONICS_STEP_H
#define PQ_HARMONICS_STEP_H

#include "pq_harmonics.h"
#include "pq_simd.h"

PQ_BEGIN_DECLS

/* The change detector, in variances of the innovation. One clipped sample cannot reach the
 * threshold and two can. On Gaussian noise it trips about once in 10^8 samples. */
#define PQ_CUSUM_CLIP 25.0f
#define PQ_LEARNING_CLIP 9.0f /* lower, or a growing change would pass for growing noise */
#define PQ_CUSUM_DRIFT 5.0f
#define PQ_CUSUM_THRESHOLD 30.0f
/* However clean the signal, the noise is taken as at least 0.2 % of the fundamental. */
#define PQ_VARIANCE_FLOOR 4e-6f
#define PQ_VARIANCE_LEAST 1e-24f

/* The vectors that follow the struct, `stride` floats each; then the factor and its scratch. */
enum { PQ_SAME, PQ_CROSS, PQ_GAIN, PQ_CONVERGED, PQ_PROCESS, PQ_DEVIATION, PQ_ORDERS, PQ_FACTOR };

/* What one sample gave, per unit. */
typedef struct {
    float fitted;
    float cleaned;    /* the sample less the predicted harmonics and DC */
    uint32_t flags;
    uint32_t lead;    /* with PQ_FLAG_CHANGE: how many samples ago the change began */
} pq_harmonics_sample;

static inline float *pq_harmonics_vector(const pq_harmonics *self, size_t which)
{
    return (float *)(self + 1) + which * self->stride;
}

static inline pq_harmonics_channel *pq_harmonics_at(const pq_harmonics *self, size_t channel)
{
    float *first = pq_harmonics_vector(self, PQ_FACTOR + 2 * self->states);
    return (pq_harmonics_channel *)(first + channel * self->channel_floats) + channel;
}

static inline float *pq_harmonics_states(const pq_harmonics_channel *channel)
{
    return (float *)(channel + 1);
}

/* The fundamental's squared amplitude. */
static inline float pq_harmonics_power(const pq_harmonics_channel *channel)
{
    const float *x = pq_harmonics_states(channel);
    return x[0] * x[0] + x[1] * x[1];
}

static inline void pq_harmonics_acquit(pq_harmonics_channel *channel)
{
    channel->cusum = channel->first = 0.0f;
    channel->suspect = 0;
}

/* One step of the recursion on the factor `u`. Returns the innovation's variance. */
float pq_harmonics_factor_step(const pq_harmonics *self, float *u, float *gain, float noise,
                               int predict, int with_process_noise);

void pq_harmonics_recurse(pq_harmonics *self);

/* Brings the gain up to date for the next frame. */
static inline void pq_harmonics_begin(pq_harmonics *self)
{
    if (self->starting || !self->settle) pq_harmonics_recurse(self);
}

/* Corrects the states, turns them, and predicts the next sample. The prediction is summed in four
 * interleaved parts, which is the order that a vector unit gives. */
PQ_INLINE void pq_harmonics_advance(const pq_harmonics *self, pq_harmonics_channel *channel,
                                    float innovation)
{
    const size_t stride = self->stride;
    const float *same = pq_harmonics_vector(self, PQ_SAME);
    const float *cross = same + stride, *gain = cross + stride;
    float *x = pq_harmonics_states(channel), *slope = x + self->states - 1;
#if PQ_SIMD
    pq_f4 low = {0}, high = {0};

    for (size_t j = 0; j < stride; j += 8) {
        pq_f4 a = *(pq_f4 *)(x + j) + *(const pq_f4 *)(gain + j) * innovation;
        pq_f4 b = *(pq_f4 *)(x + j + 4) + *(const pq_f4 *)(gain + j + 4) * innovation;
        a = *(const pq_f4 *)(same + j) * a +
            *(const pq_f4 *)(cross + j) * PQ_SHUFFLE4(a, a, 1, 0, 3, 2);
        b = *(const pq_f4 *)(same + j + 4) * b +
            *(const pq_f4 *)(cross + j + 4) * PQ_SHUFFLE4(b, b, 1, 0, 3, 2);
        *(pq_f4 *)(x + j) = a;
        *(pq_f4 *)(x + j + 4) = b;
        low += a;
        high += b;
    }
    low += high;
    channel->predicted = low[0] + low[2];
#else
    float part0 = 0.0f, part1 = 0.0f, part2 = 0.0f, part3 = 0.0f;

#define PQ_ADVANCE_PAIR(j, part)                                \
    do {                                                        \
        float real = x[j] + gain[j] * innovation;               \
        float imag = x[j + 1] + gain[j + 1] * innovation;       \
        float turned = same[j] * real + cross[j] * imag;        \
        x[j + 1] = same[j + 1] * imag + cross[j + 1] * real;    \
        x[j] = turned;                                          \
        part += turned;                                         \
    } while (0)
    for (float *end = x + stride; x < end; x += 8, same += 8, cross += 8, gain += 8) {
        PQ_ADVANCE_PAIR(0, part0);
        PQ_ADVANCE_PAIR(2, part1);
        PQ_ADVANCE_PAIR(4, part2);
        PQ_ADVANCE_PAIR(6, part3);
    }
    channel->predicted = (part0 + part2) + (part1 + part3);
#endif
    /* Innovations are flushed, so the DC slope is the one state that can decay on its own. */
    if (PQ_RARE(pq_abs(*slope) < PQ_TINY)) *slope = 0.0f;
}

/* The general step: start-up, bad samples, outliers and changes. */
void pq_harmonics_step_any(const pq_harmonics *self, pq_harmonics_channel *channel, float value,
                           int valid, pq_harmonics_sample *seen);

/* `value` is per unit, and is not used unless `valid`. */
PQ_INLINE void pq_harmonics_step(const pq_harmonics *self, pq_harmonics_channel *channel,
                                 float value, int valid, pq_harmonics_sample *seen)
{
    /* A shortcut through pq_harmonics_step_any() for a quiet channel, with the same bits. */
    if (valid && channel->age == self->open_samples &&
        !(channel->suspect | channel->missing | self->starting)) {
        float innovation = value - channel->predicted, square = innovation * innovation;
        float variance = pq_max(channel->variance, PQ_VARIANCE_FLOOR * pq_harmonics_power(channel) +
                                                       PQ_VARIANCE_LEAST);

        if (square <= PQ_CUSUM_DRIFT * variance) {
            if (PQ_RARE(pq_abs(innovation) < PQ_TINY)) innovation = square = 0.0f;
            channel->variance = variance + self->forget * (square - variance);
            seen->fitted = channel->predicted + self->gain_sum * innovation;
            seen->cleaned = pq_harmonics_states(channel)[0] + innovation;
            seen->flags = 0;
            pq_harmonics_advance(self, channel, innovation);
            return;
        }
    }
    pq_harmonics_step_any(self, channel, value, valid, seen);
}

#if PQ_SIMD
/* Takes eight quiet channels from `first` on through AVX2 lanes, for as long as all stay quiet.
 * `samples` and `out` start at the block's first frame. Returns the frame where it stopped. */
size_t pq_harmonics_lanes(pq_harmonics *self, size_t first, const float *samples, size_t frame,
                          size_t end, const pq_harmonics_output *out);
#endif

PQ_END_DECLS
#endif
