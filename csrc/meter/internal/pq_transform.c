#define PQ_NO_FUSION 1
#include "pq_transform.h"

#include "pq_simd.h"

/* Work; see pq_slices.h. */
#define BUTTERFLY_WORK 20u /* in a single pass */
#define QUAD_WORK 58u      /* of four butterflies in a double pass */
#define BLOCK_WORK 58u     /* of starting one there */
#define LAST_QUAD_WORK 85u /* in the last, where each is a block */
#define SUBGROUP_WORK 75u  /* of an order */

static uint8_t *bit_reversed(pq_transform *self)
{
    return (uint8_t *)(pq_transform_real(self) + 2u * self->points);
}

PQ_SMALL void pq_transform_init(pq_transform *self, uint32_t cycles, uint32_t points,
                                uint32_t orders)
{
    uint32_t n;

    self->cycles = cycles;
    self->orders = orders;
    self->points = points;
    for (n = 0; n < points * 5u / 4u; n++) {
        pq_transform_cosine(self)[n] = pq_flush(pq_sincos((float)n / (float)points).cos);
    }
    for (n = 1; n < points; n++) {
        bit_reversed(self)[n] = (uint8_t)(bit_reversed(self)[n / 2u] / 2u + n % 2u * (points / 2u));
    }
}

/* The transform is a radix-2 FFT at the frequencies k + `shift`, in orders. A pass has `blocks`
 * blocks, of which block j holds all that the frequencies k = j modulo `blocks` need, and begins at
 * bit_reversed[j]. So after the last pass, frequency k is at bit_reversed[k]. */

/* What the shift adds to each twiddle of a pass. */
static pq_rotation shift_rotation(float shift, size_t blocks)
{
    return pq_sincos(shift / (float)(2u * blocks));
}

/* For block j, `table` points to the cosine at j times half a block. */
PQ_INLINE pq_complex twiddle(const float *table, size_t points, pq_rotation shift)
{
    pq_complex product;

    product.real = pq_add_product(table[0] * shift.cos, table[points / 4u], shift.sin);
    product.imag = pq_subtract_product(table[points / 4u] * shift.cos, table[0], shift.sin);
    return product;
}

PQ_INLINE void butterfly(pq_complex *low, pq_complex *high, pq_complex by)
{
    float real = pq_subtract_product(by.real * high->real, by.imag, high->imag);
    float imag = pq_add_product(by.real * high->imag, by.imag, high->real);

    high->real = low->real - real;
    high->imag = low->imag - imag;
    low->real += real;
    low->imag += imag;
}

/* Part of the first pass, which has one block. */
static void first_pass(pq_transform *self, float shift, pq_slice butterflies)
{
    size_t n, points = self->points, half = points / 2u;
    float *real = pq_transform_real(self), *imag = real + points;
    pq_complex by = twiddle(pq_transform_cosine(self), points, shift_rotation(shift, 1));

    for (n = butterflies.first; n < butterflies.end; n++) {
        pq_complex low = {real[n], imag[n]}, high = {real[n + half], imag[n + half]};

        butterfly(&low, &high, by);
        real[n] = low.real, real[n + half] = high.real;
        imag[n] = low.imag, imag[n + half] = high.imag;
    }
}

/* Takes `count` quads through two passes. A quad is a point from each quarter of a block. */
PQ_INLINE void run_quads(float *PQ_RESTRICT real0, float *PQ_RESTRICT real1,
                         float *PQ_RESTRICT real2, float *PQ_RESTRICT real3,
                         float *PQ_RESTRICT imag0, float *PQ_RESTRICT imag1,
                         float *PQ_RESTRICT imag2, float *PQ_RESTRICT imag3, size_t count,
                         pq_complex whole, pq_complex lower, pq_complex upper)
{
    size_t n;

    for (n = 0; n < count; n++) {
        pq_complex a = {real0[n], imag0[n]}, b = {real1[n], imag1[n]};
        pq_complex c = {real2[n], imag2[n]}, d = {real3[n], imag3[n]};

        butterfly(&a, &c, whole);
        butterfly(&b, &d, whole);
        butterfly(&a, &b, lower);
        butterfly(&c, &d, upper);
        real0[n] = a.real, real1[n] = b.real, real2[n] = c.real, real3[n] = d.real;
        imag0[n] = a.imag, imag1[n] = b.imag, imag2[n] = c.imag, imag3[n] = d.imag;
    }
}

/* Part of two passes at once, which halves the loads and stores. The quads are counted through the
 * blocks of the first. */
