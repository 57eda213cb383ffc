#include "pq_factor.h"
#include "pq_harmonics_step.h"

#define MOST_CYCLES_TO_CONVERGE 100u

float pq_harmonics_factor_step(const pq_harmonics *self, float *u, float *gain, float noise,
                               int predict, int with_process_noise)
{
    pq_factor factor;

    factor.states = self->states;
    factor.stride = self->stride;
    factor.u = u;
    factor.work = pq_harmonics_vector(self, PQ_FACTOR + self->states);
    factor.gain = gain;
    factor.same = pq_harmonics_vector(self, PQ_SAME);
    factor.cross = pq_harmonics_vector(self, PQ_CROSS);
    factor.process = with_process_noise ? pq_harmonics_vector(self, PQ_PROCESS) : NULL;
    factor.noise = noise;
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
    const float *deviation = pq_harmonics_vector(self, PQ_DEVIATION);
    volatile float *u = pq_harmonics_vector(self, PQ_FACTOR);

    for (size_t k = 0; k < self->states; k++, u += self->stride)
        for (size_t j = k; j < self->states; j++) u[j] = j == k ? deviation[k] : 0.0f;
}

/* Runs the full recursion until a cycle moves the gain by under 0.1 %. */
static void converge(pq_harmonics *self)
{
    const float *gain = pq_harmonics_vector(self, PQ_GAIN);
    float *converged = pq_harmonics_vector(self, PQ_CONVERGED);
    float cycle = (float)self->cycle_samples;

    reset_factor(self);
    for (uint32_t cycles = 0; cycles < MOST_CYCLES_TO_CONVERGE; cycles++) {
        float moved = 0.0f;

        for (uint32_t k = 0; k < self->cycle_samples; k++) factor_step(self, cycles || k, 1);
        for (size_t j = 0; j < self->states; j++) {
            moved += (gain[j] - converged[j]) * (gain[j] - converged[j]);
            converged[j] = gain[j];
        }
        if (moved <= 1e-6f * sum_of_squares(self, PQ_GAIN)) break;
    }
    /* An open phasor's gain falls as 2 / samples. */
    self->open_samples =
        (uint32_t)pq_clamp(2.0f / pq_max(gain[0], 1e-9f), 0.5f * cycle, 8.0f * cycle);
}

static int start_is_over(const pq_harmonics *self)
{
    if (!self->settle) return self->steps >= self->open_samples;
    return self->steps >= self->cycle_samples &&
           (sum_of_squares(self, PQ_GAIN) <= sum_of_squares(self, PQ_CONVERGED) ||
            self->steps >= MOST_CYCLES_TO_CONVERGE * self->cycle_samples);
}

void pq_harmonics_recurse(pq_harmonics *self)
{
    volatile float *gain = pq_harmonics_vector(self, PQ_GAIN);
    float sum = 0.0f;

    if (self->starting && start_is_over(self)) self->starting = 0;
    if (self->starting || !self->settle) {
        factor_step(self, self->steps > 0, !self->settle);
        self->steps += self->starting;
    } else {
        for (size_t j = 0; j < self->states; j++)
            gain[j] = pq_harmonics_vector(self, PQ_CONVERGED)[j];
    }
    for (size_t j = 0; j < self->states; j += 2) sum += gain[j];
    self->gain_sum = sum;
}

void pq_harmonics_set_frequency(pq_harmonics *self, float hz)
{
    const float *orders = pq_harmonics_vector(self, PQ_ORDERS);
    float *same = pq_harmonics_vector(self, PQ_SAME), *cross = pq_harmonics_vector(self, PQ_CROSS);

    self->turns = pq_clamp(hz, (1.0f - PQ_FREQUENCY_SPAN) * self->nominal_hz,
                           (1.0f + PQ_FREQUENCY_SPAN) * self->nominal_hz) /
                  self->rate_hz;
    for (size_t i = 0; i < self->order_count; i++) {
        pq_rotation step = pq_sincos(orders[i] * self->turns);
        same[2 * i] = same[2 * i + 1] = step.cos;
        cross[2 * i] = -step.sin;
        cross[2 * i + 1] = step.sin;
    }
}

