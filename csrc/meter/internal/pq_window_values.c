#define PQ_NO_FUSION 1
#include "pq_window_values.h"

/* Until a record is sent, the place of the displacement power factor holds this. */
#define FUNDAMENTAL_ACTIVE PQ_POWER_DISPLACEMENT_FACTOR

PQ_SMALL void pq_window_values_init(pq_window_values *self, uint32_t orders, uint32_t channels,
                                    uint32_t currents, const float *nominal_rms)
{
    uint32_t c;

    self->orders = orders;
    self->channels = channels;
    self->currents = currents;
    self->count = PQ_ALL_WINDOW_VALUES(orders, channels, currents);
    self->rows = 1u + channels + (currents ? 1u + currents + 2u : 0u);
    for (c = 0; c < channels; c++) {
        self->nominal_rms[c] = nominal_rms[c];
        self->base_rms = pq_max(self->base_rms, nominal_rms[c]);
    }
}

PQ_SMALL void pq_window_values_rate_currents(pq_window_values *self, uint32_t wiring,
                                             float rated_amps, float demand_amps)
{
    self->wiring = wiring;
    self->rated_amps = rated_amps;
    self->demand_pu = demand_amps / rated_amps;
}

/* The voltages have a common row and one for each channel, and so have the currents. Theirs are
 * followed by one of TDD and one of power. */
void pq_window_values_row(const pq_window_values *self, uint32_t index, pq_row *row)
{
    const uint32_t of_currents = index > self->channels, all = self->channels + self->currents;

    row->of_currents = of_currents;
    row->channel = index - 1u - of_currents;
    if (!index || index == self->channels + 1u) {
        row->kind = PQ_ROW_COMMON;
        row->start = of_currents ? pq_window_values_currents(self) : 0u;
        row->length = PQ_WINDOW_COMMON_VALUES;
    } else if (row->channel < all) {
        row->kind = PQ_ROW_CHANNEL;
        row->start = pq_window_values_channel(self, row->channel);
        row->length = PQ_WINDOW_CHANNEL_VALUES(self->orders);
    } else if (row->channel == all) {
        row->kind = PQ_ROW_TDD;
        row->start = pq_window_values_channel(self, all);
        row->length = self->currents;
    } else {
        row->kind = PQ_ROW_POWER;
        row->start = pq_window_values_power(self);
        row->length = PQ_POWER_VALUES(self->channels);
    }
}

/* What brings a voltage's per unit to that of the sequences and the total power. */
static float weight(const pq_window_values *self, uint32_t c)
{
    return pq_flush(self->nominal_rms[c] / self->base_rms);
}

/* Three wires carry A, -(A + C) and C, and the voltages between them are AB, -CB and CB - AB. */
static void complete_three_wires(pq_complex phasor[3], uint32_t of_currents)
{
    const float first_real = phasor[0].real, first_imag = phasor[0].imag;
    const float real = phasor[1].real, imag = phasor[1].imag;

    phasor[1].real = of_currents ? -(first_real + real) : -real;
    phasor[1].imag = of_currents ? -(first_imag + imag) : -imag;
    phasor[2].real = of_currents ? real : real - first_real;
    phasor[2].imag = of_currents ? imag : imag - first_imag;
}

static void fill_common(const pq_window_values *self, uint32_t of_currents, float *out)
{
    const pq_complex *fundamental = self->fundamental + (of_currents ? self->channels : 0u);
    const int is_three_wire = self->wiring == PQ_WIRING_THREE_WIRE;
    pq_complex phasor[3];
    uint32_t c;

    for (c = 0; c < 3u; c++) {
        float scale = 0.0f;

        if (c < self->channels && (self->channels == 3u || is_three_wire))
            scale = of_currents ? 1.0f : weight(self, c);
        phasor[c].real = scale * fundamental[c].real;
        phasor[c].imag = scale * fundamental[c].imag;
    }
    if (is_three_wire) complete_three_wires(phasor, of_currents);
    out[PQ_WINDOW_FREQUENCY_HZ] = self->frequency_hz * self->frequency_hz;
    pq_figures_square_sequences(phasor, of_currents ? PQ_CURRENT_DEAD_PU : PQ_WINDOW_DEAD_PU, out);
}

static void fill_channel(const pq_window_values *self, const pq_row *row, float *values)
{
    float *out = values + row->start;
    const float distortion = pq_figures_distortion(out + PQ_WINDOW_SUBGROUPS, self->orders);

    out[PQ_WINDOW_THD_PERCENT] =
        pq_figures_percent_squared(distortion, out[PQ_WINDOW_SUBGROUPS + 1],
                                   row->of_currents ? PQ_CURRENT_DEAD_PU : PQ_WINDOW_DEAD_PU);
    out[PQ_WINDOW_RMS] = self->mean.square[row->channel];
    if (row->of_currents) {
        float *tdd = values + pq_window_values_power(self) - self->currents;

        tdd[row->channel - self->channels] =
            pq_figures_percent_squared(distortion, self->demand_pu * self->demand_pu, 0.0f);
    }
}

