"""A float32 twin of each C kernel, in plain Python and NumPy: slow, readable, and bit-exact.

A twin has its kernel's name: ``pyembedpq.reference.Monitor`` is that of ``pyembedpq.Monitor``.
"""

import importlib
import pkgutil
from typing import Any

from pyembedpq._aliases import ALIASES


def _twins() -> dict[str, Any]:
    from pyembedpq.reference.base.twin import TWINS

    for module in pkgutil.walk_packages(__path__, f"{__name__}."):
        importlib.import_module(module.name)
    return TWINS


def __dir__() -> list[str]:
    return sorted([*_twins(), "baselines"])


def __getattr__(name: str) -> Any:
    if name == "__all__":
        return __dir__()
    if f"{__name__}.{name}" in ALIASES:
        return importlib.import_module(f"{__name__}.{name}")
    if not name.startswith("_") and name in (found := _twins() | globals()):
        return found[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
