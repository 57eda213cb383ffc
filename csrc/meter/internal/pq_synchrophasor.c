#include "pq_synchrophasor.h"

#include "pq_math.h"

/* The converged Kalman gain for a ROCOF that moves by white noise at each step. One number fixes
 * it: the root of the share of its prediction that the filter keeps in the phase. A smaller one
 * answers a step sooner, and a larger one passes less noise. */
#define KEPT 0.5f
#define PHASE_GAIN (1.0f - KEPT * KEPT)
#define FREQUENCY_GAIN (2.0f * (1.0f - KEPT) * (1.0f - KEPT))
#define ROCOF_GAIN (FREQUENCY_GAIN * FREQUENCY_GAIN / (2.0f * PHASE_GAIN))

static float wrap(float turns) { return turns - pq_round(turns); }

void pq_synchrophasor_init(pq_synchrophasor *self, float rate_hz, uint32_t nominal_hz,
                           uint32_t report_rate, uint32_t channels)
{
    self->channels = channels;
    self->nominal_hz = nominal_hz;
    self->report_rate = report_rate;
    self->rate_hz = rate_hz;
    self->frequency_hz = (float)nominal_hz;
}

static uint32_t weight(uint32_t age)
{
    return age < PQ_SYNCHROPHASOR_STEPS ? age + 1u : PQ_SYNCHROPHASOR_SPAN - age;
}

/* The grid's pace may change within the window, so its centre is a weighted mean of times. */
static pq_ticks centre_time(const pq_synchrophasor *self, pq_ticks newest)
{
    pq_ticks before = 0;
    uint32_t k;

    for (k = 0; k < PQ_SYNCHROPHASOR_SPAN; k++) {
        before += weight(k) * (newest - self->middles[(self->oldest + k) % PQ_SYNCHROPHASOR_SPAN]);
    }
    return newest - before / (PQ_SYNCHROPHASOR_STEPS * PQ_SYNCHROPHASOR_STEPS);
}

/* Measures a channel's phasor, and returns how far it moved on the grid, in turns. */
static float measure(pq_synchrophasor *self, uint32_t c, uint32_t points)
{
    float real = 0.0f, imag = 0.0f, scale = PQ_SQRT2 / (float)(PQ_SYNCHROPHASOR_STEPS * points);
    float magnitude, before = self->angle[c];
    uint32_t k, slot = self->oldest;

    for (k = 0; k < PQ_SYNCHROPHASOR_SPAN;
         k++, slot = slot + 1u == PQ_SYNCHROPHASOR_SPAN ? 0u : slot + 1u) {
        real += (float)weight(k) * self->segments[slot][c].real;
        imag += (float)weight(k) * self->segments[slot][c].imag;
    }
    real = pq_flush(scale * real);
    imag = pq_flush(scale * imag);
    magnitude = pq_sqrt(real * real + imag * imag);
    self->growth[c] = magnitude - self->magnitude[c];
    self->magnitude[c] = magnitude;
    self->angle[c] = pq_atan2(imag, real) / PQ_TWO_PI;
    return wrap(self->angle[c] - before);
}

/* The mean slip of the strong channels. Weights that followed the magnitudes would turn an
 * interharmonic, which moves magnitude and phase together, into a frequency error. */
static int common_slip(pq_synchrophasor *self, uint32_t points, float *slip)
{
    float slips[PQ_METER_MAX_CHANNELS], least = PQ_SYNCHROPHASOR_LIVE_PU, sum = 0.0f;
    uint32_t c, strong = 0;

    for (c = 0; c < self->channels; c++) {
        slips[c] = measure(self, c, points);
        least = pq_max(least, 0.5f * self->magnitude[c]);
    }
    for (c = 0; c < self->channels; c++) {
        if (self->magnitude[c] >= least) {
            sum += slips[c];
            strong++;
        }
    }
    *slip = strong ? sum / (float)strong : 0.0f;
    return strong > 0;
}

