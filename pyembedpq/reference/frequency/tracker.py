"""The twin of ``pq_tracker``: the robust EKF of Zhang et al. (2015), one for each phase."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.config import FREQUENCY_SPAN
from pyembedpq.reference.base import maths
from pyembedpq.reference.base.maths import F32, TWO_PI, ZERO, clamp, flush, rotate
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.wavelet.wavelet import RunBank
from pyembedpq.results import Flag

REAL, IMAG, HZ, ROCOF = range(4)
# A phase starts over in stages, by its age in decimated samples.
FLUSHED, PHASOR_FOUND, MATURE = 7, 11, 43
NOISE = F32(1e-4)  # R, relative to the amplitude
SMALL = F32(4e-4)  # a change under 2 %, squared, is ridden through


class Phase:
    def __init__(self, tracker: "Tracker") -> None:
        self.tracker = tracker
        self.x = np.zeros(4, F32)  # the phasor; Hz above nominal; Hz a second
        self.p = np.zeros((4, 4), F32)
        self.misfit = ZERO
        self.age = self.unlocked = self.restless = self.disturbed = self.doubt = 0

    def heed(self) -> bool:
        """Start over after a disturbance, unless that would keep the phase out of lock for good.

        Returns whether a live phase starts over for a change.
        """
        disturbed, self.disturbed = self.disturbed, 0
        self.restless = max(self.restless - 1, 0)
        small = disturbed & Flag.SETTLING and not self.restless  # it may yet prove large
        self.doubt = PHASOR_FOUND if small else max(self.doubt - 1, 0)
        if disturbed & Flag.BAD_SAMPLE:
            self.age = self.unlocked = 0
        if not disturbed & Flag.CHANGE:
            return False
        if self.restless or self.unlocked >= self.tracker.patience:
            self.restless = self.tracker.patience
            return False
        self.age = 0
        return not disturbed & (Flag.DEAD | Flag.BAD_SAMPLE)

    def follow(self, sample: F32) -> bool:
        """Take one decimated sample. Returns whether the phase is in lock."""
        tracker, x, nominal = self.tracker, self.x, self.tracker.nominal_hz
        self.age = min(self.age + 1, MATURE)
        per_amplitude = ZERO
        if self.age <= FLUSHED:
            return False
        if self.age == FLUSHED + 1:  # find the phasor first, at a fixed frequency
            x[:], self.misfit = (0, 0, tracker.frequency_hz - nominal, 0), ZERO
            self._open(ZERO, ZERO)
        if self.age > PHASOR_FOUND:
            amplitude = maths.sqrt(x[REAL] * x[REAL] + x[IMAG] * x[IMAG])
            if amplitude < tracker.dead or self.misfit > 0.25 or not self.p[HZ, HZ] > 0:
                self.age = self.unlocked = 0
                return False
            per_amplitude = 1 / amplitude
        self._predict(per_amplitude)
        self._correct(sample, per_amplitude)
        if self.age == PHASOR_FOUND:
            self._open(0.1 * nominal, 0.0002 * nominal * nominal)
        return bool(
            self.age > PHASOR_FOUND
            and not self.disturbed
            and self.misfit < 0.05
            and (self.age == MATURE or self.p[HZ, HZ] < tracker.locked_variance)
            and abs(x[HZ]) < F32(0.99) * FREQUENCY_SPAN * nominal
        )

    def _open(self, hz: F32, rocof: F32) -> None:
        self.p = np.diag(np.array([1, 1, hz * hz, rocof * rocof], F32))

    def _predict(self, per_amplitude: F32) -> None:
        """x <- f(x) and P <- F P F' + Q: eq. 17, with the Q that the paper leaves out."""
        tracker, x = self.tracker, self.x
        step_s, span = tracker.step_s, FREQUENCY_SPAN * tracker.nominal_hz
        turn = maths.sincos((tracker.nominal_hz + x[HZ]) * step_s)
        real, imag = rotate(x[REAL], x[IMAG], turn)
        along, up = real * per_amplitude, imag * per_amplitude
        x[:ROCOF] = flush(real), flush(imag), flush(clamp(x[HZ] + step_s * x[ROCOF], -span, span))
        if abs(x[HZ]) == span:
            x[ROCOF] = 0

        def jacobian_times(m: np.ndarray) -> np.ndarray:
            first, second = rotate(m[REAL], m[IMAG], turn)
            first += -TWO_PI * step_s * up * m[HZ]
            second += TWO_PI * step_s * along * m[HZ]
            return np.array([first, second, m[HZ] + step_s * m[ROCOF], m[ROCOF]])

        p = self.p = jacobian_times(jacobian_times(self.p).T).T
        p[REAL, REAL] += tracker.amplitude_noise * along * along
        p[IMAG, REAL] += tracker.amplitude_noise * along * up
        p[IMAG, IMAG] += tracker.amplitude_noise * up * up
        p[ROCOF, ROCOF] += tracker.rocof_noise

    def _correct(self, sample: F32, per_amplitude: F32) -> None:
        innovation = flush(sample - self.x[REAL])
        relative = clamp(innovation * per_amplitude, -2, 2)
        count, noise, seen = max(self.age - PHASOR_FOUND, 0), NOISE, self.p[:, REAL]
        if count and self.age < MATURE:  # a few distorted samples must not decide the frequency
            noise += 0.3 / F32(count**3)
        share = noise / (seen[REAL] + noise)
        noise *= maths.exp(maths.minimum(5 * share * abs(relative), 4))  # eq. 19, bounded
        if self.doubt and share * relative * relative > SMALL:
            self.disturbed = Flag.CHANGE
        if count:
            error = share * relative * relative - self.misfit
            self.misfit = flush(self.misfit + error / F32(min(count, 16)))
        gain = seen * (1 / (seen[REAL] + noise))
        self.x += gain * np.array([innovation, innovation, relative, relative])
        lower = self.p - np.outer(gain, seen)
        self.p = np.where(np.tri(4, dtype=bool), lower, lower.T)

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "x p misfit")
        yield from scalars(self, np.uint32, "age unlocked restless disturbed doubt")


