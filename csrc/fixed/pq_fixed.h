/* The monitor in integers alone, for cores with no FPU: harmonics, frequency, half-cycle RMS,
 * events and the sag alarm, and with currents, power and energy. It takes an ADC's 16-bit words.
 *
 *     // Three phases at 6,400 samples a second and 50 Hz, whose nominal RMS is 724 counts
 *     static const pq_fixed_config config = PQ_FIXED_DEFAULT(6400, 50, 724, 3);
 *     static PQ_STORAGE(pq_fixed, PQ_FIXED_BYTES(7, 3, 0, 128)) memory;
 *
 *     pq_fixed_init(&memory.self, sizeof memory, &config);
 *     pq_fixed_counts found = pq_fixed_process(&memory.self, buffer, count, &output);
 *
 * Scaling. A channel's `nominal_rms`, in counts, is 1 per unit (pu), so calibrating its gain is
 * setting that number. Results are in per unit: 65,536 is 1 pu, or in pq_fixed_cycle, 2^24.
 * Angles are in turns, of which 2^32 make a whole one, and refer to a cosine.
 *
 * Limits. A nominal frequency of 10 to 1,000 Hz, followed to 25 % either side; 7 to 4,096 samples a
 * cycle; whole orders. Nothing ever wraps. The RMS is exact for any counts. For the harmonics and
 * the alarm, a sample saturates at 4 nominal peaks from its offset, and power saturates at 128 pu.
 * A sample or a cycle that saturates, or is at a rail of the ADC, has PQ_FLAG_BAD_SAMPLE, and is
 * used as it is. The rails are those of `words`, so give a 12-bit ADC's `bits` and `is_unsigned`.
 *
 * After init nothing can fail. Any split of a stream into blocks gives the same bits. */
#ifndef PQ_FIXED_H
#define PQ_FIXED_H

#include "pq_fixed_alarm.h"
#include "pq_fixed_kalman.h"
#include "pq_fixed_power.h"
#include "pq_fixed_rms.h"
#include "pq_fixed_tracker.h"

PQ_BEGIN_DECLS

#define PQ_FIXED_MAX_ORDERS 50

/* The types of the configuration's parts, and of the records, are in pq_fixed_types.h. */
typedef struct {
    uint32_t rate_millihz, nominal_millihz;
    uint32_t start_millihz; /* the frequency to begin at; 0 for the nominal one */
    uint32_t channels;      /* voltages, 1 to 3 */
    pq_fixed_calibration voltage[PQ_MAX_PHASES];
    uint32_t find_offset; /* 1: correct it from the first cycle; 0: trust it. Drift is followed */
    pq_fixed_thresholds events;
    uint32_t dc;            /* 1 to estimate a DC level beside the orders */
    uint32_t memory_256ths; /* the Kalman filter's time constant, from 1 to 16 cycles, in 256ths */
    uint32_t order_count;
    uint16_t orders[PQ_FIXED_MAX_ORDERS]; /* 1 first, then any below half the rate */
    pq_fixed_words words;

    uint32_t currents; /* 0; one for each voltage; or one more, which is the neutral's */
    pq_fixed_calibration current[PQ_MAX_CURRENTS]; /* here nominal_rms is the rated current */
    uint32_t keeps_current_dc; /* 1: trust their offsets, so that DC counts in their RMS */
    pq_energy_unit nominal_va; /* 1 pu of power: {230 * 5, 0} for 230 V and 5 A */
    int32_t no_load;           /* PQ_FIXED_POWER_PU(): a phase with less counts no energy */
} pq_fixed_config;

/* Signed words with no gaps between them, and the odd orders to 13, which need more than 26 samples
 * a cycle. `nominal_rms` is in counts. */
#define PQ_FIXED_DEFAULT(rate_hz, nominal_hz, nominal_rms, channels)            \
    {(uint32_t)((rate_hz) * 1000.0 + 0.5),                                      \
     (uint32_t)((nominal_hz) * 1000.0 + 0.5),                                   \
     0,                                                                         \
     channels,                                                                  \
     {{PQ_FIXED_COUNTS(nominal_rms), 0, 0, 0, 0, 0},                            \
      {PQ_FIXED_COUNTS(nominal_rms), 0, 1, 0, 0, 0},                            \
      {PQ_FIXED_COUNTS(nominal_rms), 0, 2, 0, 0, 0}},                           \
     1,                                                                         \
     {PQ_FIXED_PU(0.9), PQ_FIXED_PU(1.1), PQ_FIXED_PU(0.1), PQ_FIXED_PU(0.02)}, \
     1,                                                                         \
     384,                                                                       \
     7,                                                                         \
     {1, 3, 5, 7, 9, 11, 13},                                                   \
     {0, 0, 0, 0, 0},                                                           \
     0,                                                                         \
     {{0, 0, 0, 0, 0, 0}},                                                      \
     0,                                                                         \
     {0, 0},                                                                    \
     0}

/* Arrays to fill. Any may be null. Levels are in per unit of the nominal RMS. */
typedef struct {
    int32_t *fitted;          /* [count][channels]: the estimated wave, from mid-scale */
    int32_t *fundamental_rms; /* [count][channels]: renewed four times a cycle */
    int32_t *rms;             /* [count][channels]: the latest half-cycle RMS; 0 before the first */
    uint8_t *flags;           /* [count][channels]: PQ_FLAG_* */
    uint8_t *confirmed;       /* [count][channels]: 1 while the sag alarm is confirmed */
    int32_t *frequency_uhz;   /* [count]: in microhertz */
    int32_t *rocof_uhz_s;     /* [count] */
    int32_t *phase_turns;     /* [count][channels]: the fundamental's */
    int32_t *phasors; /* [rows][channels][orders][2]: RMS phasors, real then imaginary; costly */
    size_t first_phasor_row; /* the first frame of this block that gets a row */
    size_t phasor_step;      /* frames from one row to the next; 0 is 1 */
    pq_fixed_event *events;  /* those that ended in this block */
    size_t event_capacity;   /* PQ_FIXED_MOST_EVENTS is always enough */
    pq_fixed_cycle *cycles;  /* with currents, the power of each cycle */
    size_t cycle_capacity;   /* PQ_FIXED_MOST_CYCLES is always enough */
} pq_fixed_output;

