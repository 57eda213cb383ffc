/* Where the monitor's parts lie in its memory, for its set-up and its block call. */
#ifndef PQ_MONITOR_INTERNAL_H
#define PQ_MONITOR_INTERNAL_H

#include "pq_frequency_internal.h"
#include "pq_monitor.h"

PQ_BEGIN_DECLS

/* Sets the RMS windows' length and the clock's step from the tracked frequency. */
void pq_monitor_follow_frequency(pq_monitor *self);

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

static inline pq_frequency *pq_monitor_frequency(const pq_monitor *self)
{
    return (pq_frequency *)((unsigned char *)self + self->frequency_byte_offset);
}

PQ_END_DECLS
#endif
