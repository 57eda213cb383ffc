#include "pq_sine.h"

#include "pq_math.h"

#define NOISE_VARIANCE 1e-4f /* R0. Only its ratio to Q and to the unit prior of eq. 20 matters */
#define LARGEST_PU 100.0f
enum { AMPLITUDE, PHASE, FREQUENCY };

static pq_status check(const pq_sine_config *config)
{
    pq_status status = config ? pq_check_rate(config->rate_hz, config->nominal_hz) : PQ_ERROR_NULL;

    if (status != PQ_OK) return status;
    if (!pq_within(config->nominal_rms, 1e-12f, 1e12f)) return PQ_ERROR_NOMINAL_RMS;
    return pq_within(config->memory_cycles, 0.05f, 100.0f) ? PQ_OK : PQ_ERROR_PROCESS_NOISE;
}

size_t pq_sine_bytes(const pq_sine_config *config)
{
    return check(config) == PQ_OK ? PQ_SINE_BYTES : 0;
}

pq_status pq_sine_init(pq_sine *self, size_t bytes, const pq_sine_config *config)
{
    pq_status status = check(config);
    float memory, step_hz;

    if (status == PQ_OK) status = pq_claim(self, bytes, PQ_SINE_BYTES);
    if (status != PQ_OK) return status;

    memory = config->memory_cycles * (config->rate_hz / config->nominal_hz);
    self->nominal_hz = config->nominal_hz;
    self->per_unit = 1.0f / (PQ_SQRT2 * config->nominal_rms);
    self->radians_per_hz = PQ_TWO_PI / config->rate_hz;
    self->settling = (uint32_t)(8.0f * memory);
    /* These give the amplitude's pole and the phase loop's two the same decay. */
    step_hz = 2.0f / (memory * memory * self->radians_per_hz);
    self->amplitude_noise = 2.0f * NOISE_VARIANCE / (memory * memory);
    self->frequency_noise = 2.0f * NOISE_VARIANCE * step_hz * step_hz;
    self->x[AMPLITUDE] = self->d[0] = self->d[1] = self->d[2] = 1.0f;
    return PQ_OK;
}

/* Eq. 14 and 17. With three states, adding Q to U D U' is a few lines (Agee and Turner 1972). */
static void predict(pq_sine *self)
{
    float *d = self->d, *u = self->u, *x = self->x;
    float grown = d[FREQUENCY] + self->frequency_noise, kept = d[FREQUENCY] / grown;
    float rest = self->frequency_noise * kept, phase, apart;

    x[PHASE] += self->radians_per_hz * (self->nominal_hz + x[FREQUENCY]);
    x[PHASE] -= PQ_TWO_PI * pq_round(x[PHASE] / PQ_TWO_PI);
    u[2] += self->radians_per_hz;

    phase = d[PHASE] + rest * u[2] * u[2];
    apart = u[1] - u[0] * u[2];
    d[AMPLITUDE] += rest * (d[PHASE] / phase) * apart * apart + self->amplitude_noise;
    u[0] = pq_flush(u[0] + rest * u[2] * apart / phase);
    u[1] = pq_flush(u[1] * kept);
    u[2] = pq_flush(u[2] * kept);
    /* Silence shows no phase. The caps keep the variances from growing through it. */
    d[AMPLITUDE] = pq_min(d[AMPLITUDE], 1.0f);
    d[PHASE] = pq_min(phase, 1.0f);
    d[FREQUENCY] = pq_min(grown, self->nominal_hz);
}

static void correct(pq_sine *self, float sample)
{
    float *x = self->x, span = 0.25f * self->nominal_hz, h[3], gain[3];
    pq_rotation angle = pq_sincos(x[PHASE] / PQ_TWO_PI);
    float innovation = pq_flush(sample - x[AMPLITUDE] * angle.sin);

    h[AMPLITUDE] = angle.sin;
    h[PHASE] = x[AMPLITUDE] * angle.cos;
    h[FREQUENCY] = 0.0f;
    pq_ud_update(self->u, self->d, 3, h, NOISE_VARIANCE * pq_exp(pq_min(pq_abs(innovation), 10.0f)),
                 gain);
    x[AMPLITUDE] += gain[AMPLITUDE] * innovation;
    x[AMPLITUDE] = pq_flush(pq_clamp(x[AMPLITUDE], -LARGEST_PU, LARGEST_PU));
    x[PHASE] += pq_clamp(gain[PHASE] * innovation, -PQ_PI, PQ_PI);
    x[FREQUENCY] = pq_flush(pq_clamp(x[FREQUENCY] + gain[FREQUENCY] * innovation, -span, span));
}

void pq_sine_process(pq_sine *self, const float *samples, size_t count, const pq_joint_output *out)
{
    for (size_t k = 0; k < count; k++) {
        float sample = samples[k] * self->per_unit;
        uint32_t flags = self->settling ? PQ_FLAG_SETTLING : 0u;

        if (self->settling) self->settling--;
        predict(self);
        if (pq_abs(sample) <= LARGEST_PU) correct(self, sample);
        else flags |= PQ_FLAG_BAD_SAMPLE | PQ_FLAG_HELD;
        if (pq_abs(self->x[AMPLITUDE]) < PQ_PHASORS_DEAD_PU) flags |= PQ_FLAG_DEAD | PQ_FLAG_HELD;
        if (!out) continue;
        if (out->frequency_hz) out->frequency_hz[k] = self->nominal_hz + self->x[FREQUENCY];
        if (out->rocof_hz_s) out->rocof_hz_s[k] = 0.0f;
        if (out->flags) out->flags[k] = (uint8_t)flags;
    }
}
