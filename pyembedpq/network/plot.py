"""A picture of an estimate. matplotlib is needed only here."""

import importlib.util
import os
from pathlib import Path
from typing import Any

import numpy as np

from pyembedpq.errors import ConfigError, MissingToolError
from pyembedpq.io.files import replacing
from pyembedpq.network.estimation import Estimate

FORMATS = ("png", "svg", "pdf")
METERED, UNMETERED = "#0072b2", "#d55e00"


def check_plot(path: str | os.PathLike[str]) -> str:
    """The picture's format, if it can be drawn."""
    kind = Path(path).suffix.lower().removeprefix(".")
    if kind not in FORMATS:
        raise ConfigError(f"cannot draw {path}; end its name with .png, .svg or .pdf")
    if importlib.util.find_spec("matplotlib") is None:
        raise MissingToolError("a plot needs matplotlib: pip install 'pyembedpq[plot]'")
    return kind


def _lowest(axes: Any, result: Estimate) -> None:
    buses = result.buses
    before = [bus.before_pu for bus in buses]
    axes.plot(before, "_", color="0.45", markersize=9, label="undisturbed")
    for metered, colour, label in ((True, METERED, "metered"), (False, UNMETERED, "not metered")):
        if places := [place for place, bus in enumerate(buses) if bus.metered == metered]:
            axes.errorbar(
                places,
                [buses[place].min_pu for place in places],
                [2 * buses[place].uncertainty_pu for place in places],
                fmt="o" if metered else "D",
                color=colour,
                markersize=5,
                capsize=3,
                label=f"lowest, {label} (±2σ)",
            )
    every = -(-len(buses) // 32)
    axes.set_xticks(range(0, len(buses), every), [str(bus.bus) for bus in buses[::every]])
    axes.set(xlabel="Bus", ylabel="RMS, pu")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)


def plot(result: Estimate, path: str | os.PathLike[str]) -> None:
    """Draw each bus's lowest voltage, all buses' RMS, and the waveform of the deepest."""
    kind = check_plot(path)
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 8), layout="constrained")
    top, middle, bottom = figure.subplots(3, height_ratios=(3, 3, 2))
    event = "no event" if result.faulted_bus is None else f"event at bus {result.faulted_bus}"
    figure.suptitle(f"Estimated bus voltages ({result.method}): {event}")
    _lowest(top, result)

    time_s = result.voltages.time_s - result.voltages.time_s[0]
    deepest = int(np.argmax([bus.depth_pu for bus in result.buses]))
    for place, bus in enumerate(result.buses):
        style = {"lw": 2, "label": f"bus {bus.bus}"} if place == deepest else {"lw": 0.6}
        middle.plot(time_s, result.rms_pu[:, place], METERED if bus.metered else UNMETERED, **style)
    middle.set(ylabel="Half-cycle RMS, pu", xlim=(0, time_s[-1]))
    middle.legend(loc="lower left", frameon=False)
    bus = result.buses[deepest]
    colour = METERED if bus.metered else UNMETERED
    bottom.plot(time_s, result.voltages.values[:, deepest], colour, lw=0.7)
    bottom.set(xlabel="Seconds from the first sample", ylabel=f"Bus {bus.bus}, peak pu")
    bottom.sharex(middle)
    for axes in figure.axes:
        axes.grid(alpha=0.25)
    with replacing(path) as scratch:
        figure.savefig(scratch, format=kind, dpi=110)
