"""The twin of ``pq_flicker``: blocks 1 to 4 of IEC 61000-4-15, from the voltage to Pinst."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pyembedpq.reference.base.maths import F32, TWO_PI, flush_all, maximum, sincos, sqrt
from pyembedpq.reference.base.state import Field, scalars
from pyembedpq.reference.meter.struct_fields import PADDING, by_channel

FLICKER_MAX_PINST_PER_SECOND = 100
FLICKER_STEP_WORK = 235  # for one channel; see slices.py
FLICKER_BUTTERWORTH_SECTIONS = 3
FLICKER_SECTIONS = FLICKER_BUTTERWORTH_SECTIONS + 2  # and the weighting filter's
BANDPASS_SECTION, LEAD_LAG_SECTION = range(FLICKER_BUTTERWORTH_SECTIONS, FLICKER_SECTIONS)
MIN_STEP_RATE_HZ = 1600  # of the decimated square: far above the flicker band
MIN_MEAN_SQUARE = F32(1e-4)  # (1 %)^2, so that a dead channel is not divided by zero
PINST_SCALE = F32(309600)  # Pinst peaks at 1 for a sine of 8.8 Hz and 0.250 % on the 230 V lamp

# The standard's filters.
ADAPTOR_TIME_CONSTANT_S = 27.3  # a rise from 10 to 90 % in a minute: 60 s / ln 9
HIGHPASS_HZ = 0.05
BUTTERWORTH_CORNER_RATIO = F32(0.7)  # of the nominal frequency: 35 or 42 Hz
BUTTERWORTH_ORDER = 2 * FLICKER_BUTTERWORTH_SECTIONS
SMOOTHING_TIME_CONSTANT_S = 0.3

FAST_START_TIME_CONSTANTS = F32(12)  # of the adaptor, in the half second after a start or a gap
SETTLING_HALF_SECONDS = 4  # before the first Pinst

# The weighting filter of each lamp: K, then lambda and w1 to w4 in Hz, of
#     K w1 s / (s^2 + 2 lambda s + w1^2)  *  (1 + s / w2) / ((1 + s / w3) (1 + s / w4))
LAMP_230 = (1.74802, 4.05981, 9.15494, 2.27979, 1.22535, 21.9)
LAMP_120 = (1.6357, 4.167375, 9.077169, 2.939902, 1.394468, 17.31512)
LAMPS = {230: LAMP_230, 120: LAMP_120}


class FlickerSection(NamedTuple):
    """The bilinear transform of 1 / (s^2 + damping s + 1), as two integrators in a loop."""

    gain: F32
    feedback: F32
    scale: F32


def _design_section(corner_hz: F32, damping: F32, rate: F32) -> FlickerSection:
    half = sincos(0.5 * corner_hz / rate)
    gain = half.sin / half.cos
    return FlickerSection(gain, gain + damping, 1 / (1 + gain * (gain + damping)))


def one_pole_gain(time_constant_s: F32 | float, rate: F32) -> F32:
    """The gain g of y += g (x - y), which is close to 1 - exp(-1 / (time_constant_s * rate))."""
    return 1 / (time_constant_s * rate + 0.5)


class Flicker:
    def __init__(self, rate: F32, nominal_hz: int, lamp: int, channels: int) -> None:
        k, lambda_hz, omega_1, omega_2, omega_3, omega_4 = np.array(LAMPS[lamp], F32)
        self.channels = channels
        self.decimation = int(maximum(rate / MIN_STEP_RATE_HZ, 1))
        step_hz = rate / self.decimation
        self.steps_per_pinst = -(-int(step_hz) // FLICKER_MAX_PINST_PER_SECOND)  # rounded up
        self.half_second_steps = int(0.5 * step_hz)
        self.samples = self.steps = self.age_steps = 0
        self.adaptor_gain = one_pole_gain(ADAPTOR_TIME_CONSTANT_S, step_hz)
        self.highpass_gain = one_pole_gain(1 / (TWO_PI * HIGHPASS_HZ), step_hz)
        self.smoothing_gain = one_pole_gain(SMOOTHING_TIME_CONSTANT_S, step_hz)
        lead_lag_hz = sqrt(omega_3 * omega_4)
        self.lamp_gain, self.lamp_zero_gain = k, lead_lag_hz / omega_2
        # The poles of order n lie (2k + 1) / 4n of a turn from the negative real axis.
        pole_turns = np.arange(1, BUTTERWORTH_ORDER, 2, dtype=F32) / (4 * BUTTERWORTH_ORDER)
        corner_hz = BUTTERWORTH_CORNER_RATIO * nominal_hz
        self.section = [
            *(_design_section(corner_hz, 2 * sincos(turns).cos, step_hz) for turns in pole_turns),
            _design_section(omega_1, 2 * lambda_hz / omega_1, step_hz),
            _design_section(lead_lag_hz, (omega_3 + omega_4) / lead_lag_hz, step_hz),
        ]
        self.square_sum, self.falling_sum, self.rising_sum = np.zeros((3, channels), F32)
        self.integrators = np.zeros((FLICKER_SECTIONS, 2, channels), F32)
        self.mean_square, self.highpass_mean, self.pinst = np.zeros((3, channels), F32)

    @property
    def channel(self) -> np.ndarray:
        """A row for each channel, with the members of ``pq_flicker_channel``."""
        sums = self.square_sum, self.falling_sum, self.rising_sum
        return np.vstack(
            [*sums, *self.integrators, self.mean_square, self.highpass_mean, self.pinst]
        ).T

    def restart(self) -> None:
        """Settle again, as after a gap in the input."""
        self.age_steps = 0

    def _run_section(self, index: int, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The band-pass and the low-pass output of a section."""
        (gain, feedback, scale), integrators = self.section[index], self.integrators[index]
        high = (x - feedback * integrators[0] - integrators[1]) * scale
        band = gain * high + integrators[0]
        low = gain * band + integrators[1]
        integrators[:] = flush_all(np.array([gain * high + band, gain * band + low]))
        return band, low

    def _decimate(self) -> np.ndarray:
        """The mean square under a triangle of two steps."""
        mean = (self.rising_sum + self.falling_sum) / (F32(self.decimation) * self.decimation)
        self.rising_sum[:] = flush_all(self.decimation * self.square_sum - self.falling_sum)
        self.square_sum[:] = self.falling_sum[:] = 0
        return flush_all(mean)

    def _normalise(self, x: np.ndarray) -> np.ndarray:
        """The voltage adaptor and the high-pass: from the square to its relative change."""
        mean_square = self.mean_square.copy()
        if self.age_steps < self.half_second_steps:
            self.mean_square[:] = flush_all(
                mean_square + FAST_START_TIME_CONSTANTS / self.half_second_steps * (x - mean_square)
            )
            self.highpass_mean[:] = 0
            return self.highpass_mean
        self.mean_square[:] = flush_all(mean_square + self.adaptor_gain * (x - mean_square))
        x = x / np.maximum(mean_square, MIN_MEAN_SQUARE) - 1 - self.highpass_mean
        self.highpass_mean[:] = flush_all(self.highpass_mean + self.highpass_gain * x)
        return x

    def _filter_step(self) -> None:
        """Filter one value of the decimated square."""
        x = self._decimate()
        for k in range(FLICKER_BUTTERWORTH_SECTIONS):
            _, x = self._run_section(k, x)
        band, _ = self._run_section(BANDPASS_SECTION, self._normalise(x))
        band, low = self._run_section(LEAD_LAG_SECTION, self.lamp_gain * band)
        weighted = flush_all(low + self.lamp_zero_gain * band)
        change = self.smoothing_gain * (PINST_SCALE * weighted * weighted - self.pinst)
        self.pinst[:] = flush_all(self.pinst + change)

    def step(self, sample: np.ndarray) -> bool:
        """Take a sample of each channel. Returns whether `pinst` is to be read."""
        self.square_sum += sample * sample
        self.falling_sum += self.square_sum
        self.samples = (self.samples + 1) % self.decimation
        if self.samples:
            return False
        self._filter_step()
        if self.age_steps < SETTLING_HALF_SECONDS * self.half_second_steps:
            self.age_steps += 1
            return False
        self.steps = (self.steps + 1) % self.steps_per_pinst
        return not self.steps

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "channels decimation samples steps_per_pinst steps")
        yield from scalars(self, np.uint32, "half_second_steps age_steps")
        yield from scalars(self, F32, "adaptor_gain highpass_gain smoothing_gain")
        yield from scalars(self, F32, "lamp_gain lamp_zero_gain section")
        yield PADDING
        yield from by_channel(self, "channel")
