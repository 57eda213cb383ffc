"""A float32 twin of each C kernel, in plain Python and NumPy: slow, readable, and bit-exact."""

from pyembedpq._lazy import lazy_names

__getattr__, __all__ = lazy_names(__name__, __file__)
