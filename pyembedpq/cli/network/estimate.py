"""``pyembedpq network estimate``."""

import argparse
import re
from collections.abc import Callable
from typing import Any

from pyembedpq import network
from pyembedpq.cli.help_text import describe
from pyembedpq.cli.network import case_options
from pyembedpq.cli.output import print_json, progress, show, warn
from pyembedpq.errors import ConfigError
from pyembedpq.io.files import check_outputs
from pyembedpq.io.formats import files_of
from pyembedpq.network.estimation import METHODS
from pyembedpq.network.three_phase.estimation import CLOCK_ERROR_S, read_and_estimate
from pyembedpq.report.network_tables import json_document, terminal_output

# The options of `analyze` that say how to read a file: each one's type, value and meaning.
_READING: dict[str, tuple[Callable[[str], Any], str, str]] = {
    "channels": (str, "A,B,C", "names, or numbers from 1 (default: the first live voltages)"),
    "observation": (
        int,
        "N",
        "of a file with several (default: the nearest to the others in time)",
    ),
    "rate": (float, "HZ", "samples a second, if the file has no time"),
    "encoding": (str, "NAME", "of the text (default: detected)"),
    "time_column": (str, "NAME", "its name, its number from 1, or 'none'"),
    "time_unit": (str, "UNIT", "of the time column, if the file does not say"),
    "decimal": (str, "MARK", "the decimal mark, '.' or ','"),
    "date_order": (str, "ORDER", "dmy or mdy"),
}
_BUS_AND_VALUE = re.compile(r"\s*([0-9]{1,10})\s*=(.+)", re.DOTALL)


def _record(text: str) -> tuple[int, str]:
    if not (match := _BUS_AND_VALUE.fullmatch(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not BUS=FILE, such as 12=north.cfg")
    return int(match[1]), match[2]


def _for_a_bus(kind: Callable[[str], Any]) -> Callable[[str], tuple[int | None, Any]]:
    def value(text: str) -> tuple[int | None, Any]:
        match = _BUS_AND_VALUE.fullmatch(text)
        return (int(match[1]), kind(match[2])) if match else (None, kind(text))

    value.__name__ = kind.__name__  # argparse names it in an error
    return value


def configure(parser: argparse.ArgumentParser) -> None:
    describe(
        parser,
        "Estimate the waveform and the sags at every bus of a network, and find the fault, from the"
        " three-phase records of some buses or from one table of synchronised measurements.",
        {
            "From three recorders, in your own network": (
                "network estimate --case grid.m --at 1=a.cfg --at 12=b.pqd --at 18=c.csv"
            ),
            "From one table of one phase": ("network estimate measured.csv --report sags.html"),
        },
    )
    add = parser.add_argument
    add("measured", metavar="MEASURED.csv", nargs="?", help="time_s, then V1, V5, ... in peak pu")
    add(
        "--at",
        type=_record,
        action="append",
        default=[],
        metavar="BUS=FILE",
        help="a bus's phase or line voltages, in any file that analyze reads; give two or more",
    )
    add("--method", choices=METHODS, help=f"for a table; default {METHODS[0]}")
    add("--full", action="store_true", help="for a table; no fast path: slow, for checking it")
    add(
        "--sag-pu",
        type=float,
        default=0.9,
        metavar="SHARE",
        help="a sag starts below this share of the undisturbed voltage; default 0.9",
    )
    add("-o", "--output", metavar="OUT.csv", help="every bus's waveform")
    add("--report", metavar="F.html", help="a page with the network drawn, and the table")
    add("--plot", metavar="F.png", help="also .svg or .pdf; needs matplotlib")
    add("--json", action="store_true", help="print JSON in place of the table")
    add = parser.add_argument_group(
        "records", "With BUS= an option is for that bus's record, and without it for all."
    ).add_argument
    add(
        "--clock-error",
        type=float,
        metavar="SECONDS",
        help=f"how far apart the records' clocks may be; default {CLOCK_ERROR_S:g}",
    )
    for name, (kind, value, meaning) in _READING.items():
        add(
            _flag(name),
            type=_for_a_bus(kind),
            action="append",
            metavar=f"[BUS=]{value}",
            help=meaning,
        )


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _check_usage(args: argparse.Namespace) -> None:
    if bool(args.at) == (args.measured is not None):
        raise ConfigError(
            "give either each bus's record as --at BUS=FILE, or one table as MEASURED.csv"
        )
    unused = ["method", "full"] if args.at else ["zero_sequence", "clock_error", *_READING]
    for name in unused:
        if getattr(args, name) not in (None, False):
            wanted = "a table of one phase" if args.at else "records given with --at"
            raise ConfigError(f"{_flag(name)} is for {wanted}; leave it out")
    buses = [bus for bus, _ in args.at]
    if twice := [bus for bus in buses if buses.count(bus) > 1]:
        raise ConfigError(f"bus {twice[0]} is given two records; correct a number, or keep one")


def _reading_options(args: argparse.Namespace) -> dict[int, dict[str, Any]]:
    options: dict[int, dict[str, Any]] = {bus: {} for bus, _ in args.at}
    for name in _READING:
        values = dict(getattr(args, name) or ())
        if unknown := [bus for bus in values if bus is not None and bus not in options]:
            raise ConfigError(
                f"{_flag(name)} names bus {unknown[0]}, which has no --at; correct it"
            )
        for bus, own in options.items():
            own[name] = values.get(bus, values.get(None))
    return options


def _estimate(args: argparse.Namespace, case: network.Case) -> network.Estimate:
    if not args.at:
        measured, method = network.read_waveforms(args.measured), args.method or METHODS[0]
        with progress("estimating") as update:
            return network.estimate(
                measured, case, method, full=args.full, sag_pu=args.sag_pu, progress=update
            )
    with progress("estimating"):
        return read_and_estimate(
            dict(args.at),
            _reading_options(args),
            case,
            zero_sequence=case_options.zero_sequence_of(args),
            sag_pu=args.sag_pu,
            clock_error_s=CLOCK_ERROR_S if args.clock_error is None else args.clock_error,
        )


def run(args: argparse.Namespace) -> None:
    _check_usage(args)
    inputs = [file for path in (args.measured, *dict(args.at).values()) for file in files_of(path)]
    check_outputs(
        args.output, args.report, args.plot, inputs=[*inputs, *case_options.input_files(args)]
    )
    if args.plot:
        from pyembedpq.report.plotting import check_picture

        check_picture(args.plot)
    case = case_options.case_of(args)
    result = _estimate(args, case)
    if args.output:
        network.write_waveforms(args.output, result.voltages)
    if args.report:
        from pyembedpq.report.network_page import write_network_report

        write_network_report(result, case, args.report)
    if args.plot:
        network.plot(result, args.plot)
    if args.json:
        print_json(json_document(result, args.measured, dict(args.at)))
    else:
        show(terminal_output(result))
    warn(result.warnings)
