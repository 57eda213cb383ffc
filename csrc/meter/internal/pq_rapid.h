/* Part of the meter: rapid voltage changes (IEC 61000-4-30), from the half-cycle RMS.
 *
 * A channel is steady while all its values of the last second lie within a threshold of their
 * mean. A change starts when any channel stops being steady. It ends at the start of the first
 * second in which all are steady within half the threshold, and is reported when that second is
 * over. A change that meets a sag, a swell or a gap is dropped. */
#ifndef PQ_RAPID_H
#define PQ_RAPID_H

#include "pq_record.h"

PQ_BEGIN_DECLS

#define PQ_RAPID_BYTES(nominal_hz, channels) \
    (sizeof(pq_rapid) + sizeof(float) * 2u * (nominal_hz) * (channels))

typedef struct {
    uint32_t next;  /* where the next value goes */
    uint32_t fresh; /* values since the last change began, counted up to a second's worth */
    uint32_t steady;
    float mean;   /* of the last second, when that was steady */
    float before; /* the mean when the open change began */
} pq_rapid_channel;

typedef struct {
    uint64_t start;            /* of the open change */
    uint32_t channels, length; /* values in a second */
    uint32_t open;
    float threshold_pu, departure_pu;
    pq_rapid_channel channel[PQ_METER_MAX_CHANNELS];
    /* float recent[channels][length] */
} pq_rapid;

/* `self` is zeroed memory of PQ_RAPID_BYTES. */
void pq_rapid_init(pq_rapid *self, uint32_t nominal_hz, float threshold_pu, uint32_t channels);

/* Takes a channel's half-cycle RMS, which ended at sample `now`. `span` is the samples from the
 * first of a second's values to the last. */
void pq_rapid_step(pq_rapid *self, uint32_t channel, float rms_pu, uint64_t now, uint32_t span,
                   const pq_record_sink *sink);

/* Drops the open change, if any, and waits for a steady second. */
void pq_rapid_cancel(pq_rapid *self);

PQ_END_DECLS
#endif
