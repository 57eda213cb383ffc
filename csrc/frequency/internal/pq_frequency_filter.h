/* A Kalman filter over phase, frequency and its rate of change (ROCOF), whose bandwidth follows the
 * evidence. It takes pq_demodulator's readings, and has their units.
 *
 * It measures the noise itself, and is as narrow as a quiet grid allows. Two things widen it:
 *   - A reading that departs abruptly may be a phase jump. The frequency is held while the change
 *     passes through the one-cycle window, and the filter then goes on with a new phase.
 *   - A phase error that builds up beyond the noise is a real change of frequency. The covariance
 *     is opened in proportion, and closes again as the readings come in. */
#ifndef PQ_FREQUENCY_FILTER_H
#define PQ_FREQUENCY_FILTER_H

#include "pq_demodulator.h"

PQ_BEGIN_DECLS

typedef struct {
    float phase_error; /* the measured phase less the estimated one */
    float offset, rocof;
    float p[6]; /* the covariance of phase, offset and ROCOF: its upper triangle, by rows */
    /* Variances of a smooth reading. An "error" is a reading less its prediction. */
    float noise;        /* the long-run one of the offset's error */
    float recent_noise; /* from what a change of frequency cannot explain, with a short memory */
    float error_power;  /* the recent mean square of the whole error */
    pq_complex last_prompt_error, last_smooth;
    pq_complex displacement; /* the sum of the errors while a change passes */
    float held_offset;       /* the last that was measured */
    uint32_t age_bins;       /* since the last change, up to a limit */
    uint32_t learnt_bins;    /* readings taken since the filter started afresh, up to a limit */
    uint32_t blind_bins;     /* in a row without a reading, up to a limit */
    uint32_t may_echo;       /* 1 if the last change is not itself the end of a short one */
    uint32_t is_opened;      /* since the last change */
    uint32_t is_locked;      /* 0 while the frequency is held */
} pq_frequency_filter;

/* Starts afresh, knowing only that the frequency may be near `offset`. */
void pq_frequency_filter_start(pq_frequency_filter *self, float offset);

/* Takes a reading. Returns 0 if a change is passing through it, or there was none. */
int pq_frequency_filter_step(pq_frequency_filter *self, const pq_reading *reading);

/* Whether one of the next two readings may be the first to end a hold. */
uint32_t pq_frequency_filter_awaits_lock(const pq_frequency_filter *self);

/* Whether a hold is only for a change that is passing, so that the last ROCOF is still the best. */
int pq_frequency_filter_is_bridging(const pq_frequency_filter *self);

/* The offset at `cycles` after the last smooth reading, within the span. */
float pq_frequency_filter_ahead(const pq_frequency_filter *self, float cycles);

PQ_END_DECLS
#endif
