"""Builds peers.c for this machine."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np


@functools.cache
def _library() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        made, source = Path(folder, "peers.so"), Path(__file__).with_suffix(".c")
        flags = ["-O3", "-march=native", "-ffp-contract=off", "-shared", "-fPIC"]
        subprocess.run(["cc", *flags, source, "-o", made, "-lm"], check=True)
        return ctypes.CDLL(str(made))


def call(name: str, *arguments: object) -> None:
    """An int goes as size_t, a float as double, a NumPy float32 as float, an array as a pointer."""
    kinds = {int: ctypes.c_size_t, float: ctypes.c_double, np.float32: ctypes.c_float}
    _library()[name](
        *(one.ctypes if isinstance(one, np.ndarray) else kinds[type(one)](one) for one in arguments)
    )
