/* Streaming reconstruction from the coefficients of pq_wavelet.
 *
 * From all coefficients it gives back the input at unit gain, PQ_SYNTHESIS_DELAY samples late.
 * From the approximation alone it gives the band below rate / 2^(levels+1), with the same delay
 * at every frequency. */
#ifndef PQ_SYNTHESIS_H
#define PQ_SYNTHESIS_H

#include "pq_wavelet.h"

PQ_BEGIN_DECLS

/* The coefficients that pq_wavelet gave for the same samples. A null array counts as zeros, and
 * so does a value that is NaN or beyond 1e24. */
typedef struct {
    const float *approximation;
    const float *details[PQ_WAVELET_MAX_LEVELS];
} pq_synthesis_input;

/* The state, whose members are internal. In memory the low-pass filter follows it. Then each
 * level has its last taps / 2 approximations and details, interleaved, and a ring buffer that
 * delays its details by as much as the deeper levels delay its approximation. */
typedef struct {
    uint32_t levels, taps;
    uint32_t phase;                         /* samples so far, modulo 2^levels */
    uint32_t cursor[PQ_WAVELET_MAX_LEVELS]; /* in each ring */
} pq_synthesis;

#define PQ_SYNTHESIS_DELAY(levels, taps) (((size_t)(taps) - 1u) * (((size_t)1 << (levels)) - 1u))
#define PQ_SYNTHESIS_BYTES(levels, taps) \
    PQ_ALIGN(sizeof(pq_synthesis) +      \
             sizeof(float) * ((taps) + 2u * (levels) + PQ_SYNTHESIS_DELAY(levels, taps)))

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_synthesis_bytes(const pq_wavelet_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_synthesis_init(pq_synthesis *self, size_t bytes, const pq_wavelet_config *config);

/* Writes `count` samples. `samples` may be null, and a null `in` gives zeros for coefficients. */
void pq_synthesis_process(pq_synthesis *self, const pq_synthesis_input *in, size_t count,
                          float *samples);

PQ_END_DECLS
#endif
