#include "pq_tracker.h"

#include "pq_model.h"
#include "pq_simd.h"

enum { REAL, IMAG, HZ, ROCOF };

/* A phase restarts in stages, which end at these ages in steps. First it waits for the samples
 * from before the restart to leave the bank. */
#define BANK_FLUSHED_STEPS 7u
/* Then it takes four steps to find the phasor, at a fixed frequency. */
#define PHASOR_FOUND_STEPS 11u
/* Then the frequency is free. After 32 steps more, the phase has settled. */
#define SETTLED_STEPS 43u
/* The standard deviations with which the frequency and ROCOF are set free, over the nominal
 * frequency and its square. At 50 Hz they are 5 Hz and 0.5 Hz/s. */
#define INITIAL_FREQUENCY_DEVIATION 0.1f
#define INITIAL_ROCOF_DEVIATION 0.0002f

/* R, relative to the squared amplitude: noise of 1 %. It is fixed, so that the bandwidth does
 * not change with the noise. */
#define NOISE_VARIANCE 1e-4f
/* While the frequency is still uncertain, a few distorted samples must not decide it. So n steps
 * after it is set free, R is larger by this over n^3. */
#define EARLY_NOISE_VARIANCE 0.3f
/* Zhang's eq. 19 multiplies R by e^|innovation|, so that outliers count for little. Here the
 * innovation is relative to the amplitude and scaled by ROBUST_SLOPE, and the exponent is
 * bounded so that a lasting change is still followed. */
#define ROBUST_SLOPE 5.0f
#define MAX_ROBUST_EXPONENT 4.0f
/* An innovation is clipped to this many amplitudes, which is what a reversal of phase gives. */
#define MAX_RELATIVE_INNOVATION 2.0f
/* The bandwidths that set Q, as shares of the nominal frequency. Wider is quicker and noisier. */
#define FREQUENCY_BANDWIDTH 0.07f
#define AMPLITUDE_BANDWIDTH 0.1f

/* The misfit is a running mean over MISFIT_STEPS. A phase may lock under LOCKED_MISFIT, and
 * restarts over LOST_MISFIT. As RMS errors, those are 22 % and 50 % of the amplitude. */
#define MISFIT_STEPS 16u
#define LOCKED_MISFIT 0.05f
#define LOST_MISFIT 0.25f
/* A phase may lock before it has settled if its frequency is known as well as a straight line
 * through 2.5 cycles of phase would give it. Through n phases of variance 2R, the slope has a
 * variance of 12 * 2R / n^3. With w radians a step, n is 2.5 * 2 pi / w, and in Hz^2 that
 * variance is 24 R w nominal_hz^2 / (2.5 * 2 pi)^3. */
#define SLOPE_VARIANCE_FACTOR 24.0f
#define LOCK_RADIANS_CUBED 3876.0f
/* A frequency beyond this share of the span is held there by the clamp, and is no lock. */
#define LOCK_SPAN_SHARE 0.99f
/* A phase that changes have kept out of lock for this long ignores them, until there has been
 * none for as long again. It is over twice the five cycles that a lock takes. */
#define LOCK_TIMEOUT_CYCLES 12.0f

/* This floor on the frequency's variance, in Hz^2, keeps a phase's weight finite. */
#define MIN_FREQUENCY_VARIANCE 1e-12f
/* When good phases drop out, a poor one that is left must not take over at once. The frequency
 * is held while the weights sum to less than their recent peak over MAX_WEIGHT_DROP. That peak
 * decays by WEIGHT_DECAYS time constants in a lock timeout. */
#define MAX_WEIGHT_DROP 30.0f
#define WEIGHT_DECAYS 3.0f
/* After a hold, the result jumps to an estimate that differs by more than this share of the
 * nominal frequency (0.1 Hz at 50 Hz). It moves smoothly to a nearer one. */
#define JUMP_SHARE 0.002f
/* Smoothing with a weight w delays the result by 1 / w - 1 steps. The EKF's frequency is that
 * over the coming step, which takes half a step more off the delay. */
#define SMOOTHING_LEAD_STEPS 1.5f

