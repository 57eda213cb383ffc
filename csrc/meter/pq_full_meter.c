#define PQ_NO_FUSION 1
#include "pq_full_meter.h"

#include "pq_limits.h"
#include "pq_meter_lanes.h"

#define MAX_DEMAND_RATIO 1e6f /* of the demand current to the rated one, either way */
#define MIN_SIGNALLING_PU 1e-4f
/* So far into its transition band, in percent, the resampler has lost under 1 %. */
#define USABLE_TRANSITION_PERCENT 15u

PQ_SMALL float pq_full_meter_highest_signalling_hz(const pq_meter_config *config)
{
    uint32_t cycle, percent;

    if (pq_meter_front_check(config) != PQ_OK) return 0.0f;
    cycle = (uint32_t)config->rate_hz / config->nominal_hz;
    percent =
        PQ_RESAMPLER_HIGH_PERCENT * config->orders +
        PQ_RESAMPLER_TRANSITION(cycle, PQ_CLOCK_POINTS(cycle, config->orders), config->orders) *
            USABLE_TRANSITION_PERCENT / 100u;
    return pq_min((float)(percent * config->nominal_hz / 100u), PQ_MAX_SIGNALLING_HZ);
}

static pq_status check_currents(const pq_full_meter_config *config)
{
    const uint32_t channels = config->meter.channels;
    const int is_three_wire = config->wiring == PQ_WIRING_THREE_WIRE;
    uint32_t c;

    if (is_three_wire ? channels != 2u : config->wiring != PQ_WIRING_TO_NEUTRAL)
        return PQ_ERROR_WIRING;
    if (config->currents < channels || config->currents > channels + !is_three_wire)
        return PQ_ERROR_CURRENTS;
    if (!pq_within(config->rated_amps, PQ_MIN_NOMINAL_RMS, PQ_MAX_NOMINAL_RMS))
        return PQ_ERROR_RATED_CURRENT;
    if (config->demand_amps != 0.0f &&
        !pq_within(config->demand_amps, config->rated_amps / MAX_DEMAND_RATIO,
                   config->rated_amps * MAX_DEMAND_RATIO))
        return PQ_ERROR_RATED_CURRENT;
    for (c = 0; c < config->currents; c++) {
        if (!pq_within(config->current_offset[c], -PQ_MAX_OFFSET, PQ_MAX_OFFSET))
            return PQ_ERROR_OFFSET;
    }
    return PQ_OK;
}

PQ_SMALL static pq_status check(const pq_full_meter_config *config)
{
    pq_status status = config ? pq_meter_front_check(&config->meter) : PQ_ERROR_NULL;

    if (status == PQ_OK && config->currents) status = check_currents(config);
    if (status != PQ_OK) return status;
    if (config->signalling_hz != 0.0f) {
        if (!pq_within(config->signalling_hz, PQ_MIN_SIGNALLING_HZ,
                       pq_full_meter_highest_signalling_hz(&config->meter)))
            return PQ_ERROR_SIGNALLING;
        if (!pq_within(config->signalling_pu, MIN_SIGNALLING_PU, 1.0f)) return PQ_ERROR_THRESHOLD;
    }
    return config->has_start_time && config->start_nanoseconds >= PQ_NANOSECONDS ? PQ_ERROR_TIME
                                                                                 : PQ_OK;
}

PQ_SMALL size_t pq_full_meter_bytes(const pq_full_meter_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_FULL_METER_BYTES(config->meter.rate_hz, config->meter.nominal_hz,
                               config->meter.orders, config->meter.channels, config->currents);
}

PQ_SMALL pq_status pq_full_meter_init(pq_full_meter *self, size_t bytes,
                                      const pq_full_meter_config *config)
{
    pq_status status = check(config);
    pq_clocked_windows *windows;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_full_meter_bytes(config));
    if (status == PQ_OK) status = pq_meter_front_init(&self->front, &config->meter);
    if (status != PQ_OK) return status;
    pq_timekeeper_init(&self->front);
    pq_clocked_windows_init(&self->front, config->currents);
    windows = pq_clocked_windows_of(&self->front);
    if (config->currents) {
        pq_currents_init(pq_clocked_windows_currents(windows), config->currents, config->wiring,
                         config->rated_amps, config->current_offset,
                         config->find_current_offset != 0);
        pq_window_values_rate_currents(
            &pq_clocked_windows_aggregates(windows)->window, config->wiring, config->rated_amps,
            config->demand_amps != 0.0f ? config->demand_amps : config->rated_amps);
    }
    if (config->signalling_hz != 0.0f) {
        windows->signalling.frequency_hz = config->signalling_hz;
        windows->signalling.threshold_pu = config->signalling_pu;
    }
    if (config->sliding_reference)
        pq_sliding_reference_init(&windows->reference, &config->meter.events);
    if (!config->has_start_time) return PQ_OK;
    return pq_full_meter_set_time(self, config->start_seconds, config->start_nanoseconds, NULL);
}

