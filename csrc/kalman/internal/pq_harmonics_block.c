/* The harmonic estimator's block call. Firmware that uses only the monitor does not link it. */
#include "pq_harmonics_step.h"

/* Channels take turns over this many frames, which stay in the cache meanwhile. */
#define TURN_FRAMES 256u
/* Frames that eight channels spend in scalar code before the lanes are tried again. */
#define DETOUR_FRAMES 16u

static void run_channel(const pq_harmonics *self, size_t c, const float *samples, size_t frame,
                        size_t end, const pq_harmonics_output *out)
{
    pq_harmonics_channel *channel = pq_harmonics_at(self, c);
    float *const fitted = out->fitted, *const fundamental_rms = out->fundamental_rms;
    uint8_t *const flags = out->flags;
    const size_t channels = self->channels, stop = end * channels + c;
    const float rms = self->nominal_rms, peak = PQ_SQRT2 * rms, to_pu = 1.0f / peak;

    for (size_t at = frame * channels + c; at < stop; at += channels) {
        pq_harmonics_sample seen;
        pq_quiet quiet;
        float value;

        if (!out->phasors && !out->dc && pq_quiet_begin(&quiet, self, channel)) {
            for (float estimate, cleaned; at < stop; at += channels) {
                value = samples[at] * to_pu;
                if (!(pq_abs(value) <= PQ_HARMONICS_LIMIT_PU) ||
                    !pq_quiet_step(&quiet, value, &estimate, &cleaned))
                    break;
                if (fitted) fitted[at] = pq_flush(estimate) * peak;
                if (fundamental_rms) fundamental_rms[at] = pq_flush(pq_sqrt(quiet.power)) * rms;
                if (flags) flags[at] = 0;
            }
            pq_quiet_end(&quiet, channel);
            if (at == stop) return;
        }
        value = samples[at] * to_pu;
        pq_harmonics_step(self, channel, value, pq_abs(value) <= PQ_HARMONICS_LIMIT_PU, &seen);
        if (fitted) fitted[at] = pq_flush(seen.fitted) * peak;
        if (fundamental_rms)
            fundamental_rms[at] = pq_flush(pq_sqrt(pq_harmonics_power(channel))) * rms;
        if (flags) flags[at] = (uint8_t)seen.flags;
        pq_harmonics_read(self, c, rms,
                          out->phasors ? out->phasors + 2 * self->order_count * at : NULL,
                          out->dc ? out->dc + at : NULL);
    }
}

static void run_frames(pq_harmonics *self, const float *samples, size_t frame, size_t end,
                       const pq_harmonics_output *out)
{
    size_t c = 0;

#if PQ_SIMD8
    int wide = self->settle && !self->starting && !out->phasors && !out->dc && pq_has_avx2();

    for (; wide && c + 8 <= self->channels; c += 8) {
        for (size_t at = frame; at < end;) {
            size_t stop = pq_harmonics_lanes(self, c, samples, at, end, out);

            at = end - stop > DETOUR_FRAMES ? stop + DETOUR_FRAMES : end;
            for (size_t lane = 0; lane < 8; lane++)
                run_channel(self, c + lane, samples, stop, at, out);
        }
    }
#endif
    for (; c < self->channels; c++) run_channel(self, c, samples, frame, end, out);
}

void pq_harmonics_process(pq_harmonics *self, const float *samples, size_t count,
                          const pq_harmonics_output *out)
{
    static const pq_harmonics_output nothing = {0};

    if (!out) out = &nothing;
    for (size_t frame = 0, frames; frame < count; frame += frames) {
        pq_harmonics_begin(self);
        frames = self->starting || !self->settle ? 1 : count - frame;
        if (frames > TURN_FRAMES) frames = TURN_FRAMES;
        run_frames(self, samples, frame, frame + frames, out);
    }
}
