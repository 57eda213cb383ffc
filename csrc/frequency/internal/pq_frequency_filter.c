#define PQ_NO_FUSION 1
#include "pq_frequency_filter.h"

#include "pq_model.h"

enum { PHASE_PHASE, PHASE_OFFSET, PHASE_ROCOF, OFFSET_OFFSET, OFFSET_ROCOF, ROCOF_ROCOF };

/* At 50 Hz, an offset of 1 radian a cycle is 8 Hz, and a ROCOF of 1 is 400 Hz/s. */
#define MAX_OFFSET_RADIANS (PQ_TWO_PI * PQ_FREQUENCY_SPAN)
#define MAX_ROCOF 1.0f
/* A frequency beyond this share of the span is at the end of the range, and is no lock. */
#define LOCK_SPAN_SHARE 0.99f

/* The stages after a change, by the bins since the one that showed it. The prompt reading is clean
 * once two phasors have come without that bin, and the smooth one a quarter of a cycle later. */
#define PROMPT_CLEAN_BINS 9u
#define SMOOTH_CLEAN_BINS 11u
/* The next is the first that the filter takes. */
#define FIRST_TRACKED_BINS 12u
/* After four such readings with no surprise, the earlier frequency counts as measured again. */
#define CONFIRMED_BINS 15u
/* After five cycles the estimate is given, however noisy. */
#define SETTLED_BINS 40u
/* After three cycles with no reading, nothing is known of the frequency. */
#define MAX_BLIND_BINS 24u

/* Deviations of 5 Hz and 0.5 Hz/s at 50 Hz. */
#define INITIAL_OFFSET_VARIANCE 0.4f
#define INITIAL_ROCOF_VARIANCE 1.6e-6f
/* Q, for one bin: on a quiet 50 Hz grid the ROCOF wanders by 0.025 Hz/s in a second. With three
 * phases at 6.4 kHz that gives a bandwidth of 2 Hz at 40 dB, and 4.5 Hz at 60 dB. */
#define ROCOF_PROCESS_VARIANCE 1e-11f
/* Q is at least this share of R, which keeps the bandwidth over 1.2 Hz. A narrower filter
 * falls far behind a ramp, and then takes its own lag for more noise. */
#define MIN_PROCESS_TO_NOISE 3e-7f

/* The noise is the variance of a smooth reading. For white noise that is also R, the variance that
 * a phase would have if each bin were independent of the last. However clean the signal, a reading
 * is taken to deviate by 0.8 mHz at 50 Hz. One that deviates by over 2.8 Hz is no lock. */
#define MIN_NOISE 1e-8f
#define MAX_NOISE 0.125f
/* R is at least this share of the prior, which bounds what the float32 update must resolve. */
#define MIN_NOISE_TO_PRIOR 1e-3f
/* The long-run noise starts as the recent one. Its memory is then a quarter of the filter's age, up
 * to NOISE_BINS, so that the errors of the start are soon forgotten. */
#define FIRST_NOISE_BINS 8u
#define NOISE_AGE_DIVISOR 4u
#define NOISE_BINS 64u
/* A mean square learns from squares clipped to this many times itself. Otherwise it would keep up
 * with a real change, and hide it. */
#define LEARNING_CLIP 4.0f
/* Noise, ringing and interharmonics make the readings rough and move the amplitude, which a change
 * of frequency does not. The recent noise is taken from those two, over four bins. With these
 * shares, white noise gives half of its long-run value. */
#define RECENT_NOISE_GAIN 0.25f
#define ROUGHNESS_NOISE_SHARE 0.0625f
#define GROWTH_NOISE_SHARE 0.25f

/* A change is an error whose square is this many times the usual. In Gaussian noise, the chance of
 * that is e^-20. */
#define CHANGE_RATIO 20.0f
/* The usual square rises over two cycles and falls over half of one, so that one disturbance hides
 * the next only briefly. */
#define ERROR_POWER_RISE 0.0625f
#define ERROR_POWER_FALL 0.25f
/* A short disturbance leaves the window with errors that point against their sum on entering, and
 * are at least an eighth of it. A third of that allows for one phase's ripple. */
#define ECHO_SHARE 0.04f
/* The first prompt readings after a change are believed if they agree with each other, and the
 * amplitude is steady, to within half of their error: 0.5^2. */
#define PROMPT_TOLERANCE_SQUARED 0.25f
/* An error under 0.1 Hz at 50 Hz can wait for the filter. */
#define MIN_PROMPT_ERROR_SQUARED 1.6e-4f

/* A phasor's phase is a mean of eight bins, so its variance is R / 8. A new phase has twice that,
 * and a surprise is a phase error of six deviations, or more while the phase is uncertain. */
