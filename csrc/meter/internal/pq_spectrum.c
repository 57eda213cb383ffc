#include "pq_spectrum.h"

#include "pq_math.h"

static float *cosine(pq_spectrum *self) { return (float *)(self + 1); }
static float *transform(pq_spectrum *self) { return cosine(self) + self->points * 5u / 4u; }
static uint32_t slots(const pq_spectrum *self) { return self->cycles + PQ_SPECTRUM_SPARE_CYCLES; }

float *pq_spectrum_power(pq_spectrum *self, uint32_t channel)
{
    return transform(self) + 2u * self->points + channel * PQ_WINDOW_SUBGROUP_COUNT(self->orders);
}

static float *ring(pq_spectrum *self, uint32_t slot, uint32_t channel)
{
    float *start = pq_spectrum_power(self, self->channels);
    return start + (slot * self->channels + channel) * self->points;
}

static uint8_t *bit_reversed(pq_spectrum *self) { return (uint8_t *)ring(self, slots(self), 0); }

void pq_spectrum_init(pq_spectrum *self, uint32_t cycles, uint32_t orders, uint32_t channels)
{
    uint32_t n, points = PQ_SPECTRUM_POINTS(orders);

    self->channels = channels;
    self->cycles = cycles;
    self->orders = orders;
    self->points = points;
    self->cycle_offset = (uint32_t)(ring(self, 0, 0) - cosine(self));
    for (n = 0; n < points * 5u / 4u; n++) {
        cosine(self)[n] = pq_flush(pq_sincos((float)n / (float)points).cos);
    }
    for (n = 1; n < points; n++) {
        bit_reversed(self)[n] = (uint8_t)(bit_reversed(self)[n / 2u] / 2u + n % 2u * (points / 2u));
    }
}

void pq_spectrum_next_cycle(pq_spectrum *self, int window_ends)
{
    self->slot = (self->slot + 1u) % slots(self);
    self->cycle_offset = (uint32_t)(ring(self, self->slot, 0) - cosine(self));
    if (window_ends) self->window_slot = (self->slot + PQ_SPECTRUM_SPARE_CYCLES) % slots(self);
}

void pq_spectrum_demodulate(pq_spectrum *self, uint32_t first, uint32_t count, pq_complex *sums)
{
    const float *table = cosine(self) + first, *minus_sine = table + self->points / 4u;
    uint32_t c, n;

    for (c = 0; c < self->channels; c++) {
        const float *x = ring(self, self->slot, c) + first;
        float real = 0.0f, imag = 0.0f;

        for (n = 0; n < count; n++) {
            real += x[n] * table[n];
            imag += x[n] * minus_sine[n];
        }
        sums[c].real = pq_flush(real);
        sums[c].imag = pq_flush(imag);
    }
}

static const float *window_cycle(pq_spectrum *self, uint32_t cycle, uint32_t channel)
{
    return ring(self, (self->window_slot + cycle) % slots(self), channel);
}

/* Sums the window's cycles, each rotated back by the phase that `bin_offset` bins gain up to it.
 * The rotations of cycles c and cycles - c are conjugates, so those two are taken together. */
static void fold_cycles(pq_spectrum *self, uint32_t channel, uint32_t bin_offset,
                        float *PQ_RESTRICT real, float *PQ_RESTRICT imag)
{
    const float *first = window_cycle(self, 0, channel);
    const float *middle = window_cycle(self, self->cycles / 2u, channel);
    float sign = bin_offset % 2u ? -1.0f : 1.0f;
    size_t n, points = self->points;
    uint32_t c;

    for (c = 1; c < self->cycles / 2u; c++) {
        pq_rotation rotation =
            pq_sincos((float)(c * bin_offset % self->cycles) / (float)self->cycles);
        const float *a = window_cycle(self, c, channel);
        const float *b = window_cycle(self, self->cycles - c, channel);

        for (n = 0; c == 1u && n < points; n++) {
            real[n] = (first[n] + sign * middle[n]) + rotation.cos * (a[n] + b[n]);
            imag[n] = rotation.sin * (b[n] - a[n]);
        }
        for (n = 0; c > 1u && n < points; n++) {
            real[n] += rotation.cos * (a[n] + b[n]);
            imag[n] += rotation.sin * (b[n] - a[n]);
        }
    }
}

