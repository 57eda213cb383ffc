/* The centre sigma point may have a negative weight, for which the usual square-root filter needs
 * a downdate that can fail. With d the outer points less the centre, W their weight and
 * e = sum W d, the same covariance is
 *
 *     sum W d d' + (beta - alpha^2) e e'  =  sum W (d - c e)(d - c e)',
 *
 * where the shift c solves 2nW c^2 - 2c = beta - alpha^2. That is a sum of squares. */
#define PQ_NO_FUSION 1
#include "pq_ukf.h"

#include "pq_simd.h"

/* The limits of a configuration. */
#define MIN_ALPHA 0.1f /* float32 cannot resolve sigma points that are closer to the mean */
#define MAX_BETA 10.0f
#define MAX_KAPPA 100.0f

#define AVX2_MIN_WIDTH 32u /* shorter rows gain too little from eight lanes */

static int in_range(float x) { return pq_abs(x) <= PQ_UKF_LIMIT; }

static int all_in_range(const float *values, size_t count)
{
    int good = 1;
    for (size_t i = 0; i < count; i++) good &= in_range(values[i]);
    return good;
}

static void copy_flushed(float *to, const float *from, size_t count)
{
    for (size_t i = 0; i < count; i++) to[i] = pq_flush(from[i]);
}

/* The sigma points give a negative variance where this is negative. */
static float variance_margin(const pq_ukf_config *config)
{
    return config->alpha * config->alpha * pq_flush(config->kappa) +
           pq_flush(config->beta) * (float)config->states;
}

static pq_status check(const pq_ukf_config *config)
{
    if (!config) return PQ_ERROR_NULL;
    if (config->states < 1u || config->states > PQ_UKF_MAX_STATES) return PQ_ERROR_STATES;
    if (config->measurements < 1u || config->measurements > PQ_UKF_MAX_MEASUREMENTS)
        return PQ_ERROR_MEASUREMENTS;
    if (!pq_within(config->alpha, MIN_ALPHA, 1.0f) || !pq_within(config->beta, 0.0f, MAX_BETA) ||
        !pq_within(config->kappa, 1.0f - (float)config->states, MAX_KAPPA) ||
        variance_margin(config) < 0.0f)
        return PQ_ERROR_SIGMA_POINTS;
    return PQ_OK;
}

size_t pq_ukf_bytes(const pq_ukf_config *config)
{
    return check(config) == PQ_OK ? PQ_UKF_BYTES(config->states) : 0;
}

pq_status pq_ukf_init(pq_ukf *self, size_t bytes, const pq_ukf_config *config)
{
    pq_status status = check(config);
    if (status == PQ_OK) status = pq_claim(self, bytes, PQ_UKF_BYTES(config->states));
    if (status != PQ_OK) return status;
    const float n = (float)config->states;
    const float spread_squared = config->alpha * config->alpha * (n + pq_flush(config->kappa));
    self->states = config->states;
    self->measurements = config->measurements;
    self->spread = pq_sqrt(spread_squared);
    self->weight = 0.5f / spread_squared;
    self->shift = (1.0f - pq_sqrt(variance_margin(config) / spread_squared)) * (spread_squared / n);
    return PQ_OK;
}

/* Makes this the estimate and returns 0, or returns PQ_FLAG_HELD if it is out of range. */
static uint8_t store_estimate(pq_ukf *self, const float *state, const float *root)
{
    const size_t n = self->states;
    if (!all_in_range(state, n) || !all_in_range(root, n * n)) return PQ_FLAG_HELD;
    copy_flushed(pq_ukf_state(self), state, n);
    copy_flushed(pq_ukf_root(self), root, n * n);
    return 0;
}

pq_status pq_ukf_set(pq_ukf *self, const float *state, const float *root)
{
    if (!self || !state || !root) return PQ_ERROR_NULL;
    for (size_t i = 0; i < self->states; i++)
        for (size_t j = 0; j < i; j++)
            if (pq_flush(root[i * self->states + j]) != 0.0f) return PQ_ERROR_INITIAL_STATE;
    return store_estimate(self, state, root) ? PQ_ERROR_INITIAL_STATE : PQ_OK;
}

/* Eq. 14: the mean, then the mean plus and then minus each row of the root. */
static void sigma_points(pq_ukf *self, float *points)
{
    const size_t n = self->states;
    const float *mean = pq_ukf_state(self), *root = pq_ukf_root(self), spread = self->spread;
    copy_flushed(points, mean, n);
    for (size_t i = 0; i < n; i++) {
        float *plus = points + (1 + i) * n, *minus = plus + n * n;
        for (size_t j = 0; j < n; j++) plus[j] = pq_flush(mean[j] + spread * root[i * n + j]);
        for (size_t j = 0; j < n; j++) minus[j] = pq_flush(mean[j] - spread * root[i * n + j]);
    }
}

