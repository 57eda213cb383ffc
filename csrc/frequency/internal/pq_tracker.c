#define PQ_NO_FUSION 1
#include "pq_tracker.h"

/* The slices of a bin's work, by the number that are left. */
enum { FILTER_SLICE = 1, COMBINE_SLICE, MEASURE_SLICE };
/* The demodulator takes this many samples at a time. */
#define BATCH_SAMPLES (2u * PQ_TRACKER_CARRIED)
/* From a bin's edge to the end of its last slice, on average. */
#define SLICED_DELAY_SAMPLES 7u
/* With fewer samples a cycle, that delay would be most of a bin. The samples are then far enough
 * apart for all the work to be done at once. */
#define MIN_SLICED_CYCLE_SAMPLES 96.0f
/* A smooth reading is of the time five bins before its edge. The filter has it until the next
 * edge, which is half a bin more on average. */
#define READING_DELAY_CYCLES (5.5f / PQ_CYCLE_BINS)

PQ_SMALL void pq_tracker_start(pq_tracker *self, float rate_hz, float nominal_hz, float start_hz,
                               uint32_t channels, float dead_pu)
{
    const float cycle_samples = rate_hz / nominal_hz;
    const float offset = PQ_TWO_PI * (start_hz - nominal_hz) / nominal_hz;
    uint32_t wait_samples;

    self->frequency_hz = start_hz;
    self->nominal_hz = nominal_hz;
    self->levels = (uint32_t)PQ_TRACKER_LEVELS((uint32_t)cycle_samples);
    self->channel_floats = (uint32_t)PQ_TRACKER_CHANNEL_FLOATS(self->levels);
    self->input_byte_offset = (uint32_t)(sizeof *self + channels * sizeof(pq_demodulator_phase) +
                                         PQ_TRACKER_CARRIED * sizeof(float));
    self->has_bank = 1;
    self->is_sliced = cycle_samples >= MIN_SLICED_CYCLE_SAMPLES;
    wait_samples = (1u << self->levels >> 1) + (self->is_sliced ? SLICED_DELAY_SAMPLES : 0u);
    self->lead_cycles = READING_DELAY_CYCLES + (float)wait_samples / cycle_samples;
    pq_frequency_filter_start(&self->filter, offset);
    pq_demodulator_start(&self->demodulator, cycle_samples, offset, channels, dead_pu);
}

void pq_tracker_restart(pq_tracker *self)
{
    for (size_t c = 0; c < self->demodulator.channels; c++)
        pq_demodulator_at(&self->demodulator, c)->good_bins = 0;
    self->locked = self->filter.is_locked = self->slices_left = 0;
    self->rocof_hz_s = 0.0f;
}

static void publish(pq_tracker *self)
{
    const float hz_per_radian = self->nominal_hz * (1.0f / PQ_TWO_PI);

    self->locked = self->filter.is_locked;
    if (self->locked) {
        self->rocof_hz_s = self->nominal_hz * hz_per_radian * self->filter.rocof;
        self->frequency_hz =
            self->nominal_hz +
            hz_per_radian * pq_frequency_filter_ahead(&self->filter, self->lead_cycles);
    } else if (!pq_frequency_filter_is_bridging(&self->filter)) {
        self->rocof_hz_s = 0.0f;
    }
}

PQ_NOINLINE void do_slice(pq_tracker *self)
{
    pq_demodulator *demodulator = &self->demodulator;
    const uint32_t slice = self->slices_left--;

    if (slice == MEASURE_SLICE) {
        pq_demodulator_measure(demodulator);
    } else if (slice == COMBINE_SLICE) {
        pq_demodulator_combine(demodulator);
    } else {
        if (pq_frequency_filter_step(&self->filter, &demodulator->reading))
            pq_demodulator_learn(demodulator);
        pq_demodulator_tune(demodulator,
                            pq_frequency_filter_ahead(&self->filter, self->lead_cycles));
        if (self->awaits_lock) publish(self);
    }
}

static float *demodulator_input(const pq_tracker *self)
{
    return self->reads_run ? pq_tracker_run(self, 0) : pq_tracker_input(self, 0);
}

