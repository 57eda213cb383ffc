/* The parts of pq_frequency that the monitor builds on.
 *
 * For each frame call pq_harmonics_begin_frame(), step each channel, put its sample in the
 * tracker's input and its fundamental_sample in the run, and then call pq_tracker_step(). */
#ifndef PQ_FREQUENCY_INTERNAL_H
#define PQ_FREQUENCY_INTERNAL_H

#include "pq_frequency.h"

PQ_BEGIN_DECLS

/* pq_frequency_init for a kernel that holds the model in a configuration of its own. */
pq_status pq_frequency_init_model(pq_frequency *self, size_t bytes, const pq_model *model,
                                  uint32_t channels, float nominal_rms, float dead_pu);

/* Starts again after a gap, from the present frequency. */
void pq_frequency_restart(pq_frequency *self);

/* Call after pq_harmonics_step(), with its arguments, to tell the tracker of too many bad samples.
 * It does nothing unless the estimator is starting or the channel has recent bad samples. */
void pq_frequency_follow_step(pq_frequency *self, size_t c, float value, int valid,
                              pq_harmonics_sample *result);

/* Sets the estimator's rotations to the tracker's frequency. Call it when pq_tracker_step() has
 * ended a run. */
void pq_frequency_end_run(pq_frequency *self);

static inline pq_harmonics *pq_frequency_harmonics(const pq_frequency *self)
{
    return (pq_harmonics *)(self + 1);
}

static inline pq_tracker *pq_frequency_tracker(const pq_frequency *self)
{
    return (pq_tracker *)((unsigned char *)self + self->tracker_byte_offset);
}

PQ_END_DECLS
#endif
