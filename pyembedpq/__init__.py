"""Power-quality estimators in C that give the same bits on a host and on a microcontroller."""

from pyembedpq._lazy import lazy_names

__version__ = "0.1.0"

__getattr__, __all__ = lazy_names(__name__, __file__)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
