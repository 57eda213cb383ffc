/* One channel's step: it corrects the states by a sample, and turns them to the next.
 *
 * A reopened channel runs two filters in series. The reopened states, which are the fundamental
 * or every order, take the innovation with a gain from the channel's own covariance. The
 * steady-state gain then takes the residual that they leave. */
#define PQ_NO_FUSION 1
#include "pq_harmonics_step.h"

#include "pq_harmonics_detector.h"

/* During the start-up's fit, the fundamental's prior deviation is 20 times the noise, since the
 * harmonics still count as noise: 20^2. */
#define FIT_PRIOR_RATIO 400.0f
/* Through bad samples the phasors rotate uncorrected. After COAST_CYCLES they also shrink by
 * COAST_DECAY a sample, because rounding in the rotation could otherwise grow them without
 * limit. */
#define COAST_CYCLES 16u
#define COAST_DECAY 0.999999f

/* Potter's square-root measurement update of the fundamental's factor, which writes the gain. Then
 * the time update, in which the factor rotates as its phasor does. */
PQ_SMALL PQ_NOINLINE void step_fundamental_factor(const pq_harmonics *self,
                                                  pq_harmonics_channel *channel, float noise_share,
                                                  float *PQ_RESTRICT gain)
{
    float *factor = channel->fundamental_factor;
    const float c = pq_harmonics_vector(self, PQ_ROTATION_COS)[0];
    const float s = pq_harmonics_vector(self, PQ_ROTATION_SIN)[1];
    const float scale = 1.0f / (1.0f + pq_sqrt(noise_share));

    gain[0] = (factor[0] * factor[0] + factor[1] * factor[1]) * noise_share;
    gain[1] = (factor[2] * factor[0] + factor[3] * factor[1]) * noise_share;
    PQ_UNROLL
    for (size_t j = 0; j < 2; j++) {
        const float step = scale * factor[j];
        const float real = factor[j] - gain[0] * step, imag = factor[2 + j] - gain[1] * step;

        factor[j] = c * real - s * imag;
        factor[2 + j] = c * imag + s * real;
    }
}

/* Corrects a pair of reopened states by their own gain. advance() will add the steady-state gain
 * times the residual to every state, so that much is taken off these here. */
PQ_INLINE void correct_pair(pq_harmonics_channel *channel, float *x, const float *gain,
                            const float *steady_gain, const pq_correction *c)
{
    const float residual = c->accepted * c->noise_share;
    const float real = gain[0] * c->accepted - steady_gain[0] * residual;

    x[0] += real;
    x[1] += gain[1] * c->accepted - steady_gain[1] * residual;
    channel->predicted += real;
}

static void correct_reopened(const pq_harmonics *self, pq_harmonics_channel *channel,
                             const pq_correction *c)
{
    const float *steady_gain = pq_harmonics_vector(self, PQ_GAIN);
    float *x = pq_harmonics_states(channel), gain[2];

    if (channel->reopened == PQ_REOPENED_FUNDAMENTAL) {
        step_fundamental_factor(self, channel, c->noise_share, gain);
        correct_pair(channel, x, gain, steady_gain, c);
    } else if (channel->reopened == PQ_REOPENED_ALL) {
        for (size_t j = 0; j < pq_reopened_states(self); j += 2)
            correct_pair(channel, x + j, x + self->stride + j, steady_gain + j, c);
    }
}

float pq_harmonics_turn(const pq_harmonics *self, float *x, size_t gain, float innovation)
{
    return pq_harmonics_advance(x, pq_harmonics_vector(self, PQ_ROTATION_COS),
                                pq_harmonics_vector(self, gain), self->stride, innovation);
}

/* Takes the residual with the shared gain, and turns the states to the next sample. */
PQ_INLINE void advance(const pq_harmonics *self, pq_harmonics_channel *channel, float residual)
{
    float *x = pq_harmonics_states(channel);

    if (residual == 0.0f) pq_harmonics_flush_slope(self, x);
    channel->predicted =
        pq_harmonics_turn(self, x, PQ_TURNED_GAIN, residual) + self->turned_gain_sum * residual;
}

/* A sample of the start-up's fit, which is the DFT of the first cycle. Until it replaces the
 * states, the fundamental is reopened and the other orders only turn. */
