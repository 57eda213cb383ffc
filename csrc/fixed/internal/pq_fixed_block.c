/* The work of pq_fixed for each sample, and for each tick.
 *
 * An oscillator turns at the tracked frequency, and times everything: the alarm's ticks, the four
 * quarters whose sums make the cycle's phasor, the RMS windows and the cycles of power. An edge
 * falls within a sample, which is shared between the two sides. */
#include "pq_fixed_internal.h"

/* From a prediction in per unit of the peak, Q15, to per unit of the RMS, Q16. */
#define TWO_ROOT_2 PQ_Q(2.8284271247461903, 12)
#define MOST_FITTED (PQ_MOST_LEVEL << 2) /* the largest level, Q15 */

/* The shift from a level times a weighted cosine to its part of the cycle's phasor. That is twice
 * the mean of the level times the cosine, and the weights of a cycle add up to 2^32 / 2^bits. */
PQ_INLINE uint32_t phasor_shift(const pq_fixed *self)
{
    return 32u + PQ_LEVEL_BITS - PQ_FIXED_PHASOR_BITS - 1u - self->weight_bits;
}

PQ_NOINLINE void take_samples(pq_fixed *self, const uint16_t *frame, const pq_pair *weighted)
{
    pq_fixed_channel *channel = pq_fixed_channel_at(self, 0);
    const uint32_t shift = phasor_shift(self);

    for (uint32_t c = 0; c < self->channels; c++, channel++) {
        const int32_t count = pq_fixed_count(&self->format, &channel->input, frame);
        const int32_t exact = pq_shift(count * channel->scale - channel->bias, channel->scale_bits);
        const int32_t level = pq_limit(exact, PQ_MOST_LEVEL);

        channel->sample_flags =
            level != exact || pq_fixed_is_clipped(&self->format, count) ? PQ_FLAG_BAD_SAMPLE : 0;
        self->levels[c] = level;
        channel->tick_sum += level * self->tick_weight;
        channel->quarter_sum.real += pq_shift(level * weighted->real, shift);
        channel->quarter_sum.imag += pq_shift(level * weighted->imag, shift);
        if (pq_fixed_rms_add(&channel->rms, count, level, self->step))
            self->tasks |= PQ_FIXED_MEASURE << c;
    }
}

/* `share` of the latest sample belongs to the next quarter. */
PQ_SMALL PQ_NOINLINE void end_quarter(pq_fixed *self, const pq_pair *weighted, int32_t share)
{
    const int32_t real_after = pq_shift(weighted->real * share, PQ_SHARE_BITS);
    const int32_t imag_after = pq_shift(weighted->imag * share, PQ_SHARE_BITS);

    for (uint32_t c = 0; c < self->channels; c++) {
        pq_fixed_channel *channel = pq_fixed_channel_at(self, c);
        const int32_t real = pq_shift(self->levels[c] * real_after, phasor_shift(self));
        const int32_t imag = pq_shift(self->levels[c] * imag_after, phasor_shift(self));

        channel->quarters[self->quarter].real = channel->quarter_sum.real - real;
        channel->quarters[self->quarter].imag = channel->quarter_sum.imag - imag;
        channel->quarter_sum.real = real;
        channel->quarter_sum.imag = imag;
        channel->filling_quarters -= channel->filling_quarters > 0;
        channel->settling_quarters -= channel->settling_quarters > 0;
        self->tasks |= PQ_FIXED_QUARTER << c;
    }
    self->in_quarter = 0;
    self->quarter = (self->quarter + 1u) % PQ_FIXED_QUARTERS;
    if (self->quarter % 2u) return;
    self->tasks |= PQ_FIXED_FREQUENCY;
    pq_fixed_tune(self);
    if (self->quarter) return;
    self->ticks.index = 0;
    if (!self->power_at) return;
    self->tasks |= PQ_FIXED_POWER;
    pq_fixed_power_end_cycle(pq_fixed_at(self, self->power_at), share, self->samples);
}

PQ_SMALL PQ_NOINLINE void end_tick(pq_fixed *self, const pq_pair *weighted)
{
    const uint32_t beyond = self->step - self->to_tick_end, edge = self->turns - beyond;
    const uint32_t quarter_ticks = self->ticks.quarter_ticks;
    const int32_t share = pq_fixed_share(beyond, self->step);
    const int32_t weight_after = self->tick_weight * share >> PQ_SHARE_BITS;
    const pq_pair unit = pq_unit(edge - self->tick_turns / 2u);
    int16_t *table = pq_fixed_at(self, self->tables_at);

    for (uint32_t c = 0; c < self->channels; c++) {
        pq_fixed_channel *channel = pq_fixed_channel_at(self, c);
        const int32_t after = self->levels[c] * weight_after;
        const int32_t level = pq_limit(pq_shift(channel->tick_sum - after, 15), PQ_MOST_LEVEL);
        const uint32_t was_on = channel->alarm.is_on;

        channel->tick_sum = after;
        if (pq_fixed_alarm_tick(&channel->alarm, &self->ticks, table, level, &unit) &&
            !(channel->lasting_flags & PQ_FLAG_SETTLING))
            pq_fixed_note_change(self, c);
        if (channel->alarm.is_on > was_on)
            pq_fixed_events_mark(&self->events, &channel->onset.alarm, self->samples);
        table += PQ_FIXED_TABLE_ENTRIES(quarter_ticks);
    }
    self->ticks.index++;
    if (++self->in_quarter == quarter_ticks) end_quarter(self, weighted, share);
    /* A quarter's last tick takes up what dividing it has left over. */
    self->to_tick_end = self->in_quarter + 1u < quarter_ticks
                            ? self->tick_turns
                            : PQ_QUARTER_TURN - self->in_quarter * self->tick_turns;
    self->to_tick_end -= beyond;
}

