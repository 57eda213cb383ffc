#include "pq_frequency.h"

#include "pq_frequency_internal.h"
#include "pq_harmonics_step.h"

/* The stages of locking. RELOCKING follows a lock far from the held frequency, and the next lock
 * is then accepted wherever it is. */
enum { NEVER_LOCKED, RELOCKING, LOCKED };

/* A lock further than this share of the nominal frequency from the held one was made while the
 * harmonics were taken out at the wrong frequency. Locking once more is quicker than waiting for
 * that error to fade. */
#define RELOCK_SHARE 0.01f
/* A change on a phase under 0.2 per unit does not restart the other phases: 0.2^2. */
#define WEAK_AMPLITUDE_SQUARED 0.04f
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

pq_status pq_frequency_init_model(pq_frequency *self, size_t bytes, const pq_model *model,
                                  uint32_t channels, float nominal_rms, float dead_pu)
{
    const uint32_t dc = model->dc != 0;
    pq_status status = check(model, channels, nominal_rms, dead_pu);
    size_t harmonics_bytes;

    if (status != PQ_OK) return status;
    status = pq_claim(
        self, bytes,
        PQ_FREQUENCY_BYTES(model->order_count, dc, channels, model->rate_hz / model->nominal_hz));
    if (status != PQ_OK) return status;
    harmonics_bytes = PQ_HARMONICS_BYTES(model->order_count, dc, channels, 0);
    self->tracker_byte_offset = (uint32_t)(sizeof *self + harmonics_bytes);
    pq_tracker_start(pq_frequency_tracker(self), model->rate_hz, model->nominal_hz,
                     pq_model_start_hz(model), channels, dead_pu);
    return pq_harmonics_init_model(pq_frequency_harmonics(self), harmonics_bytes, model, channels,
                                   nominal_rms, 0);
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
    if (!config) return PQ_ERROR_NULL;
    return pq_frequency_init_model(self, bytes, &config->model, config->channels,
                                   config->nominal_rms, config->dead_pu);
}

void pq_frequency_restart(pq_frequency *self)
{
    pq_harmonics_restart(pq_frequency_harmonics(self), 1);
    pq_tracker_restart(pq_frequency_tracker(self));
    self->lock_stage = NEVER_LOCKED;
}

/* Steps the tracker, and sets the estimator's rotations to its frequency. */
static void update(pq_frequency *self)
{
    pq_harmonics *harmonics = pq_frequency_harmonics(self);
    pq_tracker *tracker = pq_frequency_tracker(self);
    const float previous_hz = tracker->frequency_hz;

    pq_tracker_update(tracker);
    if (!tracker->locked) return;
    pq_harmonics_set_frequency(harmonics, tracker->frequency_hz);
    if (self->lock_stage == RELOCKING ||
        pq_abs(tracker->frequency_hz - previous_hz) <= RELOCK_SHARE * tracker->nominal_hz) {
        self->lock_stage = LOCKED;
        return;
    }
    /* Only a first lock restarts the estimator, since that blinds the sag alarm for a cycle. */
    if (self->lock_stage == NEVER_LOCKED) pq_harmonics_restart(harmonics, 0);
    pq_tracker_restart(tracker);
    self->lock_stage = RELOCKING;
}

size_t pq_frequency_begin(pq_frequency *self, size_t max_frames)
{
    pq_harmonics *harmonics = pq_frequency_harmonics(self);
    const pq_tracker *tracker = pq_frequency_tracker(self);
    const size_t room = (1u << tracker->levels) - tracker->run_samples;

    pq_harmonics_begin_frame(harmonics);
    if (harmonics->starting || !harmonics->settle) return 1;
    return max_frames < room ? max_frames : room;
}

int pq_frequency_end(pq_frequency *self, size_t frames)
{
    pq_tracker *tracker = pq_frequency_tracker(self);

    tracker->run_samples += (uint32_t)frames;
    if (tracker->run_samples < 1u << tracker->levels) return 0;
    update(self);
    return 1;
}

