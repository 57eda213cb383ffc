#define PQ_NO_FUSION 1
#include "pq_currents.h"

#include "pq_interpolation.h"

#define STEADY_MEAN_RATIO 1e-3f /* two blocks' means agree if within this share of the peak */
#define NEW_BIAS_RATIO 1e-2f    /* a steady mean this far from the bias replaces it at once */
#define BIAS_GAIN 0.125f        /* and a nearer one moves it by this share of the way */

/* A voltage and a current at one place in the histories, less their bias. */
static float volts_at(pq_resampler *resampler, uint32_t c, uint32_t at)
{
    return pq_resampler_history(resampler, c)[at] - resampler->bias[c];
}

static float amps_at(pq_currents *self, size_t taps, uint32_t c, uint32_t at)
{
    return pq_flush(pq_currents_history(self, taps, c)[at] - self->channel[c].bias);
}

static float cross_at(pq_currents *self, pq_resampler *resampler, uint32_t of_currents, uint32_t at)
{
    if (!of_currents) return volts_at(resampler, 0, at) * volts_at(resampler, 1, at);
    return amps_at(self, resampler->taps, 0, at) * amps_at(self, resampler->taps, 1, at);
}

PQ_SMALL void pq_currents_init(pq_currents *self, uint32_t count, uint32_t wiring, float rated_amps,
                               const float *offset, int find_offset)
{
    uint32_t c;

    self->count = count;
    self->wiring = wiring;
    self->finds_bias = find_offset != 0;
    self->scale = 1.0f / rated_amps;
    for (c = 0; c < count; c++) self->channel[c].offset = offset[c];
}

/* The index, in its cycle, of the point that is nearest to the next sample. Until the resampler has
 * filled, that sample lies before the first cycle. */
PQ_NOINLINE uint32_t point_at_next_sample(pq_resampling_clock *clock)
{
    const int32_t points = (int32_t)clock->points;
    const int32_t point = (int32_t)(pq_resampling_clock_next_sample_point(clock) + 0.5f) % points;

    return (uint32_t)(point < 0 ? point + points : point);
}

static uint32_t update_flags(pq_currents *self, int is_missing, uint32_t taps, uint32_t max_bridged)
{
    if (is_missing) {
        self->missing_samples_left = taps;
        if (self->bridged_samples <= max_bridged) self->bridged_samples++;
        else self->gap_samples_left = taps;
    } else {
        self->bridged_samples = 0;
        if (self->missing_samples_left) self->missing_samples_left--;
        if (self->gap_samples_left) self->gap_samples_left--;
    }
    if (!self->gap_samples_left) return self->missing_samples_left ? PQ_SPAN_CURRENT_MISSING : 0u;
    self->cycle_has_gap = 1;
    return PQ_SPAN_CURRENT_MISSING | PQ_METER_FLAG_CURRENT_GAP;
}

uint32_t pq_currents_push(pq_currents *self, const float *row, pq_resampling_clock *clock,
                          const float *last_cycle, uint32_t max_bridged)
{
    pq_resampler *resampler = pq_resampling_clock_resampler(clock);
    const uint32_t taps = resampler->taps, oldest = resampler->oldest, middle = oldest + taps / 2u;
    const uint32_t count = PQ_MIN_OF(self->count, PQ_MAX_CURRENTS);
    const uint32_t phases = PQ_MIN_OF(resampler->channels, PQ_METER_MAX_CHANNELS);
    const float scale = self->scale, *volts = pq_resampler_history(resampler, 0) + middle;
    float *past = pq_currents_history(self, taps, 0);
    uint32_t c;
    int is_missing = 0;

    if (self->wiring == PQ_WIRING_THREE_WIRE) {
        for (c = 0; c < 2u; c++) self->cross[c] += cross_at(self, resampler, c, middle);
    }
    PQ_UNROLL
    for (c = 0; c < count; c++, past += 2u * (size_t)taps) {
        pq_current *own = &self->channel[c];
        float x = (row[c] - own->offset) * scale, amps = pq_flush(past[middle] - own->bias);

        own->energy += amps * amps;
        if (c < phases) own->product += amps * (volts[2u * (size_t)taps * c] - resampler->bias[c]);
        if (!(pq_abs(x) <= PQ_LARGEST_CURRENT_PU)) {
            x = pq_clamp(last_cycle[c * clock->points + point_at_next_sample(clock)] + own->bias,
                         -PQ_LARGEST_CURRENT_PU, PQ_LARGEST_CURRENT_PU);
            is_missing = 1;
        }
        past[oldest] = past[oldest + taps] = pq_flush(x);
    }
    return update_flags(self, is_missing, taps, max_bridged);
}

