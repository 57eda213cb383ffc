"""Samples at 16 a cycle, and a *frame* of one-cycle phasors at every quarter of a cycle."""

import numpy as np

SAMPLES = 16  # in a cycle
HOP = 4  # samples from one frame to the next
CYCLE = SAMPLES // HOP  # in frames
_NEAR = 0.005  # which leaks half as much into the negative sequence
_WAVE_SHARE, _FIRST_WAVE_SHARE = 0.5, 0.9
_LARGEST_SAMPLE = 1e12  # beyond it a marker, which would swamp the running sum
# An edge is where the wave departs from its neighbouring cycle by this share of the most it does.
_ONSET_SHARE, _ENDING_SHARE = 0.1, 0.25


def frame_hz(rate: float, hz: float) -> float:
    """A frequency near `hz` that has a whole number of samples in a cycle, if there is one."""
    whole = rate / round(rate / hz)
    return whole if abs(whole / hz - 1) < _NEAR else hz


class Resampler:
    """Means over sixteenths of a cycle, at any rate. A mean with a missing sample is NaN."""

    def __init__(self, cycle_samples: float, channels: int) -> None:
        self.width = cycle_samples / SAMPLES
        # Holding each sample, and then taking the mean, both lower the fundamental.
        # Where one step is a multiple of the other, an alias restores the finer step's share.
        held, mean = np.sinc(1 / cycle_samples), np.sinc(1 / SAMPLES)
        coarser = max(self.width, 1 / self.width)
        is_multiple = abs(coarser - round(coarser)) < 1e-9
        self._gain = min(held / mean, mean / held) if is_multiple else held * mean
        self._rest = np.empty((0, channels))
        self._rows_dropped = self._means_made = 0

    def process(self, samples: np.ndarray) -> np.ndarray:
        rows = np.concatenate([self._rest, samples])
        count = int((self._rows_dropped + len(rows)) / self.width + 1e-9)
        edges = np.arange(self._means_made, count + 1) * self.width - self._rows_dropped
        whole = np.clip(edges.astype(int), 0, len(rows) - 1)
        part = (edges - whole)[:, None]

        def sums(values: np.ndarray) -> np.ndarray:
            running = np.cumsum(values, axis=0)[whole] + (part - 1) * values[whole]
            return np.diff(running, axis=0)

        if np.abs(rows).max() < _LARGEST_SAMPLE:
            means = sums(rows)
        else:
            known = np.abs(rows) < _LARGEST_SAMPLE
            means = np.where(sums(1.0 - known) > 1e-6, np.nan, sums(np.where(known, rows, 0.0)))
        self._rest, self._means_made = rows[whole[-1] :].copy(), count
        self._rows_dropped += int(whole[-1])
        return means / (self.width * self._gain)


def _harmonic(samples: np.ndarray, order: int) -> np.ndarray:
    """RMS phasors of each frame of `samples`, which start on a whole cycle."""
    hops = len(samples) // HOP
    turn = np.exp(-2j * np.pi * order * np.arange(SAMPLES) / SAMPLES) * np.sqrt(2) / SAMPLES
    parts = samples[: hops * HOP].reshape(hops, HOP, -1)
    sums = turn[:HOP].real @ parts + 1j * (turn[:HOP].imag @ parts)
    sums *= np.resize(turn[::HOP] / turn[0], hops)[:, None]
    return np.sum([sums[hop : hops - CYCLE + 1 + hop] for hop in range(CYCLE)], axis=0)


class Frames:
    """A stretch of at least a cycle. Frame k is the cycle that starts at sample ``HOP * k``."""

    def __init__(self, samples: np.ndarray, first_s: float, hz: float) -> None:
        # The cycle before stands in for a few missing samples.
        earlier = np.concatenate([samples[:SAMPLES], samples[:-SAMPLES]])
        self.samples = np.where(np.isnan(samples), earlier, samples)
        self.phasors = _harmonic(self.samples, 1)
        self.first_s, self.hz = first_s, hz

    def __len__(self) -> int:
        return len(self.phasors)

    def time_s(self, sample: int) -> float:
        return self.first_s + sample / (SAMPLES * self.hz)

    def second_harmonic(self, columns: list[int], frames: range) -> np.ndarray:
        """Its magnitude in each of the frames."""
        samples = self.samples[HOP * frames.start : HOP * frames[-1] + SAMPLES, columns]
        return np.abs(_harmonic(samples, 2))

    def is_wave(self, columns: list[int], frame: int) -> bool:
        """Whether the fundamental has most of the power, as it has not in an idle input.

        A first cycle must be cleaner, since it may be a simulation's start.
        """
        least = _WAVE_SHARE if frame >= CYCLE else _FIRST_WAVE_SHARE
        power = self.samples[HOP * frame : HOP * frame + SAMPLES, columns].var(axis=0).sum()
        return bool(np.sum(np.abs(self.phasors[frame, columns]) ** 2) > least * power > 0)

    def change(self, first: int, stop: int) -> np.ndarray:
        """Samples less those of a cycle earlier; zero where there are none."""
        rows = np.arange(first, min(stop, len(self.samples)))
        earlier = np.where(rows >= SAMPLES, rows - SAMPLES, rows)
        return np.nan_to_num(self.samples[rows] - self.samples[earlier])

    def onset(self, columns: list[int], before: int) -> int:
        """The first sample of the change that follows the frame `before`."""
        first = HOP * before + SAMPLES
        noise = np.abs(self.change(first - SAMPLES, first - HOP)[:, columns]).max()
        change = np.abs(self.change(first, first + SAMPLES + 2 * HOP)[:, columns]).max(axis=1)
        least = min(max(_ONSET_SHARE * change.max(), 2 * noise), change.max() / 2)
        return first + int(np.argmax(change >= least))

    def ending(self, columns: list[int], after: int) -> int:
        """The first sample of the state that the frame `after` is mostly in."""
        first = max(HOP * after - SAMPLES // 2, 0)
        stop = HOP * after + SAMPLES - HOP
        change = np.abs(self.change(first + SAMPLES, stop + SAMPLES)[:, columns]).max(axis=1)
        return first + len(change) - int(np.argmax(change[::-1] >= _ENDING_SHARE * change.max()))
