#include "network_filter.h"

#include <math.h>
#include <string.h>

#include "pq_simd.h"

#define PI 3.14159265358979323846
#define LEAST_RADIUS4 1e-4

/* Where each kind of device has its fields in `value`. */
enum { FURNACE_X, FURNACE_K1, FURNACE_K2, FURNACE_K3 };
enum { INDUCTOR_R, INDUCTOR_A, INDUCTOR_B, INDUCTOR_EXPONENT };
enum { REACTOR_R, REACTOR_X, REACTOR_FIRING_DEG };

#if PQ_GNU
typedef double lanes __attribute__((vector_size(32), aligned(8), may_alias));
#define AT(column) (*(lanes *)((column) + i))
#endif

/* y += columns * x, where nearly all the time goes. Four columns a pass spare loads of y. */
PQ_INLINE void add_columns(double *y, size_t n, const double *a, const double *x, size_t count)
{
    for (; count >= 4; count -= 4, a += 4 * n, x += 4) {
        const double *b = a + n, *c = b + n, *d = c + n;
        const double p = x[0], q = x[1], r = x[2], s = x[3];
        size_t i = 0;
#if PQ_GNU
        for (; i + 4 <= n; i += 4) AT(y) += (p * AT(a) + q * AT(b)) + (r * AT(c) + s * AT(d));
#endif
        for (; i < n; i++) y[i] += (p * a[i] + q * b[i]) + (r * c[i] + s * d[i]);
    }
    for (; count; count--, a += n, x++) {
        size_t i = 0;
#if PQ_GNU
        for (; i + 4 <= n; i += 4) AT(y) += *x * AT(a);
#endif
        for (; i < n; i++) y[i] += *x * a[i];
    }
}

#if PQ_SIMD8
PQ_AVX2 static void add_avx2(double *y, size_t n, const double *columns, const double *x,
                             size_t count)
{
    add_columns(y, n, columns, x, count);
}
#endif

static void add(double *y, size_t n, const double *columns, const double *x, size_t count)
{
#if PQ_SIMD8
    if (pq_has_avx2()) {
        add_avx2(y, n, columns, x, count);
        return;
    }
#endif
    add_columns(y, n, columns, x, count);
}

static size_t states_of(const network_device *device)
{
    return device->kind == NETWORK_FURNACE ? 2 : 1;
}

static double arc_resistance(const network_device *furnace, double radius4)
{
    return furnace->value[FURNACE_K3] / sqrt(fmax(radius4, LEAST_RADIUS4));
}

static double saturation(const network_device *inductor, double flux)
{
    double term = inductor->value[INDUCTOR_B];
    for (int power = 1; power < inductor->value[INDUCTOR_EXPONENT]; power++) term *= fabs(flux);
    return term;
}

static double current_of(const network_device *device, const double *x)
{
    if (device->kind != NETWORK_INDUCTOR) return x[0];
    return x[0] * (device->value[INDUCTOR_A] + saturation(device, x[0]));
}

/* One step of one device: the voltage at its two ends, and the phase at the second. */
typedef struct {
    network_device *device;
    double v0, v1, h, phase;
} passage;

static void step_furnace(const passage *p, double *x)
{
    const double *value = p->device->value;
    const double k1 = value[FURNACE_K1], k2 = value[FURNACE_K2], k3 = value[FURNACE_K3];
    const double half = p->h / (2 * value[FURNACE_X]), kept = exp(-4 * k1 / k2 * p->h);
    const double middle = x[0] + half * (p->v0 - arc_resistance(p->device, x[1]) * x[0]);
    x[1] = kept * fmax(x[1], LEAST_RADIUS4) + (1 - kept) * k3 / k1 * middle * middle;
    x[0] = (middle + half * p->v1) / (1 + half * arc_resistance(p->device, x[1]));
}

static void step_inductor(const passage *p, double *x)
{
    const double *value = p->device->value, resistance = value[INDUCTOR_R];
    const double slope = value[INDUCTOR_A] + value[INDUCTOR_EXPONENT] * saturation(p->device, x[0]);
    const double rise = p->h * ((p->v0 + p->v1) / 2 - resistance * current_of(p->device, x));
    x[0] += rise / (1 + p->h / 2 * resistance * slope);
}

