/* The frequency tracker of 1 to 3 phases: pq_demodulator's readings go through
 * pq_frequency_filter, whose frequency tunes the demodulator in turn. Beside them a db4 bank gives
 * the details in which the monitor looks for transients. pq_frequency is the interface for users.
 *
 * The samples come in "runs" of 2^levels, between 6 and 12 a cycle. The work is spread over a run,
 * so that no single sample bears it all. Counting its samples from 1:
 *   - each even one takes a pair through the bank;
 *   - samples 2, 6, 10 and so on take the last four through the demodulator;
 *   - each odd one does one of the three slices of work that follow a bin, if any is left.
 * A caller whose own work has crowded a sample can put off that sample's pair or slice. */
#ifndef PQ_TRACKER_H
#define PQ_TRACKER_H

#include "pq_detail_bank.h"
#include "pq_frequency_filter.h"

PQ_BEGIN_DECLS

/* The last samples of a run, which the demodulator takes with the first of the next. */
#define PQ_TRACKER_CARRIED 2u

/* In memory the demodulator's phases follow, and then these for each channel, in floats:
 * carried[PQ_TRACKER_CARRIED], input[2^levels], carried[PQ_TRACKER_CARRIED], run[2^levels],
 * details[2][2^levels], and a pq_detail_level for each level. */
typedef struct {
    float frequency_hz, rocof_hz_s; /* the result, compensated for the delay */
    uint32_t locked;                /* 0 while the frequency is held */
    uint32_t run_samples;           /* in the present run so far */
    uint32_t levels, channel_floats, input_byte_offset;
    uint32_t reads_run;    /* 1 if the demodulator takes the run in place of the input */
    uint32_t has_bank;     /* 0 if nobody needs the details */
    uint32_t is_sliced;    /* 0 at rates so low that slices would add too much delay */
    uint32_t is_crowded;   /* 1 from pq_tracker_put_off() until pq_tracker_catch_up() */
    uint32_t slices_left;  /* of the last bin's work */
    uint32_t full_details; /* where the last full run's are: 0 or 2^levels */
    uint32_t awaits_lock;  /* 1 if a hold may end within this run, which is then told at once */
    float nominal_hz;
    float lead_cycles; /* from the filter's time to the middle of the time that a result stands */
    pq_frequency_filter filter;
    pq_demodulator demodulator;
} pq_tracker;

/* The wavelet levels that leave 6 to 12 samples a cycle: one for each halving of `cycle`, the
 * number of samples in a nominal cycle, that starts from 12 or more. */
#define PQ_TRACKER_LEVELS(cycle) PQ_TRACKER_BIT_LENGTH((size_t)(cycle) / 12u)
#define PQ_TRACKER_BIT_LENGTH(n)                                                             \
    ((size_t)((n) >= 1) + ((n) >= 2) + ((n) >= 4) + ((n) >= 8) + ((n) >= 16) + ((n) >= 32) + \
     ((n) >= 64) + ((n) >= 128) + ((n) >= 256) + ((n) >= 512) + ((n) >= 1024) + ((n) >= 2048))
#define PQ_TRACKER_CHANNEL_FLOATS(levels) \
    (2u * PQ_TRACKER_CARRIED + ((size_t)4 << (levels)) + (PQ_DB4_DELAYS + 1u) * (levels))
#define PQ_TRACKER_BYTES(cycle, channels)                 \
    PQ_ALIGN(sizeof(pq_tracker) +                         \
             (channels) * (sizeof(pq_demodulator_phase) + \
                           sizeof(float) * PQ_TRACKER_CHANNEL_FLOATS(PQ_TRACKER_LEVELS(cycle))))

/* Starts a tracker in zeroed memory, from values that the caller has checked. An amplitude under
 * `dead_pu` is not tracked. */
void pq_tracker_start(pq_tracker *self, float rate_hz, float nominal_hz, float start_hz,
                      uint32_t channels, float dead_pu);

/* Holds the frequency until the window has filled again, as after a gap. */
void pq_tracker_restart(pq_tracker *self);

/* Where a channel's samples go, from index `run_samples` on: per unit and flushed, and with the
 * estimator's prediction in place of a bad one. */
static inline float *pq_tracker_input(const pq_tracker *self, size_t channel)
{
    return (float *)((unsigned char *)self + self->input_byte_offset) +
           channel * self->channel_floats;
}

/* The same for those samples less their estimated harmonics and DC. */
static inline float *pq_tracker_run(const pq_tracker *self, size_t channel)
{
    return pq_tracker_input(self, channel) + (1u << self->levels) + PQ_TRACKER_CARRIED;
}

/* The details of the latest full run, finest level first. They last until the next is full. */
static inline float *pq_tracker_details(const pq_tracker *self, size_t channel)
{
    return pq_tracker_run(self, channel) + (1u << self->levels) + self->full_details;
}

/* A channel's bank: a level for each halving. */
static inline pq_detail_level *pq_tracker_bank(const pq_tracker *self, size_t channel)
{
    return (pq_detail_level *)(pq_tracker_run(self, channel) + ((size_t)3 << self->levels));
}

/* Whether the next pq_tracker_step() will end the run. */
static inline int pq_tracker_is_last_of_run(const pq_tracker *self)
{
    return (self->run_samples + 1u) >> self->levels != 0;
}

/* Makes a sliced tracker's next step leave out its pair, or its slice if the bin has time. */
static inline void pq_tracker_put_off(pq_tracker *self) { self->is_crowded = 1; }

/* Call after that step, before the next and before reading details. Returns 1 if it took a pair. */
int pq_tracker_catch_up(pq_tracker *self);

/* Takes the next sample of each channel. Returns 1 if that ends the run. A phase whose
 * is_unreliable was set during it then drops out, until its window has filled again. */
int pq_tracker_step(pq_tracker *self);

#if PQ_SIMD8
/* The steps of a whole run of a sliced tracker, for a caller that has run the bank itself. */
void pq_tracker_take_run(pq_tracker *self);
#endif

PQ_END_DECLS
#endif
