#include "pq_meter.h"

#include "pq_limits.h"
#include "pq_math.h"

#define LARGEST_PU 1e4f            /* a sample beyond this is missing */
#define FREQUENCY_INTERVAL_S 10u   /* the frequency is measured over this (IEC 61000-4-30) */
#define INTERVALS_IN_TWO_HOURS 12u /* of the standard 10 minutes */
#define BRIDGE_CYCLE_DIVISOR 8u    /* missing samples are bridged for up to a cycle over this */
/* An interval's records are prepared over its last cycle over this. That is shorter than the time
 * between two Pinst, so at most one has to wait for the next interval. */
#define ENDING_CYCLE_DIVISOR 4u
#define MAX_HALF_CYCLES 3u /* that end in a cycle, on one channel */
/* Pst needs this many Pinst for each second of its interval: half of the most that there can be. */
#define MIN_PINST_PER_SECOND (PQ_FLICKER_MAX_PINST_PER_SECOND / 2u)

/* The limits of a configuration. */
#define MIN_INTERVAL_S 10u
#define MAX_INTERVAL_S 600u /* its 60,000 Pinst fit the 16-bit counts of the classes */
#define MAX_REPORT_RATE 1000u
#define MIN_RAPID_PU 0.001f
#define MAX_RAPID_PU 0.1f /* a larger change is a sag or a swell */

static pq_flicker_statistics *flicker_statistics(pq_meter *self)
{
    return (pq_flicker_statistics *)(self + 1);
}

static void *at_offset(pq_meter *self, uint32_t offset) { return (char *)self + offset; }

static pq_rms_events *rms_events(pq_meter *self)
{
    return at_offset(self, self->rms_events_offset);
}

static pq_resampling_clock *clock_of(pq_meter *self) { return at_offset(self, self->clock_offset); }

static uint32_t cycle_samples(const pq_meter_config *config)
{
    return (uint32_t)config->rate_hz / config->nominal_hz;
}

static pq_status check(const pq_meter_config *config)
{
    pq_status status;
    uint32_t c;

    if (!config) return PQ_ERROR_NULL;
    if (config->nominal_hz != 50u && config->nominal_hz != 60u) return PQ_ERROR_NOMINAL_HZ;
    status = pq_check_rate(config->rate_hz, (float)config->nominal_hz);
    if (status != PQ_OK) return status;
    if (!config->channels || config->channels > PQ_METER_MAX_CHANNELS) return PQ_ERROR_CHANNELS;
    if (!config->orders) return PQ_ERROR_ORDER_COUNT;
    if (config->orders > PQ_METER_MOST_ORDERS(config->rate_hz, config->nominal_hz)) {
        return PQ_ERROR_ORDER_COUNT;
    }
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

size_t pq_meter_bytes(const pq_meter_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_METER_BYTES(config->rate_hz, config->nominal_hz, config->orders, config->channels);
}

static uint32_t ending_samples(const pq_meter *self)
{
    return self->cycle_samples / ENDING_CYCLE_DIVISOR;
}

/* The least work a sample that gets a window done within the spare cycles at the highest frequency,
 * even if an interval ends meanwhile, and that interval prepared in time. One sample is left out,
 * since the last of a second has no slice. */
static uint32_t allowance(pq_meter *self)
{
    uint32_t samples =
        (uint32_t)((float)(PQ_SPECTRUM_SPARE_CYCLES * self->cycle_samples) / PQ_MAX_CLOCK_RATIO) -
        1u;
    uint32_t window = pq_window_work(pq_resampling_clock_window(clock_of(self)));
    uint32_t interval = window, sliced, at_end;
    uint32_t work =
        PQ_SPECTRUM_SPARE_CYCLES * (pq_resampling_clock_cycle_work(clock_of(self)) +
                                    MAX_HALF_CYCLES * self->channels * PQ_HALF_CYCLE_WORK);

    if (self->lamp_volts) {
        work += (samples / self->flicker.decimation + 1u) * self->channels * PQ_FLICKER_STEP_WORK;
        interval += pq_flicker_statistics_work(flicker_statistics(self));
    }
    /* With few orders the transform is small, and it is the interval that needs the most. */
    sliced = pq_resampling_clock_window_work(clock_of(self)) + interval;
    at_end = (window + interval) * (samples / ending_samples(self) + 1u);
    return (work + (sliced > at_end ? sliced : at_end)) / samples + 1u;
}

pq_status pq_meter_init(pq_meter *self, size_t bytes, const pq_meter_config *config)
{
    pq_status status = check(config);
    uint32_t c;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_meter_bytes(config));
    if (status != PQ_OK) return status;
    self->next_second = pq_q32_from_float(config->rate_hz);
    self->channels = config->channels;
    self->interval_s = config->interval_s;
    self->lamp_volts = config->lamp_volts;
    self->cycle_samples = cycle_samples(config);
    self->rms_events_offset =
        (uint32_t)(sizeof *self + PQ_FLICKER_STATISTICS_BYTES(self->channels));
    self->clock_offset =
        self->rms_events_offset + (uint32_t)PQ_RMS_EVENTS_BYTES(config->nominal_hz, self->channels);
    for (c = 0; c < self->channels; c++) {
        self->scale[c] = 1.0f / config->nominal_rms[c];
        self->offset[c] = config->offset[c];
    }
    if (self->lamp_volts) {
        pq_flicker_init(&self->flicker, config->rate_hz, config->nominal_hz, self->lamp_volts,
                        self->channels);
    }
    pq_flicker_statistics_init(flicker_statistics(self), self->channels,
                               MIN_PINST_PER_SECOND * self->interval_s);
    pq_resampling_clock_init(clock_of(self), config->rate_hz, config->nominal_hz, config->orders,
                             config->report_rate, self->channels, config->nominal_rms);
    self->allowance = allowance(self);
    return pq_rms_events_init(rms_events(self), &config->events, config->rapid_pu, clock_of(self));
}

