#include "pq_severity.h"

#include "pq_math.h"

#define CLASS_SHIFT 18u                 /* keeps the exponent and five bits */
#define FIRST_CLASS ((127u - 12u) << 5) /* 2^-12 */
#define LEVELS 15u

/* The percentage of the time for which each level is exceeded, and its weight in Pst squared. */
static const float EXCEEDED[LEVELS] = {0.1f, 0.7f,  1.0f,  1.5f,  2.2f,  3.0f,  4.0f, 6.0f,
                                       8.0f, 10.0f, 13.0f, 17.0f, 30.0f, 50.0f, 80.0f};
static const float WEIGHT[LEVELS] = {0.0314f, 0.0175f, 0.0175f,       0.0175f,       0.0219f,
                                     0.0219f, 0.0219f, 0.056f,        0.056f,        0.056f,
                                     0.056f,  0.056f,  0.0266666667f, 0.0266666667f, 0.0266666667f};

static uint16_t *counts(pq_severity *self, uint32_t channel)
{
    return (uint16_t *)(self + 1) + channel * PQ_SEVERITY_CLASSES;
}

void pq_severity_init(pq_severity *self, uint32_t channels) { self->channels = channels; }

void pq_severity_count(pq_severity *self, const float *pinst)
{
    uint32_t c;

    for (c = 0; c < self->channels; c++) {
        pq_float_bits word;

        word.value = pq_clamp(pinst[c], 1.0f / 4096.0f, 65535.0f);
        counts(self, c)[(word.bits >> CLASS_SHIFT) - FIRST_CLASS]++;
    }
    self->count++;
}

/* The lowest class reaches down to zero. */
static float class_floor(uint32_t index)
{
    pq_float_bits word;

    word.bits = index ? (index + FIRST_CLASS) << CLASS_SHIFT : 0u;
    return word.value;
}

/* Empties the classes from the top, and interpolates each level within the class that holds it. */
static float drain(uint16_t *classes, uint32_t total)
{
    float square = 0.0f, above = 0.0f, percent = 0.01f * (float)total;
    uint32_t index = PQ_SEVERITY_CLASSES, level = 0;

    while (index--) {
        float held = (float)classes[index];

        if (!classes[index]) continue;
        for (; level < LEVELS && above + held >= EXCEEDED[level] * percent; level++) {
            float top = class_floor(index + 1u), depth = (EXCEEDED[level] * percent - above) / held;
            square += WEIGHT[level] * (top - depth * (top - class_floor(index)));
        }
        above += held;
        classes[index] = 0;
    }
    return pq_sqrt(square);
}

static void end_long_interval(pq_severity *self, uint64_t end, const pq_record_sink *sink)
{
    float plt[PQ_METER_MAX_CHANNELS];
    uint32_t c, count = self->long_count;

    for (c = 0; c < self->channels; c++) {
        plt[c] = count ? pq_exp(pq_log(self->cubes[c] / (float)count) / 3.0f) : 0.0f;
        self->cubes[c] = 0.0f;
    }
    pq_record_send(sink, PQ_RECORD_PLT, self->long_flags | (count ? 0u : PQ_METER_FLAG_UNMEASURED),
                   self->long_start, end, plt, self->channels);
    self->long_start = end;
    self->long_count = self->long_flags = 0;
}

void pq_severity_end_interval(pq_severity *self, uint64_t end, uint32_t flags, uint32_t least,
                              int twelfth, const pq_record_sink *sink)
{
    float pst[PQ_METER_MAX_CHANNELS];
    uint32_t c, measured = self->count >= least;

    for (c = 0; c < self->channels; c++) {
        pst[c] = (float)measured * drain(counts(self, c), self->count);
        self->cubes[c] += pst[c] * pst[c] * pst[c];
    }
    pq_record_send(sink, PQ_RECORD_PST, measured ? flags : flags | PQ_METER_FLAG_UNMEASURED,
                   self->start, end, pst, self->channels);
    self->start = end;
    self->count = 0;
    self->long_count += measured;
    self->long_flags |= flags;
    if (twelfth) end_long_interval(self, end, sink);
}
