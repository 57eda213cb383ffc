/* One sample through the harmonic estimator, inline for the kernels that build on it.
 *
 * For each frame (one sample of every channel) call pq_harmonics_begin_frame(), then
 * pq_harmonics_step() for every channel. pq_fast_path gives the same bits in less time, for as
 * long as a channel has settled and its innovations are small. */
#ifndef PQ_HARMONICS_STEP_H
#define PQ_HARMONICS_STEP_H

#include "pq_harmonics_guard.h"
#include "pq_simd.h"

PQ_BEGIN_DECLS

/* The change detector is a CUSUM of squared innovations, and its constants are in units of their
 * variance. Each sample adds its square, clipped to CLIP, less DRIFT. One clipped sample cannot
 * reach THRESHOLD and two can. On Gaussian noise it trips about once in 10^8 samples. At high
 * rates each sample counts for its sample_weight, so that a change must last as long. */
#define PQ_CUSUM_CLIP 25.0f
#define PQ_CUSUM_DRIFT 5.0f
#define PQ_CUSUM_THRESHOLD 30.0f
/* The variance learns from squares with this lower clip. Otherwise it would keep up with a
 * change that grows slowly, and hide it. */
#define PQ_LEARNING_CLIP 9.0f

/* The fundamental's squared amplitude, as it is reported. That is the states' own unless the guard
 * has a better one. */
static inline float pq_harmonics_amplitude_squared(const pq_harmonics_channel *channel)
{
    return channel->amplitude_squared;
}

static inline void pq_harmonics_reset_cusum(pq_harmonics_channel *channel)
{
    channel->cusum = 0.0f;
    channel->cusum_samples = 0;
}

/* x <- F x + gain * innovation. Returns H F x, from before the gain is added, so that the sum need
 * not wait for the innovation. It is summed in four interleaved parts, because that is the order
 * in which a vector unit sums it. */