#define NEW_PHASE_NOISE_SHARE 0.25f
#define SURPRISE_NOISE_RATIO 4.5f
#define SURPRISE_PRIOR_RATIO 2.0f
/* Long after a change, recent noise is mostly harmonics that leak because the oscillator is off
 * frequency. They hardly move the phase, so only this share of it counts against a surprise. */
#define SETTLED_NOISE_SHARE 0.125f
/* A surprise opens the covariance to twice the phase error, 2^2, as if the frequency had moved at
 * the last change, or this long ago if that is later. */
#define OPENING_RATIO 4.0f
#define MAX_ONSET_CYCLES 1.0f

/* An opened filter locks when its deviation is under 5 mHz at 50 Hz, or when it is one deviation
 * from the held frequency and so the better of the two. */
#define LOCK_VARIANCE 4e-7f

PQ_SMALL void pq_frequency_filter_start(pq_frequency_filter *self, float offset)
{
    float *p = self->p;

    self->offset = pq_clamp(offset, -MAX_OFFSET_RADIANS, MAX_OFFSET_RADIANS);
    self->phase_error = self->rocof = 0.0f;
    p[PHASE_PHASE] = self->noise = MIN_NOISE;
    p[PHASE_OFFSET] = p[PHASE_ROCOF] = p[OFFSET_ROCOF] = 0.0f;
    p[OFFSET_OFFSET] = INITIAL_OFFSET_VARIANCE;
    p[ROCOF_ROCOF] = INITIAL_ROCOF_VARIANCE;
    if (self->age_bins >= SMOOTH_CLEAN_BINS) self->age_bins = SMOOTH_CLEAN_BINS - 1u;
    self->learnt_bins = self->may_echo = self->is_locked = 0;
    self->is_opened = 1;
}

float pq_frequency_filter_ahead(const pq_frequency_filter *self, float cycles)
{
    return pq_clamp(self->offset + cycles * self->rocof, -MAX_OFFSET_RADIANS, MAX_OFFSET_RADIANS);
}

uint32_t pq_frequency_filter_awaits_lock(const pq_frequency_filter *self)
{
    return !self->blind_bins &&
           (self->age_bins == PROMPT_CLEAN_BINS - 1u || self->age_bins == PROMPT_CLEAN_BINS);
}

int pq_frequency_filter_is_bridging(const pq_frequency_filter *self)
{
    return !self->blind_bins && self->age_bins < SETTLED_BINS && self->learnt_bins >= SETTLED_BINS;
}

/* R: the larger of the long-run noise and the recent one. */
PQ_INLINE float noise_of(const pq_frequency_filter *self)
{
    return pq_max(self->noise, self->recent_noise);
}

/* The time update: x <- F x and P <- F P F' + Q. */
static void predict(pq_frequency_filter *self, float cycles)
{
    float *p = self->p;
    const float half_square = 0.5f * cycles * cycles;
    /* The first row of F P, and the middle of its second. */
    const float by_phase = p[PHASE_PHASE] + cycles * p[PHASE_OFFSET] + half_square * p[PHASE_ROCOF];
    const float by_offset =
        p[PHASE_OFFSET] + cycles * p[OFFSET_OFFSET] + half_square * p[OFFSET_ROCOF];
    const float by_rocof = p[PHASE_ROCOF] + cycles * p[OFFSET_ROCOF] + half_square * p[ROCOF_ROCOF];
    const float middle = p[OFFSET_OFFSET] + cycles * p[OFFSET_ROCOF];

    self->offset = pq_flush(self->offset + cycles * self->rocof);
    p[PHASE_PHASE] = by_phase + cycles * by_offset + half_square * by_rocof;
    p[PHASE_OFFSET] = by_offset + cycles * by_rocof;
    p[PHASE_ROCOF] = by_rocof;
    p[OFFSET_ROCOF] += cycles * p[ROCOF_ROCOF];
    p[OFFSET_OFFSET] = middle + cycles * p[OFFSET_ROCOF];
    p[ROCOF_ROCOF] += pq_max(ROCOF_PROCESS_VARIANCE, MIN_PROCESS_TO_NOISE * noise_of(self));
}

/* The measurement update, with the phase. */
static void correct(pq_frequency_filter *self, float noise)
{
    float *p = self->p;
    const float variance = pq_max(noise, MIN_NOISE_TO_PRIOR * p[PHASE_PHASE]);
    const float inverse = 1.0f / (p[PHASE_PHASE] + variance), noise_share = variance * inverse;
    const float offset_gain = p[PHASE_OFFSET] * inverse, rocof_gain = p[PHASE_ROCOF] * inverse;

    self->offset += offset_gain * self->phase_error;
    self->rocof = pq_flush(self->rocof + rocof_gain * self->phase_error);
    self->phase_error = pq_flush(noise_share * self->phase_error);
    p[OFFSET_OFFSET] -= offset_gain * p[PHASE_OFFSET];
    p[OFFSET_ROCOF] -= offset_gain * p[PHASE_ROCOF];
    p[ROCOF_ROCOF] -= rocof_gain * p[PHASE_ROCOF];
    p[PHASE_PHASE] *= noise_share;
    p[PHASE_OFFSET] *= noise_share;
    p[PHASE_ROCOF] *= noise_share;
}

