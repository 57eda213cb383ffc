"""``pyembedpq footprint``"""

import argparse
import dataclasses
import itertools

from pyembedpq.cli.board_options import add_cflags_option
from pyembedpq.cli.estimation import add_config_option, config_from
from pyembedpq.cli.output import print_json, print_table, progress, say
from pyembedpq.hil.sizes import Footprint, footprint
from pyembedpq.hil.stimulus import DEFAULT_CONFIG
from pyembedpq.hil.targets import CROSS_TARGETS
from pyembedpq.kernels.registry import preset_names

HEADER = "Kernel,Target,Channels,Settled,Fault,Starting,RAM,Flash,Stack"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--kernel", nargs="+", choices=preset_names(), help="(default: all)")
    add("--target", nargs="+", choices=CROSS_TARGETS, help="(default: all)")
    add_config_option(parser)
    add_cflags_option(parser)
    add("--json", action="store_true", help="print JSON")


def run(args: argparse.Namespace) -> None:
    config = config_from(args) or DEFAULT_CONFIG
    cases = list(itertools.product(args.kernel or preset_names(), args.target or CROSS_TARGETS))
    found: list[Footprint] = []
    with progress("measuring") as update:
        for kernel, target in cases:
            update(len(found), len(cases))
            found.append(footprint(kernel, target, config, args.cflags))
    if args.json:
        print_json({"schema": 1, "footprints": [dataclasses.asdict(one) for one in found]})
        return
    rows = (
        [kernel, target, *(f"{value:,.0f}" for value in values)]
        for kernel, target, *values in map(dataclasses.astuple, found)
    )
    print_table(f"Footprint at {config.rate:g} Hz", HEADER.split(","), rows, text_columns=2)
    say("Instructions a sample under QEMU, not cycles: the mean when settled, then the worst block")
    say("of a fault and of the start. RAM, flash and stack are in bytes.")
