#include "pq_random.h"

#define GOLDEN_RATIO 0x9E3779B9u
/* sqrt(3) / 2^23: the odd multiples of a half below 2^23 then have unit variance. */
#define UNIT_VARIANCE 2.06476546e-7f

static uint32_t mix(uint32_t word)
{
    word = (word ^ (word >> 16)) * 0x85EBCA6Bu;
    word = (word ^ (word >> 13)) * 0xC2B2AE35u;
    return word ^ (word >> 16);
}

void pq_random_seed(pq_random *self, uint32_t seed) { self->position = mix(seed); }

void pq_random_add(pq_random *self, float *values, uint32_t count, float deviation)
{
    float scale = deviation * UNIT_VARIANCE;
    uint32_t position = self->position, i;

    for (i = 0; i < count; i++) {
        position += GOLDEN_RATIO;
        values[i] += scale * ((float)((int32_t)(mix(position) >> 8) - 0x800000) + 0.5f);
    }
    self->position = position;
}
