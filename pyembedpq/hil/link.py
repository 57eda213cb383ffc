"""One request and its reply at a time, over a line that may lose, damage and repeat bytes."""

import contextlib
import os
import secrets
import time
from collections.abc import Iterator

import serial

from pyembedpq.errors import InputError, LinkError
from pyembedpq.hil import frames
from pyembedpq.hil.protocol import HEADER, REPLY, Command, Outcome

QUIET_S = 0.02  # the port's read timeout; a line that is silent this long has finished talking
HELLO_EVERY_S = 0.25
STALLED_WRITE_S = 0.25  # a write that takes this much longer than its bytes need is given up
BITS_A_BYTE = 10  # with its start and stop bits
FRAMING_BYTES = 7  # two zeros, the CRC and at least one COBS code


def _reason(cause: Exception) -> str:
    number = getattr(cause, "errno", None)
    return os.strerror(number) if isinstance(number, int) else str(cause)


@contextlib.contextmanager
def open_port(url: str, baud: int, dtr: bool) -> Iterator[serial.SerialBase]:
    try:
        port = serial.serial_for_url(url, baudrate=baud, timeout=QUIET_S, do_not_open=True)
        if not url.lower().startswith("rfc2217:"):  # which has no write timeout
            port.write_timeout = STALLED_WRITE_S
        # Many boards wire these lines to reset, and pyserial would raise them on opening.
        port.dtr, port.rts = dtr, False
        port.exclusive = True
        port.open()
    except (OSError, ValueError, TypeError, KeyError) as cause:  # the last two: a malformed URL
        raise InputError(
            f"cannot open the port {url}: {_reason(cause)}; check the name (python -m"
            " serial.tools.list_ports), your right to use it, and that nothing else has it open"
        ) from None
    try:
        yield port
    finally:
        with contextlib.suppress(OSError):  # the device may be gone
            port.close()


class Link:
    """A session with a board. A request is sent again until its reply comes, or time is up."""

    def __init__(self, port: serial.SerialBase, timeout_s: float) -> None:
        self.retries = 0
        self._port = port
        self._timeout_s = timeout_s
        self._decoder = frames.Decoder()
        self._session = secrets.randbelow(0xFFFFFFFF) + 1
        self._sequence = -1
        self._lateness_s = 0.25
        self._in_step = True

    def exchange(
        self,
        command: Command,
        option: int = 0,
        payload: bytes = b"",
        reply_bytes: int = 0,
        work_s: float = 0.0,
    ) -> tuple[int, bytes]:
        """The reply's outcome and payload.

        `reply_bytes` is the size that payload usually has. `work_s` is how long the board may
        compute before its silence counts against the timeout.
        """
        if not self._in_step:
            raise LinkError("an earlier request was never answered; connect to the board again")
        self._in_step = False
        self._sequence = (self._sequence + 1) & 0xFFFF
        request = frames.encode(
            HEADER.pack(command, option, self._sequence, self._session) + payload
        )
        expected = FRAMING_BYTES + HEADER.size + reply_bytes
        try:
            reply = self._persist(command, request, expected, work_s)
        except OSError as cause:
            raise LinkError(
                f"the board was unplugged, or its port closed ({_reason(cause)}); check the cable"
            ) from None
        self._in_step = True
        return reply

    def _persist(
        self, command: Command, request: bytes, expected: int, work_s: float
    ) -> tuple[int, bytes]:
        byte_s = BITS_A_BYTE / self._port.baudrate
        due_s = work_s + byte_s * (len(request) + expected)
        # On Windows a write lasts until its bytes have left, and the timeout cuts off the rest.
        write_s = STALLED_WRITE_S + byte_s * len(request)
        if self._port.write_timeout and self._port.write_timeout < write_s:
            self._port.write_timeout = write_s
        deadline = time.monotonic() + due_s + self._timeout_s
        greeting = command == Command.HELLO
        patience_s = HELLO_EVERY_S if greeting else min(4 * self._lateness_s, self._timeout_s / 4)
        attempts = 0
        while (sent := time.monotonic()) < deadline:
            self.retries += attempts > 0 and not greeting  # a board may take its time to boot
            attempts += 1
            with contextlib.suppress(serial.SerialTimeoutException):  # the same as a lost frame
                self._port.write(request)
            reply = self._listen(command, expected, min(sent + due_s + patience_s, deadline))
            if reply is not None:
                late_s = time.monotonic() - sent - due_s
                self._lateness_s = max(late_s, 0.9 * self._lateness_s, 0.1)
                return reply
        raise self._silence(greeting, attempts)

    def _listen(self, command: Command, expected: int, until: float) -> tuple[int, bytes] | None:
        """The reply, or None when the request should be sent again."""
        damaged = False
        while time.monotonic() < until:
            received = self._port.read(max(self._port.in_waiting, expected, 1))
            expected -= len(received)
            if damaged and not received:
                break  # waiting for quiet makes one retry of however many fragments
            for packet in self._decoder.feed(received):
                if packet is None or len(packet) < HEADER.size:
                    damaged = True
                    continue
                kind, outcome, sequence, session = HEADER.unpack_from(packet)
                if (kind, outcome) == (REPLY, Outcome.DAMAGED):
                    damaged = True
                elif (kind, sequence, session) == (command | REPLY, self._sequence, self._session):
                    if outcome == Outcome.NO_SESSION:
                        raise LinkError(
                            "the board was reset and has lost its state; check its power supply"
                            " and its watchdog"
                        )
                    return outcome, packet[HEADER.size :]
        return None

    def _silence(self, greeting: bool, attempts: int) -> LinkError:
        stray = self._decoder.stray.strip()
        last_words = f" (it last sent {ascii(stray[-60:])[1:]})" if stray else ""
        if greeting:
            return LinkError(
                f"no board answered on {self._port.port} within {self._timeout_s:g} s{last_words};"
                f" check that it runs the board application at {self._port.baudrate} baud, and the"
                " wiring; some USB boards need --dtr"
            )
        return LinkError(
            f"the board stopped answering: no sound reply to {attempts} tries in"
            f" {self._timeout_s:g} s{last_words}; it has hung, or needs a longer --timeout, or the"
            " line is so noisy that it needs a smaller --block"
        )