static void step_reactor(const passage *p, double *x)
{
    const double *value = p->device->value, resistance = value[REACTOR_R];
    const double since = p->phase + (90 - value[REACTOR_FIRING_DEG]) * (PI / 180);
    const double turn = floor(since / PI);
    const double gated = since - turn * PI, sign = fmod(turn, 2) == 0 ? 1 : -1;
    const double half = fmin(gated, p->h) / (2 * value[REACTOR_X]);
    const double before = gated >= p->h ? x[0] : 0;
    const double after = before + half * (p->v0 + p->v1 - resistance * before);
    x[0] = sign * fmax(sign * after / (1 + half * resistance), 0);
}

static void (*const STEP[])(const passage *, double *) = {step_furnace, step_inductor,
                                                          step_reactor};

static void transition(void *context, float *points, size_t count)
{
    const passage *p = context;
    for (const size_t n = states_of(p->device); count--; points += n) {
        double x[2] = {points[0], points[n - 1]};
        STEP[p->device->kind](p, x);
        for (size_t i = 0; i < n; i++) points[i] = (float)x[i];
    }
}

/* A device has as many readings as states: its current, and for the furnace the arc's power. */
static void observe(void *context, const float *points, size_t count, float *out)
{
    const network_device *device = ((const passage *)context)->device;
    for (const size_t n = states_of(device); count--; points += n, out += n) {
        const double x[2] = {points[0], points[n - 1]};
        out[0] = (float)current_of(device, x);
        if (n == 2) out[1] = (float)(arc_resistance(device, x[1]) * x[0] * x[0]);
    }
}

static void track(passage *p, double *x, const float *measured, float drift)
{
    const size_t n = states_of(p->device);
    if (isnan(measured[0]) && isnan(measured[n - 1])) {
        STEP[p->device->kind](p, x);
        return;
    }
    pq_ukf *ukf = &p->device->ukf.self;
    float work[PQ_UKF_WORK_FLOATS(2, 2)];
    const float process[4] = {drift, 0, 0, drift};
    const float noise[4] = {p->device->noise[0], 0, 0, p->device->noise[1]};
    const pq_ukf_model model = {transition, observe, p, process, noise, work};
    for (size_t i = 0; i < n; i++) pq_ukf_state(ukf)[i] = (float)x[i];
    pq_ukf_process(ukf, &model, measured, 1, NULL);
    for (size_t i = 0; i < n; i++) x[i] = pq_ukf_state(ukf)[i];
}

void network_device_init(network_device *device)
{
    const uint32_t n = (uint32_t)states_of(device);
    const pq_ukf_config config = {n, n, 1.0f, 2.0f, 0.0f};
    pq_ukf_init(&device->ukf.self, sizeof device->ukf, &config);
}

static void predict(const network_filter *self, double *state, double angle, const float *measured)
{
    const size_t n = self->linear;
    double *before = self->work, *x = state + n;
    memcpy(before, state, n * sizeof *state);
    before[n] = cos(angle);
    before[n + 1] = sin(angle);
    memset(state, 0, n * sizeof *state);
    add(state, n, self->columns, before, n + 2);
    for (size_t d = 0; d < self->device_count; x += states_of(&self->devices[d++])) {
        const double held = -2 * current_of(&self->devices[d], x);
        add(state, n, self->devices[d].inlet, &held, 1);
    }
    x = state + n;
    for (size_t d = 0; d < self->device_count; x += states_of(&self->devices[d++])) {
        network_device *device = &self->devices[d];
        const size_t row = device->row;
        passage p = {device, before[row], state[row], self->h, angle + device->phase};
        double fall = current_of(device, x);
        track(&p, x, measured + 2 * d, self->drift);
        fall -= current_of(device, x);
        add(state, n, device->inlet, &fall, 1);
    }
}

void network_run(const network_filter *self, double *state, const double *angles, size_t steps,
                 double *measured, const float *device_measured, double *kept, size_t first,
                 size_t width)
{
    for (size_t k = 0; k < steps; k++, measured += self->meters) {
        predict(self, state, angles[k], device_measured + 2 * k * self->device_count);
        for (size_t i = 0; i < self->meters; i++) measured[i] -= state[self->rows[i]];
        add(state, self->linear, self->gain, measured, self->meters);
        memcpy(kept + k * width, state + first, width * sizeof *state);
    }
}

void network_carry_back(const double *matrix, size_t n, double *rows, size_t count)
{
    for (size_t k = count; k > 1; k--) add(rows + (k - 2) * n, n, matrix, rows + (k - 1) * n, n);
}