void pq_tracker_start(pq_tracker *self, float rate_hz, float nominal_hz, float start_hz,
                      uint32_t channels, float dead_pu)
{
    const uint32_t levels = (uint32_t)PQ_TRACKER_LEVELS(rate_hz / nominal_hz);
    const float decimation = (float)(1u << levels), step_s = decimation / rate_hz;
    const float radians_per_step = PQ_TWO_PI * nominal_hz * step_s;
    /* Phase, frequency and ROCOF form a third-order loop. Its poles lie at `pole` radians a step
     * when the process noise of the ROCOF is pole^3 times the noise of the phase.
     * `rocof_per_radian` is that ratio in Hz/s. */
    const float pole = FREQUENCY_BANDWIDTH * radians_per_step;
    const float rocof_per_radian = pole * pole * pole / (PQ_TWO_PI * step_s * step_s);

    self->frequency_hz = start_hz;
    self->channels = channels;
    self->levels = levels;
    self->bank_floats = (uint32_t)PQ_TRACKER_BANK_FLOATS(levels);
    self->lock_timeout_steps = (uint32_t)(LOCK_TIMEOUT_CYCLES / (nominal_hz * step_s));
    self->nominal_hz = nominal_hz;
    self->step_s = step_s;
    self->delay_s = PQ_DB4_DELAY * (decimation - 1.0f) / rate_hz;
    self->dead_amplitude = dead_pu * pq_sqrt(decimation);
    /* A real sample measures the amplitude half of the time and the phase the other half, so
     * each is measured with a variance of 2R. */
    self->amplitude_process_variance = 2.0f * NOISE_VARIANCE *
                                       (AMPLITUDE_BANDWIDTH * radians_per_step) *
                                       (AMPLITUDE_BANDWIDTH * radians_per_step);
    self->rocof_process_variance = 2.0f * NOISE_VARIANCE * rocof_per_radian * rocof_per_radian;
    self->lock_variance_limit = SLOPE_VARIANCE_FACTOR * NOISE_VARIANCE * radians_per_step *
                                nominal_hz * nominal_hz / LOCK_RADIANS_CUBED;
}

void pq_tracker_restart(pq_tracker *self)
{
    for (size_t c = 0; c < self->channels; c++) {
        pq_tracker_phase *phase = pq_tracker_at(self, c);
        phase->age_steps = phase->unlocked_steps = 0;
    }
    self->locked = 0;
    self->rocof_hz_s = 0.0f;
}

static void reset_covariance(pq_tracker_phase *phase, float hz_deviation, float rocof_deviation)
{
    volatile float *p = phase->p[0];

    for (size_t i = 0; i < PQ_TRACKER_STATES; i++, p = phase->p[i % PQ_TRACKER_STATES])
        for (size_t j = 0; j < PQ_TRACKER_STATES; j++) p[j] = 0.0f;
    phase->p[REAL][REAL] = phase->p[IMAG][IMAG] = 1.0f;
    phase->p[HZ][HZ] = hz_deviation * hz_deviation;
    phase->p[ROCOF][ROCOF] = rocof_deviation * rocof_deviation;
}

/* The time update: x <- f(x) and P <- F P F' + Q. This is Zhang's eq. 17, with the Q that the
 * paper leaves out. The amplitude's process noise lies along the phasor. */
static void predict(const pq_tracker *self, pq_tracker_phase *phase, float inverse_amplitude)
{
    float *x = phase->x, (*p)[PQ_TRACKER_STATES] = phase->p;
    float fp[PQ_TRACKER_STATES][PQ_TRACKER_STATES]; /* F P */
    const float step_s = self->step_s, span = PQ_FREQUENCY_SPAN * self->nominal_hz;
    const pq_rotation turn = pq_sincos((self->nominal_hz + x[HZ]) * step_s);
    const float real = turn.cos * x[REAL] - turn.sin * x[IMAG];
    const float imag = turn.cos * x[IMAG] + turn.sin * x[REAL];
    const float unit_real = real * inverse_amplitude, unit_imag = imag * inverse_amplitude;
    /* The Jacobian's column for the frequency. */
    const float real_by_hz = -PQ_TWO_PI * step_s * unit_imag;
    const float imag_by_hz = PQ_TWO_PI * step_s * unit_real;

    x[REAL] = pq_flush(real);
    x[IMAG] = pq_flush(imag);
    x[HZ] = pq_flush(pq_clamp(x[HZ] + step_s * x[ROCOF], -span, span));
    if (pq_abs(x[HZ]) == span) x[ROCOF] = 0.0f;
    PQ_UNROLL
    for (size_t j = 0; j < PQ_TRACKER_STATES; j++) {
        fp[REAL][j] = (turn.cos * p[REAL][j] - turn.sin * p[IMAG][j]) + real_by_hz * p[HZ][j];
        fp[IMAG][j] = (turn.cos * p[IMAG][j] + turn.sin * p[REAL][j]) + imag_by_hz * p[HZ][j];
        fp[HZ][j] = p[HZ][j] + step_s * p[ROCOF][j];
        fp[ROCOF][j] = p[ROCOF][j];
    }
    PQ_UNROLL
    for (size_t i = 0; i < PQ_TRACKER_STATES; i++) {
        p[i][REAL] = (turn.cos * fp[i][REAL] - turn.sin * fp[i][IMAG]) + real_by_hz * fp[i][HZ];
        p[i][IMAG] = (turn.cos * fp[i][IMAG] + turn.sin * fp[i][REAL]) + imag_by_hz * fp[i][HZ];
        p[i][HZ] = fp[i][HZ] + step_s * fp[i][ROCOF];
        p[i][ROCOF] = fp[i][ROCOF];
    }
    /* Only the lower triangle counts from here; correct() mirrors it. */
    p[REAL][REAL] += self->amplitude_process_variance * unit_real * unit_real;
    p[IMAG][REAL] += self->amplitude_process_variance * unit_real * unit_imag;
    p[IMAG][IMAG] += self->amplitude_process_variance * unit_imag * unit_imag;
    p[ROCOF][ROCOF] += self->rocof_process_variance;
}

