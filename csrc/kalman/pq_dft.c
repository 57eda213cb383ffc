#include "pq_dft.h"

#include "pq_math.h"

#define WINDOW_SPAN 0x80000000u
#define SPAN_WEIGHT (1.0f / 2147483648.0f)
#define LONGEST_WINDOW 0x100000u
#define MOST_SAMPLES 0x4000000u /* in the window over all channels, so sizes fit 32 bits */

typedef struct {
    pq_phasors *model;
    uint32_t states, channels, inputs;
    uint32_t *bin, *ring_step;
    float *edge_basis, *edge, *older, *newer, *leak, *ring;
} parts;

static void locate(pq_dft *self, parts *p)
{
    p->model = pq_dft_model(self);
    p->states = pq_phasors_states(p->model);
    p->channels = p->model->channels;
    p->inputs = p->channels + 2u;
    p->bin = pq_phasors_end(p->model);
    p->ring_step = p->bin + p->model->order_count;
    p->edge_basis = (float *)(p->ring_step + self->capacity);
    p->edge = p->edge_basis + p->states;
    p->older = p->edge + p->inputs;
    p->newer = p->older + p->inputs * p->states;
    p->leak = p->newer + p->inputs * p->states;
    p->ring = p->leak + 2u * p->states;
}

static uint32_t window_of(const pq_dft_config *config)
{
    float exact = (float)config->cycles * (config->model.rate_hz / config->model.nominal_hz);
    uint32_t whole = (uint32_t)exact;
    return (float)whole < exact ? whole + 1u : whole;
}

static pq_status check(const pq_dft_config *config)
{
    pq_status status = config ? pq_phasors_check(&config->model) : PQ_ERROR_NULL;
    uint32_t i;

    if (status != PQ_OK) return status;
    if (config->cycles - 1u >= 100u || window_of(config) > LONGEST_WINDOW ||
        window_of(config) * config->model.channels > MOST_SAMPLES)
        return PQ_ERROR_WINDOW;
    for (i = 0; i < config->model.order_count; i++) {
        float bin = config->model.orders[i] * (float)config->cycles;
        if (pq_abs(bin - pq_round(bin)) > 1e-3f) return PQ_ERROR_WINDOW;
    }
    return PQ_OK;
}

size_t pq_dft_bytes(const pq_dft_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_DFT_BYTES(config->model.channels, config->model.order_count, window_of(config));
}

pq_status pq_dft_init(pq_dft *self, size_t bytes, const pq_dft_config *config)
{
    pq_status status = check(config);
    parts p;
    uint32_t i;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_dft_bytes(config));
    if (status != PQ_OK) return status;
    self->capacity = (uint32_t)PQ_DFT_CAPACITY(window_of(config));
    self->cycles = config->cycles;
    pq_phasors_start(pq_dft_model(self), &config->model);
    locate(self, &p);
    p.model->settling = window_of(config);
    p.edge_basis[p.states - 2u] = 1.0f;
    for (i = 0; i < config->model.order_count; i++)
        p.bin[i] = (uint32_t)pq_round(config->model.orders[i] * (float)config->cycles);
    return PQ_OK;
}

static void accumulate(float *sums, const float *basis, float weighted, uint32_t states)
{
    uint32_t i;
    for (i = 0; i < states; i++) sums[i] = pq_flush(sums[i] + weighted * basis[i]);
}

/* Takes the oldest sample out of the sums. It stays as the window's edge. */
static void drop_oldest(pq_dft *self, const parts *p)
{
    uint32_t step = p->ring_step[self->oldest], phase = self->phase - 2u * self->span, i;

    if (!self->older_count) {
        for (i = 0; i < p->inputs * p->states; i++) {
            p->older[i] = p->newer[i];
            p->newer[i] = 0.0f;
        }
        self->older_count = self->count;
    }
    /* The phase is that of the last sample; the first in the ring is a step into the span. */
    for (i = 0; i < p->model->order_count; i++)
        pq_phasors_project(p->bin[i] * (phase + 2u * step), p->edge_basis + 2u * i);
    for (i = 0; i < p->inputs; i++) {
        p->edge[i] = i < p->channels ? p->ring[self->oldest * p->channels + i]
                                     : p->edge_basis[i - p->channels];
        accumulate(p->older + i * p->states, p->edge_basis,
                   -((float)step * SPAN_WEIGHT * p->edge[i]), p->states);
    }
    self->span -= step;
    self->oldest = (self->oldest + 1u) % self->capacity;
    self->older_count--;
    self->count--;
}

