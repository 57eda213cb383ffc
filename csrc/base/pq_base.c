#include "pq_base.h"

#include "pq_math.h"

const char *pq_status_text(pq_status status)
{
#define PQ_STATUS_CASE(name, number, text) \
    case name:                             \
        return text;
    switch (status) {
        PQ_STATUS_LIST(PQ_STATUS_CASE)
    default:
        return "unknown status";
    }
}

pq_status pq_claim(void *memory, size_t bytes, size_t needed)
{
    /* Volatile, or the compiler turns the loop into a call to the C library's memset. */
    volatile unsigned char *byte = memory;
    if (!memory) return PQ_ERROR_NULL;
    if (bytes < needed || (uintptr_t)memory % 8u) return PQ_ERROR_MEMORY;
    while (needed--) *byte++ = 0;
    return PQ_OK;
}

pq_status pq_check_rate(float rate_hz, float nominal_hz)
{
    if (!pq_within(nominal_hz, 10.0f, 1000.0f)) return PQ_ERROR_NOMINAL_HZ;
    if (!pq_within(rate_hz / nominal_hz, 6.0f, 32768.0f)) return PQ_ERROR_RATE;
    return PQ_OK;
}
