#define PQ_NO_FUSION 1
#include "pq_factor.h"
#include "pq_harmonics_step.h"
#include "pq_limits.h"
#include "pq_steady_gain.h"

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
/* At more samples a cycle than this, neighbouring errors are seldom independent: they are notches
 * and high orders. The extra samples are not counted as evidence. */
#define INDEPENDENT_CYCLE_SAMPLES 256.0f
/* After its first cycle, the start-up learns the noise for a third of a cycle, which holds one of
 * a six-pulse bridge's notches. It takes at least a sample for each state, and this many more. */
#define LEARNING_CYCLE_DIVISOR 3u
#define NOISE_LEARNING_SAMPLES 16u
/* pq_harmonics_follow_frequency() renews every rotation within this many calls. */
#define ROTATION_SLICES 6u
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

PQ_SMALL static void reset_factor(pq_harmonics *self)
{
    const float *deviation = pq_harmonics_vector(self, PQ_INITIAL_DEVIATION);
    volatile float *u = pq_harmonics_vector(self, PQ_FACTOR);

    for (size_t k = 0; k < self->states; k++, u += self->stride)
        for (size_t j = k; j < self->states; j++) u[j] = j == k ? deviation[k] : 0.0f;
}

/* Runs the full recursion until the gain is steady. */
static void converge(pq_harmonics *self)
{
    const float *gain = pq_harmonics_vector(self, PQ_GAIN);
    float *steady_gain = pq_harmonics_vector(self, PQ_STEADY_GAIN);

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
}

static void find_steady_gain(pq_harmonics *self)
{
    const float cycle = (float)self->cycle_samples;

    if (!pq_steady_gain_solve(self)) converge(self);
    /* After n samples a reopened phasor's gain is about 2 / n. The channel has settled when that
     * has fallen to the steady-state gain. */
    self->settling_samples =
        (uint32_t)pq_clamp(2.0f / pq_max(pq_harmonics_vector(self, PQ_STEADY_GAIN)[0], MIN_GAIN),
                           MIN_SETTLING_CYCLES * cycle, MAX_SETTLING_CYCLES * cycle);
}

/* The start-up lasts at least a cycle, and until its gain has fallen to the steady-state one. */
static int startup_is_over(const pq_harmonics *self)
{
    if (!self->settle) return self->startup_samples >= self->settling_samples;
    return self->startup_samples >= self->cycle_samples &&
           (sum_of_squares(self, PQ_GAIN) <= sum_of_squares(self, PQ_STEADY_GAIN) ||
            self->startup_samples >= MAX_CONVERGENCE_CYCLES * self->cycle_samples);
}

/* F K for the pair of states at `j`. */
PQ_INLINE void turn_gain(const pq_harmonics *self, size_t j)
{
    const float *rotation_cos = pq_harmonics_vector(self, PQ_ROTATION_COS) + j;
    const float *rotation_sin = rotation_cos + self->stride;
    const float *gain = pq_harmonics_vector(self, PQ_GAIN) + j, real = gain[0], imag = gain[1];
    float *turned = pq_harmonics_vector(self, PQ_TURNED_GAIN) + j;

    turned[0] = rotation_cos[0] * real + rotation_sin[0] * imag;
    turned[1] = rotation_cos[1] * imag + rotation_sin[1] * real;
}

/* H times a vector. */
static float measured_sum(const pq_harmonics *self, size_t which)
{
    const float *vector = pq_harmonics_vector(self, which);
    float sum = 0.0f;

    for (size_t j = 0; j < self->states; j += 2) sum += vector[j];
    return pq_flush(sum);
}

/* Call when PQ_GAIN has changed. */
PQ_SMALL static void adopt_gain(pq_harmonics *self)
{
    for (size_t j = 0; j < self->states; j += 2) turn_gain(self, j);
    self->gain_sum = measured_sum(self, PQ_GAIN);
    self->turned_gain_sum = measured_sum(self, PQ_TURNED_GAIN);
}

PQ_SMALL static void adopt_steady_gain(pq_harmonics *self)
{
    volatile float *gain = pq_harmonics_vector(self, PQ_GAIN);

    for (size_t j = 0; j < self->states; j++)
        gain[j] = pq_harmonics_vector(self, PQ_STEADY_GAIN)[j];
    adopt_gain(self);
}

static void set_rotation(pq_harmonics *self, size_t order)
{
    const pq_rotation step =
        pq_sincos(pq_harmonics_vector(self, PQ_ORDERS)[order] * self->turns_per_sample);
    float *rotation_cos = pq_harmonics_vector(self, PQ_ROTATION_COS) + 2 * order;
    float *rotation_sin = rotation_cos + self->stride;

    rotation_cos[0] = rotation_cos[1] = step.cos;
    rotation_sin[0] = -step.sin;
    rotation_sin[1] = step.sin;
    turn_gain(self, 2 * order);
}

