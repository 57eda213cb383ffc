/* The centre sigma point may have a negative weight, for which the usual square-root filter needs
 * a downdate that can fail. With d the outer points less the centre, W their weight and
 * e = sum W d, the same covariance is
 *
 *     sum W d d' + (beta - alpha^2) e e'  =  sum W (d - c e)(d - c e)',
 *
 * where the shift c solves 2nW c^2 - 2c = beta - alpha^2. That is a sum of squares. */
#include "pq_ukf.h"

#include "pq_simd.h"

static int usable(float x) { return pq_abs(x) <= PQ_UKF_LIMIT; }

static int all_usable(const float *values, size_t count)
{
    int good = 1;
    for (size_t i = 0; i < count; i++) good &= usable(values[i]);
    return good;
}

static void copy_flushed(float *to, const float *from, size_t count)
{
    for (size_t i = 0; i < count; i++) to[i] = pq_flush(from[i]);
}

/* Volatile, or the compiler calls the C library's memset. */
static void clear(volatile float *values, size_t count)
{
    while (count--) *values++ = 0.0f;
}

/* The sigma points give a negative variance where this is negative. */
static float margin(const pq_ukf_config *config)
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
    if (!pq_within(config->alpha, 0.1f, 1.0f) || !pq_within(config->beta, 0.0f, 10.0f) ||
        !pq_within(config->kappa, 1.0f - (float)config->states, 100.0f) || margin(config) < 0.0f)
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
    const float spread2 = config->alpha * config->alpha * (n + pq_flush(config->kappa));
    self->states = config->states;
    self->measurements = config->measurements;
    self->spread = pq_sqrt(spread2);
    self->weight = 0.5f / spread2;
    self->shift = (1.0f - pq_sqrt(margin(config) / spread2)) * (spread2 / n);
    return PQ_OK;
}

static uint8_t commit(pq_ukf *self, const float *state, const float *root)
{
    const size_t n = self->states;
    if (!all_usable(state, n) || !all_usable(root, n * n)) return PQ_FLAG_HELD;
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
    return commit(self, state, root) ? PQ_ERROR_INITIAL_STATE : PQ_OK;
}

/* Eq. 14: the mean, then the mean plus and then minus each row of the root. */
static void draw(pq_ukf *self, float *points)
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

/* Turns the transformed points into their mean, n rows of slope and n rows of bend, whose outer
 * products sum to their covariance (eq. 16-17). Only the slopes correlate with the state. */
static void summarise(const pq_ukf *self, float *points, size_t width, float *PQ_RESTRICT drift)
{
    const size_t n = self->states;
    const float scale = 0.5f / self->spread, weight = self->weight, shift = self->shift;
    float *PQ_RESTRICT mean = points, *PQ_RESTRICT slopes = points + width;
    float *PQ_RESTRICT bends = points + (1 + n) * width;
    clear(drift, width);
    for (size_t i = 0; i < n * width; i += width)
        for (size_t j = 0; j < width; j++) {
            const float centre = pq_flush(mean[j]);
            const float up = pq_flush(slopes[i + j]), down = pq_flush(bends[i + j]);
            slopes[i + j] = pq_flush(scale * (up - down));
            bends[i + j] = (up - centre) + (down - centre);
            drift[j] += bends[i + j];
        }
    for (size_t j = 0; j < width; j++) {
        drift[j] = pq_flush(weight * drift[j]);
        mean[j] = pq_flush(pq_flush(mean[j]) + drift[j]);
        drift[j] = 2.0f * shift * drift[j];
    }
    for (size_t i = 0; i < n * width; i += width)
        for (size_t j = 0; j < width; j++)
            bends[i + j] = pq_flush(scale * (bends[i + j] - drift[j]));
}

/* Adds the outer products of `count` rows to root'root, by Householder reflections. */
PQ_INLINE void reflect(float *PQ_RESTRICT root, size_t width, float *PQ_RESTRICT rows, size_t count,
                       float *PQ_RESTRICT along)
{
    float *const end = rows + count * width;
    for (size_t k = 0; k < width; k++) {
        float *top = root + k * width, squares = 0.0f;
        for (const float *row = rows; row < end; row += width) squares += row[k] * row[k];
        if (squares == 0.0f) continue;
        const float size = pq_sqrt(top[k] * top[k] + squares);
        const float length = top[k] < 0.0f ? -size : size, lead = top[k] + length;
        for (size_t j = k + 1; j < width; j++) along[j] = lead * top[j];
        for (const float *row = rows; row < end; row += width) {
            const float part = row[k];
            if (part == 0.0f) continue;
            for (size_t j = k + 1; j < width; j++) along[j] += part * row[j];
        }
        for (size_t j = k + 1; j < width; j++) {
            along[j] = pq_flush(along[j] / (length * lead));
            top[j] = pq_flush(along[j] * lead - top[j]);
        }
        top[k] = length;
        for (float *row = rows; row < end; row += width) {
            const float part = row[k];
            if (part == 0.0f) continue;
            for (size_t j = k + 1; j < width; j++) row[j] = pq_flush(row[j] - part * along[j]);
        }
    }
}

