"""The twin of ``pq_transient``: wavelet details that stand far above their recent peak."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.reference.base.maths import F32, SQRT2, ZERO, maximum
from pyembedpq.reference.base.state import Field, aligned, nested, scalars
from pyembedpq.reference.monitor.events import TRANSIENT, Event
from pyembedpq.reference.wavelet.wavelet import DB4_HISTORY

# A detail must be this many times its level's background to count.
BACKGROUND_RATIO = F32(3.0)
# Between transients the background decays by this factor a run: a time constant of 100 runs, which
# is 8 to 17 cycles.
BACKGROUND_DECAY = F32(0.99)
# Each run with a detail that counts raises the limit by this factor, so that a disturbance that
# goes on becomes background.
LIMIT_GROWTH = F32(1.2)
# For the first EARLY_RUNS the background rests on few details, so the threshold is raised.
EARLY_RUNS = 32
EARLY_THRESHOLD_FACTOR = F32(2.0)
# Details closer together than this are one transient.
MERGE_CYCLES = 2
# The delays of db4's two filters, in samples of their own input, rounded. A detail has been through
# a low-pass filter at each finer level, and the high-pass filter at its own.
LOW_PASS_DELAY = 6
HIGH_PASS_DELAY = 1


class Transient:
    """Time passes in runs of ``2**levels`` samples."""

    def __init__(self, levels: int, channels: int, cycle_samples: int, threshold_pu: F32) -> None:
        self.levels, self.merge_runs = levels, MERGE_CYCLES * cycle_samples >> levels
        self.least_background = SQRT2 * threshold_pu / BACKGROUND_RATIO  # at level 0
        self.event = Event()
        self.elapsed_runs = self.pending_runs = self.muted_runs = self.reserved = 0
        self.overlaps_event = False
        self.background = np.zeros((channels, levels), F32)

    def mute(self) -> None:
        """Ignore the details for two cycles, after a step that the supply did not have."""
        self.muted_runs = self.merge_runs

    def mute_longer(self) -> None:
        """For four cycles, while the error that a bad sample left in the start-up's fit fades."""
        self.muted_runs = 2 * self.merge_runs

    def scan(self, c: int, details: np.ndarray, first_sample: int, height_pu: F32) -> None:
        """Take a channel's details, finest level first, of the run from `first_sample` on."""
        background, next_quiet = self.background[c], self.least_background
        for level in range(self.levels):
            count = len(details) // 2
            magnitudes, details = np.abs(details[:count]), details[count:]
            quiet, next_quiet = next_quiet, next_quiet * SQRT2  # the gain of a level's filters
            least = EARLY_THRESHOLD_FACTOR * quiet if self.elapsed_runs < EARLY_RUNS else quiet
            limit = BACKGROUND_RATIO * maximum(least, background[level])
            # A level first waits for the step from an empty bank to pass. Then it learns its
            # background for a whole cycle, since a steady wave may have one notch in each.
            flush_runs = -(-DB4_HISTORY // count)
            learning_runs = self.merge_runs // MERGE_CYCLES + 1
            if self.elapsed_runs < flush_runs:
                continue
            if magnitudes.max() <= limit or self.elapsed_runs < flush_runs + learning_runs:
                faded = (
                    background[level] if self.pending_runs else BACKGROUND_DECAY * background[level]
                )
                background[level] = max(magnitudes.max(), quiet, faded)
                continue
            background[level] = limit * (LIMIT_GROWTH / BACKGROUND_RATIO)
            delay = LOW_PASS_DELAY * (2**level - 1) + HIGH_PASS_DELAY * 2**level
            for k in [] if self.muted_runs else np.flatnonzero(magnitudes > limit).tolist():
                self._record_detail(c, first_sample + ((2 * k + 2) << level) - 1 - delay, height_pu)

    def _record_detail(self, c: int, sample: int, height_pu: F32) -> None:
        """Start a transient at `sample`, or extend the pending one to it."""
        if not self.pending_runs:
            self.event = Event.begin(TRANSIENT, c, ZERO, sample)
            self.event.onset, self.event.end, self.overlaps_event = sample, sample, False
        self.event.end = max(self.event.end, sample + 1)
        if height_pu > self.event.extreme_pu:
            self.event.extreme_pu, self.event.worst_channel = height_pu, c
        self.event.channels |= 1 << c
        self.pending_runs = self.merge_runs

    def end_run(self, in_event: bool) -> bool:
        """Returns whether `event` is over and is to be reported."""
        self.elapsed_runs = min(self.elapsed_runs + 1, EARLY_RUNS)
        self.muted_runs = max(self.muted_runs - 1, 0)
        if not self.pending_runs:
            return False
        self.overlaps_event |= in_event
        self.pending_runs -= 1
        return not self.pending_runs and not self.overlaps_event

    def fields(self) -> Iterator[Field]:
        parts = [*nested("event", self.event.fields()), *scalars(self, F32, "least_background")]
        parts += scalars(self, np.uint32, "levels merge_runs elapsed_runs pending_runs")
        parts += scalars(self, np.uint32, "overlaps_event muted_runs reserved")
        return aligned([*parts, ("background", self.background)])