/* Turns the transformed points, in place, into their mean, n rows of first differences and n rows
 * of second differences, each taken across a pair of opposite points. The outer products of those
 * 2n rows sum to the covariance (eq. 16-17). Only the first differences correlate with the
 * state. */
static void mean_and_differences(const pq_ukf *self, float *points, size_t width,
                                 float *PQ_RESTRICT mean_offset)
{
    const size_t n = self->states;
    const float scale = 0.5f / self->spread, weight = self->weight, shift = self->shift;
    float *PQ_RESTRICT mean = points, *PQ_RESTRICT first_diffs = points + width;
    float *PQ_RESTRICT second_diffs = points + (1 + n) * width;
    pq_clear(mean_offset, width);
    for (size_t i = 0; i < n * width; i += width)
        for (size_t j = 0; j < width; j++) {
            const float centre = pq_flush(mean[j]);
            const float plus = pq_flush(first_diffs[i + j]), minus = pq_flush(second_diffs[i + j]);
            first_diffs[i + j] = pq_flush(scale * (plus - minus));
            second_diffs[i + j] = (plus - centre) + (minus - centre);
            mean_offset[j] += second_diffs[i + j];
        }
    for (size_t j = 0; j < width; j++) {
        mean_offset[j] = pq_flush(weight * mean_offset[j]);
        mean[j] = pq_flush(pq_flush(mean[j]) + mean_offset[j]);
        mean_offset[j] = 2.0f * shift * mean_offset[j];
    }
    for (size_t i = 0; i < n * width; i += width)
        for (size_t j = 0; j < width; j++)
            second_diffs[i + j] = pq_flush(scale * (second_diffs[i + j] - mean_offset[j]));
}

/* Adds the outer products of `count` rows to root'root, by Householder reflections. */
PQ_INLINE void householder_update(float *PQ_RESTRICT root, size_t width, float *PQ_RESTRICT rows,
                                  size_t count, float *PQ_RESTRICT projection)
{
    float *const end = rows + count * width;
    for (size_t k = 0; k < width; k++) {
        float *top = root + k * width, squares = 0.0f;
        for (const float *row = rows; row < end; row += width) squares += row[k] * row[k];
        if (squares == 0.0f) continue;
        const float size = pq_sqrt(top[k] * top[k] + squares);
        const float length = top[k] < 0.0f ? -size : size, pivot = top[k] + length;
        for (size_t j = k + 1; j < width; j++) projection[j] = pivot * top[j];
        for (const float *row = rows; row < end; row += width) {
            const float element = row[k];
            if (element == 0.0f) continue;
            for (size_t j = k + 1; j < width; j++) projection[j] += element * row[j];
        }
        for (size_t j = k + 1; j < width; j++) {
            projection[j] = pq_flush(projection[j] / (length * pivot));
            top[j] = pq_flush(projection[j] * pivot - top[j]);
        }
        top[k] = length;
        for (float *row = rows; row < end; row += width) {
            const float element = row[k];
            if (element == 0.0f) continue;
            for (size_t j = k + 1; j < width; j++)
                row[j] = pq_flush(row[j] - element * projection[j]);
        }
    }
}

/* The loops run along rows, so a compiler can widen them and keep the bits. */
#if PQ_SIMD8
PQ_AVX2 static void householder_update_avx2(float *root, size_t width, float *rows, size_t count,
                                            float *projection)
{
    householder_update(root, width, rows, count, projection);
}
#endif

/* The same as householder_update, with the widest vectors that this processor has. */
static void qr_update(float *root, size_t width, float *rows, size_t count, float *projection)
{
#if PQ_SIMD8
    if (width >= AVX2_MIN_WIDTH && pq_has_avx2()) {
        householder_update_avx2(root, width, rows, count, projection);
        return;
    }
#endif
    householder_update(root, width, rows, count, projection);
}

uint8_t pq_ukf_predict(pq_ukf *self, const pq_ukf_model *model)
{
    const size_t n = self->states, count = 2 * n + 1;
    float *points = model->work, *root = points + count * n, *scratch = root + n * n;
    sigma_points(self, points);
    model->transition(model->context, points, count);
    if (!all_in_range(points, count * n) || !all_in_range(model->process_root, n * n))
        return PQ_FLAG_HELD;
    mean_and_differences(self, points, n, scratch);
    copy_flushed(root, model->process_root, n * n);
    for (size_t i = 1; i < n; i++) pq_clear(root + i * n, i);
    qr_update(root, n, points + n, 2 * n, scratch);
    return store_estimate(self, points, root);
}

