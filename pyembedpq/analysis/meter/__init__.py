"""The standard measurements: IEC 61000-4-30, -4-7 and -4-15, and P-class phasors."""

from pyembedpq._lazy import lazy_names

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
