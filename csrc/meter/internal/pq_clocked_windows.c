#define PQ_NO_FUSION 1
#include "pq_clocked_windows.h"

#include "pq_positive_sequence.h"

/* The work (see pq_slices.h) of packing one channel's point; for one current, of a point and of
 * each of its taps; and of an edge. */
#define STORE_WORK 20u
#define CURRENT_POINT_WORK 30u
#define CURRENT_TAP_WORK 2u
#define EDGE_WORK 2000u
#define EDGES_PER_CYCLE 3u /* the clock's, and those of two windows that overlap */

static pq_packed_spectrum *spectrum(pq_clocked_windows *self)
{
    return pq_clocked_windows_spectrum(self);
}

/* The queue's windows, from the oldest. */
static pq_clocked_window *window_at(pq_clocked_windows *self, uint32_t index)
{
    return &self->window[(self->oldest + index) % PQ_MAX_LIVE_WINDOWS];
}

static uint32_t window_cycles(pq_meter *meter) { return pq_meter_clock(meter)->lock.window_cycles; }

PQ_SMALL void pq_clocked_windows_init(pq_meter *meter, uint32_t currents)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    pq_resampling_clock *clock = pq_meter_clock(meter);
    const pq_transform *transform = pq_resampling_clock_transform(clock);
    const uint32_t taps = pq_resampling_clock_resampler(clock)->taps;
    const uint32_t all = meter->channels + currents;
    pq_aggregates *aggregates;

    self->spectrum_offset = (uint32_t)(sizeof *self + PQ_CURRENTS_BYTES(taps, currents));
    self->aggregates_offset = self->spectrum_offset + (uint32_t)PQ_PACKED_SPECTRUM_BYTES(
                                                          transform->cycles, clock->points, all);
    self->point_work = all * STORE_WORK + currents * (CURRENT_POINT_WORK + CURRENT_TAP_WORK * taps);
    self->next_edge = clock->points;
    aggregates = pq_clocked_windows_aggregates(self);
    pq_packed_spectrum_init(spectrum(self), transform, all);
    pq_aggregates_init(aggregates, transform->orders, meter->channels, currents,
                       clock->nominal_rms);
    /* A window can close three seconds as well as itself. */
    pq_meter_front_allow(
        meter,
        clock->points * self->point_work +
            meter->cycle_samples * currents * PQ_CURRENT_SAMPLE_WORK + EDGES_PER_CYCLE * EDGE_WORK,
        pq_packed_spectrum_work(spectrum(self), transform) + 2u * pq_aggregates_work(aggregates),
        0);
}

/* Goes on with a window's jobs, as far as the budget reaches. Returns 1 if they are done. */
static int run_jobs(pq_meter *meter, const pq_clocked_window *window, uint32_t *budget)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    pq_aggregates *aggregates = pq_clocked_windows_aggregates(self);
    pq_resampling_clock *clock = pq_meter_clock(meter);
    pq_transform *transform = pq_resampling_clock_transform(clock);

    do {
        const uint32_t c = pq_packed_spectrum_channel(spectrum(self));
        const uint32_t offset = pq_packed_spectrum_offset(spectrum(self));

        if (!pq_packed_spectrum_run(spectrum(self), transform, &window->place,
                                    pq_aggregates_subgroups(aggregates, c), budget))
            return 0;
        if (!offset) aggregates->window.fundamental[c] = pq_transform_bin(transform, 1);
        if (self->signalling.frequency_hz == 0.0f || c >= meter->channels) continue;
        if (!spectrum(self)->job)
            pq_signalling_begin(&self->signalling, window->length_samples / clock->phasor.rate_hz,
                                transform->cycles);
        pq_signalling_take(&self->signalling, transform, c, offset);
    } while (pq_packed_spectrum_next_job(spectrum(self), transform));
    return 1;
}

