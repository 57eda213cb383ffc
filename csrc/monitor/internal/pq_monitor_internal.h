/* Where the monitor's parts lie in its memory, and the calls between its files. */
#ifndef PQ_MONITOR_INTERNAL_H
#define PQ_MONITOR_INTERNAL_H

#include "pq_frequency_internal.h"
#include "pq_monitor.h"

PQ_BEGIN_DECLS

/* The alarm's expected wave is of no use once the offset under it has moved by more than this. */
#define PQ_MAX_OFFSET_STEP_PU 0.05f

/* The bits of `tasks`. Bit `type` is set while an event of that type has ended and is not yet
 * reported. REVISE says that the present frame's flags are out of date. The next three bits say
 * which channels are to steer their RMS window, and the last three which are to note a new RMS. */
#define PQ_TASK_REPORTS 0x00Fu
#define PQ_TASK_REVISE 0x010u
#define PQ_TASK_STEER 0x020u
#define PQ_TASK_NOTE 0x100u
#define PQ_TASK_WINDOWS 0x7E0u

/* With runs of this many samples or more, occasional work is spread over several frames. A
 * window's tasks wait for a frame with no tick, and a channel's details are scanned for transients
 * at every PQ_SCAN_SAMPLES of the next run. */
#define PQ_SLICED_RUN_SAMPLES 16u
#define PQ_SCAN_SAMPLES 4u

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

/* Does the tasks that a window has left, for the first channel that has any. */
void pq_monitor_follow_window(pq_monitor *self);

/* pq_sag_alarm_tick() for channel `c`, with the Kalman estimate's say in it. */
void pq_monitor_tick(pq_monitor *self, uint32_t c, float value, float *distortion, float *energy);

/* Ends the alarm's quarter cycle for each channel whose turn it is. */
void pq_monitor_end_quarters(pq_monitor *self);

/* Call when the tracker has taken a run. Follows the new frequency, and begins the scans. */
void pq_monitor_end_run(pq_monitor *self);

/* Scans the next channel's wavelet details of the last run for transients. */
void pq_monitor_scan(pq_monitor *self);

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