static void send_flicker(pq_meter *meter, const pq_span *interval, const pq_span *two_hours,
                         const pq_record_sink *sink)
{
    pq_flicker_statistics *statistics = pq_meter_flicker_statistics(meter);
    uint32_t unlimited = PQ_UNLIMITED_WORK;

    pq_flicker_statistics_prepare(statistics, two_hours != NULL, &unlimited); /* what is left */
    pq_span_send_time(interval, sink);
    pq_flicker_statistics_end_interval(statistics, interval->end.sample, interval->flags, sink);
    if (!two_hours) return;
    statistics->plt_flags |= two_hours->flags;
    pq_span_send_time(two_hours, sink);
    pq_flicker_statistics_end_two_hours(statistics, sink);
}

/* Ends the spans in `ended`, as bits, with the last sample, and starts the next there. If `on_tick`
 * that is the end of the second under way; otherwise the clock is about to be stepped. */
PQ_SMALL PQ_NOINLINE void end_spans(pq_meter *meter, uint32_t ended, int on_tick,
                                    const pq_record_sink *sink)
{
    pq_timekeeper *keeper = pq_timekeeper_of(meter);
    pq_resampling_clock *clock = pq_meter_clock(meter);
    pq_span *frequency = &keeper->span[PQ_SPAN_FREQUENCY];
    pq_span *interval = &keeper->span[PQ_SPAN_INTERVAL];
    const pq_span *two_hours =
        ended >> PQ_SPAN_TWO_HOURS & 1u ? &keeper->span[PQ_SPAN_TWO_HOURS] : NULL;
    const pq_q32 now = clock->samples << 32;
    pq_q32 time = on_tick ? meter->next_second : now;
    uint32_t index;
    pq_instant end;

    pq_timekeeper_instant(meter, time, &end);
    end.sample = clock->samples;
    for (index = 0; index < PQ_SPANS; index++) {
        if (!(ended >> index & 1u)) continue;
        pq_instant_copy(&keeper->span[index].end, &end);
        if (!on_tick) keeper->span[index].flags |= PQ_METER_FLAG_PARTIAL;
    }
    if (ended >> PQ_SPAN_FREQUENCY & 1u && frequency->start.sample != end.sample) {
        clock->frequency_flags |= frequency->flags;
        pq_span_send_time(frequency, sink);
        pq_resampling_clock_send_frequency(clock, sink);
    }
    /* An interval with no samples has no records, unless those of two hours need it. */
    if (ended >> PQ_SPAN_INTERVAL & 1u &&
        (two_hours ? two_hours : interval)->start.sample != end.sample) {
        interval->flags |= meter->interval_flags;
        if (meter->lamp_volts) send_flicker(meter, interval, two_hours, sink);
        /* A tick that the clock has jumped over is now, for the windows. */
        if (pq_q32_is_negative(time + PQ_Q32_ONE - now)) time = now;
        pq_clocked_windows_end_interval(meter, interval, two_hours, time,
                                        on_tick && keeper->has_time);
        meter->interval_flags = meter->interval_ending = 0;
    }
    for (index = 0; index < PQ_SPANS; index++) {
        if (!(ended >> index & 1u)) continue;
        pq_instant_copy(&keeper->span[index].start, &end);
        keeper->span[index].flags = 0;
    }
}

PQ_SMALL PQ_NOINLINE void end_second(pq_meter *meter, const pq_record_sink *sink)
{
    uint32_t span, ended = 0;

    for (span = 0; span < PQ_SPANS; span++)
        ended |= (uint32_t)pq_meter_ends_span(meter, span) << span;
    if (ended) end_spans(meter, ended, 1, sink);
    pq_meter_next_second(meter);
}

