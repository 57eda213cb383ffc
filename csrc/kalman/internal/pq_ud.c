#include "pq_ud.h"

#include "pq_math.h"

float pq_ud_update(float *u, float *d, uint32_t states, const float *h, float noise, float *gain)
{
    float variance = noise;
    uint32_t i, j;

    for (j = 0; j < states; u += j++) {
        float projected = 0.0f, weighted, shear, before = variance;

        for (i = 0; i < j; i++) projected += u[i] * h[i];
        projected = pq_flush(projected + h[j]);
        weighted = d[j] * projected;
        variance += weighted * projected;
        d[j] = pq_max(d[j] * (before / variance), PQ_TINY);
        shear = projected / before;
        for (i = 0; i < j; i++) {
            float entry = u[i];
            u[i] = pq_flush(entry - shear * gain[i]);
            gain[i] += entry * weighted;
        }
        gain[j] = weighted;
    }
    for (j = 0; j < states; j++) gain[j] = pq_flush(gain[j] / variance);
    return variance;
}
