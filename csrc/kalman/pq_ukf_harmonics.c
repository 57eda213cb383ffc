#include "pq_ukf_harmonics.h"

#include "pq_math.h"

/* The offset comes first: the root is triangular, so only two sigma points differ in it. */
enum { OFFSET, REAL, IMAGINARY };

#define LARGEST_OFFSET 0.2f /* as a share of the frequency */
#define OPEN_PU 0.5f        /* the deviation of a fundamental that is not known */

typedef pq_ukf_harmonics_channel channel;

static size_t states_of(const pq_ukf_harmonics *self)
{
    return PQ_UKF_HARMONICS_STATES(self->order_count);
}

static channel *channel_at(pq_ukf_harmonics *self, size_t index)
{
    const size_t bytes = PQ_UKF_HARMONICS_CHANNEL_BYTES(self->order_count);
    return (channel *)((float *)(self + 1) + index * (bytes / sizeof(float)));
}

static pq_ukf *filter_of(channel *one) { return (pq_ukf *)(one + 1); }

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

static float waveform(const float *x, size_t states)
{
    float sum = 0.0f;
    for (size_t i = REAL; i < states; i += 2) sum += x[i]; /* the last is the DC level */
    return pq_flush(sum);
}

/* The sine, and in `cos` one less the cosine, which keeps its digits at a fine step. */
static pq_rotation small_turn(float turns)
{
    const pq_rotation half = pq_sincos(0.5f * turns);
    const pq_rotation turn = {pq_flush(2.0f * half.sin * half.sin), 2.0f * half.sin * half.cos};
    return turn;
}

static void transition(void *context, float *points, size_t count)
{
    pq_ukf_harmonics *self = context;
    const size_t n = states_of(self);
    float *const end = points + count * n;
    /* The offset is held times the level, so that a large signal does not quicken its loop. */
    const float amplitude = amplitude_of(points), level = pq_max(amplitude, 1.0f);
    const float kept = amplitude < PQ_PHASORS_DEAD_PU ? 1.0f - self->turns : 1.0f;

    for (float *x = points; x < end; x += n)
        x[OFFSET] = kept * pq_clamp(x[OFFSET], -LARGEST_OFFSET * level, LARGEST_OFFSET * level);
    for (size_t k = 0; k < self->order_count; k++) {
        const float turns = orders_of(self)[k] * self->turns;
        const pq_rotation common = small_turn(turns + turns * pq_flush(points[OFFSET] / level));
        for (float *x = points; x < end; x += n) {
            const pq_rotation by = x[OFFSET] == points[OFFSET]
                                       ? common
                                       : small_turn(turns + turns * pq_flush(x[OFFSET] / level));
            const float real = x[REAL + 2 * k], imaginary = x[IMAGINARY + 2 * k];
            x[REAL + 2 * k] = real - (by.cos * real + by.sin * imaginary);
            x[IMAGINARY + 2 * k] = imaginary - (by.cos * imaginary - by.sin * real);
        }
    }
}

static void observe(void *context, const float *points, size_t count, float *samples)
{
    const size_t n = states_of(context);
    for (size_t i = 0; i < count; i++) samples[i] = waveform(points + i * n, n);
}

static void restart(pq_ukf_harmonics *self, channel *one)
{
    const size_t n = states_of(self);
    const pq_ukf_config config = {(uint32_t)n, 1, 1.0f, 2.0f, 0.0f};
    pq_ukf_init(filter_of(one), PQ_UKF_BYTES(n), &config);
    float *root = pq_ukf_root(filter_of(one));
    root[OFFSET] = 0.01f;
    for (size_t i = REAL; i < n; i++) root[i * n + i] = i <= IMAGINARY ? 2.0f * OPEN_PU : 0.05f;
    one->usual = 0.2f;
    one->peak = 0.0f;
    one->left = self->period;
    one->settling = 2u * self->period;
    one->surprises = one->opening = 0;
}

