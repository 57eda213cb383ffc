/* The settled harmonic step with a channel in each lane, for any width of vector.
 *
 * pq_harmonics_lanes.c includes this once for each width, so it has no include guard. It needs:
 *   LANES, TARGET       the width, and the attribute that enables its instructions;
 *   NAME(name)          a name of this width's own;
 *   V(name)             an intrinsic of this width;
 *   NAME(floats), NAME(ints), NAME(mask)   the types;
 *   ALL_LANES           a mask with every lane;
 *   WITHIN(mask, a, b)  those lanes of a mask where a <= b;
 *   IS_ALL(mask), KEEP(x, mask). */
#ifdef LANES

#define FLOATS NAME(floats)
#define SPLAT(x) V(set1_ps)(x)
#define ABS(x) ((FLOATS)((NAME(ints))(x) & (int32_t)PQ_ABS_MASK))
#define FLUSH(x) KEEP(x, WITHIN(ALL_LANES, SPLAT(PQ_TINY), ABS(x)))

typedef struct {
    FLOATS x[2 * (PQ_MAX_ORDERS + 1)];
    FLOATS predicted, innovation_variance, cusum;
    NAME(ints) cusum_samples;
} __attribute__((aligned(sizeof(FLOATS)))) NAME(lanes);

/* Copies the channels into the lanes. Returns 0 if one is not plainly settled. */
TARGET static int NAME(gather)(const pq_harmonics *self, size_t first_channel, NAME(lanes) * to)
{
    for (size_t lane = 0; lane < LANES; lane++)
        if (!is_settled(self, pq_harmonics_at(self, first_channel + lane))) return 0;
    for (size_t lane = 0; lane < LANES; lane++) {
        const pq_harmonics_channel *channel = pq_harmonics_at(self, first_channel + lane);

        to->predicted[lane] = channel->predicted;
        to->innovation_variance[lane] = channel->innovation_variance;
        to->cusum[lane] = channel->cusum;
        to->cusum_samples[lane] = (int32_t)channel->cusum_samples;
        for (size_t j = 0, states = self->states; j < states; j++)
            to->x[j][lane] = pq_harmonics_states(channel)[j];
    }
    return 1;
}

TARGET static void NAME(scatter)(const pq_harmonics *self, size_t first_channel,
                                 const NAME(lanes) * from)
{
    for (size_t lane = 0; lane < LANES; lane++) {
        pq_harmonics_channel *channel = pq_harmonics_at(self, first_channel + lane);

        for (size_t j = 0, states = self->states; j < states; j++)
            pq_harmonics_states(channel)[j] = from->x[j][lane];
        store_channel(channel, from->predicted[lane], from->innovation_variance[lane],
                      from->cusum[lane], (uint32_t)from->cusum_samples[lane]);
    }
}

/* pq_harmonics_advance(), lane by lane. The padding states stay zero, and are left out. */
TARGET PQ_INLINE FLOATS NAME(advance)(FLOATS *x, const float *rotation_cos, size_t states,
                                      FLOATS innovation)
{
    const size_t stride = PQ_HARMONICS_STRIDE(states / 2, 0);
    const float *rotation_sin = rotation_cos + stride,
                *gain = rotation_cos + PQ_TURNED_GAIN * stride;
    FLOATS part[4] = {{0}};

    PQ_UNROLL4
    for (size_t group = 0; group < states; group += 8) {
        PQ_UNROLL
        for (size_t pair = 0; pair < 4; pair++) {
            const size_t j = group + 2 * pair;
            FLOATS real, imag;

            if (j == states) break;
            real = rotation_cos[j] * x[j] + rotation_sin[j] * x[j + 1];
            imag = rotation_cos[j + 1] * x[j + 1] + rotation_sin[j + 1] * x[j];
            x[j] = real + gain[j] * innovation;
            x[j + 1] = imag + gain[j + 1] * innovation;
            if (group) part[pair] += real;
            else part[pair] = real;
        }
    }
    /* The scalar sums start from +0, and so are never -0. */
    return ((part[0] + part[2]) + (part[1] + part[3])) + 0.0f;
}

