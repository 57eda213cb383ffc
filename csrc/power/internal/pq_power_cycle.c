/* What pq_power does at the end of a cycle: the frequency, the offsets, the window, the energy. */
#define PQ_NO_FUSION 1
#include "pq_power_internal.h"

/* A cycle agrees with the last if their means differ by less than this share of the RMS value. A
 * fault's direct current, or the edge of a load, changes them by more. */
#define STEADY_SHARE 0.004f
/* So many in a row find the offsets. One can agree by chance, at the crest of a beat. */
#define AGREEMENTS 2u
/* After an event the cycles are not quite whole until the lock has made up its slip. */
#define AGREEMENTS_AFTER_EVENT 8u
/* Failing that, the means of this many cycles serve. It is also the offsets' time constant once
 * they are found. */
#define OFFSET_CYCLES 40.0f
/* A window's mean counts only up to this share of its RMS value, so that an event moves no
 * offset far. */
#define TRUSTED_SHARE 0.001f
/* While the means keep their sign, that bound grows so much a time constant: twofold a window. */
#define TRUST_GROWTH 4.0f
/* When gaps leave no whole cycle, the parts are counted once they add up to this many. */
#define MOST_PART_CYCLES 16.0f
/* A cycle with either flag says little about the frequency. */
#define UNSOUND (PQ_FLAG_DEAD | PQ_FLAG_BAD_SAMPLE)
/* The values of `second_search` beside 0. */
#define SECOND_SEARCH_DUE 1u
#define SECOND_SEARCH_DONE 2u

/* ---- Offsets --------------------------------------------------------------------------------- */

/* A step to the last cycle's means, which add_cycle() left in `step`. The phases are judged
 * together, as one with no load has only noise. */
static void step_to_cycle_means(pq_power *self, pq_power_frame *by)
{
    const pq_power_element *element = pq_power_elements(self);
    const int is_overdue = element->pending_samples > OFFSET_CYCLES * self->lock.period;
    const float tolerance = STEADY_SHARE * STEADY_SHARE / self->window_length;
    float v_excess = 0.0f, i_excess = 0.0f;

    for (uint32_t k = 0; k < self->currents; k++, element++) {
        const float samples = element->pending_samples;
        const float v = is_overdue ? element->pending.v / samples : element->voltage.step;
        const float i = is_overdue ? element->pending.i / samples : element->current.step;

        by->v[k] = self->find_voltage_offset ? pq_power_flush(v) : 0.0f;
        by->i[k] = self->find_current_offset ? pq_power_flush(i) : 0.0f;
        v_excess += by->v[k] * by->v[k] - tolerance * element->window.vv;
        i_excess += by->i[k] * by->i[k] - tolerance * element->window.ii;
    }
    if (v_excess > 0.0f || i_excess > 0.0f)
        self->agreements_due =
            self->ended_verdict & PQ_CYCLE_SEARCHED ? AGREEMENTS : AGREEMENTS_AFTER_EVENT;
    else if (self->agreements_due > 1u || !self->lock.is_searching) self->agreements_due--;
    if (is_overdue && !self->lock.is_searching) self->agreements_due = 0;
    if (!self->agreements_due) self->tasks |= PQ_POWER_TASK_COUNT_ENERGY;
}

/* A mean that outweighs its wave is taken whole, or it would cost the wave its precision. */
PQ_INLINE float drift_step(float last_step, float mean, float mean_square, float gain)
{
    float most;

    mean = pq_power_flush(mean);
    if (2.0f * mean * mean >= mean_square) return mean;
    most = gain * TRUSTED_SHARE * pq_sqrt(mean_square);
    if (mean * last_step > 0.0f) most += (1.0f + TRUST_GROWTH * gain) * pq_abs(last_step);
    return pq_power_flush(pq_clamp(gain * mean, -most, most));
}

static void step_towards_window_means(pq_power *self, pq_power_frame *by)
{
    const pq_power_element *element = pq_power_elements(self);
    const float gain = pq_min((float)self->window_cycles / OFFSET_CYCLES, 1.0f);
    const float length = self->window_length;

    for (uint32_t k = 0; k < self->currents; k++, element++) {
        const pq_moments *sums = &element->window;

        by->v[k] = by->i[k] = 0.0f;
        if (self->find_voltage_offset)
            by->v[k] = drift_step(element->voltage.step, sums->v / length, sums->vv / length, gain);
        if (self->find_current_offset)
            by->i[k] = drift_step(element->current.step, sums->i / length, sums->ii / length, gain);
    }
}

/* Moves the offsets, as from the start of the cycle under way. Until they are found, the energy is
 * held back, and each move is applied to all of it. */
