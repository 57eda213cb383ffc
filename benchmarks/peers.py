"""Builds the peers in C for this machine."""

import ctypes
import functools
import subprocess
import tempfile
from pathlib import Path

import numpy as np

EXACT_FLAGS = ("-ffp-contract=off",)
# A peer may fuse, reorder its sums and use the widest vectors.
FAST_FLAGS = ("-ffp-contract=fast", "-fno-math-errno", "-fassociative-math", "-fno-signed-zeros",
              "-fno-trapping-math", "-mprefer-vector-width=512")  # fmt: skip


@functools.cache
def _library(source: str, flags: tuple[str, ...]) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        made, path = Path(folder, "peers.so"), Path(__file__).with_name(source)
        command = ["cc", "-O3", "-march=native", *flags, "-shared", "-fPIC"]
        subprocess.run([*command, path, "-o", made, "-lm"], check=True)
        return ctypes.CDLL(str(made))


def call(
    name: str, *arguments: object, source: str = "peers.c", flags: tuple[str, ...] = EXACT_FLAGS
) -> None:
    """An int goes as size_t, a float as double, a NumPy float32 as float, an array as a pointer."""
    kinds = {int: ctypes.c_size_t, float: ctypes.c_double, np.float32: ctypes.c_float}
    _library(source, flags)[name](
        *(one.ctypes if isinstance(one, np.ndarray) else kinds[type(one)](one) for one in arguments)
    )
