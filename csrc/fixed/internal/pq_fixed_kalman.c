/* The gain is found by spectral factorisation, which pq_steady_gain.c explains. In its terms each
 * order's k has the size 2 decay, the DC level's is root 2 times the decay, and the angle of k is
 * that of the "rest" at the order's pole. */
#include "pq_fixed_kalman.h"

/* With a memory of a cycle or more, the angles have then settled to the sine table's precision. */
#define GAIN_ROUNDS 6
#define ONE (1 << 30) /* Q30, in which the gain is solved */
#define HALF_ROOT_2 PQ_Q(0.70710678118654752, 30)
/* An innovation counts up to 1 pu, which keeps its products within 32 bits. */
#define MOST_INNOVATION 32767

/* value * cot(turns), or 0 where that has a pole. */
static int64_t times_cotangent(int32_t value, uint32_t turns)
{
    const pq_pair unit = pq_unit(turns);

    if (!unit.imag) return 0;
    return pq_times((int64_t)value * (unit.imag < 0 ? -unit.real : unit.real),
                    pq_ratio_of(1, (uint32_t)pq_size(unit.imag)));
}

/* Half of what the innovation's gains add up to. While the gain is solved, the first channel's
 * states hold k. */
static int32_t half_sum(const pq_fixed_kalman *self)
{
    int64_t sum = self->dc_gain;

    for (uint32_t i = 0; i < self->order_count; i++) sum += pq_fixed_state(self, i, 0)->real;
    return pq_narrow(pq_shift64(sum, 1));
}

/* The root of 1 + half^2, Q30. Root S is this plus `half`, and one over root S is this less it. */
static int32_t hypotenuse(int32_t half)
{
    return 4 * pq_root(pq_shift64((int64_t)ONE * ONE + (int64_t)half * half, 4));
}

static uint32_t angle_of_rest(const pq_fixed_kalman *self, uint32_t index, uint32_t half_step)
{
    const pq_fixed_order *orders = pq_fixed_orders(self);
    const uint32_t own = orders[index].order * half_step;
    /* Four times the rest. */
    int64_t real = 4 * (int64_t)hypotenuse(half_sum(self));
    int64_t imag = -2 * times_cotangent(self->dc_gain, own);

    for (uint32_t j = 0; j < self->order_count; j++) {
        const uint32_t other = orders[j].order * half_step;
        const pq_pair *k = pq_fixed_state(self, j, 0);

        real += times_cotangent(k->imag, own - other) - times_cotangent(k->imag, own + other);
        imag -= times_cotangent(k->real, own - other) + times_cotangent(k->real, own + other);
    }
    return pq_polar_of(pq_narrow(pq_shift64(real, 2)) / 4, pq_narrow(pq_shift64(imag, 2)) / 4)
        .turns;
}

PQ_SMALL void pq_fixed_kalman_init(pq_fixed_kalman *self, const uint16_t *given, uint32_t step,
                                   int32_t decay, int has_dc)
{
    pq_fixed_order *orders = pq_fixed_orders(self);
    const int32_t size = 2 * decay;
    int32_t half, inverse_root_s;

    for (uint32_t i = 0; i < self->order_count; i++) orders[i].order = given[i];
    self->dc_gain = has_dc ? pq_product(size, HALF_ROOT_2, 30) : 0;
    for (int round = 0; round < GAIN_ROUNDS; round++)
        for (uint32_t i = 0; i < self->order_count; i++) {
            pq_pair k;

            orders[i].gain_turns = angle_of_rest(self, i, step / 2u);
            k = pq_turned(size, 0, orders[i].gain_turns);
            pq_fixed_state(self, i, 0)->real = k.real;
            pq_fixed_state(self, i, 0)->imag = k.imag;
        }
    half = half_sum(self);
    inverse_root_s = hypotenuse(half) - half;
    self->gain = pq_product(size, inverse_root_s, 30);
    self->dc_gain = pq_product(self->dc_gain, inverse_root_s, 30);
    for (self->gain_bits = 17; self->gain >> 15; self->gain_bits--) {
        self->gain >>= 1;
        self->dc_gain >>= 1;
    }
}

/* Steps `count` channels from `first`. With a constant count, their sums stay in registers. */
PQ_INLINE void step_channels(pq_fixed_kalman *self, const int32_t *levels, uint32_t turns,
                             uint32_t first, uint32_t count)
{
    const pq_fixed_order *order = pq_fixed_orders(self), *const end = order + self->order_count;
    const uint32_t stride = count == PQ_MAX_PHASES ? count : self->channels, bits = self->gain_bits;
    pq_pair *const states = pq_fixed_state(self, 0, first), *state = states;
    int32_t sum[PQ_MAX_PHASES] = {0, 0, 0}, weighted[PQ_MAX_PHASES];

    do {
        const pq_pair unit = pq_unit_inline(order->order * turns);

        PQ_UNROLL
        for (uint32_t k = 0; k < count; k++)
            sum[k] += pq_shift(pq_shift(state[k].real, 15) * unit.real -
                                   pq_shift(state[k].imag, 15) * unit.imag,
                               13);
        state += stride;
    } while (++order != end);
    PQ_UNROLL
    for (uint32_t k = 0; k < count; k++) {
        const uint32_t c = first + k;
        const int32_t predicted = sum[k] + pq_shift(self->dc[c], 13);
        const int32_t innovation =
            self->frozen >> c & 1u ? 0 : pq_limit(4 * levels[c] - predicted, MOST_INNOVATION);

        self->predicted[c] = predicted;
        self->dc[c] += pq_shift(innovation * self->dc_gain, bits);
        weighted[k] = pq_shift(innovation * self->gain, 15);
    }
    order = pq_fixed_orders(self);
    state = states;
    do {
        /* An error in the gain's angle leaves no bias, as it only scales the innovation. */
        const pq_pair unit = pq_rough_unit(order->order * turns - order->gain_turns);

        PQ_UNROLL
        for (uint32_t k = 0; k < count; k++) {
            state[k].real += pq_shift(weighted[k] * unit.real, bits);
            state[k].imag -= pq_shift(weighted[k] * unit.imag, bits);
        }
        state += stride;
    } while (++order != end);
}

PQ_SMALL PQ_NOINLINE void step_each(pq_fixed_kalman *self, const int32_t *levels, uint32_t turns)
{
    for (uint32_t c = 0; c < self->channels; c++) step_channels(self, levels, turns, c, 1);
}

void pq_fixed_kalman_step(pq_fixed_kalman *self, const int32_t *levels, uint32_t turns)
{
    if (self->channels == PQ_MAX_PHASES) step_channels(self, levels, turns, 0, PQ_MAX_PHASES);
    else step_each(self, levels, turns);
}

PQ_SMALL void pq_fixed_kalman_limit(pq_fixed_kalman *self, uint32_t channel, int32_t most)
{
    pq_pair *state = pq_fixed_state(self, 0, channel);

    self->dc[channel] = pq_limit(self->dc[channel], most);
    for (uint32_t left = self->order_count; left; left--, state += self->channels) {
        state->real = pq_limit(state->real, most);
        state->imag = pq_limit(state->imag, most);
    }
}
