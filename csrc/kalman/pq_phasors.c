#include "pq_phasors.h"

#include "pq_math.h"

#define LARGEST_STATE_PU 1e10f

pq_status pq_phasors_check(const pq_phasors_config *config)
{
    pq_status status = pq_check_rate(config->rate_hz, config->nominal_hz);
    uint32_t i, j;

    if (status != PQ_OK) return status;
    if (!pq_within(config->nominal_rms, 1e-12f, 1e12f)) return PQ_ERROR_NOMINAL_RMS;
    if (config->channels - 1u >= PQ_PHASORS_MAX_CHANNELS) return PQ_ERROR_CHANNELS;
    if (config->order_count - 1u >= PQ_PHASORS_MAX_ORDERS) return PQ_ERROR_ORDER_COUNT;
    if (config->orders[0] != 1.0f) return PQ_ERROR_NO_FUNDAMENTAL;
    for (i = 1; i < config->order_count; i++) {
        float order = config->orders[i];
        if (!(order >= 0.01f && order * config->nominal_hz < 0.5f * config->rate_hz))
            return PQ_ERROR_ORDER;
        for (j = 0; j < i; j++)
            if (config->orders[j] == order) return PQ_ERROR_ORDER_REPEATED;
    }
    return PQ_OK;
}

void pq_phasors_start(pq_phasors *self, const pq_phasors_config *config)
{
    float cycle = config->rate_hz / config->nominal_hz, gap = 1.0f;
    uint32_t i, j;

    self->channels = config->channels;
    self->order_count = config->order_count;
    for (i = 0; i < config->order_count; i++) {
        float order = config->orders[i];
        pq_phasors_orders(self)[i] = order;
        gap = pq_min(gap, order);
        for (j = 0; j < i; j++) gap = pq_min(gap, pq_abs(order - config->orders[j]));
    }
    /* One beat of the two nearest orders, and a cycle more. */
    self->settling = (uint32_t)(cycle * (1.0f + 1.0f / pq_max(gap, 0.01f)));
    self->period = (uint32_t)(cycle + 0.5f);
    self->rate_hz = config->rate_hz;
    self->nominal_hz = self->measured_hz = config->nominal_hz;
    self->nominal_rms = config->nominal_rms;
    self->per_unit = 1.0f / (PQ_SQRT2 * config->nominal_rms);
    self->sample_cycles = config->nominal_hz / config->rate_hz;
    pq_phasors_basis(self)[2u * self->order_count] = 1.0f;
    pq_phasors_set_frequency(self, config->nominal_hz);
}

uint32_t pq_phasors_half_step(const pq_phasors *self, float order)
{
    return (uint32_t)(order * (self->model_hz / self->rate_hz) * 2147483648.0f + 0.5f);
}

void pq_phasors_set_frequency(pq_phasors *self, float hz)
{
    uint32_t *step = pq_phasors_phase(self) + self->order_count, i;

    if (hz != hz) return;
    self->model_hz = pq_clamp(hz, 0.5f * self->nominal_hz, 2.0f * self->nominal_hz);
    for (i = 0; i < self->order_count; i++)
        step[i] = 2u * pq_phasors_half_step(self, pq_phasors_orders(self)[i]);
}

void pq_phasors_project(uint32_t phase, float *pair)
{
    pq_rotation angle = pq_sincos((float)(phase >> 8) * (1.0f / 16777216.0f));
    pair[0] = angle.cos;
    pair[1] = -angle.sin;
}

void pq_phasors_predict(pq_phasors *self)
{
    uint32_t i;

    for (i = 0; i < self->order_count; i++)
        pq_phasors_project(pq_phasors_phase(self)[i], pq_phasors_basis(self) + 2u * i);
    for (i = 0; i < self->channels; i++) {
        float *dc = pq_phasors_estimate(self, i) + 2u * self->order_count;
        dc[0] = pq_flush(dc[0] + self->sample_cycles * dc[1]);
    }
}

