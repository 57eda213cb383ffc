#define PQ_NO_FUSION 1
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
    status = pq_wavelet_init(bank_of(self), pq_wavelet_bytes(wavelet), wavelet);
    if (status != PQ_OK) return status;
    return pq_synthesis_init(inverse_of(self), pq_synthesis_bytes(wavelet), wavelet);
}

/* Updates a level's deviation with the magnitude of a detail, and returns 1 if that detail is an
 * edge. An edge is clipped first, so that it does not inflate the deviation. */
static int detect_edge(pq_denoise *self, uint32_t level, float magnitude, float sample)
{
    uint32_t taps = bank_of(self)->taps, *detail_count = &self->detail_count[level];
    float *deviation = &self->deviation[level], limit;
    int learnt = *detail_count >= taps + LEARNING_DETAILS;

    if (*detail_count < taps + AVERAGING_DETAILS) ++*detail_count;
    /* The first details show the step from an empty bank to the first sample. */
    if (*detail_count <= taps) return 0;
    limit = self->edge_ratio * pq_max(*deviation, DEVIATION_FLOOR * pq_abs(sample));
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

/* Takes a sample into last_sample, unless it is bad, and returns its flags. */
static uint32_t accept_sample(pq_denoise *self, float sample)
{
    if (!(pq_abs(sample) <= PQ_WAVELET_MAX_SAMPLE)) return PQ_FLAG_BAD_SAMPLE;
    self->last_sample = pq_flush(sample);
    return 0;
}

/* Counts a sample, and returns its flag: an edge is flagged unless the last is still in the bank.
 */
static uint32_t flag_edge(pq_denoise *self, int is_edge)
{
    if (self->muted_samples) self->muted_samples--;
    if (!is_edge || self->muted_samples) return 0;
    self->muted_samples =
        (uint32_t)PQ_SYNTHESIS_DELAY(bank_of(self)->levels, bank_of(self)->taps) + 1u;
    return PQ_FLAG_CHANGE;
}

static int is_settling(pq_denoise *self)
{
    return self->detail_count[bank_of(self)->levels - 1u] < bank_of(self)->taps + LEARNING_DETAILS;
}

#if PQ_SIMD8
/* A run goes through each step as a whole: the bank, each level's details, and the inverse. */
typedef struct {
    float samples[PQ_WAVELET_RUN_SAMPLES]; /* with the bad ones replaced */
    /* A band of n coefficients starts at index n, but the approximation at 0. */
    float bands[PQ_WAVELET_RUN_SAMPLES];
    float deviations[PQ_WAVELET_RUN_SAMPLES]; /* after each detail */
    uint8_t flags[PQ_WAVELET_RUN_SAMPLES], is_edge[PQ_WAVELET_RUN_SAMPLES];
} run_memory;

PQ_AVX2 PQ_INLINE int all_lanes(pq_i8 mask)
{
    mask &= PQ_SHUFFLE8(mask, mask, 4, 5, 6, 7, 0, 1, 2, 3);
    return mask[0] & mask[1] & mask[2] & mask[3];
}

PQ_AVX2 PQ_INLINE void accept_run(pq_denoise *self, const float *samples, size_t count,
                                  run_memory *run)
{
    pq_i8 good = ~(pq_i8){0};

    for (size_t k = 0; k < count; k += 8) {
        pq_f8 x = *(const pq_f8 *)(samples + k);

        good &= PQ_ABS8(x) <= PQ_WAVELET_MAX_SAMPLE;
        *(pq_f8 *)(run->samples + k) = PQ_FLUSH8(x);
    }
    for (size_t k = 0; k < count; k++) run->flags[k] = run->is_edge[k] = 0;
    if (all_lanes(good)) {
        self->last_sample = pq_flush(samples[count - 1]);
        return;
    }
    for (size_t k = 0; k < count; k++) {
        run->flags[k] = (uint8_t)accept_sample(self, samples[k]);
        run->samples[k] = self->last_sample;
    }
}

PQ_INLINE float guess_next(float deviation, float detail)
{
    return deviation + (DEVIATION_PER_MEAN * pq_abs(detail) - deviation) / (float)AVERAGING_DETAILS;
}

/* The deviations as detect_edge() gives them in the usual case: with a full count, and nothing
 * clipped or flushed. Each waits for the last, so the finest level's run beside all the others. */
PQ_AVX2 PQ_INLINE void guess_deviations(const pq_denoise *self, uint32_t levels, size_t count,
                                        run_memory *run)
{
    float finest = self->deviation[0];
    size_t at = count / 2;

    for (uint32_t level = 1; level < levels; level++) {
        float deviation = self->deviation[level];

        for (size_t k = count >> (level + 1); k < count >> level; k++, at++) {
            run->deviations[k] = deviation = guess_next(deviation, run->bands[k]);
            run->deviations[at] = finest = guess_next(finest, run->bands[at]);
        }
    }
    for (; at < count; at++) run->deviations[at] = finest = guess_next(finest, run->bands[at]);
}

/* Keeps a level's guesses up to the first eight that were not the usual case, and works out the
 * rest one by one. Returns 1 if there is an edge. */
PQ_AVX2 PQ_INLINE int check_deviations(pq_denoise *self, uint32_t level, size_t count,
                                       run_memory *run)
{
    const float *details = run->bands + count;
    float *deviations = run->deviations + count;
    const float next_levels_last = deviations[-1];
    int is_full = self->detail_count[level] == bank_of(self)->taps + AVERAGING_DETAILS,
        any_edge = 0;
    size_t k = 0;

    deviations[-1] = self->deviation[level];
    for (; is_full && k < count; k += 8) {
        pq_f8 before = *(pq_f8 *)(deviations + k - 1), after = *(pq_f8 *)(deviations + k);
        pq_i8 unclipped = PQ_ABS8(*(const pq_f8 *)(details + k)) <= self->edge_ratio * before;

        if (!all_lanes(unclipped & ((after >= PQ_TINY) | (after == 0.0f)))) break;
    }
    self->deviation[level] = *(deviations + k - 1);
    deviations[-1] = next_levels_last;
    for (; k < count; k++) {
        size_t at = ((k + 1) << (level + 1)) - 1;

        if (detect_edge(self, level, pq_abs(details[k]), run->samples[at]))
            any_edge = run->is_edge[at] = 1;
        deviations[k] = self->deviation[level];
    }
    return any_edge;
}

/* apply_threshold() for a level. `finest` has that level's deviation at each of these details. */
PQ_AVX2 PQ_INLINE void threshold_level(const pq_denoise *self, float *details, const float *finest,
                                       size_t count)
{
    const float noise = self->noise, threshold = self->threshold;
    const uint32_t soft = self->soft;

    for (size_t k = 0; k < count; k += 8) {
        pq_f8 deviation = *(const pq_f8 *)(finest + k), limit;
        pq_f8 detail = *(pq_f8 *)(details + k), kept = detail;

        if (noise > 0.0f) deviation = PQ_SPLAT8(noise);
        limit = threshold * deviation;
        if (soft) kept -= (pq_f8)((pq_i8)limit | ((pq_i8)detail & ~(int32_t)PQ_ABS_MASK));
        *(pq_f8 *)(details + k) = PQ_KEEP8(kept, PQ_ABS8(detail) > limit);
    }
}

/* Keeps the second of each pair of values, of which there are 2 `count`. */
PQ_AVX2 PQ_INLINE void decimate(float *values, size_t count)
{
    for (size_t k = 0; k < count; k += 8) {
        pq_f8 a = *(pq_f8 *)(values + 2 * k), b = *(pq_f8 *)(values + 2 * k + 8);

        *(pq_f8 *)(values + k) = PQ_SHUFFLE8(a, b, 1, 3, 5, 7, 9, 11, 13, 15);
    }
}

/* Takes a run once the levels have settled. `denoised` and `flags` may be null. */
PQ_AVX2 static void run_avx2(pq_denoise *self, const float *samples, size_t count, float *denoised,
                             uint8_t *flags)
{
    const uint32_t levels = bank_of(self)->levels;
    run_memory run PQ_AVX2_ALIGNED;
    pq_wavelet_output bands;
    pq_synthesis_input kept;
    int any_edge = 0;

    kept.approximation = bands.approximation = run.bands;
    for (uint32_t level = 0; level < levels; level++)
        kept.details[level] = bands.details[level] = run.bands + (count >> (level + 1));
    run.deviations[(count >> levels) - 1] = 0.0f; /* the place before the deepest level's */
    accept_run(self, samples, count, &run);
    pq_wavelet_process(bank_of(self), run.samples, count, &bands);
    guess_deviations(self, levels, count, &run);
    for (uint32_t level = 0; level < levels; level++) {
        size_t details = count >> (level + 1);

        any_edge |= check_deviations(self, level, details, &run);
        if (level) decimate(run.deviations + count / 2, details);
        threshold_level(self, bands.details[level], run.deviations + count / 2, details);
    }
    pq_synthesis_process(inverse_of(self), &kept, count, denoised);
    if (any_edge || self->muted_samples) {
        for (size_t k = 0; k < count; k++) run.flags[k] |= (uint8_t)flag_edge(self, run.is_edge[k]);
    }
    for (size_t k = 0; flags && k < count; k++) flags[k] = run.flags[k];
}
#endif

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
        uint32_t flags, new_levels;
        int is_edge = 0;

#if PQ_SIMD8
        for (size_t run; (run = pq_wavelet_run_length(bank->levels, bank->phase, count - k)) &&
                         !is_settling(self);
             k += run) {
            run_avx2(self, samples + k, run, out && out->denoised ? out->denoised + k : NULL,
                     out && out->flags ? out->flags + k : NULL);
        }
        if (k == count) break;
#endif
        flags = accept_sample(self, samples[k]);
        new_levels = pq_wavelet_step(bank, self->last_sample);
        for (uint32_t level = 0; level < new_levels; level++) {
            float detail = pq_wavelet_detail(bank, level);

            is_edge |= detect_edge(self, level, pq_abs(detail), self->last_sample);
            details[level] = apply_threshold(self, detail);
        }
        flags |= flag_edge(self, is_edge);
        if (is_settling(self)) flags |= PQ_FLAG_SETTLING;
        denoised = pq_synthesis_step(inverse_of(self), &kept);
        if (out && out->denoised) out->denoised[k] = denoised;
        if (out && out->flags) out->flags[k] = (uint8_t)flags;
    }
}
