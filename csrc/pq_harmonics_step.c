#include "pq_harmonics_step.h"

/* After so many cycles without a sample the phasors mean nothing, and rounding would grow them. */
#define COAST_CYCLES 16u

/* Gives the fundamental a wide covariance again. */
static void reopen(const pq_harmonics *self, pq_harmonics_channel *channel, float innovation)
{
    const float *x = pq_harmonics_states(channel);
    float harmonics = 0.0f, spread;

    /* The harmonics may have changed too. Until they are learnt again, that is noise. */
    for (size_t j = 2; j < 2 * self->order_count; j++) harmonics += x[j] * x[j];
    channel->variance += 0.02f * harmonics;
    spread = 0.25f * pq_harmonics_power(channel) + innovation * innovation;
    channel->variance = pq_max(channel->variance, 1e-6f * spread);
    channel->open[0] = channel->open[3] = pq_sqrt(spread / channel->variance);
    channel->open[1] = channel->open[2] = 0.0f;
}

/* The share of an innovation's variance that is measurement noise, for an open channel. */
static float noise_share(const float *open)
{
    return 1.0f / (1.0f + (open[0] * open[0] + open[1] * open[1]));
}

/* Potter's square-root update of the open fundamental. Returns its gain in `gain`. */
static void update_open(const pq_harmonics *self, float *open, float share, float *gain)
{
    float c = pq_harmonics_vector(self, PQ_SAME)[0], s = pq_harmonics_vector(self, PQ_CROSS)[1];
    float scale = 1.0f / (1.0f + pq_sqrt(share));

    gain[0] = (open[0] * open[0] + open[1] * open[1]) * share;
    gain[1] = (open[2] * open[0] + open[3] * open[1]) * share;
    for (size_t j = 0; j < 2; j++) {
        float step = scale * open[j];
        float real = open[j] - gain[0] * step, imag = open[2 + j] - gain[1] * step;
        open[j] = pq_flush(c * real - s * imag);
        open[2 + j] = pq_flush(c * imag + s * real);
    }
}

/* Runs the CUSUM on a squared, clipped innovation. Returns 1 on a change. */
static int detect(pq_harmonics_channel *channel, float square, pq_harmonics_sample *seen)
{
    channel->cusum = pq_max(channel->cusum + (square - PQ_CUSUM_DRIFT * channel->variance), 0.0f);
    if (channel->cusum <= PQ_CUSUM_THRESHOLD * channel->variance) {
        channel->suspect = channel->cusum > 0.0f ? channel->suspect + 1 : 0;
        return 0;
    }
    seen->flags |= PQ_FLAG_CHANGE;
    seen->lead = channel->suspect;
    channel->cusum = 0.0f;
    channel->suspect = channel->age = 0;
    return 1;
}

/* Learns the variance and looks for a change. Returns the part of the innovation to trust. */
static float judge(const pq_harmonics *self, pq_harmonics_channel *channel, float innovation,
                   pq_harmonics_sample *seen)
{
    int is_open = self->settle && channel->age < self->open_samples;
    float square = innovation * innovation, limit, forget = self->forget;

    channel->variance = pq_max(channel->variance, PQ_VARIANCE_FLOOR * pq_harmonics_power(channel) +
                                                      PQ_VARIANCE_LEAST);
    if (self->starting) {
        forget = pq_max(forget, 1.0f / (float)self->steps);
        channel->variance += forget * (square * (1.0f - self->gain_sum) - channel->variance);
        return innovation;
    }
    if (is_open) {
        square *= noise_share(channel->open);
        forget = pq_max(forget, 1.0f / (float)(channel->age + 16u));
    }
    limit = PQ_CUSUM_CLIP * channel->variance;
    if (detect(channel, pq_min(square, limit), seen) && self->settle) {
        reopen(self, channel, innovation);
        return innovation;
    }
    channel->variance += forget * (pq_min(square, limit) - channel->variance);
    return square > limit && self->settle ? innovation * pq_sqrt(limit / square) : innovation;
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
        trusted = judge(self, channel, innovation, seen);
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

            update_open(self, channel->open, share, gain);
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
