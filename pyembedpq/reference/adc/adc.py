"""The twin of ``pq_adc``: each count through a delay line, an all-pass filter and a lag."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.calibration import MAX_SKEW_ORDER, WORDS, Correction
from pyembedpq.kernels import adc
from pyembedpq.kernels.adc import ADC_MISSING
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.adc.adc_init import (
    CYCLE_SAMPLES_PER_ORDER,
    INTEGRAL_CYCLES,
    SETTLING_SAMPLES,
    delay_coefficients,
    lag_gains,
)
from pyembedpq.reference.base.maths import F32, ZERO, clamp, flush, nearest
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin

# Times the largest gain, and what the filters may add, this is still far under ADC_MISSING.
LARGEST_SAMPLE = F32(1e18)


class _Channel:
    """The filters of one channel. Histories have the latest value first."""

    slot = whole_delay = 0

    def __init__(self, one: Correction, order: int, fraction: F32, leak: F32, half_turns: F32):
        self.order, self.leak, self.bias = order, leak, flush(F32(one.bias))
        self.coefficient = np.zeros(MAX_SKEW_ORDER, F32)
        self.coefficient[:order] = delay_coefficients(order, fraction, half_turns)
        self.integral_gain, restoring = lag_gains(F32(one.lead_deg), leak, half_turns)
        self.gain, self.integral = F32(one.gain) * restoring, ZERO
        self.input, self.output = np.zeros((2, MAX_SKEW_ORDER + 1), F32)
        self.missing = 0  # a bit for each recent input
        self.settling_mask = (2**SETTLING_SAMPLES - 1) << order if fraction else 0

    def start(self, value: F32) -> None:
        """As if the first value had always been there."""
        if value == ADC_MISSING:
            self.missing = 2**32 - 1
        else:
            self.input[: self.order + 1] = self.output[: self.order + 1] = value

    def _stand_in(self) -> F32:
        """For a missing input: the wave's slope for one sample, and then its level."""
        latest, before = self.input[:2]
        if not self.order or self.missing & 1:
            return latest
        return clamp(flush(latest + (latest - before)), -LARGEST_SAMPLE, LARGEST_SAMPLE)

    def _delayed(self, value: F32) -> F32:
        order = self.order
        self.input[: order + 1] = [value, *self.input[:order]]
        self.output[1 : order + 1] = self.output[:order].copy()
        total = self.input[order]
        for k in range(1, order + 1):
            total += self.coefficient[k - 1] * (self.input[order - k] - self.output[k])
        self.output[0] = flush(total)
        return self.output[0]

    def corrected(self, value: F32) -> F32:
        is_missing, previous = bool(value == ADC_MISSING), self.output[0]
        value = self._stand_in() if is_missing else value
        self.missing = (self.missing << 1 | is_missing) % 2**32
        value = self._delayed(value)
        runs = self.missing & self.missing >> 1
        if runs & (self.settling_mask | 1 << self.order):
            return ADC_MISSING
        if self.integral_gain:
            self.integral = flush((self.integral - self.leak * self.integral) + (value + previous))
            value = flush(value + self.integral_gain * self.integral)
        return ADC_MISSING if self.missing >> self.order & 1 else self.gain * value

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "slot whole_delay missing settling_mask")
        yield from scalars(self, F32, "gain bias integral_gain integral coefficient input output")


class Adc(Twin, adc.Adc):
    """The twin of `pyembedpq.Adc`.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> calibration = pq.Calibration(voltages=[pq.Correction(gain=2)])
    >>> config = pq.Config(rate=800, calibration=calibration)
    >>> twin = pq.reference.Adc(config)
    >>> kernel = pq.Adc(config)
    >>> block = [[0.0], [0.5], [1.0]]
    >>> results = twin.process(block), kernel.process(block)
    >>> twin.snapshot() == kernel.snapshot()
    True
    """

    def _begin(self) -> None:
        calibration, rate = self.calibration, F32(self.config.rate)
        nominal_hz = F32(self.config.nominal_hz)
        self._channels, self._word = len(calibration.channels), WORDS.index(calibration.word)
        self._stride, self._shift = calibration._stride, calibration.shift
        self._mask, self._rail_margin = 2**calibration._bits - 1, calibration.rail_margin
        self._sign_bit = 2 ** (calibration._bits - 1) if self._sample_type.kind == "i" else 0
        skews = [flush(F32(skew_s)) * rate for skew_s in calibration._skews_s]
        wholes = [int(nearest(skew)) for skew in skews]
        fractions = [skew - nearest(skew) for skew in skews]
        most = max(int(rate / nominal_hz / CYCLE_SAMPLES_PER_ORDER), 1)
        self._order = min(calibration.skew_order, most) if any(fractions) else 0
        earliest, latest = min(0, *wholes), max(0, *wholes)
        self._latency, self._line_rows = self._order - earliest, 1 + latest - earliest
        self._line = np.zeros((self._line_rows, self._channels), F32)
        self._clipped = self._line_at = self._has_started = 0
        half_turns = F32(0.5) * nominal_hz / rate
        self._leak = 2 * half_turns / INTEGRAL_CYCLES
        self._each = []
        for c, one in enumerate(calibration.channels):
            channel = _Channel(one, self._order, fractions[c], self._leak, half_turns)
            channel.slot, channel.whole_delay = calibration._slots[c], wholes[c] - earliest
            self._each.append(channel)

    @property
    def latency(self) -> int:
        return self._latency

    def _read(self, channel: _Channel, frame: np.ndarray) -> tuple[F32, bool]:
        """A channel's count less its bias, and whether it is at a rail."""
        word = frame[channel.slot]
        if self._sample_type.kind == "f":
            return flush(word - channel.bias) if abs(word) <= LARGEST_SAMPLE else ADC_MISSING, False
        # With its sign bit turned over, a signed count runs from 0 to the mask too.
        level = (int(word) >> self._shift & self._mask) ^ self._sign_bit
        is_clipped = not self._rail_margin < level < self._mask - self._rail_margin
        return F32(level - self._sign_bit) - channel.bias, is_clipped

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        for row, frame in enumerate(samples):
            for c, channel in enumerate(self._each):
                value, out.clipped[row, c] = self._read(channel, frame)
                if not self._has_started:
                    self._line[:, c] = value
                    channel.start(value)
                self._line[self._line_at, c] = value
                delayed = self._line[self._line_at - channel.whole_delay, c]
                out.samples[row, c] = channel.corrected(delayed)
                self._clipped |= int(out.clipped[row, c]) << c
            self._has_started, self._line_at = 1, (self._line_at + 1) % self._line_rows

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "_channels _word _stride _shift _mask _sign_bit")
        yield from scalars(self, np.uint32, "_rail_margin _clipped _order _latency _line_rows")
        yield from scalars(self, np.uint32, "_line_at _has_started")
        yield from scalars(self, F32, "_leak")
        for c, channel in enumerate(self._each):
            yield from nested(f"channel[{c}]", channel.fields())
        yield "line", self._line
