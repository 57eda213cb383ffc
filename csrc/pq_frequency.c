#include "pq_frequency_step.h"

/* If the first lock is further than this share from the starting frequency, the harmonics were
 * learnt at the wrong one, and learning them afresh is quicker than waiting. */
#define FAR_OFF 0.01f

pq_status pq_frequency_init_model(pq_frequency *self, size_t bytes, const pq_model *model,
                                  uint32_t channels, float nominal_rms, float dead_pu)
{
    const uint32_t dc = model->dc != 0;
    pq_status status = pq_model_check(model);
    size_t harmonics_bytes;

    if (status != PQ_OK) return status;
    if (channels < 1 || channels > PQ_MAX_PHASES) return PQ_ERROR_CHANNELS;
    if (!pq_within(dead_pu, 1e-9f, 1.0f)) return PQ_ERROR_THRESHOLD;
    status = pq_claim(self, bytes, PQ_FREQUENCY_BYTES(model->order_count, dc, channels,
                                                      model->rate_hz / model->nominal_hz));
    if (status != PQ_OK) return status;
    harmonics_bytes = PQ_HARMONICS_BYTES(model->order_count, dc, channels, 0);
    self->tracker_at = (uint32_t)(sizeof *self + harmonics_bytes);
    pq_tracker_start(pq_frequency_tracker(self), model->rate_hz, model->nominal_hz,
                     pq_model_start_hz(model), channels, dead_pu);
    return pq_harmonics_init_model(pq_frequency_harmonics(self), harmonics_bytes, model, channels,
                                   nominal_rms, 0);
}

size_t pq_frequency_bytes(const pq_frequency_config *config)
{
    const pq_model *model = &config->model;

    return PQ_FREQUENCY_BYTES(model->order_count, model->dc != 0, config->channels,
                              model->rate_hz / model->nominal_hz);
}

pq_status pq_frequency_init(pq_frequency *self, size_t bytes, const pq_frequency_config *config)
{
    if (!config) return PQ_ERROR_NULL;
    return pq_frequency_init_model(self, bytes, &config->model, config->channels,
                                   config->nominal_rms, config->dead_pu);
}

void pq_frequency_restart(pq_frequency *self)
{
    pq_harmonics_restart(pq_frequency_harmonics(self), 1);
    pq_tracker_restart(pq_frequency_tracker(self));
    self->was_locked = 0;
}

void pq_frequency_update(pq_frequency *self)
{
    pq_harmonics *harmonics = pq_frequency_harmonics(self);
    pq_tracker *tracker = pq_frequency_tracker(self);
    const float before_hz = tracker->frequency_hz;

    pq_tracker_update(tracker);
    if (!tracker->locked) return;
    pq_harmonics_set_frequency(harmonics, tracker->frequency_hz);
    if (!self->was_locked && pq_abs(tracker->frequency_hz - before_hz) > FAR_OFF * tracker->nominal_hz) {
        pq_harmonics_restart(harmonics, 0);
        pq_tracker_restart(tracker);
    }
    self->was_locked = 1;
}

void pq_frequency_process(pq_frequency *self, const float *samples, size_t count,
                          const pq_frequency_output *out)
{
    pq_harmonics *harmonics = pq_frequency_harmonics(self);
    const pq_tracker *tracker = pq_frequency_tracker(self);
    const float to_pu = 1.0f / (PQ_SQRT2 * harmonics->nominal_rms);
    const size_t channels = harmonics->channels;
    pq_frequency_parts parts[PQ_MAX_PHASES];

    for (size_t c = 0; c < channels; c++) pq_frequency_find(self, c, &parts[c]);
    for (size_t k = 0; k < count; k++) {
        uint32_t flags = 0, levels = 0;

        pq_harmonics_begin(harmonics);
        for (size_t c = 0; c < channels; c++) {
            float value = *samples++ * to_pu;
            pq_harmonics_sample seen;

            levels = pq_frequency_step(harmonics, &parts[c], pq_flush(value),
                                       pq_abs(value) <= PQ_HARMONICS_LIMIT_PU, &seen);
            flags |= seen.flags;
        }
        if (levels == tracker->levels) pq_frequency_update(self);
        if (out->frequency_hz) out->frequency_hz[k] = tracker->frequency_hz;
        if (out->rocof_hz_s) out->rocof_hz_s[k] = tracker->rocof_hz_s;
        if (out->flags) out->flags[k] = (uint8_t)(flags | (tracker->locked ? 0u : PQ_FLAG_HELD));
    }
}
