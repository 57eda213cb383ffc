/* What one channel's Kalman estimate of the fundamental says of the start of a disturbance: whether
 * it is a sag, and the onset and phase jump of its RMS event. A part of pq_monitor. */
#ifndef PQ_ONSET_H
#define PQ_ONSET_H

#include "pq_events.h"
#include "pq_harmonics.h"

PQ_BEGIN_DECLS

typedef struct {
    uint64_t onset_sample;            /* where the first change of the latest disturbance began */
    uint64_t raised_sample;           /* when the alarm first came on in the latest disturbance */
    uint32_t disturbed_windows;       /* RMS windows in a row past a threshold, up to a limit */
    uint32_t has_reference, has_jump; /* whether each of the next two is known */
    float reference_turns; /* the phase when last undisturbed, against the monitor's clock */
    float jump_turns;      /* the phase early in the disturbance, less that reference */
    uint32_t reserved;
} pq_onset;

void pq_onset_init(pq_onset *self);

/* Notes a change that began at `sample`. */
void pq_onset_note_change(pq_onset *self, uint64_t sample, uint32_t cycle_samples);

/* Notes that the alarm came on at `sample`. */
void pq_onset_note_alarm(pq_onset *self, uint64_t sample, uint32_t cycle_samples);

/* Whether the fundamental is under `sag_pu` beyond doubt. On a clean supply this knows within three
 * samples, and through a phase jump too, but ringing and notches can deceive it. */
int pq_onset_is_sag(const pq_harmonics *harmonics, const pq_harmonics_channel *channel,
                    float sag_pu);

/* Call with each new RMS, to keep the reference phase and measure the jump from it.
 * `phase_turns` is the fundamental's phase against the monitor's clock. */
void pq_onset_note_rms(pq_onset *self, const pq_harmonics *harmonics,
                       const pq_harmonics_channel *channel, const pq_events_config *limits,
                       float rms_pu, float phase_turns);

/* Adds the onset, the alarm's time and the phase jump of channel `c` to an open event. */
void pq_onset_annotate(const pq_onset *self, uint32_t c, uint32_t cycle_samples, int alarm_is_on,
                       pq_event *event);

PQ_END_DECLS
#endif