/* Whether the whole covariance is positive definite: all three pivots of its elimination are above
 * zero. NaN in any entry fails. */
static int is_healthy(const float *p)
{
    float inverse, offset_pivot, coupling;

    if (!(p[PHASE_PHASE] > 0.0f)) return 0;
    inverse = 1.0f / p[PHASE_PHASE];
    offset_pivot = p[OFFSET_OFFSET] - p[PHASE_OFFSET] * inverse * p[PHASE_OFFSET];
    coupling = p[OFFSET_ROCOF] - p[PHASE_OFFSET] * inverse * p[PHASE_ROCOF];
    return offset_pivot > 0.0f &&
           (p[ROCOF_ROCOF] - p[PHASE_ROCOF] * inverse * p[PHASE_ROCOF]) * offset_pivot >
               coupling * coupling;
}

static void hold(pq_frequency_filter *self, uint32_t age_bins)
{
    self->age_bins = age_bins;
    self->is_locked = 0;
    self->is_opened = self->learnt_bins < SETTLED_BINS;
}

/* Whether the reading shows a change that is not yet being waited out. The first clean readings
 * have no usual error to go by, but can show that the last change has been undone. */
static int shows_change(const pq_frequency_filter *self, pq_complex prompt_error, float power)
{
    const pq_complex sum = self->displacement;

    if (self->age_bins > FIRST_TRACKED_BINS)
        return power > CHANGE_RATIO * pq_max(2.0f * noise_of(self), self->error_power);
    return self->may_echo && prompt_error.real * sum.real + prompt_error.imag * sum.imag <
                                 -ECHO_SHARE * pq_complex_power(sum);
}

/* A small generator's speed can fall by over 0.01 of nominal in the time that a change takes to
 * pass. If the phases are balanced, the prompt readings show that before the filter could. */
static void take_prompt_reading(pq_frequency_filter *self, pq_complex error)
{
    const float square = error.imag * error.imag, tolerance = PROMPT_TOLERANCE_SQUARED * square;

    if (square < MIN_PROMPT_ERROR_SQUARED || square < 2.0f * CHANGE_RATIO * self->noise ||
        error.real * error.real > tolerance ||
        pq_complex_power(pq_complex_minus(error, self->last_prompt_error)) > tolerance)
        return;
    self->offset += error.imag;
    self->p[OFFSET_OFFSET] += square;
    self->p[ROCOF_ROCOF] += square;
    self->is_opened = self->is_locked = 1;
}

/* Returns R. */
static float learn_noise(pq_frequency_filter *self, const pq_reading *reading, pq_complex error)
{
    pq_complex change = pq_complex_minus(reading->smooth, self->last_smooth);
    float unexplained;

    change.imag -= reading->cycles * self->rocof;
    unexplained = MIN_NOISE + ROUGHNESS_NOISE_SHARE * pq_complex_power(change) +
                  GROWTH_NOISE_SHARE * error.real * error.real;
    if (self->age_bins == FIRST_TRACKED_BINS) self->recent_noise = unexplained;
    else self->recent_noise += RECENT_NOISE_GAIN * (unexplained - self->recent_noise);
    self->learnt_bins += self->learnt_bins < NOISE_AGE_DIVISOR * NOISE_BINS;
    if (self->learnt_bins < FIRST_NOISE_BINS) {
        self->noise = self->recent_noise;
    } else {
        const uint32_t memory_bins = self->learnt_bins / NOISE_AGE_DIVISOR;
        const float square =
            pq_clamp(error.imag * error.imag, MIN_NOISE, LEARNING_CLIP * self->noise);

        self->noise += (square - self->noise) / (float)memory_bins;
    }
    return noise_of(self);
}

/* Adds the step of frequency that would explain a phase error, and as much again of a step now and
 * of a ramp that gives one in a cycle. */
static void open_covariance(pq_frequency_filter *self, float error_squared, float bin_cycles)
{
    float *p = self->p;
    const float onset_cycles =
        pq_min((float)(self->age_bins - SMOOTH_CLEAN_BINS) * bin_cycles, MAX_ONSET_CYCLES);
    const float phase = OPENING_RATIO * error_squared, cross = phase / onset_cycles;
    const float offset = cross / onset_cycles;

    p[PHASE_PHASE] += phase;
    p[PHASE_OFFSET] += cross;
    p[OFFSET_OFFSET] += 2.0f * offset;
    p[ROCOF_ROCOF] += offset;
    self->is_opened = 1;
}

