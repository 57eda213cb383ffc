/* One channel's step: its change detector, and the covariance reset that follows a change.
 *
 * A reopened channel runs two filters in series. The reopened states, which are the fundamental
 * or every order, take the innovation with a gain from the channel's own covariance. The
 * steady-state gain then takes the residual that they leave. That covariance is kept in units of
 * the noise variance, so R is 1 in its updates. */
#include "pq_harmonics_step.h"

/* A reopened state's prior variance is this share of the fundamental's squared amplitude, plus
 * the squared innovation: a change of half the amplitude is one standard deviation. */
#define PRIOR_VARIANCE_SHARE 0.25f
/* The noise variance is raised to at least this share of that prior, which bounds the ratio that
 * the float32 update must resolve. */
#define MIN_NOISE_TO_PRIOR 1e-6f
/* The harmonics may change with the fundamental. Until they are learnt again, a tenth of their
 * amplitude counts as noise: 0.1^2. */
#define HARMONIC_NOISE_SHARE 0.01f
/* The fundamental alone explains a change while the innovation variance stays under the misfit
 * limit. That starts at MISFIT_GROWTH times the earlier variance, plus MISFIT_SHARE of the
 * squared amplitude (about 3 %, squared). It grows by MISFIT_GROWTH each time that a misfit
 * persists. */
#define MISFIT_GROWTH 2.0f
#define MISFIT_SHARE 1e-3f
/* A misfit is judged on no fewer samples than this, however short half a cycle is. */
#define MIN_MISFIT_SAMPLES 8
/* A change is gradual if the innovation that reveals it is under twice the clip level: 2^2. */
#define GRADUAL_CHANGE_CLIPS 4.0f
/* After a change the variance has a short memory, so that the ringing at the start of a fault is
 * forgotten before the fault clears. In samples, that memory is a minimum, plus an eighth of a
 * cycle, plus a third of the time since the change. */
#define SHORT_MEMORY_SAMPLES 8u
#define SHORT_MEMORY_CYCLE_DIVISOR 8u
#define SHORT_MEMORY_AGE_DIVISOR 3u
/* Through bad samples the phasors rotate uncorrected. After COAST_CYCLES they also shrink by
 * COAST_DECAY a sample, because rounding in the rotation could otherwise grow them without
 * limit. */
#define COAST_CYCLES 16u
#define COAST_DECAY 0.999999f

/* R / (H P H' + R) for the reopened fundamental: the share of the innovation's variance that is
 * measurement noise. */
static float fundamental_noise_share(const float *factor)
{
    return 1.0f / (1.0f + (factor[0] * factor[0] + factor[1] * factor[1]));
}

/* The time update of the fundamental's factor, which rotates as its phasor does. */
static void rotate_factor(float *factor, float c, float s)
{
    for (size_t j = 0; j < 2; j++) {
        float real = factor[j], imag = factor[2 + j];
        factor[j] = pq_flush(c * real - s * imag);
        factor[2 + j] = pq_flush(c * imag + s * real);
    }
}

/* Potter's square-root measurement update of the fundamental's factor. Writes the gain. */
static void potter_update(float *factor, float noise_share, float *gain)
{
    const float scale = 1.0f / (1.0f + pq_sqrt(noise_share));

    gain[0] = (factor[0] * factor[0] + factor[1] * factor[1]) * noise_share;
    gain[1] = (factor[2] * factor[0] + factor[3] * factor[1]) * noise_share;
    for (size_t j = 0; j < 2; j++) {
        float step = scale * factor[j];
        factor[j] -= gain[0] * step;
        factor[2 + j] -= gain[1] * step;
    }
}

/* Returns a reopened state's prior variance over the noise variance, which it may raise. */
static float prior_variance_ratio(pq_harmonics_channel *channel, float innovation)
{
    const float prior_variance =
        PRIOR_VARIANCE_SHARE * pq_harmonics_amplitude_squared(channel) + innovation * innovation;

    channel->innovation_variance =
        pq_max(channel->innovation_variance, MIN_NOISE_TO_PRIOR * prior_variance);
    return prior_variance / channel->innovation_variance;
}

/* Resets the covariance of the fundamental alone to a wide prior. */
static void reopen_fundamental(const pq_harmonics *self, pq_harmonics_channel *channel,
                               float innovation)
{
    const float *x = pq_harmonics_states(channel);
    float harmonics = 0.0f;

    for (size_t j = 2; j < 2 * self->order_count; j++) harmonics += x[j] * x[j];
    channel->innovation_variance += HARMONIC_NOISE_SHARE * harmonics;
    channel->fundamental_factor[0] = channel->fundamental_factor[3] =
        pq_sqrt(prior_variance_ratio(channel, innovation));
    channel->fundamental_factor[1] = channel->fundamental_factor[2] = 0.0f;
}

/* One step of the channel's own factor of every order. It leaves the gain in memory after the
 * states, and returns the noise share. */
