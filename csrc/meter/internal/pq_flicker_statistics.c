#include "pq_flicker_statistics.h"

#include "pq_math.h"

#define FLOAT_FRACTION_BITS 23u
#define FLOAT_EXPONENT_BIAS 127u
/* A float's bits, shifted right by CLASS_SHIFT, less FIRST_CLASS, are the index of its class. */
#define CLASS_SHIFT (FLOAT_FRACTION_BITS - PQ_PINST_CLASS_BITS)
#define FIRST_CLASS ((FLOAT_EXPONENT_BIAS - PQ_PINST_OCTAVES_BELOW_ONE) << PQ_PINST_CLASS_BITS)
/* A value in the lowest class, and one in the highest. */
#define MIN_PINST (1.0f / (float)(1ul << PQ_PINST_OCTAVES_BELOW_ONE))
#define MAX_PINST ((float)(1ul << PQ_PINST_OCTAVES_ABOVE_ONE) - 1.0f)
#define LEVELS 15u

/* Pst^2 = 0.0314 P0.1 + 0.0525 P1s + 0.0657 P3s + 0.28 P10s + 0.08 P50s, where Px is the level that
 * Pinst exceeds for x % of the time, and a smoothed Pxs is the mean of three or five levels around
 * it. These are all those levels, and the weight that each has in the sum. */
static const float EXCEEDED_PERCENT[LEVELS] = {0.1f, 0.7f,  1.0f,  1.5f,  2.2f,  3.0f,  4.0f, 6.0f,
                                               8.0f, 10.0f, 13.0f, 17.0f, 30.0f, 50.0f, 80.0f};
static const float LEVEL_WEIGHT[LEVELS] = {
    0.0314f, 0.0175f, 0.0175f, 0.0175f, 0.0219f,       0.0219f,       0.0219f,      0.056f,
    0.056f,  0.056f,  0.056f,  0.056f,  0.0266666667f, 0.0266666667f, 0.0266666667f};

static uint16_t *counts(pq_flicker_statistics *self, uint32_t channel)
{
    return (uint16_t *)(self + 1) + channel * PQ_PINST_CLASSES;
}

void pq_flicker_statistics_init(pq_flicker_statistics *self, uint32_t channels)
{
    self->channels = channels;
}

void pq_flicker_statistics_count(pq_flicker_statistics *self, const float *pinst)
{
    uint32_t c;

    for (c = 0; c < self->channels; c++) {
        pq_float_bits word;

        word.value = pq_clamp(pinst[c], MIN_PINST, MAX_PINST);
        counts(self, c)[(word.bits >> CLASS_SHIFT) - FIRST_CLASS]++;
    }
    self->pinst_count++;
}

/* The lower edge of a class. The lowest class reaches down to zero. */
static float class_edge(uint32_t index)
{
    pq_float_bits word;

    word.bits = index ? (index + FIRST_CLASS) << CLASS_SHIFT : 0u;
    return word.value;
}

/* Returns Pst, and empties the classes for the next interval. It works down from the top, and
 * interpolates each level within the class that holds it. */
static float take_pst(uint16_t *classes, uint32_t total)
{
    float pst_squared = 0.0f, above = 0.0f, one_percent = 0.01f * (float)total;
    uint32_t index = PQ_PINST_CLASSES, level = 0;

    while (index--) {
        float in_class = (float)classes[index];

        if (!classes[index]) continue;
        for (; level < LEVELS && above + in_class >= EXCEEDED_PERCENT[level] * one_percent;
             level++) {
            float top = class_edge(index + 1u),
                  depth = (EXCEEDED_PERCENT[level] * one_percent - above) / in_class;
            pst_squared += LEVEL_WEIGHT[level] * (top - depth * (top - class_edge(index)));
        }
        above += in_class;
        classes[index] = 0;
    }
    return pq_sqrt(pst_squared);
}

/* Sends Plt, the cube root of the mean cube of Pst. */
static void send_plt(pq_flicker_statistics *self, uint64_t end, const pq_record_sink *sink)
{
    float plt[PQ_METER_MAX_CHANNELS];
    uint32_t c, count = self->pst_count;

    for (c = 0; c < self->channels; c++) {
        plt[c] = count ? pq_exp(pq_log(self->pst_cube_sum[c] / (float)count) / 3.0f) : 0.0f;
        self->pst_cube_sum[c] = 0.0f;
    }
    pq_record_send(sink, PQ_RECORD_PLT, self->plt_flags | (count ? 0u : PQ_METER_FLAG_UNMEASURED),
                   self->plt_start, end, plt, self->channels);
    self->plt_start = end;
    self->pst_count = self->plt_flags = 0;
}

void pq_flicker_statistics_end_interval(pq_flicker_statistics *self, uint64_t end, uint32_t flags,
                                        uint32_t min_count, int ends_two_hours,
                                        const pq_record_sink *sink)
{
    float pst[PQ_METER_MAX_CHANNELS];
    uint32_t c, measured = self->pinst_count >= min_count;

    for (c = 0; c < self->channels; c++) {
        pst[c] = (float)measured * take_pst(counts(self, c), self->pinst_count);
        self->pst_cube_sum[c] += pst[c] * pst[c] * pst[c];
    }
    pq_record_send(sink, PQ_RECORD_PST, measured ? flags : flags | PQ_METER_FLAG_UNMEASURED,
                   self->pst_start, end, pst, self->channels);
    self->pst_start = end;
    self->pinst_count = 0;
    self->pst_count += measured;
    self->plt_flags |= flags;
    if (ends_two_hours) send_plt(self, end, sink);
}
