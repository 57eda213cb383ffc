#include "pq_factor.h"

#include "pq_simd.h"

/* Each stage has a scalar loop from the diagonal and, if `wide`, a vector loop from the multiple
 * of 8 before it. The extra lanes hold zeros, whose signs the final flush wipes. */

/* U <- U F'. That leaves one entry under the diagonal in each pair; a Givens rotation clears it. */
PQ_INLINE void rotate(const pq_factor *f, int wide)
{
    const float *same = f->same, *cross = f->cross;
    const size_t states = f->states, stride = f->stride;

    for (size_t k = 0; k < states; k += 2) {
        float *upper = f->u + k * stride, *lower = upper + stride;
        float above = same[k] * upper[k] + cross[k] * upper[k + 1];
        float below = cross[k] * lower[k + 1];
        float length = pq_sqrt(above * above + below * below);
        float c = 1.0f, s = 0.0f;

        if (length >= PQ_TINY) {
            c = above / length;
            s = below / length;
        }
#if PQ_SIMD
        for (size_t j = k & ~(size_t)7; wide && j < stride; j += 8) {
            pq_f8 a = *(pq_f8 *)(upper + j), b = *(pq_f8 *)(lower + j);
            pq_f8 own = *(const pq_f8 *)(same + j), other = *(const pq_f8 *)(cross + j);
            a = own * a + other * PQ_SHUFFLE8(a, a, 1, 0, 3, 2, 5, 4, 7, 6);
            b = own * b + other * PQ_SHUFFLE8(b, b, 1, 0, 3, 2, 5, 4, 7, 6);
            *(pq_f8 *)(upper + j) = c * a + s * b;
            *(pq_f8 *)(lower + j) = c * b - s * a;
        }
#endif
        for (size_t j = k; !wide && j < states; j += 2) {
            float a0 = same[j] * upper[j] + cross[j] * upper[j + 1];
            float a1 = same[j + 1] * upper[j + 1] + cross[j + 1] * upper[j];
            float b0 = same[j] * lower[j] + cross[j] * lower[j + 1];
            float b1 = same[j + 1] * lower[j + 1] + cross[j + 1] * lower[j];
            upper[j] = c * a0 + s * b0;
            upper[j + 1] = c * a1 + s * b1;
            lower[j] = c * b0 - s * a0;
            lower[j + 1] = c * b1 - s * a1;
        }
        lower[k] = 0.0f;
    }
}

/* Folds the diagonal root of Q, stacked under U, into U: one Householder reflection a column. */
PQ_INLINE void add_noise(const pq_factor *f, int wide)
{
    const size_t states = f->states, stride = f->stride;
    float *work = f->work;

    for (size_t k = 0; k < states; k++) work[k * stride + k] = f->process[k];
    for (size_t k = 0; k < states; k++) {
        float *row = f->u + k * stride, *end = work + (k + 1) * stride;
        float pivot = row[k], squares = 0.0f, length, to_row, to_work;

        for (float *w = work; w < end; w += stride) squares += w[k] * w[k];
        if (squares < PQ_TINY * PQ_TINY) continue;
        length = pq_sqrt(pivot * pivot + squares);
        if (pivot < 0.0f) length = -length;
        to_row = 1.0f / length;
        to_work = 1.0f / (pivot + length);
#if PQ_SIMD
        for (size_t j = (k + 1) & ~(size_t)7; wide && j < stride; j += 8) {
            pq_i8 right = (pq_i8){0, 1, 2, 3, 4, 5, 6, 7} > (int32_t)k - (int32_t)j;
            pq_f8 old = *(pq_f8 *)(row + j), dot = {0}, fresh, step;
            for (float *w = work; w < end; w += stride) dot += w[k] * *(pq_f8 *)(w + j);
            fresh = PQ_KEEP8((pivot * old + dot) * to_row, right);
            step = PQ_KEEP8((old + fresh) * to_work, right);
            *(pq_f8 *)(row + j) = fresh;
            for (float *w = work; w < end; w += stride) *(pq_f8 *)(w + j) -= w[k] * step;
        }
#endif
        for (size_t j = k + 1; !wide && j < states; j++) {
            float old = row[j], dot = 0.0f, step;
            for (float *w = work; w < end; w += stride) dot += w[k] * w[j];
            row[j] = (pivot * old + dot) * to_row;
            step = (old + row[j]) * to_work;
            for (float *w = work; w < end; w += stride) w[j] -= w[k] * step;
        }
        row[k] = length;
    }
    for (size_t k = 0; k < states; k++) {
        /* Volatile, or the compiler calls memset. */
#if PQ_SIMD
        for (size_t j = k & ~(size_t)7; wide && j < stride; j += 8)
            *(volatile pq_f8 *)(work + k * stride + j) = (pq_f8){0};
#endif
        for (size_t j = k; !wide && j < states; j++)
            ((volatile float *)work)[k * stride + j] = 0.0f;
    }
}

/* Givens rotations, from the last row up, turn [root R, 0; U h, U] into [root S, gain root S; 0,
 * U]. */
PQ_INLINE float measure(const pq_factor *f, int wide)
{
    const size_t states = f->states, stride = f->stride;
    float *gain = f->gain;
    float deviation = f->noise, variance = deviation * deviation;

    for (size_t j = 0; j < stride; j++) ((volatile float *)gain)[j] = 0.0f;
    for (size_t k = states; k--;) {
        float *row = f->u + k * stride;
        float seen = 0.0f, before = deviation, c, s;

        for (const float *u = row + ((k + 1) & ~(size_t)1); u < row + states; u += 2) seen += *u;
        variance += seen * seen;
        deviation = pq_sqrt(variance);
        c = before / deviation;
        s = seen / deviation;
#if PQ_SIMD
        for (size_t j = k & ~(size_t)7; wide && j < stride; j += 8) {
            pq_f8 g = *(pq_f8 *)(gain + j), u = *(pq_f8 *)(row + j), left = c * u - s * g;
            *(pq_f8 *)(gain + j) = c * g + s * u;
            *(pq_f8 *)(row + j) = PQ_FLUSH8(left);
        }
#endif
        for (float *g = gain + k, *u = row + k; !wide && g < gain + states; g++, u++) {
            float left = c * *u - s * *g;
            *g = c * *g + s * *u;
            if (PQ_RARE(!(pq_abs(left) >= PQ_TINY))) left = 0.0f;
            *u = left;
        }
    }
    for (size_t j = 0; j < stride; j++) gain[j] = pq_flush(gain[j] / deviation);
    return variance;
}

PQ_INLINE float step(const pq_factor *factor, int predict, int wide)
{
    if (predict) rotate(factor, wide);
    if (predict && factor->process) add_noise(factor, wide);
    return measure(factor, wide);
}

#if PQ_SIMD
PQ_AVX2 static float step_wide(const pq_factor *factor, int predict)
{
    return step(factor, predict, 1);
}
#endif

float pq_factor_step(const pq_factor *factor, int predict)
{
#if PQ_SIMD
    if (pq_has_avx2()) return step_wide(factor, predict);
#endif
    return step(factor, predict, 0);
}