static void take_frame(pq_fixed *self, const uint16_t *frame, pq_fixed_sink *sink)
{
    uint32_t tasks = self->tasks_a_frame;
    pq_pair unit, weighted;

    self->turns += self->step;
    self->sample_turns = self->turns - self->step / 2u;
    unit = pq_unit(self->sample_turns);
    weighted.real = pq_shift(unit.real * self->phasor_weight, 15);
    weighted.imag = pq_shift(-unit.imag * self->phasor_weight, 15);
    take_samples(self, frame, &weighted);
    pq_fixed_kalman_step(pq_fixed_kalman_of(self), self->levels, self->sample_turns);
    if (self->power_at)
        pq_fixed_power_add(pq_fixed_at(self, self->power_at), &self->format, frame, &unit);
    if (self->to_tick_end > self->step) {
        self->to_tick_end -= self->step;
    } else {
        end_tick(self, &weighted);
        /* Ending a quarter is as much work as a task. */
        if (!self->in_quarter) tasks--;
    }
    for (; self->tasks && tasks; tasks--) pq_fixed_do_task(self, sink);
    self->samples++;
}

PQ_SMALL PQ_NOINLINE void give_outputs(const pq_fixed *self, const pq_fixed_output *out, size_t row)
{
    const pq_fixed_channel *channel = pq_fixed_channel_at(self, 0);
    const int32_t *predicted = pq_fixed_kalman_of(self)->predicted;

    if (out->frequency_uhz) out->frequency_uhz[row] = self->frequency_uhz;
    if (out->rocof_uhz_s) out->rocof_uhz_s[row] = self->rocof_uhz_s;
    for (size_t at = row * self->channels, end = at + self->channels; at != end;
         at++, channel++, predicted++) {
        if (out->fitted)
            out->fitted[at] =
                channel->offset_pu + pq_shift(pq_limit(*predicted, MOST_FITTED) * TWO_ROOT_2, 12);
        if (out->fundamental_rms) out->fundamental_rms[at] = channel->fundamental_pu;
        if (out->rms) out->rms[at] = channel->rms_pu;
        if (out->flags)
            out->flags[at] = (uint8_t)(channel->sample_flags | channel->lasting_flags |
                                       self->lasting_flags | channel->alarm.is_on * PQ_FLAG_ALARM);
        if (out->confirmed) out->confirmed[at] = (uint8_t)channel->alarm.is_confirmed;
        if (out->phase_turns) out->phase_turns[at] = pq_signed(self->sample_turns + channel->turns);
    }
}

/* Returns where the next row goes. */
PQ_SMALL PQ_NOINLINE int32_t *give_phasors(const pq_fixed *self, int32_t *phasors)
{
    const pq_fixed_kalman *kalman = pq_fixed_kalman_of(self);

    for (uint32_t c = 0; c < self->channels; c++)
        for (uint32_t i = 0; i < kalman->order_count; i++) {
            const pq_pair *state = pq_fixed_state(kalman, i, c);
            const uint32_t order = pq_fixed_orders(kalman)[i].order;
            const uint32_t lead =
                pq_fixed_lead(&pq_fixed_channel_at(self, c)->input, order, self->frequency);
            const pq_pair pair =
                pq_turned(state->real, state->imag, order * self->sample_turns - lead);

            *phasors++ = pq_shift(pair.real, PQ_STATE_BITS - 16);
            *phasors++ = pq_shift(pair.imag, PQ_STATE_BITS - 16);
        }
    return phasors;
}

pq_fixed_counts pq_fixed_process(pq_fixed *self, const void *words, size_t count,
                                 const pq_fixed_output *out)
{
    int32_t *phasors = out ? out->phasors : NULL;
    size_t phasor_row = phasors ? out->first_phasor_row : count;
    pq_fixed_sink sink;

    sink.out = out;
    sink.counts.events = sink.counts.cycles = 0;
    for (size_t row = 0; row < count; row++) {
        take_frame(self, (const uint16_t *)words + row * self->format.stride, &sink);
        if (out) give_outputs(self, out, row);
        if (row != phasor_row) continue;
        phasors = give_phasors(self, phasors);
        phasor_row += out->phasor_step ? out->phasor_step : 1u;
    }
    return sink.counts;
}
