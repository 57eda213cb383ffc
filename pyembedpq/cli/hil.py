"""``pyembedpq hil``"""

import argparse
import dataclasses

import numpy as np

from pyembedpq._arguments import number, whole
from pyembedpq.analysis import prepare
from pyembedpq.cli.help_text import describe
from pyembedpq.cli.options.board import add_board_options, connect_from
from pyembedpq.cli.options.config import add_config_option, add_orders_option, config_from
from pyembedpq.cli.options.recording import (
    add_currents_option,
    add_input_options,
    open_recording,
    reading_options,
)
from pyembedpq.cli.output import print_json, progress, show, warn
from pyembedpq.config import Config
from pyembedpq.errors import ConfigError
from pyembedpq.hil.comparison import CheckInterrupted, Report, check
from pyembedpq.hil.currents import takes_currents, with_currents
from pyembedpq.hil.host import adapter_of
from pyembedpq.hil.stimulus import DEFAULT_CONFIG, as_counts, as_frames, fault_for, rated_for
from pyembedpq.hil.tables import check_document, check_output
from pyembedpq.hil.targets import SMALL_TARGETS
from pyembedpq.io.recording import Recording, first_rows, with_channels
from pyembedpq.kernels.adc import Adc
from pyembedpq.kernels.fixed import FixedMonitor
from pyembedpq.kernels.kernel import Kernel
from pyembedpq.kernels.methods import METHODS, TRACKERS
from pyembedpq.kernels.registry import make_kernel, preset_names

SIGNAL_OPTIONS = ("rate", "nominal_hz", "nominal_rms", "orders")  # these also shape the test fault


def configure(parser: argparse.ArgumentParser) -> None:
    describe(
        parser,
        "Check hardware in the loop: run the same samples through a kernel here and on a board,"
        " compare every bit of the results, and show what the board spent on them. With no FILE,"
        " the signal is one second with a three-phase fault in it. The exit status is 1 if the"
        " check fails.",
        {
            "A simulated board, which needs no hardware": "hil --target sim",
            "Your own board, on your own recording": "hil fault.cfg --port /dev/ttyACM0",
        },
    )
    add_input_options(parser, optional=True)
    add_currents_option(parser, "those that `meter` pairs with the voltages")
    add_board_options(parser)
    add_orders_option(parser)
    add_config_option(parser)
    add = parser.add_argument
    add("--kernel", choices=preset_names(), help="the kernel to check (default: monitor)")
    add("--method", choices=METHODS, help="check the kernel of this harmonic estimator")
    add("--tracker", choices=TRACKERS, help="check the kernel of this frequency tracker")
    add("--extras", action="store_true", help="also compute costly outputs, such as every phasor")
    add("--full", action="store_true", help="fetch every output, not only its CRC")
    add("--block", type=int, default=64, metavar="N", help="samples in a request (default: 64)")
    add("--samples", type=int, metavar="N", help="stop after this many samples")
    add(
        "--clock-mhz",
        type=float,
        metavar="F",
        help="the clock at which to work out the board's spare time (default: its own)",
    )
    add("--json", action="store_true", help="print the result as JSON")


def _kernel_name(args: argparse.Namespace) -> str:
    """The default method and the default tracker are parts of the monitor."""
    chosen = {args.method, args.tracker} - {METHODS[0], TRACKERS[0]}
    names = {args.kernel, *chosen} - {None}
    if len(names) > 1:
        raise ConfigError(
            f"{' and '.join(sorted(names))} are separate kernels; check one at a time"
        )
    return names.pop() if names else "monitor"


def _config_without_file(args: argparse.Namespace) -> Config:
    for name, value in reading_options(args).items():
        if value is not None and value is not False and name not in SIGNAL_OPTIONS:
            raise ConfigError(f"--{name.replace('_', '-')} says how to read a file; give a FILE")
    given = {name: value for name in SIGNAL_OPTIONS if (value := getattr(args, name)) is not None}
    base = config_from(args) or DEFAULT_CONFIG
    # With no orders chosen, the defaults are picked again for the rate.
    return dataclasses.replace(base, **(given if args.config else {"orders": None} | given))


def from_file(
    args: argparse.Namespace, name: str, given: Config | None, has_currents: bool
) -> tuple[Config, Kernel, Recording]:
    """The configuration for FILE, the kernel `name`, and the file as the rows of that kernel."""
    is_calibrated = given is not None and given.calibration is not None
    every_set, currents = name == "adc" and is_calibrated, args.currents or has_currents or None
    recording = open_recording(args, given, every_set=every_set, currents=currents)
    warn(recording.warnings)
    choices = {key: getattr(args, key) for key in ("nominal_hz", "nominal_rms", "orders")}
    first_set = with_channels(recording, recording.sets[0]) if recording.sets else recording
    config = prepare(first_set, config=given, **choices)
    if has_currents:
        recording, count = with_currents(recording, given)
        config = dataclasses.replace(config, currents=count)
    kernel = make_kernel(name, rated_for(recording, config) if name == "fixed" else config)
    if isinstance(kernel, Adc):
        return config, kernel, as_frames(recording, kernel)
    if isinstance(kernel, FixedMonitor):
        return config, kernel, as_counts(recording, kernel, config)
    taken = range(min(adapter_of(kernel).channels, len(recording.channels)))
    return config, kernel, with_channels(recording, taken)


def run(args: argparse.Namespace) -> int:
    name = _kernel_name(args)
    if name == "monitor" and not args.kernel and args.target in SMALL_TARGETS:
        warn([f"{args.target} has no FPU, so the monitor is slow on it; give --kernel fixed"])
    limit = None if args.samples is None else whole("--samples", args.samples, 1, 2**62)
    clock_hz = None
    if args.clock_mhz is not None:
        clock_hz = 1e6 * number("--clock-mhz", args.clock_mhz, 0.001, 1e5)
    given = config_from(args)
    has_currents = takes_currents(name, given or DEFAULT_CONFIG, args.currents is not None)
    if args.currents is not None and not (has_currents and args.file):
        raise ConfigError("--currents needs a FILE, and a kernel that takes them: power or fixed")
    if args.file is None:
        config = _config_without_file(args)
        kernel = make_kernel(name, config)
        samples: Recording | np.ndarray = fault_for(kernel, config)[:limit]
    else:
        config, kernel, recording = from_file(args, name, given, has_currents)
        samples = recording if limit is None else first_rows(recording, limit)

    def present(report: Report) -> None:
        report = dataclasses.replace(report, kernel=name)
        if args.json:
            print_json(check_document(report, config.rate, clock_hz))
        else:
            show(check_output(report, config.rate, clock_hz))

    options = {"block": args.block, "extras": args.extras, "full": args.full}
    try:
        with progress("checking") as update, connect_from(args) as board:
            report = check(board, kernel, samples, single_calls=True, progress=update, **options)
    except CheckInterrupted as error:
        present(error.report)
        raise
    present(report)
    return 0 if report.passed else 1
