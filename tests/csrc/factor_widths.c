/* Runs the square-root step at every size in scalar code and in each width of vector that this
 * processor has. Prints each size whose bits differ, then how many runs it compared. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "pq_factor.h"

static int use_avx512;
#undef pq_has_avx512
#define pq_has_avx512() use_avx512

#include "pq_factor.c"
#include "pq_factor_lanes.c"

#define STEPS 12
enum { COS, SIN, NOISE, GAIN, FACTOR };

static float uniform(void) { return (float)rand() / (float)RAND_MAX; }

/* A deviation from 1e-7 to 10, or now and then zero. */
static float deviation(void) { return rand() % 8 ? powf(10.0f, 1.0f - 8.0f * uniform()) : 0.0f; }

static float *run(size_t states, size_t stride, float (*take_step)(const pq_factor *, int))
{
    float *memory = calloc((FACTOR + 2 * states) * stride, sizeof(float));
    float *cosines = memory + COS * stride, *sines = memory + SIN * stride;
    float *noise = memory + NOISE * stride, *u = memory + FACTOR * stride;
    pq_factor factor = {states, stride, u,    u + states * stride, memory + GAIN * stride, cosines,
                        sines,  noise,  0.01f};

    srand((unsigned)states);
    for (size_t j = 0; j < states; j += 2) {
        const float angle = 3.0f * uniform();

        cosines[j] = cosines[j + 1] = cosf(angle);
        sines[j] = -(sines[j + 1] = sinf(angle));
    }
    for (size_t j = 0; j < states; j++) {
        noise[j] = deviation();
        u[j * stride + j] = deviation();
    }
    for (int k = 0; k < STEPS; k++) {
        factor.process_deviation = k % 4 == 2 ? NULL : noise;
        take_step(&factor, k > 0);
    }
    return memory;
}

int main(void)
{
    const int widths = __builtin_cpu_supports("avx512f") ? 2 : pq_has_avx2() ? 1 : 0;
    int compared = 0;

    for (size_t states = 2; states < PQ_FACTOR_MAX_STRIDE; states += 2) {
        const size_t stride = (states + 7) / 8 * 8;
        float *expected = run(states, stride, step_scalar);

        for (use_avx512 = 0; use_avx512 < widths; use_avx512++, compared++) {
            float *found = run(states, stride, pq_factor_step);

            if (memcmp(found, expected, (FACTOR + 2 * states) * stride * sizeof(float)))
                printf("%zu states differ in %d lanes\n", states, use_avx512 ? 16 : 8);
            free(found);
        }
        free(expected);
    }
    printf("%d\n", compared);
    return 0;
}
