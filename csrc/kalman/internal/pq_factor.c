#include "pq_factor.h"

#include "pq_simd.h"

#if PQ_SIMD8 && defined(__clang__)
#include <immintrin.h> /* for PQ_PERMUTE8 */
#endif

/* Each stage has a scalar loop, which starts at the diagonal, and a vector loop for `use_avx2`,
 * which starts at the multiple of 8 before it. The extra lanes hold zeros. Those may become -0,
 * which the final flush turns back to +0, so both loops give the same bits. */

/* U <- U F' for rows k and k + 1. That leaves an entry under the diagonal; a Givens rotation
 * clears it. */
PQ_INLINE void apply_transition(const pq_factor *f, size_t k, int use_avx2)
{
    const float *rotation_cos = f->rotation_cos, *rotation_sin = f->rotation_sin;
    const size_t states = f->states, stride = f->stride;
    float *upper = f->u + k * stride, *lower = upper + stride;
    float above = rotation_cos[k] * upper[k] + rotation_sin[k] * upper[k + 1];
    float below = rotation_sin[k] * lower[k + 1];
    float length = pq_sqrt(above * above + below * below);
    float c = 1.0f, s = 0.0f;

    if (length >= PQ_TINY) {
        c = above / length;
        s = below / length;
    }
#if PQ_SIMD8
    for (size_t j = k & ~(size_t)7; use_avx2 && j < stride; j += 8) {
        pq_f8 a = *(pq_f8 *)(upper + j), b = *(pq_f8 *)(lower + j);
        pq_f8 cosines = *(const pq_f8 *)(rotation_cos + j),
              sines = *(const pq_f8 *)(rotation_sin + j);
        a = cosines * a + sines * PQ_SHUFFLE8(a, a, 1, 0, 3, 2, 5, 4, 7, 6);
        b = cosines * b + sines * PQ_SHUFFLE8(b, b, 1, 0, 3, 2, 5, 4, 7, 6);
        *(pq_f8 *)(upper + j) = c * a + s * b;
        *(pq_f8 *)(lower + j) = c * b - s * a;
    }
#endif
    for (size_t j = k; !use_avx2 && j < states; j += 2) {
        float a0 = rotation_cos[j] * upper[j] + rotation_sin[j] * upper[j + 1];
        float a1 = rotation_cos[j + 1] * upper[j + 1] + rotation_sin[j + 1] * upper[j];
        float b0 = rotation_cos[j] * lower[j] + rotation_sin[j] * lower[j + 1];
        float b1 = rotation_cos[j + 1] * lower[j + 1] + rotation_sin[j + 1] * lower[j];
        upper[j] = c * a0 + s * b0;
        upper[j + 1] = c * a1 + s * b1;
        lower[j] = c * b0 - s * a0;
        lower[j + 1] = c * b1 - s * a1;
    }
    lower[k] = 0.0f;
}

/* A Householder reflection that zeroes a column, whose squares sum to `squares`, and leaves
 * `length` in place of `pivot`. reflect() returns 0 if the column is zero already. */
typedef struct {
    float length, row_scale, work_scale;
} reflection;

PQ_INLINE int reflect(float pivot, float squares, reflection *r)
{
    if (squares < PQ_TINY * PQ_TINY) return 0;
    r->length = pq_sqrt(pivot * pivot + squares);
    if (pivot < 0.0f) r->length = -r->length;
    r->row_scale = 1.0f / r->length;
    r->work_scale = 1.0f / (pivot + r->length);
    return 1;
}

/* Adds Q to the covariance. The root of Q is stacked under U, in the work matrix, and one
 * Householder reflection for each column makes the stack triangular again. */
static void add_process_noise(const pq_factor *f)
{
    const size_t states = f->states, stride = f->stride;
    float *work = f->work;

    for (size_t k = 0; k < states; k++) {
        float *row = f->u + k * stride, *end = work + (k + 1) * stride, squares = 0.0f;
        reflection r;

        work[k * stride + k] = f->process_deviation[k];
        for (float *w = work; w < end; w += stride) squares += w[k] * w[k];
        if (!reflect(row[k], squares, &r)) continue;
        for (size_t j = k + 1; j < states; j++) {
            float old = row[j], dot = 0.0f, step;
            for (float *w = work; w < end; w += stride) dot += w[k] * w[j];
            row[j] = (row[k] * old + dot) * r.row_scale;
            step = (old + row[j]) * r.work_scale;
            for (float *w = work; w < end; w += stride) w[j] -= w[k] * step;
        }
        row[k] = r.length;
    }
    /* Volatile, or the compiler calls memset. */
    for (size_t k = 0; k < states; k++)
        for (size_t j = k; j < states; j++) ((volatile float *)work)[k * stride + j] = 0.0f;
}