/* The value that a channel's fundamental will have at the next sample, in per unit. */
PQ_NOINLINE float predict_sample(pq_resampling_clock *clock, uint32_t channel)
{
    float peak = PQ_SQRT2 * pq_min(clock->phasor.magnitude_pu[channel], LARGEST_PU);
    return peak * pq_sincos(pq_resampling_clock_phase(clock, channel)).cos;
}

/* Converts a row to per unit, fills in what is missing, and returns its flags. */
static uint32_t prepare_row(pq_meter *self, const float *row, float *sample)
{
    uint32_t c, flags = 0;

    PQ_EACH_CHANNEL(c, self->channels)
    {
        float x = (row[c] - self->offset[c]) * self->scale[c];

        if (!(pq_abs(x) <= LARGEST_PU)) {
            x = predict_sample(clock_of(self), c);
            flags = PQ_METER_FLAG_MISSING;
        }
        sample[c] = pq_flush(x);
    }
    return flags;
}

/* The fundamental bridges a short run of missing samples, once it has been measured. Any other run
 * is a gap, which lasts until its last sample has left the resampler's history. */
static void update_gap(pq_meter *self, uint32_t flags)
{
    if (!flags) {
        self->bridged_samples = 0;
        if (self->gap_samples_left) self->gap_samples_left--;
    } else if (self->bridged_samples <= self->cycle_samples / BRIDGE_CYCLE_DIVISOR &&
               pq_synchrophasor_ready(&clock_of(self)->phasor)) {
        self->bridged_samples++;
    } else {
        self->gap_samples_left = pq_resampling_clock_taps(clock_of(self));
        pq_flicker_restart(&self->flicker);
    }
    clock_of(self)->in_gap = self->gap_samples_left != 0;
}

PQ_NOINLINE void send_pinst(pq_meter *self, uint32_t flags, const pq_record_sink *sink)
{
    float pinst[PQ_METER_MAX_CHANNELS];
    uint32_t c;

    for (c = 0; c < self->channels; c++) pinst[c] = self->flicker.channel[c].pinst;
    if (self->interval_ending) pq_flicker_statistics_hold(flicker_statistics(self), pinst);
    else pq_flicker_statistics_count(flicker_statistics(self), pinst);
    pq_record_send(sink, PQ_RECORD_PINST, flags, clock_of(self)->samples, clock_of(self)->samples,
                   pinst, self->channels);
}

