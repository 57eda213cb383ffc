#include "pq_harmonics_step.h"

/* After so many cycles without a sample the phasors are let fade, or rounding might grow them. */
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

/* The prior variance of a reopened state, over the noise's. */
static float prior(pq_harmonics_channel *channel, float innovation)
{
    const float spread = 0.25f * pq_harmonics_power(channel) + innovation * innovation;

    channel->variance = pq_max(channel->variance, 1e-6f * spread);
    return spread / channel->variance;
}

/* Gives the fundamental a wide covariance again. */
static void open_fundamental(const pq_harmonics *self, pq_harmonics_channel *channel,
                             float innovation)
{
    const float *x = pq_harmonics_states(channel);
    float harmonics = 0.0f;

    /* The harmonics may have changed too. Until they are learnt again, that is noise. */
    for (size_t j = 2; j < 2 * self->order_count; j++) harmonics += x[j] * x[j];
    channel->variance += 0.01f * harmonics;
    channel->open[0] = channel->open[3] = pq_sqrt(prior(channel, innovation));
    channel->open[1] = channel->open[2] = 0.0f;
}

/* A step of the channel's own factor, which leaves its gain after the states. Returns the noise
 * share. */
static float step_all(const pq_harmonics *self, pq_harmonics_channel *channel, int predict)
{
    float *gain = pq_harmonics_states(channel) + self->stride;

    return 1.0f / pq_harmonics_factor_step(self, gain + self->stride, gain, 1.0f, predict, 0);
}

