from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq._arguments import as_block, number, whole
from pyembedpq.config import MAX_PHASES, Model
from pyembedpq.results import FrequencyResult


class FrequencyFront:
    def __init__(
        self,
        rate: float,
        nominal_hz: float = 50.0,
        channels: int = 1,
        *,
        nominal_rms: float | None = None,
        **model: Any,
    ) -> None:
        self._model = Model(rate, nominal_hz, **model)
        self.channels = whole("channels", channels, 1, MAX_PHASES)
        if nominal_rms is None:  # any scale may come, so only silence is surely dead
            self._nominal_rms, self._dead_pu = 1.0, 1e-6
        else:
            self._nominal_rms, self._dead_pu = number("nominal_rms", nominal_rms, 1e-12, 1e12), 0.05
        self._begin()

    def _begin(self) -> None:
        raise NotImplementedError

    def _run(self, samples: np.ndarray, out: FrequencyResult) -> None:
        raise NotImplementedError

    def process(self, block: ArrayLike) -> FrequencyResult:
        """Track a block of shape (n,) or (n, channels). The state carries over."""
        samples, _ = as_block(block, self.channels)
        rows = len(samples)
        result = FrequencyResult(
            np.empty(rows, np.float32), np.empty(rows, np.float32), np.empty(rows, np.uint8)
        )
        self._run(samples, result)
        return result
