/* pq_factor.c's add_process_noise() as a wavefront, for any width of vector.
 *
 * U is cut into square tiles, a vector wide, which fit the registers. They end at the last state,
 * since late rows meet the most remainders, so the first tile may start before row and column 0.
 * Row i of the work matrix holds state i's remainder on its way from one tile to the next.
 *
 * In wave t, each row k of a tile meets remainder k - t. None of those rotations waits for another,
 * and two vector divisions serve them all. Each row still meets the remainders in the scalar order.
 *
 * pq_factor_lanes.c includes this once for each width, so it has no include guard. It needs:
 *   LANES, TARGET       the width, and the attribute that enables its instructions;
 *   NAME(name)          a name of this width's own;
 *   V(name)             an intrinsic of this width;
 *   FLOATS, INTS        the types;
 *   BLEND(a, b, bits)   a, with the lanes of b that a constant's bits name;
 *   SHIFT_IN(x, value)  x moved up a lane, with the value in lane 0;
 *   LOAD_FROM(address, lane), STORE_FROM(address, lane, x)   which skip the lanes before `lane`. */
#ifdef LANES

/* Rows are left out of the last waves in groups of so many, each of which costs a copy of the loop.
 */
#define GROUP_ROWS 4
#define KEEP(x, mask) ((INTS)(x) & (mask))

/* The coefficients of a wave's rotations, by row. Wave 0 has the pivots and the noise. */
typedef struct {
    float to_row[LANES], to_rest[LANES];
} __attribute__((aligned(sizeof(FLOATS)))) NAME(wave);

TARGET PQ_INLINE void NAME(plan)(NAME(wave) * wave, FLOATS to_row, FLOATS to_rest)
{
    *(FLOATS *)wave->to_row = to_row;
    *(FLOATS *)wave->to_rest = to_rest;
    IN_MEMORY(*wave);
}

/* Starts a row's own remainder, and returns it. */
TARGET PQ_INLINE FLOATS NAME(split)(FLOATS *row, const NAME(wave) * wave, ptrdiff_t lane)
{
    const FLOATS rest = wave->to_rest[lane] * *row;

    *row *= wave->to_row[lane];
    return rest;
}

/* Rotates a remainder into a row, and returns what is left of it. */
TARGET PQ_INLINE FLOATS NAME(rotate)(FLOATS *row, FLOATS rest, const NAME(wave) * wave,
                                     ptrdiff_t lane)
{
    const FLOATS left = rest - wave->to_rest[lane] * *row;

    *row += wave->to_row[lane] * rest;
    return left;
}

/* Lane k of each x[k]. */
TARGET PQ_INLINE FLOATS NAME(diagonal)(const FLOATS *x)
{
    FLOATS all = {0};

    PQ_UNROLL
    for (size_t k = 0; k < LANES; k += 8) {
        const FLOATS low =
            BLEND(BLEND(x[k], x[k + 1], 0xAAAA), BLEND(x[k + 2], x[k + 3], 0xAAAA), 0xCCCC);
        const FLOATS high =
            BLEND(BLEND(x[k + 4], x[k + 5], 0xAAAA), BLEND(x[k + 6], x[k + 7], 0xAAAA), 0xCCCC);

        all = k ? BLEND(all, BLEND(low, high, 0xF0F0), 0xFF00) : BLEND(low, high, 0xF0F0);
    }
    return all;
}

/* Lane 0 of `top`, then lane k + 1 of each x[k]. */
TARGET PQ_INLINE FLOATS NAME(superdiagonal)(FLOATS top, const FLOATS *x)
{
    FLOATS moved[LANES];

    PQ_UNROLL16
    for (size_t k = 0; k < LANES; k++) moved[k] = k ? x[k - 1] : top;
    return NAME(diagonal)(moved);
}

/* Takes a tile's columns of remainder i out of the work matrix. There are none before the first. */
TARGET PQ_INLINE FLOATS NAME(take_remainder)(const pq_factor *f, ptrdiff_t i, ptrdiff_t column)
{
    FLOATS rest = {0};

    if (i >= 0) {
        FLOATS *stored = (FLOATS *)(f->work + i * (ptrdiff_t)f->stride + column);

        rest = *stored;
        *stored = (FLOATS){0};
    }
    return rest;
}

/* The tile on the diagonal, from row and column `first`. It works out the waves, and the scales
 * that end them, for the tiles to its right. Only so many `rows` of it may lie within U. */
