"""The two forms that most kernels take: a harmonic estimator, and a frequency tracker."""

from typing import Any

from numpy.typing import ArrayLike

from pyembedpq._arguments import number
from pyembedpq.config import Config
from pyembedpq.kernels.kernel import Kernel, Output
from pyembedpq.kernels.layout import COMPLEX, FLOAT, UINT8
from pyembedpq.results import FrequencyResult, HarmonicResult


class Estimator(Kernel):
    _outputs = (
        Output("fitted", FLOAT, "channel"),
        Output("fundamental_rms", FLOAT, "channel"),
        Output("flags", UINT8, "channel"),
        Output("phasors", COMPLEX, "order", costly=True),
        Output("dc", FLOAT, "channel", costly=True),
    )

    def process(self, block: ArrayLike, *, phasors: bool = False) -> HarmonicResult:
        """Estimate a block of shape (n,) or (n, channels). The state carries over.

        With ``phasors=True`` the result also has every order's phasor, and the DC term.
        """
        return HarmonicResult(**self._process(block, ("phasors", "dc") if phasors else ()))

    def set_frequency(self, hz: float) -> None:
        """Build the model on this fundamental from now on.

        `HarmonicFilter` keeps it within 25 % of nominal, and the others within half and twice.
        """
        with self._lock:
            self._set_frequency(number("hz", hz, 0, 1e6))

    def _set_frequency(self, hz: float) -> None:
        raise NotImplementedError


class Tracker(Kernel):
    _outputs = (
        Output("frequency_hz", FLOAT, "sample"),
        Output("rocof_hz_s", FLOAT, "sample"),
        Output("flags", UINT8, "sample"),
    )

    def process(self, block: ArrayLike) -> FrequencyResult:
        """Track a block of shape (n,) or (n, channels). The state carries over."""
        return FrequencyResult(**self._process(block))


def signal_arguments(config: Config) -> dict[str, Any]:
    """These kernels have one nominal level. The lowest calls no live channel dead."""
    return {
        "rate": config.rate,
        "nominal_hz": config.nominal_hz,
        "orders": config.orders,
        "channels": config.channels,
        "nominal_rms": min(config._by_channel("nominal_rms")),
    }
