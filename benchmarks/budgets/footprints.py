"""`hil.footprint` with a search for the worst call, and with other settings than the defaults."""

from collections.abc import Iterator
from dataclasses import replace

import pyembedpq as pq
from benchmarks.accuracy.calibration import calibrated
from benchmarks.budgets.two_hours import through_the_end
from benchmarks.markdown import print_table
from pyembedpq import hil
from pyembedpq.hil.stimulus import DEFAULT_CONFIG

TARGET = "cortex-m4"
# The target, the voltages and the currents.
FIXED_CASES = (
    ("cortex-m0", 3, 0),
    ("cortex-m0", 3, 3),
    ("cortex-m0", 1, 1),
    ("rv32imac", 3, 0),
    ("rv32imac", 3, 3),
    ("cortex-m3", 3, 0),
)
METER_CASES = (12800, 50), (12800, 60), (6400, 60)
CALL_COLUMNS = "In blocks of 64", "One a call", "Worst call"


def cells(*figures: float) -> list[str]:
    return [f"{figure:,.0f}" for figure in figures]


def call_cells(found: hil.Footprint) -> list[str]:
    """The figures of `CALL_COLUMNS`."""
    return cells(
        found.settled_instructions, found.single_call_instructions, found.worst_call_instructions
    )


def board_with(kernel: str) -> hil.Board:
    return hil.connect(target=TARGET, image=hil.build_image(TARGET, [kernel]), timeout=60)


def guarded_monitor_instructions() -> float:
    """A sample in blocks of 64, while an order outside the model keeps each guard on."""
    rate, rms = DEFAULT_CONFIG.rate, DEFAULT_CONFIG.nominal_rms
    samples = pq.signals.waveform(rate, 0.6, rms=rms, channels=3, harmonics={17: 0.04})
    with board_with("monitor") as board:
        board.start(pq.Monitor(DEFAULT_CONFIG))
        board.process(samples[: len(samples) // 2])
        result = board.process(samples[len(samples) // 2 :])
    return result.costs.sum() / result.rows.sum()


def print_single_calls(signals: int) -> None:
    def rows() -> Iterator[list[str]]:
        for name, kernel, config in (
            ("`monitor`", "monitor", DEFAULT_CONFIG),
            ("`meter`", "meter", DEFAULT_CONFIG),
            ("`power`", "power", DEFAULT_CONFIG),
            ("`power`, at 8 samples a cycle", "power", pq.Config(400, nominal_rms=230, channels=3)),
        ):
            found = hil.footprint(kernel, TARGET, config, search=signals)
            yield [name, *call_cells(found), *cells(found.init_instructions)]
        with board_with("meter") as board:
            yield [
                "`meter`, as two hours end",
                "",
                "",
                *cells(through_the_end(board).costs.max()),
                "",
            ]

    print_table(
        f"Instructions for three phases on `{TARGET}`, with a search of {signals} signals:",
        ("Kernel", *CALL_COLUMNS, "`init`"),
        rows(),
    )
    guarded = guarded_monitor_instructions()
    print(f"With its three channels guarded, the monitor takes {guarded:,.0f} in blocks of 64.\n")


def print_front_end() -> None:
    found = hil.footprint("adc", TARGET, calibrated())
    print_table(
        f"Instructions for a frame of the front end on `{TARGET}`:",
        ("Channels", *CALL_COLUMNS),
        [["Six of 12 bits, calibrated", *call_cells(found)]],
    )


def print_fixed() -> None:
    def rows() -> Iterator[list[str]]:
        for target, voltages, currents in FIXED_CASES:
            config = replace(DEFAULT_CONFIG, channels=voltages, currents=currents or None)
            found = hil.footprint("fixed", target, config)
            rest = found.init_instructions, found.ram_bytes, found.stack_bytes, found.flash_bytes
            yield [f"`{target}`", f"{voltages} and {currents}", *call_cells(found), *cells(*rest)]

    print_table(
        "The fixed-point monitor, in instructions and then in bytes:",
        ("Target", "Voltages and currents", *CALL_COLUMNS, "`init`", "RAM", "Stack", "Flash"),
        rows(),
        labels=2,
    )


def print_meter() -> None:
    def rows() -> Iterator[list[str]]:
        for rate, nominal_hz in METER_CASES:
            config = pq.Config(rate, nominal_hz, nominal_rms=230, channels=3)
            found = hil.footprint("meter", TARGET, config)
            system = f"{rate / 1000:g} kHz", f"{nominal_hz} Hz"
            yield [*system, *cells(found.ram_bytes), *call_cells(found)]

    print_table(
        f"The meter for three voltages on `{TARGET}`:",
        ("Rate", "System", "RAM, bytes", *CALL_COLUMNS),
        rows(),
        labels=2,
    )
