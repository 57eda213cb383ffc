/* Sliding discrete Fourier transform over a whole number of cycles.
 *
 * The window follows pq_phasors_set_frequency: it spans that many turns of the model's
 * fundamental, and its oldest sample counts in part. Such a window lets the fundamental leak, by
 * 7 % at 7.7 samples a cycle. So a unit cosine and sine pass through it too, and what they show to
 * leak is taken out. The running sums are replaced once a window, so rounding cannot build up. */
#ifndef PQ_DFT_H
#define PQ_DFT_H

#include "pq_phasors.h"

PQ_BEGIN_DECLS

typedef struct {
    pq_phasors_config model;
    uint32_t cycles; /* 1 to 100; each order times this must be a whole number */
} pq_dft_config;

typedef struct {
    uint32_t capacity, oldest, count; /* of the ring of samples */
    uint32_t older_count;             /* the samples that are in `older`; the rest are in `newer` */
    uint32_t phase;                   /* the window is one turn of this: 2^32 */
    uint32_t span;                    /* of the samples in the ring; the window is 2^31 */
    uint32_t cycles;
    uint32_t spare;
    /* pq_phasors model; uint32_t bin[orders], ring_step[capacity]; float edge_basis[states],
     * edge[inputs], older[inputs][states], newer[inputs][states], leak[2][states],
     * ring[capacity][channels]. The inputs are the channels, then the cosine and the sine. */
} pq_dft;

/* `window` is the samples in `cycles` nominal cycles, rounded up; at most 2^20. The ring is twice
 * as long, for a fundamental down to half nominal. */
#define PQ_DFT_CAPACITY(window) (2u * (size_t)(window) + (size_t)(window) / 512u + 2u)
#define PQ_DFT_BYTES(channels, orders, window)                                   \
    (sizeof(pq_dft) + PQ_PHASORS_BYTES(channels, orders) +                       \
     PQ_ALIGN(4u * ((size_t)(orders) + (size_t)(channels) + 2u +                 \
                    PQ_PHASORS_STATES(orders) * (2u * (size_t)(channels) + 7u) + \
                    PQ_DFT_CAPACITY(window) * ((size_t)(channels) + 1u))))

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_dft_bytes(const pq_dft_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_dft_init(pq_dft *self, size_t bytes, const pq_dft_config *config);

/* Takes `count` rows of interleaved samples. `out` may be null. */
void pq_dft_process(pq_dft *self, const float *samples, size_t count, const pq_phasors_output *out);

/* For pq_phasors_set_frequency and pq_phasors_frequency. */
static inline pq_phasors *pq_dft_model(pq_dft *self) { return (pq_phasors *)(self + 1); }

PQ_END_DECLS
#endif
