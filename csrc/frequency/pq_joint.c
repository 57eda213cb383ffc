#include "pq_joint.h"

#include "pq_math.h"

#define MISSING 1e30f /* stands for a bad sample */
#define WINDOW_CYCLES 1.32f
/* Variances. The noise's are relative to the largest sample's square, which is a phasor's prior. */
#define FIRST_NOISE 0.01f
#define LEAST_NOISE 1e-10f
#define OFFSET_PRIOR 0.15f  /* 3 Hz at 50 Hz */
#define ROCOF_PRIOR 0.0025f /* 20 Hz/s at 50 Hz */
#define CHANGE_RATIO 4.0f
#define TRUSTED_ERROR 6.28e-4f /* 0.01 % of nominal */
#define TRUST_CYCLES 25.0f
#define PATIENCE_PERIODS 32u /* unmeasured for this long, the tracker fits afresh */
#define LARGEST_STATE 1e10f

typedef struct {
    pq_joint_channel *channel;
    float *orders, *turns, *x, *correction, *h, *gain, *d, *u, *stored;
    uint32_t width;         /* states of a channel */
    uint32_t offset, rocof; /* where these states are */
} parts;

static void locate(pq_joint *self, parts *p)
{
    p->channel = (pq_joint_channel *)(self + 1);
    p->orders = (float *)(p->channel + self->channels);
    p->turns = p->orders + self->order_count;
    p->x = p->turns + self->order_count;
    p->correction = p->x + self->states;
    p->h = p->correction + self->states;
    p->gain = p->h + self->states;
    p->d = p->gain + self->states;
    p->u = p->d + self->states;
    p->stored = p->u + PQ_UD_ABOVE(self->states);
    p->width = 2u * self->order_count + 1u;
    p->offset = self->states - 2u;
    p->rocof = self->states - 1u;
}

/* Volatile, or the compiler calls memset. */
static void clear(volatile float *values, size_t count)
{
    while (count--) *values++ = 0.0f;
}

static float prior(const pq_joint *self, const parts *p, uint32_t state)
{
    if (state >= p->offset) return state == p->offset ? OFFSET_PRIOR : ROCOF_PRIOR;
    return self->largest * self->largest;
}

/* The turns that the fundamental makes in the next `cycles`. */
static float turns_ahead(const parts *p, float cycles)
{
    return cycles * (1.0f + (p->x[p->offset] + 0.5f * cycles * p->x[p->rocof]) / PQ_TWO_PI);
}

/* Takes in a sample from `cycles` after the state's time, linearised about x. Returns its power. */
static float measure(pq_joint *self, const parts *p, uint32_t channel, float sample, float cycles)
{
    const float *x = p->x + channel * p->width;
    float *h = p->h + channel * p->width, noise = p->channel[channel].noise;
    float ahead = turns_ahead(p, cycles), fitted = x[p->width - 1u], slope = 0.0f, moved = 0.0f;
    float innovation, variance;
    uint32_t i;

    clear(p->h, p->offset);
    for (i = 0; i < self->order_count; i++, x += 2, h += 2) {
        pq_rotation angle = pq_sincos(p->turns[i] + p->orders[i] * ahead);
        h[0] = angle.cos;
        h[1] = -angle.sin;
        fitted += x[0] * angle.cos - x[1] * angle.sin;
        slope -= p->orders[i] * (x[0] * angle.sin + x[1] * angle.cos);
    }
    h[0] = 1.0f;
    p->h[p->offset] = pq_flush(slope * cycles);
    p->h[p->rocof] = pq_flush(slope * cycles * (0.5f * cycles));
    for (i = 0; i < self->states; i++) moved += p->h[i] * p->correction[i];

    innovation = pq_flush(sample - fitted - moved);
    variance = pq_ud_update(p->u, p->d, self->states, p->h, noise, p->gain);
    for (i = 0; i < self->states; i++) {
        float correction = pq_flush(p->correction[i] + p->gain[i] * innovation);
        p->correction[i] = pq_clamp(correction, -LARGEST_STATE, LARGEST_STATE);
    }
    return pq_flush(innovation * (innovation * (noise / variance)));
}

