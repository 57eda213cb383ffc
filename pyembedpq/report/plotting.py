"""Draws the report's charts with matplotlib."""

from typing import TYPE_CHECKING

from pyembedpq.analysis import Analysis
from pyembedpq.errors import MissingToolError
from pyembedpq.report.chart import INK, Chart, Series
from pyembedpq.report.charts import sections

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CHARTS_A_FIGURE = 12


def _literal(text: str) -> str:
    """Text between dollar signs would be set as mathematics."""
    return text.replace("$", r"\$")


def _draw_series(axes: "Axes", series: Series) -> None:
    x, y, colour = series.x, series.y, series.colour
    if series.style == "line":
        axes.plot(x, y, color=colour, linewidth=1)
    elif series.style == "band":
        axes.fill_between(x, y[:, 0], y[:, 1], facecolor=(colour, 0.35), edgecolor=colour)
    elif series.style == "bars":
        axes.bar(x, y, series.width, color=colour)
    else:
        fill = colour if series.style == "dots" else "none"
        axes.plot(x, y, "o", color=colour, markerfacecolor=fill, clip_on=False)


def _draw(axes: "Axes", chart: Chart) -> None:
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
    if chart.x_ticks:
        axes.set_xticks(list(chart.x_ticks), list(chart.x_ticks.values()))
    if legend := chart.legend():
        patches = [Patch(color=colour) for colour in legend.values()]
        axes.legend(patches, list(map(_literal, legend)), loc="upper right", fontsize="small")


def figures(analysis: Analysis) -> list["Figure"]:
    """A pyplot figure for each section of the report, labelled with the section's title."""
    try:
        from matplotlib import pyplot
    except ImportError:
        raise MissingToolError("plots need matplotlib: pip install 'pyembedpq[plot]'") from None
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
