#define PQ_NO_FUSION 1
#include "pq_rms_events.h"

/* A first window whose mean is over this holds a bias. A wave 20 % off its nominal frequency, to
 * which that window is not yet fitted, gives up to 0.33. */
#define FIRST_MEAN_BIAS_PU 0.35f
/* A standing DC over the first is an ADC's bias, until it falls under the second. No supply holds
 * so much, and less moves the RMS by under 0.1 %. */
#define BIAS_ON_PU 0.04f
#define BIAS_OFF_PU 0.03f

/* The length of the measured cycle. */
static float cycle_samples(const pq_resampling_clock *clock)
{
    return clock->phasor.rate_hz / clock->lock.clock_hz;
}

PQ_SMALL pq_status pq_rms_events_init(pq_rms_events *self, const pq_events_config *thresholds,
                                      float rapid_pu, int find_offset,
                                      const pq_resampling_clock *clock)
{
    uint32_t c, channels = clock->phasor.channels;

    for (c = 0; c < channels; c++) pq_rms_init(&self->rms[c], cycle_samples(clock), 1.0f, 0);
    self->finds_bias = find_offset != 0;
    pq_rapid_change_init(&self->rapid_change, clock->phasor.nominal_hz, rapid_pu, channels);
    return pq_events_init(&self->events, thresholds, channels);
}

static void send_event(const pq_event *event, const pq_record_sink *sink)
{
    float values[PQ_VOLTAGE_EVENT_VALUES];

    values[0] = (float)event->type;
    values[1] = (float)event->channels;
    values[2] = event->extreme_pu;
    pq_record_send(sink, PQ_RECORD_VOLTAGE_EVENT, PQ_METER_FLAG_EVENT, event->start, event->end,
                   values, PQ_VOLTAGE_EVENT_VALUES);
}

/* Takes a channel's bias from its latest window. Returns 0 if that window's RMS is void, as it held
 * a bias that nobody knew of. */
PQ_SMALL PQ_NOINLINE int find_bias(pq_rms_events *self, uint32_t c, pq_resampling_clock *clock)
{
    pq_rms *rms = &self->rms[c];
    const float mean = rms->window_mean;
    const int is_void = !(self->measured_channels >> c & 1u) && pq_abs(mean) > FIRST_MEAN_BIAS_PU;

    self->measured_channels |= 1u << c;
    if (is_void) {
        pq_rms_init(rms, cycle_samples(clock), 1.0f, 1);
        rms->offset = mean;
    }
    clock->bias[c] = pq_abs(rms->offset) > (clock->bias[c] != 0.0f ? BIAS_OFF_PU : BIAS_ON_PU)
                         ? rms->offset
                         : 0.0f;
    if (is_void) pq_resampling_clock_apply_bias(clock); /* before it can mislead the flickermeter */
    return !is_void;
}

PQ_SMALL PQ_NOINLINE void end_half_cycle(pq_rms_events *self, uint32_t c,
                                         pq_resampling_clock *clock, const pq_record_sink *sink)
{
    /* The window's edges follow the fundamental's zero crossings only while it is measured. */
    int steer = clock->phasor.measured && clock->phasor.magnitude_pu[c] >= PQ_SYNCHROPHASOR_MIN_PU;
    float cycle = cycle_samples(clock);
    float span_samples = 0.5f * cycle * (float)(self->rapid_change.values_per_second - 1u);
    uint32_t type, ended;
    const int has_value = pq_rms_close(&self->rms[c], &self->events, cycle);

    if (steer) pq_rms_steer(&self->rms[c], cycle, pq_resampling_clock_phase(clock, c));
    if (!has_value || (self->finds_bias && !find_bias(self, c, clock))) return;
    ended = pq_events_update(&self->events, c, self->rms[c].value, clock->samples);
    for (type = PQ_SAG; type <= PQ_INTERRUPTION; type++) {
        if (ended >> type & 1u) send_event(&self->events.event[type], sink);
    }
    if (self->events.open) {
        pq_rapid_change_cancel(&self->rapid_change);
    } else {
        pq_rapid_change_step(&self->rapid_change, c, self->rms[c].value, clock->samples,
                             (uint32_t)span_samples, sink);
    }
}

uint32_t pq_rms_events_step(pq_rms_events *self, const float *sample, pq_resampling_clock *clock,
                            uint32_t *budget, const pq_record_sink *sink)
{
    uint32_t c, channels = self->events.channels;

    if (clock->in_gap) {
        pq_rapid_change_cancel(&self->rapid_change);
        PQ_EACH_CHANNEL(c, channels) pq_rms_restart(&self->rms[c], cycle_samples(clock));
    } else {
        PQ_EACH_CHANNEL(c, channels)
        {
            if (!pq_rms_add(&self->rms[c], sample[c])) continue;
            end_half_cycle(self, c, clock, sink);
            pq_spend(budget, PQ_HALF_CYCLE_WORK);
        }
    }
    return self->events.open ? PQ_METER_FLAG_EVENT : 0u;
}
