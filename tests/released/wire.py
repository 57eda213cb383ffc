"""Wire protocol 1, written out from docs/protocol.md with none of the package's own code."""

import contextlib
import struct
import time
import zlib
from unittest import mock

import serial
from cobs import cobs

import pyembedpq as pq
from pyembedpq import baselines, hil

HELLO, CONFIGURE, PROCESS, READ_OUTPUTS, READ_STATE, FLIP_BIT = range(1, 7)
DONE, DAMAGED, NO_SESSION, MALFORMED, NO_KERNEL = range(5)
CONFIG_SIZE, CONFIG_REFUSED, NO_ROOM, NOT_CONFIGURED, STATE_CHANGED = range(5, 10)
SEND_OUTPUTS, EXTRAS, AFTER_GAP = 0x01, 0x02, 0x04
REPLY = 0x80
HEADER = struct.Struct("<BBHI")

SIGNAL = {"rate": 1600, "nominal_hz": 50, "nominal_rms": 230}
MODEL = {**SIGNAL, "orders": [1, 5]}
KERNELS = {
    "monitor": lambda: pq.Monitor(pq.Config(**MODEL)),
    "harmonics": lambda: pq.HarmonicFilter(**MODEL),
    "frequency": lambda: pq.FrequencyTracker(**MODEL),
    "wavelet": lambda: pq.WaveletBank(3),
    "enkf": lambda: pq.EnsembleFilter(**MODEL),
    "rls": lambda: baselines.LeastSquaresFilter(**MODEL),
    "dft": lambda: baselines.SlidingDft(**MODEL),
    "joint": lambda: pq.JointTracker(**MODEL),
    "sine": lambda: baselines.SineTracker(**SIGNAL),
    "denoise": lambda: pq.WaveletDenoiser(3),
    "ukf": lambda: pq.UnscentedHarmonicFilter(**MODEL),
    "meter": lambda: pq.Meter(pq.Config(**MODEL)),
}


def frame(packet):
    return b"\0" + cobs.encode(packet + struct.pack("<I", zlib.crc32(packet))) + b"\0"


def unframe(content):
    checked = cobs.decode(content.strip(b"\0"))
    assert checked[-4:] == struct.pack("<I", zlib.crc32(checked[:-4]))
    return checked[:-4]


def arrays(outputs):
    """Each is a size in bytes, and then its content."""
    while outputs:
        end = 4 + int.from_bytes(outputs[:4], "little")
        yield outputs[4:end]
        outputs = outputs[end:]


@contextlib.contextmanager
def simulated_board():
    """The package's `Board` for the sim target, and the pyserial port that it has opened."""
    ports, open_port = [], serial.serial_for_url

    def remember(*args, **options):
        ports.append(open_port(*args, **options))
        return ports[-1]

    with mock.patch("serial.serial_for_url", remember), hil.connect(target="sim") as board:
        yield board, ports[-1]


def configure_request(board, port, kernel):
    """The kernel number and the configuration that the package sends to start a kernel."""
    with mock.patch.object(port, "write", wraps=port.write) as write:
        board.start(kernel, extras=True)
    sent = b"".join(call.args[0] for call in write.call_args_list)
    packets = [unframe(content) for content in sent.split(b"\0") if content]
    return next((packet[1], packet[8:]) for packet in packets if packet[0] == CONFIGURE)


class Host:
    """A host that knows only the protocol."""

    def __init__(self, port, session):
        self.port, self.session, self.sequence = port, session, -1
        self.received = b""

    def exchange(self, framed):
        self.port.write(framed)
        deadline = time.monotonic() + 10
        while b"\0" not in self.received.lstrip(b"\0"):
            assert time.monotonic() < deadline, "the board did not reply"
            self.received += self.port.read(self.port.in_waiting or 1)
        content, _, self.received = self.received.lstrip(b"\0").partition(b"\0")
        return unframe(content)

    def ask(self, command, option=0, payload=b""):
        """The reply's outcome and payload."""
        self.sequence += 1
        header = HEADER.pack(command, option, self.sequence, self.session)
        reply = self.exchange(frame(header + payload))
        while reply[2:8] != header[2:]:  # left on the line by an earlier host's retry
            reply = self.exchange(b"")
        assert reply[0] == command | REPLY
        return reply[1], reply[8:]

    def do(self, command, option=0, payload=b""):
        outcome, reply = self.ask(command, option, payload)
        assert outcome == DONE
        return reply

    def configure(self, number, config):
        """A release's host sends none of the fields that the struct has gained since."""
        return self.do(CONFIGURE, number, config)
