"""The standards' test points, run on the host or on a board."""

from pyembedpq._lazy import lazy_names

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
