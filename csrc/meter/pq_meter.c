#include "pq_meter.h"

#include "pq_math.h"

#define LARGEST_PU 1e4f
#define INTERVALS_IN_TWO_HOURS 12u

static pq_severity *severity(pq_meter *self) { return (pq_severity *)(self + 1); }
static void *part(pq_meter *self, uint32_t offset) { return (char *)self + offset; }
static pq_supply *supply(pq_meter *self) { return part(self, self->supply_at); }
static pq_grid *grid(pq_meter *self) { return part(self, self->grid_at); }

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
        if (cycle_samples(config) < PQ_FLICKER_LEAST_CYCLE) return PQ_ERROR_RATE;
    }
    if (config->interval_s < 10u || config->interval_s > 600u) return PQ_ERROR_WINDOW;
    if (config->report_rate > 1000u) return PQ_ERROR_REPORT_RATE;
    if (!pq_within(config->rapid_pu, 0.001f, 0.1f)) return PQ_ERROR_THRESHOLD;
    for (c = 0; c < config->channels; c++) {
        if (!pq_within(config->nominal_rms[c], 1e-12f, 1e12f)) return PQ_ERROR_NOMINAL_RMS;
        if (!pq_within(config->offset[c], -1e15f, 1e15f)) return PQ_ERROR_OFFSET;
    }
    return pq_events_check(&config->events, config->channels);
}

size_t pq_meter_bytes(const pq_meter_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_METER_BYTES(config->rate_hz, config->nominal_hz, config->orders, config->channels);
}

pq_status pq_meter_init(pq_meter *self, size_t bytes, const pq_meter_config *config)
{
    pq_status status = check(config);
    uint32_t c;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_meter_bytes(config));
    if (status != PQ_OK) return status;
    self->next_second = pq_ticks_of(config->rate_hz);
    self->channels = config->channels;
    self->interval_s = config->interval_s;
    self->lamp_volts = config->lamp_volts;
    self->cycle = cycle_samples(config);
    self->supply_at = (uint32_t)(sizeof *self + PQ_SEVERITY_BYTES(self->channels));
    self->grid_at = self->supply_at + (uint32_t)PQ_SUPPLY_BYTES(config->nominal_hz, self->channels);
    for (c = 0; c < self->channels; c++) {
        self->scale[c] = 1.0f / config->nominal_rms[c];
        self->offset[c] = config->offset[c];
    }
    if (self->lamp_volts) {
        pq_flicker_init(&self->flicker, config->rate_hz, config->nominal_hz, self->lamp_volts,
                        self->channels);
    }
    pq_severity_init(severity(self), self->channels);
    pq_grid_init(grid(self), config->rate_hz, config->nominal_hz, config->orders,
                 config->report_rate, self->channels, config->nominal_rms);
    return pq_supply_init(supply(self), &config->events, config->rapid_pu, grid(self));
}

PQ_NOINLINE float stand_in(pq_grid *own, uint32_t channel)
{
    float peak = PQ_SQRT2 * pq_min(own->phasor.magnitude[channel], LARGEST_PU);
    return peak * pq_sincos(pq_grid_phase(own, channel)).cos;
}

/* Converts a row to per unit, fills in what is missing, and returns its flags. */
static uint32_t condition(pq_meter *self, const float *row, float *sample)
{
    uint32_t c, flags = 0;

    PQ_EACH_CHANNEL(c, self->channels)
    {
        float x = (row[c] - self->offset[c]) * self->scale[c];

        if (!(pq_abs(x) <= LARGEST_PU)) {
            x = stand_in(grid(self), c);
            flags = PQ_METER_FLAG_MISSING;
        }
        sample[c] = pq_flush(x);
    }
    return flags;
}

/* A stand-in bridges a short run of missing samples, once there is a fundamental to go by. */
static void watch_for_gaps(pq_meter *self, uint32_t flags)
{
    if (!flags) {
        self->missing = 0;
        if (self->blind) self->blind--;
    } else if (self->missing <= self->cycle / 8u && pq_synchrophasor_ready(&grid(self)->phasor)) {
        self->missing++;
    } else {
        self->blind = pq_grid_taps(grid(self));
        pq_flicker_restart(&self->flicker);
    }
    grid(self)->gap = self->blind != 0;
}

PQ_NOINLINE void send_pinst(pq_meter *self, uint32_t flags, const pq_record_sink *sink)
{
    float pinst[PQ_METER_MAX_CHANNELS];
    uint32_t c;

    for (c = 0; c < self->channels; c++) pinst[c] = self->flicker.channel[c].pinst;
    pq_severity_count(severity(self), pinst);
    pq_record_send(sink, PQ_RECORD_PINST, flags, grid(self)->samples, grid(self)->samples, pinst,
                   self->channels);
}

PQ_NOINLINE void end_second(pq_meter *self, const pq_record_sink *sink)
{
    uint64_t now = grid(self)->samples;
    int twelfth;

    self->next_second += pq_ticks_of(grid(self)->phasor.rate_hz);
    self->second = (self->second + 1u) % (10u * INTERVALS_IN_TWO_HOURS * self->interval_s);
    if (self->second % 10u == 0) pq_grid_end_count(grid(self), sink);
    if (self->second % self->interval_s) return;
    twelfth = self->second % (INTERVALS_IN_TWO_HOURS * self->interval_s) == 0;
    pq_window_end_interval(pq_grid_window(grid(self)), now, self->interval_flags, twelfth, sink);
    if (self->lamp_volts) {
        pq_severity_end_interval(severity(self), now, self->interval_flags, 50u * self->interval_s,
                                 twelfth, sink);
    }
    self->interval_flags = 0;
}

void pq_meter_process(pq_meter *self, const float *samples, size_t count,
                      const pq_record_sink *sink)
{
    float sample[PQ_METER_MAX_CHANNELS];

    for (; count; count--, samples += self->channels) {
        uint32_t flags = condition(self, samples, sample);
        pq_ticks now;

        watch_for_gaps(self, flags);
        flags |= pq_supply_step(supply(self), sample, grid(self), sink);
        self->interval_flags |= flags;
        pq_grid_step(grid(self), sample, flags, sink);
        if (self->lamp_volts && pq_flicker_step(&self->flicker, sample)) {
            send_pinst(self, flags, sink);
        }
        now = (grid(self)->samples << 32) + PQ_TICKS_ONE / 2u;
        if (!pq_ticks_negative(now - self->next_second)) end_second(self, sink);
    }
}