/* The most that `count` frames can give. `cycle` is the number of samples in a nominal cycle,
 * rounded down, here and below. */
#define PQ_FIXED_MOST_EVENTS(count, cycle) (8u + 16u * (size_t)(count) / (cycle))
#define PQ_FIXED_MOST_CYCLES(count, cycle) (2u + 5u * (size_t)(count) / (4u * (cycle)))

/* How many a block gave. Those beyond the capacities are counted and not stored. */
typedef struct {
    size_t events, cycles;
} pq_fixed_counts;

typedef struct pq_fixed pq_fixed;

/* The memory for a configuration. `orders` is its order_count. */
#define PQ_FIXED_BYTES(orders, channels, currents, cycle)                                      \
    PQ_ALIGN(sizeof(pq_fixed) + (channels) * sizeof(pq_fixed_channel) +                        \
             ((currents) ? sizeof(pq_fixed_power) + (currents) * sizeof(pq_fixed_phase) : 0) + \
             PQ_FIXED_KALMAN_BYTES(orders, channels) +                                         \
             (channels) * PQ_FIXED_TABLE_ENTRIES(PQ_FIXED_QUARTER_TICKS(cycle)) * sizeof(int16_t))

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_fixed_bytes(const pq_fixed_config *config);

/* Returns PQ_OK, or the status that names the first bad field. It works out the Kalman gain. */
pq_status pq_fixed_init(pq_fixed *self, size_t bytes, const pq_fixed_config *config);

/* Takes `count` frames from a buffer of int16_t or uint16_t. `out` may be null. */
pq_fixed_counts pq_fixed_process(pq_fixed *self, const void *words, size_t count,
                                 const pq_fixed_output *out);

/* Passes over `count` frames that were never recorded. The estimators start again from the same
 * frequency and offsets. Open events stay open, and the gap counts no energy. */
void pq_fixed_skip(pq_fixed *self, uint64_t count);

/* Copies the events that are open, and returns how many. */
size_t pq_fixed_open_events(const pq_fixed *self, pq_fixed_event events[3]);

/* The energy registers, for pq_energy_save() and pq_energy_restore(); null with no currents. They
 * count whole cycles, and so are up to two cycles behind. */
pq_energy *pq_fixed_registers(pq_fixed *self);

/* Brings a copy of the registers up to the last sample. The samples that they still lack count at
 * the power of the last whole cycle. */
void pq_fixed_extend_energy(const pq_fixed *self, pq_energy *copy);

/* ---- Internal --------------------------------------------------------------------------------
 * The rest of this header is internal. It is here so that the compiler knows the size of the
 * state; its members may change in any release. */

/* What each sample uses comes first, where a Cortex-M0 reaches it in one instruction. */
typedef struct {
    pq_fixed_input input;
    int32_t scale, bias; /* a level is (count * scale - bias) / 2^scale_bits */
    uint32_t scale_bits;
    int32_t tick_sum;
    pq_pair quarter_sum; /* the present quarter's part of the cycle's phasor, Q24 */
    int32_t offset_pu, fundamental_pu, rms_pu;
    uint32_t turns;         /* the fundamental's phase less the oscillator's */
    uint32_t sample_flags;  /* of this sample alone */
    uint32_t lasting_flags; /* PQ_FLAG_SETTLING and PQ_FLAG_DEAD */
    pq_fixed_alarm alarm;
    uint32_t filling_quarters;  /* to go until the cycle's phasor is known */
    uint32_t settling_quarters; /* to go until it is clear of a change */
    uint32_t cycle_turns;       /* its angle */
    pq_pair quarters[PQ_FIXED_QUARTERS];
    pq_fixed_rms rms;
    pq_fixed_onset onset;
} pq_fixed_channel;

/* In memory the channels follow, then the power, the Kalman filter and the alarm's tables. */
struct pq_fixed {
    uint64_t samples; /* so far, gaps included */
    uint32_t channels;
    uint32_t turns, step;  /* the oscillator, at the end of the latest sample's time */
    uint32_t sample_turns; /* and in the middle of that time */
    uint32_t to_tick_end, tick_turns;
    int32_t tick_weight;   /* a sample's share of a tick, Q15 */
    int32_t phasor_weight; /* and of a cycle: step / 2^weight_bits */
    uint32_t weight_bits;
    int32_t levels[PQ_MAX_PHASES]; /* the latest */
    uint32_t tasks, tasks_a_frame;
    uint32_t power_at, kalman_at, tables_at; /* byte offsets; 0 for no power */
    int32_t frequency_uhz, rocof_uhz_s;
    uint32_t lasting_flags; /* PQ_FLAG_HELD and PQ_FLAG_EVENT */
    pq_fixed_format format;
    pq_fixed_ticks ticks;
    uint32_t quarter, in_quarter; /* the present tick's place */
    int32_t frequency;            /* the oscillator's, as a share of the nominal one, Q28 */
    int32_t nominal_step, nominal_uhz;
    int32_t halves_a_second; /* Q16 */
    pq_fixed_tracker tracker;
    pq_fixed_events events;
};

PQ_END_DECLS
#endif
