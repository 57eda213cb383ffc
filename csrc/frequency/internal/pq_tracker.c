#include "pq_tracker.h"

#include "pq_model.h"
#include "pq_simd.h"

enum { REAL, IMAG, HZ, ROCOF };

/* A phase starts over in stages, by its age: it waits until the bank has forgotten what came
 * before, finds the phasor at a fixed frequency, and only then lets the frequency go. */
#define FLUSHED 7u
#define PHASOR_FOUND 11u
#define MATURE 43u

/* R, relative to the amplitude. It is fixed, so the bandwidth does not change with the noise. */
#define NOISE 1e-4f
#define EARLY_NOISE 0.3f
/* Bandwidths, as shares of the nominal frequency. */
#define FREQUENCY_BANDWIDTH 0.07f
#define AMPLITUDE_BANDWIDTH 0.1f
/* Bounds on the misfit. */
#define LOCKED_MISFIT 0.05f
#define LOST_MISFIT 0.25f

void pq_tracker_start(pq_tracker *self, float rate_hz, float nominal_hz, float start_hz,
                      uint32_t channels, float dead_pu)
{
    const uint32_t levels = (uint32_t)PQ_TRACKER_LEVELS(rate_hz / nominal_hz);
    const float decimation = (float)(1u << levels), step_s = decimation / rate_hz;
    const float turn = PQ_TWO_PI * nominal_hz * step_s; /* radians a decimated sample */
    const float pole = FREQUENCY_BANDWIDTH * turn;
    const float jerk = pole * pole * pole / (PQ_TWO_PI * step_s * step_s);

    self->frequency_hz = start_hz;
    self->channels = channels;
    self->levels = levels;
    self->bank_floats = (uint32_t)PQ_TRACKER_BANK_FLOATS(levels);
    self->patience = (uint32_t)(12.0f / (nominal_hz * step_s));
    self->nominal_hz = nominal_hz;
    self->step_s = step_s;
    self->delay_s = PQ_DB4_DELAY * (decimation - 1.0f) / rate_hz;
    self->dead = dead_pu * pq_sqrt(decimation);
    /* A real sample sees the amplitude half of the time, and the phase the other half. */
    self->amplitude_noise =
        2.0f * NOISE * (AMPLITUDE_BANDWIDTH * turn) * (AMPLITUDE_BANDWIDTH * turn);
    self->rocof_noise = 2.0f * NOISE * jerk * jerk;
    /* What a straight line through 2.5 cycles of phase gives. */
    self->locked_variance = 24.0f * NOISE * turn * nominal_hz * nominal_hz / 3876.0f;
}

void pq_tracker_restart(pq_tracker *self)
{
    for (size_t c = 0; c < self->channels; c++) {
        pq_tracker_phase *phase = pq_tracker_at(self, c);
        phase->age = phase->unlocked = 0;
    }
    self->locked = 0;
    self->rocof_hz_s = 0.0f;
}

static void open_covariance(pq_tracker_phase *phase, float hz, float rocof)
{
    volatile float *p = phase->p[0];

    for (size_t i = 0; i < 4; i++, p = phase->p[i % 4])
        for (size_t j = 0; j < 4; j++) p[j] = 0.0f;
    phase->p[REAL][REAL] = phase->p[IMAG][IMAG] = 1.0f;
    phase->p[HZ][HZ] = hz * hz;
    phase->p[ROCOF][ROCOF] = rocof * rocof;
}

