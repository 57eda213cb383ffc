"""Lays a twin's state out as the C kernel's memory, so that the two compare byte for byte."""

from collections.abc import Iterable, Iterator

import numpy as np

Field = tuple[str, np.ndarray]


def scalars(owner: object, dtype: type, names: str) -> Iterator[Field]:
    """The named attributes of `owner`, as consecutive C fields of one type."""
    for name in names.split():
        yield name.lstrip("_"), np.asarray(getattr(owner, name), dtype)


def nested(prefix: str, fields: Iterable[Field]) -> Iterator[Field]:
    for name, value in fields:
        yield f"{prefix}.{name}", value


def aligned(fields: Iterable[Field]) -> Iterator[Field]:
    """The fields, then zeros up to a multiple of 8 bytes, as PQ_ALIGN gives."""
    size = 0
    for name, value in fields:
        size += value.nbytes
        yield name, value
    if size % 8:
        yield "padding", np.zeros(-size % 8, np.uint8)


def state_bytes(fields: Iterable[Field]) -> bytes:
    return b"".join(value.tobytes() for _, value in aligned(fields))
