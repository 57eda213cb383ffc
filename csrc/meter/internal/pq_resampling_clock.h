/* Part of the meter: the resampling clock, and the measurements that it drives.
 *
 * IEC 61000-4-7 needs windows of whole cycles. So the input is resampled to a fixed number of
 * "points" in each measured cycle, and this part counts those points into segments (eighths of a
 * cycle) and cycles. The frequency measured from the points sets the clock's own rate:
 *
 *     samples -> pq_resampler -> points -> the windows
 *                     ^             \-> pq_synchrophasor -> 10 s frequency
 *                     \-- pq_frequency_lock <--/
 *
 * Whoever keeps the windows drives it. After each push, while a point is due: start the next cycle
 * if the last is over, take the point, and send the reports that it completes. */
#ifndef PQ_RESAMPLING_CLOCK_H
#define PQ_RESAMPLING_CLOCK_H

#include "pq_frequency_lock.h"
#include "pq_resampler.h"
#include "pq_synchrophasor.h"
#include "pq_transform.h"

PQ_BEGIN_DECLS

#define PQ_WINDOWS_PER_SECOND 5u /* 10 cycles at 50 Hz and 12 at 60 Hz both take 200 ms */
#define PQ_WINDOW_CYCLES(nominal_hz) ((nominal_hz) / PQ_WINDOWS_PER_SECOND)
/* A cycle has four points for each period of the highest order. But it needs no more points than
 * it has samples at the lowest frequency, since those already carry all of the input. */
#define PQ_CLOCK_POINTS(cycle_samples, orders) \
    PQ_TRANSFORM_POINTS(                       \
        PQ_MIN_OF(4u * (orders), (100u * (cycle_samples) - 1u) / PQ_RESAMPLER_LOW_PERCENT + 1u))
#define PQ_RESAMPLING_CLOCK_BYTES(cycle_samples, orders, channels)                                 \
    (sizeof(pq_resampling_clock) +                                                                 \
     PQ_RESAMPLER_BYTES(cycle_samples, PQ_CLOCK_POINTS(cycle_samples, orders), orders, channels) + \
     PQ_TRANSFORM_BYTES(PQ_CLOCK_POINTS(cycle_samples, orders)))

#define PQ_CYCLE_WORK 1000u /* of starting one; see pq_slices.h */

/* A pq_resampler and a pq_transform follow this struct, each with its own arrays. */
typedef struct {
    pq_synchrophasor phasor;
    pq_frequency_lock lock;
    pq_timed_phase cycle_start_phase; /* the fundamental's, when this cycle began */
    pq_timed_phase frequency_advance; /* the time and turns measured for this 10 s frequency */
    uint64_t frequency_start;         /* the first sample of those 10 s */
    uint64_t samples;                 /* taken so far */
    uint32_t transform_offset;        /* in bytes from the start of this struct */
    uint32_t points, point;           /* in a cycle, and the index of the next in its cycle */
    uint32_t point_work;              /* of each point; see pq_slices.h */
    uint32_t measured_segments;       /* those of this cycle that gave a frequency */
    uint32_t cycle_flags, last_cycle_flags, frequency_flags;
    uint32_t in_gap; /* set by pq_meter while the points depend on a gap in the input */
    uint32_t padding;
    float nominal_rms[PQ_METER_MAX_CHANNELS];
    float bias[PQ_METER_MAX_CHANNELS];             /* in per unit, as pq_rms_events last found it */
    pq_complex demodulated[PQ_METER_MAX_CHANNELS]; /* the sums of this segment so far */
} pq_resampling_clock;

/* `self` is zeroed memory of PQ_RESAMPLING_CLOCK_BYTES. `nominal_rms` has a value a channel. */
void pq_resampling_clock_init(pq_resampling_clock *self, float rate_hz, uint32_t nominal_hz,
                              uint32_t orders, uint32_t report_rate, uint32_t channels,
                              const float *nominal_rms);

static inline pq_resampler *pq_resampling_clock_resampler(pq_resampling_clock *self)
{
    return (pq_resampler *)(self + 1);
}

