"""Results stay exact on a bad line, and a lost board gives a clear error and the results so far."""

import os
import signal
import socket
import time

import pytest
import serial

import pyembedpq as pq
from pyembedpq import hil
from pyembedpq.hil import frames, protocol
from pyembedpq.hil.link import open_port
from pyembedpq.hil.targets import launch
from tests.hil.rigs import Line, need_target, noisy


@pytest.fixture
def sim():
    with launch("sim") as running:
        yield running


def interrupted(port, monitor, fault, accident):
    """The error of a check in which `accident` happens after 640 samples, and how long it took."""
    when = []

    def progress(done, total):
        if done == 640:
            accident()
            when.append(time.monotonic())

    with hil.connect(port, timeout=3) as board:
        with pytest.raises(hil.CheckInterrupted, match="after 640 of 3200 samples") as caught:
            hil.check(board, monitor, fault, progress=progress)
        waited = time.monotonic() - when[0]
        with pytest.raises(pq.LinkError, match="connect to the board again"):
            board.snapshot()
    report = caught.value.report
    assert (report.samples, report.mismatches, report.passed) == (640, 0, False)
    assert waited < 3 + 2
    return str(caught.value)


@pytest.mark.slow
@pytest.mark.parametrize(("target", "full"), [("sim", False), ("sim", True), ("stm32f4", False)])
def test_a_line_that_drops_corrupts_repeats_and_delays_changes_no_bit(target, full, monitor, fault):
    need_target(target)
    with (
        launch(target, None if target == "sim" else hil.build_image(target)) as running,
        Line(running.port, noisy(1), noisy(2)) as line,
        hil.connect(line.port, timeout=60) as board,
    ):
        samples = fault if target == "sim" else fault[1000:1800]
        report = hil.check(board, monitor, samples, block=32, full=full)
    assert report.passed
    assert report.samples == len(samples)
    assert report.retries > 0


def test_a_block_that_arrives_three_times_is_processed_once(sim, monitor, fault):
    with Line(sim.port, to_board=lambda chunk: 3 * chunk) as line, hil.connect(line.port) as board:
        board.start(monitor)
        board.process(fault)
        monitor.process(fault)
        assert board.snapshot() == monitor.snapshot()


def test_a_lost_reply_is_sent_again_without_running_the_block_again(sim, monitor, fault):
    with Line(sim.port) as line, hil.connect(line.port) as board:
        board.start(monitor)
        before, requests = board.retries, []
        line.to_board = lambda chunk: requests.append(chunk) or chunk
        line.to_host = lambda chunk: chunk if len(requests) > 1 else b""
        board.process(fault[:64])
        monitor.process(fault[:64])
        assert board.retries > before
        assert board.snapshot() == monitor.snapshot()


def test_the_sequence_number_wraps(sim, monitor, fault, monkeypatch):
    start = hil.Board.__init__

    def start_late(board, link):
        link._sequence = 0xFFF0
        start(board, link)

    monkeypatch.setattr(hil.Board, "__init__", start_late)
    with hil.connect(sim.port) as board:
        assert hil.check(board, monitor, fault).passed


@pytest.mark.slow
def test_a_pyserial_url_serves_as_a_port(sim, monitor, fault):
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        Line(sim.port, listener=listener),
        hil.connect(f"socket://127.0.0.1:{listener.getsockname()[1]}") as board,
    ):
        assert hil.check(board, monitor, fault, full=True).passed


def test_a_board_serves_one_host_after_another(sim, monitor, fault):
    for _ in range(2):
        with hil.connect(sim.port) as board:
            assert hil.check(board, monitor, fault[:200]).passed


def test_a_reset_is_named(sim, monitor, fault):
    with launch("sim") as fresh, Line(sim.port) as line:
        said = interrupted(line.port, monitor, fault, lambda: line.plug_into(fresh.port))
    assert "was reset" in said


@pytest.mark.slow
def test_a_hang_is_named(sim, monitor, fault):
    def hang():
        sim.process.send_signal(signal.SIGSTOP)
        os.waitpid(sim.process.pid, os.WUNTRACED)

    assert "stopped answering" in interrupted(sim.port, monitor, fault, hang)


def test_an_unplugged_board_is_named(sim, monitor, fault):
    with Line(sim.port) as line:
        assert "unplugged" in interrupted(line.port, monitor, fault, line.unplug)


