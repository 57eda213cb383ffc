/* One sample through the harmonic estimator, inline for the kernels that build on it.
 *
 * For each frame (one sample of every channel) call pq_harmonics_begin_frame(), then
 * pq_harmonics_step() for every channel. pq_fast_path gives the same bits in less time, for as
 * long as a channel has settled and its innovations are small. */
#ifndef PQ_HARMONICS_STEP_H
#define PQ_HARMONICS_STEP_H

#include "pq_harmonics_internal.h"
#include "pq_simd.h"

PQ_BEGIN_DECLS

/* The change detector is a CUSUM of squared innovations, and its constants are in units of their
 * variance. Each sample adds its square, clipped to CLIP, less DRIFT. One clipped sample cannot
 * reach THRESHOLD and two can. On Gaussian noise it trips about once in 10^8 samples. */
#define PQ_CUSUM_CLIP 25.0f
#define PQ_CUSUM_DRIFT 5.0f
#define PQ_CUSUM_THRESHOLD 30.0f
/* The variance learns from squares with this lower clip. Otherwise it would keep up with a
 * change that grows slowly, and hide it. */
#define PQ_LEARNING_CLIP 9.0f
/* However clean the signal, the noise is taken as at least 0.2 % of the fundamental: 0.002^2. */
#define PQ_RELATIVE_VARIANCE_FLOOR 4e-6f
/* This floor keeps the variance a normal number when there is no signal at all. */
#define PQ_MIN_VARIANCE 1e-24f
/* The start-up learns the noise for a cycle, a sample for each state, and this many more. */
#define PQ_NOISE_LEARNING_SAMPLES 16u

/* The fundamental's squared amplitude. */
static inline float pq_harmonics_amplitude_squared(const pq_harmonics_channel *channel)
{
    const float *x = pq_harmonics_states(channel);
    return x[0] * x[0] + x[1] * x[1];
}

static inline void pq_harmonics_reset_cusum(pq_harmonics_channel *channel)
{
    channel->cusum = channel->first_innovation = 0.0f;
    channel->cusum_samples = 0;
}

/* Corrects the states `x` by the gain, rotates them to the next sample, and returns the
 * prediction of that sample. The prediction is summed in four interleaved parts, because that is
 * the order in which a vector unit sums it. `slope` is the last state. */
