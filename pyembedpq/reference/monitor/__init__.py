"""The twins of ``csrc/monitor``."""

from pyembedpq.reference.monitor.monitor import Monitor

__all__ = ["Monitor"]
