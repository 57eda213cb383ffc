/* One sample through the harmonic estimator, inline for the kernels that build on it.
 * For each frame call pq_harmonics_begin(), then pq_harmonics_step() for every channel.
 * pq_quiet is a shortcut through that step, with the same bits, for runs of uneventful samples. */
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

/* Corrects the states `x`, turns them, and returns the next sample's prediction. That is summed in
 * four interleaved parts, which is the order that a vector unit gives. */
PQ_INLINE float pq_harmonics_advance(float *x, const float *same, size_t stride, float *slope,
                                     float innovation)
{
    const float *cross = same + stride, *gain = cross + stride;
    float predicted;
#if PQ_SIMD4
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
    predicted = low[0] + low[2];
#else
    float part0 = 0.0f, part1 = 0.0f, part2 = 0.0f, part3 = 0.0f;

#if PQ_VFP
    /* clang-format off */
/* PQ_ADVANCE_PAIR twice. Compilers do not use the multiple loads, which save a third. */
#define PQ_ADVANCE_TWO(first, second)                                                 \
    __asm__("vldmia %[x], {s0-s3}\n vldmia %[gain]!, {s4-s7}\n"                       \
            "vmul.f32 s4, s4, %[e]\n vmul.f32 s5, s5, %[e]\n"                         \
            "vmul.f32 s6, s6, %[e]\n vmul.f32 s7, s7, %[e]\n"                         \
            "vadd.f32 s0, s0, s4\n vadd.f32 s1, s1, s5\n"                             \
            "vadd.f32 s2, s2, s6\n vadd.f32 s3, s3, s7\n"                             \
            "vldmia %[cross]!, {s4-s7}\n vldmia %[same]!, {s8-s11}\n"                 \
            "vmul.f32 s4, s4, s1\n vmul.f32 s5, s5, s0\n"                             \
            "vmul.f32 s6, s6, s3\n vmul.f32 s7, s7, s2\n"                             \
            "vmul.f32 s0, s8, s0\n vmul.f32 s1, s9, s1\n"                             \
            "vmul.f32 s2, s10, s2\n vmul.f32 s3, s11, s3\n"                           \
            "vadd.f32 s0, s0, s4\n vadd.f32 s1, s1, s5\n"                             \
            "vadd.f32 s2, s2, s6\n vadd.f32 s3, s3, s7\n"                             \
            "vstmia %[x]!, {s0-s3}\n"                                                 \
            "vadd.f32 %[a], %[a], s0\n vadd.f32 %[b], %[b], s2\n"                     \
            : [x] "+r"(x), [gain] "+r"(gain), [same] "+r"(same), [cross] "+r"(cross), \
              [a] "+&t"(first), [b] "+&t"(second)                                     \
            : [e] "t"(innovation)                                                     \
            : "s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "memory")
    /* clang-format on */
    const float *const end = cross;
    do {
        PQ_ADVANCE_TWO(part0, part1);
        PQ_ADVANCE_TWO(part2, part3);
    } while (same < end);
#else
#define PQ_ADVANCE_PAIR(j, part)                             \
    do {                                                     \
        float real = x[j] + gain[j] * innovation;            \
        float imag = x[j + 1] + gain[j + 1] * innovation;    \
        float turned = same[j] * real + cross[j] * imag;     \
        x[j + 1] = same[j + 1] * imag + cross[j + 1] * real; \
        x[j] = turned;                                       \
        part += turned;                                      \
    } while (0)
    for (float *end = x + stride; x < end; x += 8, same += 8, cross += 8, gain += 8) {
        PQ_ADVANCE_PAIR(0, part0);
        PQ_ADVANCE_PAIR(2, part1);
        PQ_ADVANCE_PAIR(4, part2);
        PQ_ADVANCE_PAIR(6, part3);
    }
#endif
    predicted = (part0 + part2) + (part1 + part3);
#endif
    /* Innovations are flushed, so the DC slope is the one state that can decay on its own. */
    if (PQ_RARE(pq_abs(*slope) < PQ_TINY)) *slope = 0.0f;
    return predicted;
}

/* `value` is per unit, and is not used unless `valid`. */
void pq_harmonics_step(const pq_harmonics *self, pq_harmonics_channel *channel, float value,
                       int valid, pq_harmonics_sample *seen);

/* Whether the start-up is still too young to tell a change from its own errors. */
static inline int pq_harmonics_is_learning(const pq_harmonics *self)
{
    return self->starting && self->steps < self->cycle_samples + self->states + 16u;
}

/* A quiet channel, in a form that a compiler can hold in registers. */
typedef struct {
    float *x, *slope;
    const float *same;
    size_t stride;
    float forget, gain_sum, predicted, variance, power;
} pq_quiet;

/* Returns 0 if the channel is not quiet. */
PQ_INLINE int pq_quiet_begin(pq_quiet *q, const pq_harmonics *self,
                             const pq_harmonics_channel *channel)
{
    if (channel->age < self->open_samples || channel->suspect | channel->missing | self->starting)
        return 0;
    q->x = pq_harmonics_states(channel);
    q->slope = q->x + self->states - 1;
    q->same = pq_harmonics_vector(self, PQ_SAME);
    q->stride = self->stride;
    q->forget = self->forget;
    q->gain_sum = self->gain_sum;
    q->predicted = channel->predicted;
    q->variance = channel->variance;
    q->power = pq_harmonics_power(channel);
    return 1;
}

/* Takes a valid sample, or returns 0 and changes nothing if it is a surprise. */
PQ_INLINE int pq_quiet_step(pq_quiet *q, float value, float *fitted, float *cleaned)
{
    const float variance = pq_max(q->variance, PQ_VARIANCE_FLOOR * q->power + PQ_VARIANCE_LEAST);
    float innovation = value - q->predicted, square;

    if (PQ_RARE(pq_abs(innovation) < PQ_TINY)) innovation = 0.0f;
    square = innovation * innovation;
    if (PQ_RARE(square > PQ_CUSUM_DRIFT * variance)) return 0;
    q->variance = variance + q->forget * (square - variance);
    *fitted = q->predicted + q->gain_sum * innovation;
    *cleaned = q->x[0] + innovation;
    q->predicted = pq_harmonics_advance(q->x, q->same, q->stride, q->slope, innovation);
    q->power = q->x[0] * q->x[0] + q->x[1] * q->x[1];
    return 1;
}

PQ_INLINE void pq_quiet_end(const pq_quiet *q, pq_harmonics_channel *channel)
{
    channel->predicted = q->predicted;
    channel->variance = q->variance;
}

#if PQ_SIMD8
/* Takes eight quiet channels from `first` on through AVX2 lanes, for as long as all stay quiet.
 * `samples` and `out` start at the block's first frame. Returns the frame where it stopped. */
size_t pq_harmonics_lanes(pq_harmonics *self, size_t first, const float *samples, size_t frame,
                          size_t end, const pq_harmonics_output *out);
#endif

PQ_END_DECLS
#endif
