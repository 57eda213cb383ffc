"""Values between samples, true enough for harmonics."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

REACH = 16  # samples used on each side
_PHASES = 4096


@cache
def _sinc_table() -> np.ndarray:
    distance = np.arange(1 - REACH, REACH + 1) - np.linspace(0, 1, _PHASES + 1)[:, None]
    window = np.sqrt(1 - (distance / REACH) ** 2)
    weights = np.sinc(distance) * np.exp(9 * (window - 1))  # close to Kaiser's, and cheaper
    return weights / weights.sum(axis=1, keepdims=True)


def lagrange_weights(nodes: np.ndarray) -> np.ndarray:
    """The weights at time 0 of the polynomial through each row of `nodes`."""
    weights = np.ones_like(nodes)
    for one in range(nodes.shape[1]):
        for other in range(nodes.shape[1]):
            if other != one:
                weights[:, one] *= nodes[:, other] / (nodes[:, other] - nodes[:, one])
    return weights


def interpolate(times: np.ndarray, values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """`values`, of shape (n, channels) at the rising `times`, at the times `wanted`.

    A windowed sinc serves where the samples around are evenly spaced. Near an end, a change of
    rate or a missing sample it is the longest polynomial that does not magnify noise.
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
        count = min(points, len(times))
        first = np.clip(below[todo] - (count // 2 - 1), 0, len(times) - count)
        rows = first[:, None] + np.arange(count)
        weights = lagrange_weights(times[rows] - wanted[todo, None])
        found = np.einsum("nk,nkc->nc", weights, values[rows])
        found[np.abs(weights).sum(axis=1) > 12] = np.nan
        result[todo] = np.where(np.isnan(result[todo]), found, result[todo])
    return np.where(np.isinf(result), np.nan, result)