#if PQ_SIMD8
#define DEFAULT_STRIDE 16 /* of the default model: seven orders and a DC term */
#define MAX_VECTORS 5     /* as many as the 16 AVX2 registers have room for */

/* One pass down `count` vectors of the work matrix from column `j`: it applies column k's
 * reflection, and sums the products with column k + 1 that the next one needs. The `leading` pass
 * holds that column, and goes first. */
PQ_AVX2 PQ_INLINE void sweep(const pq_factor *f, size_t k, size_t j, size_t count, int leading,
                             const float *steps, float *dots)
{
    const size_t stride = f->stride;
    const pq_i8 next_lane = (pq_i8){0} + (int32_t)((k + 1) & 7);
    pq_f8 step[MAX_VECTORS], dot[MAX_VECTORS], next = {0};

    PQ_UNROLL
    for (size_t v = 0; v < count; v++) {
        step[v] = *(const pq_f8 *)(steps + j + 8 * v);
        dot[v] = (pq_f8){0};
    }
    for (float *w = f->work, *end = w + (k + 1) * stride; w < end; w += stride) {
        const float in_column = w[k];

        PQ_UNROLL
        for (size_t v = 0; v < count; v++) {
            const pq_f8 updated = *(pq_f8 *)(w + j + 8 * v) - in_column * step[v];

            *(pq_f8 *)(w + j + 8 * v) = updated;
            if (leading && v == 0) next = PQ_PERMUTE8(updated, next_lane);
            dot[v] += leading ? next * updated : w[k + 1] * updated;
        }
    }
    PQ_UNROLL
    for (size_t v = 0; v < count; v++) *(pq_f8 *)(dots + j + 8 * v) = dot[v];
}

/* The whole time update, with a column in each lane. Each reflection waits for the one before, so
 * the rows ahead are rotated meanwhile. */
PQ_AVX2 PQ_INLINE void time_update_avx2(const pq_factor *f)
{
    const size_t states = f->states, stride = f->stride;
    const pq_i8 lane = {0, 1, 2, 3, 4, 5, 6, 7};
    float dots[PQ_FACTOR_MAX_STRIDE] PQ_AVX2_ALIGNED;
    float steps[PQ_FACTOR_MAX_STRIDE] PQ_AVX2_ALIGNED;

    for (size_t j = 0; j < stride; j += 8) *(volatile pq_f8 *)(dots + j) = (pq_f8){0};
    apply_transition(f, 0, 1);
    for (size_t k = 0; k < states; k++) {
        const size_t first = (k + 1) & ~(size_t)7;
        float *row = f->u + k * stride;
        const float pivot = row[k], noise = f->process_deviation[k];
        reflection r = {0.0f, 0.0f, 0.0f};
        const int reflects = reflect(pivot, dots[k] + noise * noise, &r);

        *(pq_f8 *)(f->work + k * stride + (k & ~(size_t)7)) =
            PQ_KEEP8(PQ_SPLAT8(noise), lane == (int32_t)(k & 7));
        for (size_t j = first; j < stride; j += 8) {
            const pq_i8 right = lane > (int32_t)k - (int32_t)j;
            const pq_f8 old = *(pq_f8 *)(row + j);
            const pq_f8 reflected =
                PQ_KEEP8((pivot * old + *(pq_f8 *)(dots + j)) * r.row_scale, right);

            *(pq_f8 *)(steps + j) = PQ_KEEP8((old + reflected) * r.work_scale, right);
            if (reflects) *(pq_f8 *)(row + j) = reflected;
        }
        if (reflects) row[k] = r.length;
        if (k + 1 == states) break;
        if (k % 2 == 0 && k + 2 < states) apply_transition(f, k + 2, 1);
        switch ((stride - first) / 8) {
        case 1:
            sweep(f, k, first, 1, 1, steps, dots);
            break;
        case 2:
            sweep(f, k, first, 2, 1, steps, dots);
            break;
        case 3:
            sweep(f, k, first, 3, 1, steps, dots);
            break;
        case 4:
            sweep(f, k, first, 4, 1, steps, dots);
            break;
        default:
            sweep(f, k, first, MAX_VECTORS, 1, steps, dots);
        }
        for (size_t j = first + 8 * MAX_VECTORS; j < stride; j += 8)
            sweep(f, k, j, 1, 0, steps, dots);
    }
    for (size_t j = 0; j < stride; j += 8)
        for (size_t k = 0; k < states && k < j + 8; k++)
            *(volatile pq_f8 *)(f->work + k * stride + j) = (pq_f8){0};
}
#endif

