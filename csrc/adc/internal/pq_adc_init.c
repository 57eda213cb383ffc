/* The front end's set-up: its checks, and the design of its two filters. */
#define PQ_NO_FUSION 1
#include "pq_adc_internal.h"
#include "pq_limits.h"
#include "pq_math.h"

#define MAX_STRIDE 256u
#define MIN_BITS 2u
#define MIN_GAIN 1e-12f
#define MAX_GAIN 1e12f
#define MAX_SKEW_CYCLES 0.125f
#define MAX_LEAD_DEG 10.0f
#define DEFAULT_SKEW_ORDER 2u
/* The all-pass filter's order is at most the samples in a cycle over this. With more, its latency
 * is so much of a cycle that the held first frame looks like a transient. */
#define CYCLE_SAMPLES_PER_ORDER 8.0f
/* Longer undoes a transformer more exactly, and multiplies DC by more. With this, a lead of 1.5
 * degrees leaves the harmonics 0.08 % low. */
#define INTEGRAL_CYCLES 5.0f
/* No pole of the all-pass filter is beyond 0.6, so a step's ringing is under 1 % after these. */
#define SETTLING_SAMPLES 8u

static uint32_t word_bits(const pq_adc_config *config)
{
    return 8u * pq_adc_word_bytes(config->word);
}

static uint32_t count_bits(const pq_adc_config *config)
{
    return config->bits ? config->bits : word_bits(config) - config->shift;
}

static pq_status check_frame(const pq_adc_config *config)
{
    if (config->word > PQ_ADC_UINT32 || config->shift >= word_bits(config)) return PQ_ERROR_WORD;
    if (config->word == PQ_ADC_FLOAT32 && (config->bits || config->shift || config->rail_margin))
        return PQ_ERROR_WORD;
    if (count_bits(config) < MIN_BITS || count_bits(config) > word_bits(config) - config->shift)
        return PQ_ERROR_WORD;
    if (config->rail_margin >> (count_bits(config) - MIN_BITS)) return PQ_ERROR_THRESHOLD;
    if (config->stride > MAX_STRIDE) return PQ_ERROR_SLOT;
    for (uint32_t c = 0; c < config->channels; c++) {
        if (config->channel[c].slot >= config->stride) return PQ_ERROR_SLOT;
        for (uint32_t other = 0; other < c; other++) {
            if (config->channel[other].slot == config->channel[c].slot) return PQ_ERROR_SLOT;
        }
    }
    return PQ_OK;
}

static pq_status check(const pq_adc_config *config)
{
    pq_status status = config ? pq_check_rate(config->rate_hz, config->nominal_hz) : PQ_ERROR_NULL;

    if (status != PQ_OK) return status;
    if (config->channels < 1 || config->channels > PQ_ADC_MAX_CHANNELS) return PQ_ERROR_CHANNELS;
    if (config->skew_order > PQ_ADC_MAX_SKEW_ORDER) return PQ_ERROR_PHASE;
    for (uint32_t c = 0; c < config->channels; c++) {
        const pq_adc_channel_config *one = &config->channel[c];

        if (!pq_within(pq_abs(one->gain), MIN_GAIN, MAX_GAIN)) return PQ_ERROR_GAIN;
        if (!pq_within(one->bias, -PQ_MAX_OFFSET, PQ_MAX_OFFSET)) return PQ_ERROR_OFFSET;
        if (!pq_within(one->skew_s * config->nominal_hz, -MAX_SKEW_CYCLES, MAX_SKEW_CYCLES) ||
            !pq_within(one->lead_deg, -MAX_LEAD_DEG, MAX_LEAD_DEG))
            return PQ_ERROR_PHASE;
    }
    return check_frame(config);
}

static float skew_samples(const pq_adc_config *config, uint32_t c)
{
    return pq_flush(config->channel[c].skew_s) * config->rate_hz;
}

static int32_t whole_skew(const pq_adc_config *config, uint32_t c)
{
    return (int32_t)pq_round(skew_samples(config, c));
}

/* From -0.5 to 0.5 samples. */
static float fractional_skew(const pq_adc_config *config, uint32_t c)
{
    return skew_samples(config, c) - pq_round(skew_samples(config, c));
}

/* The whole samples of the greatest skew times `sign`, or 0 if none has that sign. */
static int32_t furthest_skew(const pq_adc_config *config, int32_t sign)
{
    int32_t furthest = 0;

    for (uint32_t c = 0; c < config->channels; c++) {
        if (sign * whole_skew(config, c) > furthest) furthest = sign * whole_skew(config, c);
    }
    return furthest;
}

