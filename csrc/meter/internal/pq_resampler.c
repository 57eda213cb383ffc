#define PQ_NO_FUSION 1
#include "pq_resampler.h"

#include "pq_interpolation.h"

#define WINDOW_BETA 8.0f /* as in Kaiser's window; it puts the sidelobes near -80 dB */

static float *kernel_row(pq_resampler *self, size_t row)
{
    return (float *)(self + 1) + row * self->taps;
}

/* A sinc under the window exp(beta (sqrt(1 - x^2) - 1)), which is close to Kaiser's and needs no
 * Bessel series. `distance` and `half_span` are in samples, and `cutoff` in cycles a sample. */
static float windowed_sinc(float distance, float cutoff, float half_span)
{
    float x = distance / half_span;
    float sine = pq_sincos(cutoff * distance).sin;
    float sinc = distance == 0.0f ? PQ_TWO_PI * cutoff : sine / distance;

    return sinc * pq_exp(WINDOW_BETA * (pq_sqrt(1.0f - x * x) - 1.0f));
}

PQ_SMALL void pq_resampler_init(pq_resampler *self, uint32_t cycle_samples, uint32_t points,
                                uint32_t orders, uint32_t channels)
{
    /* Half the lower rate, which is in percent of the nominal frequency. */
    float cutoff =
        (float)PQ_RESAMPLER_LOWER_RATE(cycle_samples, points) / (float)(2u * 100u * cycle_samples);
    float half_span;
    uint32_t row, tap;

    self->channels = channels;
    self->taps = PQ_RESAMPLER_TAPS(cycle_samples, points, orders);
    self->rows = PQ_RESAMPLER_ROWS(cycle_samples, points);
    self->next = (pq_q32)self->taps << 32;
    half_span = (float)(self->taps / 2u);
    for (row = 0; row <= self->rows; row++) {
        float *kernel = kernel_row(self, row), sum = 0.0f;
        float centre = (half_span - 1.0f) + (float)row / (float)self->rows;

        for (tap = 0; tap < self->taps; tap++) {
            kernel[tap] = windowed_sinc((float)tap - centre, cutoff, half_span);
            sum += kernel[tap];
        }
        for (tap = 0; tap < self->taps; tap++) kernel[tap] = pq_flush(kernel[tap] / sum);
    }
}

void pq_resampler_push(pq_resampler *self, const float *sample)
{
    size_t c, taps = self->taps;
    float *past = pq_resampler_history(self, 0) + self->oldest;

    PQ_EACH_CHANNEL(c, self->channels)
    {
        float middle = past[taps / 2u] - self->bias[c];

        self->energy[c] += middle * middle;
        past[0] = past[taps] = sample[c];
        past += 2u * taps;
    }
    if (++self->oldest == taps) self->oldest = 0;
    self->next -= PQ_Q32_ONE;
}

void pq_resampler_pull(pq_resampler *self, float point[4])
{
    const float *past[3];

    /* A channel that is absent repeats the first. */
    past[0] = pq_resampler_history(self, 0) + self->oldest;
    past[1] = self->channels > 1u ? past[0] + 2u * (size_t)self->taps : past[0];
    past[2] = self->channels > 2u ? past[1] + 2u * (size_t)self->taps : past[0];
    pq_interpolate(self, past, 3, point);
    self->next += self->step;
}

PQ_SMALL float pq_resampler_cut(float *sum, float before, float after, float fraction)
{
    /* The trapezoid rule, with its last panel cut at the point. */
    float panel = fraction * (pq_flush(before) + 0.5f * fraction * pq_flush(after - before));
    float edge = panel - 0.5f * before, integral = pq_flush(*sum + edge);

    *sum = pq_flush(-edge);
    return integral;
}

PQ_SMALL void pq_resampler_take_energy(pq_resampler *self, float *energy)
{
    float fraction = pq_q32_to_float(self->next);
    uint32_t c;

    for (c = 0; c < self->channels; c++) {
        const float *pair = pq_resampler_history(self, c) + pq_resampler_before(self);
        float before = pair[0] - self->bias[c], after = pair[1] - self->bias[c];

        energy[c] = pq_resampler_cut(&self->energy[c], before * before, after * after, fraction);
    }
}
