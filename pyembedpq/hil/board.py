"""A board at the end of a serial line, and the commands that it obeys."""

import contextlib
import os
import struct
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from pyembedpq import __version__, _core
from pyembedpq._arguments import number, whole
from pyembedpq.errors import ConfigError, InputError, LinkError
from pyembedpq.hil import protocol
from pyembedpq.hil.host import ALIGNMENT, HostKernel
from pyembedpq.hil.images import build_image
from pyembedpq.hil.link import Link, Reply, open_port
from pyembedpq.hil.protocol import Command, Outcome, unexpected, words
from pyembedpq.hil.targets import launch, require
from pyembedpq.kernels.kernel import Kernel
from pyembedpq.kernels.meter.kernel import time_word
from pyembedpq.kernels.meter.utc import Time

READ_BYTES = 512  # short replies get through a noisy line
SLOWNESS = 2000  # of a soft-float core against the host; work is no reason for a timeout


@dataclass(frozen=True, eq=False)
class BoardResult:
    """What a board made of some samples.

    Attributes
    ----------
    outputs : dict of str to array
        The C kernel's own outputs, by name. Events and reports are structured arrays.
    rows, costs : int array
        For each block, its samples and what the kernel spent on it, in `BoardInfo.cost_unit`.
    """

    outputs: dict[str, np.ndarray]
    rows: np.ndarray
    costs: np.ndarray


class Digest(NamedTuple):
    """The reply to one block. `outputs` is None unless they were asked for."""

    cost: int
    state_crc: int
    outputs_crc: int
    output_bytes: int
    outputs: bytes | None


