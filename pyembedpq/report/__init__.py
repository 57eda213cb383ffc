"""An analysis to look at: one HTML page, or matplotlib figures."""

from pyembedpq._lazy import lazy_names

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