static uint32_t line_rows(const pq_adc_config *config)
{
    return (uint32_t)(1 + furthest_skew(config, 1) + furthest_skew(config, -1));
}

static uint32_t filter_order(const pq_adc_config *config)
{
    const uint32_t wanted = config->skew_order ? config->skew_order : DEFAULT_SKEW_ORDER;
    const uint32_t most =
        (uint32_t)pq_max(config->rate_hz / config->nominal_hz / CYCLE_SAMPLES_PER_ORDER, 1.0f);

    for (uint32_t c = 0; c < config->channels; c++) {
        if (fractional_skew(config, c) != 0.0f) return wanted < most ? wanted : most;
    }
    return 0;
}

/* The all-pass filter that delays by `order` + `fraction` samples. These are Thiran's coefficients,
 * with each factor x replaced by sin(x w / 2), where w is a sample's angle. That moves the points
 * at which the delay is exact from 0 Hz to the first `order` harmonics. */
static void design_delay(pq_adc_channel *channel, uint32_t order, float fraction, float half_turns)
{
    float coefficient = 1.0f;

    for (uint32_t k = 0; k < order; k++) {
        const float binomial = pq_sincos((float)(order - k) * half_turns).sin /
                               pq_sincos((float)(k + 1u) * half_turns).sin;
        const float ratio = pq_sincos((fraction + (float)k) * half_turns).sin /
                            pq_sincos((fraction + (float)(order + k + 1u)) * half_turns).sin;

        coefficient = pq_flush(-coefficient * binomial * ratio);
        channel->coefficient[k] = coefficient;
    }
    if (fraction != 0.0f) channel->settling_mask = ((1u << SETTLING_SAMPLES) - 1u) << order;
}

/* At the nominal frequency the integral is (in_phase - j behind) times the wave. Enough of it is
 * added to lag by the lead, and the gain takes back what that adds to the size. */
static void design_lag(pq_adc_channel *channel, float lead_deg, float leak, float half_turns)
{
    const pq_rotation half = pq_sincos(half_turns), lead = pq_sincos(pq_flush(lead_deg) / 360.0f);
    const float real = leak * half.cos, imag = (2.0f - leak) * half.sin;
    const float scale = 2.0f * half.cos / (real * real + imag * imag);
    const float in_phase = scale * real, behind = scale * imag;

    channel->integral_gain = pq_flush(lead.sin / (behind * lead.cos - in_phase * lead.sin));
    channel->gain *= lead.cos / (1.0f + channel->integral_gain * in_phase);
}

size_t pq_adc_bytes(const pq_adc_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_ALIGN(sizeof(pq_adc) + config->channels * (sizeof(pq_adc_channel) +
                                                         line_rows(config) * sizeof(float)));
}

PQ_SMALL pq_status pq_adc_init(pq_adc *self, size_t bytes, const pq_adc_config *config)
{
    pq_status status = check(config);
    float half_turns;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_adc_bytes(config));
    if (status != PQ_OK) return status;
    half_turns = 0.5f * config->nominal_hz / config->rate_hz;
    self->channels = config->channels;
    self->word = config->word;
    self->stride = config->stride;
    self->shift = config->shift;
    self->mask = UINT32_MAX >> (32u - count_bits(config));
    if (config->word == PQ_ADC_INT16 || config->word == PQ_ADC_INT32)
        self->sign_bit = self->mask / 2u + 1u;
    self->rail_margin = config->rail_margin;
    self->order = filter_order(config);
    self->latency = self->order + (uint32_t)furthest_skew(config, -1);
    self->line_rows = line_rows(config);
    self->leak = 2.0f * half_turns / INTEGRAL_CYCLES;
    for (uint32_t c = 0; c < config->channels; c++) {
        pq_adc_channel *channel = &pq_adc_channels(self)[c];

        channel->slot = config->channel[c].slot;
        channel->whole_delay = (uint32_t)(whole_skew(config, c) + furthest_skew(config, -1));
        channel->gain = config->channel[c].gain;
        channel->bias = pq_flush(config->channel[c].bias);
        design_delay(channel, self->order, fractional_skew(config, c), half_turns);
        design_lag(channel, config->channel[c].lead_deg, self->leak, half_turns);
    }
    return PQ_OK;
}