class Board:
    """A connected board; `connect` makes one. Use it from one thread at a time.

    Attributes
    ----------
    info : BoardInfo
    block : int
        Samples in a request, once a kernel is started.
    init_cost : int or None
        What that kernel's ``init`` took, in `BoardInfo.cost_unit`. None if the firmware is too old
        to say.
    """

    def __init__(self, link: Link) -> None:
        self._link = link
        self._started: HostKernel | None = None
        self.block = self._state_bytes = 0
        self.init_cost: int | None = None
        self.info = protocol.parse_hello(self._ask(Command.HELLO))

    @property
    def retries(self) -> int:
        """Requests sent again since the handshake."""
        return self._link.retries

    def start(self, kernel: Kernel, *, block: int = 64, extras: bool = False) -> None:
        """Send a kernel's configuration, and have the board begin it from its initial state.

        `block` is cut to what the board can hold. `extras` adds the costly outputs, such as each
        order's phasor. Raises `ConfigError` if the board lacks the kernel or the memory for it.
        """
        self._started = None
        host = HostKernel(kernel, extras)
        if host.adapter.number not in self.info.kernel_numbers:
            held = [
                name for name, at in _core.base.NUMBERS.items() if at in self.info.kernel_numbers
            ]
            raise ConfigError(
                f"the board's firmware lacks the kernel {host.adapter.name} (it has"
                f" {', '.join(held) or 'none'}); flash an image that holds it"
            )
        self.block = self._fitting_block(host, whole("block", block, 1, 65536))
        state_bytes = self._configure(host)
        outcome, reply = self._link.exchange(Command.INIT_COST, 0, b"", protocol.COST_BYTES)
        self.init_cost = None
        if outcome != Outcome.MALFORMED:  # which is the answer of release 0.1
            (self.init_cost,) = words(_accepted(Command.INIT_COST, outcome, reply), 1)
        self._started, self._state_bytes = host, state_bytes

    def process(self, samples: ArrayLike) -> BoardResult:
        """Run samples of shape (n,) or (n, channels) on the board. Its state carries over."""
        host = self._kernel()
        rows = host.next_rows(samples)
        firsts = range(0, max(len(rows), 1), self.block)
        return self._run([rows[at : at + self.block] for at in firsts], 0)

    def set_time(self, time: Time) -> BoardResult:
        """Set the clock of a `Meter` that has one, as `Meter.set_time` does on the host."""
        host = self._kernel()
        if host.adapter.name != "full_meter":
            raise ConfigError("the board's kernel has no clock; start a Meter with a start_time")
        return self._run([host.rows(np.empty((0, host.adapter.channels)))], time_word(time))

    def _run(self, blocks: list[np.ndarray], gap: int) -> BoardResult:
        host, parts, costs = self._kernel(), [], []
        for block in blocks:
            digest = self._step(block, gap, send_outputs=True)
            if digest is None:
                raise LinkError(
                    "the board's state changed between two blocks; pyembedpq hil can locate the"
                    " fault"
                )
            parts.append(host.unpack(self._outputs(digest), len(block)))
            costs.append(digest.cost)
        try:
            outputs = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        except (KeyError, ValueError):
            raise unexpected("outputs that change in shape from block to block") from None
        return BoardResult(outputs, np.array([len(block) for block in blocks]), np.array(costs))

    def snapshot(self) -> bytes:
        """The kernel's whole state on the board, to compare with the host's `snapshot()`."""
        self._kernel()
        return self._read(Command.READ_STATE, self._state_bytes)

    def flip_bit(self, bit: int) -> None:
        """Damage the board's state, to see that a check notices. Bit 0 is in the first byte."""
        self._kernel()
        last = 8 * self._state_bytes - 1
        self._ask(Command.FLIP_BIT, struct.pack("<I", whole("bit", bit, 0, last)))

    def _kernel(self) -> HostKernel:
        if self._started is None:
            raise ConfigError("the board has no kernel yet; call start() first")
        return self._started

    def _configure(self, host: HostKernel) -> int:
        """Send the kernel's configuration. Returns the bytes of its state on the board."""
        config, work_s = host.adapter.config, SLOWNESS * host.init_s

        def send(sent: bytes) -> Reply:
            return self._link.exchange(Command.CONFIGURE, host.adapter.number, sent, work_s=work_s)

        outcome, reply = send(config)
        # Earlier firmware lacks the last fields of a struct that has grown. It can do without them
        # if they are 0, which means the earlier behaviour.
        size = words(reply, 1)[0] if outcome == Outcome.CONFIG_SIZE else len(config)
        needed = config[: len(config) - host.optional_config_bytes]
        is_earlier = size < len(config) and not any(needed[size:])
        if is_earlier:
            outcome, reply = send(config[:size])
        if outcome in (Outcome.CONFIG_SIZE, Outcome.CONFIG_REFUSED, Outcome.NO_ROOM):
            raise ConfigError(
                f"the board refused a {host.adapter.name} configuration that the host accepts"
                f" ({Outcome(outcome).name}, {words(reply, 1)[0]}); its firmware is built from"
                f" pyembedpq {self.info.version}, so flash one built from this {__version__}"
            )
        state_bytes, _ = words(_accepted(Command.CONFIGURE, outcome, reply), 2)
        may_differ = is_earlier and state_bytes <= self.info.memory_bytes
        if state_bytes != host.adapter.state_bytes and not may_differ:
            raise unexpected(
                f"a state of {state_bytes} bytes, not {host.adapter.state_bytes}, from firmware"
                f" {self.info.version}"
            )
        return state_bytes

    def _fitting_block(self, host: HostKernel, wanted: int) -> int:
        info, adapter = self.info, host.adapter
        rows = min(wanted, (info.payload_bytes - protocol.GAP_BYTES) // adapter.row_bytes)
        if rows < 1 or len(adapter.config) > info.payload_bytes:
            needed = max(len(adapter.config), adapter.row_bytes + protocol.GAP_BYTES)
            raise ConfigError(
                f"this {adapter.name} needs requests of {needed:,} bytes, and the board {info.name}"
                f" takes {info.payload_bytes:,}; use fewer channels, or raise PQ_PACKET_BYTES"
            )
        while host.memory_needed(rows) > info.memory_bytes:
            if rows == 1:
                raise ConfigError(
                    f"this {adapter.name} needs {host.memory_needed(1):,} bytes of memory, and the"
                    f" board {info.name} has {info.memory_bytes:,}; use fewer channels or orders"
                )
            rows //= 2
        return rows

    def _step(self, samples: np.ndarray, gap: int, send_outputs: bool) -> Digest | None:
        """None, with nothing processed, if the state has changed since the last block."""
        host = self._kernel()
        options, payload = _request(host, samples, gap)
        options |= protocol.SEND_OUTPUTS * send_outputs
        output_bytes, host_s = host.usual_block(len(samples))
        expected, work_s = protocol.DIGEST_BYTES + output_bytes * send_outputs, SLOWNESS * host_s
        outcome, reply = self._link.exchange(Command.PROCESS, options, payload, expected, work_s)
        if outcome == Outcome.STATE_CHANGED:
            return None
        cost, state_crc, outputs_crc, size = words(_accepted(Command.PROCESS, outcome, reply), 4)
        if size > self.info.memory_bytes:
            raise unexpected("more outputs than its memory can hold")
        outputs = reply[protocol.DIGEST_BYTES :] if send_outputs else None
        return Digest(cost, state_crc, outputs_crc, size, outputs)

    def _timed_rows(self) -> int:
        """The most rows for `_time_calls`; 0 if the firmware, or its memory, does not allow it."""
        host, info = self._kernel(), self.info
        if self.init_cost is None:
            return 0
        spare = (info.memory_bytes - host.memory_needed(1)) // ALIGNMENT * ALIGNMENT
        carried = (info.payload_bytes - protocol.GAP_BYTES) // host.adapter.row_bytes
        return min(spare // protocol.COST_BYTES, carried)

    def _time_calls(self, samples: np.ndarray, gap: int) -> tuple[np.ndarray, int]:
        """Run each row as a call of its own. Returns their costs, and the state's CRC after."""
        host, rows = self._kernel(), len(samples)
        options, payload = _request(host, samples, gap)
        size, work_s = 4 + protocol.COST_BYTES * rows, SLOWNESS * host.usual_block(rows)[1]
        outcome, reply = self._link.exchange(Command.TIME_CALLS, options, payload, size, work_s)
        state_crc, *costs = words(_accepted(Command.TIME_CALLS, outcome, reply), 1 + rows)
        return np.array(costs, np.int64), state_crc

    def _outputs(self, digest: Digest) -> bytes:
        if digest.outputs is not None:
            return digest.outputs
        return self._read(Command.READ_OUTPUTS, digest.output_bytes)

    def _read(self, command: Command, size: int) -> bytes:
        parts = []
        for offset in range(0, size, READ_BYTES):
            count = min(READ_BYTES, size - offset)
            parts.append(self._ask(command, struct.pack("<II", offset, count), count))
            if len(parts[-1]) != count:
                raise unexpected(f"{len(parts[-1])} bytes when asked for {count}")
        return b"".join(parts)

    def _ask(self, command: Command, payload: bytes = b"", reply_bytes: int = 0) -> bytes:
        return _accepted(command, *self._link.exchange(command, 0, payload, reply_bytes))


def _request(host: HostKernel, samples: np.ndarray, gap: int) -> tuple[int, bytes]:
    """The options and the payload that carry samples."""
    options = protocol.EXTRAS * host.extras
    if gap:
        return options | protocol.AFTER_GAP, struct.pack("<Q", gap) + samples.tobytes()
    return options, samples.tobytes()


def _accepted(command: Command, outcome: int, reply: bytes) -> bytes:
    if outcome != Outcome.DONE:
        names = {known.value: known.name for known in Outcome}
        raise unexpected(f"the outcome {names.get(outcome, outcome)} for {command.name}")
    return reply


@contextlib.contextmanager
def connect(
    port: str | None = None,
    *,
    target: str | None = None,
    image: str | os.PathLike[str] | None = None,
    baud: int = 115200,
    timeout: float = 10.0,
    dtr: bool = False,
) -> Iterator[Board]:
    """Connect to a board, for the length of a ``with`` statement.

    With no port or target the board is "sim", a simulation that needs no hardware.
    Firmware of another version is accepted, with a warning.

    Parameters
    ----------
    port : str, optional
        A device such as ``/dev/ttyACM0`` or ``COM3``, or any pyserial URL.
    target : str, optional
        One of `TARGETS`. Its image is built if need be, started, and stopped at the end.
    image : path, optional
        An ELF file to run on the target instead, as from `build_image`.
    baud : int
    timeout : float
        Seconds that the board may take to boot, or to answer one request, retries included. The
        time on the wire, and an allowance for the kernel's work, come on top for three tries.
    dtr : bool
        Raise DTR. It stays low by default, as it resets many boards.

    Examples
    --------
    >>> import pyembedpq as pq
    >>> with pq.hil.connect(target="sim") as board:
    ...     board.start(pq.Monitor(pq.Config(rate=6400, nominal_rms=230)))
    ...     result = board.process(pq.signals.waveform(6400, 0.1, rms=230))
    >>> print(f"{result.outputs['fundamental_rms'][-1, 0]:.1f} V")
    230.0 V
    """
    baud = whole("baud", baud, 50, 100_000_000)
    timeout = number("timeout", timeout, 0.05, 86400)
    if port is not None and (target is not None or image is not None):
        raise ConfigError("a port was given with a target or an image; give one or the other")
    with contextlib.ExitStack() as stack:
        if port is None:
            target = target or "sim"
            port = stack.enter_context(launch(target, _image(target, image))).port
        board = Board(Link(stack.enter_context(open_port(os.fspath(port), baud, dtr)), timeout))
        if board.info.version_warning:
            warnings.warn(board.info.version_warning, stacklevel=3)
        yield board


def _image(target: str, given: str | os.PathLike[str] | None) -> Path | None:
    build = given is None and target != "sim"
    require(target, compiler=build, emulator=True)
    if given is None:
        return build_image(target) if build else None
    if not Path(given).is_file():
        raise InputError(f"there is no image {given}; give an ELF file built for {target}")
    return Path(given)
