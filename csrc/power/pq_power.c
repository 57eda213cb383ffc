/* pq_power's set-up, and its work on each frame. */
#define PQ_NO_FUSION 1
#include "pq_power_internal.h"

#define MAX_NO_LOAD_W 1e24f
/* PQ_CYCLE_LOCK_SPAN, with room for the rounding of a start at its very end. */
#define START_SPAN 0.2501f
/* A float32 sum of this many samples is within 4e-6. */
#define RUN_SAMPLES 128u
/* An edge between cycles is a ramp over this many samples: the integral of a quadratic B-spline.
 * With a plain cut inside one sample, the power's ripple would alias 30 times as strongly at 16
 * samples a cycle. */
#define EDGE_SAMPLES 3u
#define EDGE_HALF_WIDTH 1.5f

/* ---- Set-up ---------------------------------------------------------------------------------- */

static pq_status check_inputs(const pq_power_inputs *inputs)
{
    for (uint32_t k = 0; k < inputs->count; k++)
        if (!(pq_abs(inputs->offset[k]) <= PQ_POWER_LARGEST_SAMPLE)) return PQ_ERROR_OFFSET;
    return pq_within(inputs->limit, 0.0f, PQ_POWER_LARGEST_SAMPLE) ? PQ_OK : PQ_ERROR_THRESHOLD;
}

static pq_status check(const pq_power_config *config)
{
    uint32_t voltages, currents;
    pq_status status;

    if (!config) return PQ_ERROR_NULL;
    if ((status = pq_check_rate(config->rate_hz, config->nominal_hz)) != PQ_OK) return status;
    voltages = config->voltages.count;
    currents = config->currents.count;
    if (voltages < 1u || voltages > PQ_MAX_PHASES) return PQ_ERROR_CHANNELS;
    if ((status = check_inputs(&config->voltages)) != PQ_OK) return status;
    if (currents != voltages && currents != voltages + 1u) return PQ_ERROR_CURRENTS;
    if ((status = check_inputs(&config->currents)) != PQ_OK) return status;
    if (config->wiring != PQ_WIRING_TO_NEUTRAL &&
        (config->wiring != PQ_WIRING_THREE_WIRE || voltages != 2u || currents != 2u))
        return PQ_ERROR_WIRING;
    if (config->window_cycles > PQ_POWER_MAX_WINDOW_CYCLES) return PQ_ERROR_WINDOW;
    if (!pq_within(config->no_load_w, 0.0f, MAX_NO_LOAD_W)) return PQ_ERROR_THRESHOLD;
    if (config->start_hz != 0.0f &&
        !(pq_abs(config->start_hz - config->nominal_hz) <= START_SPAN * config->nominal_hz))
        return PQ_ERROR_FREQUENCY;
    return PQ_OK;
}

static uint32_t element_count(const pq_power_config *config)
{
    return config->wiring == PQ_WIRING_THREE_WIRE ? PQ_MAX_PHASES : config->currents.count;
}

size_t pq_power_bytes(const pq_power_config *config)
{
    return check(config) == PQ_OK ? PQ_POWER_BYTES(element_count(config)) : 0;
}

static float limit_of(const pq_power_inputs *inputs)
{
    return inputs->limit >= PQ_POWER_SMALLEST_SAMPLE ? inputs->limit : PQ_POWER_LARGEST_SAMPLE;
}

static void set_channel(pq_power_channel *channel, const pq_power_inputs *inputs, uint32_t k)
{
    if (k >= inputs->count) return;
    channel->offset = inputs->find_offset ? 0.0f : pq_power_flush(inputs->offset[k]);
    channel->limit = inputs->find_offset ? -1.0f : limit_of(inputs);
}

static uint32_t unseen_of(const pq_power_inputs *inputs)
{
    return inputs->find_offset ? inputs->count : 0u;
}

