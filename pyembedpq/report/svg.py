"""Draws a chart as inline SVG, so that the page needs no script and no plotting library."""

import math
from collections.abc import Iterator
from html import escape

import numpy as np

from pyembedpq.report.chart import INK, Chart, Series

_SIZES = {
    "strip": (1000, 150),
    "wide": (1000, 240),
    "half": (490, 240),
    "dial": (220, 220),
    "map": (1000, 600),
}
_LEFT, _RIGHT, _TOP, _BOTTOM = 72, 18, 8, 36
_LANE = 26
_DOT, _DISC = 4, 13  # radii
# It points at the origin, from beside a disc.
_BOLT = "M8,-8 17,-27 11,-27 24,-50 36,-50 25,-34 32,-34z"
_DARK = 320  # red, green and blue together, under which text on a colour is white


def round_ticks(low: float, high: float, most: int) -> dict[float, str]:
    """Multiples of 1, 2 or 5 times a power of ten, with the digits that tell them apart."""
    power = math.floor(math.log10((high - low) / most))
    step = next(s for m in (1, 2, 5, 10) if (high - low) / (s := m * 10.0**power) <= most * 1.001)
    decimals = max(0, -math.floor(math.log10(step) + 1e-9))
    spec = f".{decimals}f" if decimals < 8 and max(-low, high) < 1e7 else ".3g"
    counts = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return {count * step: format(count * step, spec) for count in counts}


class _Frame:
    """Maps data to the picture's own units."""

    def __init__(self, chart: Chart) -> None:
        self.width, self.height = _SIZES[chart.shape]
        if chart.lanes:
            self.height = _TOP + _LANE * len(chart.lanes) + _BOTTOM
        self.left, self.right, self.bottom = _LEFT, self.width - _RIGHT, self.height - _BOTTOM
        if not chart.has_axes:
            self.left, self.right, self.bottom = _TOP, self.width - _TOP, self.height - _TOP
        self._warp = np.log if chart.log_x else np.asarray
        self._x_range, self.y_range = self._warp(chart.x_range), chart.y_range()

    def x(self, values: np.ndarray | float) -> np.ndarray:
        return np.interp(self._warp(values), self._x_range, (self.left, self.right))

    def y(self, values: np.ndarray | float) -> np.ndarray:
        return np.asarray(np.interp(values, self.y_range, (self.bottom, _TOP)))


