/* Power and energy for one to three phases and a neutral, over whole measured cycles (IEEE 1459).
 *
 *     // 6,400 samples a second at 50 Hz, of three voltages and three currents
 *     static const pq_power_config config = PQ_POWER_DEFAULT(6400, 50, 3, 3);
 *     static PQ_STORAGE(pq_power, PQ_POWER_BYTES(3)) memory;
 *
 *     pq_power_init(&memory.self, sizeof memory, &config);
 *     size_t ended = pq_power_process(&memory.self, frames, count, readings, capacity);
 *
 * A frame is the voltages, then the currents. They may have any scale, and an ADC's bias is found
 * and taken out. The frequency comes from all the voltages together, up to 25 % from nominal.
 * After init nothing can fail, and no output is ever NaN or infinite. Any split of a stream into
 * blocks gives the same bits. */
#ifndef PQ_POWER_H
#define PQ_POWER_H

#include "pq_cycle_lock.h"
#include "pq_energy.h"
#include "pq_power_sums.h"

PQ_BEGIN_DECLS

#define PQ_POWER_DEFAULT_WINDOW_S 0.2f
#define PQ_POWER_MAX_WINDOW_CYCLES 250u
/* Samples are resolved between these magnitudes, which keeps their products within float32. */
#define PQ_POWER_SMALLEST_SAMPLE 1e-12f
#define PQ_POWER_LARGEST_SAMPLE 1e12f

/* The settings of the voltages, or of the currents, in the samples' own unit. */
typedef struct {
    uint32_t count;
    uint32_t find_offset;          /* 1: take out any standing offset; 0: take out `offset` alone */
    float offset[PQ_MAX_CURRENTS]; /* 0 keeps a direct voltage or current in the results */
    float limit;                   /* a larger sample is bad; 0 is PQ_POWER_LARGEST_SAMPLE */
} pq_power_inputs;

typedef struct {
    float rate_hz, nominal_hz;
    pq_power_inputs voltages; /* 1 to 3 */
    pq_power_inputs currents; /* as many, or one more, which is the neutral's */
    uint32_t wiring;          /* PQ_WIRING_* */
    uint32_t window_cycles;   /* in a reading; 0 is those in 0.2 s: 10 at 50 Hz and 12 at 60 Hz */
    float no_load_w; /* a phase counts no energy while its active and reactive power are under it */
    float start_hz;  /* the frequency to begin at; 0 is the nominal one */
} pq_power_config;

#define PQ_POWER_DEFAULT(rate_hz, nominal_hz, voltages, currents) \
    {rate_hz,                                                     \
     nominal_hz,                                                  \
     {voltages, 1, {0.0f}, 0.0f},                                 \
     {currents, 1, {0.0f}, 0.0f},                                 \
     PQ_WIRING_TO_NEUTRAL,                                        \
     0,                                                           \
     0.0f,                                                        \
     0.0f}

/* Both power factors have the sign of their active power, and are 0 where there is no power. */
typedef struct {
    float active_w;                  /* the mean of voltage times current; positive to the load */
    float reactive_var;              /* of the fundamental; positive for a lagging current */
    float apparent_va;               /* the product of the RMS values */
    float power_factor;              /* active over apparent */
    float displacement_power_factor; /* the same of the fundamental alone */
} pq_power_values;

/* One window of whole cycles. Each starts where the last ended. Channels that are absent read 0. */
typedef struct {
    uint64_t start; /* it starts `start_fraction` of a sample after the sample of this number */
    float start_fraction, length; /* in samples */
    float frequency_hz;
    uint32_t cycles; /* fewer than window_cycles before a gap */
    uint32_t flags; /* PQ_FLAG_BAD_SAMPLE, _SETTLING, _DEAD or _HELD, if any of its cycles had it */
    float voltage_rms[PQ_MAX_PHASES], current_rms[PQ_MAX_CURRENTS];
    pq_power_values phase[PQ_MAX_PHASES]; /* for three-wire, the two wattmeters */
    /* Its apparent power is arithmetic: the sum of the phases'. For three-wire those are the three
     * lines', each with its voltage to an artificial neutral. */
    pq_power_values total;
} pq_power_reading;

/* The most readings that `count` frames can end. `cycle` is the number of samples in a nominal
 * cycle, rounded down. */
#define PQ_POWER_MOST_READINGS(count, cycle) (2u + 2u * (size_t)(count) / (cycle))

typedef struct pq_power pq_power;

/* The memory for a configuration. For three-wire give 3, as the third line's current is worked out
 * from the other two. */