/* Gives every order a wide covariance. Returns the noise share. */
static float open_all(const pq_harmonics *self, pq_harmonics_channel *channel, float innovation)
{
    const float width = pq_sqrt(prior(channel, innovation));
    volatile float *u = pq_harmonics_states(channel) + 2 * self->stride;

    for (size_t k = 0; k < self->states; k++, u += self->stride)
        for (size_t j = k; j < self->states; j++)
            u[j] = j == k && k < 2 * self->order_count ? width : 0.0f;
    channel->tolerated = 0.0f;
    channel->age = 0;
    return step_all(self, channel, 0);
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

/* A second change can hide in the noise that the first one made. So while the misfit lasts, start
 * afresh each half cycle, with more tolerance each time. */
static int has_drifted(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    if (2 * channel->age < self->cycle_samples || channel->age < 8 || channel->tolerated == 0.0f ||
        channel->variance <= channel->tolerated)
        return 0;
    channel->tolerated = pq_max(2.0f * channel->tolerated, 0.5f * channel->variance);
    return 1;
}

/* Opens the covariance for a change. Returns the noise share. */
static float reopen(const pq_harmonics *self, pq_harmonics_channel *channel, float *innovation,
                    int was_open)
{
    const int is_slow = *innovation * *innovation < 4.0f * PQ_CUSUM_CLIP * channel->variance;

    if (was_open && channel->tolerated == 0.0f) return open_all(self, channel, *innovation);
    if (!was_open)
        channel->tolerated = 2.0f * channel->variance + 1e-3f * pq_harmonics_power(channel);
    open_fundamental(self, channel, *innovation);
    if (!was_open && is_slow) *innovation -= replay(self, channel);
    return noise_share(channel->open);
}

/* Learns the variance and looks for a change. `share` is the part of the innovation's variance that
 * is noise: 1 unless the channel is open. Returns the part of the innovation to trust. */
static float judge(const pq_harmonics *self, pq_harmonics_channel *channel, float *innovation,
                   float *share, pq_harmonics_sample *seen)
{
    const int is_open = self->settle && channel->age < self->open_samples;
    float square = *innovation * *innovation * *share, limit, forget = self->forget;

    channel->variance = pq_max(channel->variance,
                               PQ_VARIANCE_FLOOR * pq_harmonics_power(channel) + PQ_VARIANCE_LEAST);
    if (self->starting) square *= 1.0f - self->gain_sum;
    if (pq_harmonics_is_learning(self)) {
        channel->variance += (square - channel->variance) / (float)self->steps;
        return *innovation;
    }
    limit = PQ_CUSUM_CLIP * channel->variance;
    if (detect(channel, *innovation, pq_min(square, limit)) ||
        (is_open && has_drifted(self, channel))) {
        seen->flags |= PQ_FLAG_CHANGE;
        seen->lead = channel->suspect;
        channel->age = 0;
        if (self->settle) *share = reopen(self, channel, innovation, is_open);
        pq_harmonics_acquit(channel);
        return *innovation;
    }
    /* A fault's first ringing must be forgotten before the fault clears. */
    if (is_open) forget = 1.0f / (float)(8u + self->cycle_samples / 8u + channel->age / 3u);
    channel->variance +=
        forget * (pq_min(square, PQ_LEARNING_CLIP * channel->variance) - channel->variance);
    if (is_open && self->channel_floats > self->stride && channel->tolerated != 0.0f &&
        channel->variance > channel->tolerated) {
        *share = open_all(self, channel, *innovation);
        return *innovation;
    }
    return square > limit && self->settle ? *innovation * pq_sqrt(limit / square) : *innovation;
}

/* The open states take their own gain, and the others learn from what those leave. */
static void correct_open(const pq_harmonics *self, pq_harmonics_channel *channel, float trusted,
                         float share)
{
    const float *converged = pq_harmonics_vector(self, PQ_GAIN), taken = trusted * share;
    float *x = pq_harmonics_states(channel), fundamental[2];
    const float *gain = x + self->stride;
    size_t states = 2 * self->order_count;

    if (channel->tolerated != 0.0f) {
        update_open(channel->open, share, fundamental);
        turn_open(channel->open, pq_harmonics_vector(self, PQ_SAME)[0],
                  pq_harmonics_vector(self, PQ_CROSS)[1]);
        gain = fundamental;
        states = 2;
    }
    for (size_t j = 0; j < states; j++) {
        float extra = gain[j] * trusted - converged[j] * taken;
        x[j] += extra;
        if (j % 2 == 0) channel->predicted += extra;
    }
}

static void coast(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    float *x = pq_harmonics_states(channel);

    if (channel->missing < COAST_CYCLES * self->cycle_samples) {
        channel->missing++;
        return;
    }
    for (size_t j = 0; j < self->stride; j++) x[j] = pq_flush(0.999999f * x[j]);
}

void pq_harmonics_step(const pq_harmonics *self, pq_harmonics_channel *channel, float value,
                       int valid, pq_harmonics_sample *seen)
{
    float innovation = valid ? pq_flush(value - channel->predicted) : 0.0f;
    float *x = pq_harmonics_states(channel), trusted = 0.0f, share = 1.0f;

    seen->flags = self->starting ? PQ_FLAG_SETTLING : 0u;
    seen->cleaned = x[0] + innovation;
    if (self->settle && channel->age < self->open_samples)
        share =
            channel->tolerated != 0.0f ? noise_share(channel->open) : step_all(self, channel, 1);
    if (valid) {
        /* After a long gap the phase has slipped: stay wary for as long, up to a cycle. */
        if (channel->missing > self->cycle_samples) channel->missing = self->cycle_samples;
        channel->missing -= channel->missing > 0;
        trusted = judge(self, channel, &innovation, &share, seen);
    } else {
        seen->flags |= PQ_FLAG_BAD_SAMPLE;
        coast(self, channel);
    }
    if (channel->age < self->open_samples) {
        seen->flags |= PQ_FLAG_SETTLING;
        channel->age++;
        if (self->settle) correct_open(self, channel, trusted, share);
    }
    seen->fitted = channel->predicted + self->gain_sum * (trusted * share);
    /* What was clipped is far above the noise, so it belongs in the waveform. */
    if (trusted != innovation) seen->fitted += innovation - trusted;
    channel->predicted = pq_harmonics_advance(x, pq_harmonics_vector(self, PQ_SAME), self->stride,
                                              x + self->states - 1, trusted * share);
}
