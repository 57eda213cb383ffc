/* Where the monitor's parts lie in its memory, for its set-up and its block call. */
#ifndef PQ_MONITOR_INTERNAL_H
#define PQ_MONITOR_INTERNAL_H

#include "pq_frequency_internal.h"
#include "pq_monitor.h"

PQ_BEGIN_DECLS

/* The alarm's expected wave is of no use once the offset under it has moved by more than this. */
#define PQ_MAX_OFFSET_STEP_PU 0.05f

/* Sets the RMS windows' length and the clock's step from the tracked frequency. */
void pq_monitor_follow_frequency(pq_monitor *self);

/* Takes a frame of bad samples, with no outputs. An event that ends is left `unreported`. */
void pq_monitor_bridge(pq_monitor *self);

/* The samples from this one to the next whose number is a multiple of `step`. */
size_t pq_monitor_until_multiple(uint64_t sample, size_t step);

static inline pq_monitor_channel *pq_monitor_at(const pq_monitor *self, size_t channel)
{
    return (pq_monitor_channel *)(self + 1) + channel;
}

static inline pq_transient *pq_monitor_transient(const pq_monitor *self)
{
    return (pq_transient *)pq_monitor_at(self, self->channels);
}

/* The sag alarm's table: distortion [ticks][channels], then energy [ticks / 2][channels]. */
static inline float *pq_monitor_table(const pq_monitor *self)
{
    return (float *)((unsigned char *)self + self->table_byte_offset);
}

static inline pq_frequency *pq_monitor_frequency(const pq_monitor *self)
{
    return (pq_frequency *)((unsigned char *)self + self->frequency_byte_offset);
}

PQ_END_DECLS
#endif