PQ_INLINE float pq_harmonics_advance(float *x, const float *rotation_cos, size_t stride,
                                     float *slope, float innovation)
{
    const float *rotation_sin = rotation_cos + stride, *gain = rotation_sin + stride;
    float predicted;
#if PQ_SIMD4
    pq_f4 low = {0}, high = {0};

    for (size_t j = 0; j < stride; j += 8) {
        pq_f4 a = *(pq_f4 *)(x + j) + *(const pq_f4 *)(gain + j) * innovation;
        pq_f4 b = *(pq_f4 *)(x + j + 4) + *(const pq_f4 *)(gain + j + 4) * innovation;
        a = *(const pq_f4 *)(rotation_cos + j) * a +
            *(const pq_f4 *)(rotation_sin + j) * PQ_SHUFFLE4(a, a, 1, 0, 3, 2);
        b = *(const pq_f4 *)(rotation_cos + j + 4) * b +
            *(const pq_f4 *)(rotation_sin + j + 4) * PQ_SHUFFLE4(b, b, 1, 0, 3, 2);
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
/* PQ_ADVANCE_PAIR twice. Loading four floats at once saves a third, and compilers do not do it. */
#define PQ_ADVANCE_TWO(first, second)                                               \
    __asm__("vldmia %[x], {s0-s3}\n vldmia %[gain]!, {s4-s7}\n"                     \
            "vmul.f32 s4, s4, %[e]\n vmul.f32 s5, s5, %[e]\n"                       \
            "vmul.f32 s6, s6, %[e]\n vmul.f32 s7, s7, %[e]\n"                       \
            "vadd.f32 s0, s0, s4\n vadd.f32 s1, s1, s5\n"                           \
            "vadd.f32 s2, s2, s6\n vadd.f32 s3, s3, s7\n"                           \
            "vldmia %[sin]!, {s4-s7}\n vldmia %[cos]!, {s8-s11}\n"                  \
            "vmul.f32 s4, s4, s1\n vmul.f32 s5, s5, s0\n"                           \
            "vmul.f32 s6, s6, s3\n vmul.f32 s7, s7, s2\n"                           \
            "vmul.f32 s0, s8, s0\n vmul.f32 s1, s9, s1\n"                           \
            "vmul.f32 s2, s10, s2\n vmul.f32 s3, s11, s3\n"                         \
            "vadd.f32 s0, s0, s4\n vadd.f32 s1, s1, s5\n"                           \
            "vadd.f32 s2, s2, s6\n vadd.f32 s3, s3, s7\n"                           \
            "vstmia %[x]!, {s0-s3}\n"                                               \
            "vadd.f32 %[a], %[a], s0\n vadd.f32 %[b], %[b], s2\n"                   \
            : [x] "+r"(x), [gain] "+r"(gain),                                       \
              [cos] "+r"(rotation_cos), [sin] "+r"(rotation_sin),                   \
              [a] "+&t"(first), [b] "+&t"(second)                                   \
            : [e] "t"(innovation)                                                   \
            : "s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "memory")
    /* clang-format on */
    const float *const end = rotation_sin;
    do {
        PQ_ADVANCE_TWO(part0, part1);
        PQ_ADVANCE_TWO(part2, part3);
    } while (rotation_cos < end);
#else
#define PQ_ADVANCE_PAIR(j, part)                                            \
    do {                                                                    \
        float real = x[j] + gain[j] * innovation;                           \
        float imag = x[j + 1] + gain[j + 1] * innovation;                   \
        float turned = rotation_cos[j] * real + rotation_sin[j] * imag;     \
        x[j + 1] = rotation_cos[j + 1] * imag + rotation_sin[j + 1] * real; \
        x[j] = turned;                                                      \
        part += turned;                                                     \
    } while (0)
    for (float *end = x + stride; x < end;
         x += 8, rotation_cos += 8, rotation_sin += 8, gain += 8) {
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

/* Takes one sample of one channel. `value` is per unit, and is not used unless `valid`. */
void pq_harmonics_step(const pq_harmonics *self, pq_harmonics_channel *channel, float value,
                       int valid, pq_harmonics_sample *result);

/* Whether the start-up is still learning the noise. Until it has, the change detector is off,
 * since it could not tell a change from the errors of the start-up itself. */
static inline int pq_harmonics_is_learning_noise(const pq_harmonics *self)
{
    return self->starting &&
           self->startup_samples < self->cycle_samples + self->states + PQ_NOISE_LEARNING_SAMPLES;
}

/* A copy of what a settled channel's step needs, which a compiler can hold in registers. */
typedef struct {
    float *x, *slope;
    const float *rotation_cos;
    size_t stride;
    float variance_weight, gain_sum, predicted, innovation_variance, amplitude_squared;
} pq_fast_path;

/* Returns 0 if the channel needs the full step: it is starting or settling, its CUSUM is above
 * zero, or it has had bad samples. */
PQ_INLINE int pq_fast_path_begin(pq_fast_path *fast, const pq_harmonics *self,
                                 const pq_harmonics_channel *channel)
{
    if (channel->samples_since_change < self->settling_samples ||
        channel->cusum_samples | channel->recent_bad_samples | self->starting)
        return 0;
    fast->x = pq_harmonics_states(channel);
    fast->slope = fast->x + self->states - 1;
    fast->rotation_cos = pq_harmonics_vector(self, PQ_ROTATION_COS);
    fast->stride = self->stride;
    fast->variance_weight = self->variance_weight;
    fast->gain_sum = self->gain_sum;
    fast->predicted = channel->predicted;
    fast->innovation_variance = channel->innovation_variance;
    fast->amplitude_squared = pq_harmonics_amplitude_squared(channel);
    return 1;
}

/* Takes a valid sample. If the innovation is large enough to lift the CUSUM off zero, this
 * returns 0 and changes nothing, and the sample must go through pq_harmonics_step(). */
PQ_INLINE int pq_fast_path_step(pq_fast_path *fast, float value, float *fitted,
                                float *fundamental_sample)
{
    const float variance =
        pq_max(fast->innovation_variance,
               PQ_RELATIVE_VARIANCE_FLOOR * fast->amplitude_squared + PQ_MIN_VARIANCE);
    float innovation = value - fast->predicted, square;

    if (PQ_RARE(pq_abs(innovation) < PQ_TINY)) innovation = 0.0f;
    square = innovation * innovation;
    if (PQ_RARE(square > PQ_CUSUM_DRIFT * variance)) return 0;
    fast->innovation_variance = variance + fast->variance_weight * (square - variance);
    *fitted = fast->predicted + fast->gain_sum * innovation;
    *fundamental_sample = fast->x[0] + innovation;
    fast->predicted =
        pq_harmonics_advance(fast->x, fast->rotation_cos, fast->stride, fast->slope, innovation);
    fast->amplitude_squared = fast->x[0] * fast->x[0] + fast->x[1] * fast->x[1];
    return 1;
}

/* Stores the copy back in the channel. */
PQ_INLINE void pq_fast_path_end(const pq_fast_path *fast, pq_harmonics_channel *channel)
{
    channel->predicted = fast->predicted;
    channel->innovation_variance = fast->innovation_variance;
}

#if PQ_SIMD8
/* Takes eight settled channels, from `first_channel` on, through AVX2 lanes, until one has a bad
 * sample, an outlier or a change. `samples` and `out` start at the first frame of the block.
 * Returns the frame at which it stopped. */
size_t pq_harmonics_lanes(pq_harmonics *self, size_t first_channel, const float *samples,
                          size_t frame, size_t end, const pq_harmonics_output *out);
#endif

PQ_END_DECLS
#endif
