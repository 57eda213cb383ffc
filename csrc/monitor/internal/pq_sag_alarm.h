/* The fast sag alarm of one channel, from its Kalman estimate of the fundamental. The same
 * estimate gives an RMS event its onset and its phase jump, so those are kept here too. A part
 * of pq_monitor. */
#ifndef PQ_SAG_ALARM_H
#define PQ_SAG_ALARM_H

#include "pq_events.h"
#include "pq_harmonics.h"

PQ_BEGIN_DECLS

typedef struct {
    uint64_t onset_sample;  /* where the first change of the latest disturbance began */
    uint64_t raised_sample; /* when the alarm first came on in the latest disturbance */
    uint32_t is_on;
    uint32_t disturbed_windows;       /* RMS windows in a row past a threshold, up to a limit */
    uint32_t has_reference, has_jump; /* whether each of the next two is known */
    float reference_turns; /* the phase when last undisturbed, against the monitor's clock */
    float jump_turns;      /* the phase early in the disturbance, less that reference */
} pq_sag_alarm;

void pq_sag_alarm_init(pq_sag_alarm *self);

/* Notes a change that began at `sample`. */
void pq_sag_alarm_note_change(pq_sag_alarm *self, uint64_t sample, uint32_t cycle_samples);

/* Raises the alarm when the fundamental is 2.5 standard deviations under the sag threshold, and
 * clears it when it is one standard deviation above that threshold plus the hysteresis. The call
 * may be skipped while the alarm is off and the fundamental is above the threshold. */
void pq_sag_alarm_update(pq_sag_alarm *self, const pq_harmonics *harmonics,
                         const pq_harmonics_channel *channel, const pq_events_config *limits,
                         uint64_t sample);

/* Call with each new RMS, to keep the reference phase and measure the jump from it.
 * `phase_turns` is the fundamental's phase against the monitor's clock. */
void pq_sag_alarm_note_rms(pq_sag_alarm *self, const pq_harmonics *harmonics,
                           const pq_harmonics_channel *channel, const pq_events_config *limits,
                           float rms_pu, float phase_turns);

/* Adds the onset, the alarm's time and the phase jump of channel `c` to an open event. */
void pq_sag_alarm_annotate(const pq_sag_alarm *self, uint32_t c, uint32_t cycle_samples,
                           pq_event *event);

PQ_END_DECLS
#endif
