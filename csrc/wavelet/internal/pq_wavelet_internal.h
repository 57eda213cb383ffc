/* The parts of the wavelet filter bank and its inverse that other kernels build on. */
#ifndef PQ_WAVELET_INTERNAL_H
#define PQ_WAVELET_INTERNAL_H

#include "pq_simd.h"
#include "pq_synthesis.h"

PQ_BEGIN_DECLS

/* A sample beyond this is bad. The limit leaves the sums of all levels far from overflow. */
#define PQ_WAVELET_MAX_SAMPLE 1e18f
/* The samples that a db4 level keeps from one output to the next: its taps less the new pair. */
#define PQ_DB4_HISTORY 6u

#if PQ_SIMD8
/* The AVX2 code takes runs of at most this many samples, which bounds its arrays on the stack. */
#define PQ_WAVELET_RUN_SAMPLES 1024u
/* The coefficients of one band that a level needs from before a run. */
#define PQ_WAVELET_RUN_HISTORY (PQ_WAVELET_MAX_TAPS / 2)

/* How many of the next `count` samples can be taken as a run, which may be none. A run starts at
 * phase 0, and fills eight lanes at every level. */
static inline size_t pq_wavelet_run_length(uint32_t levels, uint32_t phase, size_t count)
{
    if (phase || !pq_has_avx2()) return 0;
    return (count < PQ_WAVELET_RUN_SAMPLES ? count : PQ_WAVELET_RUN_SAMPLES) &
           ~(((size_t)8 << levels) - 1);
}
#endif

/* Returns what pq_wavelet_init would say of this configuration. */
pq_status pq_wavelet_check(const pq_wavelet_config *config);

/* Takes one finite sample. Returns how many levels gave a coefficient: if all did, there is a
 * new approximation. */
uint32_t pq_wavelet_step(pq_wavelet *self, float sample);

/* A level's last `taps` inputs, newest first. */
static inline float *pq_wavelet_window(const pq_wavelet *self, size_t level)
{
    return (float *)(self + 1) + 2 * self->taps + level * (self->taps + 1);
}

/* A level's latest detail coefficient. */
static inline float pq_wavelet_detail(const pq_wavelet *self, size_t level)
{
    return pq_wavelet_window(self, level)[self->taps];
}

/* Rebuilds one sample, from the first coefficient of each array. */
float pq_synthesis_step(pq_synthesis *self, const pq_synthesis_input *in);

PQ_END_DECLS
#endif
