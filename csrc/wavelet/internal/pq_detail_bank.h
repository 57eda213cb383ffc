/* A db4 bank that gives only details, in the fewest operations.
 *
 * Each level is a lattice of four rotations (Vaidyanathan and Hoang 1988). It has the response of
 * pq_wavelet's two filters, to rounding, at 18 operations for their 30. */
#ifndef PQ_DETAIL_BANK_H
#define PQ_DETAIL_BANK_H

#include "pq_simd.h"

PQ_BEGIN_DECLS

/* The tangents of the rotations, and the product of their cosines, which is db4's first tap. */
#define PQ_DB4_TANGENTS {-3.10293149f, 0.810931344f, -0.259293882f, -21.7390845f}
#define PQ_DB4_SCALE (-0.0105974018f)
#define PQ_DB4_DELAYS 3

typedef struct {
    float delayed[PQ_DB4_DELAYS]; /* between the rotations */
    float waiting;                /* an approximation, until the next level has a pair */
} pq_detail_level;

/* One level's rotations. `low` comes as the newer sample of a pair, and leaves as the
 * approximation. Returns the detail. Both are still to be scaled. */
PQ_INLINE float pq_detail_lattice(pq_detail_level *level, float older, float *low)
{
    static const float tangents[PQ_DB4_DELAYS + 1] = PQ_DB4_TANGENTS;
#if PQ_VFP
    register float high __asm__("s3");

    /* The same, with the delays moved by one instruction each way. */
    __asm__(
        "vldmia %[delayed], {s1-s3}\n"
        "vmov.f32 s0, %[older]\n vmls.f32 s0, %[t0], %[low]\n vmla.f32 %[low], %[t0], %[older]\n"
        "vmul.f32 s4, %[t1], s1\n vmls.f32 s1, %[t1], %[low]\n vadd.f32 %[low], %[low], s4\n"
        "vmul.f32 s4, %[t2], s2\n vmls.f32 s2, %[t2], %[low]\n vadd.f32 %[low], %[low], s4\n"
        "vmul.f32 s4, %[t3], s3\n vmls.f32 s3, %[t3], %[low]\n vadd.f32 %[low], %[low], s4\n"
        "vstmia %[delayed], {s0-s2}\n"
        : [low] "+&t"(*low), "=&t"(high), "+m"(level->delayed)
        : [delayed] "r"(level->delayed), [older] "t"(older), [t0] "t"(tangents[0]),
          [t1] "t"(tangents[1]), [t2] "t"(tangents[2]), [t3] "t"(tangents[3])
        : "s0", "s1", "s2", "s4");
#else
    float high = older - tangents[0] * *low;

    *low += tangents[0] * older;
    PQ_UNROLL
    for (size_t i = 0; i < PQ_DB4_DELAYS; i++) {
        const float delayed = level->delayed[i];

        level->delayed[i] = high;
        high = delayed - tangents[i + 1] * *low;
        *low += tangents[i + 1] * delayed;
    }
#endif
    return high;
}

/* Takes pair number `pair` of a run of 2 `pairs` finite samples, through each level that it
 * completes. A run's details go in `details`, finest level first; `pairs` is a power of two. */
PQ_INLINE void pq_detail_bank_step(pq_detail_level *level, float older, float newer, size_t pair,
                                   size_t pairs, float *details)
{
    for (;; details += pairs, pairs /= 2, pair /= 2, level++) {
        float low = newer;
        const float high = pq_detail_lattice(level, older, &low);

        details[pair] = PQ_DB4_SCALE * high;
        newer = PQ_DB4_SCALE * low;
        if (pair % 2 == 0) break;
        older = level->waiting;
    }
    level->waiting = newer;
}

PQ_END_DECLS
#endif