PQ_INLINE float pq_harmonics_advance(float *x, const float *rotation_cos, const float *gain,
                                     size_t stride, float innovation)
{
    const float *rotation_sin = rotation_cos + stride;
#if PQ_SIMD4
    pq_f4 low = {0}, high = {0};

    for (size_t j = 0; j < stride; j += 8) {
        pq_f4 a = *(pq_f4 *)(x + j), b = *(pq_f4 *)(x + j + 4);
        a = *(const pq_f4 *)(rotation_cos + j) * a +
            *(const pq_f4 *)(rotation_sin + j) * PQ_SHUFFLE4(a, a, 1, 0, 3, 2);
        b = *(const pq_f4 *)(rotation_cos + j + 4) * b +
            *(const pq_f4 *)(rotation_sin + j + 4) * PQ_SHUFFLE4(b, b, 1, 0, 3, 2);
        *(pq_f4 *)(x + j) = a + *(const pq_f4 *)(gain + j) * innovation;
        *(pq_f4 *)(x + j + 4) = b + *(const pq_f4 *)(gain + j + 4) * innovation;
        low += a;
        high += b;
    }
    low += high;
    return low[0] + low[2];
#else
    float part0 = 0.0f, part1 = 0.0f, part2 = 0.0f, part3 = 0.0f;

#if PQ_VFP
    /* clang-format off */
/* PQ_ADVANCE_PAIR four times. Loading many floats at once saves a third, and compilers do not do
 * it. vmla rounds its product and then its sum, so it is not fused. */
#define PQ_ADVANCE_EIGHT(SUM, mode)                                                                \
    __asm__ volatile(                                                                              \
        "vldmia %[x], {s0-s7}\n vldmia %[cos]!, {s8-s15}\n"                                        \
        "vmul.f32 s8, s8, s0\n vmul.f32 s9, s9, s1\n"                                              \
        "vmul.f32 s10, s10, s2\n vmul.f32 s11, s11, s3\n"                                          \
        "vmul.f32 s12, s12, s4\n vmul.f32 s13, s13, s5\n"                                          \
        "vmul.f32 s14, s14, s6\n vmul.f32 s15, s15, s7\n"                                          \
        "vldmia %[sin]!, {s16-s19}\n"                                                              \
        "vmla.f32 s8, s16, s1\n vmla.f32 s9, s17, s0\n"                                            \
        "vmla.f32 s10, s18, s3\n vmla.f32 s11, s19, s2\n"                                          \
        "vldmia %[sin]!, {s0-s3}\n"                                                                \
        "vmla.f32 s12, s0, s5\n vmla.f32 s13, s1, s4\n"                                            \
        "vmla.f32 s14, s2, s7\n vmla.f32 s15, s3, s6\n"                                            \
        "vldmia %[gain]!, {s0-s7}\n"                                                               \
        SUM(0, "s8") SUM(1, "s10") SUM(2, "s12") SUM(3, "s14")                                     \
        "vmla.f32 s8, s0, %[e]\n vmla.f32 s9, s1, %[e]\n"                                          \
        "vmla.f32 s10, s2, %[e]\n vmla.f32 s11, s3, %[e]\n"                                        \
        "vmla.f32 s12, s4, %[e]\n vmla.f32 s13, s5, %[e]\n"                                        \
        "vmla.f32 s14, s6, %[e]\n vmla.f32 s15, s7, %[e]\n"                                        \
        "vstmia %[x]!, {s8-s15}\n"                                                                 \
        : [x] "+r"(x), [gain] "+r"(gain), [cos] "+r"(rotation_cos), [sin] "+r"(rotation_sin),      \
          [p0] mode(part0), [p1] mode(part1), [p2] mode(part2), [p3] mode(part3)                   \
        : [e] "t"(innovation)                                                                      \
        : "s0", "s1", "s2", "s3", "s4", "s5", "s6", "s7", "s8", "s9", "s10", "s11", "s12",         \
          "s13", "s14", "s15", "s16", "s17", "s18", "s19", "memory")
#define PQ_BEGIN_PART(part, from) "vmov.f32 %[p" #part "], " from "\n"
#define PQ_ADD_PART(part, from) "vadd.f32 %[p" #part "], %[p" #part "], " from "\n"
    /* clang-format on */
    const float *const end = rotation_sin;

    PQ_ADVANCE_EIGHT(PQ_BEGIN_PART, "=&t");
    while (rotation_cos < end) PQ_ADVANCE_EIGHT(PQ_ADD_PART, "+&t");
#else
#define PQ_ADVANCE_PAIR(j, part)                                                  \
    do {                                                                          \
        float real = rotation_cos[j] * x[j] + rotation_sin[j] * x[j + 1];         \
        float imag = rotation_cos[j + 1] * x[j + 1] + rotation_sin[j + 1] * x[j]; \
        x[j] = real + gain[j] * innovation;                                       \
        x[j + 1] = imag + gain[j + 1] * innovation;                               \
        part += real;                                                             \
    } while (0)
    for (float *end = x + stride; x < end;
         x += 8, rotation_cos += 8, rotation_sin += 8, gain += 8) {
        PQ_ADVANCE_PAIR(0, part0);
        PQ_ADVANCE_PAIR(2, part1);
        PQ_ADVANCE_PAIR(4, part2);
        PQ_ADVANCE_PAIR(6, part3);
    }
#endif
    return (part0 + part2) + (part1 + part3);
#endif
}

/* pq_harmonics_advance() out of line, with the shared vector `gain`. */
float pq_harmonics_turn(const pq_harmonics *self, float *x, size_t gain, float innovation);

/* With no innovation, the DC slope decays on its own, and would become subnormal. */
static inline void pq_harmonics_flush_slope(const pq_harmonics *self, float *x)
{
    x[self->states - 1] = pq_flush(x[self->states - 1]);
}

/* Takes one sample of one channel. `value` is per unit, and is not used unless `valid`. */
void pq_harmonics_step(const pq_harmonics *self, pq_harmonics_channel *channel, float value,
                       int valid, pq_harmonics_sample *result);

/* Whether the start-up is still learning the noise. Until it has, the change detector is off,
 * since it could not tell a change from the errors of the start-up itself. */
static inline int pq_harmonics_is_learning_noise(const pq_harmonics *self)
{
    return self->starting && self->startup_samples < self->learning_samples;
}