PQ_INLINE void double_pass(pq_transform *self, size_t quarter, float shift, pq_slice quads)
{
    size_t points = self->points, blocks = self->points / (4u * (uint32_t)quarter);
    size_t j = quads.first / (uint32_t)quarter, skipped = quads.first - j * quarter;
    size_t left = quads.end - quads.first;
    const uint8_t *place = bit_reversed(self);
    pq_rotation first = shift_rotation(shift, blocks), second = shift_rotation(shift, 2u * blocks);

    for (; left; j++, skipped = 0) {
        size_t count = PQ_MIN_OF(quarter - skipped, left);
        const float *table = pq_transform_cosine(self) + j * quarter;
        float *real = pq_transform_real(self) + place[j] + skipped, *imag = real + points;

        run_quads(real, real + quarter, real + 2u * quarter, real + 3u * quarter, imag,
                  imag + quarter, imag + 2u * quarter, imag + 3u * quarter, count,
                  twiddle(table + j * quarter, points, first), twiddle(table, points, second),
                  twiddle(table + points / 4u, points, second));
        left -= count;
    }
}

#if PQ_SIMD8
/* In the last pass a block is one quad, so the lanes take four blocks. */
#define LANES 4u

typedef struct {
    pq_f4 real, imag;
} complex_lanes;

/* As twiddle(), for values that lie `stride` apart in the table, which is 1 or 2. */
PQ_AVX2 PQ_INLINE complex_lanes twiddles(const float *table, size_t stride, size_t points,
                                         pq_rotation shift)
{
    const pq_f4 *cosines = (const pq_f4 *)table, *sines = (const pq_f4 *)(table + points / 4u);
    const pq_f4 cosine = stride == 1u ? *cosines : PQ_SHUFFLE4(cosines[0], cosines[1], 0, 2, 4, 6);
    const pq_f4 minus_sine = stride == 1u ? *sines : PQ_SHUFFLE4(sines[0], sines[1], 0, 2, 4, 6);

    return (complex_lanes){cosine * shift.cos + minus_sine * shift.sin,
                           minus_sine * shift.cos - cosine * shift.sin};
}

PQ_AVX2 PQ_INLINE void butterflies(pq_f4 *real, pq_f4 *imag, size_t low, size_t high,
                                   complex_lanes by)
{
    const pq_f4 turned_real = by.real * real[high] - by.imag * imag[high];
    const pq_f4 turned_imag = by.real * imag[high] + by.imag * real[high];

    real[high] = real[low] - turned_real;
    imag[high] = imag[low] - turned_imag;
    real[low] += turned_real;
    imag[low] += turned_imag;
}

PQ_AVX2 PQ_INLINE void transpose(pq_f4 *x)
{
    const pq_f4 a = PQ_SHUFFLE4(x[0], x[1], 0, 4, 1, 5), b = PQ_SHUFFLE4(x[2], x[3], 0, 4, 1, 5);
    const pq_f4 c = PQ_SHUFFLE4(x[0], x[1], 2, 6, 3, 7), d = PQ_SHUFFLE4(x[2], x[3], 2, 6, 3, 7);

    x[0] = PQ_SHUFFLE4(a, b, 0, 1, 4, 5), x[1] = PQ_SHUFFLE4(a, b, 2, 3, 6, 7);
    x[2] = PQ_SHUFFLE4(c, d, 0, 1, 4, 5), x[3] = PQ_SHUFFLE4(c, d, 2, 3, 6, 7);
}

PQ_AVX2 PQ_INLINE void last_pass_in_lanes(pq_transform *self, float shift, pq_slice quads)
{
    const size_t points = self->points;
    const pq_rotation first = shift_rotation(shift, points / 4u);
    const pq_rotation second = shift_rotation(shift, points / 2u);
    const float *table = pq_transform_cosine(self);
    const uint8_t *place = bit_reversed(self);
    float *all_real = pq_transform_real(self), *all_imag = all_real + points;
    size_t j, n;

    /* A last group that overhangs the slice still lies within the tables, and is not all stored. */
    for (j = quads.first; j < quads.end; j += LANES) {
        const size_t count = PQ_MIN_OF(quads.end - j, LANES);
        const complex_lanes whole = twiddles(table + 2u * j, 2, points, first);
        pq_f4 real[LANES], imag[LANES];

        PQ_UNROLL4
        for (n = 0; n < LANES; n++) {
            real[n] = *(const pq_f4 *)(all_real + place[n < count ? j + n : j]);
            imag[n] = *(const pq_f4 *)(all_imag + place[n < count ? j + n : j]);
        }
        transpose(real), transpose(imag);
        butterflies(real, imag, 0, 2, whole);
        butterflies(real, imag, 1, 3, whole);
        butterflies(real, imag, 0, 1, twiddles(table + j, 1, points, second));
        butterflies(real, imag, 2, 3, twiddles(table + j + points / 4u, 1, points, second));
        transpose(real), transpose(imag);
        PQ_UNROLL4
        for (n = 0; n < LANES; n++) {
            if (n >= count) break;
            *(pq_f4 *)(all_real + place[j + n]) = real[n];
            *(pq_f4 *)(all_imag + place[j + n]) = imag[n];
        }
    }
}

