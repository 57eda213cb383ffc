/* Wavelet threshold denoising of one channel, and the edges that its detail levels show.
 *
 * This is the baseline of Xi et al. (2017), as a stream. Details under a multiple of the noise are
 * dropped, and the rest rebuilt PQ_SYNTHESIS_DELAY samples late. The approximation, which is the
 * band under rate / 2^(levels+1), passes as it is. An edge is a detail that stands out from its
 * own level, so steady harmonics make none. Edges are flagged at once, without the delay. */
#ifndef PQ_DENOISE_H
#define PQ_DENOISE_H

#include "pq_synthesis.h"

PQ_BEGIN_DECLS

typedef struct {
    pq_wavelet_config wavelet;
    float noise;      /* its deviation, in the samples' own unit; 0 to measure it */
    float threshold;  /* in deviations of the noise, 0 to 100; usually 3.5 */
    uint32_t soft;    /* 1 also shrinks the details that are kept: smoother, but it blunts steps */
    float edge_ratio; /* in deviations of a level's own details, 1 to 100; usually 6 */
} pq_denoise_config;

/* Arrays of `count` values to fill. Any may be null. */
typedef struct {
    float *denoised;
    uint8_t *flags; /* PQ_FLAG_CHANGE at an edge, _SETTLING, _BAD_SAMPLE */
} pq_denoise_output;

/* The state, whose members are internal. In memory the filter bank follows it, then its inverse. */
typedef struct {
    float noise, threshold, edge_ratio;
    uint32_t soft;
    float last_sample;      /* stands in for a bad one */
    uint32_t muted_samples; /* until the last edge has left the bank, and another may be flagged */
    uint32_t detail_count[PQ_WAVELET_MAX_LEVELS]; /* of each level so far, up to a limit */
    float deviation[PQ_WAVELET_MAX_LEVELS];       /* standard deviation of each level's details */
} pq_denoise;

#define PQ_DENOISE_BYTES(levels, taps) \
    (sizeof(pq_denoise) + PQ_WAVELET_BYTES(levels, taps) + PQ_SYNTHESIS_BYTES(levels, taps))

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_denoise_bytes(const pq_denoise_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_denoise_init(pq_denoise *self, size_t bytes, const pq_denoise_config *config);

/* Takes `count` samples. `out` may be null. */
void pq_denoise_process(pq_denoise *self, const float *samples, size_t count,
                        const pq_denoise_output *out);

PQ_END_DECLS
#endif
