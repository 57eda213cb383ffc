"""What the parts of the meter's twin share."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from pyembedpq.config import MAX_PHASES
from pyembedpq.reference.base.state import Field

# Takes a record's kind, flags, start, end and values.
Send = Callable[[int, int, int, int, Iterable[np.float32]], None]

UNUSED: Field = ("unused", np.zeros((), np.uint32))


def by_channel(owner: object, names: str) -> Iterator[Field]:
    """Arrays with a row for each channel, in the C's room for three."""
    for name in names.split():
        held = getattr(owner, name)
        room = np.zeros((MAX_PHASES, *held.shape[1:]), held.dtype)
        room[: len(held)] = held
        yield name, room


def size_of(fields: Iterable[Field]) -> int:
    return sum(value.nbytes for _, value in fields)