PQ_SMALL pq_status pq_power_init(pq_power *self, size_t bytes, const pq_power_config *config)
{
    pq_status status = check(config);
    float period;

    if (status == PQ_OK) status = pq_claim(self, bytes, PQ_POWER_BYTES(element_count(config)));
    if (status != PQ_OK) return status;
    period = config->rate_hz / config->nominal_hz;
    self->voltages = config->voltages.count;
    self->currents = config->currents.count;
    self->elements = element_count(config);
    self->wiring = config->wiring;
    self->full_window_cycles =
        config->window_cycles ? config->window_cycles
                              : (uint32_t)pq_round(PQ_POWER_DEFAULT_WINDOW_S * config->nominal_hz);
    self->most_bridged = (uint32_t)period;
    self->find_voltage_offset = config->voltages.find_offset != 0;
    self->find_current_offset = config->currents.find_offset != 0;
    self->rate_hz = config->rate_hz;
    self->voltage_limit = limit_of(&config->voltages);
    self->current_limit = limit_of(&config->currents);
    self->no_load_w = pq_flush(config->no_load_w);
    self->unseen = unseen_of(&config->voltages) + unseen_of(&config->currents);
    self->has_offsets = !self->unseen;
    for (uint32_t k = 0; k < self->elements; k++) {
        set_channel(&pq_power_elements(self)[k].voltage, &config->voltages, k);
        set_channel(&pq_power_elements(self)[k].current, &config->currents, k);
    }
    pq_cycle_lock_init(&self->lock, period,
                       config->start_hz != 0.0f ? config->rate_hz / config->start_hz : period);
    self->position = 0.5f; /* no sample has elapsed */
    pq_power_break_cycle(self);
    return PQ_OK;
}

/* ---- Frames ---------------------------------------------------------------------------------- */

/* A channel's first good sample serves as its offset until a cycle has shown the true one. That
 * keeps the sums of a small wave on a large bias within float32's precision. */
PQ_INLINE uint32_t take_if_first(pq_power_channel *channel, float sample, float limit)
{
    if (channel->limit > 0.0f || !(pq_abs(sample) <= limit)) return 0;
    channel->offset = pq_power_flush(sample);
    channel->limit = limit;
    return 1;
}

/* Starts the search again if any channel has its first sample, and says whether one had. */
PQ_NOINLINE int take_first_samples(pq_power *self, const float *samples)
{
    pq_power_element *element = pq_power_elements(self);
    uint32_t elements_arrived = 0;

    for (uint32_t k = 0; k < self->currents; k++) {
        uint32_t arrived =
            take_if_first(&element[k].current, samples[self->voltages + k], self->current_limit);

        if (k < self->voltages)
            arrived += take_if_first(&element[k].voltage, samples[k], self->voltage_limit);
        self->unseen -= arrived;
        if (arrived) elements_arrived |= 1u << k;
    }
    if (!elements_arrived) return 0;
    if (pq_power_elapsed(self) > 0.0f) pq_power_break_cycle(self);
    pq_cycle_lock_search(&self->lock);
    for (; elements_arrived; elements_arrived >>= 1, element++) {
        if (!(elements_arrived & 1u)) continue;
        pq_moments_clear(&element->pending); /* it had no power without that channel */
        element->pending_samples = 0.0f;
    }
    return 1;
}

PQ_INLINE float stand_in(pq_power *self, pq_power_channel *channel, pq_rotation oscillator)
{
    self->cycle_flags |= PQ_FLAG_BAD_SAMPLE;
    if (channel->bad_samples >= self->most_bridged) return 0.0f;
    channel->bad_samples++;
    return pq_power_flush(channel->fundamental.cos * oscillator.cos +
                          channel->fundamental.sin * oscillator.sin);
}

PQ_INLINE float read_sample(pq_power *self, pq_power_channel *channel, float sample,
                            pq_rotation oscillator)
{
    if (PQ_RARE(!(pq_abs(sample) <= channel->limit))) return stand_in(self, channel, oscillator);
    channel->bad_samples = 0;
    return pq_power_flush(sample - channel->offset);
}

static void end_run(pq_power *self)
{
    pq_power_element *element = pq_power_elements(self);

    for (uint32_t k = 0; k < self->elements; k++)
        pq_cycle_sums_move(&element[k].cycle, &element[k].run);
    self->run_samples = 0;
}

/* The next cycle's share of the edge's sample `index`, which lies `after` samples after the edge.
 * It is rounded so that the two shares add up to exactly 1. */
static float next_cycles_share(uint32_t index, float after)
{
    const float inside = EDGE_HALF_WIDTH - pq_abs(after), tail = inside * inside * inside / 6.0f;
    float share = index ? 1.0f - tail : tail;

    if (index == 1u) share = 0.5f + after * (0.75f - after * after / 3.0f);
    return (share + 1.0f) - 1.0f;
}

