"""The compiled modules. Each is loaded on first use, so the twins run without them."""

from pyembedpq._lazy import lazy_names

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
