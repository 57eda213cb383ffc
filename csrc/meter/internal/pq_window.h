/* Part of the meter: the figures of a 10 or 12-cycle window, and their aggregation over time
 * (IEC 61000-4-30). pq_record.h lays out the values. */
#ifndef PQ_WINDOW_H
#define PQ_WINDOW_H

#include "pq_spectrum.h"

PQ_BEGIN_DECLS

#define PQ_WINDOW_LEVELS 3u /* of aggregation: 3 s, 10 min and 2 h */
#define PQ_WINDOW_BYTES(orders, channels) \
    (sizeof(pq_window) +                  \
     sizeof(float) * PQ_WINDOW_VALUES(orders, channels) * (PQ_WINDOW_LEVELS + 1u))

typedef struct {
    uint64_t start;        /* in samples */
    uint32_t count, flags; /* of the windows or intervals in it so far */
} pq_aggregate;

/* A window whose points are all in, and what is known of it without its transform. */
typedef struct {
    uint64_t start, end;
    uint32_t flags;
    uint32_t has_gap; /* such a window gives no record */
    float frequency_hz;
    float mean_square[PQ_METER_MAX_CHANNELS];
} pq_closed_window;

typedef struct {
    pq_aggregate level[PQ_WINDOW_LEVELS];
    uint32_t channels, orders;
    uint32_t windows;        /* in these three seconds so far, with a gap or not */
    float sequence_base_rms; /* 1 per unit of the sequences: the largest nominal RMS */
    float nominal_rms[PQ_METER_MAX_CHANNELS];
    uint32_t padding;
    /* float values[PQ_WINDOW_VALUES], the last record
     * float mean_squares[PQ_WINDOW_LEVELS][PQ_WINDOW_VALUES] */
} pq_window;

/* `self` is zeroed memory of PQ_WINDOW_BYTES. `nominal_rms` has a value a channel. */
void pq_window_init(pq_window *self, uint32_t orders, uint32_t channels, const float *nominal_rms);

/* Sends a window whose transform is done, and after every 15 their aggregate. */
void pq_window_finish(pq_window *self, const pq_closed_window *closed, pq_spectrum *spectrum,
                      const pq_record_sink *sink);

/* Sends the aggregate of the windows finished since the last call. With `ends_two_hours` it then
 * sends that of the last 12 intervals. `flags` are added to the windows' own. */
void pq_window_end_interval(pq_window *self, uint64_t end, uint32_t flags, int ends_two_hours,
                            const pq_record_sink *sink);

PQ_END_DECLS
#endif
