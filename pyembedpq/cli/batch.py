"""``pyembedpq batch``"""

import argparse

from pyembedpq.analysis.batch.run import analyze_folder, output_files
from pyembedpq.analysis.batch.tables import fault_table, status_table
from pyembedpq.cli.help_text import describe
from pyembedpq.cli.options.config import add_config_option, config_from
from pyembedpq.cli.options.recording import (
    add_currents_option,
    add_reading_options,
    reading_options,
)
from pyembedpq.cli.output import complain, progress, say
from pyembedpq.errors import InputError
from pyembedpq.io.files import check_outputs
from pyembedpq.io.wording import counted


def configure(parser: argparse.ArgumentParser) -> None:
    describe(
        parser,
        "Analyse every recording in a folder, and write all their events to one table. Two more"
        " tables beside it list the faults, and each file's warnings or error. If a run is"
        " interrupted, the same command goes on from where it stopped.",
        {
            "Write events.csv, events.faults.csv and events.files.csv": (
                "batch records -o events.csv"
            ),
        },
    )
    add = parser.add_argument
    add("folder", metavar="DIR", help="the folder of recordings; its subfolders are searched too")
    add("-o", "--output", required=True, metavar="F.csv", help="the table of events to write")
    add("--jobs", type=int, metavar="N", help="worker processes (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add_config_option(parser)
    add_reading_options(parser)
    add_currents_option(parser)


def run(args: argparse.Namespace) -> None:
    check_outputs(*output_files(args.output), inputs=[args.config])
    with progress("analysing") as update:
        results = analyze_folder(
            args.folder,
            args.output,
            jobs=args.jobs,
            scheduler=args.scheduler,
            progress=update,
            config=config_from(args),
            nominal_rms=args.nominal_rms,
            currents=args.currents,
            **reading_options(args),
        )
    failed = [result for result in results if result.error]
    for result in failed:
        complain("failed", f"{result.file}: {result.error}")
    if len(failed) == len(results):
        raise InputError(f"no file in {args.folder} could be analysed")
    events = sum(len(result.events) for result in results)
    warned = sum(bool(result.warnings) for result in results)
    analysed = counted(len(results) - len(failed), "file")
    say(f"{args.output}: {counted(events, 'event')} in {analysed}")
    faults = counted(sum(len(result.faults) for result in results), "fault")
    say(f"{fault_table(args.output)}: {faults}")
    say(f"{status_table(args.output)}: {len(failed)} failed, {warned} with warnings")