#define PQ_POWER_BYTES(currents) (sizeof(pq_power) + (currents) * sizeof(pq_power_element))

/* The memory that `config` needs, or 0 if it is null or init would refuse it. */
size_t pq_power_bytes(const pq_power_config *config);

/* Returns PQ_OK, or the status that names the first bad field. The registers start empty. */
pq_status pq_power_init(pq_power *self, size_t bytes, const pq_power_config *config);

/* Takes `count` frames. Returns how many windows ended; those beyond `capacity` are counted and not
 * stored. For up to a cycle, the last cycle's fundamental stands in for a bad sample; then 0. */
size_t pq_power_process(pq_power *self, const float *frames, size_t count,
                        pq_power_reading *readings, size_t capacity);

/* Passes over `count` frames that were never recorded. Up to a cycle of them are bridged as bad
 * samples are, at the same cost, so in an interrupt pass each lost frame as NaN instead. A longer
 * gap counts no energy, and ends the window early. */
void pq_power_skip(pq_power *self, uint64_t count);

/* Reads the whole cycles that no reading has held yet, as at the end of a record. Returns 0, and
 * leaves `reading` alone, if there are none. */
int pq_power_open_window(const pq_power *self, pq_power_reading *reading);

/* The registers, to show, save or restore. They take the phases' sum a whole cycle at a time, so
 * they never fall, and are a cycle or two behind the samples. At the start they wait for the
 * offsets to be found, which takes up to 40 cycles. */
pq_energy *pq_power_registers(pq_power *self);

/* The registers with all that is still to enter them, to the last sample: for the end of a record,
 * or a failing supply. Offsets that are to be found take a cycle; until then nothing is added. */
void pq_power_energy(const pq_power *self, pq_energy *energy);

/* ---- Internal --------------------------------------------------------------------------------
 * The rest of this header is internal. It is here so that the compiler knows the size of the
 * state; its members may change in any release. */

typedef struct {
    float offset;
    float step;  /* its last move; or, at a cycle's end while it is being found, its next */
    float limit; /* negative until the channel has had a first sample, if it needs one */
    pq_fundamental fundamental; /* the last cycle's peak values */
    uint32_t bad_samples;       /* in a row */
} pq_power_channel;

/* Power times samples. */
typedef struct {
    float active, reactive;
} pq_power_amount;

/* A voltage and its current. The neutral's has no voltage. */
typedef struct {
    pq_power_channel voltage, current;
    /* Samples enter `run`, and runs enter `cycle`, so that no float32 sum grows long. At an edge
     * between cycles a sample is shared: `cycle` is the one that ends, and `run` starts the
     * next. */
    pq_cycle_sums run, cycle;
    pq_moments window;
    pq_power_amount window_fundamental;
    /* Energy on its way to the registers: first `pending`, then `held` for one cycle more. */
    pq_moments pending;
    float pending_reactive, pending_samples;
    pq_power_amount held;
    float held_samples;
    float reactive_var; /* of the last cycle */
} pq_power_element;

/* In memory the elements follow. */
struct pq_power {
    pq_energy registers;
    uint64_t samples; /* so far, gaps included */
    uint64_t window_start;
    float window_start_fraction, window_length;
    uint32_t window_cycles, window_flags;

    uint32_t voltages, currents, elements, wiring, full_window_cycles, most_bridged;
    uint32_t find_voltage_offset, find_current_offset;
    float rate_hz, voltage_limit, current_limit, no_load_w;

    pq_cycle_lock lock;
    float position;         /* of the next sample, in samples after the cycle's first edge */
    float turns_per_sample; /* of the oscillator, which makes one turn a cycle */
    pq_fundamental oscillator_sums; /* what a constant 1 would have added since that edge */
    uint32_t run_samples, edge_samples, cycle_flags;
    uint32_t is_lead_in;     /* the cycle is only what comes before the first edge */
    uint32_t unseen;         /* the channels that still need a first sample for their offset */
    uint16_t has_offsets;    /* they are given, or a cycle has shown them roughly */
    uint16_t agreements_due; /* before the offsets count as found; 0 once they do */
    uint32_t second_search;  /* whether one is due, or done */
    uint32_t tasks;          /* work that is waiting: PQ_POWER_TASK_* */
    float ended_length;      /* of a cycle that is measured and not yet added; else 0 */
    uint32_t ended_verdict;  /* on the last cycle: PQ_FLAG_* and PQ_CYCLE_* */
    float part_samples;      /* those of `pending` that lie in no whole cycle */
};

PQ_END_DECLS
#endif
