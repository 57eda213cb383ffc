#include "pq_rapid.h"

#include "pq_math.h"

void pq_rapid_init(pq_rapid *self, uint32_t nominal_hz, float threshold_pu, uint32_t channels)
{
    self->channels = channels;
    self->length = 2u * nominal_hz;
    self->threshold_pu = threshold_pu;
}

void pq_rapid_cancel(pq_rapid *self)
{
    uint32_t c;

    self->open = 0;
    for (c = 0; c < self->channels; c++) self->channel[c].fresh = self->channel[c].steady = 0;
}

static int all_steady(const pq_rapid *self)
{
    uint32_t c;

    for (c = 0; c < self->channels; c++) {
        if (!self->channel[c].steady) return 0;
    }
    return 1;
}

static float farther(float a, float b) { return pq_abs(b) > pq_abs(a) ? b : a; }

static void judge(const pq_rapid *self, pq_rapid_channel *channel, const float *recent)
{
    float low = recent[0], high = recent[0], sum = 0.0f, mean;
    float limit = self->open ? 0.5f * self->threshold_pu : self->threshold_pu;
    uint32_t k;

    for (k = 0; k < self->length; k++) {
        low = pq_min(low, recent[k]);
        high = pq_max(high, recent[k]);
        sum += recent[k];
    }
    mean = sum / (float)self->length;
    channel->steady = high - mean <= limit && mean - low <= limit;
    if (channel->steady) channel->mean = mean;
}

static void begin(pq_rapid *self, uint64_t now)
{
    uint32_t c;

    pq_rapid_cancel(self);
    self->open = 1;
    self->start = now;
    self->departure_pu = 0.0f;
    for (c = 0; c < self->channels; c++) self->channel[c].before = self->channel[c].mean;
}

static void finish(pq_rapid *self, uint64_t end, const pq_record_sink *sink)
{
    float values[2];
    uint32_t c;

    values[0] = self->departure_pu;
    values[1] = 0.0f;
    for (c = 0; c < self->channels; c++) {
        values[1] = farther(values[1], self->channel[c].mean - self->channel[c].before);
    }
    self->open = 0;
    pq_record_send(sink, PQ_RECORD_RAPID_CHANGE, 0, self->start,
                   end > self->start ? end : self->start, values, 2);
}

void pq_rapid_step(pq_rapid *self, uint32_t channel, float rms_pu, uint64_t now, uint32_t span,
                   const pq_record_sink *sink)
{
    pq_rapid_channel *own = &self->channel[channel];
    float *recent = (float *)(self + 1) + channel * self->length;
    int was_steady = all_steady(self);

    recent[own->next] = rms_pu;
    own->next = (own->next + 1u) % self->length;
    if (own->fresh < self->length) own->fresh++;
    if (own->fresh == self->length) judge(self, own, recent);
    if (was_steady && !own->steady) begin(self, now);
    if (!self->open) return;
    self->departure_pu = farther(self->departure_pu, rms_pu - own->before);
    if (all_steady(self)) finish(self, now - span, sink);
}
