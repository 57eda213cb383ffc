"""Power-quality estimators in C that give the same bits on a host and on a microcontroller."""

from pyembedpq import _aliases
from pyembedpq._lazy import lazy_names

_aliases.install()

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