static void follow_offsets(pq_power *self)
{
    pq_power_element *element = pq_power_elements(self);
    const int is_finding = self->agreements_due != 0;
    const float length = self->window_length, elapsed = pq_power_elapsed(self);
    const pq_fundamental oscillator = self->oscillator_sums;
    pq_power_frame by;

    if (is_finding) step_to_cycle_means(self, &by);
    else step_towards_window_means(self, &by);
    pq_power_complete(self, &by);
    for (uint32_t k = 0; k < self->elements; k++, element++) {
        const float dv = by.v[k], di = by.i[k];

        element->voltage.step = dv;
        element->current.step = di;
        element->voltage.offset += dv;
        element->current.offset += di;
        pq_moments_lower(&element->run.moments, elapsed, dv, di);
        element->run.v.cos -= dv * oscillator.cos;
        element->run.v.sin -= dv * oscillator.sin;
        element->run.i.cos -= di * oscillator.cos;
        element->run.i.sin -= di * oscillator.sin;
        pq_moments_lower(&element->window, length, dv, di);
        if (is_finding) pq_moments_lower(&element->pending, element->pending_samples, dv, di);
    }
    self->has_offsets = 1;
}

/* ---- Whole cycles ---------------------------------------------------------------------------- */

static pq_fundamental peak_values(pq_fundamental sums, float scale)
{
    pq_fundamental peak;

    peak.cos = pq_power_flush(scale * sums.cos);
    peak.sin = pq_power_flush(scale * sums.sin);
    return peak;
}

/* Replaces each channel's fundamental, and gives the lock its evidence. */
static uint32_t measure_fundamentals(pq_power *self, float length)
{
    pq_power_element *element = pq_power_elements(self);
    const float scale = 2.0f / length;
    pq_cycle_evidence cycle;

    cycle.cos_cos = cycle.sin_sin = cycle.cos_sin = cycle.sin_cos = 0.0f;
    cycle.level = cycle.total = cycle.offset = 0.0f;
    for (uint32_t k = 0; k < self->voltages; k++, element++) {
        const pq_fundamental last = element->voltage.fundamental;
        const pq_fundamental v = peak_values(element->cycle.v, scale);
        const pq_fundamental i = peak_values(element->cycle.i, scale);
        const float twice_mean = pq_power_flush(scale * element->cycle.moments.v);

        cycle.cos_cos += v.cos * last.cos;
        cycle.sin_sin += v.sin * last.sin;
        cycle.cos_sin += v.cos * last.sin;
        cycle.sin_cos += v.sin * last.cos;
        cycle.level += v.cos * v.cos + v.sin * v.sin;
        cycle.total += scale * element->cycle.moments.vv;
        cycle.offset += 0.5f * twice_mean * twice_mean;
        element->voltage.fundamental = v;
        element->current.fundamental = i;
        element->reactive_var = 0.5f * (v.cos * i.sin - v.sin * i.cos);
    }
    if (self->currents > self->voltages)
        element->current.fundamental = peak_values(element->cycle.i, scale);
    return pq_cycle_lock_update(&self->lock, &cycle);
}

void pq_power_clear_window(pq_power *self)
{
    pq_power_element *element = pq_power_elements(self);

    for (uint32_t k = 0; k < self->elements; k++) {
        pq_moments_clear(&element[k].window);
        element[k].window_fundamental.active = element[k].window_fundamental.reactive = 0.0f;
    }
    self->window_length = 0.0f;
    self->window_cycles = self->window_flags = 0;
    self->tasks &= ~PQ_POWER_TASK_REPORT;
}

/* A search that ended on dead or bad samples proved little. The first sound cycle repeats it, but
 * only once, as noise can pass for a wave. */
static uint32_t repeat_search(pq_power *self, uint32_t verdict)
{
    if (self->second_search == SECOND_SEARCH_DONE) return 0;
    if (verdict & PQ_CYCLE_SEARCHED) {
        self->second_search = verdict & UNSOUND ? SECOND_SEARCH_DUE : 0u;
        return 0;
    }
    if (self->second_search != SECOND_SEARCH_DUE || verdict & UNSOUND) return 0;
    self->second_search = SECOND_SEARCH_DONE;
    pq_cycle_lock_search(&self->lock);
    return PQ_CYCLE_SEARCHED | PQ_FLAG_SETTLING;
}

static void measure_cycle(pq_power *self)
{
    const float length = self->lock.length;
    const uint32_t verdict = measure_fundamentals(self, length) | self->cycle_flags;

    self->ended_verdict = verdict | repeat_search(self, verdict);
    self->ended_length = length;
    self->cycle_flags = 0;
    self->position -= length;
    self->turns_per_sample = 1.0f / self->lock.length;
    self->tasks |= PQ_POWER_TASK_ADD;
}

/* During a search the window holds only the last cycle, or the last two if both prove whole. */
static void make_room_in_window(pq_power *self)
{
    if (self->ended_verdict & PQ_CYCLE_LAST_WAS_WHOLE && self->full_window_cycles > 1u)
        self->window_flags &= ~PQ_FLAG_SETTLING;
    else if (self->ended_verdict & PQ_CYCLE_SEARCHED) pq_power_clear_window(self);
    if (!self->window_cycles) {
        const float since_start = self->position + self->ended_length;
        const uint32_t back = (uint32_t)since_start + 1u;

        self->window_start = self->samples - back;
        self->window_start_fraction = (float)back - since_start;
    }
}

