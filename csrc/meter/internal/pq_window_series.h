/* Part of the voltage-only meter: its windows, one after another from the clock's lock. */
#ifndef PQ_WINDOW_SERIES_H
#define PQ_WINDOW_SERIES_H

#include "pq_resampling_clock.h"
#include "pq_spectrum.h"
#include "pq_window.h"

PQ_BEGIN_DECLS

#define PQ_WINDOW_SERIES_BYTES(cycles, points, orders, channels)              \
    (sizeof(pq_window_series) + PQ_SPECTRUM_BYTES(cycles, points, channels) + \
     PQ_WINDOW_BYTES(orders, channels))

/* A pq_spectrum and a pq_window follow this struct, each with its own arrays. */
typedef struct {
    pq_closed_window closed;    /* the one whose transform is under way */
    pq_timed_phase start_phase; /* the fundamental's, a cycle after the open window began */
    pq_q32 start;               /* the time of the open window's first point, in samples */
    uint32_t window_offset;     /* in bytes from the start of this struct */
    uint32_t cycle;             /* the index of this cycle in the open window */
    uint32_t is_open;           /* whether there is an open window */
    uint32_t is_pending;        /* whether `closed` has yet to be sent */
    uint32_t flags, has_gap;    /* of the open window */
    float energy[PQ_METER_MAX_CHANNELS]; /* the integral of its square, so far */
    uint32_t padding;
} pq_window_series;

/* `self` is zeroed memory of PQ_WINDOW_SERIES_BYTES, and `clock` is initialised. */
void pq_window_series_init(pq_window_series *self, pq_resampling_clock *clock);

static inline pq_spectrum *pq_window_series_spectrum(pq_window_series *self)
{
    return (pq_spectrum *)(self + 1);
}

static inline pq_window *pq_window_series_window(pq_window_series *self)
{
    return (pq_window *)(void *)((char *)self + self->window_offset);
}

/* The work of one window's slices. */
uint32_t pq_window_series_work(pq_window_series *self, pq_resampling_clock *clock);

/* Takes the points that are due from the clock. They cannot wait, and `budget` pays for them. */
void pq_window_series_step(pq_window_series *self, pq_resampling_clock *clock, uint32_t *budget,
                           const pq_record_sink *sink);

/* Sends the phasor reports that a segment has completed. */
void pq_window_series_send_reports(pq_resampling_clock *clock, const pq_record_sink *sink);

/* Works on the closed window, as far as the budget reaches: its transform and then, if
 * `may_finish`, its records. */
void pq_window_series_run(pq_window_series *self, pq_resampling_clock *clock, int may_finish,
                          uint32_t *budget, const pq_record_sink *sink);

/* Two cycles into a gap: sends all that came before it. The next window opens after the gap. */
void pq_window_series_break(pq_window_series *self, pq_resampling_clock *clock,
                            const pq_record_sink *sink);

PQ_END_DECLS
#endif
