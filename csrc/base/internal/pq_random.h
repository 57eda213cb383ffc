/* Seeded random numbers that are the same on every target. Not for cryptography.
 *
 * A Weyl sequence goes through MurmurHash3's 32-bit finaliser. The period is 2^32, and a draw
 * does not depend on the one before, so a loop of draws vectorises. */
#ifndef PQ_RANDOM_H
#define PQ_RANDOM_H

#include "pq_base.h"

PQ_BEGIN_DECLS

typedef struct {
    uint32_t position;
} pq_random;

void pq_random_seed(pq_random *self, uint32_t seed);

/* Adds to each value a uniform draw of zero mean and the given standard deviation. */
void pq_random_add(pq_random *self, float *values, uint32_t count, float deviation);

PQ_END_DECLS
#endif
