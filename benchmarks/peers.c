/* Plain C for the soak to stand against, and the arithmetic limit. */
#include <math.h>
#include <stddef.h>

#define MOST 102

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
