/* The joint tracker between fits: it tracks, looks for a change or a lost lock, and reports. */
#define PQ_NO_FUSION 1
#include "pq_joint.h"

#include "pq_joint_internal.h"
#include "pq_math.h"
#include "pq_phasors_step.h"

/* The input is averaged down, but not below either of these. */
#define MIN_CYCLE_SAMPLES 64.0f
#define MIN_SAMPLES_PER_ORDER 4.0f /* in a period of the highest order */

/* The length of a fit: 26 ms at 50 Hz, within the 28 ms of Zhang et al. (2015). */
#define FIT_CYCLES 1.32f
/* A noise period is just over a cycle, or this many samples if that is more. */
#define MIN_NOISE_PERIOD 32.0f

/* The recent power and the baseline, which show a change. */
#define RECENT_POWER_GAIN 0.25f /* a mean over about four samples */
#define BASELINE_DECAY 0.7f     /* the baseline keeps at least this share through a noise period */
#define MIN_BASELINE_RATIO 2.0f /* to the noise's variance */

/* A filter that falls behind takes its own lag for noise, trusts new samples ever less, and drifts
 * away. So a lag of the fundamental of over 0.05 radians, at six deviations, is no lock.
 * These are (0.05 / 2)^2 and 6^2 / 4; see is_lagging(). */
#define MAX_HALF_LAG_SQUARED 6.25e-4f
#define LAG_NOISE_RATIO 9.0f

/* The frequency is reported while its standard error is under MAX_ERROR_PER_CYCLE for each cycle
 * since the change, up to MAX_ERROR_CYCLES of them. */
#define MAX_ERROR_PER_CYCLE 6.28e-4f /* 0.01 % of nominal, in radians a cycle */
#define MAX_ERROR_CYCLES 25.0f
#define REFIT_PERIODS 32u /* after this many noise periods with no frequency, a new fit begins */

/* The limits of a configuration. */
#define MIN_MEMORY_CYCLES 1.0f
#define MAX_MEMORY_CYCLES 100.0f

static void locate_arrays(pq_joint *self, pq_joint_arrays *p)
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
    p->channel_states = 2u * self->order_count + 1u;
    p->offset = self->states - 2u;
    p->rocof = self->states - 1u;
}

/* Updates a channel's lag from the innovation that it has just had. */
static void update_lag(const pq_joint *self, const pq_joint_arrays *p, uint32_t channel,
                       float innovation)
{
    const float *x = p->x + channel * p->channel_states, *h = p->h + channel * p->channel_states;
    const float product = innovation * (x[0] * h[1] - x[1] * h[0]);
    float *lag = &p->channel[channel].lag;

    *lag = pq_flush(*lag + (product - *lag) / (float)self->noise_period);
}

/* With an amplitude A and a lag of L radians, a channel's `lag` is A^2 L / 2. Noise of variance R
 * gives it a variance of A^2 R / 4, over the samples of a noise period. */
static int is_lagging(const pq_joint *self, const pq_joint_arrays *p)
{
    for (uint32_t i = 0; i < self->channels; i++) {
        const pq_joint_channel *c = p->channel + i;
        const float *x = p->x + i * p->channel_states, square = x[0] * x[0] + x[1] * x[1];
        const float noise = LAG_NOISE_RATIO * c->noise_variance / (float)self->noise_period;

        if (square < PQ_PHASORS_DEAD_PU * PQ_PHASORS_DEAD_PU) continue;
        if (c->lag * c->lag > square * pq_max(MAX_HALF_LAG_SQUARED * square, noise)) return 1;
    }
    return 0;
}

