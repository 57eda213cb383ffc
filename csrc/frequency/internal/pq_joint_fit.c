/* The joint tracker's fit after a change. It stores the samples, and takes the filter through them
 * in passes, each of which is one Gauss-Newton step. */
#define PQ_NO_FUSION 1
#include "pq_joint_internal.h"
#include "pq_simd.h"

/* Nothing is replayed during the first third of the fit. */
#define FIRST_PASS_DIVISOR 3u
/* The noise's variance before any is measured, over the square of the largest stored sample. */
#define INITIAL_NOISE_VARIANCE 0.01f
/* A pass finds at least this share of the last one's variance, as a short pass fits any noise. */
#define MIN_NOISE_RATIO 0.01f

/* Passes are timed so that each just catches up with the input, and the last ends with the
 * fit. Returns the first such time after `age_samples`. */
static uint32_t next_pass_end(const pq_joint *self, uint32_t age_samples)
{
    uint32_t end = self->fit_samples;

    for (;;) {
        uint32_t start = end - (end + PQ_JOINT_REPLAY - 1u) / PQ_JOINT_REPLAY;
        if (start <= age_samples) return end;
        end = start;
    }
}

/* Starts from the prior: no signal, at the held frequency. */
static void begin_pass(pq_joint *self, const pq_joint_arrays *p)
{
    uint32_t i;

    self->pass_end = next_pass_end(self, self->age_samples);
    self->replayed = 0;
    pq_clear(p->u, PQ_UD_ABOVE(self->states));
    for (i = 0; i < self->states; i++) {
        p->d[i] = pq_joint_prior_variance(self, p, i);
        p->correction[i] = (i == p->offset ? self->held_offset : 0.0f) - p->x[i];
    }
    for (i = 0; i < self->channels; i++)
        p->channel[i].recent_power = p->channel[i].peak_power = p->channel[i].pass_samples = 0.0f;
}

/* The first pass replays nothing, because many wrong frequencies would fit under half a cycle. */
void pq_joint_begin_fit(pq_joint *self, const pq_joint_arrays *p)
{
    uint32_t i;

    self->age_samples = 0;
    self->largest_pu = 1.0f;
    self->replayed = self->pass_end = next_pass_end(self, self->fit_samples / FIRST_PASS_DIVISOR);
    for (i = 0; i < self->states; i++) p->x[i] = i == p->offset ? self->held_offset : 0.0f;
    for (i = 0; i < self->channels; i++) p->channel[i].pass_samples = 0.0f;
}

static void end_pass(pq_joint *self, const pq_joint_arrays *p)
{
    pq_joint_channel *c;

    pq_joint_apply_correction(self, p);
    for (c = p->channel; c < p->channel + self->channels; c++) {
        c->noise_variance =
            c->pass_samples > 0.0f
                ? pq_max(c->recent_power / c->pass_samples, MIN_NOISE_RATIO * c->noise_variance)
                : INITIAL_NOISE_VARIANCE * (self->largest_pu * self->largest_pu);
        c->noise_variance = c->recent_power =
            pq_max(c->noise_variance, pq_joint_min_noise_variance(self));
        c->baseline_power = pq_max(c->peak_power, PQ_JOINT_CHANGE_RATIO * c->noise_variance);
        c->peak_power = c->lag = 0.0f;
    }
    if (self->age_samples < self->fit_samples) {
        begin_pass(self, p);
    } else {
        self->pass_end = 0;
        pq_joint_time_update(self, p, (float)(self->fit_samples - 1u) * self->cycles_per_sample);
    }
}

void pq_joint_fit(pq_joint *self, const pq_joint_arrays *p)
{
    uint32_t i, replays;

    for (i = 0; i < self->channels; i++) {
        float sample = p->channel[i].sum;
        p->stored[self->age_samples * self->channels + i] = sample;
        if (sample < PQ_JOINT_MISSING) self->largest_pu = pq_max(self->largest_pu, pq_abs(sample));
    }
    self->age_samples++;
    for (replays = 0; replays < PQ_JOINT_REPLAY && self->replayed < self->age_samples;
         replays++, self->replayed++) {
        for (i = 0; i < self->channels; i++) {
            float sample = p->stored[self->replayed * self->channels + i], power;
            if (sample == PQ_JOINT_MISSING) continue;
            pq_joint_measurement_update(self, p, i, sample,
                                        (float)self->replayed * self->cycles_per_sample, &power);
            p->channel[i].recent_power += power;
            p->channel[i].peak_power = pq_max(p->channel[i].peak_power, power);
            p->channel[i].pass_samples += 1.0f;
        }
    }
    if (self->age_samples == self->pass_end) end_pass(self, p);
}
