"""``pyembedpq analyze``"""

import argparse

from pyembedpq._files import refuse_overwriting
from pyembedpq.analysis import Analysis, analyze
from pyembedpq.analysis.estimators import METHODS, TRACKERS
from pyembedpq.cli.estimation import add_config_option, add_orders_option, config_from
from pyembedpq.cli.inputs import add_input_options, open_recording
from pyembedpq.cli.output import figure, print_json, print_table, progress, say, warn


def add_output_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the result as JSON")
    parser.add_argument("--trace", metavar="F.npz|F.csv", help="write a row for each sample")
    parser.add_argument("--report", metavar="F.html", help="write a page to look at or send")


def configure(parser: argparse.ArgumentParser) -> None:
    add_input_options(parser)
    add_orders_option(parser)
    add_config_option(parser)
    parser.add_argument("--method", choices=METHODS, default=METHODS[0], help="for the harmonics")
    parser.add_argument(
        "--tracker", choices=TRACKERS, default=TRACKERS[0], help="for the frequency"
    )
    add_output_options(parser)


def run(args: argparse.Namespace) -> None:
    refuse_overwriting(args.file, args.report)
    config, recording = config_from(args), open_recording(args)
    with progress("analysing") as update:
        analysis = analyze(
            recording,
            nominal_hz=args.nominal_hz,
            nominal_rms=args.nominal_rms,
            orders=args.orders,
            config=config,
            method=args.method,
            tracker=args.tracker,
            trace=args.trace,
            progress=update,
        )
    present(analysis, args)


def present(analysis: Analysis, args: argparse.Namespace) -> None:
    warn(analysis.warnings)
    if args.report:
        from pyembedpq.report import write_report

        write_report(analysis, args.report)
    if args.json:
        print_json(analysis.to_dict())
        return
    _print_overview(analysis)
    _print_events(analysis)
    _print_harmonics(analysis)


def _print_overview(analysis: Analysis) -> None:
    recording, hz = analysis.recording, analysis.frequency_hz
    say(
        f"{recording.path or 'Samples'}: {recording.length:,} samples at {recording.rate:.7g} Hz,"
        f" nominal {analysis.nominal_hz:g} Hz"
    )
    if hz.median is None:
        say("Frequency: not known")
    else:
        say(f"Frequency: {hz.median:.3f} Hz, from {hz.min:.3f} to {hz.max:.3f}")
    print_table(
        "Channels",
        ["Name", "Unit", "Reference RMS", "Offset", "Min pu", "Max pu", "THD %"],
        (
            [
                channel.name,
                channel.unit,
                figure(channel.reference_rms, ".6g"),
                figure(channel.offset, ".4g"),
                figure(channel.min_pu, ".3f"),
                figure(channel.max_pu, ".3f"),
                figure(channel.thd_percent, ".2f"),
            ]
            for channel in analysis.channels
        ),
        text_columns=2,
    )


def _print_events(analysis: Analysis) -> None:
    if not analysis.events:
        if any(channel.min_pu is not None for channel in analysis.channels):
            say()
            say("No events.")
        return
    print_table(
        "Events",
        ["Type", "Channels", "Start s", "Duration ms", "pu", "Onset s", "Alarm s", "Jump deg"],
        (
            [
                event.type,
                ", ".join(analysis.channels[c].name for c in event.channels),
                f"{event.start_s:.4f}",
                "open" if event.duration_s is None else f"{1000 * event.duration_s:.1f}",
                f"{event.extreme_pu:.3f}",
                figure(event.onset_s, ".4f"),
                figure(event.alarm_s, ".4f"),
                figure(event.phase_jump_deg, "+.1f"),
            ]
            for event in analysis.events
        ),
        text_columns=2,
    )


def _print_harmonics(analysis: Analysis) -> None:
    channels = [channel for channel in analysis.channels if channel.harmonics]
    if not channels:
        return
    rows = []
    for same_order in zip(*(channel.harmonics for channel in channels), strict=True):
        cells = (
            f"{one.rms:#.4g} {100 * one.rms / (channel.harmonics[0].rms or 1):6.2f} %"
            f" {figure(one.phase_deg, '+.0f'):>4}"
            for one, channel in zip(same_order, channels, strict=True)
        )
        rows.append([f"{same_order[0].order:g}", *cells])
    header = ["Order", *(channel.name for channel in channels)]
    print_table("Harmonics: RMS, share of the fundamental, phase in degrees", header, rows)