/* x <- f(x) and P <- F P F' + Q. */
static void predict(const pq_tracker *self, pq_tracker_phase *phase, float per_amplitude)
{
    float *x = phase->x, (*p)[4] = phase->p, fp[4][4];
    const float step_s = self->step_s, span = PQ_FREQUENCY_SPAN * self->nominal_hz;
    const pq_rotation turn = pq_sincos((self->nominal_hz + x[HZ]) * step_s);
    const float real = turn.cos * x[REAL] - turn.sin * x[IMAG];
    const float imag = turn.cos * x[IMAG] + turn.sin * x[REAL];
    const float along = real * per_amplitude, up = imag * per_amplitude;
    const float real_by_hz = -PQ_TWO_PI * step_s * up, imag_by_hz = PQ_TWO_PI * step_s * along;

    x[REAL] = pq_flush(real);
    x[IMAG] = pq_flush(imag);
    x[HZ] = pq_flush(pq_clamp(x[HZ] + step_s * x[ROCOF], -span, span));
    if (pq_abs(x[HZ]) == span) x[ROCOF] = 0.0f;
    PQ_UNROLL
    for (size_t j = 0; j < 4; j++) {
        fp[REAL][j] = (turn.cos * p[REAL][j] - turn.sin * p[IMAG][j]) + real_by_hz * p[HZ][j];
        fp[IMAG][j] = (turn.cos * p[IMAG][j] + turn.sin * p[REAL][j]) + imag_by_hz * p[HZ][j];
        fp[HZ][j] = p[HZ][j] + step_s * p[ROCOF][j];
        fp[ROCOF][j] = p[ROCOF][j];
    }
    PQ_UNROLL
    for (size_t i = 0; i < 4; i++) {
        p[i][REAL] = (turn.cos * fp[i][REAL] - turn.sin * fp[i][IMAG]) + real_by_hz * fp[i][HZ];
        p[i][IMAG] = (turn.cos * fp[i][IMAG] + turn.sin * fp[i][REAL]) + imag_by_hz * fp[i][HZ];
        p[i][HZ] = fp[i][HZ] + step_s * fp[i][ROCOF];
        p[i][ROCOF] = fp[i][ROCOF];
    }
    /* Only the lower triangle counts from here; correct() mirrors it. */
    p[REAL][REAL] += self->amplitude_noise * along * along;
    p[IMAG][REAL] += self->amplitude_noise * along * up;
    p[IMAG][IMAG] += self->amplitude_noise * up * up;
    p[ROCOF][ROCOF] += self->rocof_noise;
}

static void correct(pq_tracker_phase *phase, float sample, float per_amplitude)
{
    float *x = phase->x, (*p)[4] = phase->p, seen[4], per_variance;
    const float innovation = pq_flush(sample - x[REAL]);
    const float relative = pq_clamp(innovation * per_amplitude, -2.0f, 2.0f);
    const uint32_t count = phase->age > PHASOR_FOUND ? phase->age - PHASOR_FOUND : 0;
    float noise = NOISE, share;

    /* While the frequency is wide open, a few distorted samples must not decide it. */
    if (count && phase->age < MATURE) noise += EARLY_NOISE / (float)(count * count * count);
    share = noise / (p[REAL][REAL] + noise);
    /* Zhang's eq. 19, on a relative innovation and bounded. */
    noise *= pq_exp(pq_min(5.0f * share * pq_abs(relative), 4.0f));
    per_variance = 1.0f / (p[REAL][REAL] + noise);
    if (phase->doubt && share * relative * relative > PQ_TRACKER_SMALL)
        phase->disturbed = PQ_FLAG_CHANGE;
    if (count)
        phase->misfit = pq_flush(phase->misfit + (share * relative * relative - phase->misfit) /
                                                     (float)(count < 16u ? count : 16u));
    PQ_UNROLL
    for (size_t i = 0; i < 4; i++) seen[i] = p[i][REAL];
    PQ_UNROLL
    for (size_t i = 0; i < 4; i++) {
        float gain = seen[i] * per_variance;
        x[i] += gain * (i < HZ ? innovation : relative);
        PQ_UNROLL
        for (size_t j = 0; j <= i; j++) p[i][j] = p[j][i] = p[i][j] - gain * seen[j];
    }
}

/* Starts the phase over if its input was disturbed, unless that would keep it out of lock for good.
 * Returns 1 if a live phase starts over for a change. */
static int heed(const pq_tracker *self, pq_tracker_phase *phase)
{
    const uint32_t disturbed = phase->disturbed;

    phase->disturbed = 0;
    phase->restless -= phase->restless > 0;
    phase->doubt = disturbed & PQ_FLAG_SETTLING && !phase->restless
                       ? PHASOR_FOUND
                       : phase->doubt - (phase->doubt > 0);
    if (disturbed & PQ_FLAG_BAD_SAMPLE) phase->age = phase->unlocked = 0;
    if (!(disturbed & PQ_FLAG_CHANGE)) return 0;
    if (phase->restless || phase->unlocked >= self->patience) {
        phase->restless = self->patience;
        return 0;
    }
    phase->age = 0;
    return !(disturbed & (PQ_FLAG_DEAD | PQ_FLAG_BAD_SAMPLE));
}

