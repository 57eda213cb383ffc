/* The Riccati equation, solved by spectral factorisation.
 *
 * Let R be 1, S the innovation's variance, and k = K root S, one complex number for each order.
 * The steady-state filter makes the innovations white, so on the unit circle
 *     |root S + H (zI - F)^-1 F k|^2 = 1 + the spectrum that the process noise gives.
 * Both sides have a double pole at each order. Matching them there gives |k|^2 as the sum of that
 * order's two process variances, and gives k the phase of the "rest": all else inside the bars, at
 * that pole. The rest depends only weakly on the other gains, so a few rounds of substitution
 * converge. A round costs the square of the number of orders, whatever the rate. */
#define PQ_NO_FUSION 1
#include "pq_steady_gain.h"

#include "pq_math.h"

/* The gain has converged when a round changes it by under 1e-5. Squares are compared. */
#define ROUND_TOLERANCE_SQUARED 1e-10f
/* The defaults take five rounds. Slow convergence shows that the orders are strongly coupled. */
#define MAX_ROUNDS 24
/* Within these bounds on process noise over measurement noise, as deviations, and on the sine of
 * half the angle between two poles, nothing here overflows or underflows. */
#define MIN_NOISE_RATIO 1e-9f
#define MAX_NOISE_RATIO 1.0f
#define MIN_POLE_SINE 1e-6f

typedef struct {
    size_t dc_index;
    float *k;
    const float *half;       /* the cosine and sine of half of each order's angle a sample */
    float root_s, real_sum;  /* the root of S; the sum of the orders' real k */
    float level, slope;      /* F k of the DC term */
    float dc_step, dc_decay; /* its transition */
} solution;

static float noise_ratio(const pq_harmonics *self, size_t state)
{
    return pq_harmonics_vector(self, PQ_PROCESS_DEVIATION)[state] / self->noise_pu;
}

static int suits(const pq_harmonics *self, const solution *s)
{
    const float *half = s->half;

    for (size_t j = 0; j < self->states; j++)
        if (!pq_within(noise_ratio(self, j), MIN_NOISE_RATIO, MAX_NOISE_RATIO)) return 0;
    for (size_t i = 0; i < s->dc_index; i += 2)
        for (size_t j = 0; j < s->dc_index; j += 2) {
            const float a = half[i + 1] * half[j], b = half[i] * half[j + 1];
            if (a + b < MIN_POLE_SINE || (i != j && pq_abs(a - b) < MIN_POLE_SINE)) return 0;
        }
    return 1;
}

/* S = R + S H K. */
static void update_root_s(const pq_harmonics *self, solution *s)
{
    float half_sum;

    s->real_sum = 0.0f;
    for (size_t j = 0; j < s->dc_index; j += 2) s->real_sum += s->k[j];
    half_sum = 0.5f * (s->real_sum + (self->dc ? s->k[s->dc_index] : 0.0f));
    s->root_s = half_sum + pq_sqrt(1.0f + half_sum * half_sum);
}

/* The rest at the pole of the order whose states start at `i`. A pole at an angle a from there,
 * with the gain k, adds -k (1 + j cot(a / 2)) / 4. Each order has a mirror image as well. */
static pq_complex rest_at(const solution *s, size_t i)
{
    const float c = s->half[i], sine = s->half[i + 1], half_cot = 0.5f * c / sine;
    /* z - dc_decay, and the DC term's level + dc_step slope / (z - dc_decay). */
    const float away_real = (1.0f - s->dc_decay) - 2.0f * sine * sine, away_imag = 2.0f * sine * c;
    const float scale = s->dc_step * s->slope / (away_real * away_real + away_imag * away_imag);
    const float dc_real = s->level + scale * away_real, dc_imag = -scale * away_imag;
    pq_complex sum = {0.0f, 0.0f}, rest;

    for (size_t j = 0; j < s->dc_index; j += 2) {
        const float cc = c * s->half[j], ss = sine * s->half[j + 1];
        const float sc = sine * s->half[j], cs = c * s->half[j + 1];
        const float direct = i == j ? 0.0f : (cc + ss) / (sc - cs), image = (cc - ss) / (sc + cs);

        sum.real += s->k[j] * (direct + image);
        sum.imag += s->k[j + 1] * (direct - image);
    }
    rest.real =
        (s->root_s - 0.5f * s->real_sum) + 0.25f * sum.imag + (half_cot * dc_imag - 0.5f * dc_real);
    rest.imag = -0.25f * sum.real - (half_cot * dc_real + 0.5f * dc_imag);
    return rest;
}

