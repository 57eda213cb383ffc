"""The twin of ``pq_meter``: one module for each of its parts."""

from pyembedpq.reference.meter.meter import Meter

__all__ = ["Meter"]