/* Spends what a sample has left of its allowance. The last of a second has records to send. */
static void run_slice(pq_meter *meter, uint32_t budget, const pq_record_sink *sink)
{
    if (pq_meter_second_ends_within(meter, pq_meter_ending_samples(meter))) {
        if (pq_meter_second_ends_within(meter, 0)) {
            end_second(meter, sink);
            return;
        }
        meter->interval_ending = (uint32_t)pq_meter_ends_span(meter, PQ_SPAN_INTERVAL);
        if (meter->interval_ending && meter->lamp_volts) {
            pq_flicker_statistics_prepare(pq_meter_flicker_statistics(meter),
                                          pq_meter_ends_span(meter, PQ_SPAN_TWO_HOURS), &budget);
        }
    }
    pq_clocked_windows_run(meter, &budget, sink);
}

void pq_full_meter_process(pq_full_meter *self, const float *samples, size_t count,
                           const pq_record_sink *sink)
{
    pq_meter *meter = &self->front;
    pq_clocked_windows *windows = pq_clocked_windows_of(meter);
    const size_t width = meter->channels + pq_clocked_windows_currents(windows)->count;
    float sample[PQ_METER_MAX_CHANNELS];

    for (; count; count--, samples += width) {
#if PQ_SIMD8
        if (pq_meter_may_use_lanes(count)) {
            /* The last row is kept back, so that one is always left for the code below. */
            const size_t rows = pq_full_meter_run_in_lanes(meter, samples, count - 1u, sink);

            count -= rows;
            samples += rows * width;
        }
#endif
        /* Two windows that end close together have only the same cycles for their transforms. */
        uint32_t budget = meter->allowance << windows->is_hurried;
        const uint32_t flags = pq_meter_front_begin_row(meter, samples, sample, &budget, sink);

        pq_clocked_windows_step(meter, sample, flags, samples + meter->channels, &budget, sink);
        pq_meter_front_end_row(meter, sample, flags, &budget, sink);
        run_slice(meter, budget, sink);
    }
}

PQ_SMALL void pq_full_meter_skip(pq_full_meter *self, uint64_t count, const pq_record_sink *sink)
{
    pq_meter *meter = &self->front;
    uint32_t rows, first_second;

    count = PQ_MIN_OF(count, PQ_METER_MAX_SKIP_ROWS);
    for (rows = 0; count && (rows < pq_meter_draining_samples(meter) || meter->interval_ending);
         rows++, count--)
        pq_full_meter_process(self, pq_meter_missing_row, 1, sink);
    if (count) pq_clocked_windows_break(meter, sink);
    for (first_second = meter->second; count;) {
        if (!pq_meter_front_skip(meter, first_second, &count)) continue;
        end_second(meter, sink);
        pq_clocked_windows_break(meter, sink);
    }
}

/* Whether the second under way would still end within the last quarter cycle of an interval. */
static int keeps_ending(pq_meter *meter, uint32_t seconds, uint32_t nanoseconds)
{
    if (pq_timekeeper_is_step(meter, seconds)) return 0;
    return seconds == meter->second + 1u ||
           (seconds == meter->second &&
            pq_timekeeper_samples_left(meter, nanoseconds) < (float)pq_meter_ending_samples(meter));
}

PQ_SMALL pq_status pq_full_meter_set_time(pq_full_meter *self, uint32_t seconds,
                                          uint32_t nanoseconds, const pq_record_sink *sink)
{
    pq_meter *meter = &self->front;
    uint32_t span, ended = 0;

    if (nanoseconds >= PQ_NANOSECONDS) return PQ_ERROR_TIME;
    /* Preparing Pst empties its classes, so an interval that has begun to end cannot go on. */
    if (meter->interval_ending && !keeps_ending(meter, seconds, nanoseconds))
        end_second(meter, sink);
    for (span = 0; span < PQ_SPANS && pq_timekeeper_is_step(meter, seconds); span++) {
        const uint32_t length = pq_meter_span_seconds(meter, span);

        if (!pq_timekeeper_of(meter)->has_time || seconds / length != meter->second / length)
            ended |= 1u << span;
    }
    if (ended) end_spans(meter, ended, 0, sink);
    pq_timekeeper_set(meter, seconds, nanoseconds, ended);
    if (!pq_meter_second_ends_within(meter, 0)) return PQ_OK;
    end_second(meter, sink);
    /* After a jump over a tick, the spans that began at it lack their start. */
    if (seconds == meter->second &&
        nanoseconds > PQ_NANOSECONDS / pq_meter_clock(meter)->phasor.nominal_hz) {
        for (span = 0; span < PQ_SPANS; span++)
            pq_timekeeper_of(meter)->span[span].flags = PQ_METER_FLAG_PARTIAL;
    }
    return PQ_OK;
}