float pq_phasors_fitted(pq_phasors *self, uint32_t channel)
{
    const float *basis = pq_phasors_basis(self), *estimate = pq_phasors_estimate(self, channel);
    float sum = 0.0f;
    uint32_t i;

    for (i = 0; i < pq_phasors_states(self); i++) sum += basis[i] * estimate[i];
    return pq_flush(sum);
}

void pq_phasors_report(pq_phasors *self, uint32_t channel, uint32_t flags, size_t row,
                       const pq_phasors_output *out)
{
    const float *basis = pq_phasors_basis(self), *x = pq_phasors_estimate(self, channel);
    float amplitude, rms = self->nominal_rms, peak = PQ_SQRT2 * rms;
    size_t at = row * self->channels + channel;
    uint32_t pairs = 2u * self->order_count, i;

    if (!out) return;
    amplitude = pq_sqrt(x[0] * x[0] + x[1] * x[1]);
    if (self->settling) flags |= PQ_FLAG_SETTLING;
    if (amplitude < PQ_PHASORS_DEAD_PU) flags |= PQ_FLAG_DEAD;
    if (out->fitted) out->fitted[at] = peak * pq_phasors_fitted(self, channel);
    if (out->fundamental_rms) out->fundamental_rms[at] = rms * amplitude;
    if (out->flags) out->flags[at] = (uint8_t)flags;
    if (out->dc) out->dc[at] = peak * x[pairs];
    for (i = 0; out->phasors && i < pairs; i += 2) {
        float *phasor = out->phasors + at * pairs + i;
        phasor[0] = rms * pq_flush(x[i] * basis[i] + x[i + 1] * basis[i + 1]);
        phasor[1] = rms * pq_flush(x[i + 1] * basis[i] - x[i] * basis[i + 1]);
    }
}

/* The angle between each fundamental and itself a period ago, weighted by their power. */
static void measure_frequency(pq_phasors *self)
{
    float *last = pq_phasors_estimate(self, self->channels), along = 0.0f, across = 0.0f;
    uint32_t channel;

    for (channel = 0; channel < self->channels; channel++, last += 2) {
        const float *now = pq_phasors_estimate(self, channel);
        along += now[0] * last[0] + now[1] * last[1];
        across += now[1] * last[0] - now[0] * last[1];
        last[0] = self->settling ? 0.0f : now[0];
        last[1] = self->settling ? 0.0f : now[1];
    }
    if (pq_abs(along) + pq_abs(across) >= PQ_PHASORS_DEAD_PU * PQ_PHASORS_DEAD_PU) {
        float drift = self->rate_hz * (pq_atan2(across, along) / PQ_TWO_PI);
        self->measured_hz = self->nominal_hz + (self->offset_sum_hz + drift) / (float)self->period;
    }
    self->offset_sum_hz = 0.0f;
    self->tick = 0;
}

void pq_phasors_advance(pq_phasors *self)
{
    uint32_t *phase = pq_phasors_phase(self), i;

    for (i = 0; i < self->order_count; i++) phase[i] += phase[self->order_count + i];
    if (self->settling) self->settling--;
    self->offset_sum_hz += self->model_hz - self->nominal_hz;
    if (++self->tick == self->period) measure_frequency(self);
}

void pq_phasors_correct(pq_phasors *self, const float *gain, const float *samples, size_t row,
                        const pq_phasors_output *out)
{
    uint32_t states = pq_phasors_states(self), channel, i;

    for (channel = 0; channel < self->channels; channel++) {
        float *x = pq_phasors_estimate(self, channel);
        float sample = samples[row * self->channels + channel] * self->per_unit;
        int good = pq_abs(sample) <= PQ_PHASORS_LARGEST_PU;

        if (good) {
            float innovation = pq_flush(sample - pq_phasors_fitted(self, channel));
            for (i = 0; i < states; i++) {
                float moved = pq_flush(x[i] + gain[i] * innovation);
                x[i] = pq_clamp(moved, -LARGEST_STATE_PU, LARGEST_STATE_PU);
            }
        } else {
            x[states - 1u] = 0.0f; /* or the level would run away over a long gap */
        }
        pq_phasors_report(self, channel, good ? 0u : PQ_FLAG_BAD_SAMPLE, row, out);
    }
    pq_phasors_advance(self);
}
