/* Kalman filters in plain C, with STATES and CHANNELS fixed at compile time. H sums the even
 * states. */
#include <math.h>
#include <stddef.h>

/* The measurement update of the textbook covariance filter. Rows have `width` floats. */
static inline float correct(size_t width, float (*restrict p)[width], float *restrict x, float r,
                            float sample)
{
    float ph[width], s = r, innovation = sample;

    for (size_t j = 0; j < width; j++) ph[j] = 0;
    for (size_t i = 0; i < STATES; i += 2)
        for (size_t j = 0; j < width; j++) ph[j] += p[i][j];
    for (size_t i = 0; i < STATES; i += 2) s += ph[i], innovation -= x[i];
    s = 1 / s;
    for (size_t i = 0; i < STATES; i++) {
        const float gain = ph[i] * s;

        x[i] += gain * innovation;
        for (size_t j = 0; j < width; j++) p[i][j] -= gain * ph[j];
    }
    return sample - innovation * r * s;
}

/* The dense filter as small embedded libraries write it: each entry of a product is a dot product.
 */
void dense_by_dots(const float (*restrict f)[STATES], float q, float r, const float *samples,
                   size_t count, float *fitted)
{
    float p[STATES][STATES], fp[STATES][STATES], x[STATES] = {0}, next[STATES];

    for (size_t i = 0; i < STATES; i++)
        for (size_t j = 0; j < STATES; j++) p[i][j] = i == j;
    for (size_t k = 0; k < count; k++) {
        fitted[k] = correct(STATES, p, x, r, samples[k]);
        for (size_t i = 0; i < STATES; i++) {
            next[i] = 0;
            for (size_t j = 0; j < STATES; j++) {
                float sum = 0;

                for (size_t m = 0; m < STATES; m++) sum += f[i][m] * p[m][j];
                fp[i][j] = sum;
                next[i] += f[i][j] * x[j];
            }
        }
        for (size_t i = 0; i < STATES; i++) {
            x[i] = next[i];
            for (size_t j = 0; j < STATES; j++) {
                float sum = i == j ? q : 0;

                for (size_t m = 0; m < STATES; m++) sum += fp[i][m] * f[j][m];
                p[i][j] = sum;
            }
        }
    }
}

/* The same, written for the vector unit: rows are padded to whole vectors, and each row of a
 * product is a sum of multiples of rows. */
#define LANES (STATES > 8 ? 16 : 2)
#define VECTORS ((STATES + LANES - 1) / LANES)
typedef float vector __attribute__((vector_size(4 * LANES), may_alias));
typedef union {
    float at[STATES][VECTORS * LANES];
    vector rows[STATES][VECTORS];
} matrix;

static inline void multiply(matrix *restrict product, const matrix *a, const matrix *b)
{
    for (size_t i = 0; i < STATES; i += 2) {
        vector sums[2][VECTORS] = {0};

        for (size_t m = 0; m < STATES; m++)
            for (size_t v = 0; v < VECTORS; v++) {
                sums[0][v] += a->at[i][m] * b->rows[m][v];
                sums[1][v] += a->at[i + 1][m] * b->rows[m][v];
            }
        for (size_t v = 0; v < VECTORS; v++) {
            product->rows[i][v] = sums[0][v];
            product->rows[i + 1][v] = sums[1][v];
        }
    }
}

void dense_by_rows(const float (*transition)[STATES], float q, float r, const float *samples,
                   size_t count, float *fitted)
{
    matrix f = {0}, transposed = {0}, p = {0}, fp;
    float x[STATES] = {0};

    for (size_t i = 0; i < STATES; i++) {
        p.at[i][i] = 1;
        for (size_t j = 0; j < STATES; j++) f.at[i][j] = transposed.at[j][i] = transition[i][j];
    }
    for (size_t k = 0; k < count; k++) {
        vector next[VECTORS] = {0};

        fitted[k] = correct(VECTORS * LANES, p.at, x, r, samples[k]);
        multiply(&fp, &f, &p);
        multiply(&p, &fp, &transposed);
        for (size_t m = 0; m < STATES; m++)
            for (size_t v = 0; v < VECTORS; v++) next[v] += x[m] * transposed.rows[m][v];
        for (size_t i = 0; i < STATES; i++) {
            x[i] = next[i / LANES][i % LANES];
            p.at[i][i] += q;
        }
    }
}

/* The steady-state filter with no change detection, and the channels in the inner loop. */
void fixed_gain(const float *restrict cosines, const float *restrict sines,
                const float *restrict gain, float (*restrict x)[CHANNELS],
                const float *restrict samples, size_t count, float *restrict fitted,
                float *restrict amplitude)
{
    for (size_t k = 0; k < count * CHANNELS; k += CHANNELS)
        for (size_t c = 0; c < CHANNELS; c++) {
            float predicted = 0, sum = 0, innovation;

            for (size_t j = 0; j < STATES; j += 2) predicted += x[j][c];
            innovation = samples[k + c] - predicted;
            for (size_t j = 0; j < STATES; j += 2) {
                const float real = x[j][c] + gain[j] * innovation;
                const float imag = x[j + 1][c] + gain[j + 1] * innovation;

                x[j][c] = cosines[j / 2] * real - sines[j / 2] * imag;
                x[j + 1][c] = cosines[j / 2] * imag + sines[j / 2] * real;
                sum += gain[j];
            }
            fitted[k + c] = predicted + sum * innovation;
            amplitude[k + c] = sqrtf(x[0][c] * x[0][c] + x[1][c] * x[1][c]);
        }
}