TARGET PQ_INLINE void NAME(lead_tile)(const pq_factor *f, ptrdiff_t first, ptrdiff_t rows,
                                      NAME(wave) * waves, float *scales, float *divisors)
{
    const ptrdiff_t states = (ptrdiff_t)f->states, stride = (ptrdiff_t)f->stride;
    const ptrdiff_t end = first + rows < states ? first + rows : states;
    const int32_t outside = first < 0 ? (int32_t)-first : 0;
    const INTS index = *(const INTS *)LANE_INDEX;
    const FLOATS noise = LOAD_FROM(f->process_deviation + first, outside), zero = {0};
    FLOATS row[LANES], rest[LANES], pivot, divisor, lead, next_in_row, root;
    INTS is_sound;
    ptrdiff_t t = 1;

    PQ_UNROLL16
    for (ptrdiff_t lane = 0; lane < LANES; lane++) {
        const ptrdiff_t k = first + lane;

        row[lane] = k >= 0 && k < end ? LOAD_FROM(f->u + k * stride + first, outside) : (FLOATS){0};
        rest[lane] = zero;
    }
    pivot = NAME(diagonal)(row);
    is_sound = (FLOATS)KEEP(pivot, (int32_t)PQ_ABS_MASK) >= PQ_TINY;
    pivot = (FLOATS)(KEEP(pivot, is_sound) | KEEP(V(set1_ps)(PQ_TINY), ~is_sound));
    NAME(plan)(waves, pivot, noise);
    pivot = divisor = pivot * pivot + noise * noise;
    PQ_UNROLL16
    for (ptrdiff_t lane = 0; lane < LANES - 1; lane++)
        if (lane + 1 < rows) rest[lane + 1] = NAME(split)(row + lane, waves, lane);

    rest[0] = NAME(take_remainder)(f, first - 1, first);
    lead = NAME(diagonal)(rest);
    next_in_row = NAME(superdiagonal)(zero, row);

    /* A row that has met every remainder meets zeros, until its whole group can be left out. */
    PQ_UNROLL
    for (ptrdiff_t low = 0; low < LANES; low += GROUP_ROWS) {
        for (; t < first + low + GROUP_ROWS && t < end; t++) {
            const FLOATS entering = low ? zero : NAME(take_remainder)(f, first - t - 1, first);
            FLOATS to_row, to_rest, next_in_rest;

            if (end < states) divisors[end - t] = divisor[LANES - 1];
            divisor = SHIFT_IN(divisor, !low && t <= first ? divisors[first - t] : 1.0f);
            to_rest = lead / pivot;
            to_row = lead / divisor;
            NAME(plan)(waves + t, to_row, to_rest);
            pivot += to_row * lead;
            divisor += to_rest * lead;
            /* The next wave's leading entries are rotated here too, so that its divisions need not
             * wait for the rest of this one. */
            next_in_rest = NAME(superdiagonal)(entering, rest);
            lead = next_in_rest - SHIFT_IN(to_rest, 0.0f) * next_in_row;
            next_in_row += SHIFT_IN(to_row, 0.0f) * next_in_rest;
            PQ_UNROLL16
            for (ptrdiff_t lane = LANES - 2; lane >= 0; lane--) {
                if (lane >= low && lane + 1 < rows)
                    rest[lane + 1] = NAME(rotate)(row + lane, rest[lane], waves + t, lane);
                if (lane <= low) rest[lane] = entering;
            }
        }
    }
    divisors[0] = divisor[LANES - 1];
    root = V(sqrt_ps)(pivot);
    *(FLOATS *)scales = 1.0f / root;
    IN_MEMORY(*(FLOATS *)scales);
    PQ_UNROLL16
    for (int32_t lane = 0; lane < LANES; lane++) {
        const ptrdiff_t k = first + lane;
        const INTS done = KEEP(row[lane] * scales[lane], index > lane) | KEEP(root, index == lane);

        if (k >= 0 && k < end) STORE_FROM(f->u + k * stride + first, outside, (FLOATS)done);
    }
}

/* A tile to the right of the diagonal. Its rotations are known, so it takes a remainder at a time.
 */
TARGET static void NAME(follow_tile)(float *u, float *work, ptrdiff_t stride, ptrdiff_t first,
                                     const NAME(wave) * waves, const float *scales)
{
    FLOATS row[LANES];

    PQ_UNROLL16
    for (ptrdiff_t own = LANES - 1; own >= 0; own--) {
        const ptrdiff_t i = first + own;
        FLOATS rest;

        row[own] = (FLOATS){0};
        if (i < 0) continue;
        row[own] = *(FLOATS *)(u + i * stride);
        rest = NAME(split)(row + own, waves, own);
        PQ_UNROLL16
        for (ptrdiff_t lane = 0; lane < LANES; lane++)
            if (lane > own) rest = NAME(rotate)(row + lane, rest, waves + lane - own, lane);
        *(FLOATS *)(work + i * stride) = rest;
    }
    for (ptrdiff_t t = 1; t <= first; t++) {
        FLOATS *stored = (FLOATS *)(work + (first - t) * stride), rest = *stored;

        PQ_UNROLL16
        for (ptrdiff_t lane = 0; lane < LANES; lane++)
            rest = NAME(rotate)(row + lane, rest, waves + t + lane, lane);
        *stored = rest;
    }
    PQ_UNROLL16
    for (ptrdiff_t lane = 0; lane < LANES; lane++)
        if (first + lane >= 0) *(FLOATS *)(u + (first + lane) * stride) = row[lane] * scales[lane];
}

TARGET static void NAME(add_process_noise)(const pq_factor *factor)
{
    pq_factor f = *factor; /* a local copy, which the compiler knows that no store changes */
    const ptrdiff_t states = (ptrdiff_t)f.states;
    NAME(wave) waves[PQ_FACTOR_MAX_STRIDE];
    float scales[LANES], divisors[PQ_FACTOR_MAX_STRIDE];

    /* The default orders, with and without the DC term, get waves that are unrolled. */
    if (LANES == 16 && (states == 14 || states == 16)) {
        f.stride = 16;
        if (states == 14) NAME(lead_tile)(&f, 0, 14, waves, scales, divisors);
        else NAME(lead_tile)(&f, 0, 16, waves, scales, divisors);
        return;
    }
    for (ptrdiff_t first = states > LANES ? -(-states & (LANES - 1)) : 0; first < states;
         first += LANES) {
        NAME(lead_tile)(&f, first, LANES, waves, scales, divisors);
        for (ptrdiff_t column = first + LANES; column < states; column += LANES)
            NAME(follow_tile)(f.u + column, f.work + column, (ptrdiff_t)f.stride, first, waves,
                              scales);
    }
}

#undef GROUP_ROWS
#undef KEEP
#undef LANES
#undef TARGET
#undef NAME
#undef V
#undef FLOATS
#undef INTS
#undef BLEND
#undef SHIFT_IN
#undef LOAD_FROM
#undef STORE_FROM
#endif
