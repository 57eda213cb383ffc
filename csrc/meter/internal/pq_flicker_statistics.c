#define PQ_NO_FUSION 1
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
#define MAX_PINST_COUNT 0xFFFFu /* only an interval whose clock is set back has more */
#define LEVELS 15u
#define CLASS_WORK 20u /* of one that is not empty; see pq_slices.h */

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

void pq_flicker_statistics_init(pq_flicker_statistics *self, uint32_t channels, uint32_t min_count)
{
    self->min_count = min_count;
    self->channels = channels;
}

void pq_flicker_statistics_count(pq_flicker_statistics *self, const float *pinst)
{
    uint32_t c;

    if (self->pinst_count == MAX_PINST_COUNT) return;
    for (c = 0; c < self->channels; c++) {
        pq_float_bits word;

        word.value = pq_clamp(pinst[c], MIN_PINST, MAX_PINST);
        counts(self, c)[(word.bits >> CLASS_SHIFT) - FIRST_CLASS]++;
    }
    self->pinst_count++;
}

void pq_flicker_statistics_hold(pq_flicker_statistics *self, const float *pinst)
{
    uint32_t c;

    PQ_EACH_CHANNEL(c, self->channels) self->held[c] = pinst[c];
    self->has_held = 1;
}

/* The lower edge of a class. The lowest class reaches down to zero. */
static float class_edge(uint32_t index)
{
    pq_float_bits word;

    word.bits = index ? (index + FIRST_CLASS) << CLASS_SHIFT : 0u;
    return word.value;
}

/* Adds the levels that lie in these classes to Pst, and empties them for the next interval. It
 * works down from the top, and interpolates each level within the class that holds it. */
static void scan_classes(pq_flicker_statistics *self, uint16_t *classes, pq_slice from_top)
{
    float one_percent = 0.01f * (float)self->pinst_count, above = self->above;
    uint32_t index = PQ_PINST_CLASSES - from_top.first, level = self->level;

    while (index-- > PQ_PINST_CLASSES - from_top.end) {
        float in_class = (float)classes[index];

        if (!classes[index]) continue;
        for (; level < LEVELS && above + in_class >= EXCEEDED_PERCENT[level] * one_percent;
             level++) {
            float top = class_edge(index + 1u);
            float depth = (EXCEEDED_PERCENT[level] * one_percent - above) / in_class;
            self->pst_squared += LEVEL_WEIGHT[level] * (top - depth * (top - class_edge(index)));
        }
        above += in_class;
        classes[index] = 0;
    }
    self->above = above;
    self->level = level;
}

static uint32_t is_measured(const pq_flicker_statistics *self)
{
    return self->pinst_count + 1u >= self->min_count; /* one may wait for the next interval */
}

/* Plt is the cube root of the mean cube of Pst. */
static void end_scan(pq_flicker_statistics *self, uint32_t c, int ends_two_hours)
{
    uint32_t count = self->pst_count + is_measured(self);
    float pst = is_measured(self) ? pq_sqrt(self->pst_squared) : 0.0f;

    self->pst[c] = pst;
    self->pst_cube_sum[c] += pst * pst * pst;
    self->pst_squared = self->above = 0.0f;
    self->level = 0;
    if (!ends_two_hours) return;
    self->plt[c] = count ? pq_exp(pq_log(self->pst_cube_sum[c] / (float)count) / 3.0f) : 0.0f;
    self->pst_cube_sum[c] = 0.0f;
}

uint32_t pq_flicker_statistics_work(const pq_flicker_statistics *self)
{
    return self->channels * PQ_PINST_CLASSES * CLASS_WORK;
}

void pq_flicker_statistics_prepare(pq_flicker_statistics *self, int ends_two_hours,
                                   uint32_t *budget)
{
    while (self->scan.stage < self->channels && *budget) {
        uint32_t c = self->scan.stage;

        scan_classes(self, counts(self, c),
                     pq_take_slice(&self->scan, PQ_PINST_CLASSES, CLASS_WORK, budget));
        if (self->scan.stage != c) end_scan(self, c, ends_two_hours);
    }
}

PQ_SMALL void pq_flicker_statistics_end_interval(pq_flicker_statistics *self, uint64_t end,
                                                 uint32_t flags, const pq_record_sink *sink)
{
    pq_record_send(sink, PQ_RECORD_PST, flags | (is_measured(self) ? 0u : PQ_METER_FLAG_UNMEASURED),
                   self->pst_start, end, self->pst, self->channels);
    self->pst_start = end;
    self->pst_count += is_measured(self);
    self->plt_flags |= flags;
    self->pinst_count = self->scan.stage = 0;
    if (self->has_held) pq_flicker_statistics_count(self, self->held);
    self->has_held = 0;
}

PQ_SMALL void pq_flicker_statistics_end_two_hours(pq_flicker_statistics *self,
                                                  const pq_record_sink *sink)
{
    pq_record_send(sink, PQ_RECORD_PLT,
                   self->plt_flags | (self->pst_count ? 0u : PQ_METER_FLAG_UNMEASURED),
                   self->plt_start, self->pst_start, self->plt, self->channels);
    self->plt_start = self->pst_start;
    self->pst_count = self->plt_flags = 0;
}
