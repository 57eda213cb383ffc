#define PQ_NO_FUSION 1
#include "pq_synchrophasor.h"

/* The steady-state Kalman gains (an alpha-beta-gamma filter) for a ROCOF that moves by white noise
 * at each step. One number fixes all three: SMOOTHING^2 is the weight that the phase gives to its
 * prediction. A smaller one answers a step sooner, and a larger one passes less noise. */
#define SMOOTHING 0.5f
#define PHASE_GAIN (1.0f - SMOOTHING * SMOOTHING)
#define FREQUENCY_GAIN (2.0f * (1.0f - SMOOTHING) * (1.0f - SMOOTHING))
#define ROCOF_GAIN (FREQUENCY_GAIN * FREQUENCY_GAIN / (2.0f * PHASE_GAIN))

/* A channel under this share of the largest gives no frequency. */
#define STRONG_CHANNEL_RATIO 0.5f

static float wrap_turns(float turns) { return turns - pq_round(turns); }

PQ_SMALL void pq_synchrophasor_init(pq_synchrophasor *self, float rate_hz, uint32_t nominal_hz,
                                    uint32_t report_rate, uint32_t channels)
{
    self->channels = channels;
    self->nominal_hz = nominal_hz;
    self->report_rate = report_rate;
    self->rate_hz = rate_hz;
    self->frequency_hz = (float)nominal_hz;
}

static uint32_t triangle_weight(uint32_t age)
{
    return age < PQ_SEGMENTS_PER_CYCLE ? age + 1u : PQ_TRIANGLE_SEGMENTS - age;
}

void pq_synchrophasor_prepare(pq_synchrophasor *self)
{
    pq_complex sums[PQ_METER_MAX_CHANNELS];
    pq_q32 times = 0;
    uint32_t c, k, slot = self->oldest;

    PQ_UNROLL
    for (c = 0; c < PQ_METER_MAX_CHANNELS; c++) sums[c].real = sums[c].imag = 0.0f;
    for (k = 0; k < PQ_TRIANGLE_SEGMENTS - 1u; k++) {
        uint32_t weight = triangle_weight(k);

        if (++slot == PQ_TRIANGLE_SEGMENTS) slot = 0;
        times += weight * self->segment_times[slot];
        PQ_UNROLL
        for (c = 0; c < PQ_METER_MAX_CHANNELS; c++) {
            sums[c].real += (float)weight * self->segments[slot][c].real;
            sums[c].imag += (float)weight * self->segments[slot][c].imag;
        }
    }
    self->earlier_times = times;
    PQ_UNROLL
    for (c = 0; c < PQ_METER_MAX_CHANNELS; c++) {
        self->earlier_sums[c].real = sums[c].real;
        self->earlier_sums[c].imag = sums[c].imag;
    }
}

/* The clock's rate may change within the window, so its centre is a weighted mean of times. The
 * newest segment has a weight of 1. */
static pq_q32 centre_time(const pq_synchrophasor *self, pq_q32 newest)
{
    const uint32_t weights = PQ_SEGMENTS_PER_CYCLE * PQ_SEGMENTS_PER_CYCLE;

    return newest - ((weights - 1u) * newest - self->earlier_times) / weights;
}

/* Measures a channel's phasor. Returns its slip: the turns that it has gained on the clock since
 * the last step. */
static float measure_phasor(pq_synchrophasor *self, uint32_t c, const pq_complex *newest,
                            uint32_t points)
{
    float scale = PQ_SQRT2 / (float)(PQ_SEGMENTS_PER_CYCLE * points);
    float real = pq_flush(scale * (self->earlier_sums[c].real + newest->real));
    float imag = pq_flush(scale * (self->earlier_sums[c].imag + newest->imag));
    float magnitude = pq_sqrt(real * real + imag * imag), before = self->angle_turns[c];

    self->magnitude_change_pu[c] = magnitude - self->magnitude_pu[c];
    self->magnitude_pu[c] = magnitude;
    self->angle_turns[c] = pq_atan2(imag, real) / PQ_TWO_PI;
    return wrap_turns(self->angle_turns[c] - before);
}

/* Measures every phasor, and writes the mean slip of the strong channels. Returns 0 if there are
 * none. The mean is unweighted: an interharmonic moves magnitude and phase together, so weights
 * that followed the magnitudes would turn it into a frequency error. */
static int common_slip(pq_synchrophasor *self, const pq_complex *sums, uint32_t points, float *slip)
{
    float slips[PQ_METER_MAX_CHANNELS], min_magnitude_pu = PQ_SYNCHROPHASOR_MIN_PU, sum = 0.0f;
    uint32_t c, strong = 0;

    for (c = 0; c < self->channels; c++) {
        slips[c] = measure_phasor(self, c, &sums[c], points);
        min_magnitude_pu = pq_max(min_magnitude_pu, STRONG_CHANNEL_RATIO * self->magnitude_pu[c]);
    }
    for (c = 0; c < self->channels; c++) {
        if (self->magnitude_pu[c] >= min_magnitude_pu) {
            sum += slips[c];
            strong++;
        }
    }
    *slip = strong ? sum / (float)strong : 0.0f;
    return strong > 0;
}

