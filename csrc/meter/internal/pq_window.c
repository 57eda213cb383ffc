#include "pq_window.h"

#include "pq_math.h"

#define WINDOWS_IN_THREE_SECONDS 15u /* 150 or 180 cycles */
#define SIN_120 0.866025404f         /* of 120 degrees */
#define PERCENT_SQUARED 1e4f

/* The work for one value (see pq_slices.h): with its aggregates, and in a sink that copies it. */
#define VALUE_WORK 70u
#define SINK_WORK 2u

enum { THREE_SECONDS, TEN_MINUTES, TWO_HOURS };

static uint32_t value_count(const pq_window *self)
{
    return PQ_WINDOW_VALUES(self->orders, self->channels);
}

static float *values(pq_window *self) { return (float *)(self + 1); }

static float *mean_squares(pq_window *self, uint32_t level)
{
    return values(self) + (level + 1u) * value_count(self);
}

void pq_window_init(pq_window *self, uint32_t orders, uint32_t channels, const float *nominal_rms)
{
    uint32_t c;

    self->channels = channels;
    self->orders = orders;
    for (c = 0; c < channels; c++) {
        self->nominal_rms[c] = nominal_rms[c];
        self->sequence_base_rms = pq_max(self->sequence_base_rms, nominal_rms[c]);
    }
}

/* The square of a percentage, from the squares of its terms. */
static float percent_squared(float part, float whole)
{
    return whole >= PQ_WINDOW_DEAD_PU * PQ_WINDOW_DEAD_PU ? PERCENT_SQUARED * pq_flush(part) / whole
                                                          : 0.0f;
}

/* |z / 3|^2, for the sum z of three rotated phasors. */
static float third_squared(float real, float imag)
{
    real = pq_flush(real / 3.0f);
    imag = pq_flush(imag / 3.0f);
    return real * real + imag * imag;
}

/* The symmetrical components of phasors a, b and c, as squares. The positive and the negative one
 * are (a - (b + c) / 2 +/- j sin 120 (b - c)) / 3: a cosine term plus or minus a sine term. */
static void square_sequences(pq_window *self, const pq_complex *fundamental)
{
    float *out = values(self), real[3], imag[3], cos_real, cos_imag, sin_real, sin_imag;
    uint32_t c;

    for (c = 0; c < 3u; c++) {
        float scale =
            self->channels == 3u ? pq_flush(self->nominal_rms[c] / self->sequence_base_rms) : 0.0f;

        real[c] = scale * fundamental[c].real;
        imag[c] = scale * fundamental[c].imag;
    }
    cos_real = real[0] - 0.5f * (real[1] + real[2]);
    cos_imag = imag[0] - 0.5f * (imag[1] + imag[2]);
    sin_real = SIN_120 * pq_flush(imag[2] - imag[1]);
    sin_imag = SIN_120 * pq_flush(real[1] - real[2]);
    out[PQ_WINDOW_POSITIVE_RMS] = third_squared(cos_real + sin_real, cos_imag + sin_imag);
    out[PQ_WINDOW_NEGATIVE_RMS] = third_squared(cos_real - sin_real, cos_imag - sin_imag);
    out[PQ_WINDOW_ZERO_RMS] =
        third_squared(real[0] + real[1] + real[2], imag[0] + imag[1] + imag[2]);
    out[PQ_WINDOW_UNBALANCE_PERCENT] =
        percent_squared(out[PQ_WINDOW_NEGATIVE_RMS], out[PQ_WINDOW_POSITIVE_RMS]);
    out[PQ_WINDOW_ZERO_UNBALANCE_PERCENT] =
        percent_squared(out[PQ_WINDOW_ZERO_RMS], out[PQ_WINDOW_POSITIVE_RMS]);
}

/* The values are taken in rows, with a stage for each: first those that are common, which are one
 * element, and then each channel's. Returns the next slice, as indices within the row. */
static pq_slice take_values(const pq_window *self, pq_progress *progress, uint32_t *budget)
{
    pq_slice slice;

    if (progress->stage)
        return pq_take_slice(progress, PQ_WINDOW_CHANNEL_VALUES(self->orders), VALUE_WORK, budget);
    slice = pq_take_slice(progress, 1, PQ_WINDOW_COMMON_VALUES * VALUE_WORK, budget);
    slice.end = PQ_WINDOW_COMMON_VALUES;
    return slice;
}

static uint32_t row_start(const pq_window *self, uint32_t row)
{
    return row ? PQ_WINDOW_VALUES(self->orders, row - 1u) : 0u;
}

/* Sets values to the squares of the window's figures, in per unit. */
static void square_values(pq_window *self, const pq_closed_window *closed, pq_spectrum *spectrum,
                          uint32_t row, pq_slice slice)
{
    float *out = values(self) + row_start(self, row), distortion = 0.0f;
    const float *power;
    uint32_t h, k;

    if (!row) {
        out[PQ_WINDOW_FREQUENCY_HZ] = closed->frequency_hz * closed->frequency_hz;
        square_sequences(self, spectrum->fundamental);
        return;
    }
    power = pq_spectrum_power(spectrum, row - 1u);
    for (k = slice.first; k < slice.end; k++) {
        if (k >= PQ_WINDOW_SUBGROUPS) {
            out[k] = pq_flush(power[k - PQ_WINDOW_SUBGROUPS]);
        } else if (k == PQ_WINDOW_RMS) {
            out[k] = closed->mean_square[row - 1u];
        } else {
            for (h = 2; h <= self->orders; h++) distortion += power[h];
            out[k] = percent_squared(distortion, power[1]);
        }
    }
}

