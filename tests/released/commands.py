"""Runs the commands in this process, on a generated recording."""

import contextlib
import csv
import gc
import io
import os
import runpy
import sys
from unittest import mock

import numpy as np

from pyembedpq import signals

RATE = 1600
SERIES = ("windows", "3s", "10min", "2h", "frequency", "pinst", "pst", "plt", "phasors")


def command(*words):
    """What ``python -m pyembedpq`` prints. It must succeed."""
    printed, threshold, status = io.StringIO(), gc.get_threshold(), 0
    with (
        mock.patch.object(sys, "argv", ["pyembedpq", *map(str, words)]),
        mock.patch.dict(os.environ, COLUMNS="200", NO_COLOR="1"),
        contextlib.redirect_stdout(printed),
    ):
        try:
            runpy.run_module("pyembedpq", run_name="__main__")
        except SystemExit as end:
            status = end.code
        finally:  # the program tunes the collector for a process of its own
            gc.unfreeze()
            gc.set_threshold(*threshold)
    assert not status, f"{words} ended with status {status}"
    return printed.getvalue()


def write_recording(folder):
    """One second of three phases with a sag, alone in a subfolder."""
    sag = signals.Step(0.6, 0.1, pu=0.5)
    samples = signals.waveform(
        RATE, 1, rms=230, harmonics={5: 0.03}, channels=3, steps=[sag], snr_db=50
    )
    path = folder / "recordings" / "sag.csv"
    path.parent.mkdir()
    rows = np.column_stack([np.arange(RATE) / RATE, samples])
    np.savetxt(path, rows, "%.6f", ",", header="time_s,VA,VB,VC", comments="")
    return path


def headings(table, recording, folder):
    """Of a CSV file: "trace", "meter SERIES", or batch's "batch NAME" for ``-o events.csv``."""
    kind, _, which = table.partition(" ")
    path = folder / "events.csv"
    if kind == "trace":
        command("analyze", recording, "--trace", path)
    elif kind == "meter":
        command("meter", recording, "--csv", path, "--series", which)
    else:
        command("batch", recording.parent, "-o", path, "--jobs", 1)
        path = folder / which
    with path.open(encoding="utf-8-sig", newline="") as file:
        return next(csv.reader(file))
