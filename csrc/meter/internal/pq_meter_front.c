#define PQ_NO_FUSION 1
#include "pq_meter_front.h"

#include "pq_limits.h"

#define MAX_HALF_CYCLES 3u /* that end in a cycle, on one channel */
/* Pst needs this many Pinst for each second of its interval: half of the most that there can be. */
#define MIN_PINST_PER_SECOND (PQ_FLICKER_MAX_PINST_PER_SECOND / 2u)

/* The limits of a configuration. */
#define MIN_INTERVAL_S 10u
#define MAX_INTERVAL_S 600u /* its 60,000 Pinst fit the 16-bit counts of the classes */
#define MAX_REPORT_RATE 1000u
#define MIN_RAPID_PU 0.001f
#define MAX_RAPID_PU 0.1f /* a larger change is a sag or a swell */

const float pq_meter_missing_row[] = {FLT_MAX, FLT_MAX, FLT_MAX, FLT_MAX,
                                      FLT_MAX, FLT_MAX, FLT_MAX};

static uint32_t cycle_samples(const pq_meter_config *config)
{
    return (uint32_t)config->rate_hz / config->nominal_hz;
}

PQ_SMALL pq_status pq_meter_front_check(const pq_meter_config *config)
{
    pq_status status;
    uint32_t c;

    if (!config) return PQ_ERROR_NULL;
    if (config->nominal_hz != 50u && config->nominal_hz != 60u) return PQ_ERROR_NOMINAL_HZ;
    status = pq_check_rate(config->rate_hz, (float)config->nominal_hz);
    if (status != PQ_OK) return status;
    if (!config->channels || config->channels > PQ_METER_MAX_CHANNELS) return PQ_ERROR_CHANNELS;
    if (!config->orders ||
        config->orders > PQ_METER_MOST_ORDERS(config->rate_hz, config->nominal_hz))
        return PQ_ERROR_ORDER_COUNT;
    if (config->lamp_volts) {
        if (config->lamp_volts != 230u && config->lamp_volts != 120u) return PQ_ERROR_LAMP;
        if (cycle_samples(config) < PQ_FLICKER_MIN_CYCLE_SAMPLES) return PQ_ERROR_RATE;
    }
    if (config->interval_s < MIN_INTERVAL_S || config->interval_s > MAX_INTERVAL_S)
        return PQ_ERROR_WINDOW;
    if (config->report_rate > MAX_REPORT_RATE) return PQ_ERROR_REPORT_RATE;
    if (!pq_within(config->rapid_pu, MIN_RAPID_PU, MAX_RAPID_PU)) return PQ_ERROR_THRESHOLD;
    for (c = 0; c < config->channels; c++) {
        if (!pq_within(config->nominal_rms[c], PQ_MIN_NOMINAL_RMS, PQ_MAX_NOMINAL_RMS))
            return PQ_ERROR_NOMINAL_RMS;
        if (!pq_within(config->offset[c], -PQ_MAX_OFFSET, PQ_MAX_OFFSET)) return PQ_ERROR_OFFSET;
    }
    return pq_events_check(&config->events, config->channels);
}

PQ_SMALL pq_status pq_meter_front_init(pq_meter *self, const pq_meter_config *config)
{
    uint32_t c;

    self->next_second = pq_q32_from_float(config->rate_hz);
    self->channels = config->channels;
    self->interval_s = config->interval_s;
    self->lamp_volts = config->lamp_volts;
    self->cycle_samples = cycle_samples(config);
    self->rms_events_offset =
        (uint32_t)(sizeof *self + PQ_FLICKER_STATISTICS_BYTES(self->channels));
    self->clock_offset =
        self->rms_events_offset + (uint32_t)PQ_RMS_EVENTS_BYTES(config->nominal_hz, self->channels);
    self->rest_offset =
        self->clock_offset +
        (uint32_t)PQ_RESAMPLING_CLOCK_BYTES(self->cycle_samples, config->orders, self->channels);
    for (c = 0; c < self->channels; c++) {
        self->scale[c] = 1.0f / config->nominal_rms[c];
        self->offset[c] = config->offset[c];
    }
    if (self->lamp_volts) {
        pq_flicker_init(&self->flicker, config->rate_hz, config->nominal_hz, self->lamp_volts,
                        self->channels);
    }
    pq_flicker_statistics_init(pq_meter_flicker_statistics(self), self->channels,
                               MIN_PINST_PER_SECOND * self->interval_s);
    pq_resampling_clock_init(pq_meter_clock(self), config->rate_hz, config->nominal_hz,
                             config->orders, config->report_rate, self->channels,
                             config->nominal_rms);
    return pq_rms_events_init(pq_meter_rms_events(self), &config->events, config->rapid_pu,
                              config->find_offset != 0, pq_meter_clock(self));
}

