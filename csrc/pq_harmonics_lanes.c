/* The settled harmonic step for eight channels at once, one in each AVX2 lane. Hosts only. */
#include "pq_harmonics_step.h"

#if PQ_SIMD

#define MAX8(a, b) __builtin_ia32_maxps256(a, b)
#define MIN8(a, b) __builtin_ia32_minps256(a, b)
#define ANY8(mask) __builtin_ia32_movmskps256((pq_f8)(mask))

typedef struct {
    pq_f8 x[PQ_HARMONICS_STRIDE(PQ_MAX_ORDERS, 1)];
    pq_f8 predicted, variance, cusum, first;
    pq_i8 suspect;
} lanes;

PQ_AVX2 static int gather(const pq_harmonics *self, size_t first, lanes *to)
{
    for (size_t lane = 0; lane < 8; lane++) {
        const pq_harmonics_channel *channel = pq_harmonics_at(self, first + lane);

        if (channel->age < self->open_samples || channel->missing) return 0;
        to->predicted[lane] = channel->predicted;
        to->variance[lane] = channel->variance;
        to->cusum[lane] = channel->cusum;
        to->first[lane] = channel->first;
        to->suspect[lane] = (int32_t)channel->suspect;
        for (size_t j = 0; j < self->stride; j++) to->x[j][lane] = pq_harmonics_states(channel)[j];
    }
    return 1;
}

PQ_AVX2 static void scatter(const pq_harmonics *self, size_t first, const lanes *from)
{
    for (size_t lane = 0; lane < 8; lane++) {
        pq_harmonics_channel *channel = pq_harmonics_at(self, first + lane);

        channel->predicted = from->predicted[lane];
        channel->variance = from->variance[lane];
        channel->cusum = from->cusum[lane];
        channel->first = from->first[lane];
        channel->suspect = (uint32_t)from->suspect[lane];
        for (size_t j = 0; j < self->stride; j++)
            pq_harmonics_states(channel)[j] = from->x[j][lane];
    }
}

/* pq_harmonics_advance(), lane by lane. */
PQ_AVX2 PQ_INLINE void advance(const pq_harmonics *self, lanes *all, pq_f8 innovation)
{
    const size_t stride = self->stride;
    const float *same = pq_harmonics_vector(self, PQ_SAME);
    const float *cross = same + stride, *gain = cross + stride;
    pq_f8 *x = all->x, *slope = x + self->states - 1, part[4] = {{0}};

    for (pq_f8 *end = x + stride; x < end; x += 8, same += 8, cross += 8, gain += 8) {
        PQ_UNROLL
        for (size_t j = 0; j < 8; j += 2) {
            pq_f8 real = x[j] + gain[j] * innovation, imag = x[j + 1] + gain[j + 1] * innovation;
            pq_f8 turned = same[j] * real + cross[j] * imag;
            x[j + 1] = same[j + 1] * imag + cross[j + 1] * real;
            x[j] = turned;
            part[j / 2] += turned;
        }
    }
    all->predicted = (part[0] + part[2]) + (part[1] + part[3]);
    *slope = PQ_FLUSH8(*slope);
}

PQ_AVX2 size_t pq_harmonics_lanes(pq_harmonics *self, size_t first, const float *samples,
                                  size_t frame, size_t end, const pq_harmonics_output *out)
{
    typedef uint64_t eight_flags __attribute__((aligned(1), may_alias));
    const pq_harmonics_output to = *out;
    const size_t channels = self->channels;
    const float rms = self->nominal_rms, peak = PQ_SQRT2 * rms, to_pu = 1.0f / peak;
    const float forget = self->forget, gain_sum = self->gain_sum;
    lanes all __attribute__((aligned(32)));
    pq_f8 power;

    if (!gather(self, first, &all)) return frame;
    power = all.x[0] * all.x[0] + all.x[1] * all.x[1];
    for (size_t at = frame * channels + first; frame < end; frame++, at += channels) {
        pq_f8 value = *(const pq_f8 *)(samples + at) * to_pu;
        pq_f8 innovation = PQ_FLUSH8(value - all.predicted), square = innovation * innovation;
        pq_f8 variance = MAX8(all.variance, PQ_VARIANCE_FLOOR * power + PQ_VARIANCE_LEAST);
        pq_f8 cusum = MAX8(all.cusum + (square - PQ_CUSUM_DRIFT * variance), (pq_f8){0});
        pq_f8 fitted = all.predicted + gain_sum * innovation, amplitude;

        if (ANY8(~(PQ_ABS8(value) <= PQ_HARMONICS_LIMIT_PU) | (square > PQ_CUSUM_CLIP * variance) |
                 (cusum > PQ_CUSUM_THRESHOLD * variance)))
            break;
        all.cusum = cusum;
        all.first =
            PQ_KEEP8((pq_i8)all.first | ((pq_i8)innovation & (all.suspect == 0)), cusum > 0.0f);
        all.suspect = (all.suspect + 1) & (cusum > 0.0f);
        all.variance = variance + forget * (MIN8(square, PQ_LEARNING_CLIP * variance) - variance);
        advance(self, &all, innovation);
        power = all.x[0] * all.x[0] + all.x[1] * all.x[1];
        amplitude = __builtin_ia32_sqrtps256(power);
        if (to.fitted) *(pq_f8 *)(to.fitted + at) = PQ_FLUSH8(fitted) * peak;
        if (to.fundamental_rms) *(pq_f8 *)(to.fundamental_rms + at) = PQ_FLUSH8(amplitude) * rms;
        if (to.flags) *(eight_flags *)(to.flags + at) = 0;
    }
    scatter(self, first, &all);
    return frame;
}

#endif
