"""Arguments and results of the wavelet denoiser, shared with its twin."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._arguments import as_block, number, switch, whole
from pyembedpq._front.wavelet import DB4, MAX_TAPS, _check_taps


@dataclass(frozen=True, eq=False)
class DenoiseResult:
    """One block through the denoiser. Each array has shape (n,).

    Attributes
    ----------
    denoised : float32 array
        The waveform, `delay` samples late.
    flags : uint8 array
        `Flag` bits, not delayed. `Flag.CHANGE` marks the sample at which an edge showed.
    """

    denoised: np.ndarray
    flags: np.ndarray


class DenoiseFront:
    def __init__(
        self,
        levels: int = 4,
        *,
        taps: Sequence[float] = DB4,
        noise_rms: float | None = None,
        threshold: float = 3.5,
        soft: bool = False,
        edge_ratio: float = 6.0,
    ) -> None:
        self.levels = whole("levels", levels, 1, 12)
        self._low = _check_taps(taps)
        self._settings = (
            0.0 if noise_rms is None else number("noise_rms", noise_rms, 1e-15, 1e18),
            number("threshold", threshold, 0, 100),
            switch("soft", soft),
            number("edge_ratio", edge_ratio, 1, 100),
        )
        self._begin(
            struct.pack("<2I", self.levels, len(self._low))
            + self._low.tobytes().ljust(4 * MAX_TAPS, b"\0")
            + struct.pack("<2fIf", *self._settings)
        )

    def _begin(self, config: bytes) -> None:
        raise NotImplementedError

    def _run(self, samples: np.ndarray, out: DenoiseResult) -> None:
        raise NotImplementedError

    @property
    def delay(self) -> int:
        """Of the denoised waveform, in samples."""
        return (len(self._low) - 1) * (2**self.levels - 1)

    def process(self, block: ArrayLike) -> DenoiseResult:
        """Denoise a block of shape (n,). The state carries over."""
        samples = as_block(block, 1)[0][:, 0]
        out = DenoiseResult(np.empty_like(samples), np.empty(len(samples), np.uint8))
        self._run(samples, out)
        return out
