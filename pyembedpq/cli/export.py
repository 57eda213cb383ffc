"""``pyembedpq export``"""

import argparse
from pathlib import Path

from pyembedpq.cli.options.config import add_config_option, config_from
from pyembedpq.cli.output import say, warn
from pyembedpq.hil.export import update_folder
from pyembedpq.hil.stimulus import DEFAULT_CONFIG
from pyembedpq.hil.targets import CROSS_TARGETS


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", metavar="DIR", type=Path, help="made if need be")
    add_config_option(parser)
    add("--board-app", action="store_true", help="add the sources that `hil` needs on a board")
    add("--image", choices=CROSS_TARGETS, help="add that application, built and ready to flash")


def run(args: argparse.Namespace) -> None:
    config = config_from(args) or DEFAULT_CONFIG
    written, removed, warnings = update_folder(
        args.folder, config, args.board_app, args.image, inputs=[args.config]
    )
    warn(warnings)
    say(
        f"Wrote {len(written)} files to {args.folder}, for {config.channels} x {config.rate:g} Hz"
        f" on a {config.nominal_hz:g} Hz grid."
    )
    for path in removed:
        say(f"Removed {path}, which is no longer part of an export.")
    for name in ("main.c", "CMakeLists.txt"):
        if args.folder / name not in written:
            say(f"Kept the {name} that was there.")
    say("To run the example there: cmake -B build && cmake --build build && build/pq_example")