void pq_currents_pull(pq_currents *self, const pq_resampler *resampler, float *point)
{
    const float *past[PQ_MAX_CURRENTS];
    const uint32_t count = PQ_MIN_OF(self->count, PQ_MAX_CURRENTS);
    float pulled[PQ_MAX_CURRENTS];
    uint32_t c;

    /* A current that is absent repeats the first. */
    PQ_UNROLL
    for (c = 0; c < PQ_MAX_CURRENTS; c++)
        past[c] =
            pq_currents_history(self, resampler->taps, c < count ? c : 0u) + resampler->oldest;
    pq_interpolate(resampler, past, PQ_MAX_CURRENTS, pulled);
    PQ_UNROLL
    for (c = 0; c < count; c++) {
        pq_current *own = &self->channel[c];
        const float amps = pq_flush(pulled[c] - own->bias);

        own->sum += amps;
        own->falling_sum += own->sum;
        point[c] = amps;
    }
}

PQ_SMALL void pq_currents_take_integrals(pq_currents *self, pq_resampler *resampler,
                                         pq_window_sums *sums)
{
    const float fraction = pq_q32_to_float(resampler->next);
    const uint32_t at = pq_resampler_before(resampler);
    uint32_t c;

    for (c = 0; c < self->count; c++) {
        pq_current *own = &self->channel[c];
        const float before = amps_at(self, resampler->taps, c, at);
        const float after = amps_at(self, resampler->taps, c, at + 1u);

        sums->square[resampler->channels + c] =
            pq_resampler_cut(&own->energy, before * before, after * after, fraction);
        if (c < resampler->channels) {
            sums->product[c] = pq_resampler_cut(&own->product, before * volts_at(resampler, c, at),
                                                after * volts_at(resampler, c, at + 1u), fraction);
        }
    }
    for (c = 0; self->wiring == PQ_WIRING_THREE_WIRE && c < 2u; c++) {
        sums->product[PQ_CROSS_PRODUCTS + c] =
            pq_resampler_cut(&self->cross[c], cross_at(self, resampler, c, at),
                             cross_at(self, resampler, c, at + 1u), fraction);
    }
}

/* Before there is a bias. If `is_last`, this cycle and the one before give it. */
static void seek_bias(pq_current *own, float points, int is_last)
{
    if (is_last) {
        own->bias = pq_flush((own->earlier_sum + own->falling_sum) / (points * points));
        own->last_block_mean = own->bias;
    }
    own->earlier_sum = is_last ? 0.0f : pq_flush(points * own->sum - own->falling_sum);
}

static void end_block(pq_current *own, float points)
{
    const float error = pq_flush(own->earlier_sum / points), mean = own->bias + error;

    if (pq_abs(mean - own->last_block_mean) <= STEADY_MEAN_RATIO * own->block_peak) {
        own->bias = pq_flush(pq_abs(error) > NEW_BIAS_RATIO * own->block_peak
                                 ? mean
                                 : own->bias + BIAS_GAIN * error);
    }
    own->last_block_mean = mean;
}

PQ_SMALL void pq_currents_end_cycle(pq_currents *self, const pq_resampling_clock *clock,
                                    const float *peak)
{
    const uint32_t cycles = self->cycle_has_gap || !self->finds_bias ? 0u : self->block_cycles + 1u;
    const int is_last = self->has_bias ? cycles == clock->lock.window_cycles
                                       : cycles >= 2u && clock->lock.locked_cycles;
    uint32_t c;

    for (c = 0; c < self->count; c++) {
        pq_current *own = &self->channel[c];

        if (!pq_currents_lack_bias(self)) {
            own->earlier_sum += own->sum;
            own->block_peak = pq_max(own->block_peak, peak[c]);
            if (is_last) end_block(own, (float)(cycles * clock->points));
            if (is_last || !cycles) own->earlier_sum = own->block_peak = 0.0f;
        } else {
            seek_bias(own, (float)clock->points, is_last);
        }
        own->sum = own->falling_sum = 0.0f;
    }
    self->has_bias |= (uint32_t)is_last;
    self->block_cycles = is_last ? 0u : cycles;
    self->cycle_has_gap = self->gap_samples_left != 0;
}
