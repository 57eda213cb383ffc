"""The twin of ``pq_flicker``: blocks 1 to 4 of IEC 61000-4-15, from the voltage to Pinst."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyembedpq.reference.base.maths import F32, TWO_PI, flush_all, maximum, sincos, sqrt
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.meter.parts import UNUSED, by_channel

# K, then lambda and omega 1 to 4 in Hz.
LAMPS = {
    230: (1.74802, 4.05981, 9.15494, 2.27979, 1.22535, 21.9),
    120: (1.6357, 4.167375, 9.077169, 2.939902, 1.394468, 17.31512),
}
PERCEPTIBILITY = F32(309600)
LEAST_LEVEL = F32(1e-4)


class Section(NamedTuple):
    """The bilinear transform of 1 / (s^2 + damping s + 1), as two integrators in a loop."""

    gain: F32
    feedback: F32
    scale: F32

    def run(self, integrators: np.ndarray, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The band-pass and the low-pass output."""
        high = (x - self.feedback * integrators[0] - integrators[1]) * self.scale
        band = self.gain * high + integrators[0]
        low = self.gain * band + integrators[1]
        integrators[:] = flush_all(np.array([self.gain * high + band, self.gain * band + low]))
        return band, low


def _design(corner_hz: F32, damping: F32, rate: F32) -> Section:
    half = sincos(0.5 * corner_hz / rate)
    gain = half.sin / half.cos
    return Section(gain, gain + damping, 1 / (1 + gain * (gain + damping)))


class Flicker:
    def __init__(self, rate: F32, nominal_hz: int, lamp: int, channels: int) -> None:
        k, lam, omega_1, omega_2, omega_3, omega_4 = np.array(LAMPS[lamp], F32)
        self.channels = channels
        self.decimation = int(maximum(rate / 1600, 1))
        step_hz = rate / self.decimation
        self.thinning, self.half_second = (int(step_hz) + 99) // 100, int(0.5 * step_hz)
        self.samples = self.steps = self.age = 0
        self.level_share, self.drift_share, self.memory_share = (
            1 / (seconds * step_hz + 0.5) for seconds in (27.3, 1 / (TWO_PI * 0.05), 0.3)
        )
        eye_hz = sqrt(omega_3 * omega_4)
        self.lamp_gain, self.lamp_lead = k, eye_hz / omega_2
        butterworth = (2 * sincos(F32(n) / 24).cos for n in (1, 3, 5))
        self.sections = [
            *(_design(F32(0.7) * nominal_hz, damping, step_hz) for damping in butterworth),
            _design(omega_1, 2 * lam / omega_1, step_hz),
            _design(eye_hz, (omega_3 + omega_4) / eye_hz, step_hz),
        ]
        self.channel = np.zeros((channels, 16), F32)  # the names below are views of this
        self.sum, self.falling, self.rising, *_, self.level, self.drift, self.pinst = self.channel.T
        self.integrators = [self.channel.T[at : at + 2] for at in range(3, 13, 2)]

    def _decimate(self) -> np.ndarray:
        """The mean square under a triangle of two steps."""
        mean = (self.rising + self.falling) / (F32(self.decimation) * self.decimation)
        self.rising[:] = flush_all(self.decimation * self.sum - self.falling)
        self.sum[:] = self.falling[:] = 0
        return flush_all(mean)

    def _normalise(self, x: np.ndarray) -> np.ndarray:
        level = self.level.copy()
        if self.age < self.half_second:
            self.level[:] = flush_all(level + F32(12) / self.half_second * (x - level))
            self.drift[:] = 0
            return self.drift
        self.level[:] = flush_all(level + self.level_share * (x - level))
        x = x / np.maximum(level, LEAST_LEVEL) - 1 - self.drift
        self.drift[:] = flush_all(self.drift + self.drift_share * x)
        return x

    def _sense(self) -> None:
        x = self._decimate()
        for section, integrators in zip(self.sections[:3], self.integrators, strict=False):
            _, x = section.run(integrators, x)
        band, _ = self.sections[3].run(self.integrators[3], self._normalise(x))
        band, low = self.sections[4].run(self.integrators[4], self.lamp_gain * band)
        seen = flush_all(low + self.lamp_lead * band)
        change = self.memory_share * (PERCEPTIBILITY * seen * seen - self.pinst)
        self.pinst[:] = flush_all(self.pinst + change)

    def step(self, sample: np.ndarray) -> bool:
        """Whether `pinst` is to be read."""
        self.sum += sample * sample
        self.falling += self.sum
        self.samples = (self.samples + 1) % self.decimation
        if self.samples:
            return False
        self._sense()
        if self.age < 4 * self.half_second:
            self.age += 1
            return False
        self.steps = (self.steps + 1) % self.thinning
        return not self.steps

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "channels decimation samples thinning steps")
        yield from scalars(self, np.uint32, "half_second age")
        yield from scalars(self, F32, "level_share drift_share memory_share")
        yield from scalars(self, F32, "lamp_gain lamp_lead sections")
        yield UNUSED
        yield from by_channel(self, "channel")
