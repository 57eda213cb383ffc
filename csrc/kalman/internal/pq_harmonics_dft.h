/* The guard's sliding one-cycle DFT of the fundamental, from the means of its segments, and the
 * removal of a current's decaying DC from it. It is inline in pq_harmonics_guard.c. */
#ifndef PQ_HARMONICS_DFT_H
#define PQ_HARMONICS_DFT_H

#include "pq_harmonics_guard.h"

PQ_BEGIN_DECLS

#define PQ_SEGMENT_TURNS (1.0f / PQ_GUARD_SEGMENTS)

/* From the sum over the segments to a phasor: 2 / 16, over the gain sinc(1 / 16) of a segment's
 * mean. A sample stands for a whole step, which has the gain 1 - (pi turns)^2 / 6. */
#define PQ_SEGMENT_DFT_SCALE 0.125807f
#define PQ_PI_SQUARED_OVER_6 1.64493f
/* DC that decays by r time constants a cycle, and drops by 1 over it, adds 2 / (r + 2 pi j) to the
 * DFT. With r = 0.8, taking that off leaves under 2.5 % for r from 0.1 to 1.4. The 1 / 16 in the
 * real part moves the window's ends to the middle of the two segments that give the drop. */
#define PQ_DROP_REAL 0.0226f
#define PQ_DROP_IMAG 0.3132f
/* DC decays by at most this many time constants a cycle, which is X / R = 2.5. */
#define PQ_MAX_DECAY_PER_CYCLE 2.5f
/* Two cycles after a change, the DC of a fault drops by under a quarter of the fundamental in a
 * cycle. A larger drop is then that of pulses, and is clipped. */
#define PQ_MAX_LATE_DROP 0.25f

static const float PQ_SEGMENT_COSINES[PQ_GUARD_SEGMENTS] = {
    1.0f,  0.92387953f,  0.70710678f,  0.38268343f,  0.0f, -0.38268343f, -0.70710678f, -0.92387953f,
    -1.0f, -0.92387953f, -0.70710678f, -0.38268343f, 0.0f, 0.38268343f,  0.70710678f,  0.92387953f};

/* Sets guard->dft to the fundamental of the last cycle, at the middle of its newest segment. */
static inline void pq_guard_take_dft(const pq_harmonics *self, pq_harmonics_guard *guard)
{
    const float *s = guard->segments, *cosines = PQ_SEGMENT_COSINES;
    const float d0 = s[0] - s[8], d1 = s[1] - s[9], d2 = s[2] - s[10], d3 = s[3] - s[11];
    const float d4 = s[4] - s[12], d5 = s[5] - s[13], d6 = s[6] - s[14], d7 = s[7] - s[15];
    const float in_phase =
        d0 + cosines[1] * (d1 - d7) + cosines[2] * (d2 - d6) + cosines[3] * (d3 - d5);
    const float lagging =
        d4 + cosines[3] * (d1 + d7) + cosines[2] * (d2 + d6) + cosines[1] * (d3 + d5);
    const float turns = PQ_SEGMENT_TURNS * self->segments_per_sample;
    const float scale = PQ_SEGMENT_DFT_SCALE * (1.0f + PQ_PI_SQUARED_OVER_6 * turns * turns);
    /* The newest segment is the one before guard->segment. A sine lags a cosine by four. */
    const float c = scale * cosines[(guard->segment - 1u) % PQ_GUARD_SEGMENTS];
    const float sine = scale * cosines[(guard->segment - 5u) % PQ_GUARD_SEGMENTS];

    guard->dft[0] = pq_flush(c * in_phase + sine * lagging);
    guard->dft[1] = pq_flush(sine * in_phase - c * lagging);
}

/* Takes a current's decaying DC out of the DFT. A drop that such DC cannot explain comes from a
 * change within the cycle. The plain DFT then overshoots if the change has DC, and the corrected
 * one if it has none, so the smaller is taken. */
static inline void pq_guard_remove_dc(pq_harmonics_guard *guard)
{
    const float plain_squared = guard->dft[0] * guard->dft[0] + guard->dft[1] * guard->dft[1];
    float drop = guard->drop, sum = 0.5f * drop, level, decay = 0.0f, real, imag;

    PQ_UNROLL
    for (size_t k = 0; k < PQ_GUARD_SEGMENTS; k++) sum += guard->segments[k];
    level = pq_flush(PQ_SEGMENT_TURNS * sum);
    if (drop * level > 0.0f && pq_abs(drop) < PQ_MAX_DECAY_PER_CYCLE * pq_abs(level)) {
        /* For an exponential, the drop over the mean is r, and it ends at mean r / (e^r - 1). */
        decay = drop / level;
        level += drop * (decay / 12.0f - 0.5f);
    }
    guard->dc[0] = level;
    guard->dc[1] = -decay * level;
    if (guard->episode_segments >= PQ_LASTING_SEGMENTS) {
        const float most = PQ_MAX_LATE_DROP * pq_sqrt(plain_squared);
        drop = pq_clamp(drop, -most, most);
    }
    real = pq_flush(guard->dft[0] + PQ_DROP_REAL * drop);
    imag = pq_flush(guard->dft[1] + PQ_DROP_IMAG * drop);
    if (decay > 0.0f || real * real + imag * imag < plain_squared) {
        guard->dft[0] = real;
        guard->dft[1] = imag;
    }
}

/* Sets the fundamental's states, and a current's DC term, from the DFT. */
static inline void pq_guard_correct_states(const pq_harmonics *self, pq_harmonics_channel *channel,
                                           const pq_harmonics_guard *guard)
{
    /* From the middle of the newest segment to the middle of the next sample. */
    const float turns =
        PQ_SEGMENT_TURNS * (0.5f + guard->position + 0.5f * self->segments_per_sample);
    const pq_rotation turn = pq_sincos(turns);
    float *x = pq_harmonics_states(channel), *dc = x + 2 * self->order_count;
    const float real = turn.cos * guard->dft[0] - turn.sin * guard->dft[1];

    channel->predicted += real - x[0];
    x[0] = real;
    x[1] = turn.cos * guard->dft[1] + turn.sin * guard->dft[0];
    if (self->quantity == PQ_QUANTITY_CURRENT && self->dc && channel->reopened != PQ_HELD) {
        const float level = guard->dc[0] + turns * guard->dc[1];

        channel->predicted += level - dc[0];
        dc[0] = level;
        dc[1] = guard->dc[1];
    }
}

/* The part of the last sample that the orders which are not whole explain. A cycle does not
 * cancel them. */
static inline float pq_guard_interharmonics(const pq_harmonics *self, const float *x)
{
    const float *orders = pq_harmonics_vector(self, PQ_ORDERS);
    const float *rotation_cos = pq_harmonics_vector(self, PQ_ROTATION_COS);
    const float *rotation_sin = pq_harmonics_vector(self, PQ_ROTATION_SIN);
    float sum = 0.0f;

    for (size_t j = 0; j < 2 * self->order_count; j += 2)
        if (orders[j / 2] != pq_round(orders[j / 2]))
            sum += rotation_cos[j] * x[j] - rotation_sin[j] * x[j + 1];
    return sum;
}

PQ_END_DECLS
#endif
