"""Builds the peers in C for this machine."""

import ctypes
import functools
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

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


def bind(
    name: str, *arguments: object, source: str = "peers.c", flags: tuple[str, ...] = EXACT_FLAGS
) -> Callable[[], object]:
    """A call with its arguments converted now, since that takes as long as a short loop does.

    An int goes as size_t, a float as double, a NumPy float32 as float, an array as a pointer.
    """
    kinds: dict[type, Callable[[Any], object]] = {
        int: ctypes.c_size_t,
        float: ctypes.c_double,
        np.float32: ctypes.c_float,
        np.ndarray: lambda array: array.ctypes.data_as(ctypes.c_void_p),  # which keeps it alive
    }
    converted = (kinds[type(one)](one) for one in arguments)
    return functools.partial(_library(source, flags)[name], *converted)


def call(name: str, *arguments: object) -> None:
    bind(name, *arguments)()
