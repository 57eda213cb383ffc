"""``pq_phasors``: the signal model of the ensemble filter, least squares, the DFT and others."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from pyembedpq import _core
from pyembedpq._arguments import MAX_ORDERS, check_nominal_rms, check_orders, check_rate, whole
from pyembedpq.kernels.estimator import Estimator
from pyembedpq.kernels.layout import FLOAT, UINT32, layout, pack

MAX_CHANNELS = 1024
PHASOR_MODEL = layout(
    "pq_phasors_config",
    rate_hz=FLOAT,
    nominal_hz=FLOAT,
    nominal_rms=FLOAT,
    channels=UINT32,
    order_count=UINT32,
    orders=(FLOAT, MAX_ORDERS),
)


class PhasorModel(NamedTuple):
    rate_hz: float
    nominal_hz: float
    nominal_rms: float
    channels: int
    orders: tuple[float, ...]

    @property
    def cycle_samples(self) -> float:
        return self.rate_hz / self.nominal_hz

    def pack(self) -> np.ndarray:
        return pack(PHASOR_MODEL, **self._asdict(), order_count=len(self.orders))


def phasor_model(
    rate: float,
    nominal_hz: float,
    orders: Iterable[float] | None,
    channels: int,
    nominal_rms: float,
    most_channels: int = MAX_CHANNELS,
) -> PhasorModel:
    rate, nominal_hz = check_rate(rate, nominal_hz)
    return PhasorModel(
        rate,
        nominal_hz,
        check_nominal_rms(nominal_rms),
        whole("channels", channels, 1, most_channels),
        check_orders(orders, rate, nominal_hz),
    )


class PhasorEstimator(Estimator):
    """The estimators that hold a ``pq_phasors``. They differ in how they weigh the samples."""

    _model: PhasorModel

    @property
    def orders(self) -> tuple[float, ...]:
        """The orders along the last axis of `phasors`: the fundamental first."""
        return self._model.orders

    @property
    def frequency_hz(self) -> float:
        """How fast the estimated fundamental turned over the last whole cycle."""
        with self._lock:
            return _core.kalman.phasors_frequency(self._adapter_name, self._memory)

    def _set_frequency(self, hz: float) -> None:
        _core.kalman.phasors_set_frequency(self._adapter_name, self._memory, hz)
