"""The twins of ``pq_wavelet`` and ``pq_synthesis``: Mallat's filter bank, a sample at a time."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import wavelet
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.kernels.wavelet import DB4
from pyembedpq.reference.base.maths import F32, ZERO, flush, flush_all, total
from pyembedpq.reference.base.state import Field, aligned, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.results import WaveletResult


def _usable(values: np.ndarray, largest: float) -> np.ndarray:
    return flush_all(np.where(np.abs(values) <= largest, values, ZERO))


class Bank:
    """Filter with a low-pass and its mirror, keep every second output, repeat on the low band."""

    def __init__(self, levels: int, low: np.ndarray) -> None:
        self.levels, self.taps, self.phase = levels, len(low), 0
        self.low = flush_all(low)
        self.high = self.low[::-1] * np.resize(np.array([-1, 1], F32), self.taps)
        self.windows = np.zeros((levels, self.taps), F32)  # newest sample first
        self.details = np.zeros(levels, F32)
        self.approximation = ZERO

    def step(self, sample: F32) -> int:
        """Returns how many levels gave a coefficient."""
        phase, self.phase = self.phase, (self.phase + 1) % 2**self.levels
        for level, window in enumerate(self.windows):
            if not phase >> level & 1:
                window[1] = sample
                return level
            window[0] = sample
            sample = flush(total((self.low * window)[::-1]))
            self.details[level] = flush(total((self.high * window)[::-1]))
            window[2:] = window[:-2].copy()
        self.approximation = sample
        return self.levels

    def fields(self) -> Iterator[Field]:
        header = scalars(self, np.uint32, "levels taps phase")
        windows = ("windows", np.column_stack([self.windows, self.details]))
        return aligned([*header, *scalars(self, F32, "approximation low high"), windows])


class RunBank:
    """The tracker's db4 bank, which takes ``2**levels`` samples at a time."""

    def __init__(self, levels: int) -> None:
        self.run, self.details = np.zeros((2, 2**levels), F32)  # the details finest level first
        self.history = np.zeros((levels, 6), F32)

    def decimate(self) -> F32:
        """Turn the run into its details and one approximation."""
        low, size = np.array(DB4, F32), len(self.run)
        high = low[::-1] * np.resize(np.array([-1, 1], F32), 8)
        for level, history in enumerate(self.history):
            count = size >> level
            samples = np.concatenate([history, self.run[:count]])
            windows = np.lib.stride_tricks.sliding_window_view(samples, 8)[::2]
            smooth, details = (np.add.accumulate(windows * h[::-1], 1)[:, -1] for h in (low, high))
            self.run[: count // 2], self.details[size - count : size - count // 2] = smooth, details
            history[:] = samples[-6:]
        return self.run[0]

    def fields(self) -> Iterator[Field]:
        return scalars(self, F32, "run details history")


class Synthesis:
    """Put a zero between coefficients, filter with the reversed filters, and add the two bands."""

    def __init__(self, levels: int, low: np.ndarray) -> None:
        self.levels, self.taps, self.phase = levels, len(low), 0
        self.low = flush_all(low)
        self.cursor = np.zeros(12, np.uint32)
        self.pairs = np.zeros((levels, self.taps // 2, 2), F32)  # approximation, detail
        # A detail waits for as long as the deeper levels delay its approximation.
        self.rings = [
            np.zeros((self.taps - 1) * (2 ** (levels - 1 - level) - 1) + 1, F32)
            for level in range(levels)
        ]

    def step(self, bands: list[Iterator[F32]]) -> F32:
        """`bands` has each level's details, and then the approximation."""
        fresh = (~self.phase & (self.phase + 1)).bit_length() - 1
        value = next(bands[-1], ZERO) if fresh == self.levels else ZERO
        for level in reversed(range(min(fresh + 1, self.levels))):
            pairs, ring, low = self.pairs[level], self.rings[level], self.low
            if level < fresh:
                ring[self.cursor[level]] = next(bands[level], ZERO)
                self.cursor[level] = (self.cursor[level] + 1) % len(ring)
                pairs[:] = np.vstack([[value, ring[self.cursor[level]]], pairs[:-1]])
                value = flush(total(low[::-2] * pairs[:, 0] + low[::2] * pairs[:, 1]))
            else:
                value = flush(total(low[-2::-2] * pairs[:, 0] - low[1::2] * pairs[:, 1]))
        self.phase = (self.phase + 1) % 2**self.levels
        return value

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, np.uint32, "levels taps phase cursor")
        yield "low", self.low
        for level in reversed(range(self.levels)):
            yield f"pairs[{level}]", self.pairs[level]
            yield f"ring[{level}]", self.rings[level]


class WaveletBank(Twin, wavelet.WaveletBank):
    """The twin of `pyembedpq.WaveletBank`."""

    def _begin(self) -> None:
        self._bank = Bank(self.levels, self._low)
        self._inverse = Synthesis(self.levels, self._low)

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        bands: list[list[F32]] = [[] for _ in range(self.levels + 1)]
        for sample in _usable(samples[:, 0], 1e18):
            fresh = self._bank.step(sample)
            for level in range(fresh):
                bands[level].append(self._bank.details[level])
            if fresh == self.levels:
                bands[-1].append(self._bank.approximation)
        *details, out.approximation = (np.array(band, F32) for band in bands)
        vars(out).update(zip(wavelet.DETAILS, details, strict=False))

    def _synthesise(self, coefficients: WaveletResult, details: bool) -> np.ndarray:
        given = self._bands(coefficients, self._inverse.phase, details)
        bands = [iter(() if band is None else _usable(band, 1e24)) for band in given]
        return np.array([self._inverse.step(bands) for _ in range(coefficients.samples)], F32)

    def fields(self) -> Iterator[Field]:
        return self._bank.fields()