/* Stores a pair of gains, and returns the square of their change. */
static float replace(float *k, float first, float second)
{
    const float change[2] = {pq_flush(first - k[0]), pq_flush(second - k[1])};

    k[0] = pq_flush(first);
    k[1] = pq_flush(second);
    return change[0] * change[0] + change[1] * change[1];
}

/* Returns the square of the change in the order's gain, or -1 if there is no solution. */
static float update_order(const pq_harmonics *self, const solution *s, size_t i)
{
    const float real = noise_ratio(self, i), imag = noise_ratio(self, i + 1);
    const float c = s->half[i], sine = s->half[i + 1];
    const pq_complex rest = rest_at(s, i);
    const float length = pq_sqrt(rest.real * rest.real + rest.imag * rest.imag);
    float across, along_squared, along;

    if (length < PQ_TINY) return -1.0f;
    /* Unequal process noise in the two states turns k off the rest, by (q0 - q1) cot(angle) / 4. */
    across =
        pq_flush((real * real - imag * imag) * (c * c - sine * sine) / (8.0f * sine * c * length));
    along_squared = (real * real + imag * imag) - across * across;
    if (along_squared <= 0.0f) return -1.0f;
    along = pq_sqrt(along_squared);
    return replace(s->k + i, (along * rest.real - across * rest.imag) / length,
                   (along * rest.imag + across * rest.real) / length);
}

/* The DC term's own block of the Riccati equation, which the orders enter only through the rest
 * at z = 1 / dc_decay. Returns as update_order() does. */
static float update_dc(const pq_harmonics *self, solution *s)
{
    const float p = s->dc_decay, loss = 1.0f - p, step = s->dc_step;
    const float level = noise_ratio(self, s->dc_index), slope = noise_ratio(self, s->dc_index + 1);
    float sum = 0.0f, rest, coupling, damping;

    for (size_t j = 0; j < s->dc_index; j += 2) {
        const float versine = 2.0f * s->half[j + 1] * s->half[j + 1];
        const float sine = 2.0f * s->half[j + 1] * s->half[j];

        sum +=
            (s->k[j] * (loss - versine) - s->k[j + 1] * sine) / (loss * loss + 2.0f * p * versine);
    }
    rest = s->root_s / p + sum;
    if (rest <= 0.0f) return -1.0f;
    coupling = (s->level + loss * rest) / p;
    damping = loss * (1.0f + p) * coupling / step;
    s->slope = pq_flush(2.0f * slope * slope /
                        (damping + pq_sqrt(damping * damping + 4.0f * slope * slope)));
    s->level = pq_sqrt(level * level + step * s->slope * (2.0f * rest + coupling));
    return replace(s->k + s->dc_index, s->level - step * s->slope / p, s->slope / p);
}

static int iterate(const pq_harmonics *self, solution *s)
{
    for (int round = 0; round < MAX_ROUNDS; round++) {
        float change_squared = 0.0f, size_squared = 0.0f;

        for (size_t i = 0; i < self->states; i += 2) {
            float change;

            update_root_s(self, s);
            change = i < s->dc_index ? update_order(self, s, i) : update_dc(self, s);
            if (change < 0.0f) return 0;
            change_squared += change;
            size_squared += s->k[i] * s->k[i] + s->k[i + 1] * s->k[i + 1];
        }
        if (change_squared <= ROUND_TOLERANCE_SQUARED * size_squared) return 1;
    }
    return 0;
}

PQ_SMALL int pq_steady_gain_solve(const pq_harmonics *self)
{
    float *half = pq_harmonics_vector(self, PQ_TURNED_GAIN);
    solution s;
    int solved;

    s.dc_index = 2 * self->order_count;
    s.k = pq_harmonics_vector(self, PQ_STEADY_GAIN);
    s.half = half;
    s.root_s = 1.0f;
    s.real_sum = s.level = s.slope = 0.0f;
    s.dc_step = self->dc ? pq_harmonics_vector(self, PQ_ROTATION_SIN)[s.dc_index] : 0.0f;
    s.dc_decay = self->dc ? pq_harmonics_vector(self, PQ_ROTATION_COS)[s.dc_index + 1] : 0.0f;
    for (size_t i = 0; i < self->order_count; i++) {
        const pq_rotation turn =
            pq_sincos(0.5f * pq_harmonics_vector(self, PQ_ORDERS)[i] * self->turns_per_sample);

        half[2 * i] = turn.cos;
        half[2 * i + 1] = turn.sin;
    }
    solved = suits(self, &s) && iterate(self, &s);
    for (size_t j = 0; j < self->states; j++)
        ((volatile float *)s.k)[j] = solved ? pq_flush(s.k[j] / s.root_s) : 0.0f;
    return solved;
}