/* The measurement update, with one decimated sample. */
static void correct(pq_tracker_phase *phase, float sample, float inverse_amplitude)
{
    float *x = phase->x, (*p)[PQ_TRACKER_STATES] = phase->p;
    float p_column[PQ_TRACKER_STATES], inverse_variance;
    const float innovation = pq_flush(sample - x[REAL]);
    const float relative =
        pq_clamp(innovation * inverse_amplitude, -MAX_RELATIVE_INNOVATION, MAX_RELATIVE_INNOVATION);
    const uint32_t free_steps =
        phase->age_steps > PHASOR_FOUND_STEPS ? phase->age_steps - PHASOR_FOUND_STEPS : 0;
    float noise_variance = NOISE_VARIANCE, noise_share;

    if (free_steps && phase->age_steps < SETTLED_STEPS)
        noise_variance += EARLY_NOISE_VARIANCE / (float)(free_steps * free_steps * free_steps);
    noise_share = noise_variance / (p[REAL][REAL] + noise_variance);
    noise_variance *=
        pq_exp(pq_min(ROBUST_SLOPE * noise_share * pq_abs(relative), MAX_ROBUST_EXPONENT));
    inverse_variance = 1.0f / (p[REAL][REAL] + noise_variance);
    /* A change that began small has proved large, so the phase restarts at the next step. */
    if (phase->small_change_steps &&
        noise_share * relative * relative > PQ_TRACKER_SMALL_CHANGE_SQUARED)
        phase->disturbance_flags = PQ_FLAG_CHANGE;
    if (free_steps)
        phase->misfit = pq_flush(
            phase->misfit + (noise_share * relative * relative - phase->misfit) /
                                (float)(free_steps < MISFIT_STEPS ? free_steps : MISFIT_STEPS));
    PQ_UNROLL
    for (size_t i = 0; i < PQ_TRACKER_STATES; i++) p_column[i] = p[i][REAL];
    PQ_UNROLL
    for (size_t i = 0; i < PQ_TRACKER_STATES; i++) {
        float gain = p_column[i] * inverse_variance;
        x[i] += gain * (i < HZ ? innovation : relative);
        PQ_UNROLL
        for (size_t j = 0; j <= i; j++) p[i][j] = p[j][i] = p[i][j] - gain * p_column[j];
    }
}

/* Restarts the phase if its input was disturbed, unless changes come so often that it would
 * never lock. Returns 1 if the other phases should restart too, which is for a change on a live
 * phase. */
static int handle_disturbance(const pq_tracker *self, pq_tracker_phase *phase)
{
    const uint32_t disturbance_flags = phase->disturbance_flags;

    phase->disturbance_flags = 0;
    phase->ignore_change_steps -= phase->ignore_change_steps > 0;
    phase->small_change_steps = disturbance_flags & PQ_FLAG_SETTLING && !phase->ignore_change_steps
                                    ? PHASOR_FOUND_STEPS
                                    : phase->small_change_steps - (phase->small_change_steps > 0);
    if (disturbance_flags & PQ_FLAG_BAD_SAMPLE) phase->age_steps = phase->unlocked_steps = 0;
    if (!(disturbance_flags & PQ_FLAG_CHANGE)) return 0;
    if (phase->ignore_change_steps || phase->unlocked_steps >= self->lock_timeout_steps) {
        phase->ignore_change_steps = self->lock_timeout_steps;
        return 0;
    }
    phase->age_steps = 0;
    return !(disturbance_flags & (PQ_FLAG_DEAD | PQ_FLAG_BAD_SAMPLE));
}

/* Takes one decimated sample through the stages of a restart and the EKF. Returns whether the
 * phase is in lock. */
