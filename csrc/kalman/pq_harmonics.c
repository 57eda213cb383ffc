#include "pq_factor.h"
#include "pq_harmonics_step.h"
#include "pq_limits.h"

/* The gain has converged when a cycle changes it by under 0.1 %: 0.001^2, as squares are
 * compared. */
#define GAIN_TOLERANCE_SQUARED 1e-6f
/* Neither the search for the steady-state gain nor the start-up runs for longer than this. */
#define MAX_CONVERGENCE_CYCLES 100u
/* A channel stays reopened for a time within these bounds, whatever the steady-state gain. */
#define MIN_SETTLING_CYCLES 0.5f
#define MAX_SETTLING_CYCLES 8.0f
/* This keeps a model with no process noise from dividing by a gain of zero. */
#define MIN_GAIN 1e-9f
/* The innovation variance is averaged over a cycle, or over this many samples if that is more. */
#define MIN_VARIANCE_SAMPLES 32.0f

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

static void factor_step(pq_harmonics *self, int predict, int with_process_noise)
{
    pq_harmonics_factor_step(self, pq_harmonics_vector(self, PQ_FACTOR),
                             pq_harmonics_vector(self, PQ_GAIN), self->noise_pu, predict,
                             with_process_noise);
}

static float sum_of_squares(const pq_harmonics *self, size_t which)
{
    const float *vector = pq_harmonics_vector(self, which);
    float sum = 0.0f;

    for (size_t j = 0; j < self->states; j++) sum += vector[j] * vector[j];
    return sum;
}

static void reset_factor(pq_harmonics *self)
{
    const float *deviation = pq_harmonics_vector(self, PQ_INITIAL_DEVIATION);
    volatile float *u = pq_harmonics_vector(self, PQ_FACTOR);

    for (size_t k = 0; k < self->states; k++, u += self->stride)
        for (size_t j = k; j < self->states; j++) u[j] = j == k ? deviation[k] : 0.0f;
}

/* Runs the full recursion until the gain is steady, and sets the settling time from it. */
static void converge(pq_harmonics *self)
{
    const float *gain = pq_harmonics_vector(self, PQ_GAIN);
    float *steady_gain = pq_harmonics_vector(self, PQ_STEADY_GAIN);
    float cycle = (float)self->cycle_samples;

    reset_factor(self);
    for (uint32_t cycles = 0; cycles < MAX_CONVERGENCE_CYCLES; cycles++) {
        float change_squared = 0.0f;

        for (uint32_t k = 0; k < self->cycle_samples; k++) factor_step(self, cycles || k, 1);
        for (size_t j = 0; j < self->states; j++) {
            change_squared += (gain[j] - steady_gain[j]) * (gain[j] - steady_gain[j]);
            steady_gain[j] = gain[j];
        }
        if (change_squared <= GAIN_TOLERANCE_SQUARED * sum_of_squares(self, PQ_GAIN)) break;
    }
    /* After n samples a reopened phasor's gain is about 2 / n. The channel has settled when that
     * has fallen to the steady-state gain. */
    self->settling_samples = (uint32_t)pq_clamp(
        2.0f / pq_max(gain[0], MIN_GAIN), MIN_SETTLING_CYCLES * cycle, MAX_SETTLING_CYCLES * cycle);
}

/* The start-up lasts at least a cycle, and until its gain has fallen to the steady-state one. */
static int startup_is_over(const pq_harmonics *self)
{
    if (!self->settle) return self->startup_samples >= self->settling_samples;
    return self->startup_samples >= self->cycle_samples &&
           (sum_of_squares(self, PQ_GAIN) <= sum_of_squares(self, PQ_STEADY_GAIN) ||
            self->startup_samples >= MAX_CONVERGENCE_CYCLES * self->cycle_samples);
}

void pq_harmonics_update_gain(pq_harmonics *self)
{
    volatile float *gain = pq_harmonics_vector(self, PQ_GAIN);
    float sum = 0.0f;

    if (self->starting && startup_is_over(self)) self->starting = 0;
    if (self->starting || !self->settle) {
        factor_step(self, self->startup_samples > 0, !self->settle);
        self->startup_samples += self->starting;
    } else {
        for (size_t j = 0; j < self->states; j++)
            gain[j] = pq_harmonics_vector(self, PQ_STEADY_GAIN)[j];
    }
    for (size_t j = 0; j < self->states; j += 2) sum += gain[j];
    self->gain_sum = sum;
}

void pq_harmonics_set_frequency(pq_harmonics *self, float hz)
{
    const float *orders = pq_harmonics_vector(self, PQ_ORDERS);
    float *rotation_cos = pq_harmonics_vector(self, PQ_ROTATION_COS),
          *rotation_sin = pq_harmonics_vector(self, PQ_ROTATION_SIN);

    self->turns_per_sample = pq_clamp(hz, (1.0f - PQ_FREQUENCY_SPAN) * self->nominal_hz,
                                      (1.0f + PQ_FREQUENCY_SPAN) * self->nominal_hz) /
                             self->rate_hz;
    for (size_t i = 0; i < self->order_count; i++) {
        pq_rotation step = pq_sincos(orders[i] * self->turns_per_sample);
        rotation_cos[2 * i] = rotation_cos[2 * i + 1] = step.cos;
        rotation_sin[2 * i] = -step.sin;
        rotation_sin[2 * i + 1] = step.sin;
    }
}