@pytest.mark.slow
def test_other_firmware_is_quoted(sim):
    with (
        Line(sim.port, to_host=lambda chunk: b"blink \x1b[2J\r\n") as line,
        pytest.raises(pq.LinkError, match=r"no board answered .* last sent .*blink \\x1b"),
        hil.connect(line.port, timeout=1.5),
    ):
        pass


def test_a_line_that_only_echoes_is_no_board():
    with pytest.raises(pq.LinkError, match="no board"), hil.connect("loop://", timeout=0.3):
        pass


def test_another_protocol_version_is_refused():
    with pytest.raises(pq.LinkError, match="protocol 2, and this host speaks 1"):
        protocol.parse_hello(bytes([2]))


@pytest.mark.parametrize("url", ["{tmp}/absent", "{tmp}", "unknown://x", "loop://?bad=1", ""])
def test_a_port_that_cannot_be_opened_is_bad_input(url, tmp_path):
    with pytest.raises(pq.InputError, match="cannot open"), hil.connect(url.format(tmp=tmp_path)):
        pass


def test_dtr_and_rts_are_low_before_the_port_opens(sim, monkeypatch):
    lines, really_open = [], serial.Serial.open
    monkeypatch.setattr(
        serial.Serial, "open", lambda port: lines.append((port.dtr, port.rts)) or really_open(port)
    )
    with open_port(sim.port, 115200, dtr=False):
        assert lines == [(False, False)]


def test_the_board_answers_each_bad_request_as_the_protocol_says(sim, monitor):
    done, outcome = protocol.Outcome.DONE, protocol.Outcome
    config = monitor._config
    script = [
        (3, 0, b"", outcome.NO_SESSION),
        (1, 0, b"", done),
        (3, 0, b"", outcome.NOT_CONFIGURED),
        (99, 0, b"", outcome.MALFORMED),
        (2, 255, config, outcome.NO_KERNEL),
        (2, 1, config + bytes(4), outcome.CONFIG_SIZE),
        (2, 1, config[:-1], outcome.CONFIG_SIZE),
        (2, 1, config[:40], outcome.CONFIG_REFUSED),
        (2, 1, bytes(len(config)), outcome.CONFIG_REFUSED),
        (2, 1, config, done),
        (3, 0, bytes(8), outcome.MALFORMED),
        (3, 0x40, bytes(12), outcome.MALFORMED),
        (5, 0, b"\xff" * 8, outcome.MALFORMED),
        (6, 0, b"\xff" * 4, outcome.MALFORMED),
        (6, 0, bytes(4), done),
        (3, 0, bytes(12), outcome.STATE_CHANGED),
        (3, 0, bytes(12), done),
        (3, 0, bytes(2052), outcome.DAMAGED),
    ]
    decoder, outcomes = frames.Decoder(), []
    with serial.Serial(sim.port, timeout=30) as port:
        for sequence, (command, option, payload, _) in enumerate(script):
            port.write(frames.encode(protocol.HEADER.pack(command, option, sequence, 7) + payload))
            [reply] = decoder.feed(port.read(1) + port.read_until(b"\0"))
            outcomes.append(reply[1])
    assert outcomes == [step[-1] for step in script]


@pytest.mark.parametrize("quantity", ["voltage", "current"])
def test_an_earlier_board_is_sent_the_fields_that_it_has_if_the_rest_are_zero(
    monkeypatch, quantity
):
    kernel, samples = pq.Monitor(pq.Config(1600, quantity=quantity)), pq.signals.waveform(1600, 0.1)
    size = len(kernel._config) - 4
    with hil.connect(target="sim") as board:
        exchange = board._link.exchange

        def as_released(command, option, payload, *args, **options):
            if command == protocol.Command.CONFIGURE and len(payload) != size:
                return protocol.Outcome.CONFIG_SIZE, size.to_bytes(4, "little")
            outcome, reply = exchange(command, option, payload, *args, **options)
            if command == protocol.Command.PROCESS:  # less the last output, `confirmed`
                reply = reply[: -(4 + len(payload) // 4)]
            return outcome, reply

        monkeypatch.setattr(board._link, "exchange", as_released)
        if quantity == "current":
            with pytest.raises(pq.ConfigError, match=r"CONFIG_SIZE.*flash one built from this"):
                board.start(kernel)
            return
        board.start(kernel)
        outputs = board.process(samples).outputs
        assert list(outputs)[-1] == "events"
        assert (outputs["flags"][:, 0] == kernel.process(samples).flags).all()
        assert board.snapshot() == kernel.snapshot()