static void apply_correction(pq_joint *self, const parts *p)
{
    uint32_t i;

    for (i = 0; i < self->states; i++) {
        p->x[i] = pq_clamp(pq_flush(p->x[i] + p->correction[i]), -LARGEST_STATE, LARGEST_STATE);
        p->correction[i] = 0.0f;
    }
    p->x[p->offset] = pq_clamp(p->x[p->offset], -PQ_PI, PQ_TWO_PI);
    p->x[p->rocof] = pq_clamp(p->x[p->rocof], -1.0f, 1.0f);
}

/* An error in frequency turns every phasor. That transition is unit upper triangular, so it
 * changes only the last two columns of U. */
static void advance(pq_joint *self, const parts *p, float cycles)
{
    float *by_offset = p->u + PQ_UD_ABOVE(p->offset), *by_rocof = p->u + PQ_UD_ABOVE(p->rocof);
    float ahead = turns_ahead(p, cycles), lever = by_rocof[p->offset] + 0.5f * cycles;
    uint32_t channel, i;

    for (i = 0; i < self->order_count; i++) {
        float turns = p->turns[i] + p->orders[i] * ahead;
        p->turns[i] = turns - pq_round(turns);
        for (channel = 0; channel < self->channels; channel++) {
            uint32_t at = channel * p->width + 2u * i;
            float real = -(p->orders[i] * cycles * p->x[at + 1u]);
            float imag = p->orders[i] * cycles * p->x[at];
            by_offset[at] += real;
            by_offset[at + 1u] += imag;
            by_rocof[at] += real * lever;
            by_rocof[at + 1u] += imag * lever;
        }
    }
    by_rocof[p->offset] += cycles;
    p->x[p->offset] = pq_flush(p->x[p->offset] + cycles * p->x[p->rocof]);
    for (i = 0; i < self->states; i++) p->d[i] = pq_min(p->d[i] * self->growth, prior(self, p, i));
}

/* Passes are timed so that each just catches up with the input, and the last ends with the
 * window. Returns the first such time after `age`. */
static uint32_t next_pass_end(const pq_joint *self, uint32_t age)
{
    uint32_t end = self->window;

    for (;;) {
        uint32_t start = end - (end + PQ_JOINT_REPLAY - 1u) / PQ_JOINT_REPLAY;
        if (start <= age) return end;
        end = start;
    }
}

/* Starts from the prior: no signal, at the held frequency. */
static void begin_pass(pq_joint *self, const parts *p)
{
    uint32_t i;

    self->pass_end = next_pass_end(self, self->age);
    self->replayed = 0;
    clear(p->u, PQ_UD_ABOVE(self->states));
    for (i = 0; i < self->states; i++) {
        p->d[i] = prior(self, p, i);
        p->correction[i] = (i == p->offset ? self->held_offset : 0.0f) - p->x[i];
    }
    for (i = 0; i < self->channels; i++)
        p->channel[i].recent = p->channel[i].highest = p->channel[i].taken = 0.0f;
}

/* The first pass replays nothing: under half a cycle can be fitted at many a wrong frequency. */
static void begin_fit(pq_joint *self, const parts *p)
{
    uint32_t i;

    self->age = self->unmeasured = 0;
    self->largest = 1.0f;
    self->replayed = self->pass_end = next_pass_end(self, self->window / 3u);
    for (i = 0; i < self->states; i++) p->x[i] = i == p->offset ? self->held_offset : 0.0f;
    for (i = 0; i < self->channels; i++) p->channel[i].taken = 0.0f;
}

static float least_noise(const pq_joint *self)
{
    return LEAST_NOISE * (self->largest * self->largest);
}

static void end_pass(pq_joint *self, const parts *p)
{
    pq_joint_channel *c;

    apply_correction(self, p);
    for (c = p->channel; c < p->channel + self->channels; c++) {
        /* A short pass fits any noise, so the estimate may fall only so fast. */
        c->noise = c->taken > 0.0f ? pq_max(c->recent / c->taken, 0.01f * c->noise)
                                   : FIRST_NOISE * (self->largest * self->largest);
        c->noise = c->recent = pq_max(c->noise, least_noise(self));
        c->usual = pq_max(c->highest, CHANGE_RATIO * c->noise);
        c->highest = 0.0f;
    }
    if (self->age < self->window) {
        begin_pass(self, p);
    } else {
        self->pass_end = 0;
        advance(self, p, (float)(self->window - 1u) * self->sample_cycles);
    }
}