def _unbroken(x: np.ndarray, y: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    known = np.isfinite(y.reshape(len(y), -1)).all(axis=1) if len(y) else np.zeros(0, bool)
    for start, stop in np.flatnonzero(np.diff(np.r_[0, known, 0])).reshape(-1, 2):
        yield x[start:stop], y[start:stop]


def _path(x: np.ndarray, y: np.ndarray) -> str:
    points = [f"{a:.1f},{b:.1f}" for a, b in zip(x.tolist(), y.tolist(), strict=True)]
    return "M" + " ".join(points) + ("h0" if len(points) == 1 else "")


def _texts(series: Series, x: np.ndarray, y: np.ndarray) -> str:
    is_dark = sum(bytes.fromhex(series.colour[1:])) < _DARK
    style = f"fill:{'#fff' if is_dark else '#000'};font-size:{12 * series.weight:.3g}px"
    return "".join(
        f'<text x="{a:.1f}" y="{b:.1f}" dy="0.35em" style="{style}">{escape(text)}</text>'
        for a, b, text in zip(x, y, series.texts, strict=True)
    )


def _series(series: Series, frame: _Frame) -> str:
    x, y, colour = frame.x(series.x), frame.y(series.y), series.colour
    if series.style == "line":
        path = "".join(_path(*piece) for piece in _unbroken(x, y))
        weight = f' style="stroke-width:{series.weight:g}"' * (series.weight != 1)
        return f'<path class="line" stroke="{colour}"{weight} d="{path}"/>'
    if series.style == "error bars":
        path = "".join(f"M{a:.1f},{b[0]:.1f}V{b[1]:.1f}" for a, b in zip(x, y, strict=True))
        return f'<path class="line" stroke="{colour}" d="{path}"/>'
    if series.style == "band":
        path = "".join(
            _path(np.r_[a, a[::-1]], np.r_[b[:, 0], b[::-1, 1]]) + "z" for a, b in _unbroken(x, y)
        )
        return f'<path class="band" stroke="{colour}" fill="{colour}" d="{path}"/>'
    if series.style == "bars":
        lefts, rights = (frame.x(series.x + side * series.width / 2) for side in (-1, 1))
        path = "".join(
            f"M{left:.1f},{top:.1f}H{right:.1f}V{frame.bottom}H{left:.1f}z"
            for left, right, top in zip(lefts, rights, y, strict=True)
        )
        return f'<path fill="{colour}" d="{path}"/>'
    if series.style == "bolts":
        moves = (
            f"translate({a:.1f},{b:.1f}) scale({series.weight:g})"
            for a, b in zip(x, y, strict=True)
        )
        return "".join(f'<path fill="{colour}" transform="{move}" d="{_BOLT}"/>' for move in moves)
    radius = series.weight * (_DISC if series.style == "discs" else _DOT)
    dots = "".join(
        f'<circle cx="{a:.1f}" cy="{b:.1f}" r="{radius:.3g}"/>' for a, b in zip(x, y, strict=True)
    )
    if series.style == "discs":
        return f'<g stroke="{INK}" fill="{colour}">{dots}</g>{_texts(series, x, y)}'
    fill = colour if series.style == "dots" else "none"
    return f'<g stroke="{colour}" stroke-width="1.5" fill="{fill}">{dots}</g>'


def _axes(chart: Chart, frame: _Frame) -> Iterator[str]:
    x_ticks = chart.x_ticks or round_ticks(*chart.x_range, 7 if chart.shape == "half" else 12)
    for value, text in x_ticks.items():
        x = frame.x(value)
        yield f'<path class="grid" d="M{x:.1f},{_TOP}V{frame.bottom}"/>'
        yield f'<text x="{x:.1f}" y="{frame.bottom + 15}">{escape(text)}</text>'
    for lane, name in enumerate(chart.lanes):
        baseline = _TOP + _LANE * lane + 11
        yield f'<text class="lane" x="{_LEFT + 4}" y="{baseline}">{escape(name)}</text>'
    most = 5 if chart.shape == "strip" else 7
    for value, text in ({} if chart.lanes else round_ticks(*frame.y_range, most)).items():
        y = frame.y(value)
        yield f'<path class="grid" d="M{_LEFT},{y:.1f}H{frame.right}"/>'
        yield f'<text class="y" x="{_LEFT - 6}" y="{y + 4:.1f}">{text}</text>'
    middle = (_LEFT + frame.right) / 2
    yield f'<text x="{middle}" y="{frame.height - 4}">{escape(chart.x_label)}</text>'
    turned = f"translate(11,{(_TOP + frame.bottom) / 2}) rotate(-90)"
    yield f'<text transform="{turned}">{escape(chart.y_label)}</text>'


def draw(chart: Chart) -> str:
    frame = _Frame(chart)
    parts = list(_axes(chart, frame)) if chart.has_axes else []
    for span in chart.spans:
        left, right = frame.x(span.start), frame.x(span.stop)
        parts.append(
            f'<rect class="span" fill="{span.colour}" stroke="{span.colour}" x="{left:.1f}"'
            f' y="{_TOP}" width="{max(right - left, 1):.1f}" height="{frame.bottom - _TOP}"/>'
        )
    parts += [
        f'<path class="level" d="M{_LEFT},{frame.y(level):.1f}H{frame.right}"/>'
        for level in chart.levels
    ]
    parts += [_series(series, frame) for series in chart.series]
    return (
        f'<svg viewBox="0 0 {frame.width} {frame.height}" role="img"'
        f' aria-label="{escape(chart.title)}">{"".join(parts)}</svg>'
    )