/* Takes the oldest window, whose jobs are done, out of the queue. */
PQ_SMALL PQ_NOINLINE void hand_over(pq_meter *meter, const pq_record_sink *sink)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    const pq_clocked_window *window = window_at(self, 0);
    pq_aggregates *aggregates = pq_clocked_windows_aggregates(self);
    pq_window_sums *mean = &aggregates->window.mean;
    uint32_t c;

    for (c = 0; c < PQ_METER_ALL_CHANNELS; c++)
        mean->square[c] =
            pq_flush(pq_max(window->integral.square[c], 0.0f) / window->length_samples);
    for (c = 0; c < PQ_WINDOW_PRODUCTS; c++)
        mean->product[c] = pq_flush(window->integral.product[c] / window->length_samples);
    aggregates->window.frequency_hz = window->frequency_hz;
    pq_aggregates_add_window(aggregates, &window->span, window->restarts != 0);
    if (window->span.flags & PQ_SPAN_VOLTAGE_GAP) {
        pq_signalling_end_burst(&self->signalling, meter->channels, PQ_METER_FLAG_MISSING, sink);
    } else {
        if (self->signalling.frequency_hz != 0.0f)
            pq_signalling_send(&self->signalling, pq_meter_clock(meter), &window->span, sink);
        if (self->reference.level_pu != 0.0f)
            pq_sliding_reference_step(&self->reference, &pq_meter_rms_events(meter)->events,
                                      &window->span, mean->square, sink);
    }
    if (window->ends_interval) self->end = PQ_END_DUE;
    self->oldest = (self->oldest + 1u) % PQ_MAX_LIVE_WINDOWS;
    self->count--;
}

/* Works on the first thing that waits, and returns 0 if nothing does. */
static int run_task(pq_meter *meter, uint32_t *budget, const pq_record_sink *sink)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    pq_aggregates *aggregates = pq_clocked_windows_aggregates(self);
    const pq_clocked_window *window = window_at(self, 0);

    if (aggregates->due) {
        pq_aggregates_run(aggregates, budget, sink);
    } else if (self->end == PQ_END_DUE) {
        pq_aggregates_end_interval(aggregates, &self->interval,
                                   self->ends_two_hours ? &self->two_hours : NULL);
        self->end = PQ_END_NONE;
        self->ends_two_hours = 0;
    } else if (!self->count || window->age <= window_cycles(meter)) {
        self->is_hurried = 0;
        return 0;
    } else if (window->span.flags & PQ_SPAN_VOLTAGE_GAP || run_jobs(meter, window, budget)) {
        hand_over(meter, sink);
        pq_spend(budget, EDGE_WORK);
    }
    return 1;
}

void pq_clocked_windows_run(pq_meter *meter, uint32_t *budget, const pq_record_sink *sink)
{
    while (*budget && run_task(meter, budget, sink)) {
    }
}

static void clear_sums(pq_window_sums *sums)
{
    uint32_t c;

    for (c = 0; c < PQ_METER_ALL_CHANNELS; c++) sums->square[c] = 0.0f;
    for (c = 0; c < PQ_WINDOW_PRODUCTS; c++) sums->product[c] = 0.0f;
}

static void open_window(pq_meter *meter, int restarts)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    pq_clocked_window *window = window_at(self, self->count++);

    window->start = pq_resampling_clock_point_time(pq_meter_clock(meter));
    pq_timekeeper_instant(meter, window->start, &window->span.start);
    window->span.flags =
        pq_currents_lack_bias(pq_clocked_windows_currents(self)) ? PQ_METER_FLAG_CURRENT_GAP : 0u;
    window->place.cycle = spectrum(self)->cycle;
    window->place.point = pq_meter_clock(meter)->point;
    window->age = window->ends_interval = 0;
    window->restarts = (uint32_t)restarts;
    clear_sums(&window->integral);
}

/* Gives the windows what has come since the last edge. The measured phase and the half-cycle RMS
 * run a cycle behind, so a closed window takes their flags for that long. */
