/* Part of the meter, on hosts with AVX2: what a run keeps in vector lanes, and how that is moved
 * from the meter's state and back. Counts, times and flags stay in the meter. */
#ifndef PQ_METER_LANES_STATE_H
#define PQ_METER_LANES_STATE_H

#include "pq_clocked_windows.h"
#include "pq_simd.h"

#if PQ_SIMD8

#define PQ_LANES 8u
/* The voltages have the first lanes, and the currents those from here. The others hold 0. */
#define PQ_FIRST_CURRENT_LANE 4u
/* These bound the stack at 22 kB. The taps allow about 2,600 samples a cycle. */
#define PQ_MAX_RUN_ROWS 256u
#define PQ_MAX_RUN_TAPS 128u
#define PQ_MAX_RUN_POINTS PQ_TRANSFORM_POINTS(UINT32_MAX) /* a run stays within a cycle */

/* The vectors have the names of the fields that they stand for. */
typedef struct {
    pq_f8 bias, energy, product, cross, sum, falling_sum, peak;
    pq_f8 demodulated_real, demodulated_imag;
    pq_f8 rms_offset, rms_last_sample, rms_sum_squares, rms_sum;
    pq_f8 flicker_square_sum, flicker_falling_sum;
    pq_f8 history[PQ_MAX_RUN_TAPS + PQ_MAX_RUN_ROWS]; /* the resampler's, and then the run's rows */
    pq_f8 latest_points[PQ_LANES];                    /* on their way to `points` */
    float points[PQ_LANES][PQ_MAX_RUN_POINTS];        /* by lane and by index in the run */
    pq_meter *meter;
    pq_resampling_clock *clock;
    pq_clocked_windows *windows; /* null for the voltage-only meter */
    uint32_t voltages, currents;
    uint32_t first_point; /* the run's, as an index in its cycle */
    /* The rows to the first end of any channel's half cycle: now, and when the RMS was loaded. */
    uint32_t half_cycle_rows, loaded_half_cycle_rows;
} pq_meter_lanes;

/* The lane of a channel, counted as in a row. */
static inline uint32_t pq_meter_lane(const pq_meter_lanes *self, uint32_t channel)
{
    return channel < self->voltages ? channel : channel - self->voltages + PQ_FIRST_CURRENT_LANE;
}

/* At a run's start, and after so many rows at its end. */
PQ_AVX2 void pq_meter_lanes_load(pq_meter_lanes *self);
PQ_AVX2 void pq_meter_lanes_store(const pq_meter_lanes *self, uint32_t rows);

/* Around the end of a half cycle, which may also find a bias. */
PQ_AVX2 void pq_meter_lanes_store_rms(const pq_meter_lanes *self);
PQ_AVX2 void pq_meter_lanes_load_rms(pq_meter_lanes *self);

/* Before the end of a segment, and that of a flickermeter's step. Each of those clears its sums. */
static inline void pq_meter_lanes_store_demodulated(const pq_meter_lanes *self)
{
    uint32_t c;

    PQ_EACH_CHANNEL(c, self->voltages)
    {
        self->clock->demodulated[c].real = self->demodulated_real[c];
        self->clock->demodulated[c].imag = self->demodulated_imag[c];
    }
}

static inline void pq_meter_lanes_store_flicker(const pq_meter_lanes *self)
{
    uint32_t c;

    PQ_EACH_CHANNEL(c, self->voltages)
    {
        self->meter->flicker.channel[c].square_sum = self->flicker_square_sum[c];
        self->meter->flicker.channel[c].falling_sum = self->flicker_falling_sum[c];
    }
}

#endif
#endif
