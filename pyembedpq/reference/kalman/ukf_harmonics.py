"""The twin of ``pq_ukf_harmonics``: a frequency offset, turning phasors and a DC level."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import ukf_harmonics
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, ONE, SQRT2, ZERO, flush, maximum, minimum, total
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.kalman.phasors import DEAD_PU, per_unit
from pyembedpq.reference.kalman.ukf import SquareRootUkf
from pyembedpq.results import Flag

LARGEST_OFFSET = F32(0.2)
OPEN_PU = F32(0.5)


def amplitude_of(x: np.ndarray) -> F32:
    return maths.sqrt(x[1] * x[1] + x[2] * x[2])


def waveform(points: np.ndarray) -> np.ndarray:
    """For each row, the sum of the phasors' real parts and the DC level."""
    return maths.flush_all(total(points[:, 1::2].T))[:, None]


def small_turn(turns: F32) -> tuple[F32, F32]:
    """One less the cosine, which keeps its digits at a fine step, and the sine."""
    half = maths.sincos(0.5 * turns)
    return flush(2 * half.sin * half.sin), 2 * half.sin * half.cos


class Channel:
    """One channel's filter, and its watch for a change."""

    def __init__(self, states: int, period: int) -> None:
        self.ukf = SquareRootUkf(states, measurements=1, alpha=1, beta=2, kappa=0)
        self.ukf.root = np.diag(np.array([0.01, 1, 1] + [0.05] * (states - 3), F32))
        self.period, self.left, self.settling = period, period, 2 * period
        self.usual, self.peak = F32(0.2), ZERO
        self.surprises = self.opening = 0

    def watch(self, sample: F32) -> bool:
        """Hold the error against the last cycle's largest. False for a sample to pass over."""
        error = abs(flush(sample) - waveform(self.ukf.state[None])[0, 0])
        limit = 1.5 * self.usual + 0.02 * maximum(amplitude_of(self.ukf.state), 1)
        listening = self.settling <= self.period // 2
        self.surprises = min(self.surprises + 1, 2) if error > limit else 0
        self.peak = maximum(self.peak, minimum(error, limit))
        self.left -= 1
        if not self.left:
            self.usual, self.peak, self.left = self.peak, ZERO, self.period
        if listening and self.surprises == 2:
            self.opening, self.settling = 1, self.period
        return not (listening and self.surprises)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "usual peak")
        yield from scalars(self, np.uint32, "left settling surprises opening")
        yield from nested("ukf", self.ukf.fields())


class UnscentedHarmonicFilter(Twin, ukf_harmonics.UnscentedHarmonicFilter):
    """The twin of `pyembedpq.UnscentedHarmonicFilter`."""

    def _begin(self) -> None:
        self._rate_hz, self._nominal_hz, self._nominal_rms = np.array(self._model[:3], F32)
        self._orders = np.array(self.orders, F32)
        self._states = 2 * len(self.orders) + 2
        cycle, memory = self._rate_hz / self._nominal_hz, F32(self._memory_cycles)
        self._period = int(cycle + 0.5)
        self._noise = 0.002 * maths.sqrt(cycle)
        drift = SQRT2 * self._noise / (memory * cycle)
        self._process_root = np.diag([0.04 * drift / memory] + [drift] * (self._states - 1))
        self._channels = [Channel(self._states, self._period) for _ in range(self._model.channels)]
        self._set_frequency(self._model.nominal_hz)

    def _set_frequency(self, hz: float) -> None:
        bounded = maths.clamp(F32(hz), 0.5 * self._nominal_hz, 2 * self._nominal_hz)
        self._turns = bounded / self._rate_hz
        for channel in self._channels:
            channel.ukf.state[0] = 0

    def _transition(self, points: np.ndarray) -> np.ndarray:
        """Turn each phasor at its order times the point's own frequency."""
        amplitude = amplitude_of(points[0])
        level = maximum(amplitude, 1)  # the offset is held times this
        kept = 1 - self._turns if amplitude < DEAD_PU else ONE
        points[:, 0] = kept * np.clip(points[:, 0], -LARGEST_OFFSET * level, LARGEST_OFFSET * level)
        offsets, which = np.unique(maths.flush_all(points[:, 0] / level), return_inverse=True)
        steps = self._orders * self._turns
        table = np.array([[small_turn(step + step * at) for step in steps] for at in offsets])
        less_cos, sin = table[which, :, 0], table[which, :, 1]
        real, imag = points[:, 1:-1:2], points[:, 2:-1:2]
        real[:], imag[:] = (
            real - (less_cos * real + sin * imag),
            imag - (less_cos * imag - sin * real),
        )
        return points

    def _step(self, index: int, sample: F32, good: bool) -> int:
        channel, process_root = self._channels[index], self._process_root.copy()
        if channel.opening:
            process_root[1, 1] = process_root[2, 2] = OPEN_PU
        flags, channel.opening = channel.ukf.predict(self._transition, process_root), 0
        if not good:
            flags |= Flag.BAD_SAMPLE
        elif channel.watch(sample):
            flags |= channel.ukf.update(waveform, np.array([[self._noise]]), np.array([sample]))[0]
        if flags & Flag.HELD:
            channel = self._channels[index] = Channel(self._states, self._period)
            flags = Flag.BAD_SAMPLE
        flags |= Flag.CHANGE * channel.opening | Flag.SETTLING * (channel.settling > 0)
        if channel.settling and not flags & Flag.BAD_SAMPLE:
            channel.settling -= 1
        return flags | Flag.DEAD * bool(amplitude_of(channel.ukf.state) < DEAD_PU)

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        rms, peak = self._nominal_rms, SQRT2 * self._nominal_rms
        scaled, good = per_unit(samples, 1 / peak)
        for at, sample in np.ndenumerate(scaled):
            out.flags[at] = self._step(at[1], sample, bool(good[at]))
            x = self._channels[at[1]].ukf.state
            out.fitted[at] = peak * waveform(x[None])[0, 0]
            out.fundamental_rms[at] = rms * amplitude_of(x)
            if out.phasors is not None and out.dc is not None:
                out.phasors[at], out.dc[at] = (rms * x[1:-1]).view(np.complex64), peak * x[-1]

    def fields(self) -> Iterator[Field]:
        yield "sizes", np.array([len(self._channels), len(self.orders), self._period], np.uint32)
        yield from scalars(self, F32, "_rate_hz _nominal_hz _nominal_rms _turns _noise")
        for index, channel in enumerate(self._channels):
            yield from nested(f"channel {index}", channel.fields())
        yield from scalars(self, F32, "_orders _process_root")
        yield "work", np.zeros((3 * self._states + 2) * (self._states + 1) + 2, F32)
