"""A host written for wire protocol 1 runs today's board, with a release's configuration bytes."""

import itertools
import struct
import zlib

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq import signals
from tests.released import wire
from tests.released.releases import each, each_release, kept_in_order, stored
from tests.released.wire import CONFIGURE, HELLO, PROCESS

SESSIONS = itertools.count(1)
SAMPLES = signals.waveform(1600, 0.5, rms=230, steps=[signals.Step(0.2, 0.1, 0.5)]).astype("<f4")
BLOCKS = SAMPLES.reshape(-1, 32)


@pytest.fixture(scope="module")
def port():
    with wire.simulated_board() as (_, port):
        yield port


@pytest.fixture(scope="module")
def connection():
    with wire.simulated_board() as both:
        yield both


@pytest.fixture
def host(port):
    host = wire.Host(port, next(SESSIONS))
    host.do(HELLO)
    return host


def start(host, kernel):
    return host.configure(kernel["number"], bytes.fromhex(kernel["config"]))


@each_release
def test_the_handshake_has_its_layout_and_every_kernel_number(release, host):
    reply = host.exchange(bytes.fromhex("00 02 01 01 01 09 44 33 22 11 86 2d d1 56 00"))
    assert reply[:8] == bytes.fromhex("81 00 0000 44332211")
    version, cost_unit, _, selftest, payload, memory = struct.unpack_from("<BB4I", reply, 8)
    nanoseconds = 3
    assert (version, cost_unit, selftest) == (1, nanoseconds, 0)
    assert memory > payload >= BLOCKS[0].nbytes
    rest = reply[8 + 18 :]
    for text in (pq.__version__.encode(), b"sim"):
        assert rest.startswith(bytes([len(text)]) + text)
        rest = rest[1 + len(text) :]
    assert set(stored(release, "wire")["numbers"]) - set(rest) == set()


@each("wire", "kernels")
def test_the_package_sends_the_same_number_and_names_the_same_outputs(
    release, key, promised, connection
):
    board, port = connection
    assert wire.configure_request(board, port, wire.KERNELS[key]())[0] == promised["number"]
    outputs = board.process(BLOCKS[0]).outputs
    assert kept_in_order(promised["outputs"], outputs), list(outputs)
    for name, (dtype, _) in promised["outputs"].items():
        assert outputs[name].dtype.str == dtype, name


@each("wire", "kernels")
def test_a_released_configuration_runs_and_its_outputs_keep_their_places(
    release, key, promised, host, connection
):
    start(host, promised)
    board, _ = connection
    board.start(wire.KERNELS[key](), extras=True)
    for block in BLOCKS:
        reply = host.do(PROCESS, wire.SEND_OUTPUTS | wire.EXTRAS, block.tobytes())
        sent, named = list(wire.arrays(reply[16:])), board.process(block).outputs
        for name, (_, place) in promised["outputs"].items():
            assert sent[place] == named[name].tobytes(), name


@each_release
def test_the_monitor_gives_the_hosts_bits_through_every_command(release, host):
    def state_crc():
        return zlib.crc32(monitor.snapshot())

    monitor = wire.KERNELS["monitor"]()
    reply = start(host, stored(release, "wire")["kernels"]["monitor"])
    assert struct.unpack("<2I", reply) == (len(monitor.snapshot()), state_crc())

    reply = host.do(PROCESS, wire.SEND_OUTPUTS, BLOCKS[0].tobytes())
    fitted, outputs = monitor.process(BLOCKS[0]).fitted, reply[16:]
    assert struct.unpack("<4x3I", reply[:16]) == (state_crc(), zlib.crc32(outputs), len(outputs))
    assert next(wire.arrays(outputs)) == fitted.tobytes()
    assert host.do(wire.READ_OUTPUTS, 0, struct.pack("<2I", 4, 8)) == outputs[4:12]

    request = struct.pack("<Q", 100) + BLOCKS[1].tobytes()
    digest = host.do(PROCESS, wire.AFTER_GAP, request)
    monitor.skip(100)
    monitor.process(BLOCKS[1])
    assert struct.unpack("<4xI8x", digest) == (state_crc(),)
    host.sequence -= 1  # a repeated request gets the kept reply, and runs nothing
    assert host.do(PROCESS, wire.AFTER_GAP, request) == digest
    assert host.do(wire.READ_STATE, 0, struct.pack("<2I", 0, 64)) == monitor.snapshot()[:64]

    assert host.do(wire.FLIP_BIT, 0, struct.pack("<I", 0)) == b""
    assert host.ask(PROCESS, 0, BLOCKS[2].tobytes())[0] == wire.STATE_CHANGED


@each_release
def test_each_refusal_keeps_its_number(release, host):
    kernels = stored(release, "wire")["kernels"]
    assert host.exchange(b"\0\x05junk\0") == bytes([wire.REPLY, wire.DAMAGED, 0, 0, 0, 0, 0, 0])
    assert wire.Host(host.port, next(SESSIONS)).ask(PROCESS)[0] == wire.NO_SESSION
    assert host.ask(0x7F)[0] == wire.MALFORMED
    assert host.ask(CONFIGURE, 0)[0] == wire.NO_KERNEL
    assert host.ask(PROCESS)[0] == wire.NOT_CONFIGURED

    harmonics = kernels["harmonics"]
    outcome, size = host.ask(CONFIGURE, harmonics["number"])
    assert outcome == wire.CONFIG_SIZE
    fields = stored(release, "headers")["pq_harmonics.h"]["structs"]["pq_harmonics_config"]
    statuses = stored(release, "headers")["pq_base.h"]["constants"]
    config = bytes.fromhex(harmonics["config"]).ljust(*struct.unpack("<I", size), b"\0")
    words = np.frombuffer(config, "<u4").copy()
    channels = fields["channels"][1] // 4
    words[channels] = 0
    refusal = (wire.CONFIG_REFUSED, struct.pack("<I", statuses["PQ_ERROR_CHANNELS"]))
    assert host.ask(CONFIGURE, harmonics["number"], words.tobytes()) == refusal
    model = stored(release, "headers")["pq_model.h"]["structs"]["pq_model"]
    words[channels], words[model["order_count"][1] // 4] = 4096, 50
    words.view("<f4")[model["orders"][1] // 4 :][:50] = 1 + np.arange(50) / 4
    assert host.ask(CONFIGURE, harmonics["number"], words.tobytes())[0] == wire.NO_ROOM
