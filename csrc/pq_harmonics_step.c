#include "pq_harmonics_step.h"

/* After so many cycles without a sample the phasors mean nothing, and rounding would grow them. */
#define COAST_CYCLES 16u

/* The share of an innovation's variance that is measurement noise, for an open channel. */
static float noise_share(const float *open)
{
    return 1.0f / (1.0f + (open[0] * open[0] + open[1] * open[1]));
}

/* Turns the open covariance as its phasor turns. */
static void turn_open(float *open, float c, float s)
{
    for (size_t j = 0; j < 2; j++) {
        float real = open[j], imag = open[2 + j];
        open[j] = pq_flush(c * real - s * imag);
        open[2 + j] = pq_flush(c * imag + s * real);
    }
}

/* Potter's square-root update of the open covariance. Returns the fundamental's gain in `gain`. */
static void update_open(float *open, float share, float *gain)
{
    const float scale = 1.0f / (1.0f + pq_sqrt(share));

    gain[0] = (open[0] * open[0] + open[1] * open[1]) * share;
    gain[1] = (open[2] * open[0] + open[3] * open[1]) * share;
    for (size_t j = 0; j < 2; j++) {
        float step = scale * open[j];
        open[j] -= gain[0] * step;
        open[2 + j] -= gain[1] * step;
    }
}

/* Gives the fundamental a wide covariance again. */
static void reopen(const pq_harmonics *self, pq_harmonics_channel *channel, float innovation)
{
    const float *x = pq_harmonics_states(channel);
    const float spread = 0.25f * pq_harmonics_power(channel) + innovation * innovation;
    float harmonics = 0.0f;

    /* The harmonics may have changed too. Until they are learnt again, that is noise. */
    for (size_t j = 2; j < 2 * self->order_count; j++) harmonics += x[j] * x[j];
    channel->variance = pq_max(channel->variance + 0.01f * harmonics, 1e-6f * spread);
    channel->open[0] = channel->open[3] = pq_sqrt(spread / channel->variance);
    channel->open[1] = channel->open[2] = 0.0f;
}

/* A change near a zero crossing grows slowly, and is detected late. To win that time back, the
 * open filter starts from the first suspect sample. Returns the change in the prediction. */
static float replay(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    const pq_rotation since = pq_sincos((float)channel->suspect * self->turns);
    float *x = pq_harmonics_states(channel), gain[2], moved;

    update_open(channel->open, noise_share(channel->open), gain);
    turn_open(channel->open, since.cos, since.sin);
    moved = since.cos * (gain[0] * channel->first);
    x[0] += moved;
    x[1] += since.sin * (gain[0] * channel->first);
    channel->predicted += moved;
    channel->age = 1;
    return moved;
}

/* Runs the CUSUM on an innovation and its clipped square. Returns 1 on a change. */
static int detect(pq_harmonics_channel *channel, float innovation, float square)
{
    channel->cusum = pq_max(channel->cusum + (square - PQ_CUSUM_DRIFT * channel->variance), 0.0f);
    if (channel->cusum > PQ_CUSUM_THRESHOLD * channel->variance) return 1;
    if (!channel->suspect) channel->first = innovation;
    channel->suspect++;
    if (channel->cusum == 0.0f) pq_harmonics_acquit(channel);
    return 0;
}

/* Learns the variance and looks for a change. Returns the part of the innovation to trust. */
static float judge(const pq_harmonics *self, pq_harmonics_channel *channel, float *innovation,
                   pq_harmonics_sample *seen)
{
    const int is_open = self->settle && channel->age < self->open_samples;
    float square = *innovation * *innovation, limit, forget = self->forget;

    channel->variance = pq_max(channel->variance, PQ_VARIANCE_FLOOR * pq_harmonics_power(channel) +
                                                      PQ_VARIANCE_LEAST);
    if (self->starting) {
        forget = pq_max(forget, 1.0f / (float)self->steps);
        channel->variance += forget * (square * (1.0f - self->gain_sum) - channel->variance);
        return *innovation;
    }
    if (is_open) {
        square *= noise_share(channel->open);
        forget = pq_max(forget, 1.0f / (float)(channel->age + 16u));
    }
    limit = PQ_CUSUM_CLIP * channel->variance;
    if (!detect(channel, *innovation, pq_min(square, limit))) {
        channel->variance += forget * (pq_min(square, limit) - channel->variance);
        return square > limit && self->settle ? *innovation * pq_sqrt(limit / square) : *innovation;
    }
    seen->flags |= PQ_FLAG_CHANGE;
    seen->lead = channel->suspect;
    channel->age = 0;
    if (self->settle) {
        reopen(self, channel, *innovation);
        if (!is_open && square < 4.0f * limit) *innovation -= replay(self, channel);
    }
    pq_harmonics_acquit(channel);
    return *innovation;
}

static void coast(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    volatile float *x = pq_harmonics_states(channel);

    if (channel->missing < COAST_CYCLES * self->cycle_samples) {
        channel->missing++;
        return;
    }
    for (size_t j = 0; j < self->stride; j++) x[j] = 0.0f;
}

void pq_harmonics_step_any(const pq_harmonics *self, pq_harmonics_channel *channel, float value,
                           int valid, pq_harmonics_sample *seen)
{
    float *x = pq_harmonics_states(channel);
    float innovation = valid ? pq_flush(value - channel->predicted) : 0.0f;
    float trusted = 0.0f, taken;

    seen->flags = self->starting ? PQ_FLAG_SETTLING : 0u;
    seen->cleaned = x[0] + innovation;
    if (valid) {
        channel->missing = 0;
        trusted = judge(self, channel, &innovation, seen);
    } else {
        seen->flags |= PQ_FLAG_BAD_SAMPLE;
        coast(self, channel);
    }
    taken = trusted;
    if (channel->age < self->open_samples) {
        seen->flags |= PQ_FLAG_SETTLING;
        channel->age++;
        if (self->settle) {
            /* The fundamental takes its own gain; the rest learn from what it leaves. */
            const float *converged = pq_harmonics_vector(self, PQ_GAIN);
            float share = noise_share(channel->open), gain[2];

            update_open(channel->open, share, gain);
            turn_open(channel->open, pq_harmonics_vector(self, PQ_SAME)[0],
                      pq_harmonics_vector(self, PQ_CROSS)[1]);
            taken = trusted * share;
            x[0] += gain[0] * trusted - converged[0] * taken;
            x[1] += gain[1] * trusted - converged[1] * taken;
            channel->predicted += gain[0] * trusted - converged[0] * taken;
        }
    }
    seen->fitted = channel->predicted + self->gain_sum * taken;
    /* What was clipped is far above the noise, so it belongs in the waveform. */
    if (trusted != innovation) seen->fitted += innovation - trusted;
    pq_harmonics_advance(self, channel, taken);
}
