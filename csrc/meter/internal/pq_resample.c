#include "pq_resample.h"

#include "pq_simd.h"

#define TAPER 8.0f /* sidelobes upper -80 dB */

static float *kernel_row(pq_resample *self, size_t row)
{
    return (float *)(self + 1) + row * self->taps;
}

static float *history(pq_resample *self, uint32_t channel)
{
    return kernel_row(self, self->rows + 1u + 2u * (size_t)channel);
}

/* A sinc under exp(sqrt(1 - x^2)), which is close to Kaiser's window and needs no series. */
static float windowed_sinc(float distance, float cutoff, float half_span)
{
    float x = distance / half_span;
    float sine = pq_sincos(cutoff * distance).sin;
    float sinc = distance == 0.0f ? PQ_TWO_PI * cutoff : sine / distance;

    return sinc * pq_exp(TAPER * (pq_sqrt(1.0f - x * x) - 1.0f));
}

void pq_resample_init(pq_resample *self, uint32_t cycle, uint32_t points, uint32_t orders,
                      uint32_t channels)
{
    float cutoff = (float)PQ_RESAMPLE_BAND(cycle, points) / (float)(200u * cycle), half_span;
    uint32_t row, tap;

    self->channels = channels;
    self->taps = PQ_RESAMPLE_TAPS(cycle, points, orders);
    self->rows = PQ_RESAMPLE_ROWS(cycle);
    self->next = (pq_ticks)self->taps << 32;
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

void pq_resample_push(pq_resample *self, const float *sample)
{
    size_t c, taps = self->taps;
    float *past = history(self, 0) + self->oldest;

    PQ_EACH_CHANNEL(c, self->channels)
    {
        self->energy[c] += past[taps / 2u] * past[taps / 2u];
        past[0] = past[taps] = sample[c];
        past += 2u * taps;
    }
    if (++self->oldest == taps) self->oldest = 0;
    self->next -= PQ_TICKS_ONE;
}

/* Blends `row` with the next, and applies it to three histories in four interleaved sums each. */
static void interpolate(const float *row, float part, size_t taps, const float *const past[3],
                        float *points)
{
    size_t tap;
#if PQ_SIMD4
    pq_f4 a = {0.0f, 0.0f, 0.0f, 0.0f}, b = a, c = a;

    for (tap = 0; tap < taps; tap += 4) {
        pq_f4 upper = *(const pq_f4 *)(row + tap);
        pq_f4 weight = upper + part * (*(const pq_f4 *)(row + taps + tap) - upper);

        a += weight * *(const pq_f4 *)(past[0] + tap);
        b += weight * *(const pq_f4 *)(past[1] + tap);
        c += weight * *(const pq_f4 *)(past[2] + tap);
    }
    a = PQ_SHUFFLE4(a, b, 0, 4, 1, 5) + PQ_SHUFFLE4(a, b, 2, 6, 3, 7);
    c = c + PQ_SHUFFLE4(c, c, 2, 3, 2, 3);
    *(pq_f4 *)points = PQ_SHUFFLE4(a, c, 0, 1, 4, 4) + PQ_SHUFFLE4(a, c, 2, 3, 5, 5);
#else
    float sums[4][3];
    size_t lane;

    for (lane = 0; lane < 4; lane++) {
        float a = 0.0f, b = 0.0f, c = 0.0f;

        for (tap = lane; tap < taps; tap += 4) {
            float weight = row[tap] + part * (row[taps + tap] - row[tap]);

            a += weight * past[0][tap];
            b += weight * past[1][tap];
            c += weight * past[2][tap];
        }
        sums[lane][0] = a;
        sums[lane][1] = b;
        sums[lane][2] = c;
    }
    for (lane = 0; lane < 3; lane++) {
        points[lane] = (sums[0][lane] + sums[2][lane]) + (sums[1][lane] + sums[3][lane]);
    }
#endif
}

void pq_resample_pull(pq_resample *self, float *point, size_t stride)
{
    pq_ticks place = (pq_ticks)(uint32_t)self->next * self->rows;
    const float *past[3];
    float points[4];
    uint32_t c;

    past[0] = history(self, 0) + self->oldest;
    past[1] = self->channels > 1u ? past[0] + 2u * (size_t)self->taps : past[0];
    past[2] = self->channels > 2u ? past[1] + 2u * (size_t)self->taps : past[0];
    interpolate(kernel_row(self, (uint32_t)(place >> 32)),
                (float)(int32_t)((uint32_t)place >> 8) / 16777216.0f, self->taps, past, points);
    PQ_EACH_CHANNEL(c, self->channels) point[c * stride] = pq_flush(points[c]);
    self->next += self->step;
}

void pq_resample_energy(pq_resample *self, float *energy)
{
    float part = pq_ticks_value(self->next);
    uint32_t c;

    for (c = 0; c < self->channels; c++) {
        const float *pair = history(self, c) + self->oldest + self->taps / 2u - 1u;
        float before = pair[0] * pair[0], after = pair[1] * pair[1];
        /* The trapezoid rule, with its last panel cut at the point. */
        float panel = part * (pq_flush(before) + 0.5f * part * pq_flush(after - before));
        float edge = panel - 0.5f * before;

        energy[c] = pq_flush(self->energy[c] + edge);
        self->energy[c] = pq_flush(-edge);
    }
}
