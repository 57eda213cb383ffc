#include "pq_fixed_power.h"

/* What is summed. CROSS is the last voltage times this current, less this voltage times the last
 * current. Its mean is twice the sum of each order's reactive power times the sine of its step. */
enum { V, I, V_V, I_I, V_I, CROSS, V_COS, V_SIN, I_COS, I_SIN };

/* The steps for each phase. One step comes before them all, and one after. */
enum { FIRST_MEANS, OTHER_MEANS, RMS, POWER, PHASE_STEPS };

#define MOST_DELAY ((int32_t)PQ_FIXED_DELAYS - 1)
#define WHOLE_SAMPLE (1 << 15) /* of skew, Q15 */

static void set_ratio(pq_ratio *to, pq_ratio from, int32_t doublings)
{
    to->multiplier = from.multiplier;
    to->exponent = from.exponent + doublings;
}

PQ_SMALL void pq_fixed_phase_init(pq_fixed_phase *self, int32_t nominal_rms, int32_t rated_rms,
                                  uint32_t step)
{
    pq_fixed_side *voltage = &self->voltage, *current = &self->current;
    const int32_t skew = current->input.skew_turns - voltage->input.skew_turns;
    const int32_t samples = (int32_t)pq_times(skew, pq_ratio_of(WHOLE_SAMPLE, step));
    const int32_t whole = pq_limit(pq_shift(samples + WHOLE_SAMPLE / 2, 15), MOST_DELAY);
    pq_fixed_side *late = whole > 0 ? current : voltage;

    late->delay = (uint32_t)pq_size(whole);
    late->input.skew_turns -= (int32_t)(late->delay * step);
    self->skew_rest = pq_limit(samples - whole * WHOLE_SAMPLE, WHOLE_SAMPLE);
    set_ratio(&voltage->to_pu, pq_ratio_of(1, (uint32_t)nominal_rms), PQ_FIXED_POWER_BITS);
    set_ratio(&current->to_pu, pq_ratio_of(1, (uint32_t)rated_rms), PQ_FIXED_POWER_BITS);
    set_ratio(&self->to_pu, pq_ratio_product(voltage->to_pu, current->to_pu), -PQ_FIXED_POWER_BITS);
}

PQ_SMALL void pq_fixed_power_init(pq_fixed_power *self, const pq_energy_unit *nominal_va,
                                  uint32_t rate_millihz)
{
    /* A sample lasts 1,000 / 3,600 hours over the rate in millihertz. */
    const pq_ratio hours = pq_ratio_product(pq_ratio_of(5, 18), pq_ratio_of(1, rate_millihz));
    pq_ratio va;

    va.multiplier = nominal_va->multiplier;
    va.exponent = nominal_va->exponent;
    for (; !(va.multiplier >> 31); va.exponent--) va.multiplier <<= 1;
    set_ratio(&self->to_energy, pq_ratio_product(va, hours), -PQ_FIXED_POWER_BITS - PQ_SHARE_BITS);
    self->next_step = self->step_count = PHASE_STEPS * self->currents + 2u;
}

/* ---- Each sample ----------------------------------------------------------------------------- */

PQ_NOINLINE int32_t delayed(pq_fixed_power *self, pq_fixed_side *side,
                            const pq_fixed_format *format, const uint16_t *frame)
{
    const int32_t count = pq_fixed_count(format, &side->input, frame);

    if (PQ_RARE(pq_fixed_is_clipped(format, count))) self->flags = PQ_FLAG_BAD_SAMPLE;
    if (PQ_RARE(!self->has_history)) {
        for (uint32_t k = 0; k < PQ_FIXED_DELAYS; k++) side->history[k] = (int16_t)count;
        side->centre = side->next_centre = count;
    }
    side->history[self->position] = (int16_t)count;
    return side->history[(self->position - side->delay) % PQ_FIXED_DELAYS];
}

