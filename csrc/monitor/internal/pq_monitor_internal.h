/* Where the monitor's parts lie in its memory, and the calls between its files. */
#ifndef PQ_MONITOR_INTERNAL_H
#define PQ_MONITOR_INTERNAL_H

#include "pq_frequency_internal.h"
#include "pq_monitor.h"

PQ_BEGIN_DECLS

/* The alarm's expected wave is of no use once the offset under it has moved by more than this. */
#define PQ_MAX_OFFSET_STEP_PU 0.05f

/* In the start-up the estimate is a poor stand-in for a bad sample, which counts as this many. */
#define PQ_STARTING_BAD_SAMPLES 8u

/* The bits of `tasks`. Bit `type` is set while an event of that type has ended and is not yet
 * reported. REVISE says that the present frame's flags are out of date, and BUSY that it has had
 * a new RMS. The rest may wait, and have
 * a bit for each channel: to end the alarm's quarter cycle, to scan the last run for transients, to
 * steer the RMS window, and to note a new RMS. */
#define PQ_TASK_REPORTS 0x0000Fu
#define PQ_TASK_REVISE 0x00010u
#define PQ_TASK_BUSY 0x00020u
#define PQ_TASK_QUARTER 0x00100u
#define PQ_TASK_SCAN 0x01000u
#define PQ_TASK_STEER 0x10000u
#define PQ_TASK_NOTE 0x100000u
#define PQ_EVERY_CHANNEL 7u
#define PQ_TASK_WAITING 0x777700u

/* With runs of this many samples or more, the tasks that may wait are done one at a time, in frames
 * with no tick and no new RMS. */
#define PQ_SLICED_RUN_SAMPLES 16u

/* Sets the RMS windows' length and the clock's step from the tracked frequency. */
void pq_monitor_follow_frequency(pq_monitor *self);

/* The phase of channel `c`'s fundamental at the latest sample. */
float pq_monitor_phase_rad(const pq_monitor *self, uint32_t c);

/* The harmonic estimator's full step, for a sample in per unit that is flushed or bad. Returns
 * that sample, or the estimate if it is bad. */
float pq_monitor_estimate(pq_monitor *self, uint32_t c, float scaled, pq_harmonics_sample *result);

/* Ends a half cycle of channel `c`, whose sample has these flags, and returns any more. What needs
 * the fundamental's phase is left as a task. */
uint32_t pq_monitor_close_window(pq_monitor *self, uint32_t c, uint32_t flags);

/* pq_sag_alarm_tick() for channel `c`, with the Kalman estimate's say in it. */
void pq_monitor_tick(pq_monitor *self, uint32_t c, float value, float *distortion, float *energy);

/* Call when the tracker has taken a run. Follows the new frequency, and asks for the scans. */
void pq_monitor_end_run(pq_monitor *self);

/* Does the most urgent of the tasks that may wait. There must be one. */
void pq_monitor_do_task(pq_monitor *self);

/* Takes a frame of bad samples, with no outputs. An event that ends is reported later. */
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
