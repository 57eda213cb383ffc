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

/* The harmonic estimator follows, and then the tracker. */
typedef struct {
    uint32_t tracker_at; /* in bytes */
    uint32_t lock;       /* how far locking has come since the start or the last gap */
} pq_frequency;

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

/* For kernels that build on this one. */

pq_status pq_frequency_init_model(pq_frequency *self, size_t bytes, const pq_model *model,
                                  uint32_t channels, float nominal_rms, float dead_pu);

/* Starts again after a gap, from the present frequency. */
void pq_frequency_restart(pq_frequency *self);

/* Opens a stretch of frames in which the channels do not depend on each other, and returns its
 * length: from 1 to `most`. Step each channel through it, with the cleaned samples put in the
 * tracker's run, and then call pq_frequency_end(). */
size_t pq_frequency_begin(pq_frequency *self, size_t most);

/* pq_harmonics_step() that tells the tracker of disturbances. `value` is per unit and flushed. */
void pq_frequency_step(pq_frequency *self, size_t c, float value, int valid,
                       pq_harmonics_sample *seen);

/* Returns 1 if the run was full: then there are new details and a new frequency. */
int pq_frequency_end(pq_frequency *self, size_t frames);

static inline pq_harmonics *pq_frequency_harmonics(const pq_frequency *self)
{
    return (pq_harmonics *)(self + 1);
}

static inline pq_tracker *pq_frequency_tracker(const pq_frequency *self)
{
    return (pq_tracker *)((unsigned char *)self + self->tracker_at);
}

PQ_END_DECLS
#endif