static void fit(pq_joint *self, const parts *p)
{
    uint32_t i, turn;

    for (i = 0; i < self->channels; i++) {
        float sample = p->channel[i].sum;
        p->stored[self->age * self->channels + i] = sample;
        if (sample < MISSING) self->largest = pq_max(self->largest, pq_abs(sample));
    }
    self->age++;
    for (turn = 0; turn < PQ_JOINT_REPLAY && self->replayed < self->age; turn++, self->replayed++) {
        for (i = 0; i < self->channels; i++) {
            float sample = p->stored[self->replayed * self->channels + i], power;
            if (sample == MISSING) continue;
            power = measure(self, p, i, sample, (float)self->replayed * self->sample_cycles);
            p->channel[i].recent += power;
            p->channel[i].highest = pq_max(p->channel[i].highest, power);
            p->channel[i].taken += 1.0f;
        }
    }
    if (self->age == self->pass_end) end_pass(self, p);
}

/* One step of the extended filter. Returns 1 if the signal has changed. */
static int track(pq_joint *self, const parts *p)
{
    int changed = 0, period_ends = (++self->age - self->window) % self->period == 0;
    uint32_t i;

    if (self->age == self->window + PATIENCE_PERIODS * self->period) self->age -= self->period;
    advance(self, p, self->sample_cycles);
    for (i = 0; i < self->channels; i++) {
        pq_joint_channel *c = p->channel + i;
        if (c->sum < MISSING) {
            float power = measure(self, p, i, c->sum, 0.0f);
            c->recent = pq_flush(c->recent + 0.25f * (power - c->recent));
            c->noise += (power - c->noise) / (float)self->period;
            c->noise = pq_max(c->noise, least_noise(self));
            c->highest = pq_max(c->highest, c->recent);
            changed |= c->recent > CHANGE_RATIO * c->usual;
        }
        if (period_ends) {
            c->usual = pq_max(pq_max(c->highest, 0.7f * c->usual), 2.0f * c->noise);
            c->highest = 0.0f;
        }
    }
    apply_correction(self, p);
    return changed;
}

/* Returns the flags that say why the frequency is not measured, or else reports it. */
static uint32_t judge(pq_joint *self, const parts *p)
{
    float shear = p->u[PQ_UD_ABOVE(self->states) - 1u], offset = p->x[p->offset];
    float variance = p->d[p->offset] + shear * (shear * p->d[p->rocof]);
    float trusted = TRUSTED_ERROR * pq_min((float)self->age * self->sample_cycles, TRUST_CYCLES);
    uint32_t flags = PQ_FLAG_HELD | PQ_FLAG_DEAD, i;

    if (self->pass_end) return PQ_FLAG_HELD | PQ_FLAG_SETTLING;
    for (i = 0; i < self->channels; i++) {
        const float *x = p->x + i * p->width;
        float least = pq_max(PQ_PHASORS_DEAD_PU * PQ_PHASORS_DEAD_PU, p->channel[i].noise);
        if (x[0] * x[0] + x[1] * x[1] < least) continue;
        flags &= p->channel[i].sum < MISSING ? 0u : PQ_FLAG_HELD;
    }
    if (flags) return flags;
    if (variance > trusted * trusted || offset <= -PQ_PI || offset >= PQ_TWO_PI)
        return PQ_FLAG_HELD | PQ_FLAG_SETTLING;
    self->held_offset = offset;
    self->unmeasured = 0;
    self->frequency_hz = self->nominal_hz + self->nominal_hz * (offset / PQ_TWO_PI);
    self->rocof_hz_s = self->nominal_hz * self->nominal_hz * (p->x[p->rocof] / PQ_TWO_PI);
    return 0;
}

