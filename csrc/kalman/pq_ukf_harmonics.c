#define PQ_NO_FUSION 1
#include "pq_ukf_harmonics.h"

#include "pq_phasors_step.h"
#include "pq_simd.h"

/* The offset comes first: the root is triangular, so only two sigma points differ in it. */
enum { OFFSET, REAL, IMAGINARY };

#define MAX_OFFSET 0.2f /* as a share of the frequency */

/* The sigma points: the widest spread, which float32 resolves best, and a Gaussian's beta. */
#define ALPHA 1.0f
#define BETA 2.0f
#define KAPPA 0.0f

/* The deviation assumed for the mean of a cycle's samples. Fixing that, and not a sample's, makes
 * the filter act alike at every rate. */
#define CYCLE_NOISE_PU 0.002f
/* The offset's process noise is a phasor's times this, over the memory in cycles. It then follows
 * at half a phasor's speed. */
#define OFFSET_NOISE_RATIO 0.04f

/* The deviations at the start, and how long the estimates then take to settle. */
#define INITIAL_OFFSET_DEVIATION 0.01f
#define INITIAL_FUNDAMENTAL_DEVIATION_PU 1.0f
#define INITIAL_HARMONIC_DEVIATION_PU 0.05f /* and the DC level's */
#define INITIAL_PEAK_ERROR_PU 0.2f          /* stands for the last cycle's, during the first */
#define INITIAL_SETTLING_CYCLES 2u

/* An outlier's error is over OUTLIER_RATIO times the last cycle's peak, plus OUTLIER_MARGIN_PU. */
#define OUTLIER_RATIO 1.5f
#define OUTLIER_MARGIN_PU 0.02f  /* of the fundamental, if that is over 1 per unit */
#define OUTLIERS_IN_A_CHANGE 2u  /* in a row */
#define CHANGE_DEVIATION_PU 0.5f /* the fundamental's process noise in the step after a change */

/* The limits of a configuration. */
#define MIN_MEMORY_CYCLES 0.25f
#define MAX_MEMORY_CYCLES 100.0f

static size_t states_of(const pq_ukf_harmonics *self)
{
    return PQ_UKF_HARMONICS_STATES(self->order_count);
}

static pq_ukf_harmonics_channel *channel_at(pq_ukf_harmonics *self, size_t index)
{
    const size_t bytes = PQ_UKF_HARMONICS_CHANNEL_BYTES(self->order_count);
    return (pq_ukf_harmonics_channel *)((float *)(self + 1) + index * (bytes / sizeof(float)));
}

static pq_ukf *filter_of(pq_ukf_harmonics_channel *channel) { return (pq_ukf *)(channel + 1); }

static float *orders_of(pq_ukf_harmonics *self)
{
    return (float *)channel_at(self, self->channels);
}

static float *process_root_of(pq_ukf_harmonics *self)
{
    return orders_of(self) + self->order_count;
}

static float amplitude_of(const float *x)
{
    return pq_sqrt(x[REAL] * x[REAL] + x[IMAGINARY] * x[IMAGINARY]);
}

static float predicted_sample(const float *x, size_t states)
{
    float sum = 0.0f;
    for (size_t i = REAL; i < states; i += 2) sum += x[i]; /* the last is the DC level */
    return pq_flush(sum);
}

/* A rotation whose cosine is kept as the versine, 1 - cos, which stays precise at a small angle. */
typedef struct {
    float versine, sin;
} fine_rotation;

static fine_rotation rotation_by(float turns)
{
    const pq_rotation half = pq_sincos(0.5f * turns);
    const fine_rotation rotation = {pq_flush(2.0f * half.sin * half.sin),
                                    2.0f * half.sin * half.cos};
    return rotation;
}

static void transition(void *context, float *points, size_t count)
{
    pq_ukf_harmonics *self = context;
    const size_t n = states_of(self);
    float *const end = points + count * n;
    /* The offset is stored times the amplitude, if that is over 1 per unit, so that a large signal
     * does not speed up its loop. With no fundamental, it decays in about a cycle. */
    const float amplitude = amplitude_of(points), offset_scale = pq_max(amplitude, 1.0f);
    const float decay = amplitude < PQ_PHASORS_DEAD_PU ? 1.0f - self->turns_per_sample : 1.0f;

    for (float *x = points; x < end; x += n)
        x[OFFSET] =
            decay * pq_clamp(x[OFFSET], -MAX_OFFSET * offset_scale, MAX_OFFSET * offset_scale);
    for (size_t k = 0; k < self->order_count; k++) {
        const float turns = orders_of(self)[k] * self->turns_per_sample;
        const fine_rotation common =
            rotation_by(turns + turns * pq_flush(points[OFFSET] / offset_scale));
        for (float *x = points; x < end; x += n) {
            const fine_rotation by =
                x[OFFSET] == points[OFFSET]
                    ? common
                    : rotation_by(turns + turns * pq_flush(x[OFFSET] / offset_scale));
            const float real = x[REAL + 2 * k], imaginary = x[IMAGINARY + 2 * k];
            x[REAL + 2 * k] = real - (by.versine * real + by.sin * imaginary);
            x[IMAGINARY + 2 * k] = imaginary - (by.versine * imaginary - by.sin * real);
        }
    }
}

