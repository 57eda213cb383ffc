/* What the meter reports, and how: one call of the caller's function for each record. */
#ifndef PQ_RECORD_H
#define PQ_RECORD_H

#include "pq_base.h"

PQ_BEGIN_DECLS

#define PQ_METER_MAX_CHANNELS 3u

/* The kinds of record, with their values. Magnitudes are RMS, in the input's own unit.
 * The numbers are part of the wire protocol: add, never renumber. */
typedef enum {
    PQ_RECORD_WINDOW = 0,        /* 10 cycles, or 12 at 60 Hz; its values are laid out below */
    PQ_RECORD_THREE_SECONDS = 1, /* the RMS of each of those values over 15 windows */
    PQ_RECORD_TEN_MINUTES = 2,   /* the same over one interval */
    PQ_RECORD_TWO_HOURS = 3,     /* the same over 12 intervals */
    PQ_RECORD_FREQUENCY = 4,     /* the frequency over 10 s, in Hz */
    PQ_RECORD_PINST = 5,         /* Pinst of each channel, up to 100 times a second */
    PQ_RECORD_PST = 6,           /* Pst of each channel over one interval */
    PQ_RECORD_PLT = 7,           /* Plt of each channel over 12 intervals */
    /* Hz, Hz/s, then each channel's magnitude and its angle in radians from a cosine of the
     * nominal frequency that peaks at the first sample. `start` and `end` are not samples here
     * but the number of the report, whose time is that number over the report rate. Once a clock is
     * set, that time is UTC from 1970, and the cosine peaks at each of its seconds. */
    PQ_RECORD_PHASORS = 8,
    /* The largest departure from the level before, and the step between the steady levels before
     * and after: both signed, in per unit, from the channel where each is largest. */
    PQ_RECORD_RAPID_CHANGE = 9,
    /* A sag, swell or interruption that has ended: pq_event's type, channels and extreme_pu. */
    PQ_RECORD_VOLTAGE_EVENT = 10,

    /* Only pq_full_meter sends the rest. With currents, each of the first four kinds is followed by
     * that of the currents and that of the power, with the same start and end. */
    PQ_RECORD_CURRENT_WINDOW = 11,
    PQ_RECORD_CURRENT_THREE_SECONDS = 12,
    PQ_RECORD_CURRENT_TEN_MINUTES = 13,
    PQ_RECORD_CURRENT_TWO_HOURS = 14,
    PQ_RECORD_POWER_WINDOW = 15,
    PQ_RECORD_POWER_THREE_SECONDS = 16,
    PQ_RECORD_POWER_TEN_MINUTES = 17,
    PQ_RECORD_POWER_TWO_HOURS = 18,
    /* No values: `start` and `end` are those of the next record, in nanoseconds of UTC from 1970.
     * Once the clock is set, one comes before each window and aggregate of the voltages, each
     * frequency, Pst and Plt, and each of the last three kinds. A start from before that is
     * PQ_NEVER. */
    PQ_RECORD_TIME = 19,
    /* A magnitude and an angle. With three channels one follows each phasor report, and has its
     * `start` and `end`. */
    PQ_RECORD_POSITIVE_SEQUENCE = 20,
    PQ_RECORD_SIGNALLING = 21,       /* each channel's mains signalling voltage in a window */
    PQ_RECORD_SIGNALLING_BURST = 22, /* the highest of each, while any was over the threshold */
    PQ_RECORD_SLIDING_REFERENCE = 23 /* after a window, in per unit */
} pq_record_kind;

#define PQ_RECORD_KINDS 24 /* how many there are */

/* The values of a window, and of its aggregates, begin with these. Those of the sequences are 0
 * unless there are three channels, or three-wire currents. A ratio is 0 where its divisor is under
 * PQ_WINDOW_DEAD_PU. */
enum {
    PQ_WINDOW_FREQUENCY_HZ,
    PQ_WINDOW_UNBALANCE_PERCENT,      /* negative over positive sequence */
    PQ_WINDOW_ZERO_UNBALANCE_PERCENT, /* zero over positive sequence */
    PQ_WINDOW_POSITIVE_RMS,
    PQ_WINDOW_NEGATIVE_RMS,
    PQ_WINDOW_ZERO_RMS,
    PQ_WINDOW_COMMON_VALUES /* how many there are */
};

