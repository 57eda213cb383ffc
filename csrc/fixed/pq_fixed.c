#include "pq_fixed_internal.h"

#define LEAST_NOMINAL_MILLIHZ 10000u
#define MOST_NOMINAL_MILLIHZ 1000000u
/* With fewer samples, the edges of a cycle spoil its phasor. With more, its sums lose bits. */
#define LEAST_CYCLE_SAMPLES 7u
#define MOST_CYCLE_SAMPLES 4096u
/* A shorter memory couples the orders' gains too strongly to solve. With a longer one, the states
 * fall behind a frequency that is a few millihertz out. */
#define LEAST_MEMORY_256THS 256u
#define MOST_MEMORY_256THS 4096u
/* These are far beyond any useful setting. They catch a threshold in another unit. */
#define MOST_SWELL PQ_FIXED_PU(100)
#define MOST_HYSTERESIS PQ_FIXED_PU(0.5)
#define MOST_VA_EXPONENT 128

static pq_status check_rates(const pq_fixed_config *config)
{
    const uint32_t nominal = config->nominal_millihz, start = config->start_millihz;

    if (nominal < LEAST_NOMINAL_MILLIHZ || nominal > MOST_NOMINAL_MILLIHZ)
        return PQ_ERROR_NOMINAL_HZ;
    if (config->rate_millihz < LEAST_CYCLE_SAMPLES * nominal ||
        config->rate_millihz > MOST_CYCLE_SAMPLES * nominal || config->rate_millihz > INT32_MAX)
        return PQ_ERROR_RATE;
    if (start && (start + 1u < nominal - nominal / 4u || start - 1u > nominal + nominal / 4u))
        return PQ_ERROR_FREQUENCY;
    return PQ_OK;
}

static pq_status check_model(const pq_fixed_config *config)
{
    if (config->order_count < 1 || config->order_count > PQ_FIXED_MAX_ORDERS)
        return PQ_ERROR_ORDER_COUNT;
    for (uint32_t i = 0; i < config->order_count; i++) {
        const uint32_t order = config->orders[i];

        if (!order || 2u * order > (config->rate_millihz - 1u) / config->nominal_millihz)
            return PQ_ERROR_ORDER;
        for (uint32_t j = 0; j < i; j++)
            if (config->orders[j] == order) return PQ_ERROR_ORDER_REPEATED;
    }
    if (config->orders[0] != 1) return PQ_ERROR_NO_FUNDAMENTAL;
    if (config->memory_256ths < LEAST_MEMORY_256THS || config->memory_256ths > MOST_MEMORY_256THS)
        return PQ_ERROR_PROCESS_NOISE;
    return PQ_OK;
}

static pq_status check_thresholds(const pq_fixed_thresholds *limits)
{
    if (limits->interruption_pu < 0 || limits->interruption_pu >= limits->sag_pu ||
        limits->sag_pu >= PQ_FIXED_PU(1) || limits->swell_pu <= PQ_FIXED_PU(1) ||
        limits->swell_pu > MOST_SWELL)
        return PQ_ERROR_THRESHOLD;
    if (limits->hysteresis_pu < 0 || limits->hysteresis_pu > MOST_HYSTERESIS)
        return PQ_ERROR_HYSTERESIS;
    return PQ_OK;
}

/* The voltages, then the currents. */
static const pq_fixed_calibration *calibration_at(const pq_fixed_config *config, uint32_t position)
{
    return position < config->channels ? &config->voltage[position]
                                       : &config->current[position - config->channels];
}

