/* Where the monitor's parts lie in its memory, and the calls between its files. */
#ifndef PQ_MONITOR_INTERNAL_H
#define PQ_MONITOR_INTERNAL_H

#include "pq_frequency_internal.h"
#include "pq_monitor.h"

PQ_BEGIN_DECLS

/* The mean square of a wave of 1 pu, as samples are per unit of the nominal peak. */
#define PQ_PEAK_UNIT_SQUARE 0.5f

/* The alarm's expected wave is of no use once the offset under it has moved by more than this. */
#define PQ_MAX_OFFSET_STEP_PU 0.05f

/* In the start-up the estimate is a poor stand-in for a bad sample, which counts as this many. */
#define PQ_STARTING_BAD_SAMPLES 8u

/* The bits of `tasks`. Bit `type` is set while an event of that type has ended and is not yet
 * reported. REVISE says that the present frame's flags are out of date, and BUSY that it has had
 * a new RMS. CATCH_UP says that the tracker has put off work, and TUNE that the estimator has yet
 * to take the last run's frequency. The rest may wait, and have a bit for each channel: to end the
 * alarm's quarter cycle, to scan the last run for transients, to steer the RMS window, and to note
 * a new RMS. */
#define PQ_TASK_REPORTS 0x0000Fu
#define PQ_TASK_REVISE 0x00010u
#define PQ_TASK_BUSY 0x00020u
#define PQ_TASK_CATCH_UP 0x00040u
#define PQ_TASK_TUNE 0x00080u
#define PQ_TASK_PUT_OFF (PQ_TASK_CATCH_UP | PQ_TASK_TUNE)
#define PQ_TASK_QUARTER 0x00100u
#define PQ_TASK_SCAN 0x01000u
#define PQ_TASK_STEER 0x10000u
#define PQ_TASK_NOTE 0x100000u
#define PQ_EVERY_CHANNEL 7u
#define PQ_TASK_WAITING 0x777700u

/* The top byte of `tasks` adds up the present frame's "load": its unusual work, in about hundreds
 * of a Cortex-M4F's instructions. It is counted from the state and never from the path taken, so no
 * shortcut changes it. Over PQ_CROWDED_LOAD, the tracker puts off some of its work. */
#define PQ_LOAD_UNIT 0x1000000u
#define PQ_LOAD_UNSETTLED 4u /* a guarded channel that needs the full step */
#define PQ_LOAD_GUARD_TASK 1u
#define PQ_LOAD_CHANGE 2u
#define PQ_LOAD_TICK 6u
#define PQ_LOAD_WINDOW 3u
#define PQ_LOAD_LATE_PAIR 3u
#define PQ_LOAD_END_OF_RUN 3u
#define PQ_LOAD_TASK 6u
#define PQ_CROWDED_LOAD 18u
/* Over this load a waiting task goes on waiting, but only in a run's first PQ_SPARE_FRAMES. If it
 * did in later ones, the scans would pile up in the last. */
#define PQ_BUSY_LOAD 15u
#define PQ_SPARE_FRAMES 2u

/* With runs of this many samples or more, the tasks that may wait are done one at a time, in frames
 * with no tick and no new RMS. */
#define PQ_SLICED_RUN_SAMPLES 16u

/* Where a block call puts its results. */
typedef struct {
    const pq_monitor_output *out; /* not null */
    uint8_t *confirmed;
    size_t ended; /* events, so far */
} pq_monitor_call;

/* Gives the caller the events that have ended. */
void pq_monitor_report(pq_monitor *self, pq_monitor_call *call);

/* Passes the tick that ends in this frame to the alarms. */
void pq_monitor_end_tick(pq_monitor *self);

/* Does the tasks that are due in the frame whose outputs end at index `end`. */
void pq_monitor_do_tasks(pq_monitor *self, size_t end, pq_monitor_call *call, int has_tick);

#if PQ_SIMD8
/* Whether this processor, and the monitor as it is now, can take pq_monitor_lanes(). */
int pq_monitor_fits_lanes(const pq_monitor *self);

/* From the start of a run, takes whole runs from `frame`, which `samples` points to, up to `end` in
 * vector code. Returns the frame at which it stopped: earlier if a run needs the scalar code. */
size_t pq_monitor_lanes(pq_monitor *self, const float *samples, size_t frame, size_t end,
                        pq_monitor_call *call);
#endif

/* Sets the RMS windows' length and the clock's step from the tracked frequency. */
void pq_monitor_follow_frequency(pq_monitor *self);

/* The phase of channel `c`'s fundamental at the latest sample. */
float pq_monitor_phase_rad(const pq_monitor *self, uint32_t c);

/* Call after a pq_harmonics_step() of channel `c` with a change or with recent bad samples.
 * The sample is per unit, and flushed if `valid`. Returns it, or else the estimate. */
float pq_monitor_follow_step(pq_monitor *self, uint32_t c, float scaled, int valid,
                             const pq_harmonics_sample *result);

/* Ends a half cycle of channel `c`, whose sample has these flags, and returns any more. What needs
 * the fundamental's phase is left as a task. */
uint32_t pq_monitor_close_window(pq_monitor *self, uint32_t c, uint32_t flags);

/* Call after a pq_sag_alarm_tick() of channel `c` that returned `is_far` or changed the alarm,
 * which `was_on`. The Kalman estimate has its say here. */
void pq_monitor_follow_tick(pq_monitor *self, uint32_t c, int is_far, uint32_t was_on);

/* Call when the tracker has taken a run. Follows the new frequency, and asks for the scans. */
void pq_monitor_end_run(pq_monitor *self);

/* Does the most urgent of the tasks that may wait. There must be one. */
void pq_monitor_do_task(pq_monitor *self);

/* Takes any pair that the last frame put off, and any new rotations if this frame has room. */
void pq_monitor_catch_up(pq_monitor *self, int has_tick);

/* Takes a frame of bad samples, with no outputs. An event that ends is reported later. */
void pq_monitor_bridge(pq_monitor *self);

/* The samples from this one to the next whose number is a multiple of `step`. */
size_t pq_monitor_until_multiple(uint64_t sample, size_t step);

/* The flags that every channel has. Any open event carries into the flag's bit. */
static inline uint32_t pq_monitor_shared_flags(const pq_monitor *self, const pq_tracker *tracker)
{
    return (tracker->locked ^ 1u) * PQ_FLAG_HELD |
           ((self->events.open + (PQ_FLAG_EVENT - 1u)) & PQ_FLAG_EVENT);
}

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
