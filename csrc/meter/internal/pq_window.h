/* Part of the meter: the figures of a 10 or 12-cycle window, and their aggregation over time
 * (IEC 61000-4-30). */
#ifndef PQ_WINDOW_H
#define PQ_WINDOW_H

#include "pq_spectrum.h"

PQ_BEGIN_DECLS

/* A window's record begins with these values. Those of the sequences are 0 unless there are three
 * channels, and a ratio is 0 where its divisor is under PQ_WINDOW_DEAD_PU. */
enum {
    PQ_WINDOW_FREQUENCY_HZ,
    PQ_WINDOW_UNBALANCE_PERCENT,      /* negative over positive sequence */
    PQ_WINDOW_ZERO_UNBALANCE_PERCENT, /* zero over positive sequence */
    PQ_WINDOW_POSITIVE_RMS,
    PQ_WINDOW_NEGATIVE_RMS,
    PQ_WINDOW_ZERO_RMS,
    PQ_WINDOW_COMMON_VALUES
};

/* Then come these for each channel: its THD, its RMS, its harmonic subgroups from order 0 to
 * `orders`, and its centred interharmonic subgroups after orders 0 to `orders` - 1. */
enum { PQ_WINDOW_THD_PERCENT, PQ_WINDOW_RMS, PQ_WINDOW_SUBGROUPS };

#define PQ_WINDOW_DEAD_PU 0.01f
#define PQ_WINDOW_CHANNEL_VALUES(orders) (PQ_WINDOW_SUBGROUPS + PQ_SPECTRUM_GROUPS(orders))
#define PQ_WINDOW_VALUES(orders, channels) \
    (PQ_WINDOW_COMMON_VALUES + (channels) * PQ_WINDOW_CHANNEL_VALUES(orders))
#define PQ_WINDOW_LEVELS 3u /* of aggregation */
#define PQ_WINDOW_BYTES(orders, channels) \
    (sizeof(pq_window) +                  \
     sizeof(float) * PQ_WINDOW_VALUES(orders, channels) * (PQ_WINDOW_LEVELS + 1u))

typedef struct {
    uint64_t start;
    uint32_t count, flags;
} pq_aggregate;

/* What is known of a window before its transform. */
typedef struct {
    uint64_t start, end;
    uint32_t flags;
    uint32_t broken; /* by a gap in the input: there is no record of it */
    float frequency_hz;
    float mean_square[PQ_METER_MAX_CHANNELS];
} pq_window_facts;

typedef struct {
    pq_aggregate level[PQ_WINDOW_LEVELS];
    uint32_t channels, orders;
    uint32_t windows; /* in the three seconds so far, broken or not */
    float sequence_unit, unit[PQ_METER_MAX_CHANNELS];
    uint32_t unused;
    /* float values[PQ_WINDOW_VALUES], the last record
     * float mean_squares[PQ_WINDOW_LEVELS][PQ_WINDOW_VALUES] */
} pq_window;

/* `self` is zeroed memory of PQ_WINDOW_BYTES, and `unit` each channel's 1 per unit. */
void pq_window_init(pq_window *self, uint32_t orders, uint32_t channels, const float *unit);

/* Sends a window whose transform is done, and after every 15 their aggregate. */
void pq_window_finish(pq_window *self, const pq_window_facts *facts, pq_spectrum *spectrum,
                      const pq_record_sink *sink);

/* Sends the aggregate of the windows finished since the last call; with `twelfth`, then that of the
 * last 12 intervals. `flags` are added to the windows' own. */
void pq_window_end_interval(pq_window *self, uint64_t end, uint32_t flags, int twelfth,
                            const pq_record_sink *sink);

PQ_END_DECLS
#endif
