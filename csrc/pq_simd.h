/* Vector types for x86-64 hosts. Private to the kernels.
 *
 * Lanes hold independent work and keep the scalar order of operations, so the bits are the same
 * with and without them. Define PQ_NO_SIMD to build the scalar code alone. */
#ifndef PQ_SIMD_H
#define PQ_SIMD_H

#include "pq_math.h"

#ifdef __GNUC__
#define PQ_INLINE static inline __attribute__((always_inline))
#define PQ_RARE(condition) __builtin_expect(!!(condition), 0)
#define PQ_UNROLL _Pragma("GCC unroll 8")
#else
#define PQ_INLINE static inline
#define PQ_RARE(condition) (condition)
#define PQ_UNROLL
#endif

/* The bits of |x|. They order as the values do, with NaN last, and compare in fewer instructions
 * on a microcontroller. */
PQ_INLINE uint32_t pq_magnitude(float x)
{
    pq_float_bits word;

    word.value = x;
    return word.bits & 0x7FFFFFFFu;
}

#if defined(__GNUC__) && defined(__x86_64__) && !defined(PQ_NO_SIMD)
#define PQ_SIMD 1

/* Four lanes are part of x86-64. Eight need AVX2: call such code only if pq_has_avx2(). */
typedef float pq_f4 __attribute__((vector_size(16), aligned(4), may_alias));
typedef float pq_f8 __attribute__((vector_size(32), aligned(4), may_alias));
typedef int32_t pq_i4 __attribute__((vector_size(16), aligned(4), may_alias));
typedef int32_t pq_i8 __attribute__((vector_size(32), aligned(4), may_alias));

#define PQ_AVX2 __attribute__((target("avx2")))
#define pq_has_avx2() __builtin_cpu_supports("avx2")

#ifdef __clang__
#define PQ_SHUFFLE4(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#define PQ_SHUFFLE8(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define PQ_SHUFFLE4(a, b, ...) __builtin_shuffle(a, b, (pq_i4){__VA_ARGS__})
#define PQ_SHUFFLE8(a, b, ...) __builtin_shuffle(a, b, (pq_i8){__VA_ARGS__})
#endif

#define PQ_SPLAT8(x) ((x) - (pq_f8){0})
#define PQ_ABS8(x) ((pq_f8)((pq_i8)(x) & 0x7FFFFFFF))
#define PQ_KEEP8(x, mask) ((pq_f8)((pq_i8)(x) & (mask)))
#define PQ_FLUSH8(x) PQ_KEEP8(x, PQ_ABS8(x) >= PQ_TINY)
#else
#define PQ_SIMD 0
#endif

/* Cortex-M4F and its kin have no lanes, but can load several floats at once. */
#if defined(__GNUC__) && defined(__arm__) && defined(__ARM_FP) && (__ARM_FP & 4) && \
    !defined(PQ_NO_SIMD)
#define PQ_VFP 1
#else
#define PQ_VFP 0
#endif

#endif
