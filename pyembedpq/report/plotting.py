"""Draws charts with matplotlib."""

import importlib.util
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pyembedpq.analysis import Analysis
from pyembedpq.errors import ConfigError, MissingToolError
from pyembedpq.io.files import FileName, replacing
from pyembedpq.report.analysis_charts import sections
from pyembedpq.report.chart import INK, Chart, Section, Series

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CHARTS_A_FIGURE = 12
_PICTURE_FORMATS = ("png", "svg", "pdf")


def _require_matplotlib() -> None:
    if importlib.util.find_spec("matplotlib") is None:
        raise MissingToolError("plots need matplotlib: pip install 'pyembedpq[plot]'")


def _literal(text: str) -> str:
    """Text between dollar signs would be set as mathematics."""
    return text.replace("$", r"\$")


def _draw_series(axes: "Axes", series: Series) -> None:
    x, y, colour = series.x, series.y, series.colour
    if series.style == "line":
        axes.plot(x, y, color=colour, linewidth=series.weight)
    elif series.style == "error bars":
        axes.vlines(x, y[:, 0], y[:, 1], color=colour, linewidth=1)
        axes.plot(x, y, "_", color=colour, markersize=10)  # caps, which show beside a dot
    elif series.style == "band":
        axes.fill_between(x, y[:, 0], y[:, 1], facecolor=(colour, 0.35), edgecolor=colour)
    elif series.style == "bars":
        axes.bar(x, y, series.width, color=colour)
    else:
        fill = colour if series.style == "dots" else "none"
        axes.plot(x, y, "o", color=colour, markerfacecolor=fill, clip_on=False)


def _draw(axes: "Axes", chart: Chart, legend_above: bool = False) -> None:
    from matplotlib.patches import Patch

    for span in chart.spans:
        axes.axvspan(span.start, span.stop, color=span.colour, alpha=0.2)
    for level in chart.levels:
        axes.axhline(level, color=INK, linestyle="--", linewidth=0.8)
    for series in chart.series:
        _draw_series(axes, series)
    axes.set_xscale("log" if chart.log_x else "linear")
    axes.set(xlim=chart.x_range, ylim=chart.y_range())
    axes.set(xlabel=chart.x_label, ylabel=_literal(chart.y_label))
    axes.set_title(_literal(chart.title), loc="left")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.grid(alpha=0.3)
    if chart.lanes:
        middles = [-lane - 0.7 for lane in range(len(chart.lanes))]
        axes.set_yticks(middles, list(map(_literal, chart.lanes)), fontsize="xx-small")
    if chart.shape == "dial":
        axes.set_aspect("equal")
        axes.set_axis_off()
    if chart.x_ticks:
        axes.set_xticks(list(chart.x_ticks), list(chart.x_ticks.values()))
    if legend := chart.legend():
        patches = [Patch(color=colour) for colour in legend.values()]
        place: dict[str, Any] = {"loc": "upper right"}
        if chart.shape == "dial":
            place = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        elif legend_above:
            place = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(legend)}
        axes.legend(patches, list(map(_literal, legend)), fontsize="small", **place)


def figures(analysis: Analysis) -> list["Figure"]:
    """Draw the report's plots with matplotlib, which the ``plot`` extra installs.

    Parameters
    ----------
    analysis : Analysis

    Returns
    -------
    list of matplotlib.figure.Figure
        One or more for each section of the report, labelled with the section's title.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> import matplotlib.pyplot as plt
    >>> figures = pq.report.figures(pq.analyze(pq.signals.waveform(3200, 0.5), rate=3200))
    >>> [figure.get_label() for figure in figures]
    ['Waveforms', 'RMS and frequency', 'Harmonics and tolerance']
    >>> plt.close("all")
    """
    _require_matplotlib()
    from matplotlib import pyplot

    drawn = []
    for title, all_charts, _ in sections(analysis):
        for first in range(0, len(all_charts), _CHARTS_A_FIGURE):
            charts = all_charts[first : first + _CHARTS_A_FIGURE]
            columns = min(len(charts), 2) if charts[0].shape == "half" else 1
            rows = -(-len(charts) // columns)
            figure = pyplot.figure(figsize=(11, 0.8 + 2.4 * rows), layout="constrained")
            figure.set_label(title)
            for place, chart in enumerate(charts, 1):
                _draw(figure.add_subplot(rows, columns, place), chart)
            drawn.append(figure)
    return drawn


def check_picture(path: FileName) -> str:
    """The picture's format, if it can be drawn."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in _PICTURE_FORMATS:
        raise ConfigError(f"cannot draw {path}; end its name with .png, .svg or .pdf")
    _require_matplotlib()
    return kind


def write_picture(section: Section, path: FileName) -> None:
    """The charts one above the other, in the format that the name's ending gives."""
    kind = check_picture(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 8), layout="constrained")
    figure.suptitle(_literal(section.title))
    heights = [2 if chart.shape == "strip" else 3 for chart in section.charts]
    grid = figure.add_gridspec(len(heights), height_ratios=heights)
    for row, chart in enumerate(section.charts):
        _draw(figure.add_subplot(grid[row]), chart, legend_above=True)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=110)
