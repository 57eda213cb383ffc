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

/* Takes pair number `pair` of a run of 2 `pairs` finite samples, through each level that it
 * completes. A run's details go in `details`, finest level first; `pairs` is a power of two. */
PQ_INLINE void pq_detail_bank_step(pq_detail_level *level, float older, float newer, size_t pair,
                                   size_t pairs, float *details)
{
    static const float tangents[PQ_DB4_DELAYS + 1] = PQ_DB4_TANGENTS;

    for (;; details += pairs, pairs /= 2, pair /= 2, level++) {
        float low = pq_add_product(newer, tangents[0], older);
        float high = pq_subtract_product(older, tangents[0], newer);

        PQ_UNROLL
        for (size_t i = 0; i < PQ_DB4_DELAYS; i++) {
            const float delayed = level->delayed[i];

            level->delayed[i] = high;
            high = pq_subtract_product(delayed, tangents[i + 1], low);
            low = pq_add_product(low, tangents[i + 1], delayed);
        }
        details[pair] = PQ_DB4_SCALE * high;
        newer = PQ_DB4_SCALE * low;
        if (pair % 2 == 0) break;
        older = level->waiting;
    }
    level->waiting = newer;
}

PQ_END_DECLS
#endif