class Tracker:
    def __init__(self, rate: F32, nominal: F32, start_hz: F32, channels: int, dead_pu: F32) -> None:
        self.channels, self.nominal_hz = channels, nominal
        self.levels = sum(bool(rate / nominal >= 12 << level) for level in range(12))
        decimation = F32(2**self.levels)
        self.step_s = step_s = decimation / rate
        turn = TWO_PI * nominal * step_s  # radians a decimated sample
        pole = 0.07 * turn  # of the third-order frequency loop
        jerk = pole * pole * pole / (TWO_PI * step_s * step_s)
        self.rocof_noise = 2 * NOISE * jerk * jerk
        self.amplitude_noise = 2 * NOISE * (0.1 * turn) * (0.1 * turn)
        self.locked_variance = 24 * NOISE * turn * nominal * nominal / 3876
        self.patience = int(12 / (nominal * step_s))
        self.delay_s = 5.9946 * (decimation - 1) / rate
        self.dead = dead_pu * maths.sqrt(decimation)
        self.frequency_hz, self.rocof_hz_s, self.locked = start_hz, ZERO, False
        self.best_weight, self.filled = ZERO, 0
        self.phases = [Phase(self) for _ in range(channels)]
        self.banks = [RunBank(self.levels) for _ in range(channels)]
        self.bank_floats = sum(value.size for _, value in self.banks[0].fields())

    def restart(self) -> None:
        for phase in self.phases:
            phase.age = phase.unlocked = 0
        self.rocof_hz_s, self.locked = ZERO, False

    def update(self) -> None:
        """Run each phase's EKF, and take the mean of those in lock, weighted by their fit."""
        weights = hz = rocof = ZERO
        relocked = False
        self.filled, changed = 0, [phase.heed() for phase in self.phases]
        for phase, bank in zip(self.phases, self.banks, strict=True):
            if any(changed):  # a fault on one phase shifts the others too, if only by a little
                phase.age = 0
            locked = phase.follow(bank.decimate())
            relocked |= locked and phase.unlocked > PHASOR_FOUND
            phase.unlocked = 0 if locked else min(phase.unlocked + 1, self.patience)
            if locked:
                phase.x[ROCOF] = flush(phase.x[ROCOF])
                weight = 1 / (maths.maximum(phase.p[HZ, HZ], 1e-12) * (phase.misfit + NOISE))
                weights += weight
                hz += weight * phase.x[HZ]
                rocof += weight * phase.x[ROCOF]
        # When good phases drop out, a poor one that is left must not take over at once.
        faded = self.best_weight * (1 - 3 / F32(self.patience))
        self.best_weight = flush(maths.maximum(weights, faded))
        if 30 * weights > self.best_weight:
            self._publish(hz / weights, rocof / weights, relocked)
        else:
            self.rocof_hz_s, self.locked = ZERO, False

    def _publish(self, above_hz: F32, rocof: F32, relocked: bool) -> None:
        """Smooth over a cycle, and make good that delay and the bank's by the rate of change."""
        held = self.frequency_hz - self.nominal_hz
        jump = not self.locked and (relocked or abs(above_hz - held) > 0.002 * self.nominal_hz)
        weight = F32(1) if jump else self.step_s * self.nominal_hz
        late_s = self.delay_s + self.step_s * (1 / weight - 1.5)
        self.frequency_hz += weight * ((above_hz + rocof * late_s) - held)
        self.rocof_hz_s = flush(self.rocof_hz_s + weight * (rocof - self.rocof_hz_s))
        self.locked = True

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "frequency_hz rocof_hz_s")
        yield from scalars(self, np.uint32, "locked channels levels bank_floats patience")
        yield from scalars(self, F32, "nominal_hz step_s delay_s dead")
        yield from scalars(self, F32, "amplitude_noise rocof_noise locked_variance")
        yield from scalars(self, F32, "best_weight")
        yield from scalars(self, np.uint32, "filled")
        for c, phase in enumerate(self.phases):
            yield from nested(f"phase[{c}]", phase.fields())
        for c, bank in enumerate(self.banks):
            yield from nested(f"bank[{c}]", bank.fields())
