/* The standard power-quality measurements of one to three voltages, in fixed memory.
 *
 * IEC 61000-4-30: 10 s frequency, 10/12-cycle magnitude, unbalance, sags, swells, interruptions,
 * rapid voltage changes, and flagged aggregates. IEC 61000-4-7: subgroups and THD. IEC 61000-4-15:
 * Pinst, Pst and Plt. IEC/IEEE 60255-118-1: phasors, frequency and ROCOF.
 *
 *     static PQ_STORAGE(pq_meter, PQ_METER_BYTES(12800, 50, 50, 3)) memory;
 *     static const pq_meter_config config = PQ_METER_DEFAULT(12800, 50, 50, 3, 230.0f);
 *     static const pq_record_sink sink = {take_record, NULL};
 *
 *     pq_meter_init(&memory.self, sizeof memory, &config);
 *     pq_meter_process(&memory.self, samples, count, &sink);
 *
 * pq_record.h lists the records. Intervals are counted from the first sample: to align them with a
 * clock, start the meter on its tick. The first window opens once the meter has locked, three to
 * six cycles in, and each is sent two cycles after its end.
 *
 * A sample that is NaN, infinite or over 10,000 per unit is missing: the fundamental stands in for
 * it, and the records are flagged. An eighth of a cycle of them makes a gap, in which nothing is
 * measured and no event starts or ends. */
#ifndef PQ_METER_H
#define PQ_METER_H

#include "pq_flicker.h"
#include "pq_severity.h"
#include "pq_supply.h"

PQ_BEGIN_DECLS

typedef struct {
    float rate_hz;        /* 6 to 32,768 samples a cycle; flicker needs PQ_FLICKER_LEAST_CYCLE */
    uint32_t nominal_hz;  /* 50 or 60 */
    uint32_t channels;    /* 1 to 3; three are phases in the positive order */
    uint32_t orders;      /* the highest, from 1 to PQ_METER_MOST_ORDERS; 32 halves the memory */
    uint32_t lamp_volts;  /* the flickermeter's lamp: 230 or 120, or 0 for no flickermeter */
    uint32_t interval_s;  /* of Pst and the aggregates: 10 to 600, and 600 in the standards */
    uint32_t report_rate; /* phasor reports a second: 0 to 1,000 */
    float rapid_pu;       /* the threshold of a rapid voltage change: 0.001 to 0.1 */
    pq_events_config events;
    float nominal_rms[PQ_METER_MAX_CHANNELS]; /* 1e-12 to 1e12, in the input's unit */
    float offset[PQ_METER_MAX_CHANNELS];      /* an ADC's bias; any other DC counts in the RMS */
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
     /* offset */ {0.0f}}

/* The rate is rounded down to a whole number in both. */
#define PQ_METER_MOST_ORDERS(rate_hz, nominal_hz) \
    PQ_LESSER(41u * ((uint32_t)(rate_hz) / (nominal_hz)) / 100u, 50u)
#define PQ_METER_BYTES(rate_hz, nominal_hz, orders, channels)                                 \
    (sizeof(pq_meter) + PQ_SEVERITY_BYTES(channels) + PQ_SUPPLY_BYTES(nominal_hz, channels) + \
     PQ_GRID_BYTES((uint32_t)(rate_hz) / (nominal_hz), nominal_hz, orders, channels))

typedef struct {
    pq_ticks next_second;
    uint32_t channels, interval_s, lamp_volts;
    uint32_t cycle;              /* whole samples in a nominal cycle */
    uint32_t supply_at, grid_at; /* offsets of those parts; the classifier follows the struct */
    uint32_t second;             /* counted up to 120 intervals, where all the clocks meet */
    uint32_t interval_flags;
    uint32_t missing; /* samples in a row */
    uint32_t blind;   /* samples until the last gap has passed through the resampler */
    float scale[PQ_METER_MAX_CHANNELS], offset[PQ_METER_MAX_CHANNELS];
    pq_flicker flicker;
} pq_meter;

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_meter_bytes(const pq_meter_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_meter_init(pq_meter *self, size_t bytes, const pq_meter_config *config);

/* Takes `count` rows of interleaved samples, and sends the records that they complete to `sink`,
 * which may be null. The work is spread evenly: no sample waits for a whole transform. */
void pq_meter_process(pq_meter *self, const float *samples, size_t count,
                      const pq_record_sink *sink);

/* How many rows have been taken. */
static inline uint64_t pq_meter_samples(const pq_meter *self)
{
    return ((const pq_grid *)(const void *)((const char *)self + self->grid_at))->samples;
}

/* The sags, swells and interruptions: those that are open have had no record yet. */
static inline const pq_events *pq_meter_events(const pq_meter *self)
{
    return &((const pq_supply *)(const void *)((const char *)self + self->supply_at))->events;
}

PQ_END_DECLS
#endif
