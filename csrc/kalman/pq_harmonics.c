#define PQ_NO_FUSION 1
#include "pq_factor.h"
#include "pq_harmonics_gain.h"
#include "pq_harmonics_rotations.h"
#include "pq_harmonics_startup.h"
#include "pq_harmonics_step.h"
#include "pq_limits.h"

/* The innovation variance is averaged over a cycle, or over this many samples if that is more. */
#define MIN_VARIANCE_SAMPLES 32.0f
/* At more samples a cycle than this, neighbouring errors are seldom independent: they are notches
 * and high orders. The extra samples are not counted as evidence. */
#define INDEPENDENT_CYCLE_SAMPLES 256.0f
/* A DFT that is 10 % off the signal's frequency is 7 % out. */
#define HELD_FREQUENCY_SPAN 0.1f

float pq_harmonics_factor_step(const pq_harmonics *self, float *u, float *gain,
                               float noise_deviation, int predict, int with_process_noise)
{
    pq_factor factor;

    factor.states = self->states;
    factor.stride = self->stride;
    factor.u = u;
    factor.work = pq_harmonics_vector(self, PQ_FACTOR + self->states);
    factor.gain = gain;
    factor.rotation_cos = pq_harmonics_vector(self, PQ_ROTATION_COS);
    factor.rotation_sin = pq_harmonics_vector(self, PQ_ROTATION_SIN);
    factor.process_deviation =
        with_process_noise ? pq_harmonics_vector(self, PQ_PROCESS_DEVIATION) : NULL;
    factor.noise_deviation = noise_deviation;
    return pq_factor_step(&factor, predict);
}

void pq_harmonics_set_frequency(pq_harmonics *self, float hz)
{
    if (hz != hz) return;
    pq_set_every_rotation(self, hz);
}

void pq_harmonics_follow_frequency(pq_harmonics *self, float hz)
{
    pq_set_fundamental_rotation(self, hz);
    pq_renew_rotations(self, pq_rotations_in_a_slice(self));
}

void pq_harmonics_hold_frequency(pq_harmonics *self)
{
    const float nominal = (float)PQ_GUARD_SEGMENTS * self->nominal_hz / self->rate_hz;

    self->segments_per_sample =
        pq_clamp(self->segments_per_sample, (1.0f - HELD_FREQUENCY_SPAN) * nominal,
                 (1.0f + HELD_FREQUENCY_SPAN) * nominal);
}

PQ_SMALL void pq_harmonics_update_gain(pq_harmonics *self)
{
    if (self->fit_samples) {
        pq_count_fit(self);
        return;
    }
    if (self->starting && pq_startup_is_over(self)) self->starting = 0;
    if (self->starting || !self->settle) {
        pq_step_shared_factor(self, self->startup_samples > 0, !self->settle);
        self->startup_samples += self->starting;
        pq_adopt_gain(self);
    } else {
        pq_adopt_steady_gain(self);
    }
}

PQ_SMALL void pq_harmonics_restart(pq_harmonics *self, int clear_states)
{
    if (!self->fit_samples) pq_reset_shared_factor(self);
    self->startup_samples = 0;
    self->starting = 1;
    for (size_t c = 0; c < self->channels; c++) {
        pq_harmonics_channel *channel = pq_harmonics_at(self, c);
        volatile float *x = pq_harmonics_states(channel);

        channel->samples_since_change = self->settling_samples;
        channel->reopened = PQ_CLOSED;
        channel->needs_full_step = 1;
        pq_harmonics_reset_cusum(channel);
        if (self->settle) pq_guard_restart(self, channel, clear_states);
        if (!clear_states) continue;
        channel->predicted = channel->amplitude_squared = 0.0f;
        for (size_t j = 0; j < self->stride; j++) x[j] = 0.0f;
    }
}

static void set_model(pq_harmonics *self, const pq_model *model)
{
    const size_t dc_index = 2 * self->order_count;

    self->whole_orders = 1;
    for (size_t j = 0; j < self->states; j++) {
        float deviation = j < dc_index ? model->initial_deviation_pu[j] : 0.0f;
        pq_harmonics_vector(self, PQ_PROCESS_DEVIATION)[j] = pq_model_process(model, j);
        pq_harmonics_vector(self, PQ_INITIAL_DEVIATION)[j] =
            deviation >= PQ_TINY ? deviation : 1.0f;
        if (j % 2 == 0) pq_harmonics_vector(self, PQ_FIT_GAIN)[j] = j < dc_index ? 2.0f : 1.0f;
        if (j >= self->order_count) continue;
        pq_harmonics_vector(self, PQ_ORDERS)[j] = model->orders[j];
        if (model->orders[j] != pq_round(model->orders[j])) self->whole_orders = 0;
    }
    if (self->dc) {
        /* At each sample the level gains the slope, which is per cycle, and the slope decays. */
        pq_harmonics_vector(self, PQ_ROTATION_COS)[dc_index] = 1.0f;
        pq_harmonics_vector(self, PQ_ROTATION_COS)[dc_index + 1] =
            pq_exp(-model->dc_decay_per_s / self->rate_hz);
        pq_harmonics_vector(self, PQ_ROTATION_SIN)[dc_index] = self->nominal_hz / self->rate_hz;
    }
    pq_set_every_rotation(self, pq_model_start_hz(model));
    for (size_t c = 0; c < self->channels; c++) {
        pq_harmonics_channel *channel = pq_harmonics_at(self, c);
        float *x = pq_harmonics_states(channel);

        for (size_t j = 0; j < dc_index; j++) x[j] = pq_flush(model->initial_pu[j]);
        for (size_t j = 0; j < dc_index; j += 2) channel->predicted += x[j];
        channel->amplitude_squared = x[0] * x[0] + x[1] * x[1];
        channel->guard_floors = PQ_GUARD_FLOORS;
        channel->guard_byte_offset =
            (uint32_t)(sizeof *self + sizeof(float) * self->stride * (PQ_FACTOR + self->states) +
                       c * PQ_HARMONICS_GUARD_BYTES(self->order_count, self->dc));
    }
}