TARGET PQ_INLINE size_t NAME(run)(const pq_harmonics *self, NAME(lanes) * all, size_t states,
                                  const float *samples, size_t at, size_t frames,
                                  const pq_harmonics_output *out)
{
    typedef uint8_t flag_row __attribute__((vector_size(LANES), aligned(1), may_alias));
    const pq_harmonics shared = *self; /* copies, which the compiler knows that no store changes */
    const pq_harmonics_output to = *out;
    const float rms = shared.nominal_rms, peak = PQ_SQRT2 * rms, to_pu = 1.0f / peak;
    FLOATS *x = all->x, predicted = all->predicted, innovation_variance = all->innovation_variance;
    FLOATS cusum = all->cusum, amplitude_squared = x[0] * x[0] + x[1] * x[1];
    NAME(ints) cusum_samples = all->cusum_samples;
    size_t taken = 0;

    for (; taken < frames; taken++, at += shared.channels) {
        const FLOATS value = *(const FLOATS *)(samples + at) * to_pu;
        const FLOATS floor = PQ_RELATIVE_VARIANCE_FLOOR * amplitude_squared + PQ_MIN_VARIANCE;
        const FLOATS variance = V(max_ps)(innovation_variance, floor);
        FLOATS innovation = value - predicted, square, next_cusum, fitted, amplitude;
        const NAME(mask) has_innovation = WITHIN(ALL_LANES, SPLAT(PQ_TINY), ABS(innovation));
        NAME(mask) is_calm = WITHIN(ALL_LANES, ABS(value), SPLAT(PQ_HARMONICS_LIMIT_PU));

        prefetch(samples, at + PREFETCH_FRAMES * shared.channels);
        if (to.fitted) prefetch(to.fitted, at + PREFETCH_FRAMES * shared.channels);
        if (to.fundamental_rms)
            prefetch(to.fundamental_rms, at + PREFETCH_FRAMES * shared.channels);
        if (PQ_RARE(!IS_ALL(has_innovation))) innovation = KEEP(innovation, has_innovation);
        square = innovation * innovation;
        next_cusum = V(max_ps)(cusum + shared.sample_weight * (square - PQ_CUSUM_DRIFT * variance),
                               SPLAT(0.0f));
        is_calm = WITHIN(is_calm, square, PQ_CUSUM_CLIP * variance);
        is_calm = WITHIN(is_calm, next_cusum, PQ_CUSUM_THRESHOLD * variance);
        is_calm = WITHIN(is_calm, variance, PQ_GUARD_FLOORS * floor);
        if (PQ_RARE(!IS_ALL(is_calm))) break;
        if (PQ_RARE(!IS_ALL(has_innovation))) {
            const FLOATS slope = x[states - 1];
            x[states - 1] =
                (FLOATS)((NAME(ints))KEEP(slope, has_innovation) | (NAME(ints))FLUSH(slope));
        }
        cusum = next_cusum;
        cusum_samples =
            (NAME(ints))KEEP((FLOATS)(cusum_samples + 1), WITHIN(ALL_LANES, SPLAT(FLT_MIN), cusum));
        innovation_variance =
            variance +
            shared.variance_weight * (V(min_ps)(square, PQ_LEARNING_CLIP * variance) - variance);
        fitted = predicted + shared.gain_sum * innovation;
        predicted = NAME(advance)(x, (const float *)(self + 1), states, innovation) +
                    shared.turned_gain_sum * innovation;
        amplitude_squared = x[0] * x[0] + x[1] * x[1];
        amplitude = V(sqrt_ps)(amplitude_squared);
        if (to.fitted) *(FLOATS *)(to.fitted + at) = FLUSH(fitted) * peak;
        if (to.fundamental_rms)
            *(FLOATS *)(to.fundamental_rms + at) =
                KEEP(amplitude, WITHIN(ALL_LANES, SPLAT(PQ_TINY), amplitude)) * rms;
        if (to.flags) *(flag_row *)(to.flags + at) = (flag_row){0};
    }
    all->predicted = predicted;
    all->innovation_variance = innovation_variance;
    all->cusum = cusum;
    all->cusum_samples = cusum_samples;
    return taken;
}

TARGET static size_t NAME(take)(const pq_harmonics *self, size_t first_channel,
                                const float *samples, size_t frame, size_t end,
                                const pq_harmonics_output *out)
{
    const size_t at = frame * self->channels + first_channel, frames = end - frame;
    NAME(lanes) all;

    if (!NAME(gather)(self, first_channel, &all)) return frame;
    /* The default orders, with and without the DC term, get loops that are unrolled. */
    if (self->states == 14) frame += NAME(run)(self, &all, 14, samples, at, frames, out);
    else if (self->states == 16) frame += NAME(run)(self, &all, 16, samples, at, frames, out);
    else frame += NAME(run)(self, &all, self->states, samples, at, frames, out);
    NAME(scatter)(self, first_channel, &all);
    return frame;
}

#undef FLOATS
#undef SPLAT
#undef ABS
#undef FLUSH
#undef LANES
#undef TARGET
#undef NAME
#undef V
#undef ALL_LANES
#undef WITHIN
#undef IS_ALL
#undef KEEP
#endif
