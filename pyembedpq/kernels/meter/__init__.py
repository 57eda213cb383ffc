"""The meter: its class, the records that the C sends, and the results made of them."""

from pyembedpq.kernels.meter.kernel import Meter

__all__ = ["Meter"]
