#define PQ_NO_FUSION 1
#include "pq_rapid_change.h"

#include "pq_math.h"
#include "pq_slices.h"

/* Hysteresis: a change ends within this share of the threshold. */
#define END_THRESHOLD_RATIO 0.5f

PQ_SMALL void pq_rapid_change_init(pq_rapid_change *self, uint32_t nominal_hz, float threshold_pu,
                                   uint32_t channels)
{
    self->channels = channels;
    self->values_per_second = 2u * nominal_hz;
    self->threshold_pu = threshold_pu;
}

void pq_rapid_change_cancel(pq_rapid_change *self)
{
    uint32_t c;

    self->open = 0;
    for (c = 0; c < self->channels; c++) self->channel[c].count = self->channel[c].steady = 0;
}

static int all_steady(const pq_rapid_change *self)
{
    uint32_t c;

    for (c = 0; c < self->channels; c++) {
        if (!self->channel[c].steady) return 0;
    }
    return 1;
}

static float larger_in_size(float a, float b) { return pq_abs(b) > pq_abs(a) ? b : a; }

/* No RMS is negative, so these compare the bits, which a microcontroller does faster. */
typedef struct {
    pq_float_bits low, high;
} range;

PQ_INLINE void widen(range *self, float low, float high)
{
    range other = {{low}, {high}};

    self->low.bits = PQ_MIN_OF(other.low.bits, self->low.bits);
    if (other.high.bits > self->high.bits) self->high.bits = other.high.bits;
}

static void store(pq_rapid_change_run *run, uint32_t place, float rms_pu)
{
    range found = {{rms_pu}, {rms_pu}};
    uint32_t k;

    run->rms_pu[place] = rms_pu;
    PQ_UNROLL16
    for (k = 0; k < PQ_RAPID_CHANGE_RUN_VALUES; k++) widen(&found, run->rms_pu[k], run->rms_pu[k]);
    run->low_pu = found.low.value;
    run->high_pu = found.high.value;
}

static void update_steady(const pq_rapid_change *self, pq_rapid_change_channel *channel,
                          const pq_rapid_change_run *run, const pq_rapid_change_run *end)
{
    range found = {{run->low_pu}, {run->high_pu}};
    float limit = self->open ? END_THRESHOLD_RATIO * self->threshold_pu : self->threshold_pu;
    float sum = 0.0f, mean;
    uint32_t k;

    for (; run != end; run++) {
        widen(&found, run->low_pu, run->high_pu);
        PQ_UNROLL16
        for (k = 0; k < PQ_RAPID_CHANGE_RUN_VALUES; k++) sum += run->rms_pu[k];
    }
    mean = sum / (float)self->values_per_second;
    channel->steady = found.high.value - mean <= limit && mean - found.low.value <= limit;
    if (channel->steady) channel->mean_pu = mean;
}

static void begin_change(pq_rapid_change *self, uint64_t now)
{
    uint32_t c;

    pq_rapid_change_cancel(self);
    self->open = 1;
    self->start = now;
    self->departure_pu = 0.0f;
    for (c = 0; c < self->channels; c++) self->channel[c].mean_before_pu = self->channel[c].mean_pu;
}

static void end_change(pq_rapid_change *self, uint64_t end, const pq_record_sink *sink)
{
    float values[PQ_RAPID_CHANGE_VALUES];
    uint32_t c;

    values[0] = self->departure_pu;
    values[1] = 0.0f;
    for (c = 0; c < self->channels; c++) {
        values[1] =
            larger_in_size(values[1], self->channel[c].mean_pu - self->channel[c].mean_before_pu);
    }
    self->open = 0;
    pq_record_send(sink, PQ_RECORD_RAPID_CHANGE, 0, self->start,
                   end > self->start ? end : self->start, values, PQ_RAPID_CHANGE_VALUES);
}

void pq_rapid_change_step(pq_rapid_change *self, uint32_t channel, float rms_pu, uint64_t now,
                          uint32_t span_samples, const pq_record_sink *sink)
{
    pq_rapid_change_channel *own = &self->channel[channel];
    uint32_t runs = self->values_per_second / PQ_RAPID_CHANGE_RUN_VALUES;
    pq_rapid_change_run *recent = (pq_rapid_change_run *)(self + 1) + channel * runs;
    int was_steady = all_steady(self);

    store(recent + own->next / PQ_RAPID_CHANGE_RUN_VALUES, own->next % PQ_RAPID_CHANGE_RUN_VALUES,
          rms_pu);
    own->next = (own->next + 1u) % self->values_per_second;
    if (own->count < self->values_per_second) own->count++;
    if (own->count == self->values_per_second) update_steady(self, own, recent, recent + runs);
    if (was_steady && !own->steady) begin_change(self, now);
    if (!self->open) return;
    self->departure_pu = larger_in_size(self->departure_pu, rms_pu - own->mean_before_pu);
    if (all_steady(self)) end_change(self, now - span_samples, sink);
}
