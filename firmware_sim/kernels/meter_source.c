/* The meter behind a signal source, for tests of minutes and hours that no link could carry.
 *
 * Each row stands for one second of cosines, a third of a turn apart, under rectangular
 * modulation. It holds their frequency in Hz, then for each channel: its RMS in per unit, the
 * peak-to-peak depth as a share of that, and the modulation's frequency in Hz. Phases are counted
 * from the meter's first sample. Only the records of 10 minutes and 2 hours are kept. */
#include "meter_records.h"

#define KINDS                                                                        \
    (1u << PQ_RECORD_TEN_MINUTES | 1u << PQ_RECORD_TWO_HOURS | 1u << PQ_RECORD_PST | \
     1u << PQ_RECORD_PLT)
#define SIN_120 0.866025404f

static size_t channels(const void *config)
{
    return 1u + 3u * ((const pq_meter_config *)config)->channels;
}

/* In 2^-32 turns a sample. */
static uint32_t pace(float hertz, float rate_hz)
{
    return (uint32_t)pq_ticks_of(pq_clamp(hertz / rate_hz, 0.0f, 0.5f));
}

static void play(pq_meter *meter, const pq_meter_config *config, const float *row,
                 const pq_record_sink *sink)
{
    uint32_t carrier = pace(row[0], config->rate_hz), modulation[PQ_METER_MAX_CHANNELS];
    uint32_t c, left = (uint32_t)config->rate_hz, n = (uint32_t)pq_meter_samples(meter);
    float peak[PQ_METER_MAX_CHANNELS][2], sample[PQ_METER_MAX_CHANNELS];

    for (c = 0; c < config->channels; c++) {
        const float *own = row + 1u + 3u * c;

        peak[c][0] = PQ_SQRT2 * config->nominal_rms[c] * own[0] * (1.0f + 0.5f * own[1]);
        peak[c][1] = PQ_SQRT2 * config->nominal_rms[c] * own[0] * (1.0f - 0.5f * own[1]);
        modulation[c] = pace(own[2], config->rate_hz);
    }
    for (; left; left--, n++) {
        pq_rotation turn = pq_sincos((float)(n * carrier) / 4294967296.0f);

        sample[0] = turn.cos;
        sample[1] = SIN_120 * turn.sin - 0.5f * turn.cos;
        sample[2] = -sample[0] - sample[1];
        /* The modulation starts a quarter turn in, so that no change falls on a whole minute. */
        for (c = 0; c < config->channels; c++) {
            sample[c] *= peak[c][(n * modulation[c] + 0x40000000u) >> 31];
        }
        pq_meter_process(meter, sample, 1, sink);
    }
}

static void process(pq_call *call)
{
    const pq_meter_config *config = call->config;
    const size_t most = 2u * (1u + call->count / config->interval_s);
    pq_meter_records records;
    pq_record_sink sink;
    size_t row;

    if (!pq_meter_records_begin(&records, call, KINDS, most, most)) return;
    sink.take = pq_meter_records_take;
    sink.context = &records;
    for (row = 0; row < call->count; row++) {
        play(call->state, config, call->samples + row * channels(config), &sink);
    }
    pq_meter_records_end(&records, call);
}

PQ_ADAPTER(meter_source, pq_meter, 41, 0);
