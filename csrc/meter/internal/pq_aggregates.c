#define PQ_NO_FUSION 1
#include "pq_aggregates.h"

#define ROW_WORK 600u /* of the figures that a row holds beside subgroups; see pq_slices.h */

static float *values(pq_aggregates *self, uint32_t level)
{
    return (float *)(self + 1) + level * self->window.count;
}

PQ_SMALL uint32_t pq_aggregates_work(const pq_aggregates *self)
{
    return self->window.count * (PQ_VALUE_WORK + PQ_SINK_WORK) + self->window.rows * ROW_WORK;
}

static void set_span(pq_level *level, const pq_span *span)
{
    pq_instant_copy(&level->span.start, &span->start);
    pq_instant_copy(&level->span.end, &span->end);
    level->span.flags |= span->flags;
}

/* Counts a level in one above it. Its values follow when it is closed. */
static void count_in(pq_aggregates *self, pq_level *level, uint32_t parent)
{
    level->parents |= 1u << parent;
    self->level[parent].count[0] += level->count[0] != 0;
    self->level[parent].count[1] += level->count[1] != 0;
    self->level[parent].span.flags |= level->span.flags;
}

static void count_in_three_seconds(pq_aggregates *self, uint32_t index)
{
    pq_level *window = &self->level[PQ_LEVEL_WINDOW], *level = &self->level[index];

    if (!level->windows++) pq_instant_copy(&level->span.start, &window->span.start);
    pq_instant_copy(&level->span.end, &window->span.end);
    if (window->count[0]) count_in(self, window, index);
    else level->span.flags |= PQ_METER_FLAG_MISSING;
    if (level->windows == PQ_WINDOWS_IN_THREE_SECONDS) self->due |= 1u << index;
}

static uint32_t earlier_three_seconds(const pq_aggregates *self)
{
    return PQ_LEVEL_THREE_SECONDS + PQ_LEVEL_OTHER_THREE_SECONDS - self->three_seconds;
}

/* A window with a gap does not flag its interval: the gap may lie after the tick. */
PQ_SMALL void pq_aggregates_add_window(pq_aggregates *self, const pq_span *span, int restarts)
{
    pq_level *window = &self->level[PQ_LEVEL_WINDOW];

    set_span(window, span);
    window->count[0] = !(span->flags & PQ_SPAN_VOLTAGE_GAP);
    window->count[1] = !(span->flags & (PQ_SPAN_VOLTAGE_GAP | PQ_METER_FLAG_CURRENT_GAP));
    if (!window->count[1]) window->span.flags |= PQ_SPAN_CURRENT_MISSING;
    if (restarts && !self->level[earlier_three_seconds(self)].windows)
        self->three_seconds = earlier_three_seconds(self);
    count_in_three_seconds(self, self->three_seconds);
    if (self->level[earlier_three_seconds(self)].windows)
        count_in_three_seconds(self, earlier_three_seconds(self));
    if (window->count[0]) count_in(self, window, PQ_LEVEL_TEN_MINUTES);
    self->due |= 1u << PQ_LEVEL_WINDOW;
}

PQ_SMALL void pq_aggregates_end_interval(pq_aggregates *self, const pq_span *interval,
                                         const pq_span *two_hours)
{
    set_span(&self->level[PQ_LEVEL_TEN_MINUTES], interval);
    count_in(self, &self->level[PQ_LEVEL_TEN_MINUTES], PQ_LEVEL_TWO_HOURS);
    self->due |= 1u << PQ_LEVEL_TEN_MINUTES;
    if (!two_hours) return;
    set_span(&self->level[PQ_LEVEL_TWO_HOURS], two_hours);
    self->due |= 1u << PQ_LEVEL_TWO_HOURS;
}

PQ_SMALL void pq_aggregates_end_three_seconds(pq_aggregates *self, const pq_instant *end)
{
    uint32_t index;

    for (index = PQ_LEVEL_THREE_SECONDS; index <= PQ_LEVEL_OTHER_THREE_SECONDS; index++) {
        pq_instant_copy(&self->level[index].span.end, end);
        self->level[index].span.flags |= PQ_METER_FLAG_MISSING;
        self->due |= 1u << index;
    }
}

static void close_slice(pq_aggregates *self, uint32_t index, uint32_t *budget)
{
    const pq_level *level = &self->level[index];
    float *own = values(self, index);
    uint32_t k, parent;
    pq_slice slice;
    pq_row row;

    pq_window_values_row(&self->window, self->progress.stage, &row);
    slice = pq_take_slice(&self->progress, row.length, PQ_VALUE_WORK, budget);
    if (!slice.first) pq_spend(budget, ROW_WORK);
    if (!level->count[row.of_currents]) {
        for (k = slice.first; k < slice.end; k++) own[row.start + k] = 0.0f;
        return;
    }
    if (index == PQ_LEVEL_WINDOW && !slice.first) pq_window_values_fill(&self->window, &row, own);
    for (parent = index + 1u; parent < PQ_LEVELS; parent++) {
        if (level->parents >> parent & 1u) {
            pq_figures_add_to_mean(values(self, parent) + row.start, own + row.start,
                                   self->level[parent].count[row.of_currents], slice);
        }
    }
    pq_window_values_finish(&self->window, &row, slice, own);
}

PQ_SMALL static void send(pq_aggregates *self, uint32_t index, const pq_record_sink *sink)
{
    const pq_window_values *window = &self->window;
    const pq_level *level = &self->level[index];
    const pq_span *span = &level->span;
    /* From a window's kind of record to this level's. Both levels of three seconds have one. */
    const uint32_t step = index - (index >= PQ_LEVEL_OTHER_THREE_SECONDS);
    const uint32_t currents = pq_window_values_currents(window);
    const uint32_t power = pq_window_values_power(window);
    uint32_t flags = span->flags & ~PQ_SPAN_NO_VOLTAGE_FLAGS;

    pq_span_send(span, PQ_RECORD_WINDOW + step, values(self, index), currents, sink);
    if (!window->currents) return;
    if (span->flags & PQ_SPAN_CURRENT_MISSING) flags |= PQ_METER_FLAG_MISSING;
    if (!level->count[1]) flags |= PQ_METER_FLAG_CURRENT_GAP;
    pq_record_send(sink, PQ_RECORD_CURRENT_WINDOW + step, flags, span->start.sample,
                   span->end.sample, values(self, index) + currents, power - currents);
    pq_record_send(sink, PQ_RECORD_POWER_WINDOW + step, flags, span->start.sample, span->end.sample,
                   values(self, index) + power, window->count - power);
}

/* A level has a stage for each row, and one that sends it. An empty level has neither. */
void pq_aggregates_run(pq_aggregates *self, uint32_t *budget, const pq_record_sink *sink)
{
    uint32_t index;

    for (index = 0; index < PQ_LEVELS; index++) {
        pq_level *level = &self->level[index];

        if (!(self->due >> index & 1u)) continue;
        if (level->count[0]) {
            while (self->progress.stage < self->window.rows && *budget)
                close_slice(self, index, budget);
            if (!*budget) return;
            send(self, index, sink);
            pq_spend(budget, self->window.count * PQ_SINK_WORK);
        }
        level->count[0] = level->count[1] = level->windows = level->parents = 0;
        level->span.flags = self->progress.stage = 0;
        self->due &= ~(1u << index);
    }
}
