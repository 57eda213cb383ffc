"""The physical layer: a chain of records, each a tree of elements that are tagged with GUIDs."""

import struct
import zlib
from collections.abc import Iterator
from datetime import datetime, timedelta
from typing import IO, NamedTuple

import numpy as np

from pyembedpq.errors import InputError
from pyembedpq.io.formats import marks
from pyembedpq.io.text_encoding import guess_encoding

MAX_RECORD_BYTES = 1 << 27
MAX_RECORDS = 1_000_000
_MAX_ELEMENTS = 1 << 20  # that are looked at in one record
_HEADER = struct.Struct("<16s16sIII20x")
_ELEMENT = struct.Struct("<16sBB?xI4x")
_EMBEDDED_AT = 20  # within an element
_COLLECTION, _SCALAR, _VECTOR = 1, 2, 3
_TIMESTAMP = np.dtype([("days", "<u4"), ("seconds", "<f8")])
_DAY_ZERO = datetime(1899, 12, 30)  # as in spreadsheets
_TYPES = {1: "u1", 2: "<u2", 3: "<u4", 10: "S1", 11: "S2", 20: "i1", 21: "<i2", 22: "<i4"}
_TYPES |= {30: "u1", 31: "<u2", 32: "<u4", 40: "<f4", 41: "<f8", 60: "V16"}
_DTYPES = {code: np.dtype(spelt) for code, spelt in _TYPES.items()} | {50: _TIMESTAMP}
_LONGEST_TEXT = 200


class DamageError(Exception):
    """One record cannot be used. The message goes on from "it"."""


class Record(NamedTuple):
    """The body is `size` bytes from `offset` on, of which a record that `is_cut` lacks some."""

    kind: bytes
    offset: int
    size: int
    is_cut: bool


def chain(file: IO[bytes], name: str, warnings: list[str]) -> Iterator[Record]:
    """Every record, by the link that each has to the next."""
    length, at, seen = file.seek(0, 2), 0, set()
    while at not in seen:
        seen.add(at)
        if len(seen) > MAX_RECORDS:
            raise InputError(f"{name} has over {MAX_RECORDS} records; export a shorter period")
        file.seek(at)
        header = file.read(_HEADER.size)
        if len(header) < _HEADER.size or not header.startswith(marks.PQDIF):
            fault = "cut short" if len(header) < _HEADER.size else "damaged"
            warnings.append(
                f"the file is {fault} at byte {min(at, length)}, so only what is before was read;"
                " copy or export it again"
            )
            return
        _, kind, header_size, size, following = _HEADER.unpack(header)
        offset = at + max(header_size, _HEADER.size)
        yield Record(kind, offset, max(min(size, length - offset), 0), offset + size > length)
        if offset + size > length:
            warnings.append(
                f"the file is cut short at byte {length}, so only what is before was read; copy it"
                " again"
            )
            return
        if not (at := following):
            return
    warnings.append(
        f"the records link in a circle at byte {at}, and each was read once; some may be lost, so"
        " export the file again"
    )


