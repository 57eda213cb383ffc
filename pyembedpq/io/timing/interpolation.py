"""Values between samples, true enough for harmonics."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

REACH = 16  # samples used on each side
_PHASES = 4096
_MAINS_POINTS = 6
_MOST_NOISE_GAIN = 12  # the sum of the sizes of a polynomial's weights


@cache
def _sinc_table() -> np.ndarray:
    distance = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    window = np.sqrt(1 - (distance / REACH) ** 2)
    weights = np.sinc(distance) * np.exp(9 * (window - 1))  # close to Kaiser's, and cheaper
    return weights / weights.sum(axis=1, keepdims=True)


def lagrange_weights(nodes: np.ndarray) -> np.ndarray:
    """The weights at time 0 of the polynomial through each row of `nodes`."""
    weights = np.ones_like(nodes)
    for shift in range(1, nodes.shape[1]):
        others = nodes[:, np.arange(nodes.shape[1]) - shift]
        weights *= others / (others - nodes)
    return weights


def _beside_flat(values: np.ndarray) -> np.ndarray:
    """Whether each step starts or ends among three equal samples, as where a wave is clipped."""
    same = values[1:] == values[:-1]
    middle = np.zeros((len(values) + 2, *values.shape[1:]), bool)
    middle[2:-2] = same[1:] & same[:-1]
    return middle[:-3] | middle[1:-2] | middle[2:-1] | middle[3:]


def interpolate(times: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`values`, of shape (n, channels) at the rising `times`, at the times `wanted`.

    A windowed sinc serves where the samples around are evenly spaced. Near an end, a change of
    rate or a missing sample it is the longest polynomial that does not magnify noise. Beside a
    flat stretch it is a line, so that the stretch stays flat.
    """
    result = np.full((len(wanted), values.shape[1]), np.nan)
    below = np.clip(np.searchsorted(times, wanted, "right") - 1, 0, max(len(times) - 2, 0))
    if len(times) >= 2 * REACH:
        steps = np.diff(times)
        kinks = np.concatenate([[0], np.cumsum(np.abs(np.diff(steps)) > 0.01 * steps[1:])])
        first = below - (REACH - 1)
        even = np.flatnonzero((first >= 0) & (first + 2 * REACH <= len(times)))
        even = even[kinks[first[even]] == kinks[first[even] + 2 * REACH - 2]]
        fraction = (wanted[even] - times[below[even]]) / steps[below[even]]
        weights = _sinc_table()[np.rint(fraction * _PHASES).astype(int)]
        for channel in range(values.shape[1]):
            windows = sliding_window_view(values[:, channel], 2 * REACH)[first[even]]
            result[even, channel] = np.einsum("nk,nk->n", windows, weights)
    for points in (6, 4, 2):
        todo = np.flatnonzero(np.isnan(result).any(axis=1))
        if not len(todo):
            break
        count = min(points, len(times))
        first = np.clip(below[todo] - (count // 2 - 1), 0, len(times) - count)
        rows = first[:, None] + np.arange(count)
        weights = lagrange_weights(times[rows] - wanted[todo, None])
        found = np.einsum("nk,nkc->nc", weights, values[rows])
        found[np.abs(weights).sum(axis=1) > _MOST_NOISE_GAIN] = np.nan
        result[todo] = np.where(np.isnan(result[todo]), found, result[todo])
    if len(times) > 2 and (flat := _beside_flat(values)).any():
        share = ((wanted - times[below]) / (times[below + 1] - times[below]))[:, None]
        line = values[below] + share * (values[below + 1] - values[below])
        result = np.where(flat[below], line, result)
    return np.where(np.isinf(result), np.nan, result)


def delayed(values: np.ndarray, rows: float) -> np.ndarray:
    """One channel's even samples, `rows` later: as `interpolate` gives them, but quicker."""
    count, result = len(values), np.full(len(values), np.nan)
    whole, fraction = divmod(-rows, 1)
    if count >= 2 * REACH:
        found = np.correlate(values, _sinc_table()[round(fraction * _PHASES)])
        below = slice(REACH - 1, count - REACH)
        line = values[below] + fraction * np.diff(values)[below]
        found = np.where(_beside_flat(values)[below], line, found)
        at = np.arange(below.start, below.stop) - int(whole)
        inside = (at >= 0) & (at < count)
        result[at[inside]] = found[inside]
    # What is left lies near an end or a missing sample. Beyond an end the first or last holds.
    todo = np.flatnonzero(np.isnan(result))
    wanted = np.clip(todo - rows, -1, count)
    near = np.floor(wanted).astype(int)[:, None] + np.arange(-_MAINS_POINTS, _MAINS_POINTS + 1)
    near = np.unique(np.clip(near, 0, count - 1))
    if len(todo):
        result[todo] = interpolate(near.astype(float), values[near, None], wanted)[:, 0]
    return result


def interpolate_mains(
    values: np.ndarray, wanted: np.ndarray, turns: tuple[float, float]
) -> np.ndarray:
    """Even `values` at the rows `wanted`, where a cycle has very few.

    The curve through the six nearest samples is a line plus two sinusoids, of so many `turns` a
    row. That is all but exact for a fundamental near them, and rings for only three rows at a step.
    """

    def basis(rows: np.ndarray) -> np.ndarray:
        angles = 2 * np.pi * np.outer(rows, turns)
        return np.column_stack([np.ones(len(rows)), rows, np.cos(angles), np.sin(angles)])

    result = np.full((len(wanted), values.shape[1]), np.nan)
    if len(values) >= _MAINS_POINTS:
        points = np.arange(_MAINS_POINTS)
        first = np.floor(wanted).astype(int) - (_MAINS_POINTS // 2 - 1)
        first = np.clip(first, 0, len(values) - _MAINS_POINTS)
        weights = basis(wanted - first) @ np.linalg.inv(basis(points))
        result = np.einsum("nk,nkc->nc", weights, values[first[:, None] + points])
    stored = (wanted % 1 == 0) & (wanted >= 0) & (wanted < len(values))
    result[stored] = values[wanted[stored].astype(int)]
    return result
