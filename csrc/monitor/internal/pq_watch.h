/* What one channel's Kalman phasor adds to an RMS event: the fast sag alarm, the onset and the
 * phase jump. A part of pq_monitor. */
#ifndef PQ_WATCH_H
#define PQ_WATCH_H

#include "pq_events.h"
#include "pq_harmonics.h"

PQ_BEGIN_DECLS

typedef struct {
    uint64_t change; /* where the latest run of changes began */
    uint64_t raised; /* when the alarm last came on */
    uint32_t alarm;
    uint32_t windows; /* RMS windows in a row past a threshold, up to a limit */
    uint32_t has_before, has_jump;
    float before_turns; /* the phase when last undisturbed, against a steady clock */
    float jump_turns;
} pq_watch;

void pq_watch_init(pq_watch *self);

/* Notes a change that began at `sample`. */
void pq_watch_change(pq_watch *self, uint64_t sample, uint32_t cycle_samples);

/* Raises the alarm when the fundamental is 2.5 deviations under the sag threshold, and clears it
 * when it is one deviation past the hysteresis. Needed only while the alarm is on or the
 * fundamental is low. */
void pq_watch_alarm(pq_watch *self, const pq_harmonics *harmonics,
                    const pq_harmonics_channel *channel, const pq_events_config *limits,
                    uint64_t sample);

/* Call with each new RMS. `phase_turns` is the fundamental's, against a steady clock. */
void pq_watch_window(pq_watch *self, const pq_harmonics *harmonics,
                     const pq_harmonics_channel *channel, const pq_events_config *limits,
                     float rms_pu, float phase_turns);

/* Adds what channel `c` knows to an open event. */
void pq_watch_annotate(const pq_watch *self, uint32_t c, uint32_t cycle_samples, pq_event *event);

PQ_END_DECLS
#endif
