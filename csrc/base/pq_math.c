#include "pq_math.h"

/* ln 2 in two parts. The first has few enough bits for its multiples to be exact. */
#define LN2_HIGH 0.693359375f
#define LN2_LOW (-2.12194440e-4f)

float pq_sqrt_integer(float x)
{
    pq_float_bits word;
    uint32_t rest, root = 0, bit;
    int32_t exponent;

    word.value = x;
    if ((word.bits & 0x7FFFFFFFu) == 0) return x;
    exponent = (int32_t)(word.bits >> 23);
    rest = word.bits & 0x7FFFFFu;
    if (exponent) {
        rest |= 0x800000u;
    } else {
        for (exponent = 1; rest < 0x800000u; exponent--) rest <<= 1;
    }
    exponent += 127;
    rest <<= 1 + (exponent & 1);
    /* Long-hand root to 25 bits. A root is never a tie, so the last bit alone rounds it. */
    for (bit = 0x1000000u; bit; bit >>= 1) {
        uint32_t trial = 2u * root + bit;
        if (trial <= rest) {
            rest -= trial;
            root += bit;
        }
        rest <<= 1;
    }
    word.bits = ((uint32_t)(exponent / 2 - 1) << 23) + ((root + 1u) >> 1);
    return word.value;
}

pq_rotation pq_sincos(float turns)
{
    float quarters = pq_round(4.0f * turns);
    float x = pq_flush(turns - 0.25f * quarters) * PQ_TWO_PI;
    float z = x * x;
    /* Taylor series: |x| <= pi/4, where the next terms are under 2e-9. */
    float s = x + x * (z * (-1.66666667e-1f +
                            z * (8.33333333e-3f + z * (-1.98412698e-4f + z * 2.75573192e-6f))));
    float c = 1.0f +
              z * (-0.5f + z * (4.16666667e-2f + z * (-1.38888889e-3f +
                                                      z * (2.48015873e-5f + z * -2.75573192e-7f))));
    uint32_t quadrant = (uint32_t)(int32_t)quarters;
    pq_rotation result;

    result.cos = quadrant & 1u ? -s : c;
    result.sin = quadrant & 1u ? c : s;
    if (quadrant & 2u) {
        result.cos = -result.cos;
        result.sin = -result.sin;
    }
    return result;
}

float pq_atan2(float y, float x)
{
    float across = pq_abs(pq_flush(x)), up = pq_abs(pq_flush(y));
    float large = pq_max(across, up), t, z, angle = 0.0f;

    if (large == 0.0f) return 0.0f;
    t = pq_flush(pq_min(across, up) / large);
    if (t > 0.414213562f) {
        t = (t - 1.0f) / (t + 1.0f);
        angle = 0.25f * PQ_PI;
    }
    z = t * t;
    z = z * (-3.33333333e-1f +
             z * (0.2f +
                  z * (-1.42857143e-1f +
                       z * (1.11111111e-1f +
                            z * (-9.09090909e-2f + z * (7.69230769e-2f + z * -6.66666667e-2f))))));
    angle += t + t * z;
    if (up > across) angle = 0.5f * PQ_PI - angle;
    if (x <= -PQ_TINY) angle = PQ_PI - angle;
    return y <= -PQ_TINY ? -angle : angle;
}

float pq_exp(float x)
{
    float bounded = pq_clamp(pq_flush(x), -80.0f, 80.0f);
    float doublings = pq_round(bounded * 1.44269504f);
    float r = (bounded - doublings * LN2_HIGH) - doublings * LN2_LOW;
    float tail =
        0.5f + r * (1.66666667e-1f +
                    r * (4.16666667e-2f +
                         r * (8.33333333e-3f + r * (1.38888889e-3f + r * 1.98412698e-4f))));
    pq_float_bits power;

    power.bits = (uint32_t)((int32_t)doublings + 127) << 23;
    return (1.0f + (r + r * r * tail)) * power.value;
}

float pq_log(float x)
{
    pq_float_bits word;
    float doublings, s, z;

    word.value = pq_max(x, FLT_MIN);
    doublings = (float)((int32_t)(word.bits >> 23) - 127);
    word.bits = (word.bits & 0x7FFFFFu) | 0x3F800000u;
    if (word.value > PQ_SQRT2) {
        word.value *= 0.5f;
        doublings += 1.0f;
    }
    s = 2.0f * (word.value - 1.0f) / (word.value + 1.0f);
    z = s * s;
    z = z * (8.33333333e-2f + z * (1.25e-2f + z * (2.23214286e-3f + z * 4.34027778e-4f)));
    return doublings * LN2_HIGH + (s + (s * z + doublings * LN2_LOW));
}
