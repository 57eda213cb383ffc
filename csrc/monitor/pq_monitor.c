#define PQ_NO_FUSION 1
#include "pq_monitor.h"

#include "pq_limits.h"
#include "pq_math.h"
#include "pq_monitor_internal.h"

/* The threshold for transients must be positive and finite. This range is wider than any use. */
#define MIN_TRANSIENT_PU 1e-4f
#define MAX_TRANSIENT_PU 1e4f

PQ_SMALL static pq_status check(const pq_monitor_config *config)
{
    pq_status status = config ? pq_model_check(&config->model) : PQ_ERROR_NULL;

    if (status != PQ_OK) return status;
    if (config->channels < 1 || config->channels > PQ_MAX_PHASES) return PQ_ERROR_CHANNELS;
    for (size_t c = 0; c < config->channels; c++) {
        if (!pq_within(config->nominal_rms[c], PQ_MIN_NOMINAL_RMS, PQ_MAX_NOMINAL_RMS))
            return PQ_ERROR_NOMINAL_RMS;
        if (!pq_within(config->offset[c], -PQ_MAX_OFFSET, PQ_MAX_OFFSET)) return PQ_ERROR_OFFSET;
    }
    if (!pq_within(config->transient_pu, MIN_TRANSIENT_PU, MAX_TRANSIENT_PU))
        return PQ_ERROR_THRESHOLD;
    if (config->quantity > PQ_QUANTITY_CURRENT) return PQ_ERROR_QUANTITY;
    return pq_events_check(&config->events, config->channels);
}

PQ_SMALL size_t pq_monitor_bytes(const pq_monitor_config *config)
{
    if (check(config) != PQ_OK) return 0;
    return PQ_MONITOR_BYTES(config->model.order_count, config->model.dc != 0, config->channels,
                            (uint32_t)(config->model.rate_hz / config->model.nominal_hz));
}

PQ_SMALL pq_status pq_monitor_init(pq_monitor *self, size_t bytes, const pq_monitor_config *config)
{
    pq_status status = check(config);
    uint32_t levels, cycle;
    float nominal_samples;

    if (status == PQ_OK) status = pq_claim(self, bytes, pq_monitor_bytes(config));
    if (status == PQ_OK) status = pq_events_init(&self->events, &config->events, config->channels);
    if (status != PQ_OK) return status;
    nominal_samples = config->model.rate_hz / config->model.nominal_hz;
    levels = (uint32_t)PQ_TRACKER_LEVELS((uint32_t)nominal_samples);
    self->channels = config->channels;
    self->is_voltage = config->quantity == PQ_QUANTITY_VOLTAGE;
    self->is_sliced = 1u << levels >= PQ_SLICED_RUN_SAMPLES;
    self->table_byte_offset =
        (uint32_t)(sizeof *self + self->channels * sizeof(pq_monitor_channel) +
                   PQ_TRANSIENT_BYTES(levels, self->channels));
    self->frequency_byte_offset = self->table_byte_offset + (uint32_t)PQ_SAG_ALARM_TABLE_BYTES(
                                                                nominal_samples, self->channels);
    status =
        pq_frequency_init_model(pq_monitor_frequency(self), bytes - self->frequency_byte_offset,
                                &config->model, self->channels, 1.0f, PQ_MONITOR_DEAD_PU);
    if (status != PQ_OK) return status;
    pq_frequency_harmonics(pq_monitor_frequency(self))->quantity = config->quantity;

    pq_monitor_follow_frequency(self);
    pq_ticks_start(&self->ticks, nominal_samples, self->cycle_samples, &config->events);
    if (!self->is_voltage) self->ticks.samples_to_end = FLT_MAX; /* no tick ever ends */
    cycle = pq_frequency_harmonics(pq_monitor_frequency(self))->cycle_samples;
    pq_transient_start(pq_monitor_transient(self), levels, cycle, config->transient_pu);
    /* When the estimator finds an unknown bias and takes it out, the wavelet bank's input has a
     * step, which must not be reported as a transient. */
    if (config->find_offset) pq_transient_mute(pq_monitor_transient(self));
    for (size_t c = 0; c < self->channels; c++) {
        pq_monitor_channel *channel = pq_monitor_at(self, c);

        pq_onset_init(&channel->onset);
        pq_sag_alarm_restart(&channel->sag_alarm);
        pq_rms_init(&channel->rms, self->cycle_samples, PQ_PEAK_UNIT_SQUARE,
                    config->find_offset != 0);
        channel->highest_square[0] = PQ_TINY;
        channel->offset = pq_flush(config->offset[c]);
        channel->nominal_rms = config->nominal_rms[c];
        channel->peak = PQ_SQRT2 * channel->nominal_rms;
        channel->to_pu = 1.0f / channel->peak;
    }
    return PQ_OK;
}

size_t pq_monitor_most_events(const pq_monitor *self, size_t count)
{
    return PQ_MONITOR_MOST_EVENTS(
        count, pq_frequency_harmonics(pq_monitor_frequency(self))->cycle_samples - 1u);
}

PQ_SMALL void pq_monitor_skip(pq_monitor *self, uint64_t count)
{
    const pq_harmonics *harmonics = pq_frequency_harmonics(pq_monitor_frequency(self));

    if (!count) return;
    /* A young start-up is better begun again, but not so readily that frequent gaps starve it. */
    if (count <= harmonics->cycle_samples &&
        (!harmonics->starting || (uint32_t)count <= harmonics->startup_samples / 2u)) {
        while (count--) pq_monitor_bridge(self);
        return;
    }
    pq_monitor_catch_up(self, 0);
    while (self->tasks & PQ_TASK_WAITING) pq_monitor_do_task(self);
    self->samples += count;
    pq_frequency_restart(pq_monitor_frequency(self));
    pq_transient_mute(pq_monitor_transient(self));
    for (size_t c = 0; c < self->channels; c++) {
        pq_rms_restart(&pq_monitor_at(self, c)->rms, self->cycle_samples);
        pq_sag_alarm_restart(&pq_monitor_at(self, c)->sag_alarm);
        pq_monitor_at(self, c)->onset.has_reference = 0;
    }
}

PQ_SMALL size_t pq_monitor_open_events(const pq_monitor *self, pq_event events[4])
{
    const pq_transient *transient = pq_monitor_transient(self);
    size_t count = 0;

    for (uint32_t type = 0; type < PQ_TRANSIENT; type++)
        if ((self->events.open | self->tasks) >> type & 1u)
            pq_event_copy(&events[count++], &self->events.event[type]);
    if ((transient->pending_runs && !transient->overlaps_event) || self->tasks >> PQ_TRANSIENT & 1u)
        pq_event_copy(&events[count++], &transient->event);
    return count;
}