/* Takes the last `count` samples of each channel through the demodulator. */
PQ_SMALL PQ_NOINLINE void demodulate(pq_tracker *self, size_t count)
{
    pq_demodulator *demodulator = &self->demodulator;
    const float *const end = demodulator_input(self) + self->run_samples, *samples = end - count;

    do {
        samples +=
            pq_demodulator_add(demodulator, samples, self->channel_floats, (size_t)(end - samples));
        /* At the lowest rates one sample can hold two edges. */
        while (demodulator->samples_to_edge <= 0.0f) {
            pq_demodulator_close(demodulator, samples - 1, self->channel_floats);
            self->slices_left = MEASURE_SLICE;
            while (!self->is_sliced && self->slices_left) do_slice(self);
        }
    } while (samples < end);
}

/* Takes a pair of each channel's samples through its bank. `other_details` is where the details of
 * their run do not go. */
PQ_NOINLINE void find_details(const pq_tracker *self, size_t pair, size_t other_details)
{
    const size_t size = 1u << self->levels;
    const size_t details = 2 * size - other_details, stride = self->channel_floats;
    float *run = pq_tracker_run(self, 0);

    for (size_t left = self->demodulator.channels; left; left--, run += stride)
        pq_detail_bank_step((pq_detail_level *)(run + 3 * size), run[2 * pair], run[2 * pair + 1],
                            pair, size / 2, run + details);
}

PQ_SMALL PQ_NOINLINE void end_run(pq_tracker *self)
{
    const uint32_t size = self->run_samples;
    float *carried = demodulator_input(self) - PQ_TRACKER_CARRIED;

    for (size_t c = 0; c < self->demodulator.channels; c++, carried += self->channel_floats) {
        pq_demodulator_phase *phase = pq_demodulator_at(&self->demodulator, c);

        if (phase->is_unreliable) phase->good_bins = phase->is_unreliable = 0;
        for (size_t k = 0; k < PQ_TRACKER_CARRIED; k++) carried[k] = carried[size + k];
    }
    self->run_samples = 0;
    self->full_details ^= size;
    self->awaits_lock = pq_frequency_filter_awaits_lock(&self->filter);
    publish(self);
}

PQ_SMALL int pq_tracker_catch_up(pq_tracker *self)
{
    const uint32_t number = self->run_samples, size = 1u << self->levels;

    self->is_crowded = 0;
    if (number % 2) return 0;
    find_details(self, (number - 1u) % size / 2, self->full_details ^ (number ? 0 : size));
    return 1;
}

/* Whether the slices would still be done before the next bin closes. Every other sample takes one,
 * and samples_to_edge is as of the last batch. */
static int slice_may_wait(const pq_tracker *self)
{
    return self->demodulator.samples_to_edge > (float)(2u * self->slices_left + PQ_TRACKER_CARRIED);
}

int pq_tracker_step(pq_tracker *self)
{
    const uint32_t number = ++self->run_samples;

    if (!self->is_sliced) demodulate(self, 1);
    else if (number % BATCH_SAMPLES == PQ_TRACKER_CARRIED) demodulate(self, BATCH_SAMPLES);
    else if (number % 2 && self->slices_left && !(self->is_crowded && slice_may_wait(self)))
        do_slice(self);
    /* One comparison tests both flags: it has a bank, and is not crowded. */
    if (number % 2 == 0 && self->has_bank > self->is_crowded)
        find_details(self, number / 2 - 1, self->full_details);
    if (!(number >> self->levels)) return 0;
    end_run(self);
    return 1;
}

#if PQ_SIMD8
void pq_tracker_take_run(pq_tracker *self)
{
    const uint32_t size = 1u << self->levels;
    uint32_t waiting = 0;

    for (uint32_t number = PQ_TRACKER_CARRIED; number < size; number += BATCH_SAMPLES) {
        if (self->slices_left) do_slice(self);
        /* Batches in which no bin closes are taken with the next. */
        waiting += BATCH_SAMPLES;
        if (self->demodulator.samples_to_edge <= (float)waiting || number + BATCH_SAMPLES > size) {
            self->run_samples = number;
            demodulate(self, waiting);
            waiting = 0;
        }
        if (self->slices_left) do_slice(self);
    }
    self->run_samples = size;
    end_run(self);
}
#endif
