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
    volatile float *pairs = window;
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

void pq_synthesis_process(pq_synthesis *self, const pq_synthesis_input *in, size_t count,
                          float *samples)
{
    static const pq_synthesis_input zeros = {0};
    const uint32_t first_phase = self->phase;

    if (!in) in = &zeros;
    for (size_t k = 0; k < count; k++) {
        const float value = rebuild(self, in, first_phase, k);

        if (samples) samples[k] = value;
    }
}
