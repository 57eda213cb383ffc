/* Part of the meter: all that runs on the grid of points synchronised to the mains.
 *
 *     samples -> pq_resample -> points -> pq_spectrum -> pq_window
 *                     ^            \-> pq_synchrophasor -> 10 s frequency
 *                     \---- pq_sync <-----/                                                    */
#ifndef PQ_GRID_H
#define PQ_GRID_H

#include "pq_resample.h"
#include "pq_sync.h"
#include "pq_synchrophasor.h"
#include "pq_window.h"

PQ_BEGIN_DECLS

#define PQ_GRID_CYCLES(nominal_hz) ((nominal_hz) / 5u)
#define PQ_GRID_BYTES(cycle, nominal_hz, orders, channels)                                      \
    (sizeof(pq_grid) + PQ_RESAMPLE_BYTES(cycle, PQ_SPECTRUM_POINTS(orders), orders, channels) + \
     PQ_SPECTRUM_BYTES(PQ_GRID_CYCLES(nominal_hz), orders, channels) +                          \
     PQ_WINDOW_BYTES(orders, channels))

typedef struct {
    pq_synchrophasor phasor;
    pq_sync sync;
    pq_window_facts closed;          /* the window under transform */
    pq_phase_mark cycle_mark;        /* the track at the start of this cycle */
    pq_phase_mark window_mark;       /* and at the start of the open window */
    pq_phase_mark counted;           /* the time and turns measured in these 10 s */
    uint64_t counted_start;          /* their first sample */
    uint64_t samples;                /* taken so far */
    pq_ticks window_start;           /* of the open window */
    uint32_t spectrum_at, window_at; /* offsets of those parts; the resampler follows the struct */
    uint32_t point;                  /* the next one in its cycle */
    uint32_t cycle;                  /* in the open window */
    uint32_t windows;                /* opened, counted up to 2 */
    uint32_t job, job_wait;  /* the next job of the transform, and the points until it runs */
    uint32_t measured_steps; /* in this cycle */
    uint32_t flags, broken;  /* of the open window */
    uint32_t cycle_flags, last_cycle_flags, counted_flags;
    uint32_t gap; /* set by the owner while the samples are not to be trusted */
    float energy[PQ_METER_MAX_CHANNELS]; /* of the open window */
    uint32_t unused;
} pq_grid;

/* `self` is zeroed memory of PQ_GRID_BYTES, and `unit` each channel's 1 per unit. */
void pq_grid_init(pq_grid *self, float rate_hz, uint32_t nominal_hz, uint32_t orders,
                  uint32_t report_rate, uint32_t channels, const float *unit);

static inline pq_window *pq_grid_window(pq_grid *self)
{
    return (pq_window *)(void *)((char *)self + self->window_at);
}

/* The samples that one point depends on. */
static inline uint32_t pq_grid_taps(const pq_grid *self)
{
    return ((const pq_resample *)(self + 1))->taps;
}

/* Takes a sample of each channel, in per unit, and the PQ_METER_FLAG_* that hold for it. */
void pq_grid_step(pq_grid *self, const float *sample, uint32_t flags, const pq_record_sink *sink);

/* The phase in turns, as a cosine, that a channel's fundamental will have at the next sample. */
float pq_grid_phase(pq_grid *self, uint32_t channel);

/* Sends the frequency since the last call. It is unmeasured if there was none for half the time. */
void pq_grid_end_count(pq_grid *self, const pq_record_sink *sink);

PQ_END_DECLS
#endif
