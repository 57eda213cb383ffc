/* Quick ways with floats: tests on their bits, vector types for x86-64 hosts, and the instructions
 * of Arm's floating-point unit. Private to the kernels.
 *
 * Lanes hold independent work and keep the scalar order of operations, so the bits are the same
 * with and without them. Define PQ_NO_SIMD to build the scalar code alone. */
#ifndef PQ_SIMD_H
#define PQ_SIMD_H

#include "pq_math.h"

/* Volatile, or the compiler calls the C library's memset. */
static inline void pq_clear(volatile float *values, size_t count)
{
    while (count--) *values++ = 0.0f;
}

/* The bits of |x|. As integers they sort as the values do, with NaN last, and a microcontroller
 * compares them in fewer instructions than floats. */
PQ_INLINE uint32_t pq_abs_bits(float x)
{
    pq_float_bits word;

    word.value = x;
    return word.bits & PQ_ABS_MASK;
}

/* Whether |x| is from 2^-49, which is just over PQ_TINY, to 2^exponent; false for NaN. The unsigned
 * difference wraps, so one comparison tests both ends, and its constants fit an instruction. */
PQ_INLINE int pq_is_ordinary(float x, uint32_t exponent)
{
    const uint32_t bits_of_one = 0x3F800000u, doubling = 0x00800000u;

    return pq_abs_bits(x) - (bits_of_one - 49u * doubling) <= (49u + exponent) * doubling;
}

/* Whether x, which is not negative, is under 2^-halvings: a quick test before an exact one. */
PQ_INLINE int pq_is_under(float x, uint32_t halvings)
{
    pq_float_bits word;

    word.value = x;
    return word.bits < 0x3F800000u - halvings * 0x00800000u;
}

/* Four lanes are part of x86-64. */
#if PQ_GNU && defined(__x86_64__) && !defined(PQ_NO_SIMD)
#define PQ_SIMD4 1

typedef float pq_f4 __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t pq_i4 __attribute__((vector_size(16), aligned(4), may_alias));

#ifdef __clang__
#define PQ_SHUFFLE4(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PQ_SHUFFLE4(a, b, ...) __builtin_shuffle(a, b, (pq_i4){__VA_ARGS__})
#endif
#else
#define PQ_SIMD4 0
#endif

/* Eight need AVX2: call such code only if pq_has_avx2(). That asks the compiler's run-time library,
 * which freestanding builds and clang-cl do not link. On Windows, GCC does not align the stack for
 * the vectors that it spills (GCC bug 54412).
 *
 * immintrin.h takes longer to parse than most kernels to compile: include it only where used. */
#if PQ_SIMD4 && __STDC_HOSTED__ && !defined(_WIN32) && !defined(__CYGWIN__)
#define PQ_SIMD8 1

typedef float pq_f8 __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t pq_i8 __attribute__((vector_size(32), aligned(4), may_alias));

#define PQ_AVX2 __attribute__((target("avx2")))
#define PQ_AVX2_ALIGNED __attribute__((aligned(32)))
#define pq_has_avx2() __builtin_cpu_supports("avx2")

/* Sixteen need AVX-512 in the same way. */
typedef float pq_f16 __attribute__((vector_size(64), aligned(4), may_alias));
typedef int32_t pq_i16 __attribute__((vector_size(64), aligned(4), may_alias));

#define PQ_AVX512 __attribute__((target("avx512f")))
#define pq_has_avx512() __builtin_cpu_supports("avx512f")

#ifdef __clang__
#define PQ_SHUFFLE8(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PQ_SHUFFLE8(a, b, ...) __builtin_shuffle(a, b, (pq_i8){__VA_ARGS__})
#endif

#define PQ_SPLAT8(x) ((x) - (pq_f8){0})
#define PQ_ABS8(x) ((pq_f8)((pq_i8)(x) & (int32_t)PQ_ABS_MASK))
#define PQ_KEEP8(x, mask) ((pq_f8)((pq_i8)(x) & (mask)))
#define PQ_FLUSH8(x) PQ_KEEP8(x, PQ_ABS8(x) >= PQ_TINY)
#else
#define PQ_SIMD8 0
#endif

/* Cortex-M4F and similar cores have no vector lanes, but can load several floats at once. */
#if PQ_GNU && defined(__arm__) && defined(__ARM_FP) && (__ARM_FP & 4) && !defined(PQ_NO_SIMD)
#define PQ_VFP 1
#else
#define PQ_VFP 0
#endif

/* sum + a * b and sum - a * b. VFP has an instruction for each that rounds the product first, so it
 * is not fused, but compilers use it only when they optimise for size. */
PQ_INLINE float pq_add_product(float sum, float a, float b)
{
#if PQ_VFP
    __asm__("vmla.f32 %0, %1, %2" : "+t"(sum) : "t"(a), "t"(b));
    return sum;
#else
    return sum + a * b;
#endif
}

PQ_INLINE float pq_subtract_product(float sum, float a, float b)
{
#if PQ_VFP
    __asm__("vmls.f32 %0, %1, %2" : "+t"(sum) : "t"(a), "t"(b));
    return sum;
#else
    return sum - a * b;
#endif
}

#endif
