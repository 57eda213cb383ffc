"""The numbers and layouts of docs/protocol.md."""

import enum
import struct
from dataclasses import dataclass

from pyembedpq import __version__
from pyembedpq.errors import LinkError

VERSION = 1
HEADER = struct.Struct("<BBHI")  # command, option or outcome, sequence, session
REPLY = 0x80
SEND_OUTPUTS, EXTRAS, AFTER_GAP = 0x01, 0x02, 0x04
GAP_BYTES = 8
COST_BYTES = 4
DIGEST_BYTES = 16  # a block's cost, the CRCs of the state and the outputs, and the outputs' size
HOST_BOARD = "sim"  # the name of the port that is a process on the host
COST_UNITS = {1: "cycles", 2: "instructions", 3: "nanoseconds"}
SELFTEST_FAULTS = {
    0x01: "the compiler fused multiply-adds; build with -ffp-contract=off",
    0x02: "the FPU does not round to nearest; set its rounding mode before the kernels run",
    0x04: "the compiler regrouped or widened sums; build without -ffast-math and its parts",
    0x08: "the maths functions give other bits; check the flags and the soft-float library",
    0x10: "the core is not little-endian, which the kernels' state and this protocol assume",
}


class Command(enum.IntEnum):
    HELLO = 1
    CONFIGURE = 2
    PROCESS = 3
    READ_OUTPUTS = 4
    READ_STATE = 5
    FLIP_BIT = 6
    TIME_CALLS = 7
    INIT_COST = 8


class Outcome(enum.IntEnum):
    DONE = 0
    DAMAGED = 1
    NO_SESSION = 2
    MALFORMED = 3
    NO_KERNEL = 4
    CONFIG_SIZE = 5
    CONFIG_REFUSED = 6
    NO_ROOM = 7
    NOT_CONFIGURED = 8
    STATE_CHANGED = 9


@dataclass(frozen=True)
class BoardInfo:
    """What a board says of itself in the handshake.

    Attributes
    ----------
    name : str
    version : str
        Of the library that its firmware was built from.
    selftest : int
        What ``pq_selftest()`` returned: 0, or bits that `faults` explains.
    payload_bytes : int
        The most that one request can carry.
    memory_bytes : int
        For a kernel's configuration, its state and one block's outputs.
    cost_unit : {"cycles", "instructions", "nanoseconds", None}
    core_hz : int or None
    kernel_numbers : tuple of int
    """

    name: str
    version: str
    selftest: int
    payload_bytes: int
    memory_bytes: int
    cost_unit: str | None
    core_hz: int | None
    kernel_numbers: tuple[int, ...]

    @property
    def version_warning(self) -> str | None:
        """What to tell the user, if the firmware is not built from this version."""
        if self.version == __version__:
            return None
        return (
            f"the board's firmware is built from pyembedpq {self.version}, and this is"
            f" {__version__}; even equal bits say nothing of what this version exports, so flash"
            " firmware built from it (export --image or --board-app)"
        )

    @property
    def faults(self) -> tuple[str, ...]:
        """A cause and a remedy for each fault that the self-test found."""
        known = tuple(text for bit, text in SELFTEST_FAULTS.items() if self.selftest & bit)
        return known or ((f"the self-test gave {self.selftest:#x}",) if self.selftest else ())


def unexpected(what: str) -> LinkError:
    return LinkError(f"the board sent {what}; flash firmware built from this version of pyembedpq")


def words(payload: bytes, count: int) -> tuple[int, ...]:
    """The 32-bit numbers that a payload starts with."""
    if len(payload) < 4 * count:
        raise unexpected("a reply that is too short")
    return struct.unpack_from(f"<{count}I", payload)


def _text(payload: bytes) -> tuple[str, bytes]:
    if not payload or len(payload) <= payload[0]:
        raise unexpected("a handshake that is too short")
    return payload[1 : 1 + payload[0]].decode("ascii", "replace"), payload[1 + payload[0] :]


def parse_hello(payload: bytes) -> BoardInfo:
    if payload and payload[0] != VERSION:
        raise unexpected(f"a handshake of protocol {payload[0]}, and this host speaks {VERSION}")
    core_hz, selftest, payload_bytes, memory_bytes = words(payload[2:], 4)
    version, rest = _text(payload[18:])
    name, numbers = _text(rest)
    unit = COST_UNITS.get(payload[1])
    return BoardInfo(
        name, version, selftest, payload_bytes, memory_bytes, unit, core_hz or None, tuple(numbers)
    )