/* One sample is left out, since the last of a second has no slice. */
PQ_SMALL void pq_meter_front_allow(pq_meter *self, uint32_t cycle_work, uint32_t window_work,
                                   uint32_t values_work)
{
    uint32_t samples =
        (uint32_t)((float)(PQ_TRANSFORM_SPARE_CYCLES * self->cycle_samples) / PQ_MAX_CLOCK_RATIO) -
        1u;
    uint32_t interval = values_work, sliced, at_end;
    uint32_t work = PQ_TRANSFORM_SPARE_CYCLES *
                    (pq_resampling_clock_cycle_work(pq_meter_clock(self)) + cycle_work +
                     MAX_HALF_CYCLES * self->channels * PQ_HALF_CYCLE_WORK);

    if (self->lamp_volts) {
        work += (samples / self->flicker.decimation + 1u) * self->channels * PQ_FLICKER_STEP_WORK;
        interval += pq_flicker_statistics_work(pq_meter_flicker_statistics(self));
    }
    /* With few orders the transform is small, and it is the interval that needs the most. */
    sliced = window_work + interval;
    at_end = (values_work + interval) * (samples / pq_meter_ending_samples(self) + 1u);
    self->allowance = (work + (sliced > at_end ? sliced : at_end)) / samples + 1u;
}

float pq_meter_front_predict(pq_resampling_clock *clock, uint32_t channel)
{
    float peak = PQ_SQRT2 * pq_min(clock->phasor.magnitude_pu[channel], PQ_METER_LARGEST_PU);

    return peak * pq_sincos(pq_resampling_clock_phase(clock, channel)).cos + clock->bias[channel];
}

void pq_meter_front_send_pinst(pq_meter *self, uint32_t flags, const pq_record_sink *sink)
{
    const uint64_t now = pq_meter_clock(self)->samples;
    float pinst[PQ_METER_MAX_CHANNELS];
    uint32_t c;

    for (c = 0; c < self->channels; c++) pinst[c] = self->flicker.channel[c].pinst;
    if (self->interval_ending) pq_flicker_statistics_hold(pq_meter_flicker_statistics(self), pinst);
    else pq_flicker_statistics_count(pq_meter_flicker_statistics(self), pinst);
    pq_record_send(sink, PQ_RECORD_PINST, flags, now, now, pinst, self->channels);
}

/* The samples until the second under way has ended, and so many more after it. */
PQ_SMALL PQ_NOINLINE uint64_t samples_until(pq_meter *self, uint32_t more_seconds)
{
    const pq_resampling_clock *clock = pq_meter_clock(self);
    const pq_q32 rate = pq_q32_from_float(clock->phasor.rate_hz);
    const pq_q32 ahead = self->next_second - (clock->samples << 32) + (PQ_Q32_ONE / 2u - 1u);

    return more_seconds * (rate >> 32) + ((ahead + (uint64_t)more_seconds * (uint32_t)rate) >> 32);
}

PQ_SMALL int pq_meter_front_skip(pq_meter *self, uint32_t first_second, uint64_t *left)
{
    uint32_t bit, span, seconds = 0, stop = UINT32_MAX; /* both count the ends of seconds */
    uint64_t samples = *left;
    int stops;

    /* A search, since a division of 64 bits would link a large helper. */
    for (bit = 1u << 30; bit; bit >>= 1) {
        if (samples_until(self, seconds + bit - 1u) <= samples) seconds += bit;
    }
    for (span = 0; span < PQ_SPANS; span++) {
        const uint32_t length = pq_meter_span_seconds(self, span);
        uint32_t end = length - self->second % length;

        if (end > seconds) continue;
        if (first_second / length != self->second / length)
            end += (seconds - end) / length * length;
        stop = PQ_MIN_OF(stop, end);
    }
    stops = stop != UINT32_MAX;
    if (stops) {
        seconds = stop - 1u;
        samples = samples_until(self, seconds);
    }
    pq_resampling_clock_skip(pq_meter_clock(self), samples, seconds ? seconds - 1u : 0u);
    self->next_second += seconds * pq_q32_from_float(pq_meter_clock(self)->phasor.rate_hz);
    self->second += seconds;
    self->interval_flags |= PQ_METER_FLAG_MISSING;
    *left -= samples;
    return stops;
}