/* The loops run along rows, so a compiler can widen them and keep the bits. */
#if PQ_SIMD8
PQ_AVX2 static void reflect_avx2(float *root, size_t width, float *rows, size_t count, float *along)
{
    reflect(root, width, rows, count, along);
}
#endif

static void absorb(float *root, size_t width, float *rows, size_t count, float *along)
{
#if PQ_SIMD8
    if (width >= 32 && pq_has_avx2()) {
        reflect_avx2(root, width, rows, count, along);
        return;
    }
#endif
    reflect(root, width, rows, count, along);
}

uint8_t pq_ukf_predict(pq_ukf *self, const pq_ukf_model *model)
{
    const size_t n = self->states, count = 2 * n + 1;
    float *points = model->work, *root = points + count * n, *spare = root + n * n;
    draw(self, points);
    model->transition(model->context, points, count);
    if (!all_usable(points, count * n) || !all_usable(model->process_root, n * n))
        return PQ_FLAG_HELD;
    summarise(self, points, n, spare);
    copy_flushed(root, model->process_root, n * n);
    for (size_t i = 1; i < n; i++) clear(root + i * n, i);
    absorb(root, n, points + n, 2 * n, spare);
    return commit(self, points, root);
}

static void turn(pq_rotation by, float *PQ_RESTRICT a, float *PQ_RESTRICT b, size_t count)
{
    for (size_t j = 0; j < count; j++) {
        const float first = a[j], second = b[j];
        a[j] = pq_flush(by.cos * first + by.sin * second);
        b[j] = pq_flush(by.cos * second - by.sin * first);
    }
}

/* Eq. 21-23 and 25. Givens rotations empty the slopes of
 *     [ innovation   gain ]
 *     [ slopes       root ]
 * from the last row up, which keeps the root triangular. */
static void condition(size_t n, size_t m, float *innovation, float *gain, float *slopes,
                      float *root)
{
    for (size_t i = n; i--;)
        for (size_t k = 0; k < m; k++) {
            float *top = innovation + k * m + k, *slope = slopes + i * m + k;
            if (*slope == 0.0f) continue;
            const float length = pq_sqrt(*top * *top + *slope * *slope);
            const pq_rotation by = {pq_flush(*top / length), pq_flush(*slope / length)};
            *top = length;
            turn(by, top + 1, slope + 1, m - k - 1);
            turn(by, gain + k * n + i, root + i * n + i, n - i);
        }
}

uint8_t pq_ukf_update(pq_ukf *self, const pq_ukf_model *model, const float *measured,
                      float *predicted)
{
    const size_t n = self->states, m = self->measurements, count = 2 * n + 1;
    float *state = model->work, *root = state + n, *expected = state + count * n;
    float *slopes = expected + m, *bends = slopes + n * m, *noise = bends + n * m;
    float *innovation = noise + m * m, *gain = innovation + m * m, *error = gain + m * n;
    const uint8_t flags = (uint8_t)(all_usable(measured, m) ? 0u : PQ_FLAG_BAD_SAMPLE);

    draw(self, state);
    model->observe(model->context, state, count, expected);
    if (!all_usable(expected, count * m) || !all_usable(model->noise_root, m * m)) {
        if (predicted) clear(predicted, m);
        return flags | PQ_FLAG_HELD;
    }
    summarise(self, expected, m, error);
    if (predicted) copy_flushed(predicted, expected, m);
    copy_flushed(noise, model->noise_root, m * m);
    for (size_t k = 0; k < m; k++)
        if (!usable(measured[k])) /* its column of the slopes, the bends and the noise */
            for (size_t i = 0; i < 2 * n + m; i++) slopes[i * m + k] = 0.0f;
    clear(innovation, m * m + m * n);
    absorb(innovation, m, bends, n + m, error);
    copy_flushed(root, pq_ukf_root(self), n * n);
    condition(n, m, innovation, gain, slopes, root);

    /* Eq. 24, by forward substitution. The correction is summed first, as it is the smaller. */
    clear(state, n);
    for (size_t k = 0; k < m; k++) {
        const float deviation = innovation[k * m + k];
        error[k] = 0.0f;
        if (deviation == 0.0f) continue; /* missing, or known exactly already */
        float left = pq_flush(measured[k]) - expected[k];
        for (size_t i = 0; i < k; i++) left -= innovation[i * m + k] * error[i];
        error[k] = pq_flush(left / deviation);
        if (!usable(error[k])) return flags | PQ_FLAG_HELD;
        for (size_t j = 0; j < n; j++) state[j] += gain[k * n + j] * error[k];
    }
    for (size_t j = 0; j < n; j++) state[j] += pq_ukf_state(self)[j];
    return flags | commit(self, state, root);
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