static void add_newest(pq_dft *self, const parts *p, const float *samples, uint32_t step)
{
    uint32_t slot = (self->oldest + self->count) % self->capacity, i;
    const float *basis = pq_phasors_basis(p->model);
    float weight = (float)step * SPAN_WEIGHT;

    self->phase += 2u * step;
    for (i = 0; i < p->model->order_count; i++)
        pq_phasors_phase(p->model)[i] = p->bin[i] * self->phase;
    pq_phasors_predict(p->model);
    for (i = 0; i < p->channels; i++) {
        float sample = samples[i] * p->model->per_unit;
        if (!(pq_abs(sample) <= PQ_PHASORS_LARGEST_PU))
            sample = pq_clamp(pq_phasors_fitted(p->model, i), -PQ_PHASORS_LARGEST_PU,
                              PQ_PHASORS_LARGEST_PU);
        sample = pq_flush(sample);
        p->ring[slot * p->channels + i] = sample;
        accumulate(p->newer + i * p->states, basis, weight * sample, p->states);
    }
    for (i = 0; i < 2u; i++)
        accumulate(p->newer + (p->channels + i) * p->states, basis, weight * basis[i], p->states);
    p->ring_step[slot] = step;
    self->span += step;
    self->count++;
}

static void transform(const pq_dft *self, const parts *p, uint32_t input, float *x)
{
    float edge = (float)(WINDOW_SPAN - self->span) * SPAN_WEIGHT * p->edge[input];
    uint32_t i;

    for (i = 0; i < p->states; i++) {
        uint32_t at = input * p->states + i;
        float sum = pq_flush(p->older[at] + p->newer[at] + edge * p->edge_basis[i]);
        x[i] = i < p->states - 2u ? 2.0f * sum : sum;
    }
}

/* Finds the fundamental whose transform is x's first pair, and takes the rest of that out. */
static void remove_leak(const parts *p, float *x)
{
    const float *cosine = p->leak, *sine = p->leak + p->states;
    float determinant = pq_max(cosine[0] * sine[1] - cosine[1] * sine[0], 0.25f);
    float real = pq_flush((x[0] * sine[1] - x[1] * sine[0]) / determinant);
    float imag = pq_flush((x[1] * cosine[0] - x[0] * cosine[1]) / determinant);
    uint32_t i;

    x[0] = real;
    x[1] = imag;
    for (i = 2; i < p->states; i++) x[i] = pq_flush(x[i] - (real * cosine[i] + imag * sine[i]));
}

void pq_dft_process(pq_dft *self, const float *samples, size_t count, const pq_phasors_output *out)
{
    uint32_t step = pq_phasors_half_step(pq_dft_model(self), 1.0f / (float)self->cycles);
    uint32_t channel;
    size_t row;
    parts p;

    locate(self, &p);
    for (row = 0; row < count; row++, samples += p.channels) {
        add_newest(self, &p, samples, step);
        while (self->span > WINDOW_SPAN) drop_oldest(self, &p);
        transform(self, &p, p.channels, p.leak);
        transform(self, &p, p.channels + 1u, p.leak + p.states);
        for (channel = 0; channel < p.channels; channel++) {
            float *x = pq_phasors_estimate(p.model, channel);
            int good = pq_abs(samples[channel] * p.model->per_unit) <= PQ_PHASORS_LARGEST_PU;

            transform(self, &p, channel, x);
            if (!p.model->settling) remove_leak(&p, x);
            pq_phasors_report(p.model, channel, good ? 0u : PQ_FLAG_BAD_SAMPLE, row, out);
        }
        pq_phasors_advance(p.model);
    }
}
