from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._arguments import aligned, as_block, number, switch, whole
from pyembedpq.config import Model
from pyembedpq.results import HarmonicResult


class HarmonicFront:
    def __init__(
        self,
        rate: float,
        nominal_hz: float = 50.0,
        orders: Sequence[float] | None = None,
        channels: int = 1,
        settle: bool = True,
        *,
        nominal_rms: float = 1.0,
        reopen_all: bool = True,
        **model: Any,
    ) -> None:
        self._model = Model(rate, nominal_hz, orders=orders, settle=settle, **model)
        self.orders = self._model._orders
        self.channels = whole("channels", channels, 1, 4096)
        self._nominal_rms = number("nominal_rms", nominal_rms, 1e-12, 1e12)
        self._reopen_all = switch("reopen_all", reopen_all) and settle
        self._begin()

    def _begin(self) -> None:
        raise NotImplementedError

    def _run(self, samples: np.ndarray, out: HarmonicResult) -> None:
        raise NotImplementedError

    def _set_frequency(self, hz: float) -> None:
        raise NotImplementedError

    def _gain_and_factor(self) -> tuple[np.ndarray, np.ndarray]:
        raise NotImplementedError

    def process(self, block: ArrayLike, *, phasors: bool = False) -> HarmonicResult:
        """Filter a block of shape (n,) or (n, channels). The state carries over.

        With `phasors`, the result also has every order's phasor, and the DC term.
        """
        samples, shape = as_block(block, self.channels)
        result = HarmonicResult(
            fitted=aligned(shape, np.float32),
            fundamental_rms=aligned(shape, np.float32),
            flags=np.empty(shape, np.uint8),
            phasors=np.empty((*shape, len(self.orders)), np.complex64) if phasors else None,
            dc=np.empty(shape, np.float32) if phasors else None,
        )
        self._run(samples, result)
        return result

    def set_frequency(self, hz: float) -> None:
        """Turn the phasors at this fundamental frequency, within 25 % of the nominal one."""
        self._set_frequency(number("hz", hz, 0, 1e6))

    @property
    def gain(self) -> np.ndarray:
        """The latest Kalman gain: two states an order, then the DC level and slope."""
        return self._gain_and_factor()[0]

    @property
    def covariance(self) -> np.ndarray:
        """The states' covariance, per unit, after the latest step of the recursion."""
        factor = self._gain_and_factor()[1].astype(np.float64)
        return factor.T @ factor
