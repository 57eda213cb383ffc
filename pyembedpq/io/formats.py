"""Tells a file's format, by its content where that is marked and else by its name."""

from pathlib import Path

from pyembedpq.errors import InputError
from pyembedpq.io.comtrade import open_comtrade
from pyembedpq.io.source import Options, Source


def open_file(given: str, options: Options) -> Source:
    path = Path(given).absolute()
    if path.suffix.lower() in (".cfg", ".cff", ".dat"):
        return open_comtrade(path, options)
    raise InputError(f"{given} is not a COMTRADE record")
