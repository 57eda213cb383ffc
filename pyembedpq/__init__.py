"""Power-quality estimators in C that give the same bits on a host and on a microcontroller."""

from pyembedpq import _aliases
from pyembedpq._lazy import lazy_names

_aliases.install()

__getattr__, __dir__, __all__ = lazy_names(__name__, __file__)
# A star import must not hide the standard library's `io`, or a user's own `errors` or `meter`.
__all__ = [name for name in __all__ if name not in ("errors", "io", "meter")]