static pq_status check_inputs(const pq_fixed_config *config)
{
    const pq_energy_unit *va = &config->nominal_va;

    if (config->channels < 1 || config->channels > PQ_MAX_PHASES) return PQ_ERROR_CHANNELS;
    if (config->currents && config->currents - config->channels > 1u) return PQ_ERROR_CURRENTS;
    for (uint32_t at = 0; at < config->channels + config->currents; at++) {
        const pq_fixed_calibration *given = calibration_at(config, at);
        const pq_status status =
            pq_fixed_input_check(&config->words, given, config->nominal_millihz);

        if (status == PQ_ERROR_NOMINAL_RMS && at >= config->channels) return PQ_ERROR_RATED_CURRENT;
        if (status != PQ_OK) return status;
        for (uint32_t other = 0; config->words.stride && other < at; other++)
            if (calibration_at(config, other)->slot == given->slot) return PQ_ERROR_SLOT;
    }
    if (!config->currents) return PQ_OK;
    if (!va->multiplier || va->exponent < -MOST_VA_EXPONENT || va->exponent > MOST_VA_EXPONENT)
        return PQ_ERROR_RATED_CURRENT;
    return config->no_load < 0 ? PQ_ERROR_THRESHOLD : PQ_OK;
}

PQ_SMALL static pq_status check(const pq_fixed_config *config)
{
    pq_status status = config ? check_rates(config) : PQ_ERROR_NULL;

    if (status == PQ_OK) status = check_inputs(config);
    if (status == PQ_OK) status = check_thresholds(&config->events);
    return status == PQ_OK ? check_model(config) : status;
}

PQ_SMALL size_t pq_fixed_bytes(const pq_fixed_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_FIXED_BYTES(config->order_count, config->channels, config->currents,
                          config->rate_millihz / config->nominal_millihz);
}

/* Starts the oscillator, and all that it times, at the beginning of a cycle. */
PQ_SMALL static void restart(pq_fixed *self)
{
    self->turns = self->quarter = self->in_quarter = self->ticks.index = self->tasks = 0;
    self->to_tick_end = self->tick_turns;
    pq_fixed_tracker_restart(&self->tracker);
    pq_fixed_tune(self);
    pq_fixed_note_frequency(self);
    for (uint32_t c = 0; c < self->channels; c++) {
        pq_fixed_channel *channel = pq_fixed_channel_at(self, c);

        channel->tick_sum = channel->quarter_sum.real = channel->quarter_sum.imag = 0;
        pq_fixed_restart_channel(self, c, PQ_FIXED_QUARTERS);
        pq_fixed_rms_restart(&channel->rms);
    }
}

static void init_oscillator(pq_fixed *self, const pq_fixed_config *config)
{
    const uint32_t nominal = config->nominal_millihz;
    const pq_ratio start =
        pq_ratio_of(config->start_millihz ? config->start_millihz : nominal, nominal);

    self->nominal_step =
        (int32_t)pq_times(INT64_C(1) << 32, pq_ratio_of(nominal, config->rate_millihz));
    self->nominal_uhz = (int32_t)(1000u * nominal);
    self->halves_a_second = (int32_t)pq_times(nominal, pq_ratio_of(2u << 16, 1000));
    pq_fixed_tracker_init(&self->tracker, (int32_t)pq_times(PQ_NOMINAL_FREQUENCY, start),
                          self->nominal_step);
    self->tick_turns = PQ_QUARTER_TURN / self->ticks.quarter_ticks;
    /* A weight has 14 bits, and up to a quarter more. */
    while (self->nominal_step >> self->weight_bits >> 14) self->weight_bits++;
}

static void init_channel(pq_fixed *self, const pq_fixed_config *config, uint32_t c)
{
    pq_fixed_channel *channel = pq_fixed_channel_at(self, c);
    const int32_t offset = pq_fixed_input_init(&channel->input, &config->words, &config->voltage[c],
                                               c, config->nominal_millihz);

    pq_fixed_rms_init(&channel->rms, config->voltage[c].nominal_rms, offset,
                      config->find_offset != 0);
    channel->scale = (int32_t)pq_times(PQ_FIXED_LEVELS_A_COUNT, channel->rms.to_pu);
    for (channel->scale_bits = 20; channel->scale >> 15; channel->scale_bits--)
        channel->scale >>= 1;
    pq_fixed_follow_offset(channel);
    channel->onset.change = channel->onset.alarm = PQ_NEVER;
    self->events.rms_pu[c] = PQ_FIXED_PU(1);
}

