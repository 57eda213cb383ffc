/* A streaming orthogonal wavelet filter bank for one channel: db4, or any longer filter.
 *
 * Each level halves the rate. Level j (from 0) gives a coefficient after every 2^(j+1) samples,
 * and the coefficients are those of PyWavelets' wavedec in "zero" mode. The taps sum to root 2,
 * so the approximation has a gain of 2^(levels/2) at DC. Relative to that, four db4 levels at
 * 3.2 kHz pass 0.994 of 50 Hz and delay it by about 90 samples. pq_synthesis is the inverse. */
#ifndef PQ_WAVELET_H
#define PQ_WAVELET_H

#include "pq_math.h"

PQ_BEGIN_DECLS

#define PQ_WAVELET_MAX_LEVELS 12
#define PQ_WAVELET_MAX_TAPS 128
#define PQ_DB4_TAPS 8
#define PQ_DB4_LOW                                                \
    {-0.0105974018f, 0.0328830117f, 0.0308413818f, -0.187034812f, \
     -0.0279837694f, 0.630880768f,  0.714846571f,  0.230377813f}
/* Group delay of db4 at low frequencies, in samples of the filter's input. */
#define PQ_DB4_DELAY 5.9946f

typedef struct {
    uint32_t levels;
    uint32_t taps;                  /* even; PQ_DB4_TAPS for db4 */
    float low[PQ_WAVELET_MAX_TAPS]; /* the decomposition low-pass filter; PQ_DB4_LOW for db4 */
} pq_wavelet_config;

/* Arrays to fill; any may be null. Level j's needs room for count / 2^(j+1) + 1 values, and the
 * approximation as many as the last level's. */
typedef struct {
    float *approximation;
    float *details[PQ_WAVELET_MAX_LEVELS];
} pq_wavelet_output;

/* The state, whose members are internal. In memory the low-pass and high-pass filters follow it,
 * and then for each level its last `taps` inputs and its latest detail. The sums do not read the
 * stored high-pass filter: they take its taps from the low-pass one. */
typedef struct {
    uint32_t levels, taps;
    uint32_t phase;      /* samples so far, modulo 2^levels */
    float approximation; /* the latest */
} pq_wavelet;

#define PQ_WAVELET_BYTES(levels, taps) \
    PQ_ALIGN(sizeof(pq_wavelet) + sizeof(float) * (2u * (taps) + (levels) * ((taps) + 1u)))

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_wavelet_bytes(const pq_wavelet_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_wavelet_init(pq_wavelet *self, size_t bytes, const pq_wavelet_config *config);

/* How many coefficients `level` will give for the next `count` samples. */
static inline size_t pq_wavelet_count(const pq_wavelet *self, size_t level, size_t count)
{
    return (self->phase % (2u << level) + count) >> (level + 1);
}

/* Takes `count` samples. `out` may be null. A sample that is NaN or beyond 1e18 counts as zero. */
void pq_wavelet_process(pq_wavelet *self, const float *samples, size_t count,
                        const pq_wavelet_output *out);

PQ_END_DECLS
#endif
