"""The exported interrupt example, on an emulated board."""

import subprocess
from collections import defaultdict
from pathlib import Path

import numpy as np
import pytest

import pyembedpq as pq
from pyembedpq.hil.export import export
from pyembedpq.hil.images import FLAGS, Toolchain, run_tool
from pyembedpq.hil.stimulus import DEFAULT_CONFIG
from pyembedpq.kernels.events import EVENT_RECORD, to_events
from pyembedpq.reference.base.maths import F32, SQRT2
from pyembedpq.signals import Step, waveform
from tests.hil.rigs import need_target

ADC_MIDDLE, ADC_NOMINAL_PEAK = 2048, 1500  # as in the example


def run_on_the_board(folder, counts):
    """What tests/hil/interrupt_board.c sends, by name."""
    rows = ",\n".join("{" + ", ".join(map(str, row)) + "}" for row in counts)
    table = f"static const unsigned short ADC_COUNTS[][3] = {{{rows}}};\n"
    (folder / "adc_counts.h").write_text(table)
    tools, image = Toolchain("cortex-m4"), folder / "image.elf"
    ports = tools.app_folder / "ports"
    run_tool(
        *(tools.tool("gcc"), *tools.target.flags.split(), *FLAGS, "-ffreestanding", "-nostdlib"),
        *("-Wall", "-Wextra", "-Werror", f"-I{folder}", f"-I{folder / 'pq'}", "-o", image),
        *(Path(__file__).with_name("interrupt_board.c"), folder / "pq_config.c"),
        *(*tools.kernel_objects(), "-Wl,--gc-sections", f"-L{ports}", "-Tmps2.ld", "-lgcc"),
    )
    options = "-display none -monitor none -nic none -icount shift=0 -no-reboot -serial stdio"
    command = [*tools.target.emulator.split(), *options.split(), "-kernel", image]
    printed = subprocess.check_output(command, stdin=subprocess.DEVNULL, text=True, timeout=300)
    sent = defaultdict(bytes)
    for name, digits in map(str.split, printed.splitlines()):
        sent[name] += bytes.fromhex(digits)
    return sent


@pytest.mark.slow
def test_a_timer_interrupt_beside_a_main_loop_gives_the_hosts_bits_and_drives_the_pin(tmp_path):
    need_target("cortex-m4")
    export(tmp_path, DEFAULT_CONFIG)
    sags = [Step(0.2, 0.06, 0.5), Step(0.36, 0.05, [1, 0.3, 1])]
    per_unit = waveform(6400, 0.5, hz=50.1, channels=3, harmonics={5: 0.03}, steps=sags, snr_db=50)
    counts = np.rint(ADC_NOMINAL_PEAK / np.sqrt(2) * per_unit).astype(int)
    sent = run_on_the_board(tmp_path, ADC_MIDDLE + counts)

    monitor = pq.Monitor(DEFAULT_CONFIG)
    result = monitor.process(counts.astype(F32) * (F32(230) * (SQRT2 / F32(ADC_NOMINAL_PEAK))))
    assert sent["state"] == monitor.snapshot()
    assert sent["frequency_hz"] == result.frequency_hz[-1].tobytes()
    events = to_events(np.frombuffer(sent["event"], EVENT_RECORD), DEFAULT_CONFIG)
    assert events == result.events
    assert [event.type for event in events].count("sag") == 2

    pin = np.frombuffer(sent["pin"], bool)
    assert pin.tolist() == (result.flags & pq.Flag.ALARM).any(axis=1).tolist()
    assert 0.2 <= pin.argmax() / 6400 <= 0.202
    assert not pin[-1]

    assert sent["events_lost"] == sent["wrong_sums"] == bytes(4)
    assert int.from_bytes(sent["sums_interrupted"], "little") > len(counts) / 2
