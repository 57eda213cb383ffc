"""The meter on the emulated Cortex-M4F."""

import numpy as np

import pyembedpq as pq
from pyembedpq import hil
from pyembedpq.hil.conformance.points import THIRDS, distorted
from pyembedpq.hil.images import run_tool
from pyembedpq.hil.sources import source_folder
from tests.support import need_tools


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


def test_firmware_without_the_meter_holds_none_of_it():
    need_tools("arm-none-eabi-gcc")

    def symbols(kernel):
        listing = run_tool("arm-none-eabi-nm", hil.build_image("cortex-m4", [kernel]))
        return {line.split()[-1] for line in listing.splitlines()}

    parts = (source_folder("csrc") / "meter").rglob("*.c")
    prefixes = tuple(f"{path.stem}_" for path in parts)
    linked = symbols("meter")
    assert all(any(name.startswith(prefix) for name in linked) for prefix in prefixes)
    assert not [name for name in symbols("monitor") if name.startswith(prefixes)]
