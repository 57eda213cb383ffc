"""A network drawn as a chart, with each bus coloured by its sag."""

import numpy as np

from pyembedpq.network.case import Case
from pyembedpq.network.estimation import Estimate
from pyembedpq.network.three_phase.result import ThreePhaseEstimate
from pyembedpq.report.chart import PHASE_COLOURS, Chart, Series

# The least remaining voltage of each band, and its colour: from Brewer's yellow-orange-red.
_BANDS = (
    (0.9, "#f1f5f9", "90 % or more"),
    (0.8, "#ffeda0", "80 to 90 %"),
    (0.7, "#feb24c", "70 to 80 %"),
    (0.5, "#fd8d3c", "50 to 70 %"),
    (0.3, "#e31a1c", "30 to 50 %"),
    (-1, "#800026", "under 30 %"),
)
_BRANCH_COLOUR, _FAULT_COLOUR = "#94a3b8", "#000000"
_LAYOUT_STEPS = 300
_ASPECT, _CLEARANCE = np.array([1.7, 1]), 0.13  # in halves of the height of the picture
_ROOMY_BUSES = 60  # with more, the symbols shrink


def _filling(points: np.ndarray) -> np.ndarray:
    low, high = points.min(axis=0), points.max(axis=0)
    return (2 * points - low - high) / (high - low).clip(0.2 * (high - low).max())


def _clear_of_branches(points: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Push buses off other buses' branches, as one that passes under a bus seems to join it."""
    room = _CLEARANCE * min(1, (_ROOMY_BUSES / len(points)) ** 0.5)
    is_other = (np.arange(len(points))[:, None, None] != ends).all(axis=2)
    for _ in range(_LAYOUT_STEPS // 5):
        start, along = points[ends[:, 0]], points[ends[:, 1]] - points[ends[:, 0]]
        share = np.sum((points[:, None] - start) * along, axis=2) / np.sum(along**2 + 1e-12, axis=1)
        away = points[:, None] - start - share.clip(0, 1)[..., None] * along
        distance = np.linalg.norm(away, axis=2) + 1e-9
        push = away * (is_other * (room - distance).clip(0) / distance)[..., None] / 4
        points = points + push.sum(axis=1)
        for end in ends.T:
            np.subtract.at(points, end, push.sum(axis=0) / 2)
    return points


def layout(ends: np.ndarray, count: int) -> np.ndarray:
    """Places from -1 to 1, of shape (buses, 2), since a case holds no coordinates.

    Buses lie about as far apart as there are branches between them (Gansner et al. 2005).
    """
    from scipy.sparse.csgraph import shortest_path

    linked = np.zeros((count, count))
    linked[ends[:, 0], ends[:, 1]] = 1
    apart = shortest_path(linked, directed=False, unweighted=True)
    apart[np.isinf(apart)] = apart[np.isfinite(apart)].max() + 1  # islands
    centred = np.eye(count) - 1 / count
    sizes, axes = np.linalg.eigh(-centred @ apart**2 @ centred / 2)
    points = axes[:, :-3:-1] * np.sqrt(sizes[:-3:-1].clip(0))
    points += np.random.default_rng(0).normal(0, 0.05, points.shape)  # parts buses that coincide
    weights = np.divide(1, apart**2, out=np.zeros_like(apart), where=apart > 0)
    spread = np.linalg.pinv(np.diag(weights.sum(axis=1)) - weights)
    for _ in range(_LAYOUT_STEPS):
        pull = weights * apart / (np.linalg.norm(points[:, None] - points, axis=2) + 1e-9)
        points = spread @ (np.diag(pull.sum(axis=1)) - pull) @ points
    return _filling(_clear_of_branches(_filling(points) * _ASPECT, ends))


def network_map(result: Estimate, case: Case) -> Chart:
    place = {bus.bus: index for index, bus in enumerate(result.buses)}
    ends = np.array([[place[end] for end in branch[:2]] for branch in case.branches])
    points, size = layout(ends, len(place)), min(1, (_ROOMY_BUSES / len(place)) ** 0.5)
    strokes = np.pad(points[ends], ((0, 0), (0, 1), (0, 0)), constant_values=np.nan).reshape(-1, 2)
    series = [Series("line", strokes[:, 0], strokes[:, 1], _BRANCH_COLOUR, weight=1.5)]
    remaining = np.array([bus.min_pu / bus.before_pu for bus in result.buses])
    bands = np.argmax(remaining[:, None] >= [least for least, _, _ in _BANDS], axis=1)
    for band, (_, colour, label) in enumerate(_BANDS):
        x, y = points[bands == band].T
        texts = tuple(str(bus) for bus, own in zip(place, bands, strict=True) if own == band)
        series.append(Series("discs", x, y, colour, label, weight=size, texts=texts))
    x, y = points[[bus.metered for bus in result.buses]].T
    series.append(Series("rings", x, y, PHASE_COLOURS[0], weight=4.4 * size))
    if result.faulted_bus is not None:
        line = result.faulted_line if isinstance(result, ThreePhaseEstimate) else None
        at = points[[place[bus] for bus in (result.faulted_bus, *(line or ()))]].mean(axis=0)
        series.append(Series("bolts", at[:1], at[1:], _FAULT_COLOUR, weight=size))
    return Chart("Remaining voltage", "", "", (-1.1, 1.1), series, shape="map")
