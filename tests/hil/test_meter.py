"""The meter on the emulated Cortex-M4F."""

import dataclasses
import re
import zlib

import numpy as np
import pytest

import pyembedpq as pq
from benchmarks.budgets.two_hours import through_the_end
from pyembedpq import hil
from pyembedpq.hil.conformance.points import THIRDS, distorted
from pyembedpq.hil.images import run_tool
from pyembedpq.hil.protocol import Command, Outcome
from pyembedpq.hil.sources import source_folder
from pyembedpq.hil.stimulus import DEFAULT_CONFIG, fault_for
from pyembedpq.hil.worst_call import find_worst_calls
from pyembedpq.kernels.meter.kernel import time_word
from pyembedpq.kernels.meter.records import RecordKind
from tests.hil.rigs import need_target
from tests.support import assert_same_bits, need_tools

WORST_CALL = 8000  # instructions, for three phases at 6.4 kHz


def connect():
    need_target("stm32f4")
    return hil.connect(target="stm32f4", image=hil.build_image("stm32f4", ["meter"]), timeout=60)


@pytest.mark.slow
def test_cortex_m4_gives_the_same_bits_and_no_block_stalls():
    """The highest frequency leaves the fewest samples for a window's transform."""
    need_tools("arm-none-eabi-gcc", "qemu-system-arm")
    signal = distorted(69 * np.arange(4000)[:, None] / 12800 + THIRDS)
    signal[2000:2600, 1] *= 0.5
    signal[3000, 2] = np.nan
    meter = pq.Meter(pq.Config(12800, 60, channels=3))
    with hil.connect(target="cortex-m4", image=hil.build_image("cortex-m4", ["meter"])) as board:
        report = hil.check(board, meter, signal, block=64)
    assert report.passed, report.first_mismatches
    assert len(meter.process(signal).windows.flags) == 1
    assert report.worst_cost <= 6000


@pytest.mark.slow
@pytest.mark.parametrize("nominal_hz", [50, 60])
def test_the_search_finds_no_call_over_the_budget(nominal_hz):
    config = dataclasses.replace(DEFAULT_CONFIG, nominal_hz=nominal_hz)
    with connect() as board:
        found = find_worst_calls(board, pq.Meter(config), config, 5, cycles=22)
    assert WORST_CALL / 2 < found[0].cost <= WORST_CALL


@pytest.mark.slow
def test_the_end_of_two_hours_keeps_the_budget_and_the_hosts_bits():
    with connect() as board:
        costs, state_crc, meter, signal = through_the_end(board)
    result = meter.process(signal)
    assert state_crc == zlib.crc32(meter.snapshot())
    assert len(result.two_hours.flags) == len(result.plt.flags) == 1
    assert costs.max() <= WORST_CALL
    assert costs.mean() <= 4262  # the mean of release 0.1, at 50 Hz and in blocks


@pytest.mark.slow
def test_the_voltage_only_meter_is_no_larger_than_before_it_could_take_currents():
    need_target("cortex-m4")
    found = hil.footprint("meter", "cortex-m4")
    assert 1024 < found.ram_bytes <= 63_840
    assert 1024 < found.flash_bytes <= 26_340
    assert 100 < found.stack_bytes <= 456
    assert 100 < found.settled_instructions <= 2643
    assert found.settled_instructions < found.worst_call_instructions <= 7221


@pytest.mark.slow
def test_currents_a_tick_a_gap_and_a_step_of_the_clock_give_the_hosts_records():
    need_target("cortex-m4")
    config = pq.Config(3200, channels=3, nominal_rms=230, currents=4, rated_amps=5)
    meter = pq.Meter(config, start_time=599.6, signalling_hz=283.3, sliding_reference=True)
    rows = fault_for(meter, config)
    image = hil.build_image("cortex-m4", ["full_meter"])
    with hil.connect(target="cortex-m4", image=image, timeout=60) as board:
        board.start(meter, block=128)
        theirs = [board.process(rows[:2400]), board.set_time(1e9), board.process(rows[2400:])]
        theirs.append(board._run([rows[:0].astype("f4")], gap=10**9))
        ours = [meter._process(rows[:2400])["values"], meter._run_gap(time_word(1e9))[1]]
        ours += [meter._process(rows[2400:])["values"], meter._run_gap(10**9)[1]]
        assert board.snapshot() == meter.snapshot()
    assert_same_bits([part.outputs["values"] for part in theirs], ours)
    kinds = np.concatenate([part.outputs["records"]["kind"] for part in theirs])
    assert (kinds == RecordKind.POWER_TEN_MINUTES).sum() == 2


def test_the_default_meter_runs_on_firmware_that_cannot_find_a_bias(monkeypatch):
    meter = pq.Meter(pq.Config(400))
    size = len(meter._config) - 4
    with hil.connect() as board:
        exchange = board._link.exchange

        def as_released(command, option, payload, *args, **options):
            if command == Command.CONFIGURE and len(payload) != size:
                return Outcome.CONFIG_SIZE, size.to_bytes(4, "little")
            return exchange(command, option, payload, *args, **options)

        monkeypatch.setattr(board._link, "exchange", as_released)
        board.start(meter)
        assert board.snapshot() == pq.Meter(pq.Config(400, offset=0)).snapshot()


def test_a_board_whose_kernel_has_no_clock_says_so():
    with hil.connect() as board:
        board.start(pq.Meter(pq.Config(400)))
        with pytest.raises(pq.ConfigError, match="start a Meter with a start_time"):
            board.set_time(0)


def test_firmware_without_the_meter_holds_none_of_it():
    need_tools("arm-none-eabi-gcc")

    def symbols(kernel):
        listing = run_tool("arm-none-eabi-nm", hil.build_image("cortex-m4", [kernel]))
        return {line.split()[-1] for line in listing.splitlines()}

    parts = (source_folder("csrc") / "meter").rglob("*.c")
    prefixes = tuple(f"{path.stem}_" for path in parts if "lanes" not in path.stem)  # hosts only
    full, plain = symbols("full_meter"), symbols("meter")
    assert all(any(name.startswith(prefix) for name in full | plain) for prefix in prefixes)
    assert not [name for name in plain if re.match("pq_(full|current|packed|clocked|time)", name)]
    assert not [name for name in symbols("monitor") if name.startswith(prefixes)]
