#define PQ_NO_FUSION 1
#include "pq_wavelet.h"

#include "pq_simd.h"
#include "pq_wavelet_internal.h"

/* An orthogonal wavelet's filter is orthonormal to its own even shifts, and its taps sum to root
 * 2. These tolerances accept a table of taps that was rounded to five or six digits. */
#define ORTHONORMAL_TOLERANCE 1e-4f
#define DC_GAIN_TOLERANCE 1e-3f

pq_status pq_wavelet_check(const pq_wavelet_config *config)
{
    float sum = 0.0f;

    if (!config) return PQ_ERROR_NULL;
    if (config->levels < 1 || config->levels > PQ_WAVELET_MAX_LEVELS) return PQ_ERROR_LEVELS;
    if (config->taps < 2 || config->taps > PQ_WAVELET_MAX_TAPS || config->taps % 2)
        return PQ_ERROR_TAPS;
    for (size_t shift = 0; shift < config->taps; shift += 2) {
        float overlap = shift ? 0.0f : -1.0f;
        for (size_t j = shift; j < config->taps; j++)
            overlap += config->low[j] * config->low[j - shift];
        if (!(pq_abs(overlap) <= ORTHONORMAL_TOLERANCE)) return PQ_ERROR_TAPS;
        sum += config->low[shift] + config->low[shift + 1];
    }
    return pq_abs(sum - PQ_SQRT2) <= DC_GAIN_TOLERANCE ? PQ_OK : PQ_ERROR_TAPS;
}

size_t pq_wavelet_bytes(const pq_wavelet_config *config)
{
    if (pq_wavelet_check(config) != PQ_OK) return 0;
    return PQ_WAVELET_BYTES(config->levels, config->taps);
}

pq_status pq_wavelet_init(pq_wavelet *self, size_t bytes, const pq_wavelet_config *config)
{
    pq_status status = pq_wavelet_check(config);
    float *filters;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_wavelet_bytes(config));
    if (status != PQ_OK) return status;
    self->levels = config->levels;
    self->taps = config->taps;
    filters = (float *)(self + 1);
    for (size_t j = 0; j < self->taps; j++) {
        const float mirrored = pq_flush(config->low[self->taps - 1 - j]);

        filters[j] = pq_flush(config->low[j]);
        filters[self->taps + j] = j % 2 ? mirrored : -mirrored;
    }
    return PQ_OK;
}

typedef struct {
    float approximation, detail;
} coefficients;

/* Applies both filters to a window, oldest sample first, and shifts the window by two samples.
 * The window holds the newest sample first. The high-pass filter is the low-pass one reversed,
 * with alternating signs, so the taps of db4 need only eight registers. */
PQ_INLINE coefficients filter(const float *low, size_t taps, float *window)
{
    const float oldest = window[taps - 1], next = window[taps - 2];
    coefficients sum = {low[taps - 1] * oldest + low[taps - 2] * next,
                        low[0] * oldest - low[1] * next};

    PQ_UNROLL4
    for (size_t j = taps - 2; j; j -= 2) {
        const float older = window[j - 1], newer = window[j - 2];

        sum.approximation = sum.approximation + low[j - 1] * older + low[j - 2] * newer;
        sum.detail = sum.detail + low[taps - j] * older - low[taps - j + 1] * newer;
        window[j + 1] = older;
        window[j] = newer;
    }
    return sum;
}

/* Passes one sample down the levels. A level gives an output on every second input, which is
 * when its bit of `phase` is set. Returns how many levels gave one. */
PQ_INLINE uint32_t cascade(pq_wavelet *self, float sample, size_t taps)
{
    const float *low = (const float *)(self + 1);
    float *window = (float *)(self + 1) + 2 * taps;
    uint32_t phase = self->phase, level = 0;

    self->phase = (phase + 1u) & ((1u << self->levels) - 1u);
    for (; phase & 1u; phase >>= 1, level++, window += taps + 1) {
        coefficients sum;

        window[0] = sample;
        sum = filter(low, taps, window);
        window[taps] = pq_flush(sum.detail);
        sample = pq_flush(sum.approximation);
    }
    if (level < self->levels) window[1] = sample;
    else self->approximation = sample;
    return level;
}

uint32_t pq_wavelet_step(pq_wavelet *self, float sample)
{
    return self->taps == PQ_DB4_TAPS ? cascade(self, sample, PQ_DB4_TAPS)
                                     : cascade(self, sample, self->taps);
}

#if PQ_SIMD8
/* Does the work of filter() for `count` inputs of a level, eight outputs at a time.
 * `approximation` may be the same array as `input`. */
