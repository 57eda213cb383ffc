"""``pyembedpq meter``"""

import argparse
import contextlib
from typing import Any

from pyembedpq.analysis.meter.measurements import Measurements
from pyembedpq.analysis.meter.series import SERIES, SeriesWriter
from pyembedpq.analysis.meter.summary import measure
from pyembedpq.cli.estimation import add_config_option, config_from
from pyembedpq.cli.inputs import add_input_options, open_recording
from pyembedpq.cli.output import print_json, print_table, progress, say, warn
from pyembedpq.errors import ConfigError
from pyembedpq.io.files import check_outputs, replacing
from pyembedpq.io.formats import files_of
from pyembedpq.io.recording import Recording
from pyembedpq.report.meter_tables import Table, tables


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_options(parser)
    add_config_option(parser)
    add = parser.add_argument
    add(
        "--lamp", type=int, choices=(230, 120), help="for flicker (default: 230 at 50 Hz, else 120)"
    )
    add(
        "--rapid-pu",
        type=float,
        default=0.03,
        metavar="PU",
        help="the threshold of a rapid voltage change (default: %(default)s)",
    )
    add(
        "--report-rate",
        type=int,
        default=50,
        metavar="N",
        help="phasor reports a second (default: %(default)s)",
    )
    add("--json", action="store_true", help="print the result as JSON")
    add("--csv", metavar="F.csv", help="write a row for each value of one series")
    add("--series", choices=SERIES, help="for --csv (default: windows, of 10 or 12 cycles)")
    add("--report", metavar="F.html", help="write a page to look at or send")


def _measure(
    recording: Recording, args: argparse.Namespace, shared: dict[str, Any]
) -> Measurements:
    options = {"lamp": args.lamp, "rapid_pu": args.rapid_pu, "report_rate": args.report_rate}
    series, writer = args.series or "windows", None
    with contextlib.ExitStack() as stack:
        if args.csv:
            scratch = stack.enter_context(replacing(args.csv))
            file = stack.enter_context(scratch.open("w", encoding="utf-8", newline=""))
            writer = SeriesWriter(file, series, [channel.name for channel in recording.channels])
            options["each"] = writer.write
        update = stack.enter_context(progress("measuring"))
        found = measure(recording, progress=update, **shared, **options)
    warn(found.warnings)
    if writer and not writer.rows:
        warn([f"the recording gives no value of the series {series}, so {args.csv} has no rows"])
    return found


def _write_report(found: Measurements, path: str, shared: dict[str, Any]) -> None:
    from pyembedpq.analysis import analyze
    from pyembedpq.report import write_report

    with progress("analysing") as update:
        analysis = analyze(found.recording, progress=update, **shared)
    left_out = Table("Left out", ["What", "Why"], list(found.left_out.items()))
    write_report(analysis, path, tables=[*tables(found), *[left_out] * bool(left_out.rows)])


def _print(found: Measurements) -> None:
    recording = found.recording
    say(
        f"{recording.path}: {recording.length:,} samples at {recording.rate:.7g} Hz,"
        f" nominal {found.config.nominal_hz:g} Hz"
    )
    for table in tables(found):
        print_table(
            *table, text_columns=2 if table.header[1] in ("Unit", "Flags", "Channels") else 1
        )
    if found.left_out:
        print_table("Left out", ["What", "Why"], found.left_out.items(), text_columns=2)


def run(args: argparse.Namespace) -> None:
    if args.series and not args.csv:
        raise ConfigError("--series chooses what --csv writes; give --csv F.csv too")
    check_outputs(args.csv, args.report, inputs=[*files_of(args.file), args.config])
    shared = {"nominal_hz": args.nominal_hz, "nominal_rms": args.nominal_rms}
    shared["config"] = config_from(args)
    found = _measure(open_recording(args), args, shared)
    if args.report:
        _write_report(found, args.report, shared)
    if args.json:
        print_json(found.to_dict())
    else:
        _print(found)
