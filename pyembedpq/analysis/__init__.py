"""One pass over a recording's blocks, and what is made of it."""

from pyembedpq._lazy import lazy_names

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
