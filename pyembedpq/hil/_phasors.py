"""What the adapters of the kernels built on ``pq_phasors`` share."""

from collections.abc import Callable
from typing import Any, cast

from pyembedpq._kernel import Kernel
from pyembedpq.config import Config
from pyembedpq.hil.adapter import Output
from pyembedpq.methods import METHODS, frequency_tracker, harmonic_estimator

ESTIMATOR_OUTPUTS = (
    Output("fitted", "<f4", "channel"),
    Output("fundamental_rms", "<f4", "channel"),
    Output("flags", "u1", "channel"),
    Output("phasors", "<c8", "order"),
    Output("dc", "<f4", "channel"),
)
TRACKER_OUTPUTS = (
    Output("frequency_hz", "<f4", "sample"),
    Output("rocof_hz_s", "<f4", "sample"),
    Output("flags", "u1", "sample"),
)


def presets(*names: str) -> dict[str, Callable[[Config], Kernel]]:
    """The kernels that ``--method`` and ``--tracker`` give for these names."""

    def preset(name: str) -> Callable[[Config], Kernel]:
        make = harmonic_estimator if name in METHODS else frequency_tracker
        return lambda config: cast(Kernel, make(name, config))

    return {name: preset(name) for name in names}


def signal_of(kernel: Any) -> dict[str, Any]:
    return kernel._model._asdict()