static void givens_rotate(pq_rotation by, float *PQ_RESTRICT a, float *PQ_RESTRICT b, size_t count)
{
    for (size_t j = 0; j < count; j++) {
        const float first = a[j], second = b[j];
        a[j] = pq_flush(by.cos * first + by.sin * second);
        b[j] = pq_flush(by.cos * second - by.sin * first);
    }
}

/* Eq. 21-23 and 25. Givens rotations zero the first differences in the block matrix
 * [innovation_root, gain; first_diffs, root]. They go from the last row up, which keeps the root
 * triangular. */
static void givens_update(size_t n, size_t m, float *innovation_root, float *gain,
                          float *first_diffs, float *root)
{
    for (size_t i = n; i--;)
        for (size_t k = 0; k < m; k++) {
            float *top = innovation_root + k * m + k, *entry = first_diffs + i * m + k;
            if (*entry == 0.0f) continue;
            const float length = pq_sqrt(*top * *top + *entry * *entry);
            const pq_rotation by = {pq_flush(*top / length), pq_flush(*entry / length)};
            *top = length;
            givens_rotate(by, top + 1, entry + 1, m - k - 1);
            givens_rotate(by, gain + k * n + i, root + i * n + i, n - i);
        }
}

uint8_t pq_ukf_update(pq_ukf *self, const pq_ukf_model *model, const float *measured,
                      float *predicted)
{
    const size_t n = self->states, m = self->measurements, count = 2 * n + 1;
    float *state = model->work, *root = state + n, *expected = state + count * n;
    float *first_diffs = expected + m, *second_diffs = first_diffs + n * m,
          *noise = second_diffs + n * m;
    float *innovation_root = noise + m * m, *gain = innovation_root + m * m,
          *whitened = gain + m * n;
    const uint8_t flags = (uint8_t)(all_in_range(measured, m) ? 0u : PQ_FLAG_BAD_SAMPLE);

    sigma_points(self, state);
    model->observe(model->context, state, count, expected);
    if (!all_in_range(expected, count * m) || !all_in_range(model->noise_root, m * m)) {
        if (predicted) pq_clear(predicted, m);
        return flags | PQ_FLAG_HELD;
    }
    mean_and_differences(self, expected, m, whitened);
    if (predicted) copy_flushed(predicted, expected, m);
    copy_flushed(noise, model->noise_root, m * m);
    for (size_t k = 0; k < m; k++)
        if (!in_range(measured[k])) /* zero its column of the differences and the noise */
            for (size_t i = 0; i < 2 * n + m; i++) first_diffs[i * m + k] = 0.0f;
    pq_clear(innovation_root, m * m + m * n);
    qr_update(innovation_root, m, second_diffs, n + m, whitened);
    copy_flushed(root, pq_ukf_root(self), n * n);
    givens_update(n, m, innovation_root, gain, first_diffs, root);

    /* Eq. 24, by forward substitution. The correction is summed first, as it is the smaller. */
    pq_clear(state, n);
    for (size_t k = 0; k < m; k++) {
        const float deviation = innovation_root[k * m + k];
        whitened[k] = 0.0f;
        if (deviation == 0.0f) continue; /* missing, or known exactly already */
        float residual = pq_flush(measured[k]) - expected[k];
        for (size_t i = 0; i < k; i++) residual -= innovation_root[i * m + k] * whitened[i];
        whitened[k] = pq_flush(residual / deviation);
        if (!in_range(whitened[k])) return flags | PQ_FLAG_HELD;
        for (size_t j = 0; j < n; j++) state[j] += gain[k * n + j] * whitened[k];
    }
    for (size_t j = 0; j < n; j++) state[j] += pq_ukf_state(self)[j];
    return flags | store_estimate(self, state, root);
}

void pq_ukf_process(pq_ukf *self, const pq_ukf_model *model, const float *measured, size_t count,
                    const pq_ukf_output *out)
{
    const size_t n = self->states, m = self->measurements;
    const float *root = pq_ukf_root(self);
    for (size_t step = 0; step < count; step++) {
        float *predicted = out && out->predicted ? out->predicted + step * m : NULL;
        uint8_t flags = pq_ukf_predict(self, model);
        flags |= pq_ukf_update(self, model, measured + step * m, predicted);
        if (!out) continue;
        if (out->flags) out->flags[step] = flags;
        if (out->state) copy_flushed(out->state + step * n, pq_ukf_state(self), n);
        for (size_t j = 0; out->deviation && j < n; j++) {
            float variance = 0.0f;
            for (size_t i = 0; i <= j; i++) variance += root[i * n + j] * root[i * n + j];
            out->deviation[step * n + j] = pq_sqrt(variance);
        }
    }
}
