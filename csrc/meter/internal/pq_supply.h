/* Part of the meter: the half-cycle RMS of each channel, and the events that are read from it. */
#ifndef PQ_SUPPLY_H
#define PQ_SUPPLY_H

#include "pq_events.h"
#include "pq_grid.h"
#include "pq_rapid.h"
#include "pq_rms.h"

PQ_BEGIN_DECLS

#define PQ_SUPPLY_BYTES(nominal_hz, channels) \
    (offsetof(pq_supply, rapid) + PQ_RAPID_BYTES(nominal_hz, channels))

typedef struct {
    pq_events events;
    pq_rms rms[PQ_METER_MAX_CHANNELS];
    pq_rapid rapid; /* last, since its arrays follow it */
} pq_supply;

/* `self` is zeroed memory of PQ_SUPPLY_BYTES, and `grid` is initialised. */
pq_status pq_supply_init(pq_supply *self, const pq_events_config *thresholds, float rapid_pu,
                         const pq_grid *grid);

/* Takes the sample that `grid` takes next. Returns PQ_METER_FLAG_EVENT while an event is open. */
uint32_t pq_supply_step(pq_supply *self, const float *sample, pq_grid *grid,
                        const pq_record_sink *sink);

PQ_END_DECLS
#endif