/* Takes the averaged samples. Returns PQ_FLAG_CHANGE or 0. */
static uint32_t step(pq_joint *self, const parts *p)
{
    int changed;
    uint32_t i;

    for (i = 0; i < self->channels; i++) {
        float *sum = &p->channel[i].sum;
        if (*sum < MISSING) *sum = pq_flush(*sum / (float)self->averaged);
    }
    changed = !self->pass_end && track(self, p);
    if (changed || (!self->pass_end && ++self->unmeasured > PATIENCE_PERIODS * self->period))
        begin_fit(self, p);
    if (self->pass_end) fit(self, p);
    self->rocof_hz_s = 0.0f;
    self->flags = judge(self, p);
    for (i = 0; i < self->channels; i++) p->channel[i].sum = 0.0f;
    self->gathered = 0;
    return changed ? PQ_FLAG_CHANGE : 0u;
}

void pq_joint_process(pq_joint *self, const float *samples, size_t count,
                      const pq_joint_output *out)
{
    size_t row;
    parts p;

    locate(self, &p);
    for (row = 0; row < count; row++) {
        uint32_t flags = 0, i;

        for (i = 0; i < self->channels; i++) {
            float sample = *samples++ * self->per_unit;
            int good = pq_abs(sample) <= PQ_PHASORS_LARGEST_PU;
            /* A good sample is too small to move MISSING. */
            p.channel[i].sum = good ? p.channel[i].sum + pq_flush(sample) : MISSING;
            if (!good) flags = PQ_FLAG_BAD_SAMPLE;
        }
        if (++self->gathered == self->averaged) flags |= step(self, &p);
        if (!out) continue;
        if (out->frequency_hz) out->frequency_hz[row] = self->frequency_hz;
        if (out->rocof_hz_s) out->rocof_hz_s[row] = self->rocof_hz_s;
        if (out->flags) out->flags[row] = (uint8_t)(flags | self->flags);
    }
}

static pq_status check(const pq_joint_config *config)
{
    pq_status status = config ? pq_phasors_check(&config->model) : PQ_ERROR_NULL;

    if (status != PQ_OK) return status;
    if (config->model.channels > 3u) return PQ_ERROR_CHANNELS;
    return pq_within(config->memory_cycles, 1.0f, 100.0f) ? PQ_OK : PQ_ERROR_FORGETTING;
}

static uint32_t averaged_rows(const pq_phasors_config *model)
{
    float fewest = 64.0f;
    uint32_t i;

    for (i = 0; i < model->order_count; i++) fewest = pq_max(fewest, 4.0f * model->orders[i]);
    return (uint32_t)pq_max(model->rate_hz / model->nominal_hz / fewest, 1.0f);
}

static float samples_a_cycle(const pq_phasors_config *model)
{
    return model->rate_hz / model->nominal_hz / (float)averaged_rows(model);
}

/* Twice the unknowns of one channel: the fewest samples that a fit or the memory may span. */
static float fewest_samples(const pq_phasors_config *model)
{
    return (float)(4u * model->order_count + 6u);
}

static uint32_t window_of(const pq_phasors_config *model)
{
    return (uint32_t)pq_max(WINDOW_CYCLES * samples_a_cycle(model), fewest_samples(model));
}

size_t pq_joint_bytes(const pq_joint_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_JOINT_BYTES(config->model.channels, config->model.order_count,
                          window_of(&config->model));
}

pq_status pq_joint_init(pq_joint *self, size_t bytes, const pq_joint_config *config)
{
    pq_status status = check(config);
    const pq_phasors_config *model;
    float cycle;
    uint32_t i;
    parts p;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_joint_bytes(config));
    if (status != PQ_OK) return status;
    model = &config->model;
    cycle = samples_a_cycle(model);
    self->channels = model->channels;
    self->order_count = model->order_count;
    self->states = (uint32_t)PQ_JOINT_STATES(model->channels, model->order_count);
    self->averaged = averaged_rows(model);
    self->window = window_of(model);
    self->period = (uint32_t)pq_max(cycle + 1.0f, 32.0f);
    self->flags = PQ_FLAG_HELD | PQ_FLAG_SETTLING;
    self->nominal_hz = self->frequency_hz = model->nominal_hz;
    self->per_unit = 1.0f / (PQ_SQRT2 * model->nominal_rms);
    self->sample_cycles = 1.0f / cycle;
    self->growth = 1.0f + 1.0f / pq_max(config->memory_cycles * cycle, fewest_samples(model));
    locate(self, &p);
    for (i = 0; i < model->order_count; i++) p.orders[i] = model->orders[i];
    begin_fit(self, &p);
    return PQ_OK;
}