static void init_power(pq_fixed *self, const pq_fixed_config *config)
{
    pq_fixed_power *power = pq_fixed_at(self, self->power_at);

    power->channels = config->channels;
    power->currents = config->currents;
    power->keeps_current_dc = config->keeps_current_dc != 0;
    power->no_load = config->no_load;
    pq_fixed_power_init(power, &config->nominal_va, config->rate_millihz);
    for (uint32_t c = 0; c < config->currents; c++) {
        pq_fixed_phase *phase = pq_fixed_phase_at(power, c);
        const int has_voltage = c < config->channels;

        if (has_voltage)
            phase->voltage.offset =
                pq_fixed_input_init(&phase->voltage.input, &config->words, &config->voltage[c], c,
                                    config->nominal_millihz);
        phase->current.offset =
            pq_fixed_input_init(&phase->current.input, &config->words, &config->current[c],
                                config->channels + c, config->nominal_millihz);
        if (!has_voltage) phase->current.input.skew_turns = 0; /* an RMS has no phase */
        pq_fixed_phase_init(phase, config->voltage[has_voltage ? c : 0].nominal_rms,
                            config->current[c].nominal_rms, (uint32_t)self->nominal_step);
    }
}

static void lay_out(pq_fixed *self, const pq_fixed_config *config)
{
    size_t at = sizeof *self + config->channels * sizeof(pq_fixed_channel);

    if (config->currents) {
        self->power_at = (uint32_t)at;
        at += sizeof(pq_fixed_power) + config->currents * sizeof(pq_fixed_phase);
    }
    self->kalman_at = (uint32_t)at;
    self->tables_at = (uint32_t)(at + PQ_FIXED_KALMAN_BYTES(config->order_count, config->channels));
}

PQ_SMALL pq_status pq_fixed_init(pq_fixed *self, size_t bytes, const pq_fixed_config *config)
{
    pq_status status = check(config);
    pq_fixed_kalman *kalman;
    uint32_t cycle_samples;
    int32_t decay;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_fixed_bytes(config));
    if (status != PQ_OK) return status;
    lay_out(self, config);
    cycle_samples = config->rate_millihz / config->nominal_millihz;
    self->channels = self->events.channels = config->channels;
    self->events.cycle_samples = cycle_samples;
    self->events.limits.sag_pu = config->events.sag_pu;
    self->events.limits.swell_pu = config->events.swell_pu;
    self->events.limits.interruption_pu = config->events.interruption_pu;
    self->events.limits.hysteresis_pu = config->events.hysteresis_pu;
    pq_fixed_format_init(&self->format, &config->words, config->channels + config->currents);
    pq_fixed_ticks_init(&self->ticks, cycle_samples, &config->events);
    self->tasks_a_frame = (PQ_FIXED_TASKS_A_QUARTER - 1u) / self->ticks.quarter_ticks + 1u;
    init_oscillator(self, config);
    for (uint32_t c = 0; c < config->channels; c++) init_channel(self, config, c);
    if (config->currents) init_power(self, config);

    kalman = pq_fixed_kalman_of(self);
    kalman->order_count = config->order_count;
    kalman->channels = config->channels;
    /* A step is the share of a cycle that a sample takes, Q32, and the decay is Q30. */
    decay = (int32_t)pq_times(self->nominal_step, pq_ratio_of(256u / 4u, config->memory_256ths));
    pq_fixed_kalman_init(kalman, config->orders, (uint32_t)self->nominal_step, decay,
                         config->dc != 0);
    restart(self);
    return PQ_OK;
}

PQ_SMALL void pq_fixed_skip(pq_fixed *self, uint64_t count)
{
    if (!count) return;
    self->samples += count;
    if (self->power_at) pq_fixed_power_restart(pq_fixed_at(self, self->power_at));
    restart(self);
}

pq_energy *pq_fixed_registers(pq_fixed *self)
{
    return self->power_at ? &((pq_fixed_power *)pq_fixed_at(self, self->power_at))->energy : NULL;
}

void pq_fixed_extend_energy(const pq_fixed *self, pq_energy *copy)
{
    if (self->power_at) pq_fixed_power_extend(pq_fixed_at(self, self->power_at), copy);
}
