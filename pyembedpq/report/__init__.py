"""Results to look at: as tables and charts, in the terminal, one HTML page or matplotlib."""

from pyembedpq._lazy import lazy_names

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
