"""The twin of ``pq_sine``: the robust EKF of Zhang et al. (2015), with its corrections."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import sine
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, ONE, PI, TWO_PI, ZERO, clamp, flush, minimum
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.kalman.phasors import DEAD_PU, per_unit
from pyembedpq.reference.kalman.ud import Covariance
from pyembedpq.results import Flag

_NOISE_VARIANCE = F32(1e-4)
_LARGEST_PU = 100


class SineTracker(Twin, sine.SineTracker):
    """`pyembedpq.baselines.SineTracker` in NumPy."""

    def _begin(self) -> None:
        rate, self.nominal_hz, nominal_rms = (F32(value) for value in self._model[:3])
        memory = F32(self._memory_cycles) * (rate / self.nominal_hz)
        self.per_unit = 1 / (maths.SQRT2 * nominal_rms)
        self.radians_per_hz = TWO_PI / rate
        self.settling = int(8 * memory)
        step_hz = 2 / (memory * memory * self.radians_per_hz)
        self.amplitude_noise = 2 * _NOISE_VARIANCE / (memory * memory)
        self.frequency_noise = 2 * _NOISE_VARIANCE * step_hz * step_hz
        self.amplitude, self.phase, self.offset_hz = ONE, ZERO, ZERO  # eq. 13
        self.covariance = Covariance(np.ones(3))  # eq. 20

    def _predict(self) -> None:
        """Eq. 14 and 17, with Q added to U D U' as Agee and Turner (1972) do."""
        self.phase += self.radians_per_hz * (self.nominal_hz + self.offset_hz)
        self.phase -= TWO_PI * maths.nearest(self.phase / TWO_PI)
        u, (amplitude, phase, frequency) = self.covariance.u, self.covariance.d
        u[1, 2] += self.radians_per_hz

        grown = frequency + self.frequency_noise
        kept = frequency / grown
        rest = self.frequency_noise * kept
        grown_phase = phase + rest * u[1, 2] * u[1, 2]
        apart = u[0, 2] - u[0, 1] * u[1, 2]
        amplitude += rest * (phase / grown_phase) * apart * apart + self.amplitude_noise
        u[0, 1] = flush(u[0, 1] + rest * u[1, 2] * apart / grown_phase)
        u[:2, 2] = maths.flush_all(u[:2, 2] * kept)
        self.covariance.d = np.minimum([amplitude, grown_phase, grown], [ONE, ONE, self.nominal_hz])

    def _correct(self, sample: F32) -> None:
        cos, sin = maths.sincos(self.phase / TWO_PI)
        innovation = flush(sample - self.amplitude * sin)  # eq. 16
        noise = _NOISE_VARIANCE * maths.exp(minimum(abs(innovation), 10))  # eq. 19
        self.covariance.update(np.array([sin, self.amplitude * cos, ZERO]), noise)  # eq. 18
        amplitude, phase, hz = self.covariance.gain * innovation
        span = 0.25 * self.nominal_hz
        self.amplitude = flush(clamp(self.amplitude + amplitude, -_LARGEST_PU, _LARGEST_PU))
        self.phase += clamp(phase, -PI, PI)
        self.offset_hz = flush(clamp(self.offset_hz + hz, -span, span))

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        for row, sample in enumerate(per_unit(samples[:, 0], self.per_unit)[0]):
            flags = Flag.SETTLING * (self.settling > 0)
            self.settling = max(self.settling - 1, 0)
            self._predict()
            if abs(sample) <= _LARGEST_PU:
                self._correct(sample)
            else:
                flags |= Flag.BAD_SAMPLE | Flag.HELD
            if abs(self.amplitude) < DEAD_PU:
                flags |= Flag.DEAD | Flag.HELD
            out.frequency_hz[row], out.rocof_hz_s[row] = self.nominal_hz + self.offset_hz, 0
            out.flags[row] = flags

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "amplitude phase offset_hz")
        yield from (field for field in self.covariance.fields() if field[0] != "gain")
        yield from scalars(self, F32, "amplitude_noise frequency_noise nominal_hz per_unit")
        yield from scalars(self, F32, "radians_per_hz")
        yield "settling", np.array([self.settling, 0], np.uint32)