PQ_SMALL PQ_NOINLINE float fit(const pq_harmonics *self, pq_harmonics_channel *channel,
                               float innovation)
{
    const float turns = self->turns_per_sample, sample = pq_flush(channel->predicted + innovation);
    /* The last sample counts for as much of it as lies within the cycle. */
    const float weight = pq_clamp(1.0f - (float)(self->startup_samples - 1u) * turns, 0.0f, turns);
    float *x = pq_harmonics_states(channel), *sums = pq_guard_sums(pq_guard_of(self, channel));
    float gain[2], fitted;

    if (self->startup_samples == 1)
        pq_reset_fundamental_factor(channel, pq_sqrt(FIT_PRIOR_RATIO * self->sample_weight));
    step_fundamental_factor(self, channel, pq_fundamental_noise_share(channel->fundamental_factor),
                            gain);
    x[0] += gain[0] * innovation;
    x[1] += gain[1] * innovation;
    fitted = channel->predicted + gain[0] * innovation;
    pq_harmonics_turn(self, sums, PQ_FIT_GAIN, weight * sample);
    if (self->startup_samples == self->fit_samples)
        for (volatile float *to = x, *end = x + self->states; to < end; to += 2, sums += 2) {
            to[0] = sums[0];
            to[1] = sums[1];
        }
    advance(self, channel, 0.0f);
    pq_guard_step(self, channel, sample, 0.0f, 0.0f);
    return fitted;
}

/* Counts a bad sample, through which the states run on uncorrected. */
static void coast(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    float *x = pq_harmonics_states(channel);

    if (channel->recent_bad_samples < COAST_CYCLES * self->cycle_samples) {
        channel->recent_bad_samples++;
        return;
    }
    for (size_t j = 0; j < self->stride; j++) x[j] = pq_flush(COAST_DECAY * x[j]);
}

PQ_SMALL void pq_harmonics_step(const pq_harmonics *self, pq_harmonics_channel *channel,
                                float value, int valid, pq_harmonics_sample *result)
{
    const float *x = pq_harmonics_states(channel), predicted = channel->predicted;
    const float floor = pq_harmonics_variance_floor(channel->amplitude_squared);
    const float variance = pq_max(channel->innovation_variance, floor);
    float sample = valid ? value : predicted, residual;
    pq_correction c;

    c.innovation = c.accepted = pq_flush(sample - predicted);
    c.noise_share = 1.0f;
    c.square = 0.0f;
    result->flags = self->starting ? PQ_FLAG_SETTLING : 0u;
    result->fundamental_sample = x[0] + c.innovation;
    if (!valid) {
        result->flags |= PQ_FLAG_BAD_SAMPLE;
        coast(self, channel);
    } else if (channel->recent_bad_samples) {
        /* After a long gap the phase has slipped, so the channel counts as unreliable for as
         * long as the gap lasted, up to a cycle. */
        if (channel->recent_bad_samples > self->cycle_samples)
            channel->recent_bad_samples = self->cycle_samples;
        channel->recent_bad_samples--;
    }
    if (self->startup_samples <= self->fit_samples) {
        result->fitted = fit(self, channel, c.innovation);
        return;
    }
    if (channel->reopened == PQ_REOPENED_FUNDAMENTAL)
        c.noise_share = pq_fundamental_noise_share(channel->fundamental_factor);
    else if (channel->reopened == PQ_REOPENED_ALL)
        c.noise_share = pq_step_full_factor(self, channel, 1);
    if (channel->reopened == PQ_HELD) {
        c.accepted = 0.0f;
    } else if (valid) {
        channel->innovation_variance = variance;
        pq_screen_innovation(self, channel, &c, result);
    }
    if (channel->reopened) correct_reopened(self, channel, &c);
    residual = c.accepted * c.noise_share;
    result->fitted = channel->predicted + self->gain_sum * residual;
    if (c.accepted != c.innovation) {
        /* Such a sample is far above the noise, so it belongs in the waveform. The guard gets it
         * too, unless it may be a lone outlier. */
        result->fitted = predicted + c.innovation;
        if (channel->reopened != PQ_HELD &&
            pq_guard_of(self, channel)->episode_segments < PQ_RECURRING_SEGMENTS)
            sample = predicted + c.accepted;
    }
    if (channel->samples_since_change < self->settling_samples) {
        result->flags |= PQ_FLAG_SETTLING;
        if (++channel->samples_since_change == self->settling_samples)
            channel->reopened = PQ_CLOSED;
    }
    channel->needs_full_step =
        (self->starting | channel->cusum_samples | channel->recent_bad_samples |
         (self->settling_samples - channel->samples_since_change)) != 0;
    advance(self, channel, residual);
    if (variance > channel->guard_floors * floor && self->settle)
        pq_guard_step(self, channel, sample, residual, c.square);
    else channel->amplitude_squared = x[0] * x[0] + x[1] * x[1];
}
