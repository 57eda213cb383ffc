"""Feeds a whole recording to a meter, gaps and end included."""

import dataclasses
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pyembedpq.analysis.opening import rebuffer
from pyembedpq.io.recording import Recording
from pyembedpq.kernels.meter.kernel import Meter
from pyembedpq.kernels.meter.results import MeterResult

LONGEST_GAP = 1 << 22  # samples; after a longer one a new meter starts
_ROWS = 1 << 16
_CYCLES_TO_FINISH = 5  # the resampler's delay and the transform, at the lowest frequency


def _shifted(part: Any, seconds: float) -> Any:
    if isinstance(part, tuple):
        return tuple(_shifted(item, seconds) for item in part)
    times = {name for name in ("start_s", "end_s", "time_s") if hasattr(part, name)}
    return dataclasses.replace(part, **{name: getattr(part, name) + seconds for name in times})


def _later(result: MeterResult, seconds: float) -> MeterResult:
    return MeterResult(**{name: _shifted(part, seconds) for name, part in vars(result).items()})


def _missing(meter: Meter, rows: int) -> np.ndarray:
    return np.full((rows, meter.config.channels), np.nan, np.float32)


def _finish(meter: Meter) -> MeterResult:
    """The events left open, and the last window, whose transform needs samples to drive it."""
    nothing, events = meter.process(_missing(meter, 0)), meter.open_events()
    rows = int(_CYCLES_TO_FINISH * meter.config.rate / meter.config.nominal_hz)
    tail = meter.process(_missing(meter, rows))
    return dataclasses.replace(
        nothing, windows=tail.windows, three_seconds=tail.three_seconds, events=events
    )


def results(
    recording: Recording, new_meter: Callable[[], Meter], progress: Callable[[int, int], object]
) -> Iterator[MeterResult]:
    """The results block by block, with times from the recording's first sample."""
    meter, origin, position, done = new_meter(), 0, 0, 0
    for first, samples in rebuffer(recording, _ROWS, aligned=False):
        if first - position > LONGEST_GAP:
            yield _later(_finish(meter), origin / recording.rate)
            meter, origin, position = new_meter(), first, first
        for at in range(position, first, _ROWS):
            gap = _missing(meter, min(_ROWS, first - at))
            yield _later(meter.process(gap), origin / recording.rate)
        yield _later(meter.process(samples), origin / recording.rate)
        position, done = first + len(samples), done + len(samples)
        progress(done, recording.length)
    yield _later(_finish(meter), origin / recording.rate)