/* A running mean, which unlike a sum is exact for a steady value. `squares` is already counted. */
static void add_to_aggregate(pq_window *self, uint32_t level, const float *squares, uint32_t row,
                             pq_slice slice)
{
    float *mean = mean_squares(self, level), weight = 1.0f / (float)self->level[level].count;
    size_t k = row_start(self, row) + slice.first, end = row_start(self, row) + slice.end;

    if (self->level[level].count == 1u) {
        for (; k < end; k++) mean[k] = pq_flush(squares[k]);
    } else {
        for (; k < end; k++) mean[k] = pq_flush(mean[k] + weight * (squares[k] - mean[k]));
    }
}

/* Turns squares into a record's values, in the input's own unit. */
static void take_roots(const pq_window *self, float *squares, uint32_t row, pq_slice slice)
{
    float *out = squares + row_start(self, row);
    float unit = row ? self->nominal_rms[row - 1u] : self->sequence_base_rms;
    uint32_t k, first_with_unit = row ? (uint32_t)PQ_WINDOW_RMS : (uint32_t)PQ_WINDOW_POSITIVE_RMS;

    for (k = slice.first; k < slice.end; k++) {
        float root = pq_sqrt(pq_flush(out[k]));

        out[k] = k < first_with_unit ? root : root * unit;
    }
}

/* Sends an aggregate whose roots are taken, unless it is empty, and starts the next. */
static void close_level(pq_window *self, uint32_t level, uint64_t end, const pq_record_sink *sink)
{
    pq_aggregate *aggregate = &self->level[level];

    if (aggregate->count) {
        pq_record_send(sink, PQ_RECORD_THREE_SECONDS + level, aggregate->flags, aggregate->start,
                       end, mean_squares(self, level), value_count(self));
    }
    aggregate->start = end;
    aggregate->count = aggregate->flags = 0;
}

uint32_t pq_window_work(const pq_window *self)
{
    return value_count(self) * (VALUE_WORK + 2u * SINK_WORK);
}

static void count_window(pq_window *self, const pq_closed_window *closed)
{
    uint32_t level;

    if (!self->windows) self->level[THREE_SECONDS].start = closed->start;
    self->windows = (self->windows + 1u) % WINDOWS_IN_THREE_SECONDS;
    for (level = THREE_SECONDS; level <= TEN_MINUTES; level++) {
        self->level[level].flags |= closed->has_gap ? PQ_METER_FLAG_MISSING : closed->flags;
        self->level[level].count += !closed->has_gap;
    }
}

static void finish_values(pq_window *self, const pq_closed_window *closed, pq_spectrum *spectrum,
                          uint32_t *budget)
{
    uint32_t row = self->window_progress.stage;
    pq_slice slice = take_values(self, &self->window_progress, budget);

    if (!row) count_window(self, closed);
    if (!closed->has_gap) {
        square_values(self, closed, spectrum, row, slice);
        add_to_aggregate(self, THREE_SECONDS, values(self), row, slice);
        add_to_aggregate(self, TEN_MINUTES, values(self), row, slice);
        take_roots(self, values(self), row, slice);
    }
    if (!self->windows && self->level[THREE_SECONDS].count)
        take_roots(self, mean_squares(self, THREE_SECONDS), row, slice);
}

/* The rows are followed by a stage that sends the window, and one for the three seconds. */
int pq_window_finish(pq_window *self, const pq_closed_window *closed, pq_spectrum *spectrum,
                     uint32_t *budget, const pq_record_sink *sink)
{
    pq_progress *progress = &self->window_progress;
    uint32_t rows = self->channels + 1u;

    while (progress->stage < rows && *budget) finish_values(self, closed, spectrum, budget);
    if (progress->stage == rows && *budget) {
        pq_take_slice(progress, 1, value_count(self) * SINK_WORK, budget);
        if (!closed->has_gap) {
            pq_record_send(sink, PQ_RECORD_WINDOW, closed->flags, closed->start, closed->end,
                           values(self), value_count(self));
        }
    }
    if (!*budget) return 0;
    if (!self->windows) close_level(self, THREE_SECONDS, closed->end, sink);
    progress->stage = 0;
    return 1;
}

void pq_window_prepare_interval(pq_window *self, int ends_two_hours, uint32_t *budget)
{
    while (self->interval_progress.stage <= self->channels && *budget) {
        uint32_t row = self->interval_progress.stage;
        pq_slice slice = take_values(self, &self->interval_progress, budget);

        if (self->level[TEN_MINUTES].count) {
            self->level[TWO_HOURS].count += !row;
            add_to_aggregate(self, TWO_HOURS, mean_squares(self, TEN_MINUTES), row, slice);
            take_roots(self, mean_squares(self, TEN_MINUTES), row, slice);
        }
        if (ends_two_hours && self->level[TWO_HOURS].count)
            take_roots(self, mean_squares(self, TWO_HOURS), row, slice);
    }
}

void pq_window_end_interval(pq_window *self, uint64_t end, uint32_t flags, int ends_two_hours,
                            const pq_record_sink *sink)
{
    self->level[TEN_MINUTES].flags |= flags;
    self->level[TWO_HOURS].flags |= self->level[TEN_MINUTES].flags;
    close_level(self, TEN_MINUTES, end, sink);
    if (ends_two_hours) close_level(self, TWO_HOURS, end, sink);
    self->interval_progress.stage = 0;
}
