/* Transients from the wavelet details of one to three phases. A part of pq_monitor.
 *
 * A detail counts if it is over the threshold and three times its level's recent peak, so steady
 * harmonics, notches and noise do not. Details less than two cycles apart are one transient. The
 * edges of a sag or swell give details too, so a transient that touches such an event is dropped.
 *
 * Time passes in runs of 2^levels samples, as the tracker's banks take them. */
#ifndef PQ_TRANSIENT_H
#define PQ_TRANSIENT_H

#include "pq_events.h"

PQ_BEGIN_DECLS

/* The recent peak of each level of each channel follows. */
typedef struct {
    pq_event event;
    float threshold; /* on the details of level 0 */
    uint32_t levels;
    uint32_t memory;  /* runs in two cycles */
    uint32_t runs;    /* since the start, up to a limit */
    uint32_t pending; /* runs until the transient is over; 0 if there is none */
    uint32_t masked;  /* the pending one will be dropped */
    uint32_t deaf;    /* runs for which details are not trusted */
    uint32_t reserved;
} pq_transient;

#define PQ_TRANSIENT_BYTES(levels, channels) \
    PQ_ALIGN(sizeof(pq_transient) + sizeof(float) * (levels) * (channels))

/* Starts a detector in zeroed memory. `threshold_pu` is the amplitude within one level's band. */
void pq_transient_start(pq_transient *self, uint32_t levels, uint32_t cycle_samples,
                        float threshold_pu);

/* For after a seam in the input. */
static inline void pq_transient_deafen(pq_transient *self) { self->deaf = self->memory; }

/* Takes one channel's details, finest level first, of the run that began at sample `first`.
 * `height_pu` is the channel's highest recent sample. */
void pq_transient_scan(pq_transient *self, uint32_t channel, const float *details, uint64_t first,
                       float height_pu);

/* Call after the channels' scans. Returns 1 when self->event is over and is to be reported. */
int pq_transient_tick(pq_transient *self, int in_event);

PQ_END_DECLS
#endif
