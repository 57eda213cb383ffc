/* The standard power-quality measurements of one to three voltages, in fixed memory.
 *
 * IEC 61000-4-30: 10 s frequency, 10/12-cycle magnitude, unbalance, sags, swells, interruptions,
 * rapid voltage changes, and flagged aggregates. IEC 61000-4-7: subgroups and THD. IEC 61000-4-15:
 * instantaneous, short-term and long-term flicker (Pinst, Pst and Plt). IEC/IEEE 60255-118-1:
 * phasors, frequency and ROCOF.
 *
 *     // 12,800 samples a second at 50 Hz, harmonics to order 50, and three phases of 230 V
 *     static PQ_STORAGE(pq_meter, PQ_METER_BYTES(12800, 50, 50, 3)) memory;
 *     static const pq_meter_config config = PQ_METER_DEFAULT(12800, 50, 50, 3, 230.0f);
 *     static const pq_record_sink sink = {take_record, NULL};
 *
 *     pq_meter_init(&memory.self, sizeof memory, &config);
 *     pq_meter_process(&memory.self, samples, count, &sink);
 *
 * pq_record.h lists the records. Intervals are counted from the first sample. To follow UTC, or to
 * measure currents too, use pq_full_meter.h instead. The first window opens once the meter has
 * locked, three to six cycles in, and each is sent about two cycles after its end. An interval's
 * records are sent with its last sample. They are worked out over its last quarter cycle, so a
 * window or a Pinst that comes in that time counts in the next.
 *
 * A sample that is NaN, infinite or over 10,000 per unit is missing: the fundamental stands in for
 * it, and the records are flagged. An eighth of a cycle of them makes a gap, in which nothing is
 * measured and no event starts or ends. */
#ifndef PQ_METER_H
#define PQ_METER_H

#include "pq_events.h"
#include "pq_record.h"

/* The meter's parts are internal. They are included only for the size of its memory. */
#include "pq_flicker.h"
#include "pq_flicker_statistics.h"
#include "pq_rms_events.h"
#include "pq_window_series.h"

PQ_BEGIN_DECLS

#define PQ_METER_HIGHEST_ORDER 50u /* as far as IEC 61000-4-7 goes */

/* The orders that 100 samples a cycle carry. At 15 % over the nominal frequency, the highest is
 * then at 0.47 of the sample rate, which leaves the resampler room for its transition band. */
#define PQ_METER_ORDERS_PER_100_SAMPLES 41u

/* With fewer samples in a cycle the flickermeter's filters warp, and the square of the voltage
 * aliases into the flicker band. */
#define PQ_FLICKER_MIN_CYCLE_SAMPLES 15u

/* A skip's time grows with its length, and no call may take hours. So a longer one counts as this
 * many rows, which is five years at 6.4 kHz. */
#define PQ_METER_MAX_SKIP_ROWS ((uint64_t)1 << 40)

typedef struct {
    float rate_hz;        /* 6 to 32,768 samples a cycle, and at least 15 for flicker */
    uint32_t nominal_hz;  /* 50 or 60 */
    uint32_t channels;    /* 1 to 3; three are phases in the positive order */
    uint32_t orders;      /* the highest, from 1 to PQ_METER_MOST_ORDERS; 32 halves the memory */
    uint32_t lamp_volts;  /* the flickermeter's lamp: 230 or 120, or 0 for no flickermeter */
    uint32_t interval_s;  /* of Pst and the aggregates: 10 to 600, and 600 in the standards */
    uint32_t report_rate; /* phasor reports a second: 0 to 1,000 */
    float rapid_pu;       /* the threshold of a rapid voltage change: 0.001 to 0.1 */
    pq_events_config events;
    float nominal_rms[PQ_METER_MAX_CHANNELS]; /* 1e-12 to 1e12, in the input's unit */
    float offset[PQ_METER_MAX_CHANNELS];      /* an ADC's bias, as far as it is known */
    /* If set, a standing DC of over 0.04 per unit beyond the offset is taken for bias too. One of
     * over 0.35 is found before the first window, and a smaller one within a second. Any other DC
     * counts in the RMS. */
    uint32_t find_offset;
} pq_meter_config;

#define PQ_METER_DEFAULT(rate_hz, nominal_hz, orders, channels, nominal_rms) \
    {rate_hz,                                                                \
     nominal_hz,                                                             \
     channels,                                                               \
     orders,                                                                 \
     /* lamp_volts */ (nominal_hz) == 50 ? 230 : 120,                        \
     /* interval_s */ 600,                                                   \
     /* report_rate */ 50,                                                   \
     /* rapid_pu */ 0.03f,                                                   \
     PQ_EVENTS_DEFAULT,                                                      \
     {nominal_rms, nominal_rms, nominal_rms},                                \
     /* offset */ {0.0f},                                                    \
     /* find_offset */ 1}