void pq_fixed_power_add(pq_fixed_power *self, const pq_fixed_format *format, const uint16_t *frame,
                        const pq_pair *unit)
{
    /* Q14, as a count less its centre has 17 bits. */
    const int32_t cosine = pq_shift(unit->real, 1), sine = pq_shift(unit->imag, 1);

    self->position = (self->position + 1u) % PQ_FIXED_DELAYS;
    for (uint32_t c = 0; c < self->currents; c++) {
        pq_fixed_phase *phase = pq_fixed_phase_at(self, c);
        const int32_t v = c < self->channels ? delayed(self, &phase->voltage, format, frame) : 0;
        const int32_t i = delayed(self, &phase->current, format, frame);
        int32_t *term = phase->term;

        term[CROSS] = self->has_history ? term[V] * i - v * term[I] : 0;
        term[V] = v;
        term[I] = i;
        term[V_V] = v * v;
        term[I_I] = i * i;
        term[V_I] = v * i;
        term[V_COS] = (v - phase->voltage.centre) * cosine;
        term[V_SIN] = (v - phase->voltage.centre) * sine;
        term[I_COS] = (i - phase->current.centre) * cosine;
        term[I_SIN] = (i - phase->current.centre) * sine;
        for (uint32_t k = 0; k < PQ_FIXED_TERMS; k++)
            phase->sum[k] += (int64_t)term[k] * PQ_WHOLE_SHARE;
    }
    self->has_history = 1;
    self->length += PQ_WHOLE_SHARE;
}

PQ_SMALL void pq_fixed_power_end_cycle(pq_fixed_power *self, int32_t share, uint64_t sample)
{
    for (uint32_t c = 0; c < self->currents; c++) {
        pq_fixed_phase *phase = pq_fixed_phase_at(self, c);

        for (uint32_t k = 0; k < PQ_FIXED_TERMS; k++) {
            /* Volatile, or the compiler turns the loop into calls to memcpy and memset. */
            volatile int64_t *sum = &phase->sum[k];

            phase->last[k] = *sum;
            *sum = 0;
            ((volatile int32_t *)phase->edge_term)[k] = phase->term[k];
        }
        phase->voltage.centre = phase->voltage.next_centre;
        phase->current.centre = phase->current.next_centre;
    }
    self->cycle.end = sample;
    self->cycle.length = self->length - (uint32_t)share;
    self->cycle.flags = self->flags;
    self->length = self->edge_share = (uint32_t)share;
    self->flags = self->next_step = 0;
}

/* ---- Each cycle ------------------------------------------------------------------------------ */

/* Also moves the last sample's share of each sum into the next cycle. */
static void take_means(const pq_fixed_power *self, pq_fixed_phase *phase, uint32_t first)
{
    for (uint32_t k = first; k < first + PQ_FIXED_TERMS / 2u; k++) {
        const int64_t carried = (int64_t)phase->edge_term[k] * self->edge_share;

        phase->sum[k] += carried;
        phase->last[k] = pq_times(phase->last[k] - carried, self->to_mean);
    }
}

/* The mean of the product of two terms, less the product of their means. */
static int64_t covariance(const int64_t *mean, uint32_t product, uint32_t a, uint32_t b)
{
    return mean[product] - pq_shift64(mean[a] * mean[b], 16);
}

/* Flags the cycle if this reading has saturated. No power does before the apparent one. */
static int32_t checked(pq_fixed_cycle *cycle, int32_t reading)
{
    if (reading == INT32_MAX) cycle->flags = PQ_FLAG_BAD_SAMPLE;
    return reading;
}

static int32_t rms_of(pq_fixed_side *side, const int64_t *mean, uint32_t term, int keeps_dc)
{
    const int32_t level = (int32_t)pq_shift64(mean[term], 8);
    const int64_t dc = keeps_dc ? level - side->offset : 0;
    const int64_t square = covariance(mean, term == V ? V_V : I_I, term, term) + dc * dc;

    side->next_centre = pq_shift(level, 8);
    return pq_narrow(pq_times(pq_root(square), side->to_pu));
}