void pq_harmonics_restart(pq_harmonics *self, int forget)
{
    reset_factor(self);
    self->steps = 0;
    self->starting = 1;
    for (size_t c = 0; c < self->channels; c++) {
        pq_harmonics_channel *channel = pq_harmonics_at(self, c);
        volatile float *x = pq_harmonics_states(channel);

        channel->age = self->open_samples;
        pq_harmonics_acquit(channel);
        if (!forget) continue;
        channel->predicted = 0.0f;
        for (size_t j = 0; j < self->stride; j++) x[j] = 0.0f;
    }
}

static void set_model(pq_harmonics *self, const pq_model *model)
{
    const size_t level = 2 * self->order_count;

    for (size_t j = 0; j < self->states; j++) {
        float deviation = j < level ? model->initial_deviation_pu[j] : 0.0f;
        pq_harmonics_vector(self, PQ_PROCESS)[j] = pq_model_process(model, j);
        pq_harmonics_vector(self, PQ_DEVIATION)[j] = deviation >= PQ_TINY ? deviation : 1.0f;
        if (j < self->order_count) pq_harmonics_vector(self, PQ_ORDERS)[j] = model->orders[j];
    }
    if (self->dc) {
        pq_harmonics_vector(self, PQ_SAME)[level] = 1.0f;
        pq_harmonics_vector(self, PQ_SAME)[level + 1] =
            pq_exp(-model->dc_decay_per_s / self->rate_hz);
        pq_harmonics_vector(self, PQ_CROSS)[level] = self->nominal_hz / self->rate_hz;
    }
    pq_harmonics_set_frequency(self, pq_model_start_hz(model));
    for (size_t c = 0; c < self->channels; c++) {
        pq_harmonics_channel *channel = pq_harmonics_at(self, c);
        float *x = pq_harmonics_states(channel);

        for (size_t j = 0; j < level; j++) x[j] = pq_flush(model->initial_pu[j]);
        for (size_t j = 0; j < level; j += 2) channel->predicted += x[j];
    }
}

pq_status pq_harmonics_check(const pq_model *model, uint32_t channels, float nominal_rms)
{
    const pq_status status = pq_model_check(model);

    if (status != PQ_OK) return status;
    if (channels < 1 || channels > PQ_HARMONICS_MAX_CHANNELS) return PQ_ERROR_CHANNELS;
    return pq_within(nominal_rms, 1e-12f, 1e12f) ? PQ_OK : PQ_ERROR_NOMINAL_RMS;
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
    self->open_samples = self->cycle_samples + self->cycle_samples / 2;
    self->rate_hz = model->rate_hz;
    self->nominal_hz = model->nominal_hz;
    self->nominal_rms = nominal_rms;
    self->noise_pu = model->noise_pu;
    self->forget = 1.0f / pq_max((float)self->cycle_samples, 32.0f);
    set_model(self, model);
    if (self->settle) converge(self);
    pq_harmonics_restart(self, 0);
    return PQ_OK;
}

size_t pq_harmonics_bytes(const pq_harmonics_config *config)
{
    if (!config) return 0;
    if (pq_harmonics_check(&config->model, config->channels, config->nominal_rms) != PQ_OK)
        return 0;
    return PQ_HARMONICS_BYTES(config->model.order_count, config->model.dc != 0, config->channels,
                              config->reopen_all && config->model.settle);
}

pq_status pq_harmonics_init(pq_harmonics *self, size_t bytes, const pq_harmonics_config *config)
{
    if (!config) return PQ_ERROR_NULL;
    return pq_harmonics_init_model(self, bytes, &config->model, config->channels,
                                   config->nominal_rms, config->reopen_all && config->model.settle);
}

void pq_harmonics_read(const pq_harmonics *self, size_t channel, float nominal_rms, float *phasors,
                       float *dc)
{
    const float *same = pq_harmonics_vector(self, PQ_SAME);
    const float *cross = pq_harmonics_vector(self, PQ_CROSS);
    const float *x = pq_harmonics_states(pq_harmonics_at(self, channel));
    const size_t level = 2 * self->order_count;

    /* The states are already turned to the next sample: turn them back. */
    for (size_t j = 0; phasors && j < level; j++)
        phasors[j] = pq_flush(same[j] * x[j] - cross[j] * x[j ^ 1]) * nominal_rms;
    if (!dc) return;
    *dc = self->dc ? pq_flush(x[level] - cross[level] * x[level + 1] / same[level + 1]) : 0.0f;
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
