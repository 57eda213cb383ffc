#include "pq_supply.h"

static float cycle_samples(const pq_grid *grid)
{
    return grid->phasor.rate_hz / grid->sync.grid_hz;
}

pq_status pq_supply_init(pq_supply *self, const pq_events_config *thresholds, float rapid_pu,
                         const pq_grid *grid)
{
    uint32_t c, channels = grid->phasor.channels;

    for (c = 0; c < channels; c++) pq_rms_init(&self->rms[c], cycle_samples(grid), 0);
    pq_rapid_init(&self->rapid, grid->phasor.nominal_hz, rapid_pu, channels);
    return pq_events_init(&self->events, thresholds, channels);
}

static void send_event(const pq_event *event, const pq_record_sink *sink)
{
    float values[3];

    values[0] = (float)event->type;
    values[1] = (float)event->channels;
    values[2] = event->extreme_pu;
    pq_record_send(sink, PQ_RECORD_VOLTAGE_EVENT, PQ_METER_FLAG_EVENT, event->start, event->end,
                   values, 3);
}

PQ_NOINLINE void end_half_cycle(pq_supply *self, uint32_t c, pq_grid *grid,
                                const pq_record_sink *sink)
{
    int steer = grid->phasor.measured && grid->phasor.magnitude[c] >= PQ_SYNCHROPHASOR_LIVE_PU;
    float cycle = cycle_samples(grid), span = 0.5f * cycle * (float)(self->rapid.length - 1u);
    uint32_t type, ended;

    if (!pq_rms_close(&self->rms[c], cycle, pq_grid_phase(grid, c), steer)) return;
    ended = pq_events_update(&self->events, c, self->rms[c].value, grid->samples);
    for (type = PQ_SAG; type <= PQ_INTERRUPTION; type++) {
        if (ended >> type & 1u) send_event(&self->events.event[type], sink);
    }
    if (self->events.open) {
        pq_rapid_cancel(&self->rapid);
    } else {
        pq_rapid_step(&self->rapid, c, self->rms[c].value, grid->samples, (uint32_t)span, sink);
    }
}

uint32_t pq_supply_step(pq_supply *self, const float *sample, pq_grid *grid,
                        const pq_record_sink *sink)
{
    uint32_t c, channels = self->events.channels;

    if (grid->gap) {
        pq_rapid_cancel(&self->rapid);
        PQ_EACH_CHANNEL(c, channels) pq_rms_restart(&self->rms[c], cycle_samples(grid));
    } else {
        PQ_EACH_CHANNEL(c, channels)
        {
            if (pq_rms_add(&self->rms[c], sample[c], 1)) end_half_cycle(self, c, grid, sink);
        }
    }
    return self->events.open ? PQ_METER_FLAG_EVENT : 0u;
}
