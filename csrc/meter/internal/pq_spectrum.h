/* Part of the meter: the subgroups of IEC 61000-4-7 from a 10 or 12-cycle window of grid points.
 *
 * The bins of the window's transform that lie r bins from a harmonic, on either side, come from
 * one transform of a cycle's length: sum the cycles, each turned by r bins, and transform the sum
 * with its frequencies shifted by r bins. That is one job. The jobs only read the window, so they
 * are spread over the two cycles that follow it, and the memory is the window and two cycles. */
#ifndef PQ_SPECTRUM_H
#define PQ_SPECTRUM_H

#include "pq_record.h"

PQ_BEGIN_DECLS

#define PQ_SPECTRUM_SPARE_CYCLES 2u
#define PQ_SPECTRUM_POINTS(orders) \
    ((orders) > 32u ? 256u : (orders) > 16u ? 128u : (orders) > 8u ? 64u : 32u)
#define PQ_SPECTRUM_GROUPS(orders) (2u * (orders) + 1u)
#define PQ_SPECTRUM_BYTES(cycles, orders, channels)                   \
    PQ_ALIGN(sizeof(pq_spectrum) + PQ_SPECTRUM_POINTS(orders) * 14u + \
             sizeof(float) * (channels) *                             \
                 (PQ_SPECTRUM_GROUPS(orders) +                        \
                  PQ_SPECTRUM_POINTS(orders) * ((cycles) + PQ_SPECTRUM_SPARE_CYCLES)))

typedef struct {
    float real, imag;
} pq_complex;

typedef struct {
    uint32_t channels, cycles, orders, points;
    uint32_t slot;     /* the cycle of the ring that is being written */
    uint32_t cycle_at; /* where it lies, in floats from the end of this struct */
    uint32_t first;    /* the slot where the window under transform begins */
    pq_complex fundamental[PQ_METER_MAX_CHANNELS]; /* RMS */
    /* float cosine[points * 5 / 4], so that minus the sine is a quarter further on
     * float real[points], imag[points], the transform
     * float power[channels][PQ_SPECTRUM_GROUPS]
     * float ring[cycles + PQ_SPECTRUM_SPARE_CYCLES][channels][points]
     * uint8_t reversed[points], each index with its bits reversed */
} pq_spectrum;

/* `self` is zeroed memory of PQ_SPECTRUM_BYTES. */
void pq_spectrum_init(pq_spectrum *self, uint32_t cycles, uint32_t orders, uint32_t channels);

/* Where the current cycle goes: channel after channel, `points` each. */
static inline float *pq_spectrum_cycle(pq_spectrum *self)
{
    return (float *)(self + 1) + self->cycle_at;
}

/* Moves on to the next cycle. With `window_ends`, the jobs may start on the cycles before it. */
void pq_spectrum_turn(pq_spectrum *self, int window_ends);

/* For each channel, the sum of `count` points of the current cycle from `first`, each turned back
 * by its phase on the grid. */
void pq_spectrum_demodulate(pq_spectrum *self, uint32_t first, uint32_t count, pq_complex *sums);

static inline uint32_t pq_spectrum_jobs(const pq_spectrum *self)
{
    return self->channels * (self->cycles / 2u + 1u);
}

/* Run the jobs in order, from 0. */
void pq_spectrum_run(pq_spectrum *self, uint32_t job);

/* After the last job: the mean squares of the harmonic subgroups from order 0, which is the DC bin
 * alone, to `orders`; then of the centred interharmonic subgroups between them. */
float *pq_spectrum_power(pq_spectrum *self, uint32_t channel);

PQ_END_DECLS
#endif
