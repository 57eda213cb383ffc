/* What differs between compilers: refusals of inexact arithmetic, and hints. Private to the
 * kernels. A compiler that is not named here gets plain C99. */
#ifndef PQ_COMPILER_H
#define PQ_COMPILER_H

#include <float.h>

#if defined(__FAST_MATH__) || defined(__ASSOCIATIVE_MATH__) || defined(__RECIPROCAL_MATH__) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "pyembedpq needs IEEE-754 arithmetic: build without -ffast-math, -Ofast and their parts"
#endif
#if defined(_M_FP_FAST)
#error "pyembedpq needs IEEE-754 arithmetic: build with /fp:precise, not /fp:fast"
#endif
#if defined(__FLT_EVAL_METHOD__) && __FLT_EVAL_METHOD__ != 0 && __FLT_EVAL_METHOD__ != 16
#error "pyembedpq needs float evaluated as float: on 32-bit x86 add -msse2 -mfpmath=sse"
#endif
#if defined(_MSC_VER) && defined(_M_IX86_FP) && _M_IX86_FP < 2
#error "pyembedpq needs float evaluated as float: on 32-bit x86 add /arch:SSE2"
#endif
#if FLT_RADIX != 2 || FLT_MANT_DIG != 24
#error "pyembedpq needs float to be IEEE-754 binary32"
#endif
#if defined(__SIZEOF_INT__) && __SIZEOF_INT__ < 4
#error "pyembedpq needs an int of 32 bits: AVR, MSP430 and other 8- and 16-bit cores are too small"
#endif

/* Compilers fuse a multiply and an add by default, which changes the last bit, and some builds take
 * no flags. These pragmas hold to the end of the including file. With GCC or Clang a file must ask,
 * by defining PQ_NO_FUSION before its first #include, as each of ours with floats does. For GCC's
 * pragma does more than that to a user's file: a template from an earlier header, such as
 * std::sort, can no longer inline the file's functions.
 *
 * GCC ignores the standard pragma. Its own is better than -ffp-contract=off, as it also stops
 * link-time optimisation from inlining a function into one that fuses. It is left out where there
 * is nothing to prevent: on a core that cannot fuse (x86-64 can, in a function for AVX-512), and in
 * ISO C, such as -std=c99, where GCC fuses only on request. */
#if defined(_MSC_VER) && !defined(__clang__)
#pragma fp_contract(off)
#elif defined(__clang__) && (defined(_MSC_VER) || defined(PQ_NO_FUSION))
#pragma STDC FP_CONTRACT OFF
#elif defined(__GNUC__) && defined(PQ_NO_FUSION) &&     \
    (defined(__FP_FAST_FMAF) || defined(__x86_64__)) && \
    (defined(__cplusplus) || !defined(__STRICT_ANSI__))
/* The pragma makes GCC forget -ffreestanding, and turn loops into calls to memmove unless told. */
#pragma GCC optimize("fp-contract=off", "no-tree-loop-distribute-patterns")
#endif

/* GNU attributes, builtins and assembly. clang-cl has them, but does not define __GNUC__. */
#if defined(__GNUC__) || defined(__clang__)
#define PQ_GNU 1
#else
#define PQ_GNU 0
#endif

/* PQ_NOINLINE keeps rare work apart, which spares the common path its registers. PQ_APART does that
 * for a function that other files call too. */
#if PQ_GNU
#define PQ_INLINE static inline __attribute__((always_inline))
#define PQ_APART __attribute__((noinline))
#define PQ_RESTRICT __restrict
#define PQ_RARE(condition) __builtin_expect(!!(condition), 0)
#define PQ_UNROLL _Pragma("GCC unroll 8")
#define PQ_UNROLL4 _Pragma("GCC unroll 4")
#define PQ_UNROLL16 _Pragma("GCC unroll 16")
#elif defined(_MSC_VER)
#define PQ_INLINE static __forceinline
#define PQ_APART __declspec(noinline)
#define PQ_RESTRICT __restrict
#define PQ_RARE(condition) (condition)
#define PQ_UNROLL
#define PQ_UNROLL4
#define PQ_UNROLL16
#else
#define PQ_INLINE static inline
#define PQ_APART
#define PQ_RESTRICT restrict
#define PQ_RARE(condition) (condition)
#define PQ_UNROLL
#define PQ_UNROLL4
#define PQ_UNROLL16
#endif
#define PQ_NOINLINE static PQ_APART

/* For a function in a header where `inline` would make the compiler copy it, at a cost in flash. */
#if PQ_GNU
#define PQ_STATIC static __attribute__((unused))
#else
#define PQ_STATIC static
#endif

/* On a microcontroller, compiles a function for size. It is for set-up, and for code with many
 * branches and few loops, which takes about as many instructions either way. */
#if PQ_GNU && (defined(__arm__) || defined(__riscv))
#define PQ_SMALL __attribute__((cold))
#else
#define PQ_SMALL
#endif

#endif
