"""``pq_model``: the signal model of the harmonic filter, the frequency tracker and the monitor."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from pyembedpq._arguments import MAX_ORDERS, check_keywords
from pyembedpq.config import Config, Model
from pyembedpq.kernels.estimator import signal_arguments
from pyembedpq.kernels.layout import FLOAT, UINT32, layout, pack

MODEL = layout(
    "pq_model",
    rate_hz=FLOAT,
    nominal_hz=FLOAT,
    start_hz=FLOAT,
    settle=UINT32,
    dc=UINT32,
    dc_decay_per_s=FLOAT,
    noise_pu=FLOAT,
    memory_cycles=FLOAT,
    order_count=UINT32,
    orders=(FLOAT, MAX_ORDERS),
    process_pu=(FLOAT, 2 * MAX_ORDERS),
    initial_pu=(FLOAT, 2 * MAX_ORDERS),
    initial_deviation_pu=(FLOAT, 2 * MAX_ORDERS),
    dc_process_pu=(FLOAT, 2),
)
LEAST_DEVIATION_PU = 1e-12  # in the C, 0 stands for the default

_FIELDS = [field.name for field in dataclasses.fields(Model)]


def model_for(kernel: object, rate: float, nominal_hz: float, **fields: Any) -> Model:
    """The model from a kernel's keywords."""
    check_keywords(type(kernel).__name__, fields, _FIELDS)
    return Model(rate, nominal_hz, **fields)


def model_arguments(config: Config) -> dict[str, Any]:
    """The monitor's settings, as arguments for one of its estimators alone."""
    return {name: getattr(config, name) for name in _FIELDS} | signal_arguments(config)


def pack_model(model: Model) -> np.ndarray:
    deviations = model.initial_deviation_pu
    if isinstance(deviations, Sequence):
        deviations = [max(deviation, LEAST_DEVIATION_PU) for deviation in deviations]
    return pack(
        MODEL,
        rate_hz=model.rate,
        nominal_hz=model.nominal_hz,
        start_hz=model.start_hz,
        settle=model.settle,
        dc=model.dc,
        dc_decay_per_s=model.dc_decay_per_s,
        noise_pu=model.noise_pu,
        memory_cycles=model.memory_cycles if model.process_pu is None else 0,
        order_count=len(model._orders),
        orders=model._orders,
        process_pu=model.process_pu,
        initial_pu=model.initial_pu,
        initial_deviation_pu=deviations,
        dc_process_pu=model.dc_process_pu,
    )


def model_operations(model: Model, channels: int) -> int:
    """A rough count for one row of samples."""
    states = 2 * (len(model._orders) + model.dc)
    return 1000 + 4 * states * channels + (0 if model.settle else states**3)
