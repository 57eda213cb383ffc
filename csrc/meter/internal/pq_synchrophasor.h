/* Part of the meter: phasors, frequency and ROCOF (IEC/IEEE 60255-118-1, P class).
 *
 * Eight times a cycle of the grid, a two-cycle triangular window measures each channel's phasor.
 * It has double zeros at the harmonics. A Kalman filter of phase, frequency and ROCOF takes the
 * channels' common phase from it, and holds at the window's centre, not at its end: that removes
 * the delay. A report carries this state to its own time. */
#ifndef PQ_SYNCHROPHASOR_H
#define PQ_SYNCHROPHASOR_H

#include "pq_spectrum.h"
#include "pq_ticks.h"

PQ_BEGIN_DECLS

#define PQ_SYNCHROPHASOR_STEPS 8u /* in a cycle */
#define PQ_SYNCHROPHASOR_SPAN (2u * PQ_SYNCHROPHASOR_STEPS - 1u)
#define PQ_SYNCHROPHASOR_LIVE_PU 0.05f /* a weaker fundamental gives no frequency */

/* A point on the track of the fundamental. Two of them give the mean frequency between. */
typedef struct {
    pq_ticks time, turns;
} pq_phase_mark;

/* Field by field, since assigning the struct may call the C library's memcpy. */
static inline void pq_phase_mark_copy(pq_phase_mark *to, const pq_phase_mark *from)
{
    to->time = from->time;
    to->turns = from->turns;
}

typedef struct {
    pq_ticks middles[PQ_SYNCHROPHASOR_SPAN]; /* of the segments, a ring */
    pq_phase_mark centre;                    /* of the window */
    pq_ticks report_second;                  /* when the next report's second begins */
    uint64_t report_number;
    uint32_t channels, nominal_hz, report_rate;
    uint32_t report_in_second;
    uint32_t oldest;   /* index into the rings */
    uint32_t filled;   /* sound segments in a row, counted up to a full window and one more */
    uint32_t measured; /* whether the last step measured the frequency */
    float rate_hz;
    float step_s;                           /* between the last two centres */
    float lead, frequency_hz, rocof_hz_s;   /* the Kalman state; its phase less the measured one */
    float magnitude[PQ_METER_MAX_CHANNELS]; /* RMS, per unit */
    float growth[PQ_METER_MAX_CHANNELS];    /* of the magnitude, over the last step */
    float angle[PQ_METER_MAX_CHANNELS];     /* in turns ahead of the grid */
    uint32_t unused;
    pq_complex segments[PQ_SYNCHROPHASOR_SPAN][PQ_METER_MAX_CHANNELS];
} pq_synchrophasor;

/* `self` is zeroed. */
void pq_synchrophasor_init(pq_synchrophasor *self, float rate_hz, uint32_t nominal_hz,
                           uint32_t report_rate, uint32_t channels);

/* Takes the demodulated sums of an eighth of a cycle of `points`, and the time of its middle.
 * With null `sums`, for a gap in the input, the estimates are held. */
void pq_synchrophasor_step(pq_synchrophasor *self, const pq_complex *sums, uint32_t points,
                           pq_ticks middle);

static inline int pq_synchrophasor_ready(const pq_synchrophasor *self)
{
    return self->filled > PQ_SYNCHROPHASOR_SPAN;
}

/* After each step: sends the reports that are due. `grid_turns` is the grid's phase at the centre
 * of the window, and `unit` each channel's 1 per unit. */
void pq_synchrophasor_report(pq_synchrophasor *self, float grid_turns, const float *unit,
                             uint32_t flags, const pq_record_sink *sink);

/* The mean frequency in Hz over a stretch of the track. */
static inline float pq_synchrophasor_mean_hz(const pq_synchrophasor *self, pq_ticks turns,
                                             pq_ticks time)
{
    return self->rate_hz * pq_ticks_value(turns) / pq_ticks_value(time);
}

PQ_END_DECLS
#endif