static void share_out(pq_meter *meter)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    pq_currents *currents = pq_clocked_windows_currents(self);
    pq_resampler *resampler = pq_resampling_clock_resampler(pq_meter_clock(meter));
    pq_window_sums since;
    uint32_t c, index;

    clear_sums(&since);
    pq_resampler_take_energy(resampler, since.square);
    pq_currents_take_integrals(currents, resampler, &since);
    for (index = 0; index < self->count; index++) {
        pq_clocked_window *window = window_at(self, index);

        if (window->age == window_cycles(meter))
            window->span.flags |= self->flags & (PQ_METER_FLAG_EVENT | PQ_METER_FLAG_UNMEASURED);
        if (window->age >= window_cycles(meter)) continue;
        window->span.flags |= self->flags;
        for (c = 0; c < PQ_METER_ALL_CHANNELS; c++) window->integral.square[c] += since.square[c];
        for (c = 0; c < PQ_WINDOW_PRODUCTS; c++) window->integral.product[c] += since.product[c];
    }
}

static void add_a_cycle(pq_meter *meter, uint32_t index)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    pq_clocked_window *window = window_at(self, index);
    pq_resampling_clock *clock = pq_meter_clock(meter);

    if (++window->age == 1u) {
        pq_timed_phase_copy(&window->start_phase, &clock->phasor.centre);
    } else if (window->age == window_cycles(meter)) {
        const pq_q32 now = pq_resampling_clock_point_time(clock);

        window->length_samples = pq_q32_to_float(now - window->start);
        pq_timekeeper_instant(meter, now, &window->span.end);
    } else if (window->age == window_cycles(meter) + 1u) {
        window->frequency_hz =
            pq_resampling_clock_window_hz(clock, &window->start_phase, &window->span.flags);
        self->is_hurried |= index != 0;
    }
}

/* Whether the point that is due is the nearest to the end of an interval, or is after it. */
static int is_at_tick(const pq_clocked_windows *self, pq_resampling_clock *clock)
{
    return self->end == PQ_END_AWAITS_POINT &&
           !pq_q32_is_negative(pq_resampling_clock_point_time(clock) +
                               pq_resampling_clock_resampler(clock)->step / 2u - self->tick);
}

/* Opens the next window if the newest ends here, or if the tick calls for it. A tick that comes
 * while two are open, as after a step of the clock, opens no third. */
static void advance_windows(pq_meter *meter)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    pq_resampling_clock *clock = pq_meter_clock(meter);
    const uint32_t cycles = window_cycles(meter);
    pq_clocked_window *newest = window_at(self, self->count - 1u);
    const int at_tick = is_at_tick(self, clock);
    const int overlaps = self->count > 1u && window_at(self, self->count - 2u)->age < cycles;
    const int restarts = at_tick && self->restarts && self->count && !overlaps;
    const int opens =
        restarts || (self->count ? newest->place.point == clock->point && newest->age + 1u == cycles
                                 : !clock->point && pq_resampling_clock_is_running(clock));
    uint32_t index;

    if (opens || !self->count) pq_resampling_clock_apply_bias(clock);
    share_out(meter);
    for (index = 0; index < self->count; index++) {
        if (window_at(self, index)->place.point == clock->point) add_a_cycle(meter, index);
    }
    if (at_tick) {
        self->end = self->count ? PQ_END_AWAITS_WINDOW : PQ_END_DUE;
        if (self->count) newest->ends_interval = 1;
    }
    if (opens) open_window(meter, restarts);
}

/* Runs when the point that is due is an edge. */
PQ_SMALL PQ_NOINLINE void pass_edge(pq_meter *meter, const pq_record_sink *sink)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    pq_resampling_clock *clock = pq_meter_clock(meter);
    uint32_t index, unlimited = PQ_UNLIMITED_WORK;

    if (clock->point == clock->points) {
        pq_resampling_clock_next_cycle(clock);
        pq_currents_end_cycle(pq_clocked_windows_currents(self), clock,
                              spectrum(self)->peak + meter->channels);
        pq_packed_spectrum_next_cycle(spectrum(self));
    }
    advance_windows(meter);
    /* From here the ring overwrites such a window. The allowance gets its transform done sooner,
     * and the result does not rest on that. */
    while (self->count &&
           window_at(self, 0)->age > window_cycles(meter) + PQ_TRANSFORM_SPARE_CYCLES)
        run_task(meter, &unlimited, sink);
    self->next_edge = clock->points;
    for (index = 0; index < self->count; index++) {
        const uint32_t point = window_at(self, index)->place.point;

        if (point > clock->point && point < self->next_edge) self->next_edge = point;
    }
}

