/* The sag alarm and its confirmed level. A part of pq_monitor.
 *
 * The samples are averaged into "ticks", of which a tracked cycle has a fixed number, so memory
 * and behaviour do not depend on the rate. Each channel keeps the wave that it expects: the
 * fundamental of the last cycle, and the "distortion", a running mean of whatever else recurs at
 * each tick. Two tests look for a sag.
 *   - A CUSUM (cumulative sum) adds up evidence that the ticks lie well inside the expected wave.
 *     A little raises the alarm, and more than a ring or a phase jump can give confirms it.
 *   - The "level" is the RMS of the last half cycle less its distortion. Under the threshold, it
 *     raises and confirms the alarm. It also clears it.
 * Neither compares a sample with a single earlier one, so a change has no echo a cycle later.
 * pq_sag_alarm_step.h has the work for each sample. */
#ifndef PQ_SAG_ALARM_H
#define PQ_SAG_ALARM_H

#include "pq_rms.h"

PQ_BEGIN_DECLS

#define PQ_QUARTERS 4u
#define PQ_MAX_QUARTER_TICKS 16u
/* The ticks in a quarter of a cycle. A tick is at least a sample long at the highest frequency
 * that is tracked, 5/4 of the nominal one. */
#define PQ_QUARTER_TICKS(cycle) \
    ((cycle) >= 5 * PQ_MAX_QUARTER_TICKS ? PQ_MAX_QUARTER_TICKS : (size_t)(cycle) / 5u)
/* For each channel: the distortion at each tick of a cycle, and the energy up to each of a half. */
#define PQ_SAG_ALARM_TABLE_BYTES(cycle, channels) \
    (sizeof(float) * 6u * PQ_QUARTER_TICKS(cycle) * (channels))

/* What the channels share: the present tick, and the thresholds. An "energy" is a sum of squared
 * ticks over half a cycle. */
typedef struct {
    float samples_to_end; /* of the present tick */
    float scale;          /* from the sum of its samples to its value */
    pq_rotation angle;    /* its place in the cycle */
    pq_rotation step;     /* from one tick to the next */
    float cycles;         /* the length of a tick */
    float inverse_gain;   /* averaging lowers the fundamental a little; this restores it */
    float sag_pu, release_pu;
    float sag_energy, release_energy;
    uint32_t quarter_ticks;
    uint32_t index, quarter, in_quarter; /* the present tick's place in the cycle */
} pq_ticks;

/* The sums over a quarter of a cycle, and its greatest departure from the expected wave. */
typedef struct {
    float real, imag, departure;
} pq_quarter;

/* One channel. Values are per unit of the nominal peak. */
typedef struct {
    float sum; /* of the present tick's samples, less the offset */
    uint32_t is_on, is_confirmed;
    uint32_t is_quiet;         /* armed, off, and with no evidence: a tick may take the shortcut */
    uint32_t has_bad_samples;  /* if so, the present tick decides nothing */
    float real, imag;          /* the expected fundamental is real cos + imag sin */
    float energy, last_energy; /* in this half cycle so far, and in all of the last */
    float learning_gain;       /* of the distortion; 0 while the supply is changing */
    pq_quarter present, quarters[PQ_QUARTERS];
    float fallen_energy;      /* a level under this has clearly fallen from the expected one */
    float usual_departure;    /* the greatest in the last cycle */
    float ratio;              /* evidence is a tick inside this share of the expected wave */
    float allowance;          /* the most evidence that the usual departure can give */
    float evidence;           /* the CUSUM */
    float before_crossing;    /* its value at the expected wave's last zero crossing */
    float highest_energy[4];  /* while confirmed: in this half cycle, and in the three before */
    float earlier_dc[2];      /* the RMS window's mean less the offset, one and two quarters ago */
    float dc_energy;          /* what lasting DC may have taken from the level */
    uint32_t dc_quarters;     /* in a row with such DC */
    uint32_t was_negative;    /* the expected wave, at the CUSUM's last tick */
    uint32_t evidence_ticks;  /* that have added to the CUSUM since it left zero */
    uint32_t age_quarters;    /* since the start, up to a limit */
    uint32_t steady_quarters; /* in a row that hardly changed the fundamental, up to a limit */
    uint32_t calm_quarters;   /* since the last sign of a sag or the last recovery, up to a limit */
    uint32_t unsettled_quarters; /* left, after a departure that was no evidence */
    uint32_t is_armed;
    uint32_t lingering_quarters; /* in a row with the alarm on and a healthy fundamental */
    uint32_t held_quarters;      /* in a row that have left the expected wave as it was */
} pq_sag_alarm;

/* Starts in zeroed memory. `nominal_samples` and `cycle_samples` are the lengths of a nominal
 * cycle and a tracked one. */
void pq_ticks_start(pq_ticks *self, float nominal_samples, float cycle_samples,
                    const pq_events_config *limits);

/* Forgets the expected wave, as after a gap. The alarm stays on or off until it is armed again,
 * a cycle and a half later. This also starts an alarm in zeroed memory. */
void pq_sag_alarm_restart(pq_sag_alarm *self);

/* Raises the alarm, unconfirmed, on evidence of the caller's own. */
void pq_sag_alarm_raise(pq_sag_alarm *self);

/* Takes a tick. `distortion` and `energy` are its places in the table. Returns 1 if the alarm is
 * off and the tick is further from the expected wave than a small ring or a load step takes it. */
int pq_sag_alarm_tick(pq_sag_alarm *self, const pq_ticks *ticks, float value, float *distortion,
                      float *energy);

/* Renews the expected wave. Call it after the same tick of each quarter; the channels take turns,
 * to spread the work. Nothing is decided until the channel's `rms` has found the offset. */
void pq_sag_alarm_end_quarter(pq_sag_alarm *self, const pq_ticks *ticks, const pq_rms *rms);

PQ_END_DECLS
#endif