void pq_harmonics_restart(pq_harmonics *self, int clear_states)
{
    reset_factor(self);
    self->startup_samples = 0;
    self->starting = 1;
    for (size_t c = 0; c < self->channels; c++) {
        pq_harmonics_channel *channel = pq_harmonics_at(self, c);
        volatile float *x = pq_harmonics_states(channel);

        channel->samples_since_change = self->settling_samples;
        pq_harmonics_reset_cusum(channel);
        if (!clear_states) continue;
        channel->predicted = 0.0f;
        for (size_t j = 0; j < self->stride; j++) x[j] = 0.0f;
    }
}

static void set_model(pq_harmonics *self, const pq_model *model)
{
    const size_t dc_index = 2 * self->order_count;

    for (size_t j = 0; j < self->states; j++) {
        float deviation = j < dc_index ? model->initial_deviation_pu[j] : 0.0f;
        pq_harmonics_vector(self, PQ_PROCESS_DEVIATION)[j] = pq_model_process(model, j);
        pq_harmonics_vector(self, PQ_INITIAL_DEVIATION)[j] =
            deviation >= PQ_TINY ? deviation : 1.0f;
        if (j < self->order_count) pq_harmonics_vector(self, PQ_ORDERS)[j] = model->orders[j];
    }
    if (self->dc) {
        /* At each sample the level gains the slope, which is per cycle, and the slope decays. */
        pq_harmonics_vector(self, PQ_ROTATION_COS)[dc_index] = 1.0f;
        pq_harmonics_vector(self, PQ_ROTATION_COS)[dc_index + 1] =
            pq_exp(-model->dc_decay_per_s / self->rate_hz);
        pq_harmonics_vector(self, PQ_ROTATION_SIN)[dc_index] = self->nominal_hz / self->rate_hz;
    }
    pq_harmonics_set_frequency(self, pq_model_start_hz(model));
    for (size_t c = 0; c < self->channels; c++) {
        pq_harmonics_channel *channel = pq_harmonics_at(self, c);
        float *x = pq_harmonics_states(channel);

        for (size_t j = 0; j < dc_index; j++) x[j] = pq_flush(model->initial_pu[j]);
        for (size_t j = 0; j < dc_index; j += 2) channel->predicted += x[j];
    }
}

pq_status pq_harmonics_check(const pq_model *model, uint32_t channels, float nominal_rms)
{
    const pq_status status = pq_model_check(model);

    if (status != PQ_OK) return status;
    if (channels < 1 || channels > PQ_HARMONICS_MAX_CHANNELS) return PQ_ERROR_CHANNELS;
    return pq_within(nominal_rms, PQ_MIN_NOMINAL_RMS, PQ_MAX_NOMINAL_RMS) ? PQ_OK
                                                                          : PQ_ERROR_NOMINAL_RMS;
}

pq_status pq_harmonics_init_model(pq_harmonics *self, size_t bytes, const pq_model *model,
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
    self->channel_floats = self->stride * (reopen_all ? 2u + self->states : 1u);
    self->settle = model->settle != 0;
    self->dc = dc;
    self->cycle_samples = (uint32_t)(model->rate_hz / model->nominal_hz + 0.5f);
    /* A cycle and a half, unless converge() finds the time from the steady-state gain. */
    self->settling_samples = self->cycle_samples + self->cycle_samples / 2;
    self->rate_hz = model->rate_hz;
    self->nominal_hz = model->nominal_hz;
    self->nominal_rms = nominal_rms;
    self->noise_pu = model->noise_pu;
    self->variance_weight = 1.0f / pq_max((float)self->cycle_samples, MIN_VARIANCE_SAMPLES);
    set_model(self, model);
    if (self->settle) converge(self);
    pq_harmonics_restart(self, 0);
    return PQ_OK;
}

size_t pq_harmonics_bytes(const pq_harmonics_config *config)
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
    status =
        pq_harmonics_init_model(self, bytes, &config->model, config->channels, config->nominal_rms,
                                config->reopen_all && config->model.settle);
    if (status == PQ_OK) self->quantity = config->quantity;
    return status;
}

void pq_harmonics_read(const pq_harmonics *self, size_t channel, float nominal_rms, float *phasors,
                       float *dc)
{
    const float *rotation_cos = pq_harmonics_vector(self, PQ_ROTATION_COS);
    const float *rotation_sin = pq_harmonics_vector(self, PQ_ROTATION_SIN);
    const float *x = pq_harmonics_states(pq_harmonics_at(self, channel));
    const size_t dc_index = 2 * self->order_count;

    /* The states are already turned to the next sample: turn them back. */
    for (size_t j = 0; phasors && j < dc_index; j++)
        phasors[j] = pq_flush(rotation_cos[j] * x[j] - rotation_sin[j] * x[j ^ 1]) * nominal_rms;
    if (!dc) return;
    *dc = self->dc ? pq_flush(x[dc_index] -
                              rotation_sin[dc_index] * x[dc_index + 1] / rotation_cos[dc_index + 1])
                   : 0.0f;
    *dc *= PQ_SQRT2 * nominal_rms;
}

const float *pq_harmonics_gain(const pq_harmonics *self)
{
    return pq_harmonics_vector(self, PQ_GAIN);
}

const float *pq_harmonics_factor(const pq_harmonics *self)
{
    return pq_harmonics_vector(self, PQ_FACTOR);
}
