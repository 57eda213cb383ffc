"""A whole recording through the monitor, summed up."""

from pyembedpq.analysis.opening import prepare
from pyembedpq.analysis.result import Analysis
from pyembedpq.analysis.run import analyze

__all__ = ["Analysis", "analyze", "prepare"]
