"""The check can fail, and then says where and why."""

import dataclasses

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq import hil
from pyembedpq.hil.host import state_fields
from pyembedpq.hil.mismatch import compare_outputs
from pyembedpq.kernels.events import EVENT_RECORD
from tests.hil.rigs import need_target

LAYOUT = pq.Monitor._outputs


@pytest.mark.slow
def test_fused_multiply_adds_are_caught_by_the_selftest_and_by_the_comparison(monitor, fault):
    need_target("cortex-m4")
    image = hil.build_image("cortex-m4", cflags=["-ffp-contract=fast"])
    with hil.connect(target="cortex-m4", image=image, timeout=60) as board:
        report = hil.check(board, monitor, fault[:128])
        board.start(monitor)
        on_board = board.process(fault[:128]).outputs
    assert "fused" in report.board.faults[0]
    assert report.mismatches > 100
    [first] = [one for one in report.first_mismatches if one.place == "output"]
    assert "-ffp-contract=off" in first.cause
    on_host = monitor.process(fault[:128])
    ours, theirs = getattr(on_host, first.field), on_board[first.field]
    at = (first.sample, first.channel)[: ours.ndim]
    assert first.host_bits == f"{ours[at].view(np.uint32):#010x}" != first.board_bits
    assert first.board_bits == f"{theirs[at].view(np.uint32):#010x}"
    assert np.array_equal(on_host.fitted[: first.sample], on_board["fitted"][: first.sample])


@pytest.mark.parametrize("after", [640, 3200], ids=["on the way", "at the very end"])
def test_one_flipped_bit_is_located_by_name(monitor, fault, after):
    offset = 0
    for name, value in state_fields(monitor):  # noqa: B007
        if value.dtype == np.float32 and value.ndim == 1 and offset > 1500:
            break
        offset += value.nbytes
    with hil.connect() as board:

        def damage(done, total):
            if done == after:
                board.flip_bit(8 * (offset + 4) + 5)

        report = hil.check(board, monitor, fault, progress=damage)
    first = report.first_mismatches[0]
    assert (first.place, first.sample, first.field) == ("state", after, f"{name}[1]")
    assert int(first.host_bits, 16) ^ int(first.board_bits, 16) == 1 << 5
    assert first.cause.startswith("bit 5 flipped")
    assert (report.complete, report.passed) == (True, False)


def outputs(events=0):
    return {
        "fitted": np.ones((4, 3), np.float32),
        "frequency_hz": np.zeros(4, np.float32),
        "phasors": np.zeros((4, 3, 2), np.complex64),
        "events": np.zeros(events, EVENT_RECORD),
    }


def test_the_earliest_sample_is_named_whatever_its_array():
    board = outputs()
    board["fitted"][3, 0] = 2
    board["phasors"][1, 2, 1] = 1j
    count, first = compare_outputs(LAYOUT, outputs(), board, range(100, 104))
    assert count == 2
    assert str(first) == (
        "sample 101, channel 2, phasors[1].imag: host 0x00000000 (0.0), board 0x3f800000 (1.0)"
    )


def test_the_sign_of_zero_is_a_mismatch():
    board = outputs()
    board["frequency_hz"][2] = -0.0
    _, first = compare_outputs(LAYOUT, outputs(), board, range(4))
    assert (first.sample, first.channel, first.board_bits) == (2, None, "0x80000000")


def test_a_changed_or_missing_event_is_named():
    board = outputs(events=2)
    board["events"]["end"][1] = 9
    assert compare_outputs(LAYOUT, outputs(2), board, range(4))[1].field == "events[1].end"
    assert compare_outputs(LAYOUT, outputs(1), board, range(4))[1].field == "number of events"


def test_headroom_is_what_the_worst_block_leaves(monitor, fault):
    with hil.connect() as board:
        report = hil.check(board, monitor, fault[:128])
    cycles = dataclasses.replace(report.board, cost_unit="cycles", core_hz=64_000_000)
    report = dataclasses.replace(report, board=cycles, costs=np.array([64_000, 160_000]))
    assert (report.mean_cost, report.worst_cost) == (1750, 2500)
    assert report.headroom(6400) == pytest.approx(0.75)
    assert report.headroom(6400, clock_hz=8e6) == pytest.approx(-1)
