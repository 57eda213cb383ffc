/* Part of the meter: the subgroups of IEC 61000-4-7 from a 10 or 12-cycle window of points.
 *
 * All the bins that lie r bins from a harmonic, on either side, come from one FFT of a single
 * cycle's length: sum the cycles, each rotated back by the phase that r bins gain up to it, and
 * transform the sum with its frequencies shifted by r bins. That, for one r and one channel, is a
 * "job". The jobs only read the window, so they can be sliced over the two cycles that follow it.
 * The ring of points therefore holds the window and two spare cycles. */
#ifndef PQ_SPECTRUM_H
#define PQ_SPECTRUM_H

#include "pq_math.h"
#include "pq_record_send.h"
#include "pq_slices.h"

PQ_BEGIN_DECLS

#define PQ_SPECTRUM_SPARE_CYCLES 2u
/* The points in a cycle: the least power of two from 32 to 256 that gives `wanted`. */
#define PQ_SPECTRUM_POINTS(wanted) \
    ((wanted) > 128u ? 256u : (wanted) > 64u ? 128u : (wanted) > 32u ? 64u : 32u)
/* For each point: 5 bytes of cosines, 8 of the transform, and 1 of the bit-reversed index. */
#define PQ_SPECTRUM_TABLE_BYTES_PER_POINT 14u
#define PQ_SPECTRUM_BYTES(cycles, points, orders, channels)                  \
    PQ_ALIGN(                                                                \
        sizeof(pq_spectrum) + (points) * PQ_SPECTRUM_TABLE_BYTES_PER_POINT + \
        sizeof(float) * (channels) *                                         \
            (PQ_WINDOW_SUBGROUP_COUNT(orders) + (points) * ((cycles) + PQ_SPECTRUM_SPARE_CYCLES)))

typedef struct {
    uint32_t channels, cycles, orders, points;
    uint32_t slot;         /* the cycle of the ring that is being written */
    uint32_t cycle_offset; /* where it lies, in floats from the end of this struct */
    uint32_t window_slot;  /* the slot where the window under transform begins */
    uint32_t job;          /* the one under way, or one past the last */
    pq_progress progress;  /* within that job */
    pq_complex demodulated[PQ_METER_MAX_CHANNELS]; /* the sums of this segment so far */
    pq_complex fundamental[PQ_METER_MAX_CHANNELS]; /* RMS */
    /* float cosine[points * 5 / 4], so that minus the sine is a quarter further on
     * float real[points], imag[points], the transform
     * float power[channels][PQ_WINDOW_SUBGROUP_COUNT]
     * float ring[cycles + PQ_SPECTRUM_SPARE_CYCLES][channels][points]
     * uint8_t bit_reversed[points] */
} pq_spectrum;

/* `self` is zeroed memory of PQ_SPECTRUM_BYTES. */
void pq_spectrum_init(pq_spectrum *self, uint32_t cycles, uint32_t points, uint32_t orders,
                      uint32_t channels);

/* Where the current cycle goes: channel after channel, `points` each. */
static inline float *pq_spectrum_cycle(pq_spectrum *self)
{
    return (float *)(self + 1) + self->cycle_offset;
}

/* Moves on to the next cycle. */
void pq_spectrum_next_cycle(pq_spectrum *self);

/* Adds this point of the current cycle, rotated back by the clock's phase, to each channel's sum.
 */
static inline void pq_spectrum_demodulate(pq_spectrum *self, uint32_t point)
{
    const float *x = pq_spectrum_cycle(self) + point, *cosine = (float *)(self + 1) + point;
    float real = cosine[0], imag = cosine[self->points / 4u];
    uint32_t c, points = self->points;

    PQ_EACH_CHANNEL(c, self->channels)
    {
        float value = x[c * points];

        self->demodulated[c].real += value * real;
        self->demodulated[c].imag += value * imag;
    }
}

/* Writes those sums, and starts them again. */
void pq_spectrum_take_demodulated(pq_spectrum *self, pq_complex *sums);

static inline uint32_t pq_spectrum_jobs(const pq_spectrum *self)
{
    return self->channels * (self->cycles / 2u + 1u);
}

/* The work of one window's transform. */
uint32_t pq_spectrum_work(const pq_spectrum *self);

/* Starts the transform of the window that ends where the current cycle begins. It must be done
 * before the spare cycles are over. */
void pq_spectrum_start(pq_spectrum *self);

/* Goes on with the transform, as far as the budget reaches. Returns 1 if it is done. */
int pq_spectrum_run(pq_spectrum *self, uint32_t *budget);

/* After the last job: the mean squares of the harmonic subgroups from order 0, which is the DC bin
 * alone, to `orders`; then of the centred interharmonic subgroups between them. */
float *pq_spectrum_power(pq_spectrum *self, uint32_t channel);

PQ_END_DECLS
#endif
