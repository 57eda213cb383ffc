"""The twin of ``pq_denoise``: threshold the details between a filter bank and its inverse."""

from collections.abc import Iterator

import numpy as np

from pyembedpq.kernels import denoise
from pyembedpq.kernels.kernel import Arrays
from pyembedpq.reference.base.maths import F32, ZERO, flush, maximum, minimum
from pyembedpq.reference.base.state import Field, nested, scalars
from pyembedpq.reference.base.twin import Twin
from pyembedpq.reference.wavelet.wavelet import Bank, Synthesis
from pyembedpq.results import Flag

_LEARNING, _MEMORY = 16, 128
_DEVIATION_PER_MEAN = F32(1.25331414)


class WaveletDenoiser(Twin, denoise.WaveletDenoiser):
    """`pyembedpq.WaveletDenoiser` in NumPy."""

    def _begin(self) -> None:
        config = np.frombuffer(self._config, denoise.CONFIG)[0]
        self.noise, self.threshold = flush(config["noise"]), flush(config["threshold"])
        self.soft, self.edge_ratio = config["soft"], config["edge_ratio"]
        self.last_sample, self.deaf = ZERO, 0
        self.seen, self.deviation = [0] * 12, np.zeros(12, F32)
        self.bank, self.inverse = Bank(self.levels, self._low), Synthesis(self.levels, self._low)

    def _stands_out(self, level: int, size: F32) -> bool:
        """Learn a level's deviation from the mean size of its details, edges clipped."""
        taps, deviation = self.bank.taps, self.deviation[level]
        learnt = self.seen[level] >= taps + _LEARNING
        self.seen[level] = min(self.seen[level] + 1, taps + _MEMORY)
        if self.seen[level] <= taps:
            return False
        limit = self.edge_ratio * maximum(deviation, 1e-4 * abs(self.last_sample))
        shown = _DEVIATION_PER_MEAN * (minimum(size, limit) if learnt else size)
        self.deviation[level] = flush(
            deviation + (shown - deviation) / F32(self.seen[level] - taps)
        )
        return learnt and bool(size > limit)

    def _shrunk(self, detail: F32) -> F32:
        limit = self.threshold * (self.noise or self.deviation[0])
        if abs(detail) <= limit:
            return ZERO
        return flush(detail - np.copysign(limit, detail)) if self.soft else detail

    def _run(self, samples: np.ndarray, out: Arrays) -> None:
        for row, sample in enumerate(samples[:, 0]):
            flags, kept = 0, [ZERO] * self.levels
            if abs(sample) <= 1e18:
                self.last_sample = flush(sample)
            else:
                flags = Flag.BAD_SAMPLE
            self.deaf = max(self.deaf - 1, 0)
            for level in range(self.bank.step(self.last_sample)):
                detail = self.bank.details[level]
                if self._stands_out(level, abs(detail)) and not self.deaf:
                    flags, self.deaf = flags | Flag.CHANGE, self.delay + 1
                kept[level] = self._shrunk(detail)
            settling = self.seen[self.levels - 1] < self.bank.taps + _LEARNING
            bands = [iter([value]) for value in (*kept, self.bank.approximation)]
            out.denoised[row] = self.inverse.step(bands)
            out.flags[row] = flags | Flag.SETTLING * settling

    def fields(self) -> Iterator[Field]:
        yield from scalars(self, F32, "noise threshold edge_ratio")
        yield from scalars(self, np.uint32, "soft")
        yield from scalars(self, F32, "last_sample")
        yield from scalars(self, np.uint32, "deaf seen")
        yield "deviation", self.deviation
        yield from nested("bank", self.bank.fields())
        yield from nested("inverse", self.inverse.fields())
