/* Sag, swell and interruption detection on the half-cycle RMS, by the polyphase rules of
 * IEC 61000-4-30. A sag or swell starts when any phase passes its threshold and ends when all are
 * back by the hysteresis. An interruption starts when all are under and ends when any is back. */
#ifndef PQ_EVENTS_H
#define PQ_EVENTS_H

#include "pq_base.h"

PQ_BEGIN_DECLS

/* Stands for a time that has not come, or is not known. */
#define PQ_NEVER UINT64_MAX

enum { PQ_SAG, PQ_SWELL, PQ_INTERRUPTION, PQ_TRANSIENT };

/* Times count samples from the first. */
typedef struct {
    uint64_t start;       /* the end of the first RMS window past the threshold */
    uint64_t end;         /* the end of the first window back; PQ_NEVER while open */
    uint64_t onset;       /* the point on the wave where the change began */
    uint64_t alarm;       /* when the fast sag alarm fired */
    float extreme_pu;     /* lowest or highest RMS; for a transient, the highest |sample| / peak */
    float phase_jump_deg; /* of the worst channel, about a cycle into the event */
    uint32_t has_phase_jump;
    uint32_t type;          /* PQ_SAG, PQ_SWELL, PQ_INTERRUPTION or PQ_TRANSIENT */
    uint32_t channels;      /* bit c is set if channel c passed the threshold */
    uint32_t worst_channel; /* where the extreme was */
} pq_event;

typedef struct {
    float sag_pu;          /* a sag starts below this; usually 0.90 */
    float swell_pu;        /* a swell starts above this; usually 1.10 */
    float interruption_pu; /* usually 0.10 */
    float hysteresis_pu;   /* keeps a voltage near a threshold from making many events */
} pq_events_config;

#define PQ_EVENTS_DEFAULT {0.90f, 1.10f, 0.10f, 0.02f}

/* The state. An event is "open" from its start until its end. */
typedef struct {
    pq_event event[PQ_TRANSIENT]; /* by type, for the three RMS types: the open one, or the last to
                                     end */
    pq_events_config config;
    float rms_pu[PQ_MAX_PHASES]; /* the latest */
    uint32_t channels;
    uint32_t open; /* bit `type` is set while that event is open */
    uint32_t reserved;
} pq_events;

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_events_init(pq_events *self, const pq_events_config *config, uint32_t channels);

/* What init would say of this configuration. */
pq_status pq_events_check(const pq_events_config *config, uint32_t channels);

/* Takes a channel's new RMS. Returns the types that ended, as bits; they are in self->event. */
uint32_t pq_events_update(pq_events *self, uint32_t channel, float rms_pu, uint64_t sample);

/* ---- Internal --------------------------------------------------------------------------------
 * The kernels that report events use these. An application has no need of them. */

/* Fills in an event that starts now. */
void pq_event_begin(pq_event *event, uint32_t type, uint32_t channel, float pu, uint64_t sample);

/* Copies an event without calling memcpy. */
void pq_event_copy(pq_event *to, const pq_event *from);

PQ_END_DECLS
#endif
