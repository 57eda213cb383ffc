"""Hardware in the loop: run a kernel on a board, and check that it computes the host's bits."""

from pyembedpq._lazy import lazy_names

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
