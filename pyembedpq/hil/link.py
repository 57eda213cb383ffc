"""One request and its reply at a time, over a line that may lose, damage and repeat bytes.

A board that polls its UART loses what arrives while it computes or sends. So after any trouble the
host waits until both directions are idle, and only then sends another frame.
"""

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
LONGEST_QUIET_S = 0.32  # the wait for silence doubles at each failure up to this, for slow adapters
HELLO_EVERY_S = 0.25
STALLED_WRITE_S = 0.25  # a write that takes this much longer than its bytes need is given up
BITS_A_BYTE = 10  # with its start and stop bits
FRAMING_BYTES = 7  # two zeros, the CRC and at least one COBS code
EMPTY_FRAME_BYTES = FRAMING_BYTES + HEADER.size  # with no payload, such as DAMAGED
TRIES_ON_THE_WIRE = 3  # one bad byte can cost two, whose time the timeout must not have to cover
# A request is sent again once its reply is several times later than recent ones have been.
FIRST_LATENESS_S, LEAST_LATENESS_S, LATENESS_DECAY = 0.25, 0.1, 0.9
PATIENCE = 4  # times that lateness
FEWEST_TRIES = 4  # that the timeout must leave room for

Reply = tuple[int, bytes]  # an outcome and a payload

# pyserial lets this through if a device goes away while it is being set up.
_TERMINAL_ERRORS: tuple[type[Exception], ...] = ()
with contextlib.suppress(ImportError):  # Windows has none
    import termios

    _TERMINAL_ERRORS = (termios.error,)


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
    except _TERMINAL_ERRORS as cause:
        raise LinkError(
            f"the port {url} failed as it was opened ({cause.args[-1]}); check the cable and the"
            " baud rate"
        ) from None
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
        self._lateness_s = FIRST_LATENESS_S
        self._in_step = True
        self._byte_s = BITS_A_BYTE / port.baudrate
        self._sent_by = 0.0  # when all that was written will have left the wire

    def exchange(
        self,
        command: Command,
        option: int = 0,
        payload: bytes = b"",
        reply_bytes: int = 0,
        work_s: float = 0.0,
    ) -> Reply:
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
        expected = EMPTY_FRAME_BYTES + reply_bytes
        try:
            reply = self._persist(command, request, expected, work_s)
        except OSError as cause:
            raise LinkError(
                f"the board was unplugged, or its port closed ({_reason(cause)}); check the cable"
            ) from None
        self._in_step = True
        return reply

    def _persist(self, command: Command, request: bytes, expected: int, work_s: float) -> Reply:
        due_s = work_s + self._byte_s * (len(request) + expected)
        deadline = time.monotonic() + TRIES_ON_THE_WIRE * due_s + self._timeout_s
        greeting = command == Command.HELLO
        usual_s = min(PATIENCE * self._lateness_s, self._timeout_s / FEWEST_TRIES)
        patience_s = HELLO_EVERY_S if greeting else usual_s
        attempts, quiet_s = 0, QUIET_S
        while (sent := time.monotonic()) < deadline:
            self.retries += attempts > 0 and not greeting  # a board may take its time to boot
            attempts += 1
            self._send(request)
            reply = self._listen(command, expected, min(sent + due_s + patience_s, deadline))
            if reply is not None:
                late_s = time.monotonic() - sent - due_s
                self._lateness_s = max(late_s, LATENESS_DECAY * self._lateness_s, LEAST_LATENESS_S)
            # After a retry the reply may be to an earlier try, with the last still on its way.
            if reply is None or attempts > 1:
                late_reply = self._clear_line(command, quiet_s, due_s + patience_s)
                reply = reply or late_reply
                quiet_s = min(2 * quiet_s, LONGEST_QUIET_S)
            if reply is not None:
                return reply
        raise self._silence(greeting, attempts)

    def _send(self, data: bytes) -> None:
        """A write returns once an adapter has the bytes, so their time on the wire is worked out.

        A pty or a USB device may be far quicker than its baud rate, which only makes retries slow.
        """
        wire_s = self._byte_s * len(data)
        # On Windows a write lasts until its bytes have left, and the timeout cuts off the rest.
        if self._port.write_timeout and self._port.write_timeout < STALLED_WRITE_S + wire_s:
            self._port.write_timeout = STALLED_WRITE_S + wire_s
        self._sent_by = time.monotonic() + wire_s
        with contextlib.suppress(serial.SerialTimeoutException):  # the same as a lost frame
            self._port.write(data)

    def _listen(self, command: Command, expected: int, until: float) -> Reply | None:
        """The reply, or None at the first sign of damage, or if none comes in time."""
        while time.monotonic() < until:
            received = self._port.read(max(self._port.in_waiting, expected, 1))
            expected -= len(received)
            reply, damaged = self._take(command, received)
            if reply is not None or damaged:
                return reply
        return None

    def _clear_line(self, command: Command, quiet_s: float, longest_s: float) -> Reply | None:
        """Leave the board idle, at the start of a frame. Returns the reply if it comes meanwhile.

        The board may hold part of a frame. If the next request's first zero ended that, the board
        would report damage and lose the request's start, each time. So a lone zero ends it first.
        """
        reply = self._wait_for_quiet(command, quiet_s, longest_s)
        self._send(b"\0")
        return self._wait_for_quiet(command, quiet_s, longest_s) or reply

    def _wait_for_quiet(self, command: Command, quiet_s: float, longest_s: float) -> Reply | None:
        """`longest_s` bounds the wait, as a board may print text without end."""
        quiet_s += self._byte_s * EMPTY_FRAME_BYTES
        heard, reply = time.monotonic(), None
        until = heard + longest_s + quiet_s
        while time.monotonic() < min(max(heard, self._sent_by) + quiet_s, until):
            if received := self._port.read(max(self._port.in_waiting, EMPTY_FRAME_BYTES)):
                heard = time.monotonic()
                reply = self._take(command, received)[0] or reply
        return reply

    def _take(self, command: Command, received: bytes) -> tuple[Reply | None, bool]:
        """The reply if these bytes complete it, and whether they show damage either way."""
        damaged = False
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
                        "the board was reset and has lost its state; check its power supply and"
                        " its watchdog"
                    )
                return (outcome, packet[HEADER.size :]), damaged
        return None, damaged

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