/* One step of the extended filter. Returns 1 if the signal has changed. */
static int track(pq_joint *self, const pq_joint_arrays *p)
{
    const int period_ends = (++self->age_samples - self->fit_samples) % self->noise_period == 0;
    int changed = 0;
    uint32_t i;

    if (self->age_samples == self->fit_samples + REFIT_PERIODS * self->noise_period)
        self->age_samples -= self->noise_period;
    pq_joint_time_update(self, p, self->cycles_per_sample);
    for (i = 0; i < self->channels; i++) {
        pq_joint_channel *c = p->channel + i;
        if (c->sum < PQ_JOINT_MISSING) {
            float power;
            update_lag(self, p, i, pq_joint_measurement_update(self, p, i, c->sum, 0.0f, &power));
            c->recent_power =
                pq_flush(c->recent_power + RECENT_POWER_GAIN * (power - c->recent_power));
            c->noise_variance += (power - c->noise_variance) / (float)self->noise_period;
            c->noise_variance = pq_max(c->noise_variance, pq_joint_min_noise_variance(self));
            c->peak_power = pq_max(c->peak_power, c->recent_power);
            changed |= c->recent_power > PQ_JOINT_CHANGE_RATIO * c->baseline_power;
        }
        if (period_ends) {
            c->baseline_power = pq_max(pq_max(c->peak_power, BASELINE_DECAY * c->baseline_power),
                                       MIN_BASELINE_RATIO * c->noise_variance);
            c->peak_power = 0.0f;
        }
    }
    pq_joint_apply_correction(self, p);
    return changed;
}

/* Updates the reported frequency and returns 0, or returns the flags that say why it is held. */
static uint32_t report_frequency(pq_joint *self, const pq_joint_arrays *p)
{
    float offset_by_rocof = p->u[PQ_UD_ABOVE(self->states) - 1u], offset = p->x[p->offset];
    float variance = p->d[p->offset] + offset_by_rocof * (offset_by_rocof * p->d[p->rocof]);
    float max_error = MAX_ERROR_PER_CYCLE *
                      pq_min((float)self->age_samples * self->cycles_per_sample, MAX_ERROR_CYCLES);
    uint32_t flags = PQ_FLAG_HELD | PQ_FLAG_DEAD, i;

    if (self->pass_end) return PQ_FLAG_HELD | PQ_FLAG_SETTLING;
    for (i = 0; i < self->channels; i++) {
        const float *x = p->x + i * p->channel_states;
        float min_square =
            pq_max(PQ_PHASORS_DEAD_PU * PQ_PHASORS_DEAD_PU, p->channel[i].noise_variance);
        if (x[0] * x[0] + x[1] * x[1] < min_square) continue;
        flags &= p->channel[i].sum < PQ_JOINT_MISSING ? 0u : PQ_FLAG_HELD;
    }
    if (flags) return flags;
    if (variance > max_error * max_error || offset <= -PQ_PI || offset >= PQ_TWO_PI)
        return PQ_FLAG_HELD | PQ_FLAG_SETTLING;
    self->held_offset = offset;
    if (is_lagging(self, p)) {
        /* A new fit begins with the next sample, from this estimate. */
        self->unmeasured_samples = REFIT_PERIODS * self->noise_period;
        return PQ_FLAG_HELD | PQ_FLAG_SETTLING;
    }
    self->unmeasured_samples = 0;
    self->frequency_hz = self->nominal_hz + self->nominal_hz * (offset / PQ_TWO_PI);
    self->rocof_hz_s = self->nominal_hz * self->nominal_hz * (p->x[p->rocof] / PQ_TWO_PI);
    return 0;
}

/* Takes the averaged samples. Returns PQ_FLAG_CHANGE or 0. */
static uint32_t step(pq_joint *self, const pq_joint_arrays *p)
{
    int changed = 0;
    uint32_t i;

    for (i = 0; i < self->channels; i++) {
        float *sum = &p->channel[i].sum;
        if (*sum < PQ_JOINT_MISSING) *sum = pq_flush(*sum / (float)self->decimation);
    }
    if (!self->pass_end) {
        changed = track(self, p);
        if (changed || ++self->unmeasured_samples > REFIT_PERIODS * self->noise_period) {
            self->unmeasured_samples = 0;
            pq_joint_begin_fit(self, p);
        }
    }
    if (self->pass_end) pq_joint_fit(self, p);
    self->rocof_hz_s = 0.0f;
    self->flags = report_frequency(self, p);
    for (i = 0; i < self->channels; i++) p->channel[i].sum = 0.0f;
    self->rows_summed = 0;
    return changed ? PQ_FLAG_CHANGE : 0u;
}

