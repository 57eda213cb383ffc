"""Writes the monitor's outputs, a row for each sample, to .npz or .csv in bounded memory."""

import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager
from pathlib import Path

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.csv_writer import csv_file
from pyembedpq.io.files import FileName, replacing
from pyembedpq.io.table import Field

TRACE_VERSION = 1
COMMON = {"time_s": "<f8", "frequency_hz": "<f4", "rocof_hz_s": "<f4"}
BY_CHANNEL = {
    "fundamental_rms": "<f4",
    "phase_rad": "<f4",
    "fitted": "<f4",
    "alarm": "|b1",
    "confirmed": "|b1",
}

Write = Callable[[dict[str, np.ndarray]], None]


@contextmanager
def _npz(target: FileName, names: Sequence[str]) -> Iterator[Write]:
    """A zip takes one member at a time, so the arrays wait in scratch files."""
    types = COMMON | BY_CHANNEL
    with replacing(target) as path, ExitStack() as stack:
        folder = path.parent if path.is_file() else None  # not among the devices
        spools = {n: stack.enter_context(tempfile.TemporaryFile(dir=folder)) for n in types}

        def write(arrays: dict[str, np.ndarray]) -> None:
            for name, spool in spools.items():
                spool.write(arrays[name].astype(types[name], copy=False).tobytes())

        yield write
        rows = spools["time_s"].tell() // 8
        with zipfile.ZipFile(path, "w") as archive:
            for name, spool in spools.items():
                shape = (rows,) if name in COMMON else (rows, len(names))
                header = {"descr": types[name], "fortran_order": False, "shape": shape}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.lib.format.write_array_header_1_0(member, header)
                    spool.seek(0)
                    shutil.copyfileobj(spool, member)
            for name, value in (("trace_version", TRACE_VERSION), ("channels", list(names))):
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, value)


@contextmanager
def _csv(path: FileName, names: Sequence[str]) -> Iterator[Write]:
    headings = [*COMMON, *(f"{field} {name}" for field in BY_CHANNEL for name in names)]
    # Nine digits give a float32 back exactly. Times are float64, and grow.
    fields = [Field(heading, ".12g" if heading == "time_s" else ".9g") for heading in headings]
    with csv_file(path) as writer:
        writer.write_header([*fields, Field("trace_version", "d")])

        def write(arrays: dict[str, np.ndarray]) -> None:
            version = np.full(len(arrays["time_s"]), TRACE_VERSION)
            columns = [arrays[name] for name in COMMON | BY_CHANNEL]
            writer.write_samples(np.column_stack([*columns, version]))

        yield write


def trace_writer(path: FileName, names: Sequence[str]) -> AbstractContextManager[Write]:
    """The file appears only when the block succeeds."""
    writer = {".npz": _npz, ".csv": _csv}.get(Path(path).suffix.lower())
    if writer is None:
        raise InputError(f"cannot write a trace as {path}; give a name that ends in .npz or .csv")
    return writer(path, names)
