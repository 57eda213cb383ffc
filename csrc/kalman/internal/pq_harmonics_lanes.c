/* The settled harmonic step for eight channels at once, one in each AVX2 lane. Hosts only. */
#include "pq_harmonics_step.h"

#if PQ_SIMD8

#include <immintrin.h>

#define ANY8(mask) _mm256_movemask_ps((__m256)(mask))

/* The coefficients are the same in every lane; spreading them once saves a load for each use. */
typedef struct {
    pq_f8 x, same, cross, gain;
} state;

typedef struct {
    state states[2 * (PQ_MAX_ORDERS + 1)];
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
        for (size_t j = 0; j < self->states; j++)
            to->states[j].x[lane] = pq_harmonics_states(channel)[j];
    }
    for (size_t j = 0; j < self->states; j++) {
        to->states[j].same = PQ_SPLAT8(pq_harmonics_vector(self, PQ_SAME)[j]);
        to->states[j].cross = PQ_SPLAT8(pq_harmonics_vector(self, PQ_CROSS)[j]);
        to->states[j].gain = PQ_SPLAT8(pq_harmonics_vector(self, PQ_GAIN)[j]);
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
        for (size_t j = 0; j < self->states; j++)
            pq_harmonics_states(channel)[j] = from->states[j].x[lane];
    }
}

/* pq_harmonics_advance(), lane by lane. The padding states stay zero, and are left out. */
PQ_AVX2 PQ_INLINE void advance(lanes *all, size_t states, pq_f8 innovation)
{
    pq_f8 part[4] = {{0}};

    for (size_t group = 0; group < states; group += 8) {
        PQ_UNROLL
        for (size_t pair = 0; pair < 4; pair++) {
            state *a = all->states + group + 2 * pair, *b = a + 1;
            pq_f8 real, imag;

            if (group + 2 * pair == states) break;
            real = a->x + a->gain * innovation;
            imag = b->x + b->gain * innovation;
            a->x = a->same * real + a->cross * imag;
            b->x = b->same * imag + b->cross * real;
            part[pair] += a->x;
        }
    }
    all->predicted = (part[0] + part[2]) + (part[1] + part[3]);
    all->states[states - 1].x = PQ_FLUSH8(all->states[states - 1].x);
}

PQ_AVX2 size_t pq_harmonics_lanes(pq_harmonics *self, size_t first, const float *samples,
                                  size_t frame, size_t end, const pq_harmonics_output *out)
{
    typedef uint64_t eight_flags __attribute__((aligned(1), may_alias));
    const pq_harmonics_output to = *out;
    const size_t channels = self->channels, states = self->states;
    const float rms = self->nominal_rms, peak = PQ_SQRT2 * rms, to_pu = 1.0f / peak;
    const float forget = self->forget, gain_sum = self->gain_sum;
    lanes all PQ_AVX2_ALIGNED;
    pq_f8 power;

    if (!gather(self, first, &all)) return frame;
    power = all.states[0].x * all.states[0].x + all.states[1].x * all.states[1].x;
    for (size_t at = frame * channels + first; frame < end; frame++, at += channels) {
        pq_f8 value = *(const pq_f8 *)(samples + at) * to_pu;
        pq_f8 innovation = PQ_FLUSH8(value - all.predicted), square = innovation * innovation;
        pq_f8 variance = _mm256_max_ps(all.variance, PQ_VARIANCE_FLOOR * power + PQ_VARIANCE_LEAST);
        pq_f8 cusum = _mm256_max_ps(all.cusum + (square - PQ_CUSUM_DRIFT * variance), (pq_f8){0});
        pq_f8 fitted = all.predicted + gain_sum * innovation, amplitude;

        /* Frames of many channels lie too far apart for the processor to see the pattern. */
        _mm_prefetch((const char *)((uintptr_t)(samples + at) + 32 * channels), _MM_HINT_T0);
        if (ANY8(~(PQ_ABS8(value) <= PQ_HARMONICS_LIMIT_PU) | (square > PQ_CUSUM_CLIP * variance) |
                 (cusum > PQ_CUSUM_THRESHOLD * variance)))
            break;
        all.cusum = cusum;
        all.first =
            PQ_KEEP8((pq_i8)all.first | ((pq_i8)innovation & (all.suspect == 0)), cusum > 0.0f);
        all.suspect = (all.suspect + 1) & (cusum > 0.0f);
        all.variance =
            variance + forget * (_mm256_min_ps(square, PQ_LEARNING_CLIP * variance) - variance);
        advance(&all, states, innovation);
        power = all.states[0].x * all.states[0].x + all.states[1].x * all.states[1].x;
        amplitude = _mm256_sqrt_ps(power);
        if (to.fitted) *(pq_f8 *)(to.fitted + at) = PQ_FLUSH8(fitted) * peak;
        if (to.fundamental_rms) *(pq_f8 *)(to.fundamental_rms + at) = PQ_FLUSH8(amplitude) * rms;
        if (to.flags) *(eight_flags *)(to.flags + at) = 0;
    }
    scatter(self, first, &all);
    return frame;
}

#endif