static pq_status check(const pq_ukf_harmonics_config *config)
{
    if (!config) return PQ_ERROR_NULL;
    const pq_status status = pq_phasors_check(&config->model);
    if (status != PQ_OK) return status;
    return pq_within(config->memory_cycles, 0.25f, 100.0f) ? PQ_OK : PQ_ERROR_PROCESS_NOISE;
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
    self->period = (uint32_t)(cycle + 0.5f);
    self->rate_hz = model->rate_hz;
    self->nominal_hz = model->nominal_hz;
    self->nominal_rms = model->nominal_rms;
    /* A cycle is worth the same at any rate, so the filter acts alike at all of them. */
    self->noise = 0.002f * pq_sqrt(cycle);
    for (size_t k = 0; k < self->order_count; k++) orders_of(self)[k] = pq_flush(model->orders[k]);

    const size_t n = states_of(self);
    const float drift = PQ_SQRT2 * self->noise / (config->memory_cycles * cycle);
    float *root = process_root_of(self);
    root[OFFSET] = 0.04f * drift / config->memory_cycles; /* follows at half a phasor's speed */
    for (size_t i = REAL; i < n; i++) root[i * n + i] = drift;
    for (size_t c = 0; c < self->channels; c++) restart(self, channel_at(self, c));
    pq_ukf_harmonics_set_frequency(self, model->nominal_hz);
    return PQ_OK;
}

void pq_ukf_harmonics_set_frequency(pq_ukf_harmonics *self, float hz)
{
    if (hz != hz) return;
    self->turns = pq_clamp(hz, 0.5f * self->nominal_hz, 2.0f * self->nominal_hz) / self->rate_hz;
    for (size_t c = 0; c < self->channels; c++)
        pq_ukf_state(filter_of(channel_at(self, c)))[OFFSET] = 0.0f;
}

/* Holds an error against the last cycle's largest, so that steady distortion is no change.
 * Returns false for a surprise, which would only spoil the harmonics and is passed over. */
static int watch(const pq_ukf_harmonics *self, channel *one, float error, float amplitude)
{
    const float limit = 1.5f * one->usual + 0.02f * pq_max(amplitude, 1.0f);
    const int listening = one->settling <= self->period / 2u;
    one->surprises = error > limit ? one->surprises + (one->surprises < 2u) : 0;
    one->peak = pq_max(one->peak, pq_min(error, limit));
    if (!--one->left) {
        one->usual = one->peak;
        one->peak = 0.0f;
        one->left = self->period;
    }
    if (listening && one->surprises == 2u) {
        one->opening = 1;
        one->settling = self->period;
    }
    return !(listening && one->surprises);
}

static unsigned step(pq_ukf_harmonics *self, channel *one, const pq_ukf_model *model, float sample)
{
    const size_t n = states_of(self);
    pq_ukf *ukf = filter_of(one);
    const float *x = pq_ukf_state(ukf);
    float *root = process_root_of(self);
    const float drift = root[REAL * (n + 1)];

    if (one->opening) root[REAL * (n + 1)] = root[IMAGINARY * (n + 1)] = OPEN_PU;
    unsigned flags = pq_ukf_predict(ukf, model);
    root[REAL * (n + 1)] = root[IMAGINARY * (n + 1)] = drift;
    one->opening = 0;
    if (!(pq_abs(sample) <= PQ_PHASORS_LARGEST_PU)) flags |= PQ_FLAG_BAD_SAMPLE;
    else if (watch(self, one, pq_abs(pq_flush(sample) - waveform(x, n)), amplitude_of(x)))
        flags |= pq_ukf_update(ukf, model, &sample, NULL);
    if (flags & PQ_FLAG_HELD) {
        restart(self, one);
        flags = PQ_FLAG_BAD_SAMPLE;
    }
    if (one->opening) flags |= PQ_FLAG_CHANGE;
    if (one->settling) flags |= PQ_FLAG_SETTLING;
    if (one->settling && !(flags & PQ_FLAG_BAD_SAMPLE)) one->settling--;
    return flags;
}

static void report(const pq_ukf_harmonics *self, const float *x, unsigned flags, size_t at,
                   const pq_phasors_output *out)
{
    const size_t n = states_of(self);
    const float rms = self->nominal_rms, peak = PQ_SQRT2 * rms, amplitude = amplitude_of(x);
    if (amplitude < PQ_PHASORS_DEAD_PU) flags |= PQ_FLAG_DEAD;
    if (out->fitted) out->fitted[at] = peak * waveform(x, n);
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
    const float per_unit = 1.0f / (PQ_SQRT2 * self->nominal_rms);
    float *root = process_root_of(self);
    const pq_ukf_model model = {transition, observe, self, root, &self->noise, root + n * n};

    for (size_t row = 0, at = 0; row < count; row++)
        for (size_t c = 0; c < self->channels; c++, at++) {
            channel *one = channel_at(self, c);
            const unsigned flags = step(self, one, &model, samples[at] * per_unit);
            if (out) report(self, pq_ukf_state(filter_of(one)), flags, at, out);
        }
    /* So that the state's bytes do not depend on the work area. */
    volatile float *work = model.work;
    for (size_t i = 0; i < PQ_UKF_WORK_FLOATS(n, 1u); i++) work[i] = 0.0f;
}