/* Renews the rotations of so many of the harmonics, the oldest first. */
static void renew_rotations(pq_harmonics *self, uint32_t count)
{
    for (; count; count--) {
        self->renewed_order =
            self->renewed_order + 1u < self->order_count ? self->renewed_order + 1u : 1u;
        set_rotation(self, self->renewed_order);
    }
    self->turned_gain_sum = measured_sum(self, PQ_TURNED_GAIN);
}

static uint32_t rotations_in_a_slice(const pq_harmonics *self)
{
    return (self->order_count - 1u + ROTATION_SLICES - 1u) / ROTATION_SLICES;
}

static void set_fundamental(pq_harmonics *self, float hz)
{
    self->turns_per_sample = pq_clamp(hz, (1.0f - PQ_FREQUENCY_SPAN) * self->nominal_hz,
                                      (1.0f + PQ_FREQUENCY_SPAN) * self->nominal_hz) /
                             self->rate_hz;
    self->segments_per_sample = (float)PQ_GUARD_SEGMENTS * self->turns_per_sample;
    set_rotation(self, 0);
}

static void set_every_rotation(pq_harmonics *self, float hz)
{
    set_fundamental(self, hz);
    renew_rotations(self, self->order_count - 1u);
}

void pq_harmonics_set_frequency(pq_harmonics *self, float hz)
{
    if (hz != hz) return;
    set_every_rotation(self, hz);
}

void pq_harmonics_follow_frequency(pq_harmonics *self, float hz)
{
    set_fundamental(self, hz);
    renew_rotations(self, rotations_in_a_slice(self));
}

void pq_harmonics_hold_frequency(pq_harmonics *self)
{
    const float nominal = (float)PQ_GUARD_SEGMENTS * self->nominal_hz / self->rate_hz;

    self->segments_per_sample =
        pq_clamp(self->segments_per_sample, (1.0f - HELD_FREQUENCY_SPAN) * nominal,
                 (1.0f + HELD_FREQUENCY_SPAN) * nominal);
}

/* Sets the length of a start-up whose first cycle has so many samples. */
static void plan_learning(pq_harmonics *self, uint32_t first_cycle_samples)
{
    const uint32_t part = self->cycle_samples / LEARNING_CYCLE_DIVISOR;
    const uint32_t least = self->states + NOISE_LEARNING_SAMPLES;

    self->learning_samples = first_cycle_samples + (part > least ? part : least);
}

/* A frame of the start-up that begins with a fit. That lasts a cycle at the present frequency,
 * which the rotations catch up with in its first frames. */
static void count_fit(pq_harmonics *self)
{
    if (self->startup_samples == 0) {
        self->fit_samples = (uint32_t)(1.0f / self->turns_per_sample) + 1u;
        plan_learning(self, self->fit_samples);
    }
    if (self->startup_samples < ROTATION_SLICES) renew_rotations(self, rotations_in_a_slice(self));
    if (self->startup_samples < self->learning_samples) self->startup_samples++;
    else self->starting = 0;
}

PQ_SMALL void pq_harmonics_update_gain(pq_harmonics *self)
{
    if (self->fit_samples) {
        count_fit(self);
        return;
    }
    if (self->starting && startup_is_over(self)) self->starting = 0;
    if (self->starting || !self->settle) {
        factor_step(self, self->startup_samples > 0, !self->settle);
        self->startup_samples += self->starting;
        adopt_gain(self);
    } else {
        adopt_steady_gain(self);
    }
}

PQ_SMALL void pq_harmonics_restart(pq_harmonics *self, int clear_states)
{
    if (!self->fit_samples) reset_factor(self);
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
    set_every_rotation(self, pq_model_start_hz(model));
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

/* A cycle's DFT is the least-squares fit only of whole orders, and only from a wide prior. */
static int can_start_from_fit(const pq_harmonics *self)
{
    for (size_t j = 0; j < self->states; j++)
        if (pq_harmonics_vector(self, PQ_INITIAL_DEVIATION)[j] != 1.0f) return 0;
    return self->settle && self->whole_orders;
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
    /* A cycle and a half, unless find_steady_gain() finds the time from the steady-state gain. */
    self->settling_samples = self->cycle_samples + self->cycle_samples / 2;
    self->rate_hz = model->rate_hz;
    self->nominal_hz = model->nominal_hz;
    self->nominal_rms = nominal_rms;
    self->noise_pu = model->noise_pu;
    self->variance_weight = 1.0f / pq_max((float)self->cycle_samples, MIN_VARIANCE_SAMPLES);
    self->sample_weight = pq_min(INDEPENDENT_CYCLE_SAMPLES / (float)self->cycle_samples, 1.0f);
    plan_learning(self, self->cycle_samples);
    set_model(self, model);
    if (self->settle) find_steady_gain(self);
    adopt_steady_gain(self);
    return PQ_OK;
}

PQ_SMALL pq_status pq_harmonics_init_model(pq_harmonics *self, size_t bytes, const pq_model *model,
                                           uint32_t channels, float nominal_rms, int reopen_all)
{
    const pq_status status = set_up(self, bytes, model, channels, nominal_rms, reopen_all);

    if (status != PQ_OK) return status;
    if (can_start_from_fit(self)) self->fit_samples = self->cycle_samples;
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
