/* The integer arithmetic of pq_fixed. Every operation is defined by C99 alone, and those of each
 * sample need no more than a 32-bit multiply.
 *
 * "Qn" is a number with n bits after the point. An angle is in turns, Q32, and wraps by itself. */
#ifndef PQ_INTEGER_H
#define PQ_INTEGER_H

#include "pq_base.h"

PQ_BEGIN_DECLS

#define PQ_QUARTER_TURN 0x40000000u
#define PQ_HALF_TURN 0x80000000u

/* A "level" is a sample in per unit of the nominal peak, Q13. It saturates just under 4 pu. */
#define PQ_LEVEL_BITS 13
#define PQ_MOST_LEVEL 32767
/* A "share" is a part of one sample's time, Q12. */
#define PQ_SHARE_BITS 12
#define PQ_WHOLE_SHARE 4096
/* The compiler works these out, so no floating point is linked. */
#define PQ_Q(value, bits) ((int32_t)((value) * (1L << (bits)) + 0.5))
#define PQ_LEVEL(pu) PQ_Q(pu, PQ_LEVEL_BITS)

/* value / 2^bits, rounded down. C leaves >> of a negative value to the compiler; this form is
 * defined, and compiles to the same one instruction. */
PQ_INLINE int32_t pq_shift(int32_t value, uint32_t bits)
{
    return value < 0 ? ~(~value >> bits) : value >> bits;
}

PQ_INLINE int64_t pq_shift64(int64_t value, uint32_t bits)
{
    return value < 0 ? ~(~value >> bits) : value >> bits;
}

/* An angle as a number from minus half a turn to just under a half. */
PQ_INLINE int32_t pq_signed(uint32_t turns)
{
    return turns < PQ_HALF_TURN ? (int32_t)turns : -(int32_t)~turns - 1;
}

PQ_INLINE int32_t pq_least(int32_t a, int32_t b) { return a < b ? a : b; }

PQ_INLINE int32_t pq_most(int32_t a, int32_t b) { return a > b ? a : b; }

/* Not for INT32_MIN. */
PQ_INLINE int32_t pq_size(int32_t value) { return value < 0 ? -value : value; }

/* Saturates at plus and minus `most`. */
PQ_INLINE int32_t pq_limit(int32_t value, int32_t most)
{
    if (PQ_RARE((uint32_t)value + (uint32_t)most > 2u * (uint32_t)most))
        return value < 0 ? -most : most;
    return value;
}

/* Saturates at plus and minus INT32_MAX. */
int32_t pq_narrow(int64_t value);

/* a b / 2^bits, rounded to the nearest, and saturated. `bits` is from 1 to 62. */
int32_t pq_product(int32_t a, int32_t b, uint32_t bits);

/* Rounded toward zero, as C does it. With this, a core that cannot divide links only the routine
 * for unsigned numbers. `value` is not INT32_MIN. */
int32_t pq_quotient(int32_t value, uint32_t divisor);

/* multiplier * 2^exponent. It makes a division into a multiplication, good to 31 bits. */
typedef struct {
    uint32_t multiplier;
    int32_t exponent;
} pq_ratio;

/* Both are from 1 to INT32_MAX. */
pq_ratio pq_ratio_of(uint32_t numerator, uint32_t denominator);

/* Both multipliers have their top bit set, as those of pq_ratio_of() do. */
pq_ratio pq_ratio_product(pq_ratio a, pq_ratio b);

/* Rounded toward zero. The exponent is from -95 to -1, and the result must fit. */
int64_t pq_times(int64_t value, pq_ratio ratio);

/* The square root, to its 16 leading bits. `square` is under 2^60; a negative one gives 0. */
int32_t pq_root(int64_t square);

typedef struct {
    int32_t real, imag;
} pq_pair;

typedef struct {
    int32_t size;
    uint32_t turns;
} pq_polar;

/* Each part is within 2^29. From a size of 2^20, the angle is good to 0.003 degrees. */
pq_polar pq_polar_of(int32_t real, int32_t imag);

#define PQ_SINE_BITS 8
#define PQ_SINE_STEPS (1u << PQ_SINE_BITS)
#define PQ_HALF_SINE_STEP (PQ_HALF_TURN >> PQ_SINE_BITS)
/* A turn and a quarter of a sine, Q15, so that the cosine lies a quarter further on. */
extern const int16_t pq_sine_table[PQ_SINE_STEPS + PQ_SINE_STEPS / 4u];

/* The cosine and the sine, Q15, of the nearest angle in the table. */
PQ_INLINE pq_pair pq_rough_unit(uint32_t turns)
{
    const int16_t *entry = &pq_sine_table[(turns + PQ_HALF_SINE_STEP) >> (32 - PQ_SINE_BITS)];
    pq_pair unit;

    unit.real = entry[PQ_SINE_STEPS / 4u];
    unit.imag = entry[0];
    return unit;
}

/* The same turned by the rest of the angle. Each is within 0.00013, and at most 32,770 in size. */
PQ_INLINE pq_pair pq_unit_inline(uint32_t turns)
{
    const pq_pair rough = pq_rough_unit(turns);
    /* The rest in steps, Q16, and then in radians, Q20. A step is 2 pi / 256, or 201 / 2^13. */
    const int32_t steps = pq_shift(pq_signed(turns << PQ_SINE_BITS), 16);
    const int32_t radians = pq_shift(steps * 201, 9);
    pq_pair unit;

    unit.real = rough.real - pq_shift(rough.imag * radians, 20);
    unit.imag = rough.imag + pq_shift(rough.real * radians, 20);
    return unit;
}

pq_pair pq_unit(uint32_t turns);

/* A pair turned forward by an angle. */
pq_pair pq_turned(int32_t real, int32_t imag, uint32_t turns);

PQ_END_DECLS
#endif
