"""The twins of ``csrc/frequency``."""

from pyembedpq.reference.frequency.frequency import FrequencyTracker

__all__ = ["FrequencyTracker"]
