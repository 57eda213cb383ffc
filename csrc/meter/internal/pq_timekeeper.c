#define PQ_NO_FUSION 1
#include "pq_timekeeper.h"

PQ_SMALL void pq_timekeeper_init(pq_meter *meter)
{
    uint32_t span;

    for (span = 0; span < PQ_SPANS; span++)
        pq_timekeeper_of(meter)->span[span].start.utc_ns = PQ_NEVER;
}

PQ_SMALL void pq_timekeeper_instant(pq_meter *meter, pq_q32 time, pq_instant *instant)
{
    const pq_resampling_clock *clock = pq_meter_clock(meter);
    const float ahead_s = pq_q32_to_float(meter->next_second - time) / clock->phasor.rate_hz;
    const pq_q32 ahead = pq_q32_from_float(pq_abs(ahead_s));
    const uint64_t ns =
        (ahead >> 32) * PQ_NANOSECONDS + ((uint64_t)(uint32_t)ahead * PQ_NANOSECONDS >> 32);
    const uint64_t tick_ns = ((uint64_t)meter->second + 1u) * PQ_NANOSECONDS;

    instant->sample = pq_resampling_clock_sample_at(clock, time);
    instant->utc_ns = ahead_s < 0.0f ? tick_ns + ns : tick_ns - PQ_MIN_OF(ns, tick_ns);
    if (!pq_timekeeper_of(meter)->has_time) instant->utc_ns = PQ_NEVER;
}

/* Returns whether the clock has moved by over a cycle, which is Class A's uncertainty of time. */
static int move_second(pq_meter *meter, uint32_t second, pq_q32 next_second)
{
    pq_synchrophasor *phasor = &pq_meter_clock(meter)->phasor;
    const pq_q32 rate = pq_q32_from_float(phasor->rate_hz);
    pq_q32 shift = next_second - meter->next_second;

    if (second == meter->second + 1u) shift -= rate;
    else if (second != meter->second) shift += rate;
    meter->next_second += shift;
    phasor->report_second += shift;
    return pq_abs(pq_q32_to_float(shift)) > (float)meter->cycle_samples;
}

static void step_second(pq_meter *meter, uint32_t second, pq_q32 next_second)
{
    pq_synchrophasor *phasor = &pq_meter_clock(meter)->phasor;

    meter->second = second;
    meter->next_second = next_second;
    /* The next report may still belong to the second before. */
    phasor->report_second = next_second - 2u * pq_q32_from_float(phasor->rate_hz);
    phasor->report_number = ((uint64_t)second - 1u) * phasor->report_rate;
    phasor->report_in_second = 0;
}

/* Where the last report lies after the centre of the phasors' window, if that is within a cycle. */
static float last_report_ahead_s(const pq_synchrophasor *phasor)
{
    if (!phasor->report_rate) return 0.0f;
    return pq_clamp(pq_synchrophasor_report_ahead_s(phasor) - 1.0f / (float)phasor->report_rate,
                    -1.0f / (float)phasor->nominal_hz, 0.0f);
}

PQ_SMALL void pq_timekeeper_set(pq_meter *meter, uint32_t second, uint32_t nanoseconds,
                                uint32_t ended)
{
    pq_timekeeper *self = pq_timekeeper_of(meter);
    pq_resampling_clock *clock = pq_meter_clock(meter);
    const pq_q32 next_second =
        (clock->samples << 32) + pq_q32_from_float(pq_timekeeper_samples_left(meter, nanoseconds));
    const float last_report_s = last_report_ahead_s(&clock->phasor);
    uint32_t index;
    int has_jumped = 1;

    if (pq_timekeeper_is_step(meter, second)) step_second(meter, second, next_second);
    else has_jumped = move_second(meter, second, next_second);
    /* The clock may have passed over reports. After a small move they are extrapolated back, but
     * never to a sample before that of the last report. */
    pq_synchrophasor_drop_reports(&clock->phasor, has_jumped ? 0.0f : last_report_s);
    self->has_time = 1;
    for (index = 0; index < PQ_SPANS; index++) {
        pq_span *span = &self->span[index];

        if (ended >> index & 1u) {
            span->start.sample = clock->samples;
            span->start.utc_ns = (uint64_t)second * PQ_NANOSECONDS + nanoseconds;
            span->flags = nanoseconds || second % pq_meter_span_seconds(meter, index)
                              ? PQ_METER_FLAG_PARTIAL
                              : 0u;
        } else if (has_jumped) {
            span->flags = PQ_METER_FLAG_PARTIAL;
        }
    }
}
