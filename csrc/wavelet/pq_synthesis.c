#define PQ_NO_FUSION 1
#include "pq_synthesis.h"

#include "pq_wavelet_internal.h"

/* A coefficient beyond this counts as zero. It is well above any that pq_wavelet gives, and
 * keeps the sums from overflowing. */
#define MAX_COEFFICIENT 1e24f

size_t pq_synthesis_bytes(const pq_wavelet_config *config)
{
    if (pq_wavelet_check(config) != PQ_OK) return 0;
    return PQ_SYNTHESIS_BYTES(config->levels, config->taps);
}

pq_status pq_synthesis_init(pq_synthesis *self, size_t bytes, const pq_wavelet_config *config)
{
    pq_status status = pq_wavelet_check(config);

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_synthesis_bytes(config));
    if (status != PQ_OK) return status;
    self->levels = config->levels;
    self->taps = config->taps;
    for (size_t j = 0; j < self->taps; j++) ((float *)(self + 1))[j] = pq_flush(config->low[j]);
    return PQ_OK;
}

static float coefficient(const float *values, size_t index)
{
    return values && pq_abs(values[index]) <= MAX_COEFFICIENT ? pq_flush(values[index]) : 0.0f;
}

/* Puts a new pair of coefficients at the front of a level's window. */
PQ_INLINE void push(pq_synthesis *self, size_t level, float *window, size_t ring_size,
                    float approximation, float detail)
{
    volatile float *pairs = window; /* or the compiler calls memmove */
    float *ring = window + self->taps;
    uint32_t *cursor = &self->cursor[level];

    ring[*cursor] = detail;
    *cursor = *cursor + 1 < ring_size ? *cursor + 1 : 0;
    for (size_t j = self->taps - 1; j >= 2; j--) pairs[j] = pairs[j - 2];
    pairs[0] = approximation;
    pairs[1] = ring[*cursor];
}

/* The reconstruction filters are the analysis filters reversed. Outputs use even and odd taps in
 * turn. */
PQ_INLINE float interpolate(const pq_synthesis *self, const float *window, int odd_taps)
{
    const float *low = (const float *)(self + 1);
    float sum = 0.0f;

    for (size_t j = 0; j < self->taps; j += 2) {
        if (odd_taps) sum += low[self->taps - 2 - j] * window[j] - low[j + 1] * window[j + 1];
        else sum += low[self->taps - 1 - j] * window[j] + low[j] * window[j + 1];
    }
    return pq_flush(sum);
}

/* Rebuilds sample `k` of a block that began at `first_phase`. */
PQ_INLINE float rebuild(pq_synthesis *self, const pq_synthesis_input *in, uint32_t first_phase,
                        size_t k)
{
    float *window = (float *)(self + 1) + self->taps, value = 0.0f;
    size_t ring_size = 1, new_levels = 0;

    while (self->phase >> new_levels & 1u) new_levels++;
    /* The deepest level comes first, in memory too. */
    for (size_t level = self->levels; level--;) {
        if (level < new_levels) {
            size_t index = (first_phase % (2u << level) + k) >> (level + 1);
            if (level + 1 == self->levels) value = coefficient(in->approximation, index);
            push(self, level, window, ring_size, value, coefficient(in->details[level], index));
        }
        if (level <= new_levels) value = interpolate(self, window, level == new_levels);
        window += self->taps + ring_size;
        ring_size = 2 * (ring_size - 1) + self->taps;
    }
    self->phase = (self->phase + 1u) & ((1u << self->levels) - 1u);
    return value;
}

float pq_synthesis_step(pq_synthesis *self, const pq_synthesis_input *in)
{
    return rebuild(self, in, 0, 0);
}

#if PQ_SIMD8
/* coefficient() for `count` values from `first`. */
PQ_AVX2 PQ_INLINE void take_band(float *to, const float *band, size_t first, size_t count)
{
    for (size_t k = 0; k < count; k += 8) {
        pq_f8 x = band ? *(const pq_f8 *)(band + first + k) : (pq_f8){0.0f};

        *(pq_f8 *)(to + k) = PQ_KEEP8(x, (PQ_ABS8(x) <= MAX_COEFFICIENT) & (PQ_ABS8(x) >= PQ_TINY));
    }
}

PQ_AVX2 PQ_INLINE void copy(float *PQ_RESTRICT to, const float *PQ_RESTRICT from, size_t count)
{
    size_t k = 0;

    for (; k + 8 <= count; k += 8) *(pq_f8 *)(to + k) = *(const pq_f8 *)(from + k);
    for (; k < count; k++) ((volatile float *)to)[k] = from[k]; /* or the loop becomes a call */
}

/* Passes `count` details through a level's ring, as push() does. `delayed` needs room for twice as
 * many. */