static void observe(void *context, const float *points, size_t count, float *samples)
{
    const size_t n = states_of(context);
    for (size_t i = 0; i < count; i++) samples[i] = predicted_sample(points + i * n, n);
}

static void reset_channel(pq_ukf_harmonics *self, pq_ukf_harmonics_channel *channel)
{
    const size_t n = states_of(self);
    const pq_ukf_config config = {(uint32_t)n, 1, ALPHA, BETA, KAPPA};
    pq_ukf_init(filter_of(channel), PQ_UKF_BYTES(n), &config);
    float *root = pq_ukf_root(filter_of(channel));
    root[OFFSET] = INITIAL_OFFSET_DEVIATION;
    for (size_t i = REAL; i < n; i++)
        root[i * n + i] =
            i <= IMAGINARY ? INITIAL_FUNDAMENTAL_DEVIATION_PU : INITIAL_HARMONIC_DEVIATION_PU;
    channel->last_peak_error_pu = INITIAL_PEAK_ERROR_PU;
    channel->peak_error_pu = 0.0f;
    channel->cycle_samples_left = self->cycle_samples;
    channel->settling_samples = INITIAL_SETTLING_CYCLES * self->cycle_samples;
    channel->outliers = channel->change_pending = 0;
}

static pq_status check(const pq_ukf_harmonics_config *config)
{
    if (!config) return PQ_ERROR_NULL;
    const pq_status status = pq_phasors_check(&config->model);
    if (status != PQ_OK) return status;
    return pq_within(config->memory_cycles, MIN_MEMORY_CYCLES, MAX_MEMORY_CYCLES)
               ? PQ_OK
               : PQ_ERROR_PROCESS_NOISE;
}

size_t pq_ukf_harmonics_bytes(const pq_ukf_harmonics_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_UKF_HARMONICS_BYTES(config->model.channels, config->model.order_count);
}

pq_status pq_ukf_harmonics_init(pq_ukf_harmonics *self, size_t bytes,
                                const pq_ukf_harmonics_config *config)
{
    pq_status status = check(config);
    if (status == PQ_OK) status = pq_claim(self, bytes, pq_ukf_harmonics_bytes(config));
    if (status != PQ_OK) return status;

    const pq_phasors_config *model = &config->model;
    const float cycle = model->rate_hz / model->nominal_hz;
    self->channels = model->channels;
    self->order_count = model->order_count;
    self->cycle_samples = (uint32_t)(cycle + 0.5f);
    self->rate_hz = model->rate_hz;
    self->nominal_hz = model->nominal_hz;
    self->nominal_rms = model->nominal_rms;
    self->noise_pu = CYCLE_NOISE_PU * pq_sqrt(cycle);
    for (size_t k = 0; k < self->order_count; k++) orders_of(self)[k] = pq_flush(model->orders[k]);

    const size_t n = states_of(self);
    const float process_deviation = PQ_SQRT2 * self->noise_pu / (config->memory_cycles * cycle);
    float *root = process_root_of(self);
    root[OFFSET] = OFFSET_NOISE_RATIO * process_deviation / config->memory_cycles;
    for (size_t i = REAL; i < n; i++) root[i * n + i] = process_deviation;
    for (size_t c = 0; c < self->channels; c++) reset_channel(self, channel_at(self, c));
    pq_ukf_harmonics_set_frequency(self, model->nominal_hz);
    return PQ_OK;
}

void pq_ukf_harmonics_set_frequency(pq_ukf_harmonics *self, float hz)
{
    if (hz != hz) return;
    self->turns_per_sample = pq_clamp(hz, PQ_PHASORS_MIN_FREQUENCY_RATIO * self->nominal_hz,
                                      PQ_PHASORS_MAX_FREQUENCY_RATIO * self->nominal_hz) /
                             self->rate_hz;
    for (size_t c = 0; c < self->channels; c++)
        pq_ukf_state(filter_of(channel_at(self, c)))[OFFSET] = 0.0f;
}

