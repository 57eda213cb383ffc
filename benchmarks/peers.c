/* Plain C for the benchmarks and the soak to stand against. */
#include <math.h>
#include <stddef.h>

#define MOST 102

/* The textbook Kalman filter on dense float matrices, with H the sum of the even states. */
void dense_filter(size_t n, const float *restrict f, float q, float r, const float *samples,
                  size_t count, float *fitted)
{
    static float p[MOST * MOST], fp[MOST * MOST], ft[MOST * MOST];
    float x[MOST] = {0}, ph[MOST], next[MOST];

    for (size_t i = 0; i < n * n; i++) {
        p[i] = i % (n + 1) == 0;
        ft[i] = f[i % n * n + i / n];
    }
    for (size_t k = 0; k < count; k++) {
        float s = r, innovation = samples[k];

        for (size_t i = 0; i < n; i++) {
            ph[i] = 0;
            for (size_t j = 0; j < n; j += 2) ph[i] += p[i * n + j];
        }
        for (size_t j = 0; j < n; j += 2) s += ph[j], innovation -= x[j];
        fitted[k] = samples[k] - innovation * r / s;
        for (size_t i = 0; i < n; i++) {
            float gain = ph[i] / s;
            x[i] += gain * innovation;
            for (size_t j = 0; j < n; j++) p[i * n + j] -= gain * ph[j];
        }
        for (size_t i = 0; i < n; i++) {
            next[i] = 0;
            for (size_t j = 0; j < n; j++) next[i] += f[i * n + j] * x[j], fp[i * n + j] = 0;
            for (size_t m = 0; m < n; m++)
                for (size_t j = 0; j < n; j++) fp[i * n + j] += f[i * n + m] * p[m * n + j];
        }
        for (size_t i = 0; i < n; i++) {
            x[i] = next[i];
            for (size_t j = 0; j < n; j++) p[i * n + j] = i == j ? q : 0;
            for (size_t m = 0; m < n; m++)
                for (size_t j = 0; j < n; j++) p[i * n + j] += fp[i * n + m] * ft[m * n + j];
        }
    }
}

/* The settled filter in float64, on odd orders and a DC term, turning at the given frequencies. */
void float64_filter(size_t orders, double rate, double dc_step, double dc_decay, const double *gain,
                    double *x, const float *samples, const float *hz, size_t count,
                    double *amplitude)
{
    double c[MOST], s[MOST];

    for (size_t k = 0; k < count; k++) {
        double innovation = samples[k], *dc = x + 2 * orders;

        if (k == 0 || hz[k] != hz[k - 1])
            for (size_t i = 0; i < orders; i++) {
                c[i] = cos(2 * M_PI * (double)(2 * i + 1) * hz[k] / rate);
                s[i] = sin(2 * M_PI * (double)(2 * i + 1) * hz[k] / rate);
            }
        for (size_t i = 0; i <= orders; i++) innovation -= x[2 * i];
        if (isnan(innovation)) innovation = 0;
        for (size_t j = 0; j < 2 * orders + 2; j++) x[j] += gain[j] * innovation;
        amplitude[k] = sqrt(x[0] * x[0] + x[1] * x[1]);
        for (size_t i = 0; i < orders; i++) {
            double real = x[2 * i], imag = x[2 * i + 1];
            x[2 * i] = c[i] * real - s[i] * imag;
            x[2 * i + 1] = c[i] * imag + s[i] * real;
        }
        dc[0] += dc_step * dc[1];
        dc[1] *= dc_decay;
    }
}

/* 192 unfused float operations a round, with nothing to wait for: the core's arithmetic limit. */
float busy_arithmetic(size_t rounds, float one, float zero)
{
    typedef float lanes __attribute__((vector_size(32)));
    lanes x[12], total = {0};

    for (int j = 0; j < 12; j++) x[j] = total + one * (float)j;
    while (rounds--)
        for (int j = 0; j < 12; j++) x[j] = x[j] * one + zero;
    for (int j = 0; j < 12; j++) total += x[j];
    return total[0];
}
