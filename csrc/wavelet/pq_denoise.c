#include "pq_denoise.h"

#define LARGEST_SAMPLE 1e18f
#define LEARNING 16u                   /* details of a level before it may show an edge */
#define MEMORY 128u                    /* details over which its deviation is averaged */
#define DEVIATION_PER_MEAN 1.25331414f /* of the magnitude, for Gaussian noise */

static pq_wavelet *bank_of(pq_denoise *self) { return (pq_wavelet *)(self + 1); }

static pq_synthesis *inverse_of(pq_denoise *self)
{
    pq_wavelet *bank = bank_of(self);
    return (pq_synthesis *)((unsigned char *)bank + PQ_WAVELET_BYTES(bank->levels, bank->taps));
}

static pq_status check(const pq_denoise_config *config)
{
    pq_status status = config ? pq_wavelet_check(&config->wavelet) : PQ_ERROR_NULL;

    if (status != PQ_OK) return status;
    if (!pq_within(config->noise, 0.0f, LARGEST_SAMPLE)) return PQ_ERROR_NOISE;
    if (!pq_within(config->threshold, 0.0f, 100.0f) || !pq_within(config->edge_ratio, 1.0f, 100.0f))
        return PQ_ERROR_THRESHOLD;
    return PQ_OK;
}

size_t pq_denoise_bytes(const pq_denoise_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_DENOISE_BYTES(config->wavelet.levels, config->wavelet.taps);
}

pq_status pq_denoise_init(pq_denoise *self, size_t bytes, const pq_denoise_config *config)
{
    pq_status status = check(config);
    const pq_wavelet_config *wavelet;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_denoise_bytes(config));
    if (status != PQ_OK) return status;
    self->noise = pq_flush(config->noise);
    self->threshold = pq_flush(config->threshold);
    self->edge_ratio = config->edge_ratio;
    self->soft = config->soft != 0;
    wavelet = &config->wavelet;
    pq_wavelet_start(bank_of(self), wavelet->levels, wavelet->taps, wavelet->low);
    return pq_synthesis_init(inverse_of(self), pq_synthesis_bytes(wavelet), wavelet);
}

/* Learns a level's deviation from a detail. Returns 1 if the detail stands out. */
static int stands_out(pq_denoise *self, uint32_t level, float size)
{
    uint32_t taps = bank_of(self)->taps, *seen = &self->seen[level];
    float *deviation = &self->deviation[level], limit;
    int learnt = *seen >= taps + LEARNING;

    if (*seen < taps + MEMORY) ++*seen;
    if (*seen <= taps) return 0; /* these hold the step from nothing to the first sample */
    /* Without the floor, a clean signal's rounding would be edges, and silence would never end. */
    limit = self->edge_ratio * pq_max(*deviation, 1e-4f * pq_abs(self->last_sample));
    *deviation += (DEVIATION_PER_MEAN * (learnt ? pq_min(size, limit) : size) - *deviation) /
                  (float)(*seen - taps);
    *deviation = pq_flush(*deviation);
    return learnt && size > limit;
}

static float shrunk(const pq_denoise *self, float detail)
{
    float limit = self->threshold * (self->noise > 0.0f ? self->noise : self->deviation[0]);

    if (pq_abs(detail) <= limit) return 0.0f;
    return self->soft ? detail - (detail > 0.0f ? limit : -limit) : detail;
}

void pq_denoise_process(pq_denoise *self, const float *samples, size_t count,
                        const pq_denoise_output *out)
{
    pq_wavelet *bank = bank_of(self);
    float details[PQ_WAVELET_MAX_LEVELS], denoised;
    pq_synthesis_input kept;

    kept.approximation = &bank->approximation;
    for (size_t level = 0; level < PQ_WAVELET_MAX_LEVELS; level++)
        kept.details[level] = details + level;
    for (size_t k = 0; k < count; k++) {
        uint32_t flags = 0, fresh;

        if (pq_abs(samples[k]) <= LARGEST_SAMPLE) self->last_sample = pq_flush(samples[k]);
        else flags = PQ_FLAG_BAD_SAMPLE;
        if (self->deaf) self->deaf--;
        fresh = pq_wavelet_step(bank, self->last_sample);
        for (uint32_t level = 0; level < fresh; level++) {
            float detail = pq_wavelet_detail(bank, level);

            if (stands_out(self, level, pq_abs(detail)) && !self->deaf) {
                flags |= PQ_FLAG_CHANGE;
                self->deaf = (uint32_t)PQ_SYNTHESIS_DELAY(bank->levels, bank->taps) + 1u;
            }
            details[level] = shrunk(self, detail);
        }
        if (self->seen[bank->levels - 1u] < bank->taps + LEARNING) flags |= PQ_FLAG_SETTLING;
        denoised = pq_synthesis_step(inverse_of(self), &kept);
        if (out && out->denoised) out->denoised[k] = denoised;
        if (out && out->flags) out->flags[k] = (uint8_t)flags;
    }
}