/* Compares a prediction's error with the last cycle's largest, so that steady distortion is not
 * taken for a change. Returns false for an outlier, which would only spoil the harmonics. Until the
 * last half cycle of settling, every sample is accepted. */
static int accept_sample(const pq_ukf_harmonics *self, pq_ukf_harmonics_channel *channel,
                         float error, float amplitude)
{
    const float limit =
        OUTLIER_RATIO * channel->last_peak_error_pu + OUTLIER_MARGIN_PU * pq_max(amplitude, 1.0f);
    const int detecting = channel->settling_samples <= self->cycle_samples / 2u;
    channel->outliers =
        error > limit ? channel->outliers + (channel->outliers < OUTLIERS_IN_A_CHANGE) : 0;
    channel->peak_error_pu = pq_max(channel->peak_error_pu, pq_min(error, limit));
    if (!--channel->cycle_samples_left) {
        channel->last_peak_error_pu = channel->peak_error_pu;
        channel->peak_error_pu = 0.0f;
        channel->cycle_samples_left = self->cycle_samples;
    }
    if (detecting && channel->outliers == OUTLIERS_IN_A_CHANGE) {
        channel->change_pending = 1;
        channel->settling_samples = self->cycle_samples;
    }
    return !(detecting && channel->outliers);
}

static unsigned step(pq_ukf_harmonics *self, pq_ukf_harmonics_channel *channel,
                     const pq_ukf_model *model, float sample)
{
    const size_t n = states_of(self);
    pq_ukf *ukf = filter_of(channel);
    const float *x = pq_ukf_state(ukf);
    float *root = process_root_of(self);
    const float process_deviation = root[REAL * (n + 1)];

    if (channel->change_pending)
        root[REAL * (n + 1)] = root[IMAGINARY * (n + 1)] = CHANGE_DEVIATION_PU;
    unsigned flags = pq_ukf_predict(ukf, model);
    root[REAL * (n + 1)] = root[IMAGINARY * (n + 1)] = process_deviation;
    channel->change_pending = 0;
    if (!(pq_abs(sample) <= PQ_PHASORS_LARGEST_PU)) flags |= PQ_FLAG_BAD_SAMPLE;
    else if (accept_sample(self, channel, pq_abs(pq_flush(sample) - predicted_sample(x, n)),
                           amplitude_of(x)))
        flags |= pq_ukf_update(ukf, model, &sample, NULL);
    if (flags & PQ_FLAG_HELD) {
        reset_channel(self, channel);
        flags = PQ_FLAG_BAD_SAMPLE;
    }
    if (channel->change_pending) flags |= PQ_FLAG_CHANGE;
    if (channel->settling_samples) flags |= PQ_FLAG_SETTLING;
    if (channel->settling_samples && !(flags & PQ_FLAG_BAD_SAMPLE)) channel->settling_samples--;
    return flags;
}

static void report(const pq_ukf_harmonics *self, const float *x, unsigned flags, size_t at,
                   const pq_phasors_output *out)
{
    const size_t n = states_of(self);
    const float rms = self->nominal_rms, peak = PQ_SQRT2 * rms, amplitude = amplitude_of(x);
    if (amplitude < PQ_PHASORS_DEAD_PU) flags |= PQ_FLAG_DEAD;
    if (out->fitted) out->fitted[at] = peak * predicted_sample(x, n);
    if (out->fundamental_rms) out->fundamental_rms[at] = rms * amplitude;
    if (out->flags) out->flags[at] = (uint8_t)flags;
    if (out->dc) out->dc[at] = peak * x[n - 1];
    for (size_t i = 0; out->phasors && i < n - 2; i++)
        out->phasors[at * (n - 2) + i] = rms * x[REAL + i];
}

void pq_ukf_harmonics_process(pq_ukf_harmonics *self, const float *samples, size_t count,
                              const pq_phasors_output *out)
{
    const size_t n = states_of(self);
    const float pu_scale = 1.0f / (PQ_SQRT2 * self->nominal_rms);
    float *root = process_root_of(self);
    const pq_ukf_model model = {transition, observe, self, root, &self->noise_pu, root + n * n};

    for (size_t row = 0, at = 0; row < count; row++)
        for (size_t c = 0; c < self->channels; c++, at++) {
            pq_ukf_harmonics_channel *channel = channel_at(self, c);
            const unsigned flags = step(self, channel, &model, samples[at] * pu_scale);
            if (out) report(self, pq_ukf_state(filter_of(channel)), flags, at, out);
        }
    /* Clear the work area, so that the state's bytes do not depend on it. */
    pq_clear(model.work, PQ_UKF_WORK_FLOATS(n, 1u));
}