/* The RMS of a x + b y, from the means of x x, y y and x y. */
static float rms_of_sum(const float *square, float cross, float a, float b)
{
    return pq_sqrt(
        pq_flush(pq_max(a * a * square[0] + b * b * square[1] + 2.0f * a * b * cross, 0.0f)));
}

/* The sum over the three lines, each with its voltage to an artificial neutral. Those voltages are
 * a third of 2 AB - CB, of -(AB + CB) and of 2 CB - AB. */
static float three_wire_apparent(const pq_window_values *self)
{
    const float *volts = self->mean.square, *amps = volts + 2;
    const float *cross = self->mean.product + PQ_CROSS_PRODUCTS;
    const float ab = weight(self, 0), cb = weight(self, 1);

    return (rms_of_sum(volts, cross[0], 2.0f * ab, -cb) * pq_sqrt(amps[0]) +
            rms_of_sum(volts, cross[0], ab, cb) * rms_of_sum(amps, cross[1], 1.0f, 1.0f) +
            rms_of_sum(volts, cross[0], -ab, 2.0f * cb) * pq_sqrt(amps[1])) /
           3.0f;
}

static void fill_power(const pq_window_values *self, float *out)
{
    float *total = out + self->channels * PQ_POWER_PHASE_VALUES;
    uint32_t c, k;

    for (c = 0; c < self->channels; c++, out += PQ_POWER_PHASE_VALUES) {
        const pq_complex *volts = &self->fundamental[c], *amps = volts + self->channels;

        out[PQ_POWER_ACTIVE] = self->mean.product[c];
        out[PQ_POWER_REACTIVE] = pq_flush(volts->imag * amps->real - volts->real * amps->imag);
        out[PQ_POWER_APPARENT] =
            pq_sqrt(self->mean.square[c]) * pq_sqrt(self->mean.square[self->channels + c]);
        out[PQ_POWER_FACTOR] = 0.0f;
        out[FUNDAMENTAL_ACTIVE] = pq_flush(volts->real * amps->real + volts->imag * amps->imag);
        for (k = 0; k < PQ_POWER_PHASE_VALUES; k++)
            total[k] = (c ? total[k] : 0.0f) + weight(self, c) * out[k];
    }
    if (self->wiring == PQ_WIRING_THREE_WIRE) total[PQ_POWER_APPARENT] = three_wire_apparent(self);
}

PQ_SMALL void pq_window_values_fill(const pq_window_values *self, const pq_row *row, float *values)
{
    if (row->kind == PQ_ROW_COMMON) fill_common(self, row->of_currents, values + row->start);
    else if (row->kind == PQ_ROW_CHANNEL) fill_channel(self, row, values);
    else if (row->kind == PQ_ROW_POWER) fill_power(self, values + row->start);
}

static float power_factor(float active, float apparent)
{
    return apparent > 0.0f ? pq_clamp(active / apparent, -1.0f, 1.0f) : 0.0f;
}

PQ_SMALL static void finish_power(const pq_window_values *self, float *out)
{
    uint32_t c, k;

    for (c = 0; c <= self->channels; c++, out += PQ_POWER_PHASE_VALUES) {
        const float volts = c < self->channels ? self->nominal_rms[c] : self->base_rms;
        const float active = pq_flush(out[FUNDAMENTAL_ACTIVE]);
        const float reactive = pq_flush(out[PQ_POWER_REACTIVE]);

        out[PQ_POWER_FACTOR] =
            power_factor(pq_flush(out[PQ_POWER_ACTIVE]), pq_flush(out[PQ_POWER_APPARENT]));
        out[PQ_POWER_DISPLACEMENT_FACTOR] =
            power_factor(active, pq_sqrt(active * active + reactive * reactive));
        for (k = 0; k < PQ_POWER_FACTOR; k++)
            out[k] = pq_flush(pq_flush(out[k]) * volts) * self->rated_amps;
    }
}

void pq_window_values_finish(const pq_window_values *self, const pq_row *row, pq_slice slice,
                             float *values)
{
    float *out = values + row->start;

    if (row->kind == PQ_ROW_COMMON) {
        pq_figures_take_roots(out, PQ_WINDOW_POSITIVE_RMS,
                              row->of_currents ? self->rated_amps : self->base_rms, slice);
    } else if (row->kind == PQ_ROW_CHANNEL) {
        pq_figures_take_roots(out, PQ_WINDOW_RMS,
                              row->of_currents ? self->rated_amps : self->nominal_rms[row->channel],
                              slice);
    } else if (row->kind == PQ_ROW_TDD) {
        pq_figures_take_roots(out, 0, 1.0f, slice);
    } else if (slice.end == row->length) {
        finish_power(self, out);
    }
}