static int may_lock(const pq_frequency_filter *self)
{
    const float variance = self->p[OFFSET_OFFSET], departure = self->offset - self->held_offset;

    if (self->age_bins == SETTLED_BINS) return 1;
    /* The recent noise can hide a surprise for a while, so it does not count here. */
    if (!self->is_opened)
        return self->age_bins >= CONFIRMED_BINS &&
               self->phase_error * self->phase_error < SURPRISE_NOISE_RATIO * self->noise;
    if (variance < LOCK_VARIANCE) return self->age_bins >= CONFIRMED_BINS;
    return self->learnt_bins >= SETTLED_BINS && departure * departure > variance;
}

/* Takes a clean reading. `power` is the square of its error. */
static void track(pq_frequency_filter *self, const pq_reading *reading, pq_complex error,
                  float power)
{
    const float noise = learn_noise(self, reading, error), usual = self->error_power;
    float square, phase_noise = noise;

    self->error_power += (power > usual ? ERROR_POWER_RISE : ERROR_POWER_FALL) *
                         (pq_min(power, LEARNING_CLIP * usual) - usual);
    if (self->age_bins == FIRST_TRACKED_BINS) self->p[PHASE_PHASE] += NEW_PHASE_NOISE_SHARE * noise;
    self->phase_error = pq_flush(self->phase_error + reading->cycles * error.imag);
    square = self->phase_error * self->phase_error;
    if (self->age_bins == SETTLED_BINS)
        phase_noise = pq_max(self->noise, SETTLED_NOISE_SHARE * noise);
    if (square > SURPRISE_NOISE_RATIO * phase_noise + SURPRISE_PRIOR_RATIO * self->p[PHASE_PHASE])
        open_covariance(self, square, reading->cycles);
    correct(self, noise);
    self->is_locked = noise < MAX_NOISE && (self->is_locked || may_lock(self));
}

/* Passes a bin that gave no reading. The next that does has a clean window. */
static void pass_blind(pq_frequency_filter *self)
{
    hold(self, self->age_bins < SMOOTH_CLEAN_BINS ? self->age_bins : SMOOTH_CLEAN_BINS - 1u);
    self->may_echo = 0;
    self->last_prompt_error.real = self->last_prompt_error.imag = 0.0f;
    self->blind_bins += self->blind_bins < MAX_BLIND_BINS;
    if (self->blind_bins == MAX_BLIND_BINS) pq_frequency_filter_start(self, 0.0f);
}

PQ_SMALL int pq_frequency_filter_step(pq_frequency_filter *self, const pq_reading *reading)
{
    const float half_rise = 0.5f * reading->cycles * self->rocof;
    pq_complex error = reading->smooth, prompt_error = reading->prompt;
    float *p = self->p, power;

    if (!is_healthy(p)) pq_frequency_filter_start(self, self->offset);
    predict(self, reading->cycles);
    self->age_bins += self->age_bins < SETTLED_BINS;
    if (!reading->is_usable) {
        pass_blind(self);
        return 0;
    }
    self->blind_bins = 0;
    error.imag -= self->offset - half_rise;
    prompt_error.imag -= self->offset + half_rise;
    power = MIN_NOISE + pq_complex_power(error);

    if (self->age_bins < PROMPT_CLEAN_BINS) {
        self->displacement.real += prompt_error.real;
        self->displacement.imag += prompt_error.imag;
    } else if (shows_change(self, prompt_error, power)) {
        /* An echo has none of its own, or a ripple could hold the frequency for ever. */
        self->may_echo = self->age_bins > FIRST_TRACKED_BINS;
        self->displacement = prompt_error;
        hold(self, 0);
    } else if (self->age_bins >= FIRST_TRACKED_BINS) {
        track(self, reading, error, power);
    } else {
        if (self->age_bins > PROMPT_CLEAN_BINS && !self->is_opened)
            take_prompt_reading(self, prompt_error);
        /* The phase starts again from the measured one. */
        self->phase_error = p[PHASE_OFFSET] = p[PHASE_ROCOF] = 0.0f;
        p[PHASE_PHASE] = MIN_NOISE;
        self->error_power = power;
    }
    self->last_prompt_error = prompt_error;
    self->last_smooth = reading->smooth;

    if (!(pq_abs(self->rocof) < MAX_ROCOF && pq_abs(self->offset) <= MAX_OFFSET_RADIANS))
        pq_frequency_filter_start(self, self->offset);
    if (pq_abs(self->offset) > LOCK_SPAN_SHARE * MAX_OFFSET_RADIANS) self->is_locked = 0;
    if (self->is_locked) self->held_offset = self->offset;
    return self->age_bins >= FIRST_TRACKED_BINS;
}
