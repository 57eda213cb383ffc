/* Part of the meter: block 5 of the flickermeter (IEC 61000-4-15), from Pinst to Pst and Plt.
 *
 * Pinst is counted in classes, 32 to an octave from 2^-12 to 2^16, which are read off its bits. */
#ifndef PQ_SEVERITY_H
#define PQ_SEVERITY_H

#include "pq_record.h"

PQ_BEGIN_DECLS

#define PQ_SEVERITY_CLASSES (28u * 32u)
#define PQ_SEVERITY_BYTES(channels) \
    (sizeof(pq_severity) + sizeof(uint16_t) * PQ_SEVERITY_CLASSES * (channels))

typedef struct {
    uint64_t start, long_start; /* of this interval, and of this run of 12 */
    uint32_t channels;
    uint32_t count;                     /* of values in this interval */
    uint32_t long_count, long_flags;    /* of the Pst in this run */
    float cubes[PQ_METER_MAX_CHANNELS]; /* their sum */
    uint32_t unused;
    /* uint16_t counts[channels][PQ_SEVERITY_CLASSES] */
} pq_severity;

/* `self` is zeroed memory of PQ_SEVERITY_BYTES. */
void pq_severity_init(pq_severity *self, uint32_t channels);

/* Counts one Pinst of each channel. An interval holds at most 65,535. */
void pq_severity_count(pq_severity *self, const float *pinst);

/* Sends Pst, which is unmeasured with fewer than `least` values; with `twelfth`, then Plt. */
void pq_severity_end_interval(pq_severity *self, uint64_t end, uint32_t flags, uint32_t least,
                              int twelfth, const pq_record_sink *sink);

PQ_END_DECLS
#endif