static inline pq_transform *pq_resampling_clock_transform(pq_resampling_clock *self)
{
    return (pq_transform *)(void *)((char *)self + self->transform_offset);
}

/* The work of one cycle's steps. */
uint32_t pq_resampling_clock_cycle_work(const pq_resampling_clock *self);

/* Takes a sample of each channel, in per unit. */
static inline void pq_resampling_clock_push(pq_resampling_clock *self, const float *sample)
{
    self->samples++;
    pq_resampler_push(pq_resampling_clock_resampler(self), sample);
}

/* The time of the point that is due. */
static inline pq_q32 pq_resampling_clock_point_time(pq_resampling_clock *self)
{
    return ((self->samples - 1u) << 32) - pq_resampler_lag(pq_resampling_clock_resampler(self));
}

/* The sample nearest to a time that has passed. */
static inline uint64_t pq_resampling_clock_sample_at(const pq_resampling_clock *self, pq_q32 time)
{
    return self->samples - (((self->samples << 32) - time + PQ_Q32_ONE / 2u) >> 32);
}

/* Takes the latest bias out of the points, the energy and the flicker from here on. Call it before
 * the energy is taken at a window's start, so that the bias stands still within each window. */
static inline void pq_resampling_clock_apply_bias(pq_resampling_clock *self)
{
    uint32_t c;

    for (c = 0; c < self->phasor.channels; c++)
        pq_resampling_clock_resampler(self)->bias[c] = self->bias[c];
}

/* Call this when the point that is due would be one too many for its cycle. Returns the
 * PQ_METER_FLAG_* of the cycle that ends. */
uint32_t pq_resampling_clock_next_cycle(pq_resampling_clock *self);

/* Whether windows can begin: the clock has locked, and any gap is over. */
static inline int pq_resampling_clock_is_running(const pq_resampling_clock *self)
{
    return self->lock.locked_cycles && pq_synchrophasor_ready(&self->phasor);
}

/* Writes the point that is due, of channel c, to point[c * stride]. Returns its work. */
uint32_t pq_resampling_clock_take_point(pq_resampling_clock *self, float *point, size_t stride);

/* Only on hosts with AVX2: the last part of that, for a point that is pulled and demodulated. */
uint32_t pq_resampling_clock_count_point(pq_resampling_clock *self);

/* Whether the last point ended a segment, after which reports may be due. */
static inline int pq_resampling_clock_ended_segment(const pq_resampling_clock *self)
{
    return !(self->point & (self->points / PQ_SEGMENTS_PER_CYCLE - 1u));
}

/* Writes the next phasor report that is due and returns 1, or returns 0 if there is none. Those
 * that cannot be measured are passed over. */
int pq_resampling_clock_report(pq_resampling_clock *self, pq_record *record, float *values);

/* Call this a cycle after a window's end, with the phase of a cycle after its start. Returns the
 * window's frequency, and flags it if it missed whole cycles. */
float pq_resampling_clock_window_hz(const pq_resampling_clock *self, const pq_timed_phase *start,
                                    uint32_t *flags);

/* Passes over samples during a gap. They hold at least so many whole seconds. */
void pq_resampling_clock_skip(pq_resampling_clock *self, uint64_t samples, uint32_t seconds);

/* Where the next sample lies, in points from the start of the clock's cycle. */
float pq_resampling_clock_next_sample_point(pq_resampling_clock *self);

/* The phase in turns, as a cosine, that a channel's fundamental will have at the next sample. */
static inline float pq_resampling_clock_phase(pq_resampling_clock *self, uint32_t channel)
{
    return self->phasor.angle_turns[channel] +
           pq_resampling_clock_next_sample_point(self) / (float)self->points;
}

/* Sends the mean frequency since the last call. It is flagged as unmeasured if the frequency was
 * measured for less than half of that time. */
void pq_resampling_clock_send_frequency(pq_resampling_clock *self, const pq_record_sink *sink);

PQ_END_DECLS
#endif