/* The highest `orders` that a rate allows, and the memory for a configuration. Both round the rate
 * down to a whole number. */
#define PQ_METER_MOST_ORDERS(rate_hz, nominal_hz)                                          \
    PQ_MIN_OF((uint32_t)(rate_hz) / (nominal_hz) * PQ_METER_ORDERS_PER_100_SAMPLES / 100u, \
              PQ_METER_HIGHEST_ORDER)
#define PQ_METER_BYTES(rate_hz, nominal_hz, orders, channels)                                    \
    (PQ_METER_FRONT_BYTES(rate_hz, nominal_hz, orders, channels) +                               \
     PQ_WINDOW_SERIES_BYTES(PQ_WINDOW_CYCLES(nominal_hz),                                        \
                            PQ_CLOCK_POINTS((uint32_t)(rate_hz) / (nominal_hz), orders), orders, \
                            channels))

/* The state, which only the meter reads. Its memory goes on with a pq_flicker_statistics, a
 * pq_rms_events and a pq_resampling_clock, each followed by its own arrays. That is its front, and
 * the rest is for the windows. */
#define PQ_METER_FRONT_BYTES(rate_hz, nominal_hz, orders, channels) \
    (sizeof(pq_meter) + PQ_FLICKER_STATISTICS_BYTES(channels) +     \
     PQ_RMS_EVENTS_BYTES(nominal_hz, channels) +                    \
     PQ_RESAMPLING_CLOCK_BYTES((uint32_t)(rate_hz) / (nominal_hz), orders, channels))
typedef struct {
    pq_q32 next_second; /* when this second ends, in samples */
    uint32_t channels, interval_s, lamp_volts;
    uint32_t cycle_samples;                                /* whole samples in a nominal cycle */
    uint32_t rms_events_offset, clock_offset, rest_offset; /* in bytes from this struct */
    uint32_t second;                                       /* the one under way */
    uint32_t interval_flags;   /* the PQ_METER_FLAG_* of this interval so far */
    uint32_t bridged_samples;  /* missing samples in a row that the fundamental has stood in for */
    uint32_t gap_samples_left; /* until the last gap has passed through the resampler */
    uint32_t allowance;        /* of work, for each sample; see pq_slices.h */
    uint32_t interval_ending;  /* whether its records are being prepared */
    uint32_t padding;
    float scale[PQ_METER_MAX_CHANNELS], offset[PQ_METER_MAX_CHANNELS]; /* to per unit */
    pq_flicker flicker;
} pq_meter;

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_meter_bytes(const pq_meter_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_meter_init(pq_meter *self, size_t bytes, const pq_meter_config *config);

/* Takes `count` rows of interleaved samples, and sends the records that they complete to `sink`,
 * which may be null. Long tasks are sliced over the samples, so it can be called with one row from
 * an interrupt. The sink's time is part of the call's. On an x86-64 host with AVX2, a call with 8
 * rows or more takes about 22 kB of stack, unless PQ_NO_SIMD is defined. */
void pq_meter_process(pq_meter *self, const float *samples, size_t count,
                      const pq_record_sink *sink);

/* Passes over `count` rows that were never recorded, up to PQ_METER_MAX_SKIP_ROWS. The first two
 * cycles or so are taken as missing rows are, at the same cost. A longer gap costs a little more
 * for each 2^31 rows: the three seconds under way end there, the other intervals end on time, and
 * the windows begin again after it. Open events stay open. In an interrupt, pass each lost row as
 * NaN instead. */
void pq_meter_skip(pq_meter *self, uint64_t count, const pq_record_sink *sink);

/* How many rows have been taken or skipped. */
static inline uint64_t pq_meter_samples(const pq_meter *self)
{
    const void *part = (const char *)self + self->clock_offset;
    return ((const pq_resampling_clock *)part)->samples;
}

/* The sags, swells and interruptions: those that are open have had no record yet. */
static inline const pq_events *pq_meter_events(const pq_meter *self)
{
    const void *part = (const char *)self + self->rms_events_offset;
    return &((const pq_rms_events *)part)->events;
}

/* The spelling of release 0.1, for code that uses it. */
#define PQ_FLICKER_LEAST_CYCLE PQ_FLICKER_MIN_CYCLE_SAMPLES

PQ_END_DECLS
#endif
