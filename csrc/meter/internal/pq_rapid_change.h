/* Part of the meter: rapid voltage changes (IEC 61000-4-30), from the half-cycle RMS.
 *
 * A channel is steady while all its values of the last second lie within a threshold of their
 * mean. A change starts when any channel stops being steady. It ends at the start of the first
 * second in which all are steady within half the threshold, and is reported when that second is
 * over. A change that meets a sag, a swell or a gap is dropped. */
#ifndef PQ_RAPID_CHANGE_H
#define PQ_RAPID_CHANGE_H

#include "pq_record_send.h"

PQ_BEGIN_DECLS

/* A second's values are kept in runs of this many, each with its range. So a new value needs a look
 * at one run and at the ranges, not at the whole second. */
#define PQ_RAPID_CHANGE_RUN_VALUES 10u
#define PQ_RAPID_CHANGE_BYTES(nominal_hz, channels) \
    (sizeof(pq_rapid_change) +                      \
     sizeof(pq_rapid_change_run) * (2u * (nominal_hz) / PQ_RAPID_CHANGE_RUN_VALUES) * (channels))

typedef struct {
    float rms_pu[PQ_RAPID_CHANGE_RUN_VALUES];
    float low_pu, high_pu;
} pq_rapid_change_run;

typedef struct {
    uint32_t next;  /* where the next value goes in the ring */
    uint32_t count; /* of values since the last change began or was dropped, up to a second's */
    uint32_t steady;
    float mean_pu;        /* of the latest steady second */
    float mean_before_pu; /* that mean when the open change began */
} pq_rapid_change_channel;

typedef struct {
    uint64_t start; /* of the open change, in samples */
    uint32_t channels, values_per_second;
    uint32_t open; /* whether a change is under way */
    float threshold_pu;
    float departure_pu; /* the open change's largest from mean_before_pu, with its sign */
    pq_rapid_change_channel channel[PQ_METER_MAX_CHANNELS];
    /* pq_rapid_change_run recent[channels][runs in a second], a ring for each channel */
} pq_rapid_change;

/* `self` is zeroed memory of PQ_RAPID_CHANGE_BYTES. */
void pq_rapid_change_init(pq_rapid_change *self, uint32_t nominal_hz, float threshold_pu,
                          uint32_t channels);

/* Takes a channel's half-cycle RMS, which ended at sample `now`. `span_samples` is the time from
 * the first of a second's values to the last. */
void pq_rapid_change_step(pq_rapid_change *self, uint32_t channel, float rms_pu, uint64_t now,
                          uint32_t span_samples, const pq_record_sink *sink);

/* Drops the open change, if any, and waits for a steady second. */
void pq_rapid_change_cancel(pq_rapid_change *self);

PQ_END_DECLS
#endif
