#include "pq_flicker.h"

#include "pq_math.h"

#define LEAST_STEP_RATE_HZ 1600.0f
#define LEAST_LEVEL 1e-4f /* the square of 1 % */
/* Makes Pinst peak at 1 for a sine of 8.8 Hz and 0.250 % on the 230 V lamp. */
#define PERCEPTIBILITY 309600.0f

/* K, then lambda and omega 1 to 4 in Hz. */
static const float LAMP_230[6] = {1.74802f, 4.05981f, 9.15494f, 2.27979f, 1.22535f, 21.9f};
static const float LAMP_120[6] = {1.6357f, 4.167375f, 9.077169f, 2.939902f, 1.394468f, 17.31512f};

typedef struct {
    float band, low;
} section_output;

/* The bilinear transform of 1 / (s^2 + damping s + 1), exact at its corner. */
static void design(pq_flicker_section *section, float corner_hz, float damping, float rate_hz)
{
    pq_rotation half = pq_sincos(0.5f * corner_hz / rate_hz);

    section->gain = half.sin / half.cos;
    section->feedback = section->gain + damping;
    section->scale = 1.0f / (1.0f + section->gain * section->feedback);
}

static float share(float time_constant_s, float rate_hz)
{
    return 1.0f / (time_constant_s * rate_hz + 0.5f);
}

void pq_flicker_init(pq_flicker *self, float rate_hz, uint32_t nominal_hz, uint32_t lamp_volts,
                     uint32_t channels)
{
    const float *lamp = lamp_volts == 230u ? LAMP_230 : LAMP_120;
    float step_hz, eye_hz = pq_sqrt(lamp[4] * lamp[5]);
    uint32_t k;

    self->channels = channels;
    self->decimation = (uint32_t)pq_max(rate_hz / LEAST_STEP_RATE_HZ, 1.0f);
    step_hz = rate_hz / (float)self->decimation;
    self->thinning = ((uint32_t)step_hz + 99u) / 100u;
    self->half_second = (uint32_t)(0.5f * step_hz);
    self->level_share = share(27.3f, step_hz);
    self->drift_share = share(1.0f / (PQ_TWO_PI * 0.05f), step_hz);
    self->memory_share = share(0.3f, step_hz);
    for (k = 0; k < 3u; k++) {
        float damping = 2.0f * pq_sincos((float)(2u * k + 1u) / 24.0f).cos;
        design(&self->section[k], 0.7f * (float)nominal_hz, damping, step_hz);
    }
    design(&self->section[3], lamp[2], 2.0f * lamp[1] / lamp[2], step_hz);
    design(&self->section[4], eye_hz, (lamp[4] + lamp[5]) / eye_hz, step_hz);
    self->lamp_gain = lamp[0];
    self->lamp_lead = eye_hz / lamp[3];
}

static inline section_output run(const pq_flicker_section *section, float *integrators, float x)
{
    float high = (x - section->feedback * integrators[0] - integrators[1]) * section->scale;
    section_output out;

    out.band = section->gain * high + integrators[0];
    out.low = section->gain * out.band + integrators[1];
    integrators[0] = pq_flush(section->gain * high + out.band);
    integrators[1] = pq_flush(section->gain * out.band + out.low);
    return out;
}

static float decimate(pq_flicker_channel *channel, float samples)
{
    float mean = (channel->rising + channel->falling) / (samples * samples);

    channel->rising = pq_flush(samples * channel->sum - channel->falling);
    channel->sum = channel->falling = 0.0f;
    return pq_flush(mean);
}

/* From the low-passed square to its relative change, less what drifts below 0.05 Hz. */
static float normalise(const pq_flicker *self, pq_flicker_channel *channel, float x)
{
    float level = channel->level;

    if (self->age < self->half_second) {
        /* Find the level quickly, and show the eye nothing of the start. */
        channel->level = pq_flush(level + 12.0f / (float)self->half_second * (x - level));
        return channel->drift = 0.0f;
    }
    channel->level = pq_flush(level + self->level_share * (x - level));
    x = x / pq_max(level, LEAST_LEVEL) - 1.0f - channel->drift;
    channel->drift = pq_flush(channel->drift + self->drift_share * x);
    return x;
}

/* Stage by stage across the channels, whose long chains of operations can then overlap. */
PQ_NOINLINE void sense(pq_flicker *self)
{
    pq_flicker_channel *channel = self->channel;
    float x[PQ_METER_MAX_CHANNELS];
    uint32_t c, k, channels = self->channels;

    PQ_EACH_CHANNEL(c, channels) x[c] = decimate(&channel[c], (float)self->decimation);
    for (k = 0; k < 3u; k++) {
        PQ_EACH_CHANNEL(c, channels)
        {
            x[c] = run(&self->section[k], channel[c].integrators[k], x[c]).low;
        }
    }
    PQ_EACH_CHANNEL(c, channels) x[c] = normalise(self, &channel[c], x[c]);
    PQ_EACH_CHANNEL(c, channels)
    {
        x[c] = self->lamp_gain * run(&self->section[3], channel[c].integrators[3], x[c]).band;
    }
    PQ_EACH_CHANNEL(c, channels)
    {
        section_output eye = run(&self->section[4], channel[c].integrators[4], x[c]);
        float seen = pq_flush(eye.low + self->lamp_lead * eye.band);
        float change = self->memory_share * (PERCEPTIBILITY * seen * seen - channel[c].pinst);

        channel[c].pinst = pq_flush(channel[c].pinst + change);
    }
}

int pq_flicker_step(pq_flicker *self, const float *sample)
{
    uint32_t c;

    PQ_EACH_CHANNEL(c, self->channels)
    {
        self->channel[c].sum += sample[c] * sample[c];
        self->channel[c].falling += self->channel[c].sum;
    }
    if (++self->samples < self->decimation) return 0;
    self->samples = 0;
    sense(self);
    if (self->age < 4u * self->half_second) {
        self->age++;
        return 0;
    }
    if (++self->steps < self->thinning) return 0;
    self->steps = 0;
    return 1;
}