PQ_SMALL pq_status pq_harmonics_check(const pq_model *model, uint32_t channels, float nominal_rms)
{
    const pq_status status = pq_model_check(model);

    if (status != PQ_OK) return status;
    if (channels < 1 || channels > PQ_HARMONICS_MAX_CHANNELS) return PQ_ERROR_CHANNELS;
    return pq_within(nominal_rms, PQ_MIN_NOMINAL_RMS, PQ_MAX_NOMINAL_RMS) ? PQ_OK
                                                                          : PQ_ERROR_NOMINAL_RMS;
}

/* All of init but the start-up. */
PQ_SMALL static pq_status set_up(pq_harmonics *self, size_t bytes, const pq_model *model,
                                 uint32_t channels, float nominal_rms, int reopen_all)
{
    const uint32_t dc = model->dc != 0;
    pq_status status = pq_harmonics_check(model, channels, nominal_rms);

    if (status != PQ_OK) return status;
    status =
        pq_claim(self, bytes, PQ_HARMONICS_BYTES(model->order_count, dc, channels, reopen_all));
    if (status != PQ_OK) return status;

    self->channels = channels;
    self->order_count = model->order_count;
    self->states = 2 * (model->order_count + dc);
    self->stride = (uint32_t)PQ_HARMONICS_STRIDE(model->order_count, dc);
    self->first_channel_byte_offset =
        (uint32_t)(sizeof *self + sizeof(float) * self->stride * (PQ_FACTOR + self->states) +
                   PQ_HARMONICS_WORK_BYTES(model->order_count, dc, channels));
    self->channel_bytes =
        (uint32_t)(sizeof(pq_harmonics_channel) +
                   sizeof(float) * self->stride * (reopen_all ? 2u + self->states : 1u));
    self->reopen_all = reopen_all != 0;
    self->settle = model->settle != 0;
    self->dc = dc;
    self->cycle_samples = (uint32_t)(model->rate_hz / model->nominal_hz + 0.5f);
    /* A cycle and a half, unless pq_find_steady_gain() finds the time from the steady-state gain.
     */
    self->settling_samples = self->cycle_samples + self->cycle_samples / 2;
    self->rate_hz = model->rate_hz;
    self->nominal_hz = model->nominal_hz;
    self->nominal_rms = nominal_rms;
    self->noise_pu = model->noise_pu;
    self->variance_weight = 1.0f / pq_max((float)self->cycle_samples, MIN_VARIANCE_SAMPLES);
    self->sample_weight = pq_min(INDEPENDENT_CYCLE_SAMPLES / (float)self->cycle_samples, 1.0f);
    pq_plan_learning(self, self->cycle_samples);
    set_model(self, model);
    if (self->settle) pq_find_steady_gain(self);
    pq_adopt_steady_gain(self);
    return PQ_OK;
}

PQ_SMALL pq_status pq_harmonics_init_model(pq_harmonics *self, size_t bytes, const pq_model *model,
                                           uint32_t channels, float nominal_rms, int reopen_all)
{
    const pq_status status = set_up(self, bytes, model, channels, nominal_rms, reopen_all);

    if (status != PQ_OK) return status;
    if (pq_can_start_from_fit(self)) self->fit_samples = self->cycle_samples;
    pq_harmonics_restart(self, 0);
    return PQ_OK;
}

PQ_SMALL size_t pq_harmonics_bytes(const pq_harmonics_config *config)
{
    if (!config || config->quantity > PQ_QUANTITY_CURRENT) return 0;
    if (pq_harmonics_check(&config->model, config->channels, config->nominal_rms) != PQ_OK)
        return 0;
    return PQ_HARMONICS_BYTES(config->model.order_count, config->model.dc != 0, config->channels,
                              config->reopen_all && config->model.settle);
}

pq_status pq_harmonics_init(pq_harmonics *self, size_t bytes, const pq_harmonics_config *config)
{
    pq_status status;

    if (!config) return PQ_ERROR_NULL;
    if (config->quantity > PQ_QUANTITY_CURRENT) return PQ_ERROR_QUANTITY;
    status = set_up(self, bytes, &config->model, config->channels, config->nominal_rms,
                    config->reopen_all && config->model.settle);
    if (status != PQ_OK) return status;
    self->quantity = config->quantity;
    pq_harmonics_restart(self, 0);
    return PQ_OK;
}
