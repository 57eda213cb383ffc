/* What the passes of pq_monitor_lanes.c share. Hosts only. */
#ifndef PQ_MONITOR_LANES_H
#define PQ_MONITOR_LANES_H

#include "pq_harmonics_step.h"
#include "pq_monitor_internal.h"

#if PQ_SIMD8

#include <immintrin.h>

#define LANES_INLINE PQ_AVX2 PQ_INLINE
#define LANES_APART PQ_AVX2 PQ_NOINLINE
#define PHASES 3u
/* This bounds the stack at 17 kB. It allows 1,535 samples a cycle. */
#define MAX_RUN_SAMPLES 128u

/* A field of each of three structs. The fourth lane repeats the third, so it never needs a mask. */
#define GATHER(parts, field) \
    ((pq_f4){(parts)[0]->field, (parts)[1]->field, (parts)[2]->field, (parts)[2]->field})
#define SCATTER(parts, field, vector)                                  \
    ((parts)[0]->field = (vector)[0], (parts)[1]->field = (vector)[1], \
     (parts)[2]->field = (vector)[2])

/* What the estimator leaves of each frame of a run. */
typedef struct {
    pq_f4 value[MAX_RUN_SAMPLES], fundamental_sample[MAX_RUN_SAMPLES], fitted[MAX_RUN_SAMPLES];
    pq_f4 real[MAX_RUN_SAMPLES], imag[MAX_RUN_SAMPLES]; /* the fundamental's states */
    pq_f4 amplitude_squared[MAX_RUN_SAMPLES], innovation_variance[MAX_RUN_SAMPLES];
    pq_i4 cusum_samples[MAX_RUN_SAMPLES];
} estimated_run;

typedef struct {
    pq_monitor *self;
    pq_monitor_call *call;
    const pq_harmonics *harmonics;
    pq_tracker *tracker;
    pq_monitor_channel *channels[PHASES];
    pq_harmonics_channel *estimates[PHASES];
    size_t frame, size; /* the run's first frame in the block, and its length */
    /* The RMS windows' fields. */
    pq_f4 rms_offset, last_sample, sum_squares, sum, highest_square;
    uint32_t samples_to_edge, samples_since_load; /* the edge is the first of any window */
    /* The alarms'. */
    pq_f4 tick_sum, real, imag, energy, last_energy, learning_gain, present_real, present_imag;
    int alarms_are_quiet;
    uint32_t quiet_runs; /* in a row, before the present one; see pq_lanes_find_details() */
    estimated_run run;
} pq_lanes;

LANES_INLINE pq_f4 read_phases(const float *from, size_t stride)
{
    return (pq_f4){from[0], from[stride], from[2 * stride], from[2 * stride]};
}

LANES_INLINE void write_phases(float *to, size_t stride, pq_f4 values)
{
    to[0] = values[0];
    to[stride] = values[1];
    to[2 * stride] = values[2];
}

LANES_INLINE void write_frame(float *to, pq_f4 values)
{
    _mm_storel_pi((__m64 *)to, values);
    to[2] = values[2];
}

/* Writes four frames as a row for each phase. */
LANES_INLINE void write_rows(float *to, size_t stride, const pq_f4 *frames)
{
    const pq_f4 early = PQ_SHUFFLE4(frames[0], frames[1], 0, 4, 1, 5);
    const pq_f4 late = PQ_SHUFFLE4(frames[2], frames[3], 0, 4, 1, 5);

    *(pq_f4 *)to = PQ_SHUFFLE4(early, late, 0, 1, 4, 5);
    *(pq_f4 *)(to + stride) = PQ_SHUFFLE4(early, late, 2, 3, 6, 7);
    *(pq_f4 *)(to + 2 * stride) =
        PQ_SHUFFLE4(PQ_SHUFFLE4(frames[0], frames[1], 2, 6, 3, 7),
                    PQ_SHUFFLE4(frames[2], frames[3], 2, 6, 3, 7), 0, 1, 4, 5);
}

LANES_INLINE pq_f4 magnitude(pq_f4 x) { return (pq_f4)((pq_i4)x & (int32_t)PQ_ABS_MASK); }

LANES_INLINE int any(pq_i4 mask) { return _mm_movemask_ps((__m128)mask); }

/* Takes a run through the estimator. Returns 0, and changes no state, if it needs the scalar
 * code. */
PQ_AVX2 int pq_lanes_estimate(pq_lanes *l, const float *samples);

/* Gives the run to the tracker, and writes the outputs that need nothing more. */
PQ_AVX2 void pq_lanes_write_estimates(const pq_lanes *l);

/* pq_detail_bank_step() for the run, a level at a time. It uses up the fundamental's samples.
 * Returns whether the run is quiet: no detail is over its level's least background, every
 * background is at that least, and no transient is pending. */
PQ_AVX2 int pq_lanes_find_details(pq_lanes *l);

#endif
#endif