static float step_full_factor(const pq_harmonics *self, pq_harmonics_channel *channel, int predict)
{
    float *gain = pq_harmonics_states(channel) + self->stride;

    return 1.0f / pq_harmonics_factor_step(self, gain + self->stride, gain, 1.0f, predict, 0);
}

/* Resets the covariance of every order to a wide prior. Returns the noise share. */
static float reopen_all_orders(const pq_harmonics *self, pq_harmonics_channel *channel,
                               float innovation)
{
    const float prior_deviation = pq_sqrt(prior_variance_ratio(channel, innovation));
    volatile float *u = pq_harmonics_states(channel) + 2 * self->stride;

    for (size_t k = 0; k < self->states; k++, u += self->stride)
        for (size_t j = k; j < self->states; j++)
            u[j] = j == k && k < 2 * self->order_count ? prior_deviation : 0.0f;
    channel->misfit_limit = 0.0f;
    channel->samples_since_change = 0;
    return step_full_factor(self, channel, 0);
}

/* A change near a zero crossing grows slowly, and is detected late. To win that time back, the
 * reopened filter first takes the innovation with which the CUSUM left zero, and is then rotated
 * to the present sample. Returns the change in the prediction. */
static float replay_first_innovation(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    const pq_rotation elapsed = pq_sincos((float)channel->cusum_samples * self->turns_per_sample);
    float *x = pq_harmonics_states(channel), gain[2], correction;

    potter_update(channel->fundamental_factor, fundamental_noise_share(channel->fundamental_factor),
                  gain);
    rotate_factor(channel->fundamental_factor, elapsed.cos, elapsed.sin);
    correction = elapsed.cos * (gain[0] * channel->first_innovation);
    x[0] += correction;
    x[1] += elapsed.sin * (gain[0] * channel->first_innovation);
    channel->predicted += correction;
    channel->samples_since_change = 1;
    return correction;
}

/* Adds the clipped square of an innovation to the CUSUM. Returns 1 if that shows a change. */
static int update_cusum(pq_harmonics_channel *channel, float innovation, float square)
{
    channel->cusum =
        pq_max(channel->cusum + (square - PQ_CUSUM_DRIFT * channel->innovation_variance), 0.0f);
    if (channel->cusum > PQ_CUSUM_THRESHOLD * channel->innovation_variance) return 1;
    if (!channel->cusum_samples) channel->first_innovation = innovation;
    channel->cusum_samples++;
    if (channel->cusum == 0.0f) pq_harmonics_reset_cusum(channel);
    return 0;
}

/* A first change raises the innovation variance, and a second one can hide under it. So while
 * the variance stays over the misfit limit, this reports a change every half cycle. It raises
 * the limit each time, so that lasting noise is accepted in the end. */
static int misfit_persists(const pq_harmonics *self, pq_harmonics_channel *channel)
{
    if (2 * channel->samples_since_change < self->cycle_samples ||
        channel->samples_since_change < MIN_MISFIT_SAMPLES || channel->misfit_limit == 0.0f ||
        channel->innovation_variance <= channel->misfit_limit)
        return 0;
    channel->misfit_limit =
        pq_max(MISFIT_GROWTH * channel->misfit_limit, 0.5f * channel->innovation_variance);
    return 1;
}

/* Resets the covariance after a change, and may correct the innovation. Returns the noise share. */
static float reopen(const pq_harmonics *self, pq_harmonics_channel *channel, float *innovation,
                    int was_reopened)
{
    const int is_gradual = *innovation * *innovation <
                           GRADUAL_CHANGE_CLIPS * PQ_CUSUM_CLIP * channel->innovation_variance;

    if (was_reopened && channel->misfit_limit == 0.0f)
        return reopen_all_orders(self, channel, *innovation);
    if (!was_reopened)
        channel->misfit_limit = MISFIT_GROWTH * channel->innovation_variance +
                                MISFIT_SHARE * pq_harmonics_amplitude_squared(channel);
    reopen_fundamental(self, channel, *innovation);
    if (!was_reopened && is_gradual) *innovation -= replay_first_innovation(self, channel);
    return fundamental_noise_share(channel->fundamental_factor);
}

/* Updates the innovation variance, looks for a change, and reopens the channel if there is one.
 * `noise_share` is the part of the innovation's variance that is noise, which is 1 unless the
 * channel is reopened. Returns the innovation to correct the states with: an outlier is clipped. */