PQ_AVX2 PQ_INLINE void delay_details(float *ring, size_t ring_size, uint32_t *cursor,
                                     const float *band, size_t first, size_t count, float *delayed)
{
    size_t waiting = ring_size - 1 < count ? ring_size - 1 : count;
    size_t kept = ring_size < count ? ring_size : count;
    size_t at = *cursor + 1u, to_end = ring_size - at < waiting ? ring_size - at : waiting;
    const float *newest = delayed + waiting + count - kept;

    copy(delayed, ring + at, to_end);
    copy(delayed + to_end, ring, waiting - to_end);
    take_band(delayed + waiting, band, first, count);
    at = (*cursor + (uint32_t)(count - kept)) % (uint32_t)ring_size;
    to_end = ring_size - at < kept ? ring_size - at : kept;
    copy(ring + at, newest, to_end);
    copy(ring, newest + to_end, kept - to_end);
    *cursor = (uint32_t)(at + kept < ring_size ? at + kept : at + kept - ring_size);
}

/* Does the work of push() and interpolate() for `count` pairs of a level, sixteen outputs at a
 * time. Both inputs have room before them for the window's pairs. */
PQ_AVX2 PQ_INLINE void run_level(const float *filter, size_t taps, float *window,
                                 float *approximation, float *details, size_t count, float *output)
{
    pq_f8 low[PQ_WAVELET_MAX_TAPS];

    PQ_UNROLL
    for (size_t j = 0; j < taps; j++) low[j] = PQ_SPLAT8(filter[j]);
    for (size_t j = 0; j < taps; j += 2) {
        *(approximation - 1 - j / 2) = window[j];
        *(details - 1 - j / 2) = window[j + 1];
    }
    for (size_t k = 0; k < count; k += 8) {
        /* Adding to -0 changes no bit, so the compiler leaves it out. */
        pq_f8 odd_taps = -(pq_f8){0.0f}, even_taps = odd_taps;

        PQ_UNROLL
        for (size_t j = 0; j < taps; j += 2) {
            const float *a = approximation + k - j / 2, *d = details + k - j / 2;

            odd_taps +=
                low[taps - 2 - j] * *(const pq_f8 *)(a - 1) - low[j + 1] * *(const pq_f8 *)(d - 1);
            even_taps += low[taps - 1 - j] * *(const pq_f8 *)a + low[j] * *(const pq_f8 *)d;
        }
        odd_taps = PQ_FLUSH8(odd_taps);
        even_taps = PQ_FLUSH8(even_taps);
        *(pq_f8 *)(output + 2 * k) = PQ_SHUFFLE8(odd_taps, even_taps, 0, 8, 1, 9, 2, 10, 3, 11);
        *(pq_f8 *)(output + 2 * k + 8) =
            PQ_SHUFFLE8(odd_taps, even_taps, 4, 12, 5, 13, 6, 14, 7, 15);
    }
    for (size_t j = 0; j < taps; j += 2) {
        window[j] = *(approximation + count - 1 - j / 2);
        window[j + 1] = *(details + count - 1 - j / 2);
    }
}

/* rebuild() for a run of `count` samples from sample `k`. `samples` may be null. */
PQ_AVX2 static void run_avx2(pq_synthesis *self, const pq_synthesis_input *in, uint32_t first_phase,
                             size_t k, size_t count, float *samples)
{
    enum { HISTORY = PQ_WAVELET_RUN_HISTORY, BAND = HISTORY + PQ_WAVELET_RUN_SAMPLES / 2 };
    float bands[2][BAND] PQ_AVX2_ALIGNED, delayed[2 * BAND] PQ_AVX2_ALIGNED;
    float unwanted[PQ_WAVELET_RUN_SAMPLES] PQ_AVX2_ALIGNED;
    const float *low = (const float *)(self + 1);
    float *window = (float *)(self + 1) + self->taps;
    size_t ring_size = 1, taps = self->taps;

    for (size_t level = self->levels; level--;) {
        size_t first = (first_phase % (2u << level) + k) >> (level + 1),
               pairs = count >> (level + 1);
        float *approximation = bands[level % 2] + HISTORY, *details = delayed + HISTORY;
        float *output = level ? bands[1 - level % 2] + HISTORY : samples ? samples + k : unwanted;

        if (level + 1 == self->levels) take_band(approximation, in->approximation, first, pairs);
        delay_details(window + taps, ring_size, &self->cursor[level], in->details[level], first,
                      pairs, details);
        if (taps == PQ_DB4_TAPS)
            run_level(low, PQ_DB4_TAPS, window, approximation, details, pairs, output);
        else run_level(low, taps, window, approximation, details, pairs, output);
        window += taps + ring_size;
        ring_size = 2 * (ring_size - 1) + taps;
    }
}
#endif

void pq_synthesis_process(pq_synthesis *self, const pq_synthesis_input *in, size_t count,
                          float *samples)
{
    static const pq_synthesis_input zeros = {0};
    const uint32_t first_phase = self->phase;

    if (!in) in = &zeros;
    for (size_t k = 0; k < count; k++) {
        float value;

#if PQ_SIMD8
        for (size_t run; (run = pq_wavelet_run_length(self->levels, self->phase, count - k));
             k += run)
            run_avx2(self, in, first_phase, k, run, samples);
        if (k == count) break;
#endif
        value = rebuild(self, in, first_phase, k);
        if (samples) samples[k] = value;
    }
}
