#include "pq_frequency.h"

#include "pq_harmonics_step.h"

enum { NEVER_LOCKED, RETUNED, LOCKED };

/* A lock further than this share from the held frequency was made while the harmonics were taken
 * out at the wrong one. Locking once more is quicker than waiting for that error to fade. */
#define FAR_OFF 0.01f
#define WEAK_POWER 0.04f

static pq_status check(const pq_model *model, uint32_t channels, float nominal_rms, float dead_pu)
{
    const pq_status status = pq_harmonics_check(model, channels, nominal_rms);

    if (status != PQ_OK) return status;
    if (channels > PQ_MAX_PHASES) return PQ_ERROR_CHANNELS;
    return pq_within(dead_pu, 1e-9f, 1.0f) ? PQ_OK : PQ_ERROR_THRESHOLD;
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
    self->tracker_at = (uint32_t)(sizeof *self + harmonics_bytes);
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
    self->lock = NEVER_LOCKED;
}

static void update(pq_frequency *self)
{
    pq_harmonics *harmonics = pq_frequency_harmonics(self);
    pq_tracker *tracker = pq_frequency_tracker(self);
    const float before_hz = tracker->frequency_hz;

    pq_tracker_update(tracker);
    if (!tracker->locked) return;
    pq_harmonics_set_frequency(harmonics, tracker->frequency_hz);
    if (self->lock == RETUNED ||
        pq_abs(tracker->frequency_hz - before_hz) <= FAR_OFF * tracker->nominal_hz) {
        self->lock = LOCKED;
        return;
    }
    /* Only a first lock restarts the estimator, since that blinds the sag alarm for a cycle. */
    if (self->lock == NEVER_LOCKED) pq_harmonics_restart(harmonics, 0);
    pq_tracker_restart(tracker);
    self->lock = RETUNED;
}

size_t pq_frequency_begin(pq_frequency *self, size_t most)
{
    pq_harmonics *harmonics = pq_frequency_harmonics(self);
    const pq_tracker *tracker = pq_frequency_tracker(self);
    const size_t room = (1u << tracker->levels) - tracker->filled;

    pq_harmonics_begin(harmonics);
    if (harmonics->starting || !harmonics->settle) return 1;
    return most < room ? most : room;
}

int pq_frequency_end(pq_frequency *self, size_t frames)
{
    pq_tracker *tracker = pq_frequency_tracker(self);

    tracker->filled += (uint32_t)frames;
    if (tracker->filled < 1u << tracker->levels) return 0;
    update(self);
    return 1;
}

void pq_frequency_step(pq_frequency *self, size_t c, float value, int valid,
                       pq_harmonics_sample *seen)
{
    const pq_harmonics *harmonics = pq_frequency_harmonics(self);
    pq_harmonics_channel *channel = pq_harmonics_at(harmonics, c);
    pq_tracker_phase *phase = pq_tracker_at(pq_frequency_tracker(self), c);
    const float surprise = value - channel->predicted, power = pq_harmonics_power(channel);
    /* The harmonics are not known before a cycle, and a sample for each state, have been seen. */
    const int early =
        harmonics->starting && harmonics->steps < harmonics->cycle_samples + harmonics->states;

    pq_harmonics_step(harmonics, channel, value, valid, seen);
    if (early) seen->cleaned = valid ? value : 0.0f;
    if (early || 4u * channel->missing > harmonics->cycle_samples)
        phase->disturbed |= PQ_FLAG_BAD_SAMPLE;
    if (!(seen->flags & PQ_FLAG_CHANGE)) return;
    /* On a clean signal even a small error in the frequency shows as a change, again and again. */
    phase->disturbed |=
        surprise * surprise > PQ_TRACKER_SMALL * power ? PQ_FLAG_CHANGE : PQ_FLAG_SETTLING;
    if (power < WEAK_POWER) phase->disturbed |= PQ_FLAG_DEAD;
}

/* Channel `c` of `count` frames, which the tracker's run has room for. */
static void run_channel(pq_frequency *self, size_t c, const float *samples, size_t count,
                        uint8_t *flags)
{
    const pq_harmonics *harmonics = pq_frequency_harmonics(self);
    const pq_tracker *tracker = pq_frequency_tracker(self);
    pq_harmonics_channel *channel = pq_harmonics_at(harmonics, c);
    const float to_pu = 1.0f / (PQ_SQRT2 * harmonics->nominal_rms);
    float *run = pq_tracker_run(tracker, c) + tracker->filled;

    for (size_t k = 0; k < count; k++) {
        const float value = samples[k * harmonics->channels + c] * to_pu;
        const int valid = pq_abs(value) <= PQ_HARMONICS_LIMIT_PU;
        pq_harmonics_sample seen;
        pq_quiet quiet;

        if (valid && pq_quiet_begin(&quiet, harmonics, channel) &&
            pq_quiet_step(&quiet, pq_flush(value), &seen.fitted, &run[k])) {
            pq_quiet_end(&quiet, channel);
            continue;
        }
        pq_frequency_step(self, c, pq_flush(value), valid, &seen);
        run[k] = seen.cleaned;
        if (flags) flags[k] |= (uint8_t)seen.flags;
    }
}

void pq_frequency_process(pq_frequency *self, const float *samples, size_t count,
                          const pq_frequency_output *out)
{
    static const pq_frequency_output nothing = {0};
    const pq_harmonics *harmonics = pq_frequency_harmonics(self);
    const pq_tracker *tracker = pq_frequency_tracker(self);

    if (!out) out = &nothing;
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