void pq_joint_process(pq_joint *self, const float *samples, size_t count,
                      const pq_joint_output *out)
{
    size_t row;
    pq_joint_arrays p;

    locate_arrays(self, &p);
    for (row = 0; row < count; row++) {
        uint32_t flags = 0, i;

        for (i = 0; i < self->channels; i++) {
            float sample = *samples++ * self->pu_scale;
            int good = pq_abs(sample) <= PQ_PHASORS_LARGEST_PU;
            p.channel[i].sum = good ? p.channel[i].sum + pq_flush(sample) : PQ_JOINT_MISSING;
            if (!good) flags = PQ_FLAG_BAD_SAMPLE;
        }
        if (++self->rows_summed == self->decimation) flags |= step(self, &p);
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
    if (config->model.channels > PQ_MAX_PHASES) return PQ_ERROR_CHANNELS;
    return pq_within(config->memory_cycles, MIN_MEMORY_CYCLES, MAX_MEMORY_CYCLES)
               ? PQ_OK
               : PQ_ERROR_FORGETTING;
}

static uint32_t decimation_of(const pq_phasors_config *model)
{
    float min_samples = MIN_CYCLE_SAMPLES;
    uint32_t i;

    for (i = 0; i < model->order_count; i++)
        min_samples = pq_max(min_samples, MIN_SAMPLES_PER_ORDER * model->orders[i]);
    return (uint32_t)pq_max(model->rate_hz / model->nominal_hz / min_samples, 1.0f);
}

static float cycle_samples_of(const pq_phasors_config *model)
{
    return model->rate_hz / model->nominal_hz / (float)decimation_of(model);
}

/* Twice the unknowns of one channel: the fewest samples that a fit or the memory may span. */
static float min_span_samples(const pq_phasors_config *model)
{
    return (float)(4u * model->order_count + 6u);
}

static uint32_t fit_samples_of(const pq_phasors_config *model)
{
    return (uint32_t)pq_max(FIT_CYCLES * cycle_samples_of(model), min_span_samples(model));
}

size_t pq_joint_bytes(const pq_joint_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_JOINT_BYTES(config->model.channels, config->model.order_count,
                          fit_samples_of(&config->model));
}

pq_status pq_joint_init(pq_joint *self, size_t bytes, const pq_joint_config *config)
{
    pq_status status = check(config);
    const pq_phasors_config *model;
    float cycle;
    uint32_t i;
    pq_joint_arrays p;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_joint_bytes(config));
    if (status != PQ_OK) return status;
    model = &config->model;
    cycle = cycle_samples_of(model);
    self->channels = model->channels;
    self->order_count = model->order_count;
    self->states = (uint32_t)PQ_JOINT_STATES(model->channels, model->order_count);
    self->decimation = decimation_of(model);
    self->fit_samples = fit_samples_of(model);
    self->noise_period = (uint32_t)pq_max(cycle + 1.0f, MIN_NOISE_PERIOD);
    self->flags = PQ_FLAG_HELD | PQ_FLAG_SETTLING;
    self->nominal_hz = self->frequency_hz = model->nominal_hz;
    self->pu_scale = 1.0f / (PQ_SQRT2 * model->nominal_rms);
    self->cycles_per_sample = 1.0f / cycle;
    self->covariance_growth =
        1.0f + 1.0f / pq_max(config->memory_cycles * cycle, min_span_samples(model));
    locate_arrays(self, &p);
    for (i = 0; i < model->order_count; i++) p.orders[i] = model->orders[i];
    pq_joint_begin_fit(self, &p);
    return PQ_OK;
}
