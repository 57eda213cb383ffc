#define PQ_NO_FUSION 1
#include "pq_frequency.h"

#include "pq_frequency_internal.h"
#include "pq_harmonics_step.h"

/* If the first lock is further than this share of the nominal frequency from the start, the
 * harmonics were found at the wrong frequency. Finding them again is quicker than waiting for that
 * error to fade. */
#define RESTART_SHARE 0.01f
/* The tracker drops a phase whose recent bad samples amount to over a quarter of a cycle. */
#define BAD_CYCLE_DIVISOR 4u
/* The tracker divides by an amplitude as small as dead_pu, so that must be well above zero. */
#define MIN_DEAD_PU 1e-9f

static pq_status check(const pq_model *model, uint32_t channels, float nominal_rms, float dead_pu)
{
    const pq_status status = pq_harmonics_check(model, channels, nominal_rms);

    if (status != PQ_OK) return status;
    if (channels > PQ_MAX_PHASES) return PQ_ERROR_CHANNELS;
    return pq_within(dead_pu, MIN_DEAD_PU, 1.0f) ? PQ_OK : PQ_ERROR_THRESHOLD;
}

PQ_SMALL pq_status pq_frequency_init_model(pq_frequency *self, size_t bytes, const pq_model *model,
                                           uint32_t channels, float nominal_rms, float dead_pu)
{
    const uint32_t dc = model->dc != 0;
    pq_status status = check(model, channels, nominal_rms, dead_pu);
    size_t harmonics_bytes;

    if (status != PQ_OK) return status;
    status = pq_claim(self, bytes,
                      PQ_FREQUENCY_BYTES(model->order_count, dc, channels,
                                         (uint32_t)(model->rate_hz / model->nominal_hz)));
    if (status != PQ_OK) return status;
    harmonics_bytes = PQ_HARMONICS_BYTES(model->order_count, dc, channels, 0);
    self->tracker_byte_offset = (uint32_t)(sizeof *self + harmonics_bytes);
    pq_tracker_start(pq_frequency_tracker(self), model->rate_hz, model->nominal_hz,
                     pq_model_start_hz(model), channels, dead_pu);
    self->start_hz = pq_model_start_hz(model);
    status = pq_harmonics_init_model(pq_frequency_harmonics(self), harmonics_bytes, model, channels,
                                     nominal_rms, 0);
    /* The demodulator rejects whole orders by itself. Others must be taken out for it. */
    pq_frequency_tracker(self)->reads_run = !pq_frequency_harmonics(self)->whole_orders;
    return status;
}

size_t pq_frequency_bytes(const pq_frequency_config *config)
{
    if (!config) return 0;
    if (check(&config->model, config->channels, config->nominal_rms, config->dead_pu) != PQ_OK)
        return 0;
    return PQ_FREQUENCY_BYTES(config->model.order_count, config->model.dc != 0, config->channels,
                              config->model.rate_hz / config->model.nominal_hz);
}

pq_status pq_frequency_init(pq_frequency *self, size_t bytes, const pq_frequency_config *config)
{
    pq_status status;

    if (!config) return PQ_ERROR_NULL;
    status = pq_frequency_init_model(self, bytes, &config->model, config->channels,
                                     config->nominal_rms, config->dead_pu);
    if (status == PQ_OK) pq_frequency_tracker(self)->has_bank = 0;
    return status;
}

void pq_frequency_restart(pq_frequency *self)
{
    pq_harmonics_restart(pq_frequency_harmonics(self), 1);
    pq_tracker_restart(pq_frequency_tracker(self));
    self->start_hz = pq_frequency_tracker(self)->frequency_hz;
}

void pq_frequency_end_run(pq_frequency *self)
{
    pq_harmonics *harmonics = pq_frequency_harmonics(self);
    const pq_tracker *tracker = pq_frequency_tracker(self);

    if (!tracker->locked) {
        pq_harmonics_hold_frequency(harmonics);
        return;
    }
    pq_harmonics_follow_frequency(harmonics, tracker->frequency_hz);
    /* Only a first lock restarts the estimator, since its estimates then take a cycle. */
    if (self->start_hz != 0.0f &&
        pq_abs(tracker->frequency_hz - self->start_hz) > RESTART_SHARE * tracker->nominal_hz)
        pq_harmonics_restart(harmonics, 0);
    self->start_hz = 0.0f;
}

void pq_frequency_follow_step(pq_frequency *self, size_t c, float value, int valid,
                              pq_harmonics_sample *result)
{
    const pq_harmonics *harmonics = pq_frequency_harmonics(self);
    const pq_harmonics_channel *channel = pq_harmonics_at(harmonics, c);
    const pq_tracker *tracker = pq_frequency_tracker(self);
    /* The harmonics are not known before a cycle, and a sample for each state, have been seen. */
    const int harmonics_unknown =
        harmonics->starting &&
        harmonics->startup_samples < harmonics->cycle_samples + harmonics->states;

    if (harmonics_unknown) result->fundamental_sample = valid ? value : 0.0f;
    if ((harmonics_unknown && tracker->reads_run) ||
        BAD_CYCLE_DIVISOR * channel->recent_bad_samples > harmonics->cycle_samples)
        pq_demodulator_at(&tracker->demodulator, c)->is_unreliable = 1;
}

/* Takes one sample of channel `c`, per unit. Returns its flags. */
static uint32_t take_sample(pq_frequency *self, size_t c, float scaled)
{
    const pq_harmonics *harmonics = pq_frequency_harmonics(self);
    const pq_tracker *tracker = pq_frequency_tracker(self);
    pq_harmonics_channel *channel = pq_harmonics_at(harmonics, c);
    float *run = pq_tracker_run(tracker, c) + tracker->run_samples;
    float *input = pq_tracker_input(tracker, c) + tracker->run_samples;
    const int valid = pq_abs(scaled) <= PQ_HARMONICS_LIMIT_PU;
    pq_harmonics_sample result;
    pq_fast_path fast;

    *input = pq_flush(scaled);
    if (valid && pq_fast_path_begin(&fast, harmonics, channel) &&
        pq_fast_path_step(&fast, *input, &result.fitted, run)) {
        pq_fast_path_end(&fast, channel);
        return 0;
    }
    pq_harmonics_step(harmonics, channel, *input, valid, &result);
    pq_frequency_follow_step(self, c, *input, valid, &result);
    if (!valid) *input = pq_flush(result.fitted);
    *run = result.fundamental_sample;
    return result.flags;
}

void pq_frequency_process(pq_frequency *self, const float *samples, size_t count,
                          const pq_frequency_output *out)
{
    static const pq_frequency_output no_outputs = {0};
    pq_harmonics *harmonics = pq_frequency_harmonics(self);
    pq_tracker *tracker = pq_frequency_tracker(self);
    const float to_pu = 1.0f / (PQ_SQRT2 * harmonics->nominal_rms);

    if (!out) out = &no_outputs;
    for (size_t k = 0; k < count; k++) {
        uint32_t flags = tracker->locked ? 0u : PQ_FLAG_HELD;

        pq_harmonics_begin_frame(harmonics);
        for (size_t c = 0; c < harmonics->channels; c++)
            flags |= take_sample(self, c, *samples++ * to_pu);
        if (out->frequency_hz) out->frequency_hz[k] = tracker->frequency_hz;
        if (out->rocof_hz_s) out->rocof_hz_s[k] = tracker->rocof_hz_s;
        if (out->flags) out->flags[k] = (uint8_t)flags;
        if (pq_tracker_step(tracker)) pq_frequency_end_run(self);
    }
}