static inline void butterflies(float *PQ_RESTRICT real, float *PQ_RESTRICT imag,
                               float *PQ_RESTRICT real_far, float *PQ_RESTRICT imag_far,
                               size_t count, pq_complex twiddle)
{
    size_t n;

    for (n = 0; n < count; n++) {
        float turned_real = twiddle.real * real_far[n] - twiddle.imag * imag_far[n];
        float turned_imag = twiddle.real * imag_far[n] + twiddle.imag * real_far[n];

        real_far[n] = real[n] - turned_real;
        imag_far[n] = imag[n] - turned_imag;
        real[n] += turned_real;
        imag[n] += turned_imag;
    }
}

/* One pass of a radix-2 FFT at the frequencies k + `shift`, in orders. Block j holds all that the
 * frequencies k = j modulo `blocks` need. After the last pass, frequency k is at
 * bit_reversed[k]. */
static inline void fft_pass(pq_spectrum *self, size_t half, float shift)
{
    size_t j, points = self->points, blocks = points / (2u * half);
    const float *table = cosine(self);
    const uint8_t *place = bit_reversed(self);
    pq_rotation shift_rotation = pq_sincos(shift / (float)(2u * blocks));

    for (j = 0; j < blocks; j++, table += half) {
        float *real = transform(self) + place[j], *imag = real + points;
        pq_complex twiddle;

        twiddle.real = table[0] * shift_rotation.cos + table[points / 4u] * shift_rotation.sin;
        twiddle.imag = table[points / 4u] * shift_rotation.cos - table[0] * shift_rotation.sin;
        butterflies(real, imag, real + half, imag + half, half, twiddle);
    }
}

/* The RMS phasor at frequency k + shift; k = points - h gives, conjugated, that at h - shift. */
static inline pq_complex bin(pq_spectrum *self, uint32_t k)
{
    const float *real = transform(self) + bit_reversed(self)[k];
    float scale = PQ_SQRT2 / (float)(self->cycles * self->points);
    pq_complex phasor;

    phasor.real = pq_flush(scale * real[0]);
    phasor.imag = pq_flush(scale * real[self->points]);
    return phasor;
}

static inline float bin_power(pq_spectrum *self, uint32_t k)
{
    pq_complex phasor = bin(self, k);
    return phasor.real * phasor.real + phasor.imag * phasor.imag;
}

/* Adds the bins that lie `bin_offset` from each harmonic to their subgroups. A harmonic subgroup
 * has the offsets 0 and 1, and an interharmonic one the rest. The bin midway between two harmonics
 * is the same from either side, and is added once. */
static void add_to_subgroups(pq_spectrum *self, uint32_t channel, uint32_t bin_offset)
{
    float *harmonic = pq_spectrum_power(self, channel),
          *interharmonic = harmonic + self->orders + 1u;
    uint32_t h, points = self->points;

    if (bin_offset == 0) {
        self->fundamental[channel] = bin(self, 1);
        /* bin() scales a sinusoid to its RMS, which makes DC too large by the root of 2. */
        harmonic[0] = 0.5f * bin_power(self, 0);
    }
    for (h = 1; h <= self->orders; h++) {
        if (bin_offset == 0) {
            harmonic[h] = bin_power(self, h);
            interharmonic[h - 1u] = 0.0f;
        } else if (bin_offset == 1) {
            harmonic[h] += bin_power(self, h) + bin_power(self, points - h);
        } else if (2u * bin_offset < self->cycles) {
            interharmonic[h - 1u] += bin_power(self, h - 1u) + bin_power(self, points - h);
        } else {
            interharmonic[h - 1u] += bin_power(self, h - 1u);
        }
    }
}

void pq_spectrum_run(pq_spectrum *self, uint32_t job)
{
    uint32_t channel = job % self->channels, bin_offset = job / self->channels;
    float shift = (float)bin_offset / (float)self->cycles;
    size_t half;

    fold_cycles(self, channel, bin_offset, transform(self), transform(self) + self->points);
    for (half = self->points / 2u; half > 4u; half /= 2u) fft_pass(self, half, shift);
    /* The short passes are spelt out, so that the compiler can unroll them. */
    fft_pass(self, 4, shift);
    fft_pass(self, 2, shift);
    fft_pass(self, 1, shift);
    add_to_subgroups(self, channel, bin_offset);
}
