#include "pq_window.h"

#include "pq_math.h"

#define WINDOWS_IN_THREE_SECONDS 15u /* 150 or 180 cycles */
#define SIN_120 0.866025404f         /* of 120 degrees */
#define PERCENT_SQUARED 1e4f

enum { THREE_SECONDS, TEN_MINUTES, TWO_HOURS };

static uint32_t value_count(const pq_window *self)
{
    return PQ_WINDOW_VALUES(self->orders, self->channels);
}

static float *values(pq_window *self) { return (float *)(self + 1); }

static float *channel_values(pq_window *self, uint32_t channel)
{
    return values(self) + PQ_WINDOW_VALUES(self->orders, channel);
}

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

/* Sets the values to the squares of the window's figures, in per unit. */
static void square_window(pq_window *self, const pq_closed_window *closed, pq_spectrum *spectrum)
{
    uint32_t c, k;

    values(self)[PQ_WINDOW_FREQUENCY_HZ] = closed->frequency_hz * closed->frequency_hz;
    square_sequences(self, spectrum->fundamental);
    for (c = 0; c < self->channels; c++) {
        const float *power = pq_spectrum_power(spectrum, c);
        float *out = channel_values(self, c), distortion = 0.0f;

        for (k = 0; k < PQ_WINDOW_SUBGROUP_COUNT(self->orders); k++) {
            out[PQ_WINDOW_SUBGROUPS + k] = pq_flush(power[k]);
        }
        for (k = 2; k <= self->orders; k++) distortion += power[k];
        out[PQ_WINDOW_THD_PERCENT] = percent_squared(distortion, power[1]);
        out[PQ_WINDOW_RMS] = closed->mean_square[c];
    }
}

/* A running mean, which unlike a sum is exact for a steady value. */
static void add_to_aggregate(pq_window *self, uint32_t level, const float *squares)
{
    float *mean = mean_squares(self, level), weight = 1.0f / (float)++self->level[level].count;
    uint32_t k, count = value_count(self);

    for (k = 0; k < count; k++) mean[k] = pq_flush(mean[k] + weight * (squares[k] - mean[k]));
}

/* Sends a record, whose values are the roots of `squares` in the input's own unit. */
static void send_roots(pq_window *self, const float *squares, uint32_t kind, uint32_t flags,
                       uint64_t start, uint64_t end, const pq_record_sink *sink)
{
    float *out = values(self);
    uint32_t c, k;

    for (k = 0; k < value_count(self); k++) out[k] = pq_sqrt(pq_flush(squares[k]));
    for (k = PQ_WINDOW_POSITIVE_RMS; k <= PQ_WINDOW_ZERO_RMS; k++)
        out[k] *= self->sequence_base_rms;
    for (c = 0; c < self->channels; c++) {
        for (k = PQ_WINDOW_RMS; k < PQ_WINDOW_CHANNEL_VALUES(self->orders); k++) {
            channel_values(self, c)[k] *= self->nominal_rms[c];
        }
    }
    pq_record_send(sink, kind, flags, start, end, out, value_count(self));
}

/* Sends an aggregate, unless it is empty, and starts the next. */
static void close_level(pq_window *self, uint32_t level, uint64_t end, const pq_record_sink *sink)
{
    pq_aggregate *aggregate = &self->level[level];
    volatile float *mean = mean_squares(self, level); /* or the loop below becomes memset */
    uint32_t k;

    if (aggregate->count) {
        send_roots(self, mean_squares(self, level), PQ_RECORD_THREE_SECONDS + level,
                   aggregate->flags, aggregate->start, end, sink);
    }
    for (k = 0; k < value_count(self); k++) mean[k] = 0.0f;
    aggregate->start = end;
    aggregate->count = aggregate->flags = 0;
}

void pq_window_finish(pq_window *self, const pq_closed_window *closed, pq_spectrum *spectrum,
                      const pq_record_sink *sink)
{
    if (!self->windows) self->level[THREE_SECONDS].start = closed->start;
    self->level[THREE_SECONDS].flags |= closed->has_gap ? PQ_METER_FLAG_MISSING : closed->flags;
    self->level[TEN_MINUTES].flags |= closed->has_gap ? PQ_METER_FLAG_MISSING : closed->flags;
    if (!closed->has_gap) {
        square_window(self, closed, spectrum);
        add_to_aggregate(self, THREE_SECONDS, values(self));
        add_to_aggregate(self, TEN_MINUTES, values(self));
        send_roots(self, values(self), PQ_RECORD_WINDOW, closed->flags, closed->start, closed->end,
                   sink);
    }
    self->windows = (self->windows + 1u) % WINDOWS_IN_THREE_SECONDS;
    if (!self->windows) close_level(self, THREE_SECONDS, closed->end, sink);
}

void pq_window_end_interval(pq_window *self, uint64_t end, uint32_t flags, int ends_two_hours,
                            const pq_record_sink *sink)
{
    self->level[TEN_MINUTES].flags |= flags;
    self->level[TWO_HOURS].flags |= self->level[TEN_MINUTES].flags;
    if (self->level[TEN_MINUTES].count)
        add_to_aggregate(self, TWO_HOURS, mean_squares(self, TEN_MINUTES));
    close_level(self, TEN_MINUTES, end, sink);
    if (ends_two_hours) close_level(self, TWO_HOURS, end, sink);
}
