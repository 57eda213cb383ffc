"""The streaming wavelet filter bank and its inverse: ``pq_wavelet`` and ``pq_synthesis``."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq import _core
from pyembedpq._arguments import as_block, number, whole
from pyembedpq.config import Config
from pyembedpq.errors import ConfigError, InputError
from pyembedpq.kernels.kernel import Kernel, Output, zeroed_memory
from pyembedpq.kernels.layout import FLOAT, UINT32, layout, pack
from pyembedpq.kernels.registry import preset
from pyembedpq.results import WaveletResult

MAX_LEVELS = 12
MAX_TAPS = 128
# A little under the C's, so that rounding to float32 cannot make it refuse what passes here.
_ORTHONORMAL_TOLERANCE, _DC_GAIN_TOLERANCE = 9e-5, 9e-4
DB4 = (
    *(-0.0105974018, 0.0328830117, 0.0308413818, -0.187034812),
    *(-0.0279837694, 0.630880768, 0.714846571, 0.230377813),
)
BANK = layout("pq_wavelet_config", levels=UINT32, taps=UINT32, low=(FLOAT, MAX_TAPS))
DETAILS = tuple(f"details[{level}]" for level in range(MAX_LEVELS))


def check_taps(taps: Sequence[float]) -> np.ndarray:
    if isinstance(taps, str) or np.ndim(taps) != 1:
        raise ConfigError(f"taps must be a list of filter coefficients, not {taps!r}")
    low = np.array([number("a tap", tap, -2, 2) for tap in taps])
    if len(low) % 2 or not 2 <= len(low) <= MAX_TAPS:
        raise ConfigError(f"the filter has {len(low)} taps; give an even number up to {MAX_TAPS}")
    overlaps = np.correlate(low, low, "full")[len(low) - 1 :: 2]
    overlaps[0] -= 1
    gain_error = abs(low.sum() - np.sqrt(2))
    if np.abs(overlaps).max() > _ORTHONORMAL_TOLERANCE or gain_error > _DC_GAIN_TOLERANCE:
        raise ConfigError(
            "the taps are not an orthogonal wavelet's decomposition low-pass filter; give one such"
            ' as pywt.Wavelet("sym8").dec_lo'
        )
    return low.astype(np.float32)


def pack_bank(levels: int, low: np.ndarray) -> np.ndarray:
    return pack(BANK, levels=levels, taps=len(low), low=low)


def synthesis_delay(levels: int, taps: int) -> int:
    """``PQ_SYNTHESIS_DELAY``."""
    return (taps - 1) * (2**levels - 1)


class WaveletBank(Kernel):
    """Splits one channel into octave bands with the db4 wavelet, and puts it together again.

    The coefficients are those of ``pywt.wavedec(x, "db4", mode="zero")``, as they become known.

    Parameters
    ----------
    levels : int
        How many times the band is split in two.
    taps : sequence of float, optional
        Another orthogonal wavelet's decomposition low-pass filter, of up to 128 taps.

    Examples
    --------
    >>> import numpy as np
    >>> import pyembedpq as pq
    >>> samples = pq.signals.waveform(3200, 0.1)
    >>> bank = pq.WaveletBank(levels=3)
    >>> coefficients = bank.process(samples)
    >>> [len(detail) for detail in coefficients.details], len(coefficients.approximation)
    ([160, 80, 40], 40)
    >>> rebuilt, delay = bank.reconstruct(coefficients), bank.reconstruction_delay
    >>> delay, np.allclose(rebuilt[delay:], samples[:-delay], atol=1e-5)
    (49, True)
    """

    _adapter_name = "wavelet"
    _outputs = tuple(Output(name, FLOAT, "record") for name in ("approximation", *DETAILS))

    def __init__(self, levels: int = 4, *, taps: Sequence[float] = DB4) -> None:
        self.levels = whole("levels", levels, 1, MAX_LEVELS)
        self._low = check_taps(taps)
        self._start(pack_bank(self.levels, self._low))

    def process(self, block: ArrayLike) -> WaveletResult:
        """Decompose a block of shape (n,). The state carries over; a bad sample counts as zero."""
        samples, _ = as_block(block, 1)
        bands = self._process(samples)
        details = tuple(bands[name] for name in DETAILS[: self.levels])
        return WaveletResult(bands["approximation"], details, len(samples))

    def reconstruct(self, coefficients: WaveletResult, *, details: bool = True) -> np.ndarray:
        """Turn each result of `process` back into samples, `reconstruction_delay` samples late.

        Without `details`, that is the band below ``rate / 2**(levels + 1)``.
        """
        with self._lock:
            return self._synthesise(coefficients, details)

    @property
    def reconstruction_delay(self) -> int:
        """How many samples late `reconstruct` gives the input back, at every frequency."""
        return synthesis_delay(self.levels, len(self._low))

    def _response(self, hz: float, rate: float) -> tuple[np.ndarray, np.ndarray]:
        spacing, index = 2 ** np.arange(self.levels), np.arange(len(self._low))
        terms = self._low * np.exp(-2j * np.pi * hz / rate * np.outer(spacing, index))
        return terms.sum(axis=1), spacing * (terms @ index)

    def gain(self, hz: float, rate: float) -> float:
        """The approximation's gain at `hz`, relative to its gain at DC of ``2**(levels / 2)``."""
        return float(np.prod(np.abs(self._response(hz, rate)[0]) / np.sqrt(2)))

    def delay(self, hz: float, rate: float) -> float:
        """The approximation's group delay at `hz`, in seconds."""
        response, moment = self._response(hz, rate)
        return float((moment / response).real.sum() / rate)

    def _bands(self, given: WaveletResult, phase: int, details: bool) -> list[np.ndarray | None]:
        """The details and then the approximation, checked against the stream's position."""
        counts = [(phase % (2 << j) + given.samples) >> (j + 1) for j in range(self.levels)]
        bands = [as_block(band, 1)[0][:, 0] for band in (*given.details, given.approximation)]
        if [len(band) for band in bands] != [*counts, counts[-1]]:
            raise InputError(
                "these coefficients do not follow those reconstructed so far;"
                " pass every result of process() to reconstruct(), in order"
            )
        return list(bands) if details else [*[None] * self.levels, bands[-1]]

    def _begin(self) -> None:
        super()._begin()
        self._inverse_memory = zeroed_memory(_core.wavelet.synthesis_bytes(self._config))
        _core.wavelet.synthesis_init(self._inverse_memory, self._config)

    def _operations(self) -> int:
        return len(self._low)

    def _synthesise(self, coefficients: WaveletResult, details: bool) -> np.ndarray:
        phase = _core.wavelet.synthesis_phase(self._inverse_memory)
        bands = self._bands(coefficients, phase, details)
        samples = np.empty(coefficients.samples, FLOAT)
        _core.wavelet.synthesis_process(self._inverse_memory, bands, samples)
        return samples


@preset("wavelet")
def _for_config(config: Config) -> WaveletBank:
    return WaveletBank()