/* Moves the cycle that has ended into the window and the pending energy. */
static void add_cycle(pq_power *self)
{
    pq_power_element *element = pq_power_elements(self);
    const float length = self->ended_length;
    const uint32_t verdict = self->ended_verdict;

    /* A wave may be arriving in the last dead cycle, so the offsets of the one before stand. */
    if (verdict & PQ_CYCLE_FOUND_NOTHING) self->agreements_due = 0;
    else if (verdict & PQ_CYCLE_SEARCHED && !self->agreements_due)
        self->agreements_due = AGREEMENTS;
    make_room_in_window(self);
    for (uint32_t k = 0; k < self->elements; k++, element++) {
        const pq_fundamental v = element->voltage.fundamental, i = element->current.fundamental;

        pq_moments_add(&element->window, &element->cycle.moments);
        element->window_fundamental.active += 0.5f * (v.cos * i.cos + v.sin * i.sin) * length;
        element->window_fundamental.reactive += element->reactive_var * length;
        pq_moments_add(&element->pending, &element->cycle.moments);
        element->pending_samples += length;
        element->pending_reactive += element->reactive_var * (length + self->part_samples);
        /* No fundamental could be measured in the search, so this cycle's stands for all of it. */
        if (verdict & PQ_CYCLE_BEGAN_FAR_OFF)
            element->pending_reactive = element->reactive_var * element->pending_samples;
        if (self->agreements_due) {
            element->voltage.step = element->cycle.moments.v / length;
            element->current.step = element->cycle.moments.i / length;
        }
        pq_cycle_sums_clear(&element->cycle);
    }
    self->part_samples = self->ended_length = 0.0f;
    self->window_length += length;
    self->window_cycles++;
    self->window_flags |= verdict & PQ_CYCLE_FLAGS;
    if (!self->lock.is_searching && self->window_cycles >= self->full_window_cycles)
        self->tasks |= PQ_POWER_TASK_REPORT;
    self->tasks |= self->agreements_due ? PQ_POWER_TASK_OFFSETS : PQ_POWER_TASK_COUNT_ENERGY;
    if (self->tasks & PQ_POWER_TASK_REPORT && !(verdict & PQ_CYCLE_FOUND_NOTHING))
        self->tasks |= PQ_POWER_TASK_OFFSETS;
}

void pq_power_do_urgent_task(pq_power *self)
{
    const uint32_t task = self->tasks & PQ_POWER_URGENT_TASKS; /* each sets off the next */

    self->tasks &= ~task;
    if (task == PQ_POWER_TASK_MEASURE) measure_cycle(self);
    if (task == PQ_POWER_TASK_ADD) add_cycle(self);
    if (task == PQ_POWER_TASK_OFFSETS) follow_offsets(self);
}

void pq_power_finish_urgent_tasks(pq_power *self)
{
    while (self->tasks & PQ_POWER_URGENT_TASKS) pq_power_do_urgent_task(self);
}

/* ---- Parts of cycles ------------------------------------------------------------------------- */

/* A part has active energy of its own. Its reactive power is that of the next whole cycle. */
static void add_part(pq_power *self, float length)
{
    pq_power_element *element = pq_power_elements(self);

    for (uint32_t k = 0; k < self->elements; k++, element++) {
        pq_moments_add(&element->pending, &element->cycle.moments);
        element->pending_samples += length;
        pq_cycle_sums_clear(&element->cycle);
    }
    self->part_samples += length;
}

void pq_power_end_cycle(pq_power *self)
{
    if (self->is_lead_in) {
        add_part(self, PQ_POWER_LEAD_IN);
        self->position -= PQ_POWER_LEAD_IN;
    } else {
        self->tasks |= PQ_POWER_TASK_MEASURE;
    }
    self->is_lead_in = self->edge_samples = 0;
}

void pq_power_break_cycle(pq_power *self)
{
    pq_power_element *element = pq_power_elements(self);

    pq_power_finish_urgent_tasks(self);
    for (uint32_t k = 0; k < self->elements; k++, element++) {
        pq_cycle_sums_move(&element->cycle, &element->run);
        element->voltage.fundamental.cos = element->voltage.fundamental.sin = 0.0f;
        element->current.fundamental.cos = element->current.fundamental.sin = 0.0f;
    }
    add_part(self, pq_power_elapsed(self));
    if (self->has_offsets && self->part_samples > MOST_PART_CYCLES * self->lock.period)
        self->tasks |= PQ_POWER_TASK_COUNT_ENERGY;
    if (self->window_cycles) self->tasks |= PQ_POWER_TASK_REPORT;
    pq_cycle_lock_break(&self->lock);
    self->position = 0.5f;
    self->turns_per_sample = 1.0f / self->lock.length;
    self->is_lead_in = 1;
    self->run_samples = self->edge_samples = self->cycle_flags = 0;
}
