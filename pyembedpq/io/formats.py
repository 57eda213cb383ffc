"""Tells a file's format, by its content where that is marked and else by its name.

Readers are imported as they are needed, which keeps the answer for a small file quick.
"""

import os
import re
from contextlib import suppress
from pathlib import Path

from pyembedpq.errors import InputError
from pyembedpq.io.comtrade import companion, open_comtrade
from pyembedpq.io.decoding import guess_encoding
from pyembedpq.io.recording import Recording
from pyembedpq.io.source import Options, Source

SUFFIXES = (".cfg", ".cff", ".csv", ".tsv", ".txt", ".dat", ".wav", ".npy", ".npz", ".mat")
_UNREAD = {
    b"\x1f\x8b": "is compressed; unpack it first",
    b"\xd0\xcf\x11\xe0": "is an Office document; save the sheet as CSV",
    b"\x89HDF": "is an HDF5 file; save it as .npy, WAV or CSV",
    b"TDSm": "is a TDMS file; export it as CSV or WAV",
}


def _is_text(head: bytes, encoding: str | None) -> bool:
    text = head.decode(encoding or guess_encoding(head), "replace").rstrip("\0\x1a")
    return len(re.findall(r"[\0-\x08\x0e-\x1f]", text)) <= len(text) // 100


def _is_comtrade_data(head: bytes) -> bool:
    """ASCII rows of whole numbers that start with a sample number and a timestamp."""
    rows = [line.split(b",") for line in head.splitlines()[:-1] if line.strip()]
    whole = all(re.fullmatch(rb"\s*-?\d*\s*", field) for row in rows for field in row)
    return whole and len(rows) > 1 and len(rows[0]) > 2 and rows[0][0].strip(b" 0") in (b"", b"1")


def files_of(source: object) -> tuple[str, ...]:
    """The files that reading `source` takes, found without opening any. Samples have none."""
    if isinstance(source, Recording):
        return source.files or files_of(source.path)
    if not isinstance(source, str | os.PathLike):
        return ()
    path = Path(os.fsdecode(source)).absolute()
    other_suffix = {".cfg": ".dat", ".dat": ".cfg"}.get(path.suffix.lower())
    with suppress(OSError):  # reading says what is wrong with the folder
        if other_suffix and (other := companion(path, other_suffix)):
            return str(path), str(other)
    return (str(path),)


def open_file(given: str, options: Options) -> Source:
    path = Path(given).absolute()
    if not path.exists():
        raise InputError(f"{given} does not exist; check the name")
    if path.is_dir():
        raise InputError(f"{given} is a folder; name a file in it, or use 'pyembedpq batch'")
    if not path.is_file():
        raise InputError(
            f"{given} is a pipe or a device, which cannot be read twice; save it first"
        )
    with path.open("rb") as file:
        head = file.read(4096)
    suffix = path.suffix.lower()
    if suffix in (".cfg", ".cff") or (suffix == ".dat" and companion(path, ".cfg")):
        return open_comtrade(path, options)
    if not head:
        raise InputError(f"{path.name} is empty; export it again")
    if head[:4] in (b"RIFF", b"RIFX", b"RF64", b"BW64"):
        from pyembedpq.io.wav import open_wav

        return open_wav(path, options)
    if head.startswith((b"\x93NUMPY", b"PK\x03\x04", b"MATLAB ")) or suffix == ".mat":
        from pyembedpq.io import array_files

        openers = {b"\x93N": array_files.open_npy, b"PK": array_files.open_npz}
        return openers.get(head[:2], array_files.open_mat)(path, options)
    for mark, remedy in _UNREAD.items():
        if head.startswith(mark):
            raise InputError(f"{path.name} {remedy}")
    is_text = _is_text(head, options.encoding)
    if suffix == ".dat" and (not is_text or _is_comtrade_data(head)):
        return open_comtrade(path, options)  # which names the missing configuration
    if not is_text:
        raise InputError(
            f"{path.name} is not text, COMTRADE, WAV, NumPy or MATLAB data; export it as one"
        )
    from pyembedpq.io.text import open_text

    return open_text(path, options)
