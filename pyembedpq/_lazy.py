"""Imports a package's public names on first use, which keeps the command line quick to start."""

import ast
import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

from pyembedpq._aliases import ALIASES


def lazy_names(
    package: str, file: str
) -> tuple[Callable[[str], Any], Callable[[], list[str]], list[str]]:
    """A package's ``__getattr__``, ``__dir__`` and ``__all__``, from its ``__init__.pyi``.

    Its modules are found by name too, whether the stub lists them or not.
    """
    stub = ast.parse(Path(file).with_suffix(".pyi").read_bytes())
    homes = {
        alias.asname or alias.name: ("." * line.level + (line.module or ""), alias.name)
        for line in stub.body
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }

    def find(name: str) -> Any:
        home, known_as = homes.get(name, (".", name))
        if home != "." and f"{package}.{name}" not in ALIASES:
            found = getattr(importlib.import_module(home, package), known_as)
        elif name.isidentifier() and importlib.util.find_spec(f"{package}.{name}"):
            found = importlib.import_module(f"{package}.{name}")
        else:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        setattr(sys.modules[package], name, found)
        return found

    def listed() -> list[str]:
        return sorted(homes)

    return find, listed, sorted(name for name in homes if not name.startswith("_"))