PQ_AVX2 PQ_INLINE void run_level(pq_wavelet *self, size_t level, size_t taps, const float *input,
                                 size_t count, float *approximation, float *details)
{
    float *window = pq_wavelet_window(self, level);
    pq_f8 second = {0.0f}, detail = {0.0f}; /* which end with the latest inputs and detail */
    pq_f8 low[PQ_WAVELET_MAX_TAPS]; /* db4's stay in registers, and serve as the high-pass too */
    float halves[2][PQ_WAVELET_RUN_HISTORY + PQ_WAVELET_RUN_SAMPLES / 2] PQ_AVX2_ALIGNED;
    float *odd = halves[0] + PQ_WAVELET_RUN_HISTORY, *even = halves[1] + PQ_WAVELET_RUN_HISTORY;

    PQ_UNROLL
    for (size_t j = 0; j < taps; j++) low[j] = PQ_SPLAT8(((const float *)(self + 1))[j]);
    for (size_t j = 2; j < taps; j++) halves[j % 2][PQ_WAVELET_RUN_HISTORY - j / 2] = window[j];
    for (size_t k = 0; k < count; k += 16) {
        pq_f8 a = *(const pq_f8 *)(input + k), b = *(const pq_f8 *)(input + k + 8), first;
        if (level == 0) {
            a = PQ_KEEP8(a, (PQ_ABS8(a) <= PQ_WAVELET_MAX_SAMPLE) & (PQ_ABS8(a) >= PQ_TINY));
            b = PQ_KEEP8(b, (PQ_ABS8(b) <= PQ_WAVELET_MAX_SAMPLE) & (PQ_ABS8(b) >= PQ_TINY));
        }
        first = PQ_SHUFFLE8(a, b, 0, 1, 2, 3, 8, 9, 10, 11);
        second = PQ_SHUFFLE8(a, b, 4, 5, 6, 7, 12, 13, 14, 15);
        *(pq_f8 *)(even + k / 2) = PQ_SHUFFLE8(first, second, 0, 2, 8, 10, 4, 6, 12, 14);
        *(pq_f8 *)(odd + k / 2) = PQ_SHUFFLE8(first, second, 1, 3, 9, 11, 5, 7, 13, 15);
    }
    for (size_t k = 0; k < count / 2; k += 8) {
        pq_f8 inputs = *(pq_f8 *)(even + k - (taps - 1) / 2);
        pq_f8 sum = low[taps - 1] * inputs;

        detail = low[0] * inputs;
        PQ_UNROLL
        for (size_t j = taps - 1; j--;) {
            inputs = *(pq_f8 *)((j % 2 ? even : odd) + k - j / 2);
            sum += low[j] * inputs;
            detail =
                j % 2 ? detail + low[taps - 1 - j] * inputs : detail - low[taps - 1 - j] * inputs;
        }
        *(pq_f8 *)(approximation + k) = PQ_FLUSH8(sum);
        if (details) *(pq_f8 *)(details + k) = PQ_FLUSH8(detail);
    }
    for (size_t j = 2; j < taps; j++)
        window[j] = halves[j % 2][PQ_WAVELET_RUN_HISTORY + count / 2 - j / 2];
    window[0] = second[7];
    window[1] = second[6];
    window[taps] = pq_flush(detail[7]);
}

PQ_AVX2 static void run_avx2(pq_wavelet *self, const float *samples, size_t count,
                             pq_wavelet_output *to)
{
    float approximation[PQ_WAVELET_RUN_SAMPLES / 2] PQ_AVX2_ALIGNED;

    for (size_t level = 0; level < self->levels; level++, samples = approximation, count /= 2) {
        float *next =
            level + 1 == self->levels && to->approximation ? to->approximation : approximation;

        if (self->taps == PQ_DB4_TAPS)
            run_level(self, level, PQ_DB4_TAPS, samples, count, next, to->details[level]);
        else run_level(self, level, self->taps, samples, count, next, to->details[level]);
        if (to->details[level]) to->details[level] += count / 2;
        self->approximation = next[count / 2 - 1];
    }
    if (to->approximation) to->approximation += count;
}
#endif

void pq_wavelet_process(pq_wavelet *self, const float *samples, size_t count,
                        const pq_wavelet_output *out)
{
    static const pq_wavelet_output no_outputs = {0};
    pq_wavelet_output to;

    if (!out) out = &no_outputs;
    to.approximation = out->approximation;
    /* Volatile, or the compiler calls memcpy. */
    for (size_t j = 0; j < self->levels; j++)
        to.details[j] = ((float *const volatile *)out->details)[j];
    for (size_t k = 0; k < count; k++) {
        uint32_t levels;
        float sample;

#if PQ_SIMD8
        for (size_t run; (run = pq_wavelet_run_length(self->levels, self->phase, count - k));
             k += run)
            run_avx2(self, samples + k, run, &to);
        if (k == count) break;
#endif
        sample = pq_abs(samples[k]) <= PQ_WAVELET_MAX_SAMPLE ? pq_flush(samples[k]) : 0.0f;
        levels = self->taps == PQ_DB4_TAPS ? cascade(self, sample, PQ_DB4_TAPS) /* spares a call */
                                           : pq_wavelet_step(self, sample);
        for (size_t j = 0; j < levels; j++)
            if (to.details[j]) *to.details[j]++ = pq_wavelet_detail(self, j);
        if (levels == self->levels && to.approximation) *to.approximation++ = self->approximation;
    }
}
