/* The settled harmonic step for eight channels at once, one in each AVX2 lane. Hosts only. */
#include "pq_harmonics_step.h"

#if PQ_SIMD8

#include <immintrin.h>

/* How far ahead the samples are fetched into the cache. */
#define PREFETCH_FRAMES 8

#define ANY8(mask) _mm256_movemask_ps((__m256)(mask))

/* The coefficients are the same in every lane; spreading them once saves a load for each use. */
typedef struct {
    pq_f8 x, rotation_cos, rotation_sin, gain;
} state;

typedef struct {
    state states[2 * (PQ_MAX_ORDERS + 1)];
    pq_f8 predicted, innovation_variance, cusum;
    pq_i8 cusum_samples;
} lanes;

/* Copies eight channels into the lanes. Returns 0 if one is settling, is guarded or has had bad
 * samples. */
PQ_AVX2 static int gather(const pq_harmonics *self, size_t first_channel, lanes *to)
{
    for (size_t lane = 0; lane < 8; lane++) {
        const pq_harmonics_channel *channel = pq_harmonics_at(self, first_channel + lane);

        if (channel->samples_since_change < self->settling_samples || channel->recent_bad_samples ||
            pq_guard_is_on(channel))
            return 0;
        to->predicted[lane] = channel->predicted;
        to->innovation_variance[lane] = channel->innovation_variance;
        to->cusum[lane] = channel->cusum;
        to->cusum_samples[lane] = (int32_t)channel->cusum_samples;
        for (size_t j = 0; j < self->states; j++)
            to->states[j].x[lane] = pq_harmonics_states(channel)[j];
    }
    for (size_t j = 0; j < self->states; j++) {
        to->states[j].rotation_cos = PQ_SPLAT8(pq_harmonics_vector(self, PQ_ROTATION_COS)[j]);
        to->states[j].rotation_sin = PQ_SPLAT8(pq_harmonics_vector(self, PQ_ROTATION_SIN)[j]);
        to->states[j].gain = PQ_SPLAT8(pq_harmonics_vector(self, PQ_TURNED_GAIN)[j]);
    }
    return 1;
}

PQ_AVX2 static void scatter(const pq_harmonics *self, size_t first_channel, const lanes *from)
{
    for (size_t lane = 0; lane < 8; lane++) {
        pq_harmonics_channel *channel = pq_harmonics_at(self, first_channel + lane);

        channel->predicted = from->predicted[lane];
        channel->innovation_variance = from->innovation_variance[lane];
        channel->cusum = from->cusum[lane];
        channel->cusum_samples = (uint32_t)from->cusum_samples[lane];
        channel->needs_full_step = channel->cusum_samples != 0;
        for (size_t j = 0; j < self->states; j++)
            pq_harmonics_states(channel)[j] = from->states[j].x[lane];
        channel->amplitude_squared = from->states[0].x[lane] * from->states[0].x[lane] +
                                     from->states[1].x[lane] * from->states[1].x[lane];
    }
}

/* pq_harmonics_advance(), lane by lane. The padding states stay zero, and are left out. */
PQ_AVX2 PQ_INLINE void advance(lanes *all, size_t states, float turned_gain_sum, pq_f8 innovation)
{
    pq_f8 part[4] = {{0}}, *slope = &all->states[states - 1].x;

    *slope = PQ_KEEP8(*slope, (PQ_ABS8(*slope) >= PQ_TINY) | (innovation != 0.0f));
    for (size_t group = 0; group < states; group += 8) {
        PQ_UNROLL
        for (size_t pair = 0; pair < 4; pair++) {
            state *a = all->states + group + 2 * pair, *b = a + 1;
            pq_f8 real, imag;

            if (group + 2 * pair == states) break;
            real = a->rotation_cos * a->x + a->rotation_sin * b->x;
            imag = b->rotation_cos * b->x + b->rotation_sin * a->x;
            a->x = real + a->gain * innovation;
            b->x = imag + b->gain * innovation;
            part[pair] += real;
        }
    }
    all->predicted = ((part[0] + part[2]) + (part[1] + part[3])) + turned_gain_sum * innovation;
}

PQ_AVX2 size_t pq_harmonics_lanes(pq_harmonics *self, size_t first_channel, const float *samples,
                                  size_t frame, size_t end, const pq_harmonics_output *out)
{
    typedef uint64_t eight_flags __attribute__((aligned(1), may_alias));
    const pq_harmonics_output to = *out;
    const size_t channels = self->channels, states = self->states;
    const float rms = self->nominal_rms, peak = PQ_SQRT2 * rms, to_pu = 1.0f / peak;
    const float variance_weight = self->variance_weight, gain_sum = self->gain_sum;
    lanes all PQ_AVX2_ALIGNED;
    pq_f8 amplitude_squared;

    if (!gather(self, first_channel, &all)) return frame;
    amplitude_squared = all.states[0].x * all.states[0].x + all.states[1].x * all.states[1].x;
    for (size_t at = frame * channels + first_channel; frame < end; frame++, at += channels) {
        pq_f8 value = *(const pq_f8 *)(samples + at) * to_pu;
        pq_f8 innovation = PQ_FLUSH8(value - all.predicted), square = innovation * innovation;
        pq_f8 floor = PQ_RELATIVE_VARIANCE_FLOOR * amplitude_squared + PQ_MIN_VARIANCE;
        pq_f8 variance = _mm256_max_ps(all.innovation_variance, floor);
        pq_f8 cusum = _mm256_max_ps(
            all.cusum + self->sample_weight * (square - PQ_CUSUM_DRIFT * variance), (pq_f8){0});
        pq_f8 fitted = all.predicted + gain_sum * innovation, amplitude;

        /* Frames of many channels lie too far apart for the processor to see the pattern. */
        _mm_prefetch(
            (const char *)((uintptr_t)(samples + at) + PREFETCH_FRAMES * sizeof(float) * channels),
            _MM_HINT_T0);
        if (ANY8(~(PQ_ABS8(value) <= PQ_HARMONICS_LIMIT_PU) | (square > PQ_CUSUM_CLIP * variance) |
                 (cusum > PQ_CUSUM_THRESHOLD * variance) | (variance > PQ_GUARD_FLOORS * floor)))
            break;
        all.cusum = cusum;
        all.cusum_samples = (all.cusum_samples + 1) & (cusum > 0.0f);
        all.innovation_variance =
            variance +
            variance_weight * (_mm256_min_ps(square, PQ_LEARNING_CLIP * variance) - variance);
        advance(&all, states, self->turned_gain_sum, innovation);
        amplitude_squared = all.states[0].x * all.states[0].x + all.states[1].x * all.states[1].x;
        amplitude = _mm256_sqrt_ps(amplitude_squared);
        if (to.fitted) *(pq_f8 *)(to.fitted + at) = PQ_FLUSH8(fitted) * peak;
        if (to.fundamental_rms) *(pq_f8 *)(to.fundamental_rms + at) = PQ_FLUSH8(amplitude) * rms;
        if (to.flags) *(eight_flags *)(to.flags + at) = 0;
    }
    scatter(self, first_channel, &all);
    return frame;
}

#endif