/* A copy of what a settled channel's step needs, which a compiler can hold in registers. */
typedef struct {
    const pq_harmonics *self;
    pq_harmonics_channel *channel;
    size_t stride;
    float variance_weight, gain_sum;
    float predicted, innovation_variance, amplitude_squared;
} pq_fast_path;

/* Returns 0 if the channel needs the full step: it is starting or settling, its CUSUM is above
 * zero, or it has had bad samples. */
PQ_INLINE int pq_fast_path_begin(pq_fast_path *fast, const pq_harmonics *self,
                                 const pq_harmonics_channel *channel)
{
    if (channel->needs_full_step) return 0;
    fast->self = self;
    fast->channel = (pq_harmonics_channel *)channel;
    fast->stride = self->stride;
    fast->variance_weight = self->variance_weight;
    fast->gain_sum = self->gain_sum;
    fast->predicted = channel->predicted;
    fast->innovation_variance = channel->innovation_variance;
    fast->amplitude_squared = pq_harmonics_amplitude_squared(channel);
    return 1;
}

/* Stores the copy back in the channel. */
PQ_INLINE void pq_fast_path_end(const pq_fast_path *fast, pq_harmonics_channel *channel)
{
    channel->predicted = fast->predicted;
    channel->amplitude_squared = fast->amplitude_squared;
    channel->innovation_variance = fast->innovation_variance;
}

/* 2^-96 is a little over the square of PQ_TINY. */
#define PQ_TINY_SQUARE_HALVINGS 96u

/* Takes a valid sample. If the innovation is large enough to lift the CUSUM off zero, this
 * returns 0 and changes nothing, and the sample must go through pq_harmonics_step(). */
PQ_INLINE int pq_fast_path_step(pq_fast_path *fast, float value, float *fitted,
                                float *fundamental_sample)
{
    const float *rotation_cos = (const float *)(fast->self + 1);
    const float floor = pq_harmonics_variance_floor(fast->amplitude_squared);
    const float variance = pq_max(fast->innovation_variance, floor);
    float *x = pq_harmonics_states(fast->channel), innovation = value - fast->predicted, square;

    square = innovation * innovation;
    if (PQ_RARE(pq_is_under(square, PQ_TINY_SQUARE_HALVINGS)) && pq_abs(innovation) < PQ_TINY) {
        innovation = square = 0.0f;
        pq_harmonics_flush_slope(fast->self, x);
    }
    if (PQ_RARE(square > PQ_CUSUM_DRIFT * variance)) return 0;
    fast->innovation_variance = pq_add_product(variance, fast->variance_weight, square - variance);
    *fitted = pq_add_product(fast->predicted, fast->gain_sum, innovation);
    *fundamental_sample = x[0] + innovation;
    fast->predicted = pq_add_product(
        pq_harmonics_advance(x, rotation_cos, rotation_cos + PQ_TURNED_GAIN * fast->stride,
                             fast->stride, innovation),
        fast->self->turned_gain_sum, innovation);
    if (PQ_RARE(variance > fast->channel->guard_floors * floor) && fast->self->settle) {
        pq_fast_path_end(fast, fast->channel);
        pq_guard_step(fast->self, fast->channel, value, innovation, square);
        fast->predicted = fast->channel->predicted;
        fast->amplitude_squared = fast->channel->amplitude_squared;
    } else {
        fast->amplitude_squared = pq_add_product(x[0] * x[0], x[1], x[1]);
    }
    return 1;
}

/* The block call takes each channel in turn through this many frames, which stay in the cache. */
#define PQ_CHUNK_FRAMES 256u

#if PQ_SIMD8
/* How many of so many channels pq_harmonics_lanes() can take at once: 16, 8 or 1. */
size_t pq_harmonics_lane_count(size_t channels);

/* Takes `lanes` settled channels, from `first_channel` on, through at most a chunk in vector code,
 * until one has a bad sample, an outlier, a change or a misfit. `samples` and `out` start at the
 * first frame of the block. Returns the frame at which it stopped. It needs AVX2. */
size_t pq_harmonics_lanes(const pq_harmonics *self, size_t first_channel, size_t lanes,
                          const float *samples, size_t frame, size_t end,
                          const pq_harmonics_output *out);
#endif

PQ_END_DECLS
#endif
