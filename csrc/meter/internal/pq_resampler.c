#include "pq_resampler.h"

#include "pq_simd.h"

#define WINDOW_BETA 8.0f /* as in Kaiser's window; it puts the sidelobes near -80 dB */
#define BLEND_BITS 24u   /* of the fraction between two rows: all that a float32 holds exactly */

static float *kernel_row(pq_resampler *self, size_t row)
{
    return (float *)(self + 1) + row * self->taps;
}

static float *history(pq_resampler *self, uint32_t channel)
{
    return kernel_row(self, self->rows + 1u + 2u * (size_t)channel);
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

void pq_resampler_init(pq_resampler *self, uint32_t cycle_samples, uint32_t points, uint32_t orders,
                       uint32_t channels)
{
    /* Half the lower rate, which is in percent of the nominal frequency. */
    float cutoff = (float)PQ_RESAMPLER_LOWER_RATE(cycle_samples, points) /
                   (float)(2u * 100u * cycle_samples),
          half_span;
    uint32_t row, tap;

    self->channels = channels;
    self->taps = PQ_RESAMPLER_TAPS(cycle_samples, points, orders);
    self->rows = PQ_RESAMPLER_ROWS(cycle_samples);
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
    float *past = history(self, 0) + self->oldest;

    PQ_EACH_CHANNEL(c, self->channels)
    {
        self->energy[c] += past[taps / 2u] * past[taps / 2u];
        past[0] = past[taps] = sample[c];
        past += 2u * taps;
    }
    if (++self->oldest == taps) self->oldest = 0;
    self->next -= PQ_Q32_ONE;
}

#if !PQ_SIMD4
typedef struct {
    float a, b, c, d;
} lanes;

/* The next four weights. Both pointers move past them. */
PQ_INLINE lanes blend(const float **row, const float **next_row, float fraction)
{
    lanes weights;
#if PQ_VFP
    /* Loading four floats at once saves a third, and compilers do not do it. */
    /* clang-format off */
    __asm__("vldmia %[row]!, {s8-s11}\n vldmia %[next]!, {s12-s15}\n"
            "vsub.f32 s12, s12, s8\n vsub.f32 s13, s13, s9\n"
            "vsub.f32 s14, s14, s10\n vsub.f32 s15, s15, s11\n"
            "vmul.f32 s12, %[f], s12\n vmul.f32 s13, %[f], s13\n"
            "vmul.f32 s14, %[f], s14\n vmul.f32 s15, %[f], s15\n"
            "vadd.f32 %[a], s8, s12\n vadd.f32 %[b], s9, s13\n"
            "vadd.f32 %[c], s10, s14\n vadd.f32 %[d], s11, s15\n"
            : [a] "=t"(weights.a), [b] "=t"(weights.b), [c] "=t"(weights.c), [d] "=t"(weights.d),
              [row] "+r"(*row), [next] "+r"(*next_row)
            : [f] "t"(fraction)
            : "s8", "s9", "s10", "s11", "s12", "s13", "s14", "s15", "memory");
    /* clang-format on */
#else
    const float *from = *row, *to = *next_row;

    weights.a = from[0] + fraction * (to[0] - from[0]);
    weights.b = from[1] + fraction * (to[1] - from[1]);
    weights.c = from[2] + fraction * (to[2] - from[2]);
    weights.d = from[3] + fraction * (to[3] - from[3]);
    *row += PQ_RESAMPLER_LANES;
    *next_row += PQ_RESAMPLER_LANES;
#endif
    return weights;
}

/* Adds the next four samples of a history to its sums, and moves past them. */
PQ_INLINE void add_weighted(lanes *sums, const lanes *weights, const float **past)
{
#if PQ_VFP
    /* clang-format off */
    __asm__("vldmia %[past]!, {s12-s15}\n"
            "vmul.f32 s12, %[wa], s12\n vmul.f32 s13, %[wb], s13\n"
            "vmul.f32 s14, %[wc], s14\n vmul.f32 s15, %[wd], s15\n"
            "vadd.f32 %[a], %[a], s12\n vadd.f32 %[b], %[b], s13\n"
            "vadd.f32 %[c], %[c], s14\n vadd.f32 %[d], %[d], s15\n"
            : [a] "+t"(sums->a), [b] "+t"(sums->b), [c] "+t"(sums->c), [d] "+t"(sums->d),
              [past] "+r"(*past)
            : [wa] "t"(weights->a), [wb] "t"(weights->b), [wc] "t"(weights->c), [wd] "t"(weights->d)
            : "s12", "s13", "s14", "s15", "memory");
    /* clang-format on */
#else
    sums->a += weights->a * (*past)[0];
    sums->b += weights->b * (*past)[1];
    sums->c += weights->c * (*past)[2];
    sums->d += weights->d * (*past)[3];
    *past += PQ_RESAMPLER_LANES;
#endif
}

PQ_INLINE float total(const lanes *sums) { return (sums->a + sums->c) + (sums->b + sums->d); }
#endif

/* Blends `row` with the next by `fraction`, and applies the result to three histories. Each is
 * summed in PQ_RESAMPLER_LANES interleaved sums, so that the vector and scalar code round alike. */
static void interpolate(const float *row, float fraction, size_t taps, const float *const past[3],
                        float *points)
{
    size_t tap;
#if PQ_SIMD4
    pq_f4 a = {0.0f, 0.0f, 0.0f, 0.0f}, b = a, c = a;

    for (tap = 0; tap < taps; tap += PQ_RESAMPLER_LANES) {
        pq_f4 this_row = *(const pq_f4 *)(row + tap);
        pq_f4 weight = this_row + fraction * (*(const pq_f4 *)(row + taps + tap) - this_row);

        a += weight * *(const pq_f4 *)(past[0] + tap);
        b += weight * *(const pq_f4 *)(past[1] + tap);
        c += weight * *(const pq_f4 *)(past[2] + tap);
    }
    a = PQ_SHUFFLE4(a, b, 0, 4, 1, 5) + PQ_SHUFFLE4(a, b, 2, 6, 3, 7);
    c = c + PQ_SHUFFLE4(c, c, 2, 3, 2, 3);
    *(pq_f4 *)points = PQ_SHUFFLE4(a, c, 0, 1, 4, 4) + PQ_SHUFFLE4(a, c, 2, 3, 5, 5);
#else
    const float *next_row = row + taps, *a = past[0], *b = past[1], *c = past[2];
    lanes sum_a = {0.0f, 0.0f, 0.0f, 0.0f}, sum_b = sum_a, sum_c = sum_a;

    for (tap = taps / PQ_RESAMPLER_LANES; tap; tap--) {
        lanes weights = blend(&row, &next_row, fraction);

        add_weighted(&sum_a, &weights, &a);
        add_weighted(&sum_b, &weights, &b);
        add_weighted(&sum_c, &weights, &c);
    }
    points[0] = total(&sum_a);
    points[1] = total(&sum_b);
    points[2] = total(&sum_c);
#endif
}

void pq_resampler_pull(pq_resampler *self, float *point, size_t stride)
{
    pq_q32 row_position = (pq_q32)(uint32_t)self->next * self->rows;
    const float *past[3];
    float points[PQ_RESAMPLER_LANES];
    uint32_t c;

    /* A channel that is absent repeats the first, and its point is dropped. */
    past[0] = history(self, 0) + self->oldest;
    past[1] = self->channels > 1u ? past[0] + 2u * (size_t)self->taps : past[0];
    past[2] = self->channels > 2u ? past[1] + 2u * (size_t)self->taps : past[0];
    interpolate(kernel_row(self, (uint32_t)(row_position >> 32)),
                (float)(int32_t)((uint32_t)row_position >> (32u - BLEND_BITS)) /
                    (float)(1ul << BLEND_BITS),
                self->taps, past, points);
    PQ_EACH_CHANNEL(c, self->channels) point[c * stride] = pq_flush(points[c]);
    self->next += self->step;
}

void pq_resampler_take_energy(pq_resampler *self, float *energy)
{
    float fraction = pq_q32_to_float(self->next);
    uint32_t c;

    for (c = 0; c < self->channels; c++) {
        const float *pair = history(self, c) + self->oldest + self->taps / 2u - 1u;
        float before = pair[0] * pair[0], after = pair[1] * pair[1];
        /* The trapezoid rule, with its last panel cut at the point. */
        float panel = fraction * (pq_flush(before) + 0.5f * fraction * pq_flush(after - before));
        float edge = panel - 0.5f * before;

        energy[c] = pq_flush(self->energy[c] + edge);
        self->energy[c] = pq_flush(-edge);
    }
}
