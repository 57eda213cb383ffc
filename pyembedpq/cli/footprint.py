"""``pyembedpq footprint``"""

import argparse
import itertools

from pyembedpq.cli.help_text import describe
from pyembedpq.cli.options.board import add_cflags_option
from pyembedpq.cli.options.config import add_config_option, config_from
from pyembedpq.cli.output import print_json, progress, show, warn
from pyembedpq.errors import ConfigError
from pyembedpq.hil.sizes import Footprint, footprint
from pyembedpq.hil.stimulus import DEFAULT_CONFIG
from pyembedpq.hil.tables import footprint_document, footprint_output
from pyembedpq.hil.targets import CROSS_TARGETS, SMALL_TARGETS
from pyembedpq.kernels.registry import preset_names


def configure(parser: argparse.ArgumentParser) -> None:
    describe(
        parser,
        "Build kernels for emulated microcontrollers, and measure the instructions, RAM, flash"
        " and stack that each needs. This takes QEMU and the target's cross compiler.",
        {
            "The monitor on a Cortex-M4F": "footprint --kernel monitor --target cortex-m4",
            "The same, built for size": (
                "footprint --kernel monitor --target cortex-m4 --cflags=-Os"
            ),
        },
    )
    add = parser.add_argument
    add(
        "--kernel",
        nargs="+",
        choices=preset_names(),
        help="the kernels to measure (default: all, but only fixed on the two small cores)",
    )
    add("--target", nargs="+", choices=CROSS_TARGETS, help="the cores to build for (default: all)")
    add_config_option(parser)
    add_cflags_option(parser)
    add(
        "--search",
        type=int,
        default=0,
        metavar="N",
        help="also look for the costliest call in N generated signals",
    )
    add("--json", action="store_true", help="print the result as JSON")


def run(args: argparse.Namespace) -> None:
    config = config_from(args) or DEFAULT_CONFIG
    cases = list(itertools.product(args.kernel or preset_names(), args.target or CROSS_TARGETS))
    is_named = args.kernel and args.target
    if not is_named:
        cases = [(one, on) for one, on in cases if one == "fixed" or on not in SMALL_TARGETS]
    found: list[Footprint] = []
    refusals: dict[tuple[str, str], ConfigError] = {}
    with progress("measuring") as update:
        for kernel, target in cases:
            update(len(found) + len(refusals), len(cases))
            try:
                found.append(footprint(kernel, target, config, args.cflags, search=args.search))
            except ConfigError as refusal:  # such as a kernel that is too large for one board
                if is_named:
                    raise
                refusals[kernel, target] = refusal
    if not found and refusals:
        raise next(iter(refusals.values()))
    warn(f"left out {kernel} on {target}: {why}" for (kernel, target), why in refusals.items())
    if args.json:
        print_json(footprint_document(found))
    else:
        show(footprint_output(found, config.rate))
