"""WAV files: integer or float, plain or extensible, RIFF, RIFX or RF64. Counts stay counts."""

import re
import struct
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.arrays import as_floats, column_names
from pyembedpq.io.binary_rows import cut_warning, read_records
from pyembedpq.io.overloads import as_missing
from pyembedpq.io.source import MAX_CHANNELS, Options, Source, even_timeline

_INTEGER, _FLOAT, _EXTENSIBLE = 1, 3, 0xFFFE
_UNKNOWN_SIZE = 0xFFFFFFFF
_LARGEST_SIZES = 1 << 31, 1 << 32  # a recorder writes about one of these until it knows the size
_ABOUT = 1 << 16
_OTHER_CHUNK = re.compile(rb"(?s).?\0*([\w ]{4}|ID3|TAG|[ -~\s]+$)")  # padding, and a label or text
_LEAST_UNDECLARED_BYTES = 256


def _header(file: IO[bytes], order: str, name: str) -> tuple[bytes, int]:
    """The format chunk and the declared size of the data, which the file is left at."""
    form, long_size = b"", _UNKNOWN_SIZE
    for _ in range(1000):
        if len(header := file.read(8)) < 8:
            break
        label, size = struct.unpack(order + "4sI", header)
        if label == b"data" and len(form) >= 16:
            return form, long_size if size == _UNKNOWN_SIZE else size
        following = file.tell() + size + size % 2
        if label == b"fmt ":
            form = file.read(min(size, 40))
        elif label == b"ds64":
            long_size = int.from_bytes(file.read(16)[8:], "little")
        file.seek(following)
    raise InputError(f"{name} lacks a WAV format or data chunk; it is damaged or cut short")


def _sample_type(form: bytes, order: str, name: str) -> tuple[np.dtype, int, int]:
    """The type of one sample, the number of channels and the rate."""
    code, channels, rate, _, frame, bits = struct.unpack(order + "HHIIHH", form[:16])
    if code == _EXTENSIBLE and len(form) >= 26:
        (code,) = struct.unpack(order + "H", form[24:26])
    if code not in (_INTEGER, _FLOAT):
        raise InputError(f"{name} is compressed (WAV format {code}); save it as PCM or float")
    size = frame // max(channels, 1)
    sizes = (4, 8) if code == _FLOAT else (1, 2, 3, 4)
    if not (0 < channels <= MAX_CHANNELS and size in sizes and size * channels == frame and rate):
        raise InputError(
            f"{name} claims {channels} channels of {bits} bits in {frame} bytes at {rate} Hz;"
            " its header is damaged"
        )
    if size == 3:
        return np.dtype(("u1", 3)), channels, rate
    kind = "f" if code == _FLOAT else "i" if size > 1 else "u"
    return np.dtype(f"{order}{kind}{size}"), channels, rate


def _counts(stored: np.ndarray, order: str) -> np.ndarray:
    if stored.ndim == 3:
        low, middle, high = np.moveaxis(stored if order == "<" else stored[..., ::-1], -1, 0)
        return as_floats(high.view(np.int8) * 65536.0 + middle * 256.0 + low)
    if stored.dtype.kind == "f":
        return as_missing(as_floats(stored))
    return as_floats(stored) - (128 if stored.dtype == np.uint8 else 0)


def _samples_follow(path: Path, end: int) -> bool:
    """Whether the bytes after the data's declared `end` are no chunk, tag or padding."""
    with path.open("rb") as file:
        file.seek(end)
        after = file.read(_LEAST_UNDECLARED_BYTES)
    is_other = _OTHER_CHUNK.match(after) or not after.strip(after[:1])
    return len(after) == _LEAST_UNDECLARED_BYTES and not is_other


def open_wav(path: Path, options: Options) -> Source:
    with path.open("rb") as file:
        order = ">" if file.read(12).startswith(b"RIFX") else "<"
        form, declared = _header(file, order, path.name)
        offset = file.tell()
    sample, channels, rate = _sample_type(form, order, path.name)
    record = np.dtype([("frame", sample, (channels,))])
    size = path.stat().st_size - offset
    unstated = declared in (0, _UNKNOWN_SIZE)  # as when it was written to a pipe
    is_largest = any(0 <= largest - declared <= _ABOUT for largest in _LARGEST_SIZES)
    unfinished = unstated or (is_largest and not 0 <= size - declared <= _ABOUT)
    unfinished = unfinished or (size > declared and _samples_follow(path, offset + declared))
    if not unfinished and declared > max(10**9, 1000 * size):
        raise InputError(f"{path.name} claims {declared} bytes of samples but holds {size}")
    rows = (size if unfinished else min(size, declared)) // record.itemsize

    def values(columns: Sequence[int]) -> Iterator[np.ndarray]:
        for records in read_records(path, offset, record, rows):
            yield _counts(records["frame"][:, columns], order)

    source = Source(column_names("", channels), values, even_timeline(rows, rate))
    if unfinished and not unstated:
        source.warnings.append(
            f"the header is unfinished, as when a recorder is cut off, and all {rows} samples were"
            " read; stop the recorder before you copy its file"
        )
    elif not unfinished and declared > size:
        source.warnings.append(cut_warning(declared // record.itemsize, rows))
    return source