static int step_phase(const pq_tracker *self, pq_tracker_phase *phase, float sample)
{
    float *x = phase->x, amplitude, inverse_amplitude = 0.0f;

    phase->age_steps += phase->age_steps < SETTLED_STEPS;
    if (phase->age_steps <= BANK_FLUSHED_STEPS) return 0;
    if (phase->age_steps == BANK_FLUSHED_STEPS + 1) {
        x[REAL] = x[IMAG] = x[ROCOF] = phase->misfit = 0.0f;
        x[HZ] = self->frequency_hz - self->nominal_hz;
        reset_covariance(phase, 0.0f, 0.0f);
    }
    if (phase->age_steps > PHASOR_FOUND_STEPS) {
        amplitude = pq_sqrt(x[REAL] * x[REAL] + x[IMAG] * x[IMAG]);
        if (amplitude < self->dead_amplitude || phase->misfit > LOST_MISFIT ||
            !(phase->p[HZ][HZ] > 0.0f)) {
            phase->age_steps = phase->unlocked_steps = 0;
            return 0;
        }
        inverse_amplitude = 1.0f / amplitude;
    }
    predict(self, phase, inverse_amplitude);
    correct(phase, sample, inverse_amplitude);
    if (phase->age_steps == PHASOR_FOUND_STEPS) {
        reset_covariance(phase, INITIAL_FREQUENCY_DEVIATION * self->nominal_hz,
                         INITIAL_ROCOF_DEVIATION * self->nominal_hz * self->nominal_hz);
        return 0;
    }
    return phase->age_steps > PHASOR_FOUND_STEPS && !phase->disturbance_flags &&
           phase->misfit < LOCKED_MISFIT &&
           (phase->age_steps == SETTLED_STEPS || phase->p[HZ][HZ] < self->lock_variance_limit) &&
           pq_abs(x[HZ]) < LOCK_SPAN_SHARE * PQ_FREQUENCY_SPAN * self->nominal_hz;
}

/* Turns a channel's run into its details and one approximation. */
static float decimate(const pq_tracker *self, size_t channel)
{
    float *run = pq_tracker_run(self, channel), *details = pq_tracker_details(self, channel);
    float *history = details + (1u << self->levels);

    for (size_t pairs = 1u << self->levels >> 1; pairs;
         details += pairs, pairs /= 2, history += PQ_DB4_HISTORY)
        pq_wavelet_db4_level(history, run, pairs, run, details);
    return run[0];
}

/* Smooths the result over a cycle, because the bank passes a second harmonic, which makes the
 * estimate ripple. It then extrapolates by the ROCOF over the smoothing's delay and the bank's. */
static void smooth_result(pq_tracker *self, float above_nominal_hz, float rocof, int relocked)
{
    const float previous_hz = self->frequency_hz - self->nominal_hz;
    const int jump = !self->locked && (relocked || pq_abs(above_nominal_hz - previous_hz) >
                                                       JUMP_SHARE * self->nominal_hz);
    const float weight = jump ? 1.0f : self->step_s * self->nominal_hz;
    const float total_delay_s =
        self->delay_s + self->step_s * (1.0f / weight - SMOOTHING_LEAD_STEPS);

    self->frequency_hz += weight * ((above_nominal_hz + rocof * total_delay_s) - previous_hz);
    self->rocof_hz_s = pq_flush(self->rocof_hz_s + weight * (rocof - self->rocof_hz_s));
    self->locked = 1;
}

void pq_tracker_update(pq_tracker *self)
{
    float weights = 0.0f, hz = 0.0f, rocof = 0.0f;
    int changed = 0, relocked = 0;

    self->run_samples = 0;
    /* A fault on one phase shifts the others too, if only by a little. */
    for (size_t c = 0; c < self->channels; c++)
        changed |= handle_disturbance(self, pq_tracker_at(self, c));
    for (size_t c = 0; c < self->channels; c++) {
        pq_tracker_phase *phase = pq_tracker_at(self, c);
        float weight;

        if (changed) phase->age_steps = 0;
        if (!step_phase(self, phase, decimate(self, c))) {
            phase->unlocked_steps += phase->unlocked_steps < self->lock_timeout_steps;
            continue;
        }
        /* A phase that was out of lock for this long has been through a restart. */
        relocked |= phase->unlocked_steps > PHASOR_FOUND_STEPS;
        phase->unlocked_steps = 0;
        phase->x[ROCOF] = pq_flush(phase->x[ROCOF]);
        /* The inverse of the frequency's variance, scaled by this phase's actual noise. */
        weight = 1.0f / (pq_max(phase->p[HZ][HZ], MIN_FREQUENCY_VARIANCE) *
                         (phase->misfit + NOISE_VARIANCE));
        weights += weight;
        hz += weight * phase->x[HZ];
        rocof += weight * phase->x[ROCOF];
    }
    self->peak_weight = pq_flush(pq_max(
        weights, self->peak_weight * (1.0f - WEIGHT_DECAYS / (float)self->lock_timeout_steps)));
    if (MAX_WEIGHT_DROP * weights > self->peak_weight) {
        smooth_result(self, hz / weights, rocof / weights, relocked);
    } else {
        self->locked = 0;
        self->rocof_hz_s = 0.0f;
    }
}