static void filter(pq_synchrophasor *self, float advance)
{
    float dt = self->step_s;
    float expected = self->lead + dt * (self->frequency_hz + 0.5f * dt * self->rocof_hz_s);
    float innovation = advance - expected;

    self->lead = pq_flush((PHASE_GAIN - 1.0f) * innovation);
    self->frequency_hz += dt * self->rocof_hz_s + FREQUENCY_GAIN * innovation / dt;
    self->frequency_hz = pq_flush(self->frequency_hz);
    self->rocof_hz_s = pq_flush(self->rocof_hz_s + ROCOF_GAIN * innovation / (dt * dt));
}

void pq_synchrophasor_step(pq_synchrophasor *self, const pq_complex *sums, uint32_t points,
                           pq_ticks middle)
{
    float slip = 0.0f;
    pq_ticks centre;
    uint32_t c;
    int live;

    for (c = 0; sums && c < self->channels; c++) {
        self->segments[self->oldest][c].real = sums[c].real;
        self->segments[self->oldest][c].imag = sums[c].imag;
    }
    self->middles[self->oldest] = middle;
    self->oldest = (self->oldest + 1u) % PQ_SYNCHROPHASOR_SPAN;
    self->filled = sums ? self->filled + (pq_synchrophasor_ready(self) ? 0u : 1u) : 0u;
    centre = centre_time(self, middle);
    self->step_s = pq_ticks_value(centre - self->centre.time) / self->rate_hz;
    self->centre.time = centre;

    live = self->filled >= PQ_SYNCHROPHASOR_SPAN && common_slip(self, points, &slip);
    self->measured = live && pq_synchrophasor_ready(self);
    self->centre.turns += PQ_TICKS_ONE / PQ_SYNCHROPHASOR_STEPS;
    if (self->measured) {
        self->centre.turns += pq_ticks_of(slip);
        filter(self, 1.0f / (float)PQ_SYNCHROPHASOR_STEPS + slip);
    } else {
        self->lead = self->rocof_hz_s = 0.0f;
    }
}

static void send(const pq_synchrophasor *self, float ahead_s, float grid_turns, const float *unit,
                 uint32_t flags, const pq_record_sink *sink)
{
    float values[2u + 2u * PQ_METER_MAX_CHANNELS];
    uint32_t c, nominal = self->report_in_second * self->nominal_hz % self->report_rate;
    float carried = ahead_s * (self->frequency_hz + 0.5f * ahead_s * self->rocof_hz_s);
    float turns = grid_turns + self->lead + carried - (float)nominal / (float)self->report_rate;

    values[0] = self->measured ? self->frequency_hz + ahead_s * self->rocof_hz_s : 0.0f;
    values[1] = self->rocof_hz_s;
    for (c = 0; c < self->channels; c++) {
        float magnitude = self->magnitude[c] + self->growth[c] * (ahead_s / self->step_s);

        values[2u + 2u * c] = unit[c] * pq_flush(pq_max(magnitude, 0.0f));
        values[3u + 2u * c] = PQ_TWO_PI * wrap(self->angle[c] + turns);
    }
    pq_record_send(sink, PQ_RECORD_PHASORS,
                   self->measured ? flags : flags | PQ_METER_FLAG_UNMEASURED, self->report_number,
                   self->report_number, values, 2u + 2u * self->channels);
}

void pq_synchrophasor_report(pq_synchrophasor *self, float grid_turns, const float *unit,
                             uint32_t flags, const pq_record_sink *sink)
{
    while (self->report_rate) {
        float samples = (float)self->report_in_second * self->rate_hz / (float)self->report_rate;
        pq_ticks time = self->report_second + pq_ticks_of(samples);
        float ahead_s = pq_ticks_value(time - self->centre.time) / self->rate_hz;

        if (ahead_s > 0.0f) return;
        if (sink && pq_synchrophasor_ready(self))
            send(self, ahead_s, grid_turns, unit, flags, sink);
        self->report_number++;
        if (++self->report_in_second == self->report_rate) {
            self->report_in_second = 0;
            self->report_second += pq_ticks_of(self->rate_hz);
        }
    }
}