class Body:
    """A record's bytes. Elements are found only when asked for, so nesting costs nothing."""

    def __init__(self, file: IO[bytes], record: Record, is_compressed: bool) -> None:
        too_large = DamageError(f"is over the limit of {MAX_RECORD_BYTES} bytes for a record")
        if record.size > MAX_RECORD_BYTES:
            raise too_large
        file.seek(record.offset)
        self.content, self.is_cut = file.read(record.size), record.is_cut
        if is_compressed:
            inflater = zlib.decompressobj()
            try:
                self.content = inflater.decompress(self.content, MAX_RECORD_BYTES)
            except zlib.error as cause:
                raise DamageError(f"does not decompress ({cause})") from None
            if not inflater.eof and len(self.content) == MAX_RECORD_BYTES:
                raise too_large
            if not (inflater.eof or record.is_cut):
                raise DamageError("does not decompress to its end")
        # Links may lead back, or many to one place. A tree has no more elements than fit.
        self._elements_left = min(2 * len(self.content) // _ELEMENT.size, _MAX_ELEMENTS)

    def held(self, at: int, count: int, size: int) -> int:
        """How many of `count` items from byte `at` on are there."""
        fitting = max(len(self.content) - at, 0) // size
        if count > fitting and not self.is_cut:
            raise DamageError(f"claims {count} items where there is room for {fitting}")
        return min(count, fitting)

    def count_at(self, at: int) -> int:
        return int.from_bytes(self.content[at : at + 4 * self.held(at, 1, 4)], "little")

    def elements(self, at: int) -> range:
        """Where the elements of the collection at byte `at` are."""
        count = self.held(at + 4, self.count_at(at), _ELEMENT.size)
        self._elements_left -= count
        if self._elements_left < 0:
            raise DamageError("has too many elements, or elements that link in a circle")
        return range(at + 4, at + 4 + count * _ELEMENT.size, _ELEMENT.size)


class Collection:
    """A record's root, or the collection at byte `at`. What is absent is None or empty."""

    def __init__(self, body: Body, at: int = 0) -> None:
        self._body, self._elements = body, body.elements(at)
        self._by_tag = {body.content[at : at + 16]: at for at in reversed(self._elements)}

    def _element(self, at: int) -> tuple[int, int, int]:
        """Its kind, the type of its values, and where they are."""
        _, kind, code, is_embedded, link = _ELEMENT.unpack_from(self._body.content, at)
        return kind, code, at + _EMBEDDED_AT if is_embedded and kind == _SCALAR else link

    def members(self, tag: bytes) -> list["Collection"]:
        """The collections within the collection of that tag."""
        kind, _, at = self._element(self._by_tag[tag]) if tag in self._by_tag else (0, 0, 0)
        inner = map(self._element, self._body.elements(at)) if kind == _COLLECTION else ()
        return [Collection(self._body, at) for kind, _, at in inner if kind == _COLLECTION]

    def values(self, tag: bytes) -> np.ndarray | None:
        """A scalar or a vector, as stored."""
        kind, code, at = self._element(self._by_tag[tag]) if tag in self._by_tag else (0, 0, 0)
        if kind not in (_SCALAR, _VECTOR) or code not in _DTYPES:
            return None
        count, at = (self._body.count_at(at), at + 4) if kind == _VECTOR else (1, at)
        count = self._body.held(at, count, _DTYPES[code].itemsize)
        return np.frombuffer(self._body.content, _DTYPES[code], count, at) if count else None

    def number(self, tag: bytes, default: float = 0.0) -> float:
        found = self.values(tag)
        return float(found[0]) if found is not None and found.dtype.kind in "iuf" else default

    def guid(self, tag: bytes) -> bytes:
        found = self.values(tag)
        return b"" if found is None else found[:1].tobytes()

    def text(self, tag: bytes, encoding: str | None) -> str:
        if (found := self.values(tag)) is None or found.dtype.kind != "S":
            return ""
        stored = found[:_LONGEST_TEXT].tobytes()
        if found.dtype.itemsize == 2:
            return stored.decode("utf-16-le", "replace").partition("\0")[0].strip()
        stored = stored.partition(b"\0")[0]
        return stored.decode(encoding or guess_encoding(stored + b"\n"), "replace").strip()

    def time(self, tag: bytes) -> datetime | None:
        found = self.values(tag)
        if found is None or found.dtype != _TIMESTAMP:
            return None
        try:
            return _DAY_ZERO + timedelta(*found[0].item())
        except (OverflowError, ValueError):
            return None


def seconds_since(stamps: np.ndarray, start: datetime | None) -> np.ndarray:
    """Of a vector of timestamps."""
    since = (start or _DAY_ZERO) - _DAY_ZERO
    whole = 86400.0 * (stamps["days"].astype(float) - since.days) - since.seconds
    return whole + (stamps["seconds"] - since.microseconds / 1e6)