/* One decimated sample. Returns whether the phase is in lock. */
static int follow(const pq_tracker *self, pq_tracker_phase *phase, float sample)
{
    float *x = phase->x, amplitude, per_amplitude = 0.0f;

    phase->age += phase->age < MATURE;
    if (phase->age <= FLUSHED) return 0;
    if (phase->age == FLUSHED + 1) {
        x[REAL] = x[IMAG] = x[ROCOF] = phase->misfit = 0.0f;
        x[HZ] = self->frequency_hz - self->nominal_hz;
        open_covariance(phase, 0.0f, 0.0f);
    }
    if (phase->age > PHASOR_FOUND) {
        amplitude = pq_sqrt(x[REAL] * x[REAL] + x[IMAG] * x[IMAG]);
        if (amplitude < self->dead || phase->misfit > LOST_MISFIT || !(phase->p[HZ][HZ] > 0.0f)) {
            phase->age = phase->unlocked = 0;
            return 0;
        }
        per_amplitude = 1.0f / amplitude;
    }
    predict(self, phase, per_amplitude);
    correct(phase, sample, per_amplitude);
    if (phase->age == PHASOR_FOUND) {
        open_covariance(phase, 0.1f * self->nominal_hz,
                        0.0002f * self->nominal_hz * self->nominal_hz);
        return 0;
    }
    return phase->age > PHASOR_FOUND && !phase->disturbed && phase->misfit < LOCKED_MISFIT &&
           (phase->age == MATURE || phase->p[HZ][HZ] < self->locked_variance) &&
           pq_abs(x[HZ]) < 0.99f * PQ_FREQUENCY_SPAN * self->nominal_hz;
}

/* Turns a channel's run into its details and one approximation. */
static float decimate(const pq_tracker *self, size_t channel)
{
    float *run = pq_tracker_run(self, channel), *details = pq_tracker_details(self, channel);
    float *history = details + (1u << self->levels);

    for (size_t pairs = 1u << self->levels >> 1; pairs; details += pairs, pairs /= 2, history += 6)
        pq_wavelet_db4_level(history, run, pairs, run, details);
    return run[0];
}

/* Smooths the result over a cycle, against the ripple of a second harmonic, which the bank passes.
 * The rate of change makes good that delay and the bank's. */
static void publish(pq_tracker *self, float above_hz, float rocof, int relocked)
{
    const float held = self->frequency_hz - self->nominal_hz;
    const int jump =
        !self->locked && (relocked || pq_abs(above_hz - held) > 0.002f * self->nominal_hz);
    const float weight = jump ? 1.0f : self->step_s * self->nominal_hz;
    /* The EKF's frequency is that over the coming step, so it is already half a step ahead. */
    const float late_s = self->delay_s + self->step_s * (1.0f / weight - 1.5f);

    self->frequency_hz += weight * ((above_hz + rocof * late_s) - held);
    self->rocof_hz_s = pq_flush(self->rocof_hz_s + weight * (rocof - self->rocof_hz_s));
    self->locked = 1;
}

void pq_tracker_update(pq_tracker *self)
{
    float weights = 0.0f, hz = 0.0f, rocof = 0.0f;
    int changed = 0, relocked = 0;

    self->filled = 0;
    /* A fault on one phase shifts the others too, if only by a little. */
    for (size_t c = 0; c < self->channels; c++) changed |= heed(self, pq_tracker_at(self, c));
    for (size_t c = 0; c < self->channels; c++) {
        pq_tracker_phase *phase = pq_tracker_at(self, c);
        float weight;

        if (changed) phase->age = 0;
        if (!follow(self, phase, decimate(self, c))) {
            phase->unlocked += phase->unlocked < self->patience;
            continue;
        }
        relocked |= phase->unlocked > PHASOR_FOUND;
        phase->unlocked = 0;
        phase->x[ROCOF] = pq_flush(phase->x[ROCOF]);
        weight = 1.0f / (pq_max(phase->p[HZ][HZ], 1e-12f) * (phase->misfit + NOISE));
        weights += weight;
        hz += weight * phase->x[HZ];
        rocof += weight * phase->x[ROCOF];
    }
    /* When good phases drop out, a poor one that is left must not take over at once. */
    self->best_weight =
        pq_flush(pq_max(weights, self->best_weight * (1.0f - 3.0f / (float)self->patience)));
    if (30.0f * weights > self->best_weight) {
        publish(self, hz / weights, rocof / weights, relocked);
    } else {
        self->locked = 0;
        self->rocof_hz_s = 0.0f;
    }
}