static float screen_innovation(const pq_harmonics *self, pq_harmonics_channel *channel,
                               float *innovation, float *noise_share, pq_harmonics_sample *result)
{
    const int is_reopened = self->settle && channel->samples_since_change < self->settling_samples;
    float square = *innovation * *innovation * *noise_share, limit;
    float variance_weight = self->variance_weight;

    channel->innovation_variance = pq_max(
        channel->innovation_variance,
        PQ_RELATIVE_VARIANCE_FLOOR * pq_harmonics_amplitude_squared(channel) + PQ_MIN_VARIANCE);
    /* In the start-up, the states' own uncertainty is the share H K of the variance. */
    if (self->starting) square *= 1.0f - self->gain_sum;
    if (pq_harmonics_is_learning_noise(self)) {
        channel->innovation_variance +=
            (square - channel->innovation_variance) / (float)self->startup_samples;
        return *innovation;
    }
    limit = PQ_CUSUM_CLIP * channel->innovation_variance;
    if (update_cusum(channel, *innovation, pq_min(square, limit)) ||
        (is_reopened && misfit_persists(self, channel))) {
        result->flags |= PQ_FLAG_CHANGE;
        result->detection_delay = channel->cusum_samples;
        channel->samples_since_change = 0;
        if (self->settle) *noise_share = reopen(self, channel, innovation, is_reopened);
        pq_harmonics_reset_cusum(channel);
        return *innovation;
    }
    if (is_reopened)
        variance_weight =
            1.0f / (float)(SHORT_MEMORY_SAMPLES + self->cycle_samples / SHORT_MEMORY_CYCLE_DIVISOR +
                           channel->samples_since_change / SHORT_MEMORY_AGE_DIVISOR);
    channel->innovation_variance +=
        variance_weight * (pq_min(square, PQ_LEARNING_CLIP * channel->innovation_variance) -
                           channel->innovation_variance);
    /* Only with reopen_all does a channel have more floats than its states. */
    if (is_reopened && self->channel_floats > self->stride && channel->misfit_limit != 0.0f &&
        channel->innovation_variance > channel->misfit_limit) {
        *noise_share = reopen_all_orders(self, channel, *innovation);
        return *innovation;
    }
    return square > limit && self->settle ? *innovation * pq_sqrt(limit / square) : *innovation;
}

/* Corrects the reopened states by their own gain. pq_harmonics_advance() will add the
 * steady-state gain times the residual to every state, so that much is taken off these here. */
static void correct_reopened(const pq_harmonics *self, pq_harmonics_channel *channel,
                             float accepted, float noise_share)
{
    const float *steady_gain = pq_harmonics_vector(self, PQ_GAIN);
    const float residual = accepted * noise_share;
    float *x = pq_harmonics_states(channel), fundamental[2];
    const float *gain = x + self->stride;
    size_t states = 2 * self->order_count;

    if (channel->misfit_limit != 0.0f) {
        potter_update(channel->fundamental_factor, noise_share, fundamental);
        rotate_factor(channel->fundamental_factor, pq_harmonics_vector(self, PQ_ROTATION_COS)[0],
                      pq_harmonics_vector(self, PQ_ROTATION_SIN)[1]);
        gain = fundamental;
        states = 2;
    }
    for (size_t j = 0; j < states; j++) {
        float extra = gain[j] * accepted - steady_gain[j] * residual;
        x[j] += extra;
        if (j % 2 == 0) channel->predicted += extra;
    }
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

void pq_harmonics_step(const pq_harmonics *self, pq_harmonics_channel *channel, float value,
                       int valid, pq_harmonics_sample *result)
{
    float innovation = valid ? pq_flush(value - channel->predicted) : 0.0f;
    float *x = pq_harmonics_states(channel), accepted = 0.0f, noise_share = 1.0f;

    result->flags = self->starting ? PQ_FLAG_SETTLING : 0u;
    result->fundamental_sample = x[0] + innovation;
    if (self->settle && channel->samples_since_change < self->settling_samples)
        noise_share = channel->misfit_limit != 0.0f
                          ? fundamental_noise_share(channel->fundamental_factor)
                          : step_full_factor(self, channel, 1);
    if (valid) {
        /* After a long gap the phase has slipped, so the channel counts as unreliable for as
         * long as the gap lasted, up to a cycle. */
        if (channel->recent_bad_samples > self->cycle_samples)
            channel->recent_bad_samples = self->cycle_samples;
        channel->recent_bad_samples -= channel->recent_bad_samples > 0;
        accepted = screen_innovation(self, channel, &innovation, &noise_share, result);
    } else {
        result->flags |= PQ_FLAG_BAD_SAMPLE;
        coast(self, channel);
    }
    if (channel->samples_since_change < self->settling_samples) {
        result->flags |= PQ_FLAG_SETTLING;
        channel->samples_since_change++;
        if (self->settle) correct_reopened(self, channel, accepted, noise_share);
    }
    result->fitted = channel->predicted + self->gain_sum * (accepted * noise_share);
    /* The clipped part of an outlier is far above the noise, so it belongs in the waveform. */
    if (accepted != innovation) result->fitted += innovation - accepted;
    channel->predicted =
        pq_harmonics_advance(x, pq_harmonics_vector(self, PQ_ROTATION_COS), self->stride,
                             x + self->states - 1, accepted * noise_share);
}