void pq_frequency_step(pq_frequency *self, size_t c, float value, int valid,
                       pq_harmonics_sample *result)
{
    const pq_harmonics *harmonics = pq_frequency_harmonics(self);
    pq_harmonics_channel *channel = pq_harmonics_at(harmonics, c);
    pq_tracker_phase *phase = pq_tracker_at(pq_frequency_tracker(self), c);
    const float innovation = value - channel->predicted,
                amplitude_squared = pq_harmonics_amplitude_squared(channel);
    /* The harmonics are not known before a cycle, and a sample for each state, have been seen. */
    const int harmonics_unknown =
        harmonics->starting &&
        harmonics->startup_samples < harmonics->cycle_samples + harmonics->states;

    pq_harmonics_step(harmonics, channel, value, valid, result);
    if (harmonics_unknown) result->fundamental_sample = valid ? value : 0.0f;
    if (harmonics_unknown ||
        BAD_CYCLE_DIVISOR * channel->recent_bad_samples > harmonics->cycle_samples)
        phase->disturbance_flags |= PQ_FLAG_BAD_SAMPLE;
    if (!(result->flags & PQ_FLAG_CHANGE)) return;
    /* On a clean signal even a small error in the frequency shows as a change, again and again.
     * So only a large change restarts the tracker at once. */
    phase->disturbance_flags |=
        innovation * innovation > PQ_TRACKER_SMALL_CHANGE_SQUARED * amplitude_squared
            ? PQ_FLAG_CHANGE
            : PQ_FLAG_SETTLING;
    if (amplitude_squared < WEAK_AMPLITUDE_SQUARED) phase->disturbance_flags |= PQ_FLAG_DEAD;
}

/* Takes channel `c` through `count` frames, for which the tracker's run has room. */
static void run_channel(pq_frequency *self, size_t c, const float *samples, size_t count,
                        uint8_t *flags)
{
    const pq_harmonics *harmonics = pq_frequency_harmonics(self);
    const pq_tracker *tracker = pq_frequency_tracker(self);
    pq_harmonics_channel *channel = pq_harmonics_at(harmonics, c);
    const float to_pu = 1.0f / (PQ_SQRT2 * harmonics->nominal_rms);
    float *run = pq_tracker_run(tracker, c) + tracker->run_samples;

    for (size_t k = 0; k < count; k++) {
        const float value = samples[k * harmonics->channels + c] * to_pu;
        const int valid = pq_abs(value) <= PQ_HARMONICS_LIMIT_PU;
        pq_harmonics_sample result;
        pq_fast_path fast;

        if (valid && pq_fast_path_begin(&fast, harmonics, channel) &&
            pq_fast_path_step(&fast, pq_flush(value), &result.fitted, &run[k])) {
            pq_fast_path_end(&fast, channel);
            continue;
        }
        pq_frequency_step(self, c, pq_flush(value), valid, &result);
        run[k] = result.fundamental_sample;
        if (flags) flags[k] |= (uint8_t)result.flags;
    }
}

void pq_frequency_process(pq_frequency *self, const float *samples, size_t count,
                          const pq_frequency_output *out)
{
    static const pq_frequency_output no_outputs = {0};
    const pq_harmonics *harmonics = pq_frequency_harmonics(self);
    const pq_tracker *tracker = pq_frequency_tracker(self);

    if (!out) out = &no_outputs;
    for (size_t k = 0, frames; k < count; k += frames) {
        frames = pq_frequency_begin(self, count - k);
        for (size_t j = k; j < k + frames; j++) {
            if (out->frequency_hz) out->frequency_hz[j] = tracker->frequency_hz;
            if (out->rocof_hz_s) out->rocof_hz_s[j] = tracker->rocof_hz_s;
            if (out->flags) out->flags[j] = tracker->locked ? 0u : PQ_FLAG_HELD;
        }
        for (size_t c = 0; c < harmonics->channels; c++)
            run_channel(self, c, samples + k * harmonics->channels, frames,
                        out->flags ? out->flags + k : NULL);
        pq_frequency_end(self, frames);
    }
}
