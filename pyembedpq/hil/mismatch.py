"""Finds where two blocks of outputs, or two states, first differ, and says what may be why."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyembedpq import __version__
from pyembedpq.hil.protocol import BoardInfo
from pyembedpq.kernels.kernel import Output
from pyembedpq.reference.base.state import Field, aligned

_ROUNDING_ULPS = 1024  # floats that differ by no more units in the last place suggest rounding


@dataclass(frozen=True)
class Mismatch:
    """One value that differs between host and board.

    Attributes
    ----------
    place : {"output", "state"}
    sample : int
        Counted from 0. For a state, the samples processed when it was read; for an event or a
        report, the last sample of its block.
    channel : int or None
        Counted from 0, for an output that has channels.
    field : str
        Such as ``fitted``, ``events[0].duration`` or a field of the twin's state.
    host_bits, board_bits : str
        In hexadecimal.
    host_value, board_value : str
    cause : str
        The likely one.
    """

    place: str
    sample: int
    channel: int | None
    field: str
    host_bits: str
    board_bits: str
    host_value: str
    board_value: str
    cause: str = ""

    def __str__(self) -> str:
        if self.place == "state":
            where = f"state after {self.sample} samples"
        else:
            where = f"sample {self.sample}"
            where += "" if self.channel is None else f", channel {self.channel}"
        return (
            f"{where}, {self.field}: host {self.host_bits} ({self.host_value}),"
            f" board {self.board_bits} ({self.board_value})"
        )


def _bits(values: np.ndarray) -> np.ndarray:
    return values.view(f"<u{values.itemsize}")


def _leaves(name: str, values: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Records and complex numbers taken apart, as arrays of plain numbers."""
    if values.dtype.names:
        for part in values.dtype.names:
            yield from _leaves(f"{name}.{part}", values[part])
    elif values.dtype.kind == "c":
        yield f"{name}.real", values.real
        yield f"{name}.imag", values.imag
    else:
        yield name, values


def _subscript(index: Iterable[int]) -> str:
    return "".join(f"[{position}]" for position in index)


def _first(host: np.ndarray, board: np.ndarray) -> tuple[int, tuple[int, ...]]:
    differs = _bits(host) != _bits(board)
    index = np.unravel_index(np.argmax(differs), differs.shape) if differs.size else ()
    return int(differs.sum()), tuple(map(int, index))


def _pair(
    place: str, sample: int, channel: int | None, field: str, host: np.generic, board: np.generic
) -> Mismatch:
    host_bits, board_bits = (f"0x{value.tobytes()[::-1].hex()}" for value in (host, board))
    return Mismatch(place, sample, channel, field, host_bits, board_bits, str(host), str(board))


def compare_outputs(
    layout: Iterable[Output],
    host: dict[str, np.ndarray],
    board: dict[str, np.ndarray],
    samples: range,
) -> tuple[int, Mismatch | None]:
    """How many values of a block's outputs differ, and the earliest of them."""
    total, found, last = 0, [], max(samples.stop - 1, samples.start)
    for name, dtype, per, _ in layout:
        ours, theirs = (side.get(name, np.empty(0, dtype)) for side in (host, board))
        if ours.shape != theirs.shape:
            total += abs(ours.size - theirs.size)
            counts = np.uint32(ours.size), np.uint32(theirs.size)
            found.append(_pair("output", last, None, f"number of {name}", *counts))
            continue
        for (part, a), (_, b) in zip(_leaves("", ours), _leaves("", theirs), strict=True):
            count, at = _first(a, b)
            total += count
            if count and per == "record":
                field = f"{name}[{at[0]}]{part}{_subscript(at[1:])}"
                found.append(_pair("output", last, None, field, a[at], b[at]))
            elif count:
                channel = None if per == "sample" else at[1]
                field = f"{name}{_subscript(at[2:])}{part}"
                found.append(_pair("output", samples[at[0]], channel, field, a[at], b[at]))
    return total, min(found, key=lambda mismatch: mismatch.sample, default=None)


def compare_states(
    fields: Iterable[Field], host: bytes, board: bytes, sample: int
) -> tuple[int, Mismatch | None]:
    """How many values of two states differ, and the first of them in memory."""
    total, found, offset = 0, None, 0
    for name, model in aligned(fields):
        ours, theirs = (
            np.frombuffer(state, model.dtype, model.size, offset).reshape(model.shape)
            for state in (host, board)
        )
        offset += model.nbytes
        for (part, a), (_, b) in zip(_leaves(name, ours), _leaves(name, theirs), strict=True):
            count, at = _first(a, b)
            total += count
            if count and not found:
                found = _pair("state", sample, None, part + _subscript(at), a[at], b[at])
    return total, found


def explained(
    mismatch: Mismatch, info: BoardInfo, while_idle: bool, earlier: Mismatch | None
) -> Mismatch:
    """`while_idle`: the board saw its state change between blocks, when no kernel was running."""
    host, board = int(mismatch.host_bits, 16), int(mismatch.board_bits, 16)
    if earlier:
        cause = earlier.cause
    elif while_idle:
        flipped = host ^ board
        one_bit = flipped.bit_count() == 1
        what = f"bit {flipped.bit_length() - 1} flipped" if one_bit else "the state was overwritten"
        cause = f"{what} between blocks; look for a stray write, a stack overflow or faulty RAM"
    elif info.faults:
        cause = info.faults[0]
    elif info.version != __version__:
        cause = f"the firmware is built from pyembedpq {info.version}, and this is {__version__}"
    elif "." in mismatch.host_value and abs(host - board) <= _ROUNDING_ULPS:
        cause = (
            "rounding differs; build every kernel file as pq_selftest.c is built, with"
            " -ffp-contract=off, and see that interrupts save the FPU's registers"
        )
    else:
        cause = "the firmware is built from other sources, or its memory was overwritten"
    return replace(mismatch, cause=cause)
