/* One channel's half-cycle RMS (IEC 61000-4-30): one measured cycle from a zero crossing of the
 * fundamental, refreshed each half cycle, with the standing offset taken out.
 *
 * Window edges fall between samples. They are steered to the zero crossings slowly enough that
 * no value moves by more than about 0.1 %. The offset follows the windows' mean while that mean
 * is steady and the supply is healthy. So a fault's decaying DC and the charge on a tripped line
 * stay in the RMS, and an ADC's bias does not. Beside a phase that stays dead, a healthy one goes
 * back to following its offset.
 *
 * Call pq_rms_add() for each sample, and pq_rms_close() when it says so. */
#ifndef PQ_RMS_H
#define PQ_RMS_H

#include "pq_events.h"
#include "pq_math.h"

PQ_BEGIN_DECLS

/* The sums over half a cycle, of the samples less the offset. Two halves make a window. */
typedef struct {
    float sum_squares, sum;
    float length_samples; /* half the measured cycle */
    uint32_t bad_samples;
} pq_rms_half;

typedef struct {
    pq_rms_half current, previous;
    uint32_t samples_left;     /* to the one in which the current half ends */
    float share_after_edge;    /* of that sample */
    float last_sample;         /* less the offset */
    float value;               /* the latest RMS, in the samples' own scale; 0 before the first */
    float offset;              /* the standing offset */
    float window_mean;         /* of the latest window, offset included */
    uint32_t offset_windows;   /* how many windows' means the offset is the average of */
    uint32_t search_samples;   /* spent looking for the first zero crossing */
    uint32_t stage;            /* looking for that crossing, in the first half cycle, or running */
    uint32_t has_been_healthy; /* some window has had a wave between the sag and swell thresholds */
    float unit_square;         /* the mean square of a wave of 1 pu */
    uint32_t event_windows;    /* in a row during which an event has been open */
} pq_rms;

/* Samples are per unit: `unit_square` is a half if that is of the nominal peak, and 1 if of the
 * nominal RMS. With `find_offset`, the first window's mean is taken as the offset; otherwise the
 * offset starts at 0. */
void pq_rms_init(pq_rms *self, float cycle_samples, float unit_square, int find_offset);

/* Starts again after a gap, keeping the offset. */
void pq_rms_restart(pq_rms *self, float cycle_samples);

/* Takes a finite sample. If it stands in for a bad one, count that in current.bad_samples.
 * Returns 1 if pq_rms_close() must be called before the next sample. */
static inline int pq_rms_add(pq_rms *self, float value)
{
    self->last_sample = value - self->offset;
    if (!--self->samples_left) return 1;
    self->current.sum_squares += self->last_sample * self->last_sample;
    self->current.sum += self->last_sample;
    return 0;
}

/* Ends a half cycle. `events` says what is healthy; it is null for a current, which always is.
 * `cycle_samples` is the measured period. Returns 1 if `value` is new; a window that is over a
 * quarter bad samples gives none. */
int pq_rms_close(pq_rms *self, const pq_events *events, float cycle_samples);

/* Moves the next edge toward a zero crossing. Call it at most once a half cycle, early in it.
 * `phase_turns` is the phase of the fundamental, as a cosine, at the latest sample. */
void pq_rms_steer(pq_rms *self, float cycle_samples, float phase_turns);

PQ_END_DECLS
#endif
