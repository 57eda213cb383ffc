/* A known-answer test of the arithmetic, for firmware to run once at start-up.
 *
 * It finds what the preprocessor cannot see. Compile it with the same flags as the kernels, and
 * call it from the task or interrupt that runs them, since each may have its own rounding mode. */
#ifndef PQ_SELFTEST_H
#define PQ_SELFTEST_H

#include "pq_base.h"

PQ_BEGIN_DECLS

#define PQ_SELFTEST_FUSED 0x01u      /* a * b + c is rounded once: add -ffp-contract=off */
#define PQ_SELFTEST_ROUNDING 0x02u   /* the rounding mode is not to nearest, ties to even */
#define PQ_SELFTEST_REORDERED 0x04u  /* sums are regrouped, or kept wider than float */
#define PQ_SELFTEST_MATHS 0x08u      /* a quotient, root or function of pq_math.h has other bits */
#define PQ_SELFTEST_BYTE_ORDER 0x10u /* the core is not little-endian */

/* 0 if this build on this core rounds as the host does, else the PQ_SELFTEST_* bits that apply.
 * Flushing subnormals to zero is no fault: no kernel's result depends on them. */
uint32_t pq_selftest(void);

PQ_END_DECLS
#endif