void pq_clocked_windows_step(pq_meter *meter, const float *voltages, uint32_t flags,
                             const float *currents, uint32_t *budget, const pq_record_sink *sink)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    pq_currents *own = pq_clocked_windows_currents(self);
    pq_resampling_clock *clock = pq_meter_clock(meter);
    pq_resampler *resampler = pq_resampling_clock_resampler(clock);
    uint32_t work = own->count * PQ_CURRENT_SAMPLE_WORK;
    float point[PQ_METER_ALL_CHANNELS];

    if (flags & PQ_METER_FLAG_MISSING) self->missing_samples_left = resampler->taps;
    else if (self->missing_samples_left && --self->missing_samples_left)
        flags |= PQ_METER_FLAG_MISSING;
    if (clock->in_gap) flags |= PQ_SPAN_VOLTAGE_GAP;
    if (own->count) {
        flags |= pq_currents_push(own, currents, clock,
                                  pq_packed_spectrum_waiting(spectrum(self), meter->channels),
                                  meter->cycle_samples / PQ_BRIDGE_CYCLE_DIVISOR);
    }
    self->flags |= flags;
    pq_resampling_clock_push(clock, voltages);
    while (pq_resampler_due(resampler)) {
        if (clock->point == self->next_edge || is_at_tick(self, clock)) {
            pass_edge(meter, sink);
            self->flags = flags;
            work += EDGE_WORK + (clock->point ? 0u : PQ_CYCLE_WORK);
        }
        if (own->count) pq_currents_pull(own, resampler, point + meter->channels);
        work += self->point_work + pq_resampling_clock_take_point(clock, point, 1);
        pq_packed_spectrum_store(spectrum(self), clock->point - 1u, point);
        if (pq_resampling_clock_ended_segment(clock)) {
            if (!clock->phasor.measured) self->flags |= PQ_METER_FLAG_UNMEASURED;
            pq_positive_sequence_report(clock, sink);
        }
    }
    pq_spend(budget, work);
}

static void copy_span(pq_span *to, const pq_span *from)
{
    pq_instant_copy(&to->start, &from->start);
    pq_instant_copy(&to->end, &from->end);
    to->flags = from->flags;
}

/* A step of the clock can end an interval while the last still waits for its window. The new one
 * then has no aggregate, and any window of its own counts in the next. */
PQ_SMALL void pq_clocked_windows_end_interval(pq_meter *meter, const pq_span *interval,
                                              const pq_span *two_hours, pq_q32 tick, int restarts)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);

    if (two_hours && !self->ends_two_hours) {
        copy_span(&self->two_hours, two_hours);
        self->ends_two_hours = 1;
    }
    if (self->end != PQ_END_NONE) return;
    copy_span(&self->interval, interval);
    self->tick = tick;
    self->restarts = (uint32_t)restarts;
    self->end = PQ_END_AWAITS_POINT;
}

PQ_SMALL void pq_clocked_windows_break(pq_meter *meter, const pq_record_sink *sink)
{
    pq_clocked_windows *self = pq_clocked_windows_of(meter);
    uint32_t unlimited = PQ_UNLIMITED_WORK;
    pq_instant now;

    pq_clocked_windows_run(meter, &unlimited, sink);
    self->count = 0; /* all that are left have the gap in them */
    if (self->end != PQ_END_NONE) self->end = PQ_END_DUE;
    pq_timekeeper_instant(meter, pq_meter_clock(meter)->samples << 32, &now);
    pq_aggregates_end_three_seconds(pq_clocked_windows_aggregates(self), &now);
    pq_signalling_end_burst(&self->signalling, meter->channels, PQ_METER_FLAG_MISSING, sink);
    pq_clocked_windows_run(meter, &unlimited, sink);
}