/* Then come these for each channel: its THD, its RMS, its harmonic subgroups from order 0 (DC) to
 * the configuration's `orders`, and its centred interharmonic subgroups after orders 0 to
 * `orders` - 1. For channel c:
 *
 *     const float *own = values + PQ_WINDOW_COMMON_VALUES + c * PQ_WINDOW_CHANNEL_VALUES(orders);
 *     float fifth_harmonic = own[PQ_WINDOW_SUBGROUPS + 5];
 *     float between_5_and_6 = own[PQ_WINDOW_SUBGROUPS + (orders + 1) + 5]; */
enum { PQ_WINDOW_THD_PERCENT, PQ_WINDOW_RMS, PQ_WINDOW_SUBGROUPS };

#define PQ_WINDOW_SUBGROUP_COUNT(orders) (2u * (orders) + 1u)
#define PQ_WINDOW_CHANNEL_VALUES(orders) (PQ_WINDOW_SUBGROUPS + PQ_WINDOW_SUBGROUP_COUNT(orders))
#define PQ_WINDOW_VALUES(orders, channels) \
    (PQ_WINDOW_COMMON_VALUES + (channels) * PQ_WINDOW_CHANNEL_VALUES(orders))
#define PQ_WINDOW_DEAD_PU 0.01f /* a ratio to anything weaker would be a ratio to noise */

/* The currents' values are laid out as a window's of so many channels. Their sequences leave out
 * the neutral. Then comes the TDD of each, in percent of the demand current. */
#define PQ_CURRENT_VALUES(orders, currents) (PQ_WINDOW_VALUES(orders, currents) + (currents))
#define PQ_CURRENT_DEAD_PU 0.001f /* of the rated current: where a class 0.2S meter starts */

/* The power's values are these for each phase, and then for the total. In an aggregate each power
 * is the windows' mean, with its sign, and the factors are worked out from those means. */
enum {
    PQ_POWER_ACTIVE,              /* the mean of voltage times current */
    PQ_POWER_REACTIVE,            /* of the fundamental; positive for a lagging current */
    PQ_POWER_APPARENT,            /* the product of the RMS values; the total is as in pq_power.h */
    PQ_POWER_FACTOR,              /* active over apparent, or 0 with no power */
    PQ_POWER_DISPLACEMENT_FACTOR, /* the same of the fundamental */
    PQ_POWER_PHASE_VALUES         /* how many there are */
};

#define PQ_POWER_VALUES(channels) (((channels) + 1u) * PQ_POWER_PHASE_VALUES)

/* The bits of a record's flags. Each is a reason to treat its values with care. */
#define PQ_METER_FLAG_EVENT 0x1u          /* a sag, swell or interruption touches it */
#define PQ_METER_FLAG_MISSING 0x2u        /* samples were missing */
#define PQ_METER_FLAG_UNSYNCHRONISED 0x4u /* a window missed whole cycles by more than 0.03 % */
#define PQ_METER_FLAG_UNMEASURED 0x8u     /* no frequency or flicker was measured: they are 0 */
#define PQ_METER_FLAG_PARTIAL 0x10u       /* the meter started, or its clock jumped, within it */
#define PQ_METER_FLAG_CURRENT_GAP 0x20u   /* the currents had a gap: they and the power are 0 */

typedef struct {
    uint64_t start, end; /* in samples from the first */
    uint16_t kind;       /* a pq_record_kind; an enum's size would differ between targets */
    uint16_t flags;      /* PQ_METER_FLAG_* */
    uint32_t count;      /* of values */
} pq_record;

typedef struct {
    /* Both pointers are valid during the call only. It must not call back into the meter. */
    void (*take)(void *context, const pq_record *record, const float *values);
    void *context;
} pq_record_sink;

/* Spellings of release 0.1, for code that uses them. */
#define PQ_RECORD_EVENT PQ_METER_FLAG_EVENT
#define PQ_RECORD_MISSING PQ_METER_FLAG_MISSING
#define PQ_RECORD_UNSYNCHRONISED PQ_METER_FLAG_UNSYNCHRONISED
#define PQ_RECORD_UNMEASURED PQ_METER_FLAG_UNMEASURED
#define PQ_METER_APART PQ_NOINLINE

/* For the meter's own code: a loop over the channels, whose fixed bound lets it be unrolled. */
#define PQ_EACH_CHANNEL(c, channels) \
    PQ_UNROLL                        \
    for (c = 0; c < ((channels) < PQ_METER_MAX_CHANNELS ? (channels) : PQ_METER_MAX_CHANNELS); c++)

PQ_END_DECLS
#endif
