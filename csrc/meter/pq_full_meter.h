/* The meter with currents, power and a clock, in fixed memory.
 *
 * It gives all that pq_meter.h does. To that it adds, from IEC 61000-4-30 and IEEE 1459: the
 * magnitude, subgroups, THD, TDD and unbalance of up to four currents, and power, in each window
 * and aggregate; intervals that follow UTC; mains signalling; the sliding reference; and the
 * positive-sequence phasor. Firmware that calls only pq_meter links none of this.
 *
 *     // 6,400 samples a second at 50 Hz, harmonics to order 50, 3 x 230 V, and 4 currents of 5 A
 *     static PQ_STORAGE(pq_full_meter, PQ_FULL_METER_BYTES(6400, 50, 50, 3, 4)) memory;
 *     static const pq_full_meter_config config =
 *         PQ_FULL_METER_DEFAULT(6400, 50, 50, 3, 230.0f, 4, 5.0f);
 *
 *     pq_full_meter_init(&memory.self, sizeof memory, &config);
 *     pq_full_meter_set_time(&memory.self, seconds, nanoseconds, &sink);
 *     pq_full_meter_process(&memory.self, samples, count, &sink);
 *
 * pq_record.h lists the records. Each window is sent about three cycles after its end. The window
 * that is under way when an interval ends is its last, so the interval's aggregate follows that
 * window, up to 0.3 s later. The 10 s frequency, Pst and Plt come with their last sample.
 *
 * A current that is NaN, infinite or over 4e9 times the rating is missing, and its last cycle
 * stands in. An eighth of a cycle of such rows makes a gap in the currents, which leaves the
 * voltages' records as they are. */
#ifndef PQ_FULL_METER_H
#define PQ_FULL_METER_H

#include "pq_meter.h"

/* This is internal. It is included only for the size of the memory. */
#include "pq_clocked_windows.h"

PQ_BEGIN_DECLS

#define PQ_MIN_SIGNALLING_HZ 100.0f
#define PQ_MAX_SIGNALLING_HZ 3000.0f

typedef struct {
    pq_meter_config meter;
    /* 0, or one for each voltage, or one more, which is the neutral's. With none, the fields up to
     * the offsets are not read. */
    uint32_t currents;
    uint32_t wiring;              /* a PQ_WIRING_* */
    uint32_t find_current_offset; /* if set, all steady DC beyond the offsets is taken for bias */
    float rated_amps;             /* 1e-12 to 1e12, in the input's unit */
    float demand_amps;            /* 100 % of total demand distortion (TDD); 0: the rating */
    float current_offset[PQ_MAX_CURRENTS];
    /* 0 for no mains signalling, or up to pq_full_meter_highest_signalling_hz(). */
    float signalling_hz;
    float signalling_pu;        /* a burst is a level over this: 0.0001 to 1 */
    uint32_t sliding_reference; /* if set, sags and swells are shares of it, not of the nominal */
    /* If set, the time of the first sample, as for pq_full_meter_set_time(). */
    uint32_t has_start_time, start_seconds, start_nanoseconds;
} pq_full_meter_config;

#define PQ_FULL_METER_DEFAULT(rate_hz, nominal_hz, orders, channels, nominal_rms, currents, \
                              rated_amps)                                                   \
    {PQ_METER_DEFAULT(rate_hz, nominal_hz, orders, channels, nominal_rms),                  \
     currents,                                                                              \
     PQ_WIRING_TO_NEUTRAL,                                                                  \
     /* find_current_offset */ 1,                                                           \
     rated_amps,                                                                            \
     /* demand_amps */ 0.0f,                                                                \
     /* current_offset */ {0.0f},                                                           \
     /* signalling_hz */ 0.0f,                                                              \
     /* signalling_pu */ 0.003f,                                                            \
     /* sliding_reference */ 0,                                                             \
     /* has_start_time */ 0,                                                                \
     0,                                                                                     \
     0}

/* The memory for a configuration. It rounds the rate down to a whole number. */
#define PQ_FULL_METER_BYTES(rate_hz, nominal_hz, orders, channels, currents)                    \
    (PQ_METER_FRONT_BYTES(rate_hz, nominal_hz, orders, channels) + sizeof(pq_timekeeper) +      \
     PQ_CLOCKED_WINDOWS_BYTES((uint32_t)(rate_hz) / (nominal_hz), PQ_WINDOW_CYCLES(nominal_hz), \
                              orders, channels, currents))

/* The state. pq_meter_samples() and pq_meter_events() may be given `front`; no other call may. */
typedef struct {
    pq_meter front;
} pq_full_meter;

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_full_meter_bytes(const pq_full_meter_config *config);

/* The highest signalling frequency that the rate and the orders carry, or 0 for a bad `config`. */
float pq_full_meter_highest_signalling_hz(const pq_meter_config *config);

/* Returns PQ_OK, or the status that names the first bad field. */
pq_status pq_full_meter_init(pq_full_meter *self, size_t bytes, const pq_full_meter_config *config);

/* As pq_meter_process(). A row has the voltages, then the currents. */
void pq_full_meter_process(pq_full_meter *self, const float *samples, size_t count,
                           const pq_record_sink *sink);

/* As pq_meter_skip(). The clock runs on through the gap. */
void pq_full_meter_skip(pq_full_meter *self, uint64_t count, const pq_record_sink *sink);

/* Sets the time of the next sample, in UTC from 1970 as POSIX counts it. Returns PQ_ERROR_TIME, and
 * does nothing, unless `nanoseconds` is under a second.
 *
 * From the first call the 10 s frequency, the intervals and the two hours end on multiples of their
 * length, the windows start again with each interval, the phasor reports are numbered and timed by
 * UTC, and PQ_RECORD_TIME is sent. Call it as often as you like: each second, to take out a
 * crystal's drift. A time that is over a cycle from the meter's flags the intervals under way as
 * partial, and one that lies outside an interval ends it at once. No window is lost either way.
 *
 * Ending an interval here is not sliced: it takes some 30,000 instructions on a Cortex-M4F. */
pq_status pq_full_meter_set_time(pq_full_meter *self, uint32_t seconds, uint32_t nanoseconds,
                                 const pq_record_sink *sink);

PQ_END_DECLS
#endif