/* The measurement update. Givens rotations, from the last row up, turn the array
 *     [root R, 0; U H', U]  into  [root S, K' root S; 0, new U],
 * where S is the innovation's variance, which is returned, and K is the gain. */
PQ_INLINE float measurement_update(const pq_factor *f, int use_avx2)
{
    const size_t states = f->states, stride = f->stride;
    float *gain = f->gain;
    float deviation = f->noise_deviation, variance = deviation * deviation;

#if PQ_SIMD8
    for (size_t j = 0; use_avx2 && j < stride; j += 8) *(volatile pq_f8 *)(gain + j) = (pq_f8){0};
#endif
    for (size_t j = 0; !use_avx2 && j < states; j++) ((volatile float *)gain)[j] = 0.0f;
    for (size_t k = states; k--;) {
        float *row = f->u + k * stride;
        float projection = 0.0f, previous_deviation = deviation, c, s;

        for (const float *u = row + ((k + 1) & ~(size_t)7); use_avx2 && u < row + stride; u += 8) {
            const volatile float *even = u; /* or the compiler shuffles vectors to no gain */
            projection = projection + even[0] + even[2] + even[4] + even[6];
        }
        for (const float *u = row + ((k + 1) & ~(size_t)1); !use_avx2 && u < row + states; u += 2)
            projection += *u;
        variance += projection * projection;
        deviation = pq_sqrt(variance);
        c = previous_deviation / deviation;
        s = projection / deviation;
#if PQ_SIMD8
        for (size_t j = k & ~(size_t)7; use_avx2 && j < stride; j += 8) {
            pq_f8 g = *(pq_f8 *)(gain + j), u = *(pq_f8 *)(row + j), updated = c * u - s * g;
            *(pq_f8 *)(gain + j) = c * g + s * u;
            *(pq_f8 *)(row + j) = PQ_FLUSH8(updated);
        }
#endif
        for (float *g = gain + k, *u = row + k; !use_avx2 && g < gain + states; g++, u++) {
            float updated = c * *u - s * *g;
            *g = c * *g + s * *u;
            if (PQ_RARE(!(pq_abs(updated) >= PQ_TINY))) updated = 0.0f;
            *u = updated;
        }
    }
#if PQ_SIMD8
    for (size_t j = 0; use_avx2 && j < stride; j += 8) {
        const pq_f8 scaled = *(pq_f8 *)(gain + j) / deviation;
        *(pq_f8 *)(gain + j) = PQ_FLUSH8(scaled);
    }
#endif
    for (size_t j = 0; !use_avx2 && j < states; j++) gain[j] = pq_flush(gain[j] / deviation);
    return variance;
}

#if PQ_SIMD8
PQ_AVX2 PQ_INLINE float step_with_stride(const pq_factor *factor, int predict, size_t stride)
{
    pq_factor f = *factor; /* a local copy, which the compiler knows that no store changes */

    f.stride = stride;
    if (predict && f.process_deviation) time_update_avx2(&f);
    for (size_t k = 0; predict && !f.process_deviation && k < f.states; k += 2)
        apply_transition(&f, k, 1);
    return measurement_update(&f, 1);
}

PQ_AVX2 static float step_avx2(const pq_factor *factor, int predict)
{
    /* With a constant stride, the compiler unrolls the default model's loops. */
    if (factor->stride == DEFAULT_STRIDE) return step_with_stride(factor, predict, DEFAULT_STRIDE);
    return step_with_stride(factor, predict, factor->stride);
}
#endif

PQ_SMALL PQ_NOINLINE float step_scalar(const pq_factor *factor, int predict)
{
    for (size_t k = 0; predict && k < factor->states; k += 2) apply_transition(factor, k, 0);
    if (predict && factor->process_deviation) add_process_noise(factor);
    return measurement_update(factor, 0);
}

float pq_factor_step(const pq_factor *factor, int predict)
{
#if PQ_SIMD8
    if (pq_has_avx2()) return step_avx2(factor, predict);
#endif
    return step_scalar(factor, predict);
}
