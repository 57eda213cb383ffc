/* The front end's work on each sample. */
#define PQ_NO_FUSION 1
#include "pq_adc_internal.h"
#include "pq_math.h"

/* Times the largest gain, and what the filters may add, this is still far under PQ_ADC_MISSING. */
#define LARGEST_SAMPLE 1e18f

static float *delay_line(pq_adc *self) { return (void *)(pq_adc_channels(self) + self->channels); }

/* A channel's count less its bias, or PQ_ADC_MISSING. */
PQ_INLINE float read_word(const pq_adc *self, const pq_adc_channel *channel, const void *frame,
                          uint32_t *is_clipped)
{
    uint32_t word, level;
    float count;

    if (self->word == PQ_ADC_FLOAT32) {
        count = ((const float *)frame)[channel->slot];
        return pq_abs(count) <= LARGEST_SAMPLE ? pq_flush(count - channel->bias) : PQ_ADC_MISSING;
    }
    word = pq_adc_word_bytes(self->word) == 2u ? ((const uint16_t *)frame)[channel->slot]
                                               : ((const uint32_t *)frame)[channel->slot];
    /* With its sign bit turned over, a signed count runs from 0 to `mask` too. */
    level = (word >> self->shift & self->mask) ^ self->sign_bit;
    *is_clipped = level <= self->rail_margin || level >= self->mask - self->rail_margin;
    count = level >= self->sign_bit ? (float)(level - self->sign_bit)
                                    : -(float)(self->sign_bit - level);
    return count - channel->bias;
}

/* As if the first frame had always been there, so that the filter starts without a step. */
PQ_NOINLINE void start(pq_adc *self, const void *frame)
{
    for (uint32_t c = 0; c < self->channels; c++) {
        pq_adc_channel *channel = &pq_adc_channels(self)[c];
        uint32_t is_clipped;
        const float value = read_word(self, channel, frame, &is_clipped);

        for (uint32_t row = 0; row < self->line_rows; row++)
            delay_line(self)[row * self->channels + c] = value;
        if (value == PQ_ADC_MISSING) channel->missing = UINT32_MAX;
        for (uint32_t k = 0; k <= self->order && !channel->missing; k++)
            channel->input[k] = channel->output[k] = value;
    }
    self->has_started = 1;
}

/* What the filter takes for a missing input: the wave's slope for one sample, then its level. */
static float stand_in(const pq_adc_channel *channel, uint32_t order)
{
    if (!order || channel->missing & 1u) return channel->input[0];
    return pq_clamp(pq_flush(channel->input[0] + (channel->input[0] - channel->input[1])),
                    -LARGEST_SAMPLE, LARGEST_SAMPLE);
}

/* The all-pass filter, in direct form. With a constant order its loops unroll. */
PQ_INLINE float all_pass(pq_adc_channel *channel, const uint32_t order, float value)
{
    float input[PQ_ADC_MAX_SKEW_ORDER + 1], output[PQ_ADC_MAX_SKEW_ORDER + 1], sum;

    input[0] = value;
    PQ_UNROLL4
    for (uint32_t k = 0; k < order; k++) {
        input[k + 1u] = channel->input[k];
        output[k + 1u] = channel->output[k];
    }
    sum = input[order];
    PQ_UNROLL4
    for (uint32_t k = 1; k <= order; k++)
        sum += channel->coefficient[k - 1u] * (input[order - k] - output[k]);
    output[0] = pq_flush(sum);
    PQ_UNROLL
    for (uint32_t k = 0; k <= order; k++) {
        channel->input[k] = input[k];
        channel->output[k] = output[k];
    }
    return output[0];
}

PQ_INLINE float delayed(pq_adc_channel *channel, uint32_t order, float value)
{
    if (order == 2) return all_pass(channel, 2, value);
    if (order == 0) return all_pass(channel, 0, value);
    if (order == 1) return all_pass(channel, 1, value);
    return order == 3 ? all_pass(channel, 3, value) : all_pass(channel, 4, value);
}

PQ_INLINE float lagged(pq_adc_channel *channel, float leak, float value, float previous)
{
    if (channel->integral_gain == 0.0f) return value;
    channel->integral =
        pq_flush((channel->integral - leak * channel->integral) + (value + previous));
    return pq_flush(value + channel->integral_gain * channel->integral);
}

/* A sample that is missing, or that comes soon after one. */
PQ_NOINLINE float corrected_near_gap(const pq_adc *self, pq_adc_channel *channel, float value)
{
    const uint32_t is_missing = value == PQ_ADC_MISSING, order = self->order;
    const float previous = channel->output[0];

    if (is_missing) value = stand_in(channel, order);
    channel->missing = channel->missing << 1 | is_missing;
    value = delayed(channel, order, value);
    if (channel->missing & channel->missing >> 1 & (channel->settling_mask | 1u << order))
        return PQ_ADC_MISSING;
    value = lagged(channel, self->leak, value, previous);
    return channel->missing >> order & 1u ? PQ_ADC_MISSING : channel->gain * value;
}

PQ_INLINE float corrected(const pq_adc *self, pq_adc_channel *channel, float value)
{
    const float previous = channel->output[0];

    if (PQ_RARE(channel->missing || value == PQ_ADC_MISSING))
        return corrected_near_gap(self, channel, value);
    value = delayed(channel, self->order, value);
    return channel->gain * lagged(channel, self->leak, value, previous);
}

/* Stores the first `width` channels of each frame, and returns the frame after the last. */
static const void *convert(pq_adc *self, const void *frames, size_t count, float *samples,
                           uint32_t width, uint8_t *clipped)
{
    const uint32_t channels = self->channels, line_values = self->line_rows * channels;
    const size_t frame_bytes = self->stride * pq_adc_word_bytes(self->word);
    const unsigned char *frame = frames;
    float *const line = delay_line(self);

    if (PQ_RARE(!self->has_started) && count) start(self, frame);
    for (; count; count--, frame += frame_bytes) {
        pq_adc_channel *channel = pq_adc_channels(self);
        uint32_t at = self->line_at * channels;

        for (uint32_t c = 0; c < channels; c++, channel++, at++) {
            const uint32_t back = channel->whole_delay * channels;
            uint32_t is_clipped = 0;
            float value = line[at] = read_word(self, channel, frame, &is_clipped);

            if (PQ_RARE(is_clipped)) self->clipped |= 1u << c;
            if (clipped) *clipped++ = (uint8_t)is_clipped;
            if (back) value = line[at < back ? at + line_values - back : at - back];
            value = corrected(self, channel, value);
            if (c < width) *samples++ = value;
        }
        for (uint32_t c = channels; c < width; c++) *samples++ = PQ_ADC_MISSING;
        if (++self->line_at == self->line_rows) self->line_at = 0;
    }
    return frame;
}

void pq_adc_process(pq_adc *self, const void *frames, size_t count, const pq_adc_output *out)
{
    float *samples = out ? out->samples : NULL;

    convert(self, frames, count, samples, samples ? self->channels : 0, out ? out->clipped : NULL);
}

size_t pq_adc_next_run(pq_adc *self, const void **frames, size_t *count, float *samples,
                       uint32_t width)
{
    const size_t run = *count < PQ_ADC_RUN_FRAMES ? *count : PQ_ADC_RUN_FRAMES;

    *frames = convert(self, *frames, run, samples, width, NULL);
    *count -= run;
    return run;
}

uint32_t pq_adc_take_clipped(pq_adc *self)
{
    const uint32_t clipped = self->clipped;

    self->clipped = 0;
    return clipped;
}

uint32_t pq_adc_latency(const pq_adc *self) { return self->latency; }