static void measure_power(pq_fixed_power *self, uint32_t c, int32_t frequency, uint32_t step)
{
    const pq_fixed_phase *phase = pq_fixed_phase_at(self, c);
    const int64_t *mean = phase->last;
    /* Half the fundamentals' peaks in counts, Q14. Twice their product is a power. */
    const int64_t v_cos = pq_shift64(mean[V_COS], 16), v_sin = pq_shift64(mean[V_SIN], 16);
    const int64_t i_cos = pq_shift64(mean[I_COS], 16), i_sin = pq_shift64(mean[I_SIN], 16);
    const int32_t active =
        pq_narrow(pq_times(pq_shift64(v_cos * i_cos + v_sin * i_sin, 11), phase->to_pu));
    const int64_t reactive_counts = pq_shift64(v_cos * i_sin - v_sin * i_cos, 11);
    const int32_t reactive = pq_narrow(pq_times(reactive_counts, phase->to_pu));
    const pq_pair fundamental = pq_turned(active, reactive,
                                          pq_fixed_lead(&phase->current.input, 1, frequency) -
                                              pq_fixed_lead(&phase->voltage.input, 1, frequency));
    /* How fast the harmonics' power rises as the current leads, by the sample. */
    const int64_t slope =
        pq_shift64(mean[CROSS], 1) - pq_shift64(reactive_counts, 15) * pq_unit(step).imag;
    const int64_t whole = covariance(mean, V_I, V, I) - pq_shift64(slope, 15) * phase->skew_rest;
    pq_fixed_cycle *cycle = &self->cycle;

    cycle->active[c] = pq_narrow(pq_times(whole, phase->to_pu) - active + fundamental.real);
    cycle->fundamental_active[c] = fundamental.real;
    cycle->reactive[c] = fundamental.imag;
}

static void count_energy(const pq_fixed_power *self, pq_energy *energy, uint32_t length)
{
    pq_energy_unit unit;

    unit.multiplier = self->to_energy.multiplier;
    unit.exponent = self->to_energy.exponent;
    pq_energy_add(&energy->active, self->active * length, unit);
    pq_energy_add(&energy->reactive, self->reactive * length, unit);
}

static void finish_cycle(pq_fixed_power *self)
{
    pq_fixed_cycle *cycle = &self->cycle;

    self->active = self->reactive = 0;
    for (uint32_t c = 0; c < self->channels; c++) {
        cycle->apparent[c] = checked(
            cycle, pq_product(cycle->voltage_rms[c], cycle->current_rms[c], PQ_FIXED_POWER_BITS));
        if (pq_most(pq_size(cycle->active[c]), pq_size(cycle->reactive[c])) < self->no_load)
            continue;
        self->active += cycle->active[c];
        self->reactive += cycle->reactive[c];
    }
    count_energy(self, &self->energy, cycle->length);
}

PQ_SMALL int pq_fixed_power_step(pq_fixed_power *self, int32_t frequency, uint32_t step)
{
    const uint32_t number = self->next_step++;
    uint32_t c, kind;
    pq_fixed_phase *phase;

    if (!number) {
        set_ratio(&self->to_mean, pq_ratio_of(1, self->cycle.length), 16);
        return 0;
    }
    if (self->next_step == self->step_count) {
        finish_cycle(self);
        return 1;
    }
    c = (number - 1u) / PHASE_STEPS;
    kind = (number - 1u) % PHASE_STEPS;
    phase = pq_fixed_phase_at(self, c);
    if (kind < RMS) {
        take_means(self, phase, kind == FIRST_MEANS ? 0 : PQ_FIXED_TERMS / 2u);
    } else if (kind == RMS) {
        self->cycle.current_rms[c] = checked(
            &self->cycle, rms_of(&phase->current, phase->last, I, self->keeps_current_dc != 0));
        if (c < self->channels)
            self->cycle.voltage_rms[c] =
                checked(&self->cycle, rms_of(&phase->voltage, phase->last, V, 0));
    } else if (c < self->channels) {
        measure_power(self, c, frequency, step);
    }
    return 0;
}

PQ_SMALL void pq_fixed_power_extend(const pq_fixed_power *self, pq_energy *energy)
{
    const int is_waiting = self->next_step != self->step_count;

    count_energy(self, energy, self->length + (is_waiting ? self->cycle.length : 0));
}

PQ_SMALL void pq_fixed_power_restart(pq_fixed_power *self)
{
    pq_fixed_power_extend(self, &self->energy);
    for (uint32_t c = 0; c < self->currents; c++)
        for (uint32_t k = 0; k < PQ_FIXED_TERMS; k++)
            ((volatile int64_t *)pq_fixed_phase_at(self, c)->sum)[k] = 0;
    self->next_step = self->step_count;
    self->length = self->flags = self->has_history = 0;
}
