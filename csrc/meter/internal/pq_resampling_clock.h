/* Part of the meter: the resampling clock, and the measurements that it drives.
 *
 * IEC 61000-4-7 needs windows of whole cycles. So the input is resampled to a fixed number of
 * "points" in each measured cycle, and this part counts those points into segments (eighths of a
 * cycle), cycles and 10 or 12-cycle windows. The frequency measured from the points sets the
 * clock's own rate:
 *
 *     samples -> pq_resampler -> points -> pq_spectrum -> pq_window
 *                     ^             \-> pq_synchrophasor -> 10 s frequency
 *                     \-- pq_frequency_lock <--/                                               */
#ifndef PQ_RESAMPLING_CLOCK_H
#define PQ_RESAMPLING_CLOCK_H

#include "pq_frequency_lock.h"
#include "pq_resampler.h"
#include "pq_synchrophasor.h"
#include "pq_window.h"

PQ_BEGIN_DECLS

#define PQ_WINDOWS_PER_SECOND 5u /* 10 cycles at 50 Hz and 12 at 60 Hz both take 200 ms */
#define PQ_WINDOW_CYCLES(nominal_hz) ((nominal_hz) / PQ_WINDOWS_PER_SECOND)
/* A cycle has four points for each period of the highest order. But it needs no more points than
 * it has samples at the lowest frequency, since those already carry all of the input. */
#define PQ_CLOCK_POINTS(cycle_samples, orders) \
    PQ_SPECTRUM_POINTS(                        \
        PQ_MIN_OF(4u * (orders), (100u * (cycle_samples) - 1u) / PQ_RESAMPLER_LOW_PERCENT + 1u))
#define PQ_RESAMPLING_CLOCK_BYTES(cycle_samples, nominal_hz, orders, channels)                     \
    (sizeof(pq_resampling_clock) +                                                                 \
     PQ_RESAMPLER_BYTES(cycle_samples, PQ_CLOCK_POINTS(cycle_samples, orders), orders, channels) + \
     PQ_SPECTRUM_BYTES(PQ_WINDOW_CYCLES(nominal_hz), PQ_CLOCK_POINTS(cycle_samples, orders),       \
                       orders, channels) +                                                         \
     PQ_WINDOW_BYTES(orders, channels))

/* A pq_resampler, a pq_spectrum and a pq_window follow this struct, each with its own arrays. */
typedef struct {
    pq_synchrophasor phasor;
    pq_frequency_lock lock;
    pq_closed_window closed_window;    /* the one whose transform is under way */
    pq_timed_phase cycle_start_phase;  /* the fundamental's, when this cycle began */
    pq_timed_phase window_start_phase; /* and when the open window began */
    pq_timed_phase frequency_advance;  /* the time and turns measured for this 10 s frequency */
    uint64_t frequency_start;          /* the first sample of those 10 s */
    uint64_t samples;                  /* taken so far */
    pq_q32 window_start;               /* the time of the open window's first point, in samples */
    uint32_t spectrum_offset, window_offset; /* in bytes from the start of this struct */
    uint32_t point;                          /* the index of the next point in its cycle */
    uint32_t cycle;                          /* the index of this cycle in the open window */
    uint32_t windows_opened;                 /* counted up to 2 */
    uint32_t window_pending;                 /* whether closed_window has yet to be sent */
    uint32_t point_work;                     /* of each point; see pq_slices.h */
    uint32_t measured_segments;              /* those of this cycle that gave a frequency */
    uint32_t window_flags, window_has_gap;   /* of the open window */
    uint32_t cycle_flags, last_cycle_flags, frequency_flags;
    uint32_t in_gap; /* set by pq_meter while the points depend on a gap in the input */
    float window_energy[PQ_METER_MAX_CHANNELS]; /* the integral of the square, so far */
    uint32_t padding;
} pq_resampling_clock;

/* `self` is zeroed memory of PQ_RESAMPLING_CLOCK_BYTES. `nominal_rms` has a value a channel. */
void pq_resampling_clock_init(pq_resampling_clock *self, float rate_hz, uint32_t nominal_hz,
                              uint32_t orders, uint32_t report_rate, uint32_t channels,
                              const float *nominal_rms);

static inline pq_window *pq_resampling_clock_window(pq_resampling_clock *self)
{
    return (pq_window *)(void *)((char *)self + self->window_offset);
}

/* How many samples one point depends on. */
static inline uint32_t pq_resampling_clock_taps(const pq_resampling_clock *self)
{
    return ((const pq_resampler *)(self + 1))->taps;
}

/* The work of one cycle's steps, and that of one window's slices. */
uint32_t pq_resampling_clock_cycle_work(pq_resampling_clock *self);
uint32_t pq_resampling_clock_window_work(pq_resampling_clock *self);

/* Takes a sample of each channel, in per unit, and the PQ_METER_FLAG_* that hold for it. Its points
 * cannot wait, and are paid for from `budget`. */
void pq_resampling_clock_step(pq_resampling_clock *self, const float *sample, uint32_t flags,
                              uint32_t *budget, const pq_record_sink *sink);

/* Works on the closed window, as far as the budget reaches: its transform and then, if
 * `may_finish`, its records. */
void pq_resampling_clock_run(pq_resampling_clock *self, int may_finish, uint32_t *budget,
                             const pq_record_sink *sink);

/* The phase in turns, as a cosine, that a channel's fundamental will have at the next sample. */
float pq_resampling_clock_phase(pq_resampling_clock *self, uint32_t channel);

/* Sends the mean frequency since the last call. It is flagged as unmeasured if the frequency was
 * measured for less than half of that time. */
void pq_resampling_clock_send_frequency(pq_resampling_clock *self, const pq_record_sink *sink);

PQ_END_DECLS
#endif