/* Predicts over one step, and updates with the measured advance of the phase. */
static void kalman_step(pq_synchrophasor *self, float advance_turns)
{
    float dt = self->step_s;
    float expected =
        self->phase_lead_turns + dt * (self->frequency_hz + 0.5f * dt * self->rocof_hz_s);
    float innovation = advance_turns - expected;

    self->phase_lead_turns = pq_flush((PHASE_GAIN - 1.0f) * innovation);
    self->frequency_hz += dt * self->rocof_hz_s + FREQUENCY_GAIN * innovation / dt;
    self->frequency_hz = pq_flush(self->frequency_hz);
    self->rocof_hz_s = pq_flush(self->rocof_hz_s + ROCOF_GAIN * innovation / (dt * dt));
}

void pq_synchrophasor_step(pq_synchrophasor *self, const pq_complex *sums, uint32_t points,
                           pq_q32 segment_time)
{
    float slip = 0.0f;
    pq_q32 centre;
    uint32_t c;
    int live;

    for (c = 0; sums && c < self->channels; c++) {
        self->segments[self->oldest][c].real = sums[c].real;
        self->segments[self->oldest][c].imag = sums[c].imag;
    }
    self->segment_times[self->oldest] = segment_time;
    self->oldest = (self->oldest + 1u) % PQ_TRIANGLE_SEGMENTS;
    self->valid_segments =
        sums ? self->valid_segments + (pq_synchrophasor_ready(self) ? 0u : 1u) : 0u;
    centre = centre_time(self, segment_time);
    self->step_s = pq_q32_to_float(centre - self->centre.time) / self->rate_hz;
    self->centre.time = centre;

    live = self->valid_segments >= PQ_TRIANGLE_SEGMENTS && common_slip(self, sums, points, &slip);
    self->measured = live && pq_synchrophasor_ready(self);
    self->centre.turns += PQ_Q32_ONE / PQ_SEGMENTS_PER_CYCLE;
    if (self->measured) {
        self->centre.turns += pq_q32_from_float(slip);
        kalman_step(self, 1.0f / (float)PQ_SEGMENTS_PER_CYCLE + slip);
    } else {
        self->phase_lead_turns = self->rocof_hz_s = 0.0f;
    }
}

float pq_synchrophasor_report_ahead_s(const pq_synchrophasor *self)
{
    float samples = (float)self->report_in_second * self->rate_hz / (float)self->report_rate;
    pq_q32 time = self->report_second + pq_q32_from_float(samples);

    return pq_q32_to_float(time - self->centre.time) / self->rate_hz;
}

/* The angles are taken from a cosine of the nominal frequency. */
PQ_SMALL void pq_synchrophasor_report(const pq_synchrophasor *self, float ahead_s,
                                      float clock_turns, const float *nominal_rms, float *values)
{
    uint32_t c, nominal_phase = self->report_in_second * self->nominal_hz % self->report_rate;
    float extrapolated_turns = ahead_s * (self->frequency_hz + 0.5f * ahead_s * self->rocof_hz_s);
    float turns = clock_turns + self->phase_lead_turns + extrapolated_turns -
                  (float)nominal_phase / (float)self->report_rate;

    values[0] = self->measured ? self->frequency_hz + ahead_s * self->rocof_hz_s : 0.0f;
    values[1] = self->rocof_hz_s;
    for (c = 0; c < self->channels; c++) {
        float magnitude =
            self->magnitude_pu[c] + self->magnitude_change_pu[c] * (ahead_s / self->step_s);

        values[PQ_PHASOR_COMMON_VALUES + 2u * c] =
            nominal_rms[c] * pq_flush(pq_max(magnitude, 0.0f));
        values[PQ_PHASOR_COMMON_VALUES + 1u + 2u * c] =
            PQ_TWO_PI * wrap_turns(self->angle_turns[c] + turns);
    }
}

PQ_SMALL void pq_synchrophasor_next_report(pq_synchrophasor *self)
{
    self->report_number++;
    if (++self->report_in_second < self->report_rate) return;
    self->report_in_second = 0;
    self->report_second += pq_q32_from_float(self->rate_hz);
}

PQ_SMALL void pq_synchrophasor_drop_reports(pq_synchrophasor *self, float ahead_s)
{
    while (self->report_rate && pq_synchrophasor_report_ahead_s(self) <= ahead_s)
        pq_synchrophasor_next_report(self);
}

PQ_SMALL void pq_synchrophasor_skip(pq_synchrophasor *self, pq_q32 samples)
{
    uint32_t k;

    for (k = 0; k < PQ_TRIANGLE_SEGMENTS; k++) self->segment_times[k] += samples;
    self->earlier_times += (PQ_SEGMENTS_PER_CYCLE * PQ_SEGMENTS_PER_CYCLE - 1u) * samples;
    self->centre.time += samples;
}
