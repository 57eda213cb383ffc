/* Fills pq_monitor_output as a program written for release 0.1.0 may: field by field, in memory
 * that held something else. Prints how many samples of a sag have the alarm, and how many confirm
 * it. */
#include <stdio.h>
#include <string.h>

#include "pq_monitor.h"

enum { CYCLE = 128, FRAMES = 20 * CYCLE, SAG_START = 15 * CYCLE, POISON = 0xA5 };

static const pq_monitor_config config = PQ_MONITOR_DEFAULT(50.0f * CYCLE, 50.0f, 1.0f, 1);
static PQ_STORAGE(pq_monitor, PQ_MONITOR_BYTES(PQ_DEFAULT_ORDERS, 1, 1, CYCLE)) memory;
static float samples[FRAMES];
static uint8_t flags[FRAMES], confirmed[FRAMES];

int main(void)
{
    pq_monitor_output out;
    int alarms = 0, confirmations = 0;

    for (int k = 0; k < FRAMES; k++)
        samples[k] = (k < SAG_START ? PQ_SQRT2 : 0.5f * PQ_SQRT2) * pq_sincos((float)k / CYCLE).cos;
    memset(&out, POISON, sizeof out);
    out.fitted = out.fundamental_rms = out.rms = NULL;
    out.flags = flags;
    out.frequency_hz = out.rocof_hz_s = out.phase_rad = out.phasors = NULL;
    out.phasor_step = 0;
    out.events = NULL;
    out.event_capacity = 0;

    if (pq_monitor_init(&memory.self, sizeof memory, &config) != PQ_OK) return 1;
    pq_monitor_process(&memory.self, samples, FRAMES, &out);
    pq_monitor_init(&memory.self, sizeof memory, &config);
    pq_monitor_process_confirmed(&memory.self, samples, FRAMES, NULL, confirmed);
    for (int k = 0; k < FRAMES; k++) {
        alarms += (flags[k] & PQ_FLAG_ALARM) != 0;
        confirmations += confirmed[k];
    }
    printf("%d %d\n", alarms, confirmations);
    return 0;
}
