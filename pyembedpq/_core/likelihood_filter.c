#include "likelihood_filter.h"

#include <math.h>
#include <string.h>

#include "pq_compiler.h" /* which keeps MSVC from fusing */

#define LOG_TWO_PI 1.8378770664093453

static void transform(double *x, const double *same, const double *cross, size_t count, size_t n)
{
    for (; count--; x += n) {
        for (size_t j = 0; j < n; j += 2) {
            double first = x[j], second = x[j + 1];
            x[j] = same[j] * first + cross[j] * second;
            x[j + 1] = same[j + 1] * second + cross[j + 1] * first;
        }
    }
}

/* P becomes T P T'. Blocks below the diagonal are copied, so that P stays symmetric. */
static void transform_square(double *p, const double *same, const double *cross, size_t n)
{
    for (size_t i = 0; i < n; i += 2) {
        double *upper = p + i * n, *lower = upper + n;

        for (size_t j = i; j < n; j += 2) {
            double a = same[i] * upper[j] + cross[i] * lower[j];
            double b = same[i] * upper[j + 1] + cross[i] * lower[j + 1];
            double c = same[i + 1] * lower[j] + cross[i + 1] * upper[j];
            double d = same[i + 1] * lower[j + 1] + cross[i + 1] * upper[j + 1];

            upper[j] = p[j * n + i] = same[j] * a + cross[j] * b;
            upper[j + 1] = p[(j + 1) * n + i] = same[j + 1] * b + cross[j + 1] * a;
            lower[j] = p[j * n + i + 1] = same[j] * c + cross[j] * d;
            lower[j + 1] = p[(j + 1) * n + i + 1] = same[j + 1] * d + cross[j + 1] * c;
        }
    }
}

static double observed(const double *x, size_t n)
{
    double sum = 0.0;
    for (size_t j = 0; j < n; j += 2) sum += x[j];
    return sum;
}

static double dot(const double *a, const double *b, size_t n)
{
    double sum = 0.0;
    for (size_t j = 0; j < n; j++) sum += a[j] * b[j];
    return sum;
}

/* Leaves for each row the gain, one over the innovation's variance, and each channel's innovation
 * over that variance: all zeros for a row that is left out. */
static double forward(const pq_linear_model *model, const double *samples, size_t rows,
                      size_t channels, double *record, double *x, double *p, double *spread)
{
    const size_t n = model->states;
    double total = 0.0;

    memset(p, 0, n * n * sizeof *p);
    for (size_t j = 0; j < n; j++) p[j * n + j] = model->initial_variance[j];
    for (size_t c = 0; c < channels; c++) memcpy(x + c * n, model->initial, n * sizeof *x);
    for (; rows--; samples += channels, record += n + channels + 1) {
        memset(record, 0, (n + channels + 1) * sizeof *record);
        if (!isnan(dot(samples, samples, channels))) {
            for (size_t j = 0; j < n; j++) spread[j] = observed(p + j * n, n);
            double variance = fmax(observed(spread, n), 0.0) + model->noise;
            double precision = record[n] = 1.0 / variance;

            for (size_t i = 0; i < n; i++) {
                record[i] = spread[i] * precision;
                for (size_t j = i & ~(size_t)1; j < n; j++)
                    p[i * n + j] -= spread[i] * spread[j] * precision;
            }
            total += (double)channels * (log(variance) + LOG_TWO_PI);
            for (size_t c = 0; c < channels; c++) {
                double innovation = samples[c] - observed(x + c * n, n);
                record[n + 1 + c] = innovation * precision;
                total += innovation * record[n + 1 + c];
                for (size_t j = 0; j < n; j++) x[c * n + j] += record[j] * innovation;
            }
        }
        transform(x, model->same, model->cross, channels, n);
        transform_square(p, model->same, model->cross, n);
        for (size_t j = 0; j < n; j++) p[j * n + j] += model->process[j];
    }
    return total;
}

double pq_likelihood(const pq_linear_model *model, const double *samples, size_t rows,
                     size_t channels, double *work, double *gradient, double *score,
                     double *information)
{
    const size_t n = model->states;
    double *pulled = work, *transposed = work + n, *records = work + 2 * n;
    double total = forward(model, samples, rows, channels, records, score, information, pulled);

    for (size_t j = 0; j < n; j++) transposed[j] = model->cross[j ^ 1];
    memset(gradient, 0, (n + 1) * sizeof *gradient);
    memset(score, 0, channels * n * sizeof *score);
    memset(information, 0, n * n * sizeof *information);
    while (rows--) {
        const double *gain = records + rows * (n + channels + 1);
        double weight;

        for (size_t j = 0; j < n; j++) {
            gradient[j] += (double)channels * information[j * n + j];
            for (size_t c = 0; c < channels; c++)
                gradient[j] -= score[c * n + j] * score[c * n + j];
        }
        transform(score, model->same, transposed, channels, n);
        transform_square(information, model->same, transposed, n);

        for (size_t j = 0; j < n; j++) pulled[j] = dot(information + j * n, gain, n);
        weight = gain[n] + dot(pulled, gain, n);
        gradient[n] += (double)channels * weight;
        for (size_t c = 0; c < channels; c++) {
            double surprise = gain[n + 1 + c] - dot(gain, score + c * n, n);
            gradient[n] -= surprise * surprise;
            for (size_t j = 0; j < n; j += 2) score[c * n + j] += surprise;
        }
        for (size_t j = 0; j < n; j += 2) pulled[j] -= 0.5 * weight;
        for (size_t i = 0; i < n; i += 2) {
            for (size_t j = 0; j < n; j++) {
                information[i * n + j] -= pulled[j];
                information[j * n + i] -= pulled[j];
            }
        }
    }
    return total;
}
