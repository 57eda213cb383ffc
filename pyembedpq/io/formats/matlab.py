"""MATLAB files up to version 7, which SciPy loads whole."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io import arrays
from pyembedpq.io.arrays import MAX_LOADED_BYTES
from pyembedpq.io.source import Options, Source


def _flattened(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Numbers as arrays, with the fields of structures under dotted names."""
    for label, value in variables.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{label}.")
        elif not label.startswith("__") and isinstance(value, int | float | np.ndarray):
            yield prefix + label, np.atleast_1d(value)


def open_mat(path: Path, options: Options) -> Source:
    from scipy.io import loadmat, whosmat

    try:
        with warnings.catch_warnings(action="ignore"):
            claimed = sum(8 * math.prod(shape) for _, shape, _ in whosmat(path, appendmat=False))
            if claimed > MAX_LOADED_BYTES:
                raise InputError(
                    f"{path.name} claims {claimed} bytes, and a MATLAB file is loaded whole, up to"
                    f" {MAX_LOADED_BYTES}; save it as WAV or .npy"
                )
            variables = loadmat(path, appendmat=False, simplify_cells=True)
    except InputError:
        raise
    except NotImplementedError:
        raise InputError(f"{path.name} is a version 7.3 file; save it with -v7") from None
    except Exception as cause:  # SciPy has no one error for a bad file
        raise InputError(f"{path.name} is not a readable MATLAB file ({cause})") from None
    parts = arrays.numeric_vectors(dict(_flattened(variables)), path.name)
    return arrays.open_vectors(parts, options, path.name)
