#include "pq_rms.h"

#define OFFSET_WINDOWS 16u
#define STEADY_MEAN_PU 0.01f
#define NEW_OFFSET_PU 2.0f /* beyond any trapped charge: such a steady mean is taken at once */

static void begin_half(pq_rms *self, float share, float length)
{
    self->now.squares = share * (self->last * self->last);
    self->now.sum = share * self->last;
    self->now.length = length;
    self->now.missing = 0;
}

void pq_rms_restart(pq_rms *self, float cycle_samples)
{
    self->last = self->left = 0.0f;
    self->waited = self->halves = 0;
    begin_half(self, 0.0f, 0.5f * cycle_samples);
    self->before = self->now;
}

void pq_rms_init(pq_rms *self, float cycle_samples, int find_offset)
{
    self->value = self->offset = self->mean = 0.0f;
    self->means = find_offset ? 0 : OFFSET_WINDOWS;
    pq_rms_restart(self, cycle_samples);
}

/* Opens the first window where the samples change sign, or after half a cycle if they do not.
 * Meanwhile now.sum holds the sample before. */
static void look_for_crossing(pq_rms *self, float half)
{
    float earlier = self->now.sum, last = pq_flush(self->last);
    int crossed = self->waited && (earlier < 0.0f ? last >= 0.0f : last < 0.0f || earlier == 0.0f);

    self->left = 0.0f;
    self->now.sum = last;
    if (!crossed && (float)self->waited++ <= half) return;
    self->halves = 1;
    /* A sample stands for the time from half a step before it to half a step after. */
    self->left = half - 1.0f;
    if (crossed && earlier != last) self->left += earlier / (earlier - last) - 0.5f;
    begin_half(self, 1.0f, half);
}

static void shift(pq_rms_half *half, float by)
{
    half->squares -= by * (2.0f * half->sum - by * half->length);
    half->sum -= by * half->length;
}

static void end_window(pq_rms *self, float length)
{
    float excess = pq_flush((self->before.sum + self->now.sum) / length);
    float mean = self->offset + excess;

    if (!self->means || pq_abs(mean - self->mean) < STEADY_MEAN_PU) {
        if (pq_abs(excess) > NEW_OFFSET_PU) self->means = 0;
        self->means += self->means < OFFSET_WINDOWS;
        excess /= (float)self->means;
        self->offset += excess;
        self->last -= excess;
        shift(&self->before, excess);
        shift(&self->now, excess);
    }
    self->mean = mean;
    self->value =
        pq_flush(pq_sqrt(pq_max((self->before.squares + self->now.squares) / length, 0.0f)));
}

/* How far to move the next edge, in turns, given that this one is at `phase_turns`. Moving an edge
 * adds or drops signal in proportion to the squared sine of its distance from the crossing. */
static float steering(float phase_turns)
{
    float late = phase_turns - 0.25f, most;

    late -= 0.5f * pq_round(2.0f * late);
    most = 0.0005f / pq_clamp(39.5f * late * late, 0.025f, 1.0f);
    return pq_clamp(-late, -most, most);
}

int pq_rms_close(pq_rms *self, float cycle_samples, float phase_turns, int steer)
{
    float half = 0.5f * cycle_samples, after = -self->left, length;
    int fresh;

    if (self->halves == 0) {
        look_for_crossing(self, half);
        return 0;
    }
    self->now.squares += (1.0f - after) * (self->last * self->last);
    self->now.sum += (1.0f - after) * self->last;
    length = self->before.length + self->now.length;
    fresh = self->halves == 2 && 4.0f * (float)(self->before.missing + self->now.missing) <= length;
    if (fresh) end_window(self, length);
    self->halves = 2;
    self->before = self->now;
    begin_half(self, after, half);
    self->left = half - after;
    if (steer) self->left += cycle_samples * steering(phase_turns + (0.5f - after) / cycle_samples);
    return fresh;
}
