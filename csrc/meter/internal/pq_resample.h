/* Part of the meter: band-limited interpolation on to a grid that follows the mains.
 *
 * The kernel is a windowed sinc, flat to the highest order at 15 % over the nominal frequency,
 * which stops what would fold on to those orders at 15 % under it. */
#ifndef PQ_RESAMPLE_H
#define PQ_RESAMPLE_H

#include "pq_record.h"
#include "pq_ticks.h"

PQ_BEGIN_DECLS

#define PQ_LESSER(a, b) ((a) < (b) ? (a) : (b))

/* `cycle` is the whole samples in a nominal cycle, and `points` the grid's points in a cycle.
 * The band is the lesser of the two rates, and the transition what the orders leave of it, both in
 * hundredths of an order. The kernel spans five over the transition, or three cycles at most. */
#define PQ_RESAMPLE_BAND(cycle, points) PQ_LESSER(100u * (cycle), 85u * (points))
#define PQ_RESAMPLE_SPAN(cycle, points, orders) \
    PQ_LESSER(500u * (cycle) / (PQ_RESAMPLE_BAND(cycle, points) - 230u * (orders)), 3u * (cycle))
#define PQ_RESAMPLE_TAPS(cycle, points, orders) \
    ((PQ_RESAMPLE_SPAN(cycle, points, orders) + 3u) & ~3u)
#define PQ_RESAMPLE_ROWS(cycle) PQ_LESSER(4095u / (cycle) + 1u, 32u)
#define PQ_RESAMPLE_BYTES(cycle, points, orders, channels)                           \
    (sizeof(pq_resample) + sizeof(float) * PQ_RESAMPLE_TAPS(cycle, points, orders) * \
                               (PQ_RESAMPLE_ROWS(cycle) + 1u + 2u * (channels)))

typedef struct {
    pq_ticks step; /* samples from one point to the next; the owner steers this */
    pq_ticks next; /* from the sample in the middle of the history to the next point */
    uint32_t channels, taps, rows;
    uint32_t oldest;                     /* index into the history */
    float energy[PQ_METER_MAX_CHANNELS]; /* sum of squares, up to the middle of the history */
    uint32_t unused;
    /* float kernel[rows + 1][taps], at fractions of a sample from 0 to 1
     * float history[channels][2 * taps], written twice so that it can be read in one run */
} pq_resample;

/* `self` is zeroed memory of PQ_RESAMPLE_BYTES. The first point waits for a full history. */
void pq_resample_init(pq_resample *self, uint32_t cycle, uint32_t points, uint32_t orders,
                      uint32_t channels);

/* Takes one sample of each channel. Every point that is then due must be pulled. */
void pq_resample_push(pq_resample *self, const float *sample);

static inline int pq_resample_due(const pq_resample *self) { return self->next < PQ_TICKS_ONE; }

/* How far the next point lies before the newest sample. */
static inline pq_ticks pq_resample_lag(const pq_resample *self)
{
    return ((pq_ticks)self->taps << 31) - self->next;
}

/* Writes the point that is due, of channel c, to point[c * stride]. */
void pq_resample_pull(pq_resample *self, float *point, size_t stride);

/* The integral of each channel's square, at full bandwidth, from the last call to the point that
 * is due. Its unit of time is the sample. */
void pq_resample_energy(pq_resample *self, float *energy);

PQ_END_DECLS
#endif
