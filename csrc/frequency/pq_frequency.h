/* Frequency and its rate of change from one to three distorted phases.
 *
 * The harmonic estimator takes the harmonics and DC out of each phase, pq_tracker follows what is
 * left, and the estimator's rotations follow the tracker. */
#ifndef PQ_FREQUENCY_H
#define PQ_FREQUENCY_H

#include "pq_harmonics.h"
#include "pq_tracker.h"

PQ_BEGIN_DECLS

typedef struct {
    pq_model model;
    uint32_t channels;
    float nominal_rms; /* 1 per unit, in the samples' own unit */
    float dead_pu;     /* a fundamental under this is not tracked; usually 0.05 */
} pq_frequency_config;

/* Arrays of `count` values to fill. Any may be null. */
typedef struct {
    float *frequency_hz;
    float *rocof_hz_s;
    uint8_t *flags; /* HELD, and BAD_SAMPLE, SETTLING and CHANGE of any channel */
} pq_frequency_output;

typedef struct pq_frequency pq_frequency;

/* `cycle` is the number of samples in a nominal cycle, rounded up. */
#define PQ_FREQUENCY_BYTES(orders, dc, channels, cycle)                   \
    (sizeof(pq_frequency) + PQ_HARMONICS_BYTES(orders, dc, channels, 0) + \
     PQ_TRACKER_BYTES(cycle, channels))

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_frequency_bytes(const pq_frequency_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_frequency_init(pq_frequency *self, size_t bytes, const pq_frequency_config *config);

/* Takes `count` frames of interleaved samples. `out` may be null. */
void pq_frequency_process(pq_frequency *self, const float *samples, size_t count,
                          const pq_frequency_output *out);

/* ---- Internal --------------------------------------------------------------------------------
 * The rest of this header is internal. It is here so that the compiler knows the size of the
 * state; its members may change in any release. */

/* In memory the harmonic estimator follows, and then the tracker. */
struct pq_frequency {
    uint32_t tracker_byte_offset;
    uint32_t lock_stage; /* how far locking has come since the start or the last gap */
};

PQ_END_DECLS
#endif