/* With its length spelt out, the compiler fills the lanes of a short inner loop too. */
PQ_AVX2 static void double_pass_in_lanes(pq_transform *self, size_t quarter, float shift,
                                         pq_slice quads)
{
    if (quarter == 1u) last_pass_in_lanes(self, shift, quads);
    else if (quarter == 4u) double_pass(self, 4, shift, quads);
    else if (quarter == 16u) double_pass(self, 16, shift, quads);
    else double_pass(self, quarter, shift, quads);
}
#endif

static inline pq_complex bin(pq_transform *self, uint32_t k)
{
    const float *real = pq_transform_real(self) + bit_reversed(self)[k];
    float scale = PQ_SQRT2 / (float)(self->cycles * self->points);
    pq_complex phasor;

    phasor.real = pq_flush(scale * real[0]);
    phasor.imag = pq_flush(scale * real[self->points]);
    return phasor;
}

pq_complex pq_transform_bin(pq_transform *self, uint32_t k) { return bin(self, k); }

static inline float bin_power(pq_transform *self, uint32_t k)
{
    pq_complex phasor = bin(self, k);
    return phasor.real * phasor.real + phasor.imag * phasor.imag;
}

/* Adds the bins that lie `bin_offset` from each harmonic to their subgroups. A harmonic subgroup
 * has the offsets 0 and 1, and an interharmonic one the rest. The bin midway between two harmonics
 * is the same from either side, and is added once. */
static void add_to_subgroups(pq_transform *self, float *harmonic, uint32_t bin_offset,
                             pq_slice orders)
{
    float *interharmonic = harmonic + self->orders + 1u;
    uint32_t h, points = self->points;

    /* bin() scales a sinusoid to its RMS, which makes DC too large by the root of 2. */
    if (bin_offset == 0 && orders.first == 0) harmonic[0] = 0.5f * bin_power(self, 0);
    for (h = orders.first + 1u; h <= orders.end; h++) {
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

/* With an odd number of passes, the first is done alone. */
static uint32_t single_passes(const pq_transform *self)
{
    return self->points == 32u || self->points == 128u;
}

/* The quarter of a block in a double pass, counted from 0. It is 0 after the last. */
static uint32_t quarter_block(const pq_transform *self, uint32_t pass)
{
    return self->points / 4u >> (single_passes(self) + 2u * pass);
}

static uint32_t quad_work(uint32_t quarter)
{
    return quarter > 1u ? QUAD_WORK + BLOCK_WORK / quarter : LAST_QUAD_WORK;
}

PQ_SMALL uint32_t pq_transform_job_work(const pq_transform *self, uint32_t fold_work)
{
    uint32_t quarter, job = self->orders * SUBGROUP_WORK + PQ_STAGE_WORK;

    job += pq_transform_fold_stages(self) * (self->points * fold_work + PQ_STAGE_WORK);
    job += single_passes(self) * (self->points / 2u * BUTTERFLY_WORK + PQ_STAGE_WORK);
    for (quarter = quarter_block(self, 0); quarter; quarter /= 4u)
        job += self->points / 4u * quad_work(quarter) + PQ_STAGE_WORK;
    return job;
}

/* There is a stage for each single or double pass, and one for the subgroups. */
int pq_transform_run_stage(pq_transform *self, uint32_t bin_offset, float *subgroups,
                           uint32_t *budget)
{
    uint32_t stage = self->progress.stage - pq_transform_fold_stages(self), quarter;
    float shift = (float)bin_offset / (float)self->cycles;
    pq_slice slice;

    if (stage < single_passes(self)) {
        first_pass(self, shift,
                   pq_take_slice(&self->progress, self->points / 2u, BUTTERFLY_WORK, budget));
        return 0;
    }
    quarter = quarter_block(self, stage - single_passes(self));
    if (quarter) {
        slice = pq_take_slice(&self->progress, self->points / 4u, quad_work(quarter), budget);
#if PQ_SIMD8
        if (pq_has_avx2()) {
            double_pass_in_lanes(self, quarter, shift, slice);
            return 0;
        }
#endif
        /* The last is spelt out, so that the compiler can drop its inner loop. */
        if (quarter == 1u) double_pass(self, 1, shift, slice);
        else double_pass(self, quarter, shift, slice);
        return 0;
    }
    slice = pq_take_slice(&self->progress, self->orders, SUBGROUP_WORK, budget);
    add_to_subgroups(self, subgroups, bin_offset, slice);
    if (slice.end < self->orders) return 0;
    self->progress.stage = 0;
    return 1;
}
