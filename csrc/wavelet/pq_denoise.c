#include "pq_denoise.h"

#include "pq_wavelet_internal.h"

/* A level's deviation must rest on this many details before the level may show an edge. */
#define LEARNING_DETAILS 16u
/* The deviation is a running mean over this many details. */
#define AVERAGING_DETAILS 128u
/* sqrt(pi / 2): the standard deviation of Gaussian noise over its mean magnitude. */
#define DEVIATION_PER_MEAN 1.25331414f
/* The deviation is taken as at least this share of the sample. Otherwise a clean signal's
 * rounding errors would be edges, and a deviation that silence took to zero could never grow
 * again. */
#define DEVIATION_FLOOR 1e-4f
/* The limit on `threshold` and `edge_ratio`, far above any useful setting. */
#define MAX_DEVIATIONS 100.0f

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
    if (!pq_within(config->noise, 0.0f, PQ_WAVELET_MAX_SAMPLE)) return PQ_ERROR_NOISE;
    if (!pq_within(config->threshold, 0.0f, MAX_DEVIATIONS) ||
        !pq_within(config->edge_ratio, 1.0f, MAX_DEVIATIONS))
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

/* Updates a level's deviation with the magnitude of a detail, and returns 1 if that detail is an
 * edge. An edge is clipped first, so that it does not inflate the deviation. */
static int detect_edge(pq_denoise *self, uint32_t level, float magnitude)
{
    uint32_t taps = bank_of(self)->taps, *detail_count = &self->detail_count[level];
    float *deviation = &self->deviation[level], limit;
    int learnt = *detail_count >= taps + LEARNING_DETAILS;

    if (*detail_count < taps + AVERAGING_DETAILS) ++*detail_count;
    /* The first details show the step from an empty bank to the first sample. */
    if (*detail_count <= taps) return 0;
    limit = self->edge_ratio * pq_max(*deviation, DEVIATION_FLOOR * pq_abs(self->last_sample));
    *deviation +=
        (DEVIATION_PER_MEAN * (learnt ? pq_min(magnitude, limit) : magnitude) - *deviation) /
        (float)(*detail_count - taps);
    *deviation = pq_flush(*deviation);
    return learnt && magnitude > limit;
}

/* Hard or soft thresholding. Unless the noise is given, the finest level measures it. */
static float apply_threshold(const pq_denoise *self, float detail)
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
        uint32_t flags = 0, new_levels;

        if (pq_abs(samples[k]) <= PQ_WAVELET_MAX_SAMPLE) self->last_sample = pq_flush(samples[k]);
        else flags = PQ_FLAG_BAD_SAMPLE;
        if (self->muted_samples) self->muted_samples--;
        new_levels = pq_wavelet_step(bank, self->last_sample);
        for (uint32_t level = 0; level < new_levels; level++) {
            float detail = pq_wavelet_detail(bank, level);

            if (detect_edge(self, level, pq_abs(detail)) && !self->muted_samples) {
                flags |= PQ_FLAG_CHANGE;
                self->muted_samples = (uint32_t)PQ_SYNTHESIS_DELAY(bank->levels, bank->taps) + 1u;
            }
            details[level] = apply_threshold(self, detail);
        }
        if (self->detail_count[bank->levels - 1u] < bank->taps + LEARNING_DETAILS)
            flags |= PQ_FLAG_SETTLING;
        denoised = pq_synthesis_step(inverse_of(self), &kept);
        if (out && out->denoised) out->denoised[k] = denoised;
        if (out && out->flags) out->flags[k] = (uint8_t)flags;
    }
}
