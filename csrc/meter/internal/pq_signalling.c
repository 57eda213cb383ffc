#define PQ_NO_FUSION 1
#include "pq_signalling.h"

/* In bins: a tone so near to one has 97 % of its mean square there. */
#define ON_BIN_DISTANCE 0.1f
#define MAX_BURST_WINDOWS 600u /* 120 s; a longer burst is reported in parts */

/* The share of a tone's mean square in a bin so many bins from it. */
static float share_in_bin(float distance)
{
    const float sinc =
        distance == 0.0f ? 1.0f : pq_sincos(0.5f * distance).sin / (PQ_PI * distance);

    return sinc * sinc;
}

PQ_SMALL void pq_signalling_begin(pq_signalling *self, float window_s, uint32_t cycles)
{
    const float place = self->frequency_hz * window_s;
    const uint32_t nearest = (uint32_t)(place + 0.5f);
    const int is_on_bin = pq_abs(place - (float)nearest) < ON_BIN_DISTANCE;
    uint32_t k;

    self->share = 0.0f;
    for (k = 0; k < PQ_SIGNALLING_BINS; k++) {
        const uint32_t bin = (uint32_t)place - 1u + k;

        self->bin[k] = bin == nearest || (!is_on_bin && bin % cycles) ? bin : 0u;
        if (self->bin[k]) self->share += share_in_bin(place - (float)bin);
    }
    for (k = 0; k < PQ_METER_MAX_CHANNELS; k++) self->mean_square[k] = 0.0f;
}

PQ_SMALL void pq_signalling_take(pq_signalling *self, pq_transform *transform, uint32_t channel,
                                 uint32_t bin_offset)
{
    uint32_t k;

    for (k = 0; k < PQ_SIGNALLING_BINS; k++) {
        const uint32_t order = self->bin[k] / transform->cycles;
        const uint32_t after = self->bin[k] % transform->cycles;

        if (self->bin[k] && (after == bin_offset || after + bin_offset == transform->cycles)) {
            const pq_complex bin = pq_transform_bin(
                transform, after == bin_offset ? order : transform->points - (order + 1u));

            self->mean_square[channel] += bin.real * bin.real + bin.imag * bin.imag;
        }
    }
}

PQ_SMALL void pq_signalling_send(pq_signalling *self, const pq_resampling_clock *clock,
                                 const pq_span *window, const pq_record_sink *sink)
{
    const uint32_t channels = clock->phasor.channels;
    float level[PQ_METER_MAX_CHANNELS];
    uint32_t c;
    int is_over = 0;

    for (c = 0; c < channels; c++) {
        const float level_pu = pq_sqrt(self->mean_square[c] / self->share);

        is_over |= level_pu > self->threshold_pu;
        level[c] = level_pu * clock->nominal_rms[c];
    }
    pq_span_send(window, PQ_RECORD_SIGNALLING, level, channels, sink);
    if (is_over) {
        if (!self->burst_windows++) pq_instant_copy(&self->burst.start, &window->start);
        pq_instant_copy(&self->burst.end, &window->end);
        self->burst.flags |= window->flags;
        for (c = 0; c < channels; c++) self->highest[c] = pq_max(self->highest[c], level[c]);
    }
    if (!is_over || self->burst_windows == MAX_BURST_WINDOWS)
        pq_signalling_end_burst(self, channels, 0, sink);
}

PQ_SMALL void pq_signalling_end_burst(pq_signalling *self, uint32_t channels, uint32_t flags,
                                      const pq_record_sink *sink)
{
    uint32_t c;

    if (!self->burst_windows) return;
    self->burst.flags |= flags;
    pq_span_send(&self->burst, PQ_RECORD_SIGNALLING_BURST, self->highest, channels, sink);
    self->burst_windows = self->burst.flags = 0;
    for (c = 0; c < channels; c++) self->highest[c] = 0.0f;
}
