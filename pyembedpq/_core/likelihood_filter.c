#include "likelihood_filter.h"

#include <math.h>
#include <string.h>

#include "pq_compiler.h" /* which keeps MSVC from fusing */

#define LOG_TWO_PI 1.8378770664093453

/* Applies the transition T to each of `count` vectors of `n` states. */
static void apply_transition(double *x, const double *rotation_cos, const double *rotation_sin,
                             size_t count, size_t n)
{
    for (; count--; x += n) {
        for (size_t j = 0; j < n; j += 2) {
            double first = x[j], second = x[j + 1];
            x[j] = rotation_cos[j] * first + rotation_sin[j] * second;
            x[j + 1] = rotation_cos[j + 1] * second + rotation_sin[j + 1] * first;
        }
    }
}

/* P becomes T P T'. Blocks below the diagonal are copied, so that P stays symmetric. */
static void transform_covariance(double *p, const double *rotation_cos, const double *rotation_sin,
                                 size_t n)
{
    for (size_t i = 0; i < n; i += 2) {
        double *upper = p + i * n, *lower = upper + n;

        for (size_t j = i; j < n; j += 2) {
            double a = rotation_cos[i] * upper[j] + rotation_sin[i] * lower[j];
            double b = rotation_cos[i] * upper[j + 1] + rotation_sin[i] * lower[j + 1];
            double c = rotation_cos[i + 1] * lower[j] + rotation_sin[i + 1] * upper[j];
            double d = rotation_cos[i + 1] * lower[j + 1] + rotation_sin[i + 1] * upper[j + 1];

            upper[j] = p[j * n + i] = rotation_cos[j] * a + rotation_sin[j] * b;
            upper[j + 1] = p[(j + 1) * n + i] = rotation_cos[j + 1] * b + rotation_sin[j + 1] * a;
            lower[j] = p[j * n + i + 1] = rotation_cos[j] * c + rotation_sin[j] * d;
            lower[j + 1] = p[(j + 1) * n + i + 1] =
                rotation_cos[j + 1] * d + rotation_sin[j + 1] * c;
        }
    }
}

/* H x: the sum of the first state of each pair. */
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

/* The Kalman filter, which returns -2 log-likelihood. For the backward pass it records each
 * row's gain, the inverse of its innovation variance, and each channel's innovation over that
 * variance. A row that is left out has a record of zeros. */
static double forward(const pq_linear_model *model, const double *samples, size_t rows,
                      size_t channels, double *record, double *x, double *p,
                      double *cross_covariance)
{
    const size_t n = model->states;
    double total = 0.0;

    memset(p, 0, n * n * sizeof *p);
    for (size_t j = 0; j < n; j++) p[j * n + j] = model->initial_variance[j];
    for (size_t c = 0; c < channels; c++) memcpy(x + c * n, model->initial, n * sizeof *x);
    for (; rows--; samples += channels, record += n + channels + 1) {
        memset(record, 0, (n + channels + 1) * sizeof *record);
        if (!isnan(dot(samples, samples, channels))) {
            for (size_t j = 0; j < n; j++) cross_covariance[j] = observed(p + j * n, n);
            double variance = fmax(observed(cross_covariance, n), 0.0) + model->noise_variance;
            double precision = record[n] = 1.0 / variance;

            for (size_t i = 0; i < n; i++) {
                record[i] = cross_covariance[i] * precision;
                for (size_t j = i & ~(size_t)1; j < n; j++)
                    p[i * n + j] -= cross_covariance[i] * cross_covariance[j] * precision;
            }
            total += (double)channels * (log(variance) + LOG_TWO_PI);
            for (size_t c = 0; c < channels; c++) {
                double innovation = samples[c] - observed(x + c * n, n);
                record[n + 1 + c] = innovation * precision;
                total += innovation * record[n + 1 + c];
                for (size_t j = 0; j < n; j++) x[c * n + j] += record[j] * innovation;
            }
        }
        apply_transition(x, model->rotation_cos, model->rotation_sin, channels, n);
        transform_covariance(p, model->rotation_cos, model->rotation_sin, n);
        for (size_t j = 0; j < n; j++) p[j * n + j] += model->process_variance[j];
    }
    return total;
}

/* The backward pass is the disturbance smoother. `score` and `information` are its r and N, and
 * `smoothing_error` and `smoothing_variance` are its u and D. */
double pq_likelihood(const pq_linear_model *model, const double *samples, size_t rows,
                     size_t channels, double *work, double *gradient, double *score,
                     double *information)
{
    const size_t n = model->states;
    double *information_gain = work, *transposed_sin = work + n, *records = work + 2 * n;
    /* The forward pass borrows the outputs for its states and covariance. */
    double total =
        forward(model, samples, rows, channels, records, score, information, information_gain);

    for (size_t j = 0; j < n; j++) transposed_sin[j] = model->rotation_sin[j ^ 1];
    memset(gradient, 0, (n + 1) * sizeof *gradient);
    memset(score, 0, channels * n * sizeof *score);
    memset(information, 0, n * n * sizeof *information);
    while (rows--) {
        const double *gain = records + rows * (n + channels + 1);
        double smoothing_variance;

        for (size_t j = 0; j < n; j++) {
            gradient[j] += (double)channels * information[j * n + j];
            for (size_t c = 0; c < channels; c++)
                gradient[j] -= score[c * n + j] * score[c * n + j];
        }
        apply_transition(score, model->rotation_cos, transposed_sin, channels, n);
        transform_covariance(information, model->rotation_cos, transposed_sin, n);

        for (size_t j = 0; j < n; j++) information_gain[j] = dot(information + j * n, gain, n);
        smoothing_variance = gain[n] + dot(information_gain, gain, n);
        gradient[n] += (double)channels * smoothing_variance;
        for (size_t c = 0; c < channels; c++) {
            double smoothing_error = gain[n + 1 + c] - dot(gain, score + c * n, n);
            gradient[n] -= smoothing_error * smoothing_error;
            for (size_t j = 0; j < n; j += 2) score[c * n + j] += smoothing_error;
        }
        /* N <- N - H' (N K)' - (N K) H + H' D H, with half of the last term in each of the
         * others. */
        for (size_t j = 0; j < n; j += 2) information_gain[j] -= 0.5 * smoothing_variance;
        for (size_t i = 0; i < n; i += 2) {
            for (size_t j = 0; j < n; j++) {
                information[i * n + j] -= information_gain[j];
                information[j * n + i] -= information_gain[j];
            }
        }
    }
    return total;
}