/* Whether the second under way is the last of this many. */
static int is_last_of(const pq_meter *self, uint32_t seconds)
{
    return (self->second + 1u) % seconds == 0;
}

static int ends_two_hours(const pq_meter *self)
{
    return is_last_of(self, INTERVALS_IN_TWO_HOURS * self->interval_s);
}

/* The aggregates must hold whole windows. So one that is being added to them is finished first, and
 * any other waits for the next interval. */
PQ_NOINLINE void prepare_interval(pq_meter *self, uint32_t *budget, const pq_record_sink *sink)
{
    pq_window *window = pq_resampling_clock_window(clock_of(self));

    if (pq_window_is_finishing(window)) pq_resampling_clock_run(clock_of(self), 1, budget, sink);
    pq_window_prepare_interval(window, ends_two_hours(self), budget);
    if (self->lamp_volts)
        pq_flicker_statistics_prepare(flicker_statistics(self), ends_two_hours(self), budget);
}

static void end_interval(pq_meter *self, const pq_record_sink *sink)
{
    uint64_t now = clock_of(self)->samples;
    uint32_t unlimited = PQ_UNLIMITED_WORK;

    prepare_interval(self, &unlimited, sink); /* whatever the slices have left */
    pq_window_end_interval(pq_resampling_clock_window(clock_of(self)), now, self->interval_flags,
                           ends_two_hours(self), sink);
    if (self->lamp_volts) {
        pq_flicker_statistics_end_interval(flicker_statistics(self), now, self->interval_flags,
                                           ends_two_hours(self), sink);
    }
    self->interval_flags = self->interval_ending = 0;
}

/* Sends the records of the intervals that end with a second, and counts it. */
PQ_NOINLINE void end_second(pq_meter *self, const pq_record_sink *sink)
{
    if (is_last_of(self, FREQUENCY_INTERVAL_S))
        pq_resampling_clock_send_frequency(clock_of(self), sink);
    if (is_last_of(self, self->interval_s)) end_interval(self, sink);
    self->next_second += pq_q32_from_float(clock_of(self)->phasor.rate_hz);
    self->second =
        (self->second + 1u) % (FREQUENCY_INTERVAL_S * INTERVALS_IN_TWO_HOURS * self->interval_s);
}

/* Whether this second ends within so many more samples. It ends at the nearest one. */
static int second_ends_within(pq_meter *self, uint32_t samples)
{
    pq_q32 then = ((clock_of(self)->samples + samples) << 32) + PQ_Q32_ONE / 2u;
    return !pq_q32_is_negative(then - self->next_second);
}

/* Spends what a sample has left of its allowance. The last of a second has records to send. */
static void run_slice(pq_meter *self, uint32_t budget, const pq_record_sink *sink)
{
    if (second_ends_within(self, ending_samples(self))) {
        if (second_ends_within(self, 0)) {
            end_second(self, sink);
            return;
        }
        self->interval_ending = (uint32_t)is_last_of(self, self->interval_s);
        if (self->interval_ending) prepare_interval(self, &budget, sink);
    }
    if (clock_of(self)->window_pending)
        pq_resampling_clock_run(clock_of(self), !self->interval_ending, &budget, sink);
}

void pq_meter_process(pq_meter *self, const float *samples, size_t count,
                      const pq_record_sink *sink)
{
    float sample[PQ_METER_MAX_CHANNELS];

    for (; count; count--, samples += self->channels) {
        uint32_t flags = prepare_row(self, samples, sample), budget = self->allowance;

        update_gap(self, flags);
        flags |= pq_rms_events_step(rms_events(self), sample, clock_of(self), &budget, sink);
        self->interval_flags |= flags;
        pq_resampling_clock_step(clock_of(self), sample, flags, &budget, sink);
        if (self->lamp_volts) {
            if (pq_flicker_step(&self->flicker, sample)) send_pinst(self, flags, sink);
            if (!self->flicker.samples) pq_spend(&budget, self->channels * PQ_FLICKER_STEP_WORK);
        }
        run_slice(self, budget, sink);
    }
}