PQ_NOINLINE void take_at_edge(pq_power *self, const pq_power_frame *frame, float after,
                              pq_rotation oscillator)
{
    pq_power_element *element = pq_power_elements(self);
    const float share = next_cycles_share(self->edge_samples, after);

    if (!self->edge_samples) {
        if (!self->is_lead_in) end_run(self); /* a lead-in starts with empty sums */
        self->oscillator_sums.cos = self->oscillator_sums.sin = 0.0f;
    }
    for (uint32_t k = 0; k < self->elements; k++) {
        const float v = frame->v[k], i = frame->i[k];

        pq_cycle_sums_take(&element[k].cycle, v, i, 1.0f - share, oscillator.cos, oscillator.sin);
        pq_cycle_sums_take(&element[k].run, v, i, share, oscillator.cos, oscillator.sin);
    }
    self->oscillator_sums.cos += share * oscillator.cos;
    self->oscillator_sums.sin += share * oscillator.sin;
    self->edge_samples++;
}

static void take_frame(pq_power *self, const float *samples)
{
    pq_power_element *element = pq_power_elements(self);
    const float after = self->position - (self->is_lead_in ? PQ_POWER_LEAD_IN : self->lock.length);
    const int is_at_edge = after > -EDGE_HALF_WIDTH;
    const pq_rotation oscillator =
        pq_sincos((is_at_edge ? after : self->position) * self->turns_per_sample);
    const uint32_t phases = self->voltages, has_neutral = self->currents - phases;
    const float *currents = samples + phases;
    pq_power_frame frame;

    if (PQ_RARE(is_at_edge)) pq_power_finish_urgent_tasks(self);
    for (uint32_t k = 0; k < phases; k++) {
        frame.v[k] = read_sample(self, &element[k].voltage, samples[k], oscillator);
        frame.i[k] = read_sample(self, &element[k].current, currents[k], oscillator);
    }
    if (has_neutral)
        frame.i[phases] = read_sample(self, &element[phases].current, currents[phases], oscillator);
    pq_power_complete(self, &frame);
    self->position += 1.0f;
    self->samples++;
    if (PQ_RARE(is_at_edge)) {
        take_at_edge(self, &frame, after, oscillator);
        if (self->edge_samples == EDGE_SAMPLES) pq_power_end_cycle(self);
        return;
    }
    for (uint32_t k = 0; k < self->elements - has_neutral; k++)
        pq_cycle_sums_take(&element[k].run, frame.v[k], frame.i[k], 1.0f, oscillator.cos,
                           oscillator.sin);
    if (has_neutral)
        pq_cycle_sums_take_current(&element[phases].run, frame.i[phases], 1.0f, oscillator.cos,
                                   oscillator.sin);
    self->oscillator_sums.cos += oscillator.cos;
    self->oscillator_sums.sin += oscillator.sin;
    if (PQ_RARE(++self->run_samples == RUN_SAMPLES)) end_run(self);
}

/* Does the most pressing of the work that waits. Returns 1 if that was to end a window. */
PQ_NOINLINE size_t do_task(pq_power *self, const float *samples, pq_power_reading *reading)
{
    if (self->tasks & PQ_POWER_URGENT_TASKS) {
        pq_power_do_urgent_task(self);
        return 0;
    }
    if (self->unseen && take_first_samples(self, samples)) return 0;
    if (self->tasks & PQ_POWER_TASK_REPORT) {
        if (reading) pq_power_open_window(self, reading);
        pq_power_clear_window(self);
        return 1;
    }
    if (self->tasks) pq_power_count_energy(self);
    return 0;
}

size_t pq_power_process(pq_power *self, const float *frames, size_t count,
                        pq_power_reading *readings, size_t capacity)
{
    size_t ended = 0;

    for (; count; count--, frames += self->voltages + self->currents) {
        if (PQ_RARE(self->tasks | self->unseen))
            ended += do_task(self, frames, readings && ended < capacity ? &readings[ended] : NULL);
        take_frame(self, frames);
    }
    return ended;
}

void pq_power_skip(pq_power *self, uint64_t count)
{
    static const float lost[PQ_MAX_PHASES + PQ_MAX_CURRENTS] = {FLT_MAX, FLT_MAX, FLT_MAX, FLT_MAX,
                                                                FLT_MAX, FLT_MAX, FLT_MAX};

    if (!count) return;
    /* With no cycle under way there is nothing to bridge: the gap lengthens the last one. */
    if (count > self->most_bridged || self->is_lead_in) {
        pq_power_break_cycle(self);
        self->samples += count;
        return;
    }
    while (count--) {
        if (self->tasks & PQ_POWER_URGENT_TASKS) pq_power_do_urgent_task(self);
        else if (self->tasks & PQ_POWER_TASK_COUNT_ENERGY) pq_power_count_energy(self);
        take_frame(self, lost);
    }
}
